"""Apply a wall's layers to many state vectors at once.

States are arrays whose first axis has length 2ⁿ, so each gate is one large matrix product.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.circuits.matrices import adjoint

from .wall import Layer, Layout, Wall

# Neighbouring gates are fused up to this width, where arithmetic starts to outweigh memory traffic.
_FUSED_QUBITS = 4
# Up to this width a whole layer is one matrix, since calls cost more than arithmetic.
_DENSE_QUBITS = 5
# Up to this depth, those matrices are all made in one go.
_DENSE_LAYERS = 64


class _Block(NamedTuple):
    """How a tensor product of gates is made from their entries.

    Attributes:
        above: The dimension of the qubits that are more significant than the block's.
        entries: For each gate, where in the layer's gates its factor of each entry stands.
        idle: The identity on the block's qubits that hold no gate, if there are any.
    """

    above: int
    entries: list[np.ndarray]
    idle: np.ndarray | None


class _Plan(NamedTuple):
    """A reordering of the qubits, if any is needed, and blocks on consecutive qubits."""

    gather: np.ndarray | None
    scatter: np.ndarray | None
    blocks: list[_Block]


class FusedLayer:
    """One layer of a wall, or its inverse, as a function of states."""

    def __init__(self, wall: Wall, level: int, inverse: bool = False) -> None:
        layout = wall.layout
        self._plan = _plan(layout.num_qubits, layout.layers[level])
        gates = wall.gates.take(layout.slots[level], axis=0)
        gates = gates.conj() if inverse else gates
        self._blocks = []
        for above, (first, *others), idle in self._plan.blocks:
            block = gates.take(first)
            for entries in others:
                block *= gates.take(entries)
            if idle is not None:
                block *= idle
            self._blocks.append((above, block.T if inverse else block))

    def __call__(self, states: np.ndarray) -> np.ndarray:
        """Return the states after the layer."""
        shape = states.shape
        if self._plan.gather is not None:
            states = states.take(self._plan.gather, axis=0)
        for above, block in self._blocks:
            states = block @ states.reshape(above, len(block), -1)
        states = states.reshape(shape)
        return states if self._plan.scatter is None else states.take(self._plan.scatter, axis=0)


def layer_maps(wall: Wall, inverse: bool = False) -> list[Callable[[np.ndarray], np.ndarray]]:
    """Return each layer, or its inverse, as a function of a matrix of states."""
    layout = wall.layout
    if layout.num_qubits > _DENSE_QUBITS or len(layout.layers) > _DENSE_LAYERS:
        return [FusedLayer(wall, level, inverse) for level in range(len(layout.layers))]
    factors = np.concatenate([wall.gates.ravel(), [1, 0]]).take(_layer_entries(layout))
    matrices = reduce(np.multiply, factors)
    return [matrix.dot for matrix in (adjoint(matrices) if inverse else matrices)]


def apply_wall(wall: Wall, states: np.ndarray) -> np.ndarray:
    """Return the states after the whole wall."""
    for level in range(len(wall.layout.layers)):
        states = FusedLayer(wall, level)(states)
    return states


def random_states(num_qubits: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return columns of total norm 1 on which ‖Aψ‖² averages to ‖A‖²/2ⁿ; a basis, if that many."""
    size = 2**num_qubits
    if count >= size:
        return np.eye(size, dtype=complex) / np.sqrt(size)
    states = np.exp(2j * np.pi * rng.random((size, count)))
    if 16 * count > size:
        states = np.linalg.qr(states)[0]  # Orthogonal states share no information.
    return np.ascontiguousarray(states) / np.linalg.norm(states)


def phase_and_distance(actual: np.ndarray, wanted: np.ndarray) -> tuple[float, float]:
    """Return the φ that minimises ‖e^{iφ}·actual − wanted‖, and that minimum."""
    phase = float(np.angle(np.vdot(actual, wanted)))
    return phase, float(np.linalg.norm(np.exp(1j * phase) * actual - wanted))


@lru_cache(maxsize=8)
def _layer_entries(layout: Layout) -> np.ndarray:
    """Find each factor of each layer's entries among the gates' entries, a one and a zero."""
    size, one = 2**layout.num_qubits, 16 * layout.num_gates
    entries = np.full((max(map(len, layout.layers)), len(layout.layers), size, size), one)
    for level, (layer, slots) in enumerate(zip(layout.layers, layout.slots, strict=True)):
        block = _whole_layer(layout.num_qubits, layer)
        for member, (own, slot) in enumerate(zip(block.entries, slots, strict=True)):
            np.add(own, 16 * (slot - member), out=entries[member, level])
        if block.idle is not None:
            entries[0, level][block.idle == 0] = one + 1
    return entries


@lru_cache(maxsize=64)
def _whole_layer(num_qubits: int, layer: Layer) -> _Block:
    return _block(1, list(range(num_qubits)), layer, range(len(layer)))


@lru_cache(maxsize=64)
def _plan(num_qubits: int, layer: Layer) -> _Plan:
    order = list(range(num_qubits))
    if layer and num_qubits <= _DENSE_QUBITS:
        return _Plan(None, None, [_whole_layer(num_qubits, layer)])
    gather = scatter = None
    if any(support[1:] not in ((), (support[0] + 1,)) for support in layer):
        busy = [qubit for support in layer for qubit in support]
        order = [qubit for qubit in order if qubit not in busy] + busy
        axes = [num_qubits - 1 - qubit for qubit in reversed(order)]
        gather = np.arange(2**num_qubits).reshape((2,) * num_qubits).transpose(axes).ravel()
        scatter = np.argsort(gather)
    # From the top down, so that the short run is the lowest, which has the most small products.
    spans: list[tuple[int, int, list[int]]] = []
    for member in sorted(range(len(layer)), key=lambda member: -order.index(layer[member][0])):
        low = order.index(layer[member][0])
        high = low + len(layer[member])
        if spans and spans[-1][0] == high and spans[-1][1] - low <= _FUSED_QUBITS:
            spans[-1] = (low, spans[-1][1], [member, *spans[-1][2]])
        else:
            spans.append((low, high, [member]))
    blocks = [
        _block(2 ** (num_qubits - high), order[low:high], layer, members)
        for low, high, members in spans
    ]
    return _Plan(gather, scatter, blocks)


def _block(above: int, qubits: list[int], layer: Layer, members: Sequence[int]) -> _Block:
    basis = np.arange(2 ** len(qubits))
    bits = {qubit: basis >> position & 1 for position, qubit in enumerate(qubits)}
    entries = []
    for member in members:
        index = np.sum([bits.pop(qubit) << k for k, qubit in enumerate(layer[member])], axis=0)
        entries.append(16 * member + 4 * index[:, None] + index)
    idle = np.all([bit[:, None] == bit for bit in bits.values()], axis=0)
    return _Block(above, entries, idle.astype(complex) if bits else None)
