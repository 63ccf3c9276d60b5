"""What is to be compiled: checked once, then an operator that acts on states."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from qiskit.circuit import Operation, ParameterExpression, QuantumCircuit
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp, Statevector
from scipy.special import jv

from qiskit_butterfly.circuits.gates import flatten
from qiskit_butterfly.circuits.matrices import SINGLE_PRECISION, adjoint
from qiskit_butterfly.circuits.terms import PauliSum, Term, written_terms
from qiskit_butterfly.circuits.user_circuits import read_circuit
from qiskit_butterfly.circuits.validation import real

from .solver.progress import NO_DEADLINE, Deadline

MAX_MATRIX_QUBITS = 13  # Such a matrix takes a gigabyte.
MAX_STATE_QUBITS = 16  # The derivatives of such a state take about as much.
# Up to this width, whole matrices are cheaper than anything clever.
SMALL_QUBITS = 8
# Up to this width, a matrix takes a second to build, which is quicker than running many states.
MAX_OPERATOR_QUBITS = 10
# The sum of |coefficient|·|time| that a wider evolution may have: the length of its series.
MAX_ACTION = 50_000


@dataclass(frozen=True)
class Evolution:
    """exp(−iHt), but for the phase that H's identity term adds."""

    hamiltonian: PauliSum
    time: float

    @property
    def num_qubits(self) -> int:
        """The number of sites."""
        return self.hamiltonian.num_sites

    def apply(self, states: np.ndarray, deadline: Deadline = NO_DEADLINE) -> np.ndarray:
        """Return the evolved columns."""
        if self.num_qubits <= SMALL_QUBITS:
            return self._matrix @ states
        # Chebyshev's series: SciPy's expm_multiply draws random numbers, so it would not repeat.
        norm = sum(abs(term.coefficient) for term in self.hamiltonian.terms) or 1.0
        angle = norm * self.time
        if abs(angle) > MAX_ACTION:
            raise ValueError(
                f"The evolution's time is too long: |time| × Σ|coefficient| is {abs(angle):.3g}, "
                f"and above {SMALL_QUBITS} qubits the limit is {MAX_ACTION:,}."
            )
        orders = np.arange(int(abs(angle) + 12 * abs(angle) ** (1 / 3)) + 12)
        weights = 2 * np.array([1, -1j, -1, 1j])[orders % 4] * jv(orders, angle)
        scaled = self._hamiltonian_matrix / norm
        previous, current = states, scaled @ states
        total = weights[0] / 2 * previous + weights[1] * current
        for weight in weights[2:]:
            deadline.check()
            previous, current = current, 2 * (scaled @ current) - previous
            total += weight * current
        return total

    @cached_property
    def _hamiltonian_matrix(self) -> Any:
        # SparsePauliOp's own from_sparse_list would take a tenth of a small fit's time.
        terms = [(paulis, sites, value) for sites, paulis, value in self.hamiltonian.terms]
        observable = SparseObservable.from_sparse_list(terms, self.num_qubits)
        operator = SparsePauliOp.from_sparse_observable(observable)
        return operator.to_matrix(sparse=self.num_qubits > SMALL_QUBITS, force_serial=True)

    @cached_property
    def _matrix(self) -> np.ndarray:
        energies, vectors = np.linalg.eigh(self._hamiltonian_matrix)
        return (vectors * np.exp(-1j * self.time * energies)) @ adjoint(vectors)


@dataclass(frozen=True, eq=False)
class Matrix:
    """A unitary given whole, and the circuit that it came from, if any."""

    data: np.ndarray
    circuit: QuantumCircuit | None = None

    @property
    def num_qubits(self) -> int:
        """The number of qubits that it acts on."""
        return len(self.data).bit_length() - 1

    def apply(self, states: np.ndarray, deadline: Deadline = NO_DEADLINE) -> np.ndarray:
        """Return the matrix times the columns."""
        return self.data @ states


