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
DENSE_QUBITS = 5
# Up to this depth, those matrices are all made in one go.
_DENSE_LAYERS = 64


class _Block(NamedTuple):
    """How a tensor product of gates is made from their entries.

    Attributes:
        above: The dimension of the qubits that are more significant than the block's.
        entries: For each gate, where in the layer's gates its factor of each entry stands.
        idle: Where the identity on the block's qubits that hold no gate has a one.
    """

    above: int
    entries: list[np.ndarray]
    idle: np.ndarray


LayerMap = Callable[[np.ndarray], np.ndarray]


def layer_maps(wall: Wall, levels: range | None = None, inverse: bool = False) -> list[LayerMap]:
    """Return the layers at those levels, or their inverses, as functions of a matrix of states."""
    layout = wall.layout
    levels = range(len(layout.layers)) if levels is None else levels
    if layout.num_qubits > DENSE_QUBITS or len(layout.layers) > _DENSE_LAYERS:
        return [_fused_layer(wall, level, inverse) for level in levels]
    factors = np.concatenate([wall.gates.ravel(), [1, 0]]).take(_layer_entries(layout))
    matrices = reduce(np.multiply, factors)
    matrices = adjoint(matrices) if inverse else matrices
    return [matrices[level].dot for level in levels]


def apply_wall(wall: Wall, states: np.ndarray) -> np.ndarray:
    """Return the states after the whole wall."""
    return reduce(lambda columns, layer: layer(columns), layer_maps(wall), states)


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


def _fused_layer(wall: Wall, level: int, inverse: bool) -> LayerMap:
    gather, scatter, blocks = _plan(wall.layout.num_qubits, wall.layout.layers[level])
    gates = wall.gates.take(wall.layout.slots[level], axis=0)
    gates = adjoint(gates).copy() if inverse else gates
    matrices = [reduce(np.multiply, map(gates.take, block.entries)) for block in blocks]

    def apply(states: np.ndarray) -> np.ndarray:
        shape = states.shape
        states = states if gather is None else states.take(gather, axis=0)
        for block, matrix in zip(blocks, matrices, strict=True):
            states = matrix @ states.reshape(block.above, len(matrix), -1)
        states = states.reshape(shape)
        return states if scatter is None else states.take(scatter, axis=0)

    return apply


@lru_cache(maxsize=8)
def _layer_entries(layout: Layout) -> np.ndarray:
    """Find each factor of each layer's entries among the gates' entries, a one and a zero."""
    size, one = 2**layout.num_qubits, 16 * layout.num_gates
    entries = np.full((max(map(len, layout.layers)), len(layout.layers), size, size), one)
    for level, (layer, slots) in enumerate(zip(layout.layers, layout.slots, strict=True)):
        block = _block(1, list(range(layout.num_qubits)), layer, range(len(layer)))
        for member, (own, slot) in enumerate(zip(block.entries, slots, strict=True)):
            np.add(own, 16 * (slot - member), out=entries[member, level])
        entries[0, level][~block.idle] = one + 1
    return entries


@lru_cache(maxsize=64)
def _plan(
    num_qubits: int, layer: Layer
) -> tuple[np.ndarray | None, np.ndarray | None, list[_Block]]:
    """Return a reordering of the qubits and its inverse, if needed, and blocks on runs of them."""
    order = list(range(num_qubits))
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
    return gather, scatter, blocks


def _block(above: int, qubits: list[int], layer: Layer, members: Sequence[int]) -> _Block:
    basis = np.arange(2 ** len(qubits))
    bits = {qubit: basis >> position & 1 for position, qubit in enumerate(qubits)}
    entries = []
    for member in members:
        index = np.sum([bits.pop(qubit) << k for k, qubit in enumerate(layer[member])], axis=0)
        entries.append(16 * member + 4 * index[:, None] + index)
    idle = np.all([bit[:, None] == bit for bit in bits.values()], axis=0)
    return _Block(above, entries, idle)
