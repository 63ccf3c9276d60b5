"""Gate folding, which raises a circuit's noise and leaves its unitary as it is.

A folded gate G runs as G G† G, so it brings its noise three times.
"""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import IGate, XGate, YGate, ZGate

from qiskit_butterfly.circuits.gates import extend
from qiskit_butterfly.circuits.matrices import PAIR_PAULIS

from .twirling import is_fixed_pair, is_gate, matrix_of

_PAULI_GATES = [IGate(), XGate(), YGate(), ZGate()]


def folded_circuits(circuit: QuantumCircuit, count: int) -> list[tuple[QuantumCircuit, float]]:
    """Fold a compiled circuit in several ways, which take turns at the gates of each coupler.

    Every gate is folded in exactly one of them, so on average each error grows by the same gain,
    1 + 2/count. An echo's gate and its mirror image need no special care.

    Args:
        circuit: A protocol's circuit, ready for the sampler but not yet twirled.
        count: The number of folded circuits, unless fewer gates can be folded.

    Returns:
        Each circuit with its gain, which is its gates on two or more qubits over the original's.
    """
    items = list(circuit.data)
    inverses = {k: _inverse(one) for k, one in enumerate(items) if one.qubits[1:] and is_gate(one)}
    # By coupler, and in the order of time on each.
    order = sorted(
        filter(inverses.get, inverses),
        key=lambda position: sorted(circuit.find_bit(q).index for q in items[position].qubits),
    )
    found = []
    for turn in range(min(count, len(order))):
        folded = {k: [items[k], *inverses[k], items[k]] for k in order[turn::count]}
        longer = (one for k, item in enumerate(items) for one in folded.get(k, [item]))
        gain = 1 + 2 * len(folded) / len(inverses)
        found.append((extend(circuit.copy_empty_like(), longer), gain))
    return found


def _inverse(item: CircuitInstruction) -> list[CircuitInstruction]:
    """Return G† as one gate of G's kind between one-qubit gates, or nothing if it has no such form.

    G itself between Paulis comes first: a device may lack iSWAP†, and refuses RZZ(−θ). The twirl
    then writes those Paulis in the device's gates.
    """
    if is_fixed_pair(item):
        # P G P is G† up to a phase if the square of P G has the trace of a phase.
        turned = PAIR_PAULIS @ matrix_of(item)
        for pair in np.flatnonzero(np.abs(np.einsum("pab,pba->p", turned, turned)) > 4 - 1e-12):
            letters = zip((pair % 4, pair // 4), item.qubits, strict=True)
            paulis = [CircuitInstruction(_PAULI_GATES[k], [qubit]) for k, qubit in letters if k]
            return [*paulis, item, *paulis]
    inverse = item.operation.inverse()
    return [item.replace(operation=inverse)] if inverse.name == item.name else []
