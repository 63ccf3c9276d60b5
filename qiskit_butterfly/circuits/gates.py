"""A unitary circuit as one flat list of gates, which is how every subpackage reads circuits.

A user's circuit first goes through ``user_circuits.read_circuit``.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Barrier, BoxOp, ControlFlowOp, Delay, ForLoopOp, Gate, Instruction
from qiskit.circuit.library import (
    CXGate,
    DCXGate,
    HGate,
    PauliEvolutionGate,
    SGate,
    SwapGate,
    SXGate,
    UnitaryGate,
    XGate,
    ZGate,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from .matrices import adjoint, exchanged, kron

_DISCARDING = ("reset", "initialize", "store")
# Control flow that depends on no measurement.
UNROLLED = (BoxOp, ForLoopOp)
_MAX_UNROLLED = 1_000_000
# Twice what UnitaryGate allows when it checks its own input.
_UNITARY_TOLERANCE = 2e-5


class Step(NamedTuple):
    """One gate on some sites. Without ``gate`` it is known by its matrix alone."""

    sites: tuple[int, ...]
    matrix: np.ndarray
    gate: Gate | None = None

    def operation(self) -> Gate:
        """Return the Qiskit gate."""
        # Aer transposes an array that is read-only, as a standard gate's is, so it gets a copy.
        return self.gate or UnitaryGate(
            np.array(self.matrix, dtype=complex, order="C"),
            check_input=False,
            num_qubits=len(self.sites),
        )

    def on(self, sites: Iterable[int]) -> Step:
        """Return the same gate on other sites."""
        return Step(tuple(sites), self.matrix, self.gate)


# Common gates, which ``on`` puts in their places.
X, Z, H, S, SX, CX, DCX, SWAP = (
    Step((), gate.to_matrix(), gate)
    for gate in (XGate(), ZGate(), HGate(), SGate(), SXGate(), CXGate(), DCXGate(), SwapGate())
)


def check_circuit(circuit: Any, name: str = "circuit") -> None:
    """Raise unless ``circuit`` is a circuit with at least one qubit."""
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"{name} must be a QuantumCircuit, not {type(circuit).__name__}.")
    if circuit.num_qubits == 0:
        raise ValueError(f"{name} must have at least one qubit.")


def expansion(operation: Any) -> QuantumCircuit:
    """Return simpler gates that make up ``operation``, or raise if it is not unitary."""
    if isinstance(operation, UNROLLED):
        return operation.blocks[0] if isinstance(operation, BoxOp) else _unrolled_loop(operation)
    classical = operation.num_clbits and getattr(operation, "definition", None) is None
    if isinstance(operation, ControlFlowOp) or operation.name in _DISCARDING or classical:
        raise ValueError(
            f"The circuit must be unitary, but holds '{operation.name}'. Remove resets, "
            "conditions, and measurements in mid-circuit."
        )
    circuit = QuantumCircuit(operation.num_qubits)
    if not isinstance(operation, Instruction):
        circuit.append(operation, circuit.qubits)
        return transpile(
            circuit, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
        )
    try:
        if operation.definition is not None:
            return operation.definition
    except (TypeError, QiskitError) as error:
        if not operation.is_parameterized():
            raise
        raise ValueError(
            f"The gate '{operation.name}' cannot be opened while it has unbound parameters. Bind "
            "them with assign_parameters."
        ) from error
    if not hasattr(operation, "__array__") or operation.is_parameterized():
        raise ValueError(
            f"The circuit must be unitary, but '{operation.name}' has no definition and no matrix."
        )
    circuit.unitary(np.asarray(operation), circuit.qubits)
    return circuit


def _unrolled_loop(loop: ForLoopOp) -> QuantumCircuit:
    indices, parameter, body = loop.params
    if len(indices) * max(len(body), 1) > _MAX_UNROLLED:
        raise ValueError(f"A for_loop may unroll to at most {_MAX_UNROLLED:,} gates. Shorten it.")
    circuit = QuantumCircuit(body.num_qubits, body.num_clbits)
    for index in indices:
        is_used = parameter is not None and parameter in body.parameters
        turn = body.assign_parameters({parameter: index}) if is_used else body
        circuit.compose(turn, circuit.qubits, circuit.clbits, inplace=True)
    return circuit


def flatten(
    circuit: QuantumCircuit, sites: Sequence[int] | None = None, *, exact: bool = False
) -> list[Step]:
    """List a circuit's matrices and standard gates, up to its global phase.

    Every other operation is opened up. For an evolution gate that gives its synthesis, which a
    device would run; with ``exact`` it is the exponential itself.
    """
    if names := ", ".join(parameter.name for parameter in circuit.parameters):
        raise ValueError(
            f"The circuit has unbound parameters: {names}. Bind them with assign_parameters."
        )
    site_of = dict(zip(circuit.qubits, sites or range(circuit.num_qubits), strict=True))
    steps = []
    for instruction in circuit.data:
        where = tuple(site_of[qubit] for qubit in instruction.qubits)
        operation = instruction.operation
        if isinstance(operation, Barrier | Delay) or not where:
            continue
        if isinstance(operation, (UnitaryGate, PauliEvolutionGate) if exact else UnitaryGate):
            steps.append(Step(where, _unitary(operation.to_matrix())))
        elif instruction.is_standard_gate():
            steps.append(Step(where, _finite_matrix(operation), operation))
        else:
            steps += flatten(expansion(operation), where, exact=exact)
    return steps


def _unitary(matrix: np.ndarray) -> np.ndarray:
    """Check a matrix on one vector without structure, which is quick however wide the gate is."""
    vector = np.exp(1j * np.arange(len(matrix)) ** 2)
    if not np.abs((matrix @ vector).conj() @ matrix - vector.conj()).max() <= _UNITARY_TOLERANCE:
        raise ValueError(
            "The circuit must be unitary, but the matrix of a UnitaryGate is not. For the "
            "evolution under a Hamiltonian, use a PauliEvolutionGate or a HamiltonianGate."
        )
    return matrix


def _finite_matrix(gate: Gate) -> np.ndarray:
    if not np.isfinite(np.array(gate.params, dtype=float)).all():
        raise ValueError(f"The angles of '{gate.name}' must be finite: {gate.params}")
    return gate.to_matrix() if gate.num_qubits < 3 else Operator(gate).data


def append_steps(circuit: QuantumCircuit, steps: Iterable[Step]) -> None:
    """Append the steps, with site i on qubit i."""
    qubits = circuit.qubits
    # A periodic circuit repeats a few matrices, and making a gate is slower than appending it.
    made: dict[bytes, Gate] = {}

    def gate_of(step: Step) -> Gate:
        if step.gate is None and (key := step.matrix.tobytes()) not in made:
            made[key] = step.operation()
        return made[key] if step.gate is None else step.gate

    extend(circuit, ((gate_of(step), [qubits[site] for site in step.sites]) for step in steps))


def extend(circuit: QuantumCircuit, instructions: Iterable[Any]) -> QuantumCircuit:
    """Append instructions on the circuit's own bits, and return it. ``append`` is far slower."""
    added = QuantumCircuit.from_instructions(
        instructions, qubits=circuit.qubits, clbits=circuit.clbits
    )
    circuit.compose(added, inplace=True, copy=False)
    return circuit


