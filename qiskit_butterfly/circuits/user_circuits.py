"""The one door for a user's circuit: what it means, however it was written or transpiled."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.synthesis import synth_permutation_basic

from .gates import UNROLLED, check_circuit, expansion

_PASSIVE = ("barrier", "delay")


def read_circuit(circuit: Any, name: str = "circuit", *, is_period: bool = False) -> QuantumCircuit:
    """Return the unitary that ``Operator.from_circuit`` would, as a circuit with no layout.

    A period is repeated, so its final measurements are dropped only if they read every site.
    """
    plain = on_wires(circuit, name)
    inputs, outputs = wires_of(circuit)
    if is_period:
        items = list(_unrolled(circuit, range(circuit.num_qubits), []))
        measured = {wires[0] for operation, wires in items if operation.name == "measure"}
        used = {wire for one, wires in items if one.name not in _PASSIVE for wire in wires}
        if measured and used.intersection(outputs[: original_width(circuit)]) - measured:
            raise ValueError(
                f"{name} measures only some of its qubits in each period. Such a monitored circuit "
                "is another system, and the dynamics must be unitary. If the measurements are only "
                "the final readout, call remove_final_measurements()."
            )
    if inputs == outputs == sorted(inputs):
        return plain
    site_on = np.argsort(inputs)
    result = QuantumCircuit(plain.num_qubits, name=plain.name).compose(plain, site_on.tolist())
    return result.compose(synth_permutation_basic(site_on[outputs].tolist()))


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
