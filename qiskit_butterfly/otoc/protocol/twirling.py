"""Pauli twirling, as the parameters of one circuit.

A random Pauli before a two-qubit gate, and the Pauli that undoes it after, turn the gate's coherent
errors into random ones. Here those Paulis are multiplied into the one-qubit gates between, whose
Euler angles become parameters. So one circuit serves all randomisations.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, Parameter, Qubit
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
_NO_MEMBERS = np.empty(0)


class _Slot(NamedTuple):
    """A run of one-qubit gates between two twirling Paulis, written as three Euler angles.

    Attributes:
        number: Its position among the slots, and so among the circuit's parameters.
        paulis: The columns of the earlier and the later Pauli, in the array that is drawn.
        free: The index of each gate in the run that differs between the parameter sets.
        fixed: The products of the other gates before, between and after those.
    """

    number: int
    paulis: tuple[int, int]
    free: list[int]
    fixed: list[np.ndarray]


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
        self._num_slots = 0
        # Slots with equally many free gates are multiplied out in stacks. About √n stacks for n
        # slots keep both the loop and its arrays short.
        self._slots: dict[tuple[int, int], list[_Slot]] = defaultdict(list)
        # The different free gates, each with its index.
        self._free: dict[tuple, tuple[int, CircuitInstruction]] = {}
        # For each twirled gate, the Paulis that may come before it and those that undo them.
        self._choices: list[np.ndarray] = []
        self.circuit = circuit.copy_empty_like()
        extend(self.circuit, self._slotted(circuit.data))
        self._stacks = [list(map(np.array, zip(*own, strict=True))) for own in self._slots.values()]
        self._slots.clear()

    def _slotted(self, instructions: Iterable[CircuitInstruction]) -> Iterator[CircuitInstruction]:
        # Columns of Paulis: the identity, one for each bit that is read, and four for each gate.
        waiting: dict[Qubit, list[CircuitInstruction]] = defaultdict(list)
        earlier: dict[Qubit, int] = defaultdict(int)
        for item in instructions:
            if len(item.qubits) == 1 and (is_gate(item) or is_place(item)):
                waiting[item.qubits[0]].append(item)
                continue
            before = after = [0] * len(item.qubits)
            if item.name == "measure":
                before = [1 + self.circuit.find_bit(item.clbits[0]).index]
            elif is_fixed_pair(item) and len(choices := _twirls(matrix_of(item).tobytes())) > 1:
                first = 1 + self.circuit.num_clbits + 4 * len(self._choices)
                before, after = [first, first + 1], [first + 2, first + 3]
                self._choices.append(choices)
            for qubit, later, following in zip(item.qubits, before, after, strict=True):
                yield from self._closed(qubit, waiting.pop(qubit, []), (earlier[qubit], later))
                earlier[qubit] = following
            yield item

    def _closed(
        self, qubit: Qubit, run: list[CircuitInstruction], paulis: tuple[int, int]
    ) -> list[CircuitInstruction]:
        """Return a qubit's run of one-qubit gates, with the Paulis on either side of it."""
        kept = [item for item in run if not _is_free(item)]
        if len(kept) == len(run) and not any(paulis):
            return run
        slot = _Slot(self._num_slots, paulis, [], [PAULIS[0]])
        self._num_slots += 1
        for item in run:
            if _is_free(item):
                key = item.name, item.label, *item.params
                slot.free.append(self._free.setdefault(key, (len(self._free), item))[0])
                slot.fixed.append(PAULIS[0])
            else:
                slot.fixed[-1] = matrix_of(item) @ slot.fixed[-1]
        self._slots[math.isqrt(slot.number), len(slot.free)].append(slot)
        gates = [CircuitInstruction(g, (qubit,)) for g in _rotations(self._form.gates, slot.number)]
        return gates if self._is_native else kept + gates

    def values(
        self, bindings: Bindings, rng: np.random.Generator, drawn: np.ndarray = _NO_MEMBERS
    ) -> np.ndarray:
        """Return the circuit's parameter values, indexed [parameter set, parameter].

        ``drawn`` holds an ensemble's one-qubit gates, indexed [parameter set, place].
        """
        protocol = dict(zip(self._names, bindings.angles(self._names, rng).T, strict=True))
        paulis = self._paulis(bindings, rng)
        gates = np.empty((len(bindings), len(self._free), 2, 2), dtype=complex)
        for k, item in self._free.values():
            gates[:, k] = (
                gates_at(item.label, drawn) if is_place(item) else bound_matrices(item, protocol)
            )
        angles = np.empty((len(bindings), self._num_slots, 3))
        for numbers, columns, free, fixed in self._stacks:
            # Fixed gates that stay in the circuit come before the slot, which undoes them first.
            undoing = [] if self._is_native else list(adjoint(fixed).swapaxes(0, 1))
            starts = _times(fixed[:, 0], PAULIS[:, None], *undoing)
            product = starts[paulis[:, columns[:, 0]], np.arange(len(numbers))]
            for k in range(free.shape[1]):
                product = _times(fixed[:, k + 1], gates[:, free[:, k]], product)
            angles[:, numbers] = self._form.angles(
                _times(PAULIS[paulis[:, columns[:, 1]]], product)
            )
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


def is_gate(item: CircuitInstruction) -> bool:
    """Whether an instruction is unitary. Reading ``operation`` is slow, so that comes last."""
    return item.is_standard_gate() or isinstance(item.operation, Gate)


def _is_free(item: CircuitInstruction) -> bool:
    return item.is_parameterized() or is_place(item)


def is_fixed_pair(item: CircuitInstruction) -> bool:
    """Whether an instruction is a two-qubit gate without free parameters."""
    return len(item.qubits) == 2 and is_gate(item) and not item.is_parameterized()


def matrix_of(item: CircuitInstruction) -> np.ndarray:
    """Return the matrix of a gate without free parameters."""
    return Operator(item.operation).data if (matrix := item.matrix) is None else matrix


@cache
def _rotations(gates_of: Callable[..., list[Gate]], slot: int) -> list[Gate]:
    """Return a slot's gates. Its angles' names sort in this order, and all circuits share them."""
    return gates_of(*(Parameter(f"t{3 * slot + k:07d}") for k in range(3)))


@lru_cache(maxsize=64)
def _twirls(entries: bytes) -> np.ndarray:
    """Return the pairs of Paulis P, Q with Q G P = G up to a phase: 16 for a Clifford gate G."""
    overlaps = transfer_matrix(np.frombuffer(entries, dtype=complex).reshape(4, 4))
    return np.argwhere(np.abs(overlaps.T) > 1 - 1e-12)


def _times(product: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Multiply stacks of 2×2 matrices, several times as fast as ``@`` does."""
    for other in others:
        product = product[..., :1] * other[..., :1, :] + product[..., 1:] * other[..., 1:, :]
    return product


def bound_matrices(item: CircuitInstruction, values: dict[str, np.ndarray]) -> np.ndarray:
    """Return a gate's matrix for each parameter set. The protocol's angles take few values."""
    alone = QuantumCircuit.from_instructions([item])
    rows = np.transpose([values[parameter.name] for parameter in alone.parameters])
    distinct, inverse = np.unique(rows, axis=0, return_inverse=True)
    matrices = [matrix_of(alone.assign_parameters(row).data[0]) for row in distinct]
    return np.array(matrices)[inverse.ravel()]