@dataclass(frozen=True, eq=False)
class WideCircuit:
    """A circuit whose matrix has not been built, or would be too large to be worth building."""

    circuit: QuantumCircuit

    @property
    def num_qubits(self) -> int:
        """The circuit's width."""
        return self.circuit.num_qubits

    def apply(self, states: np.ndarray, deadline: Deadline = NO_DEADLINE) -> np.ndarray:
        """Return the columns after the circuit."""
        return np.column_stack([Statevector(one).evolve(self.circuit).data for one in states.T])


Target: TypeAlias = Evolution | Matrix | WideCircuit


class Request(NamedTuple):
    """A checked target.

    Attributes:
        target: What the wall is fitted to. A circuit is not yet :func:`simulable`.
        phase: The global phase that ``target`` leaves out.
        written: What Qiskit would compile in our place; None for a bare matrix.
        free_time: The evolution's time, if it has unbound parameters.
    """

    target: Target
    phase: Any = 0.0
    written: PauliEvolutionGate | QuantumCircuit | None = None
    free_time: ParameterExpression | None = None


def coerce_target(target: Any, max_time: float | None = None) -> Request:
    """Check whatever the user gave as a target. A free time is taken to be ``max_time``."""
    if isinstance(target, PauliEvolutionGate):
        return _evolution(target, max_time)
    if isinstance(target, SparsePauliOp | SparseObservable):
        raise TypeError(
            "target must be a unitary, not a Hamiltonian. "
            "Pass PauliEvolutionGate(hamiltonian, time)."
        )
    is_matrix = isinstance(target, UnitaryGate | HamiltonianGate) and not target.is_parameterized()
    if isinstance(target, QuantumCircuit | Operation) and not is_matrix:
        return _circuit(holding(target) if isinstance(target, Operation) else target, max_time)
    return Request(Matrix(checked_unitary(target)))


def holding(operation: Operation) -> QuantumCircuit:
    """Return the circuit that is just this operation."""
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits, copy=False)
    return circuit


def simulable(target: Target) -> Target:
    """Refuse a circuit that is too wide, and give a narrow one its matrix."""
    if not isinstance(target, WideCircuit):
        return target
    _check_width("A circuit", target.num_qubits, MAX_STATE_QUBITS)
    flatten(target.circuit, exact=True)  # This names whatever is not unitary.
    if target.num_qubits > MAX_OPERATOR_QUBITS:
        return target
    return Matrix(checked_unitary(Operator(target.circuit)), target.circuit)


def evolution_terms(gate: PauliEvolutionGate) -> list[Term]:
    """Return a checked gate's terms but the identity, in the order of its product formula."""
    return [
        Term(tuple(sites), paulis, complex(value).real)
        for part in _parts(gate)
        for paulis, sites, value in written_terms(part)
        if paulis and value
    ]


def restricted(gate: PauliEvolutionGate, sites: Sequence[int]) -> PauliEvolutionGate:
    """Return the evolution under the terms within those sites, with ``sites[k]`` numbered k."""
    index = {site: position for position, site in enumerate(sites)}
    terms = [
        (paulis, [index[site] for site in support], coefficient)
        for support, paulis, coefficient in evolution_terms(gate)
        if index.keys() >= set(support)
    ]
    operator = SparsePauliOp.from_sparse_list(terms, len(sites))
    return PauliEvolutionGate(operator, gate.time, label="U", synthesis=gate.synthesis)


