"""Gate folding, which raises a circuit's noise and leaves its unitary as it is.

A folded gate G runs as G G† G, so it brings its noise three times.
"""

from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, Qubit
from qiskit.circuit.library import XGate, YGate, ZGate
from qiskit.quantum_info import Operator

from qiskit_butterfly.circuits.euler import euler_form
from qiskit_butterfly.circuits.gates import extend
from qiskit_butterfly.circuits.matrices import PAIR_PAULIS, PAULIS


class Folding:
    """The ways to fold a compiled circuit.

    Args:
        circuit: A protocol's circuit, ready for the sampler but not yet twirled.
        basis: The gates of a device, to which it must keep, if any.

    Attributes:
        num_foldable: The number of gates on two or more qubits that can be folded.
        share: Their share of all such gates.
    """

    def __init__(self, circuit: QuantumCircuit, basis: Collection[str] | None) -> None:
        self._circuit = circuit
        gates = {
            position: item
            for position, item in enumerate(circuit.data)
            if len(item.qubits) > 1 and isinstance(item.operation, Gate)
        }
        inverses = {position: _inverse(item, basis) for position, item in gates.items()}
        self._inverses = {position: found for position, found in inverses.items() if found}
        # By coupler, and in the order of time on each.
        self._order = sorted(
            self._inverses, key=lambda k: sorted(circuit.find_bit(q).index for q in gates[k].qubits)
        )
        self.num_foldable = len(self._order)
        self.share = self.num_foldable / max(len(gates), 1)
        self._num_gates = len(gates)

    def circuits(self, count: int) -> list[tuple[QuantumCircuit, float]]:
        """Return ``count`` folded circuits, each with its gates over those of the original.

        They take turns at the gates of each coupler. Every gate is folded in exactly one of them,
        so on average each error grows by the same gain, 1 + 2/count. An echo's gate and its mirror
        image need no special care.
        """
        return [self._folded(set(self._order[turn::count])) for turn in range(count)]

    def _folded(self, positions: set[int]) -> tuple[QuantumCircuit, float]:
        items = []
        for position, item in enumerate(self._circuit.data):
            items += [item, *self._inverses[position], item] if position in positions else [item]
        return extend(self._circuit.copy_empty_like(), items), 1 + 2 * len(
            positions
        ) / self._num_gates


def _inverse(item: CircuitInstruction, basis: Collection[str] | None) -> list[CircuitInstruction]:
    """Return G† as one gate of G's kind between one-qubit gates, or nothing if it has no such form.

    G itself between Paulis comes first: a device may lack iSWAP†, and refuses RZZ(−θ).
    """
    if len(item.qubits) == 2 and not item.is_parameterized():
        matrix = Operator(item.operation).data if item.matrix is None else item.matrix
        if (pair := _inverting_pauli(np.asarray(matrix, dtype=complex).tobytes())) is not None:
            paulis = pauli_gates(pair, item.qubits, basis)
            return [*paulis, item, *paulis]
    inverse = item.operation.inverse()
    return [item.replace(operation=inverse)] if inverse.name == item.name else []


@lru_cache(maxsize=64)
def _inverting_pauli(entries: bytes) -> int | None:
    """The first pair of Paulis P with P G P = G† up to a phase."""
    turned = PAIR_PAULIS @ np.frombuffer(entries, dtype=complex).reshape(4, 4)
    found = np.flatnonzero(np.abs(np.einsum("pab,pba->p", turned, turned)) > 4 - 1e-12)
    return int(found[0]) if len(found) else None


def pauli_gates(
    pair: int, qubits: Sequence[Qubit], basis: Collection[str] | None
) -> list[CircuitInstruction]:
    """Return the entry ``pair`` of ``PAIR_PAULIS`` as one-qubit gates, within the basis if any."""
    form, items = euler_form(basis or ()), []
    for qubit, pauli in zip(qubits, (pair % 4, pair // 4), strict=True):
        if pauli:
            native = form.gates(*form.angles(PAULIS[pauli].astype(complex)).tolist())
            gates = [(XGate, YGate, ZGate)[pauli - 1]()] if basis is None else native
            items += [CircuitInstruction(gate, (qubit,)) for gate in gates]
    return items