def circuit_of(steps: Iterable[Step], num_qubits: int) -> QuantumCircuit:
    """Return the steps as a circuit of bare matrices, which is all that a file keeps of them."""
    circuit = QuantumCircuit(num_qubits)
    append_steps(circuit, (Step(step.sites, step.matrix) for step in steps))
    return circuit


def apply_gates(states: np.ndarray, steps: Iterable[Step]) -> np.ndarray:
    """Return the states after the steps, in the states' own shape and precision.

    Site k is digit k of an entry's flat index, so any leading axes are a batch. A digit has two
    values if the matrices are unitaries, and four if they are Pauli transfer matrices.
    """
    shape = states.shape
    buffers = [np.empty(states.size, states.dtype) for _ in range(2)]
    for index, (sites, matrix, _) in enumerate(steps):
        out, size, matrix = buffers[index % 2], len(matrix), matrix.astype(states.dtype)
        base = round(size ** (1 / len(sites)))
        if sites != tuple(range(sites[0], sites[0] + len(sites))):
            axes = [-1 - site for site in reversed(sites)]
            tensor = states.reshape(-1, *[base] * (max(sites) + 1))
            gate = matrix.reshape([base] * 2 * len(sites))
            product = np.tensordot(gate, tensor, (range(len(sites), gate.ndim), axes))
            out.reshape(tensor.shape)[:] = np.moveaxis(product, range(len(sites)), axes)
        elif sites[0]:
            split = -1, size, base ** sites[0]
            np.matmul(matrix, states.reshape(split), out=out.reshape(split))
        else:
            np.matmul(states.reshape(-1, size), matrix.T, out=out.reshape(-1, size))
        states = out
    return states.reshape(shape)


