"""Pauli twirling, as the parameters of one circuit.

A random Pauli before a two-qubit gate, and the Pauli that undoes it after, turn the gate's coherent
errors into random ones. Here those Paulis are multiplied into the one-qubit gates between, whose
Euler angles become parameters. So one circuit serves all randomisations.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    CircuitInstruction,
    Gate,
    Parameter,
    ParameterExpression,
    Qubit,
)
from qiskit.quantum_info import Operator

from qiskit_butterfly.circuits.clifford import is_clifford_circuit
from qiskit_butterfly.circuits.euler import euler_form
from qiskit_butterfly.circuits.gates import extend
from qiskit_butterfly.circuits.matrices import PAULIS, adjoint, transfer_matrix

from ..members import gates_at, is_place
from .bindings import Bindings

# Within a batch, each gate's random Pauli is multiplied by II, YI, YY and IY equally often (these
# are their indices in PAIR_PAULIS). That cancels a coherent ZZ or ZX error, the commonest of CZ,
# CX and ECR gates, and a Z or X error on either qubit.
_BALANCE = np.array([0, 2, 10, 8])
# The drawn Paulis form an array [parameter set, column]. This column always holds the identity.
_NO_PAULI = 0
_NOTHING = np.empty(0)


class _Slot(NamedTuple):
    """A parametrised one-qubit gate, equal to ``gates`` between two twirling Paulis.

    ``earlier`` and ``later`` are the columns of those Paulis. The gates ``undone`` stay in the
    circuit just before the slot, which therefore begins with their inverse.
    """

    earlier: int
    gates: list[Gate]
    later: int
    undone: list[Gate]


class Twirl:
    """A circuit whose parameters choose its twirling Paulis, and the values that they take.

    Args:
        circuit: A protocol's circuit, ready for the sampler.
        basis: The gates of a device, to which it must keep. Without them its own gates are all
            kept, as a noise model may name them, and ``u`` gates are added, or ``rz`` and
            ``sx`` to a Clifford circuit.
    """

    def __init__(self, circuit: QuantumCircuit, basis: Collection[str] | None) -> None:
        self._names = [parameter.name for parameter in circuit.parameters]
        self._is_native = basis is not None
        self._form = euler_form(basis or ("rz", "sx") * is_clifford_circuit(circuit))
        self._slots: list[_Slot] = []
        # For each twirled gate, the Paulis that may come before it and those that undo them.
        self._choices: list[np.ndarray] = []
        self.circuit = circuit.copy_empty_like()
        extend(self.circuit, self._slotted(circuit.data))

    def _slotted(self, instructions: Iterable[CircuitInstruction]) -> Iterator[CircuitInstruction]:
        # Columns of Paulis: the identity, one for each bit that is read, and four for each gate.
        waiting: dict[Qubit, list[CircuitInstruction]] = defaultdict(list)
        earlier: dict[Qubit, int] = defaultdict(lambda: _NO_PAULI)
        for item in instructions:
            is_gate = isinstance(item.operation, Gate)
            if (is_gate or is_place(item)) and len(item.qubits) == 1:
                waiting[item.qubits[0]].append(item)
                continue
            before = after = [_NO_PAULI] * len(item.qubits)
            if item.name == "measure":
                before = [1 + self.circuit.find_bit(item.clbits[0]).index]
            elif is_gate and (choices := _twirls_of(item)) is not None:
                first = 1 + self.circuit.num_clbits + 4 * len(self._choices)
                before, after = [first, first + 1], [first + 2, first + 3]
                self._choices.append(choices)
            for qubit, later, following in zip(item.qubits, before, after, strict=True):
                yield from self._closed(qubit, earlier[qubit], waiting.pop(qubit, []), later)
                earlier[qubit] = following
            yield item

    def _closed(
        self, qubit: Qubit, earlier: int, run: list[CircuitInstruction], later: int
    ) -> Iterator[CircuitInstruction]:
        """Yield a qubit's run of one-qubit gates, with the Paulis on either side of it."""
        fixed = [item for item in run if not (item.is_parameterized() or is_place(item))]
        is_plain = earlier == later == _NO_PAULI and len(fixed) == len(run)
        kept = fixed if is_plain or not self._is_native else []
        yield from kept
        if is_plain:
            return
        rotations = _rotations(self._form.gates, len(self._slots))
        gates, undone = ([item.operation for item in items] for items in (run, kept))
        self._slots.append(_Slot(earlier, gates, later, undone))
        for gate in rotations:
            yield CircuitInstruction(gate, (qubit,))

    def values(
        self, bindings: Bindings, rng: np.random.Generator, drawn: np.ndarray = _NOTHING
    ) -> np.ndarray:
        """Return the circuit's parameter values, indexed [parameter set, parameter].

        ``drawn`` holds an ensemble's one-qubit gates, indexed [parameter set, place].
        """
        protocol = dict(zip(self._names, bindings.angles(self._names, rng).T, strict=True))
        paulis = self._paulis(bindings, rng)
        earlier, later = (paulis[:, [slot[k] for slot in self._slots]] for k in (0, 2))
        products = [_product(slot.gates, protocol, drawn) for slot in self._slots]
        undoing = adjoint(np.array([_product(slot.undone, {}, drawn) for slot in self._slots]))
        # Most slots hold the same gates in all parameter sets, so only their 16 twirls are needed.
        common = np.array([product.reshape(-1, 2, 2)[0] for product in products])
        forms = PAULIS[:, None, None] @ common @ PAULIS[:, None] @ undoing
        angles = self._form.angles(forms)[later, earlier, np.arange(len(products))]
        for index, product in enumerate(products):
            if product.ndim > 2:
                twirled = PAULIS[later[:, index]] @ product @ PAULIS[earlier[:, index]]
                angles[:, index] = self._form.angles(twirled @ undoing[index])
        return angles.reshape(len(bindings), -1)

    def _paulis(self, bindings: Bindings, rng: np.random.Generator) -> np.ndarray:
        """Draw the Paulis, indexed [parameter set, column]."""
        pairs = np.zeros((len(bindings), len(self._choices), 2), dtype=int)
        if bindings.is_random:
            sizes = np.array([len(choices) for choices in self._choices], dtype=int)
            columns = np.arange(len(sizes))[:, None] + [0, bindings.batch // 2 - 1]
            turns = bindings.balanced(rng, columns) @ [1, 2]
            picks = bindings.draw(rng, sizes, bindings.batch) ^ np.where(
                sizes == 16, _BALANCE[turns], turns % sizes
            )
            for index, choices in enumerate(self._choices):
                pairs[:, index] = choices[picks[:, index]]
        singles = np.stack([pairs % 4, pairs // 4], axis=-1).reshape(len(bindings), -1)
        flips = bindings.readout_flips(self.circuit.num_clbits)
        return np.hstack([np.zeros((len(bindings), 1), dtype=int), flips, singles])


@cache
def _parameters(slot: int) -> list[Parameter]:
    """The three angles of a slot. Their names sort in this order, and all circuits share them."""
    return [Parameter(f"t{3 * slot + k:07d}") for k in range(3)]


@cache
def _rotations(gates_of: Callable[..., list[Gate]], slot: int) -> list[Gate]:
    return gates_of(*_parameters(slot))


def _twirls_of(item: CircuitInstruction) -> np.ndarray | None:
    """The pairs of Paulis P, Q with Q G P = G up to a phase: 16 for a Clifford gate G."""
    if len(item.qubits) != 2 or item.is_parameterized():
        return None
    matrix = Operator(item.operation).data if item.matrix is None else item.matrix
    return _twirls(np.asarray(matrix, dtype=complex).tobytes())


@lru_cache(maxsize=64)
def _twirls(entries: bytes) -> np.ndarray | None:
    overlaps = transfer_matrix(np.frombuffer(entries, dtype=complex).reshape(4, 4))
    found = np.argwhere(np.abs(overlaps.T) > 1 - 1e-12)
    return found if len(found) > 1 else None


def _product(gates: Sequence[Gate], values: dict[str, np.ndarray], drawn: np.ndarray) -> np.ndarray:
    """Multiply one-qubit gates. If some take parameters, the result has a matrix for each set."""
    product = np.eye(2, dtype=complex)
    for gate in gates:
        if gate.name == "barrier":
            matrix = gates_at(gate.label, drawn)
        else:
            matrix = _bound(gate, values) if gate.is_parameterized() else gate.to_matrix()
        product = matrix @ product
    return product


def _bound(gate: Gate, values: dict[str, np.ndarray]) -> np.ndarray:
    """Return a gate's matrix for each parameter set. The protocol's angles take few values."""
    angles = [angle for angle in gate.params if isinstance(angle, ParameterExpression)]
    free = list({parameter for angle in angles for parameter in angle.parameters})
    distinct: dict[tuple[float, ...], int] = {}
    rows = zip(*(values[parameter.name].tolist() for parameter in free), strict=True)
    inverse = [distinct.setdefault(row, len(distinct)) for row in rows]
    matrices = []
    for row in distinct:
        bound, numbers = gate.copy(), dict(zip(free, row, strict=True))
        bound.params = [
            float(one.bind(numbers, allow_unknown_parameters=True))
            if isinstance(one, ParameterExpression)
            else one
            for one in gate.params
        ]
        matrices.append(bound.to_matrix())
    return np.array(matrices)[inverse]
