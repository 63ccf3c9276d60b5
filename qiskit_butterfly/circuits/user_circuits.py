"""The one door for a user's circuit: what it means, however it was written or transpiled."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit.circuit import AnnotatedOperation, ControlledGate, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter, SuzukiTrotter, synth_permutation_basic

from qiskit_butterfly.exceptions import ButterflyWarning

from .gates import UNROLLED, check_circuit, expansion
from .validation import caller_level

_PASSIVE = ("barrier", "delay")


def read_circuit(circuit: Any, name: str = "circuit") -> QuantumCircuit:
    """Return the unitary that ``Operator.from_circuit`` would, as a circuit with no layout."""
    plain = on_wires(circuit, name)
    inputs, outputs = wires_of(circuit)
    if inputs == outputs == sorted(inputs):
        return plain
    site_on = np.argsort(inputs)
    result = QuantumCircuit(plain.num_qubits, name=plain.name, global_phase=plain.global_phase)
    for item in plain.data:
        result.append(item.operation, [site_on[plain.find_bit(q).index] for q in item.qubits])
    if inputs != outputs:
        swaps = synth_permutation_basic(site_on[outputs].tolist())
        result.compose(swaps, inplace=True)
    return result


def wires_of(circuit: QuantumCircuit) -> tuple[list[int], list[int]]:
    """Return the wire on which each original qubit starts, and the wire on which it ends."""
    if (layout := circuit.layout) is None:
        return (list(range(circuit.num_qubits)),) * 2
    inputs = layout.initial_index_layout(filter_ancillas=False)
    if layout.final_layout is None:
        return inputs, inputs
    return inputs, layout.final_index_layout(filter_ancillas=False)


def original_width(circuit: QuantumCircuit) -> int:
    """Return the number of qubits before a transpiler added the rest of the device."""
    try:
        return len(circuit.layout.final_index_layout())
    except AttributeError:
        # The layout that OpenQASM 3's physical qubits get does not say.
        return circuit.num_qubits


def on_wires(circuit: Any, name: str = "circuit") -> QuantumCircuit:
    """Return the gates as they stand, with boxes and loops unrolled and no final measurements."""
    check_circuit(circuit, name)
    if not circuit.num_clbits and not circuit.has_control_flow_op():
        return circuit
    kept, busy = [], set[int]()
    phases: list[Any] = []
    for operation, wires in reversed(list(_unrolled(circuit, range(circuit.num_qubits), phases))):
        if operation.name == "measure" and busy.isdisjoint(wires):
            continue
        if operation.num_clbits:
            expansion(operation)  # It names what cannot be unitary.
        if operation.name not in _PASSIVE:
            busy.update(wires)
        kept.append((operation, wires))
    result = QuantumCircuit(circuit.num_qubits, name=circuit.name, global_phase=sum(phases))
    for operation, wires in reversed(kept):
        result.append(operation, wires)
    return result


def _unrolled(
    circuit: QuantumCircuit, wires: Any, phases: list[Any]
) -> Iterator[tuple[Any, list[int]]]:
    phases.append(circuit.global_phase)
    for item in circuit.data:
        operation, where = item.operation, [wires[circuit.find_bit(q).index] for q in item.qubits]
        is_block = operation.num_clbits and getattr(operation, "definition", None) is not None
        if isinstance(operation, UNROLLED) or is_block:
            yield from _unrolled(expansion(operation), where, phases)
        else:
            yield operation, where


def warn_of_single_steps(circuit: QuantumCircuit) -> None:
    """Warn if an evolution gate would run as Qiskit's default, one Lie-Trotter step."""
    if any(map(_is_single_step, _evolutions(circuit))):
        warnings.warn(
            "The circuit holds a PauliEvolutionGate whose terms do not commute, with Qiskit's "
            "default synthesis. That is one Lie-Trotter step, and it is what will be measured. For "
            "the evolution itself, give the gate synthesis=RTRSynthesis(), or a product formula "
            "with enough steps. If you mean the single step, pass circuit.decompose().",
            ButterflyWarning,
            stacklevel=caller_level(),
        )


def _evolutions(circuit: QuantumCircuit) -> Iterator[PauliEvolutionGate]:
    for item in circuit.data:
        if item.is_standard_gate() or item.name == "unitary":
            continue
        operation = item.operation
        while isinstance(operation, ControlledGate | AnnotatedOperation):
            is_controlled = isinstance(operation, ControlledGate)
            operation = operation.base_gate if is_controlled else operation.base_op
        if isinstance(operation, PauliEvolutionGate):
            yield operation
        elif not hasattr(operation, "__array__") and getattr(operation, "definition", None):
            yield from _evolutions(operation.definition)


def _is_single_step(gate: PauliEvolutionGate) -> bool:
    formula = gate.synthesis
    if type(formula) not in (LieTrotter, SuzukiTrotter) or (formula.order, formula.reps) != (1, 1):
        return False
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    total = SparsePauliOp.sum(
        [
            part if isinstance(part, SparsePauliOp) else SparsePauliOp.from_sparse_observable(part)
            for part in parts
        ]
    )
    paulis = total.paulis[total.coeffs != 0]
    return gate.time != 0 and not all(paulis.commutes(pauli).all() for pauli in paulis)