def checked_unitary(target: Any) -> np.ndarray:
    """Return a matrix as a complex array, with any rounding in its unitarity removed."""
    _check_width("A matrix", getattr(target, "num_qubits", None) or 0, MAX_MATRIX_QUBITS)
    matrix = np.asarray(target.to_matrix() if hasattr(target, "to_matrix") else target)
    if matrix.dtype.kind not in "biufc":
        raise TypeError(
            "target must be a matrix of numbers, an Operator, a Gate, a QuantumCircuit or a "
            f"PauliEvolutionGate, not {type(target).__name__}."
        )
    size = len(matrix) if matrix.ndim else 0
    if matrix.shape != (size, size) or size < 2 or size & (size - 1):
        raise ValueError(
            f"target must be a square matrix of size 2ⁿ (a power of two), not {matrix.shape}."
        )
    _check_width("A matrix", size.bit_length() - 1, MAX_MATRIX_QUBITS)
    if not np.isfinite(matrix).all():
        raise ValueError("target holds a NaN or infinite entry. Make every one finite.")
    matrix = np.ascontiguousarray(matrix, dtype=complex)
    small = size <= 2**SMALL_QUBITS
    probes = np.eye(size) if small else np.random.default_rng(0).normal(size=(size, 4))
    defect = adjoint(adjoint(matrix @ probes) @ matrix) - probes
    deviation = np.linalg.norm(defect) / np.linalg.norm(probes)
    if not deviation <= SINGLE_PRECISION:
        raise ValueError(
            f"target is not unitary: U†U differs from the identity by {deviation:.2g}. If that is "
            "rounding, pass its unitary factor, scipy.linalg.polar(target)[0]."
        )
    return matrix - matrix @ defect / 2 if small and deviation > 1e-14 else matrix


def _evolution(gate: PauliEvolutionGate, max_time: float | None) -> Request:
    time, operator = gate.time, gate.operator
    if isinstance(operator, list):
        operator = SparsePauliOp.sum([PauliSum.of(part).to_operator() for part in operator])
    hamiltonian = PauliSum.of(operator)
    if isinstance(time, ParameterExpression) and time.parameters and max_time is not None:
        phase = -hamiltonian.offset * time if hamiltonian.offset else 0.0
        return Request(Evolution(hamiltonian, max_time), phase, gate, time)
    if isinstance(time, ParameterExpression):
        _check_bound(time.parameters)
        time = time.numeric()
    time = real("The evolution's time", time)
    return Request(Evolution(hamiltonian, time), -hamiltonian.offset * time, gate)


def _check_bound(parameters: Any) -> None:
    if names := sorted(parameter.name for parameter in parameters):
        raise ValueError(
            f"target has unbound parameters: {', '.join(names)}. A wall is fitted to numbers, so "
            "bind them with assign_parameters first. The time t of a PauliEvolutionGate may stay "
            "unbound if you give the largest |t| as RTRSynthesis(max_time=...)."
        )


def _check_width(kind: str, num_qubits: int, limit: int) -> None:
    if num_qubits > limit:
        raise ValueError(
            f"{kind} as target is limited to {limit} qubits, and this one has {num_qubits}. "
            "A PauliEvolutionGate can be wider."
        )


def _circuit(circuit: QuantumCircuit, max_time: float | None) -> Request:
    circuit = read_circuit(circuit, "target")
    only = circuit.data[0].operation if len(circuit.data) == 1 else None
    qubits = [circuit.find_bit(qubit).index for qubit in circuit.data[0].qubits] if only else []
    if isinstance(only, PauliEvolutionGate):
        moved = [part.apply_layout(qubits, circuit.num_qubits) for part in _parts(only)]
        gate = PauliEvolutionGate(moved, only.time, label="U", synthesis=only.synthesis)
        request = _evolution(gate, max_time)
        return request._replace(phase=request.phase + circuit.global_phase)
    if isinstance(only, UnitaryGate) and qubits == list(range(circuit.num_qubits)):
        return Request(Matrix(checked_unitary(only)), circuit.global_phase)
    _check_bound(circuit.parameters)
    return Request(WideCircuit(circuit), 0.0, circuit)


def _parts(gate: PauliEvolutionGate) -> list[Any]:
    return gate.operator if isinstance(gate.operator, list) else [gate.operator]
