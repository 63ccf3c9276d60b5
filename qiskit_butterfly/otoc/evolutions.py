"""An evolution gate with Qiskit's default synthesis means the evolution itself.

That default is one Lie-Trotter step, however long the time. Unless the terms commute, it is another
unitary than the one that the gate stands for. So it is replaced by its matrix, or compiled.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from qiskit.circuit import AnnotatedOperation, ControlledGate, Gate, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import SparseObservable
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit.transpiler.passes import RemoveBarriers
from scipy.linalg import expm

from qiskit_butterfly.circuits.gates import Step, flatten
from qiskit_butterfly.circuits.terms import PauliSum, written_terms
from qiskit_butterfly.circuits.user_circuits import read_circuit
from qiskit_butterfly.exceptions import SynthesisError
from qiskit_butterfly.synthesis.rtr import RTRSynthesis

from .protocol.pruning import elementary

# The error of all evolutions in a circuit together. It moves C by about as much at most, which a
# million shots cannot resolve.
TOLERANCE = 1e-3
# The matrix of an evolution on this many qubits takes about a second.
MAX_DENSE_QUBITS = 10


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
    found: list[PauliEvolutionGate] = []
    _rewritten(circuit, found.append)

    def evolution(gate: PauliEvolutionGate) -> Gate:
        if gate.is_parameterized():
            raise ValueError(
                "A PauliEvolutionGate with a free time and Qiskit's default synthesis would be one "
                "Lie-Trotter step. Bind the time, or give the gate a synthesis such as "
                "RTRSynthesis(max_time=...)."
            )
        hamiltonian, time = PauliSum.of(_hamiltonian(gate)), float(gate.time)
        if gate.num_qubits <= 2 or (dense and circuit.num_qubits <= MAX_DENSE_QUBITS):
            return UnitaryGate(expm(-1j * time * hamiltonian.to_operator().to_matrix()))
        return _compiled(hamiltonian, time, TOLERANCE / len(found) / repeats)

    return _rewritten(circuit, evolution) if found else circuit


@lru_cache(maxsize=64)
def _compiled(hamiltonian: PauliSum, time: float, tolerance: float) -> Gate:
    gate = PauliEvolutionGate(hamiltonian.to_operator(), time)
    try:
        return RemoveBarriers()(RTRSynthesis(tolerance=tolerance).synthesize(gate)).to_gate()
    except (SynthesisError, ValueError) as error:
        error.add_note("This concerns a PauliEvolutionGate that names no synthesis. Give it one.")
        raise


def _rewritten(item: Any, replace: Callable[[PauliEvolutionGate], Gate | None]) -> Any:
    """Return a circuit or an operation with its single steps replaced, or itself if it has none."""
    if isinstance(item, QuantumCircuit):
        result = item
        for index, instruction in enumerate(item.data):
            if not instruction.is_standard_gate():
                operation = instruction.operation
                if (new := _rewritten(operation, replace)) is not operation:
                    result = item.copy() if result is item else result
                    result.data[index] = instruction.replace(operation=new)
        return result
    if isinstance(item, PauliEvolutionGate):
        return (_is_single_step(item) and replace(item)) or item
    if isinstance(item, AnnotatedOperation):
        base = _rewritten(item.base_op, replace)
        return item if base is item.base_op else AnnotatedOperation(base, item.modifiers)
    if isinstance(item, ControlledGate):
        base, count = _rewritten(item.base_gate, replace), item.num_ctrl_qubits
        return item if base is item.base_gate else base.control(count, None, item.ctrl_state, True)
    if hasattr(item, "__array__") or getattr(item, "definition", None) is None:
        return item
    definition = _rewritten(item.definition, replace)
    wrap = definition.to_gate if isinstance(item, Gate) else definition.to_instruction
    return item if definition is item.definition else wrap()


def _hamiltonian(gate: PauliEvolutionGate) -> SparseObservable:
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    terms = [term for part in parts for term in written_terms(part)]
    return SparseObservable.from_sparse_list(terms, gate.num_qubits)


def _is_single_step(gate: PauliEvolutionGate) -> bool:
    formula = gate.synthesis
    if type(formula) not in (LieTrotter, SuzukiTrotter) or (formula.order, formula.reps) != (1, 1):
        return False
    paulis = PauliSum.of(_hamiltonian(gate)).to_operator().paulis
    return gate.time != 0 and not all(paulis.commutes(pauli).all() for pauli in paulis)