def inverted(steps: Sequence[Step]) -> list[Step]:
    """Return the steps of the inverse circuit."""
    return [
        Step(sites, adjoint(matrix), gate and gate.inverse()) for sites, matrix, gate in steps[::-1]
    ]


def light_cone(steps: Iterable[Step], sites: Iterable[int]) -> list[Step]:
    """Keep the steps that something on ``sites`` can spread to, in the order given."""
    return split_at_cone(steps, sites)[0]


def split_at_cone(steps: Iterable[Step], sites: Iterable[int]) -> tuple[list[Step], list[Step]]:
    """Return the steps in the light cone of ``sites``, and the others, which may all run first."""
    reached, inside, outside = set(sites), [], []
    for step in steps:
        if reached.isdisjoint(step.sites):
            outside.append(step)
        else:
            reached.update(step.sites)
            inside.append(step)
    return inside, outside


def past_cone(steps: Sequence[Step], sites: Iterable[int]) -> list[Step]:
    """Keep the steps that can change what is finally measured on ``sites``."""
    return light_cone(reversed(steps), sites)[::-1]


def sites_of(steps: Iterable[Any]) -> set[int]:
    """Return the sites that the steps act on."""
    return {site for step in steps for site in step.sites}


def in_layers(steps: Iterable[Any]) -> list[list[Any]]:
    """Sort steps, or anything else with ``sites``, into layers, each as early as it can be."""
    depth: dict[int, int] = {}
    layers: dict[int, list[Any]] = {}
    for step in steps:
        level = max(depth.get(site, 0) for site in step.sites)
        depth.update(dict.fromkeys(step.sites, level + 1))
        layers.setdefault(level, []).append(step)
    return list(layers.values())


def fuse(steps: Iterable[Step]) -> list[Step]:
    """Merge each run of gates on one pair, and the one-site gates around it, into one step.

    The matrices may be unitaries or transfer matrices. Pairs come out in ascending order.
    """
    blocks: list[Step] = []
    last: dict[int, int] = {}
    waiting: dict[int, np.ndarray] = {}
    for sites, matrix, _ in steps:
        if len(sites) == 1:
            waiting[sites[0]] = matrix @ waiting[sites[0]] if sites[0] in waiting else matrix
            continue
        if len(sites) > 2:
            blocks += [Step((site,), waiting.pop(site)) for site in sites if site in waiting]
        else:
            if sites[0] > sites[1]:
                sites, matrix = sites[::-1], exchanged(matrix)
            if sites[0] in waiting or sites[1] in waiting:
                matrix = matrix @ _side_by_side(sites, waiting)
            index = last.get(sites[0])
            if index is not None and index == last.get(sites[1]) and blocks[index].sites == sites:
                blocks[index] = Step(sites, matrix @ blocks[index].matrix)
                continue
        last.update(dict.fromkeys(sites, len(blocks)))
        blocks.append(Step(sites, matrix))
    for site in list(waiting):
        block = blocks[last[site]] if site in last else None
        if block is None or len(block.sites) > 2:
            blocks.append(Step((site,), waiting[site]))
        else:
            after = _side_by_side(block.sites, {site: waiting[site]})
            blocks[last[site]] = Step(block.sites, after @ block.matrix)
    return blocks


def _side_by_side(pair: tuple[int, ...], waiting: dict[int, np.ndarray]) -> np.ndarray:
    """Take the pair's one-site matrices out of ``waiting``, as one two-site matrix."""
    identity = np.eye(len(next(iter(waiting.values()))))
    return kron(waiting.pop(pair[1], identity), waiting.pop(pair[0], identity))
