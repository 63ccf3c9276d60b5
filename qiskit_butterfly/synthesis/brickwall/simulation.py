"""Apply a wall's layers to many state vectors at once.

States are arrays whose first axis has length 2ⁿ, so each gate is one large matrix product.
"""

from collections.abc import Callable
from functools import lru_cache, reduce

import numpy as np

from qiskit_butterfly.circuits.matrices import kron

from .wall import Gates, Layer, Layout, Support, Wall

# Neighbouring gates are fused up to this width, beyond which arithmetic costs more than calls and
# memory traffic do. So on this many qubits a whole layer is one matrix.
DENSE_QUBITS = 5
# Up to this depth, those matrices are all made in one go.
_DENSE_LAYERS = 64

LayerMap = Callable[[np.ndarray], np.ndarray]


def layer_maps(wall: Wall) -> list[LayerMap]:
    """Return each layer as a function of a matrix of states."""
    layout = wall.layout
    if layout.num_qubits > DENSE_QUBITS or len(layout.layers) > _DENSE_LAYERS:
        return [_fused(layer, layout.num_qubits) for layer in wall.layers]
    factors = np.concatenate([wall.gates.ravel(), [1, 0]]).take(_layer_entries(layout))
    return [matrix.dot for matrix in reduce(np.multiply, factors)]


def after_layer(states: np.ndarray, layer: LayerMap) -> np.ndarray:
    """Return the states after one layer."""
    return layer(states)


def apply_wall(wall: Wall, states: np.ndarray) -> np.ndarray:
    """Return the states after the whole wall."""
    return reduce(after_layer, layer_maps(wall), states)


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


def bits_of(num_qubits: int, support: Support) -> np.ndarray:
    """Return, for each basis state, the number that its bits on those qubits spell."""
    return (np.arange(2**num_qubits)[:, None] >> np.array(support) & 1) @ 2 ** np.arange(
        len(support)
    )


@lru_cache(maxsize=8)
def _layer_entries(layout: Layout) -> np.ndarray:
    """Find each factor of each layer's entries among the gates' entries, a one and a zero."""
    size, one = 2**layout.num_qubits, 16 * layout.num_gates
    entries = np.full((max(map(len, layout.layers)), len(layout.layers), size, size), one)
    for level, support, slot in layout.places:
        own = bits_of(layout.num_qubits, support)
        entries[layout.layers[level].index(support), level] = 16 * slot + 4 * own[:, None] + own
    for level, layer in enumerate(layout.layers):
        idle = np.arange(size) & ~sum(1 << qubit for support in layer for qubit in support)
        entries[0, level][idle[:, None] != idle] = one + 1
    return entries


def _fused(gates: Gates, num_qubits: int) -> LayerMap:
    """Return a layer as a few products, each with a block of gates that lie side by side."""
    order, gather, scatter = _side_by_side(num_qubits, tuple(gates))
    # From the top down, so that the short block is the lowest, which has the most small products.
    blocks: list[tuple[int, np.ndarray]] = []
    for support in sorted(gates, key=lambda support: -order.index(support[0])):
        low, matrix = order.index(support[0]), gates[support]
        touches = blocks and blocks[-1][0] == low + len(support)
        if touches and len(blocks[-1][1]) * len(matrix) <= 2**DENSE_QUBITS:
            matrix = kron(blocks.pop()[1], matrix)
        blocks.append((low, matrix))

    def apply(states: np.ndarray) -> np.ndarray:
        count, states = states.shape[1], states[gather]
        for low, matrix in blocks:
            states = matrix @ states.reshape(-1, len(matrix), count << low)
        return states.reshape(-1, count)[scatter]

    return apply


@lru_cache(maxsize=64)
def _side_by_side(
    num_qubits: int, layer: Layer
) -> tuple[Support, np.ndarray | slice, np.ndarray | slice]:
    """Return an order of qubits in which each pair is adjacent, and the rows to and from it."""
    if all(support[-1] == support[0] + len(support) - 1 for support in layer):
        return tuple(range(num_qubits)), slice(None), slice(None)
    busy = sum(layer, ())
    order = (*(qubit for qubit in range(num_qubits) if qubit not in busy), *busy)
    scatter = bits_of(num_qubits, order)
    return order, np.argsort(scatter), scatter
