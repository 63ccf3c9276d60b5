"""The complex conjugate of a circuit."""

import math
from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, Delay, Gate, Qubit
from qiskit.circuit.library import UnitaryGate

from qiskit_butterfly.circuits.gates import Step, expansion
from qiskit_butterfly.circuits.user_circuits import on_wires

from ..evolutions import with_evolutions

# Standard gates, by how they are conjugated: unchanged, inverted, with all angles negated, or with
# all but the first negated. Y is real up to a sign, which goes into the global phase.
_REAL = frozenset({"x", "y", "z", "h", "ry", "cx", "cz", "ch", "cry", "swap", "dcx"}).union(
    {"id", "ccx", "ccz", "cswap"}
)
_SYMMETRIC = frozenset({"s", "sdg", "t", "tdg", "sx", "sxdg", "cs", "csdg"})
_ALL_ANGLES_FLIP = frozenset({"rx", "rz", "p", "r", "u1", "u2", "crx", "crz", "cp", "cu1"}).union(
    {"rxx", "ryy", "rzz", "rzx", "xx_plus_yy", "xx_minus_yy"}
)
_PHASES_FLIP = frozenset({"u", "u3", "cu", "cu3"})


def conjugate_circuit(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit whose matrix is the complex conjugate of ``circuit``'s.

    Gates are conjugated one by one, in their order. Registers, barriers and free parameters are
    kept. A composite gate is replaced by its definition, so an evolution gate gives the conjugate
    of its synthesised circuit; with Qiskit's default synthesis it is first compiled to an error of
    0.001. Boxes and loops are unrolled, and final measurements dropped.

    Args:
        circuit: A unitary circuit.

    Returns:
        The circuit of U*, global phase included.

    Raises:
        ValueError: If the circuit holds a reset, a condition or a measurement in mid-circuit.
    """
    plain = with_evolutions(on_wires(circuit))
    result = circuit.copy_empty_like(f"{circuit.name}_conj")
    result.global_phase = 0
    _append_conjugate(result, plain, circuit.qubits)
    return result


def _append_conjugate(
    result: QuantumCircuit, circuit: QuantumCircuit, qubits: Sequence[Qubit]
) -> None:
    result.global_phase -= circuit.global_phase
    outer = dict(zip(circuit.qubits, qubits, strict=True))
    for instruction in circuit.data:
        where = [outer[qubit] for qubit in instruction.qubits]
        operation = instruction.operation
        if isinstance(operation, Barrier | Delay):
            result.append(operation, where)
        elif isinstance(operation, UnitaryGate):
            result.append(operation.conjugate(), where)
        elif instruction.is_standard_gate() and (gate := _conjugate_gate(operation)):
            result.append(gate, where)
            if gate.name == "y":
                result.global_phase += math.pi
        else:
            _append_conjugate(result, expansion(operation), where)


def _conjugate_gate(gate: Gate) -> Gate | None:
    """The conjugate of a standard gate, if that is a standard gate too."""
    if gate.name in _REAL:
        return gate
    if gate.name in _SYMMETRIC:
        return gate.inverse()
    if gate.name in _ALL_ANGLES_FLIP:
        return gate.base_class(*(-angle for angle in gate.params))
    if gate.name in _PHASES_FLIP:
        return gate.base_class(gate.params[0], *(-angle for angle in gate.params[1:]))
    return None


def conjugate_step(step: Step) -> Step:
    """Return the conjugate of a step, up to a phase."""
    return Step(step.sites, step.matrix.conj(), step.gate and _conjugate_gate(step.gate))
