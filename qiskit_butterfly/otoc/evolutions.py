"""An evolution gate with Qiskit's default synthesis means the evolution itself.

That default is one Lie-Trotter step, however long the time. Unless the terms commute, it is another
unitary than the one that the gate stands for. So it is replaced by its matrix, or compiled.
"""

from functools import lru_cache
from typing import Any

from qiskit.circuit import Gate, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.quantum_info import SparseObservable
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit.transpiler.passes import RemoveBarriers
from scipy.linalg import expm

from qiskit_butterfly.circuits.gates import Step, flatten
from qiskit_butterfly.circuits.terms import PauliSum, written_terms
from qiskit_butterfly.circuits.user_circuits import read_circuit
from qiskit_butterfly.exceptions import SynthesisError
from qiskit_butterfly.synthesis.baseline import lie_trotter_error
from qiskit_butterfly.synthesis.rtr import RTRSynthesis
from qiskit_butterfly.synthesis.targets import MAX_OPERATOR_QUBITS, evolution_terms, holding
from qiskit_butterfly.synthesis.transpiler_pass import replace_gates

from .protocol.pruning import elementary

# The error of all evolutions in a circuit together. It moves C by about as much at most, which a
# million shots cannot resolve.
TOLERANCE = 1e-3


def gates_of(circuit: QuantumCircuit, *, dense: bool = False, repeats: int = 1) -> list[Step]:
    """List the gates of a circuit that has no layout. The options are ``with_evolutions``'s."""
    return flatten(with_evolutions(circuit, dense=dense, repeats=repeats))


def unitary_gates(circuit: QuantumCircuit, name: str) -> list[Step]:
    """List the gates of a state's or a kick's circuit. Errors name the argument."""
    if "measure" in circuit.count_ops():
        raise ValueError(
            f"{name} measures, and must be unitary. Call remove_final_measurements(). To mix the "
            "outcomes of a state, put a CX onto a further qubit in place of each measurement."
        )
    try:
        return elementary(gates_of(read_circuit(circuit)))
    except ValueError as error:
        raise ValueError(f"{name} cannot be applied. {error}") from error


def with_evolutions(
    circuit: QuantumCircuit, *, dense: bool = False, repeats: int = 1
) -> QuantumCircuit:
    """Return the circuit with the evolution itself in place of each single Lie-Trotter step.

    Args:
        circuit: A circuit without control flow.
        dense: Whether a narrow circuit may get exact matrices on many qubits. They suit a simulator
            without noise. Otherwise evolutions are compiled to two-qubit gates.
        repeats: How often the circuit will be repeated, so that its error must be that much less.
    """
    dag = circuit_to_dag(circuit, copy_operations=False)
    found: list[bool] = []
    replace_gates(dag, lambda gate, _: found.append(_is_single_step(gate)))

    def evolution(gate: Gate, is_controlled: bool) -> DAGCircuit | None:
        if not _is_single_step(gate):
            return None
        if gate.is_parameterized():
            raise ValueError(
                "A PauliEvolutionGate with a free time and Qiskit's default synthesis would be one "
                "Lie-Trotter step. Bind the time, or give the gate a synthesis such as "
                "RTRSynthesis(max_time=...)."
            )
        hamiltonian = PauliSum.of(_hamiltonian(gate))
        if gate.num_qubits <= 2 or (dense and circuit.num_qubits <= MAX_OPERATOR_QUBITS):
            matrix = expm(-1j * float(gate.time) * hamiltonian.to_operator().to_matrix())
            return circuit_to_dag(holding(UnitaryGate(matrix)))
        tolerance = TOLERANCE / sum(found) / repeats
        return circuit_to_dag(_compiled(hamiltonian, float(gate.time), tolerance))

    return dag_to_circuit(dag) if any(found) and replace_gates(dag, evolution) else circuit


@lru_cache(maxsize=64)
def _compiled(hamiltonian: PauliSum, time: float, tolerance: float) -> QuantumCircuit:
    gate = PauliEvolutionGate(hamiltonian.to_operator(), time)
    try:
        return RemoveBarriers()(RTRSynthesis(tolerance=tolerance).synthesize(gate))
    except (SynthesisError, ValueError) as error:
        error.add_note("This concerns a PauliEvolutionGate that names no synthesis. Give it one.")
        raise


def _hamiltonian(gate: PauliEvolutionGate) -> SparseObservable:
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    terms = [term for part in parts for term in written_terms(part)]
    return SparseObservable.from_sparse_list(terms, gate.num_qubits)


def _is_single_step(gate: Gate) -> bool:
    """Whether a gate is an evolution whose synthesis is one Lie-Trotter step, and inexact."""
    formula: Any = getattr(gate, "synthesis", None)
    if type(formula) not in (LieTrotter, SuzukiTrotter) or (formula.order, formula.reps) != (1, 1):
        return False
    return gate.time != 0 and lie_trotter_error(evolution_terms(gate), 1.0) != 0
