"""The distance of a wall from its target on a few states, as a least-squares problem."""

from functools import lru_cache, reduce
from itertools import accumulate, product

import numpy as np

from ...brickwall.simulation import LayerMap, layer_maps
from ...brickwall.wall import Layout, Support, Wall
from ...solver.progress import NO_DEADLINE, Deadline
from ...solver.trust_region import Linearization

# The Pauli strings of one tangent direction: the same Pauli pair on each of several supports.
Direction = tuple[int, tuple[Support, ...]]


class StateCost:
    """‖Eψ − e^{iφ}Uψ‖² at the best φ, for walls E of one layout.

    With E = B·A cut in the middle, the residual is Aψ − e^{iφ}B†Uψ. It has the same norm, and
    each derivative passes through at most half of the wall.
    """

    def __init__(
        self,
        layout: Layout,
        inputs: np.ndarray,
        outputs: np.ndarray,
        deadline: Deadline = NO_DEADLINE,
    ) -> None:
        """Fit a wall that takes ``inputs`` to ``outputs``."""
        self._inputs, self._outputs, self._deadline = inputs, outputs, deadline
        self._by_layer = layer_directions(layout)
        self._offsets = np.cumsum([0, *map(len, self._by_layer)]).tolist()
        self._cut = len(layout.layers) // 2

    def residual(self, point: Wall) -> np.ndarray:
        """Return the real parts of the difference in the middle, then its imaginary parts."""
        early = reduce(_through, layer_maps(point, range(self._cut)), self._inputs)
        late = reduce(_through, self._backward(point), self._outputs)
        difference = early - _aligning_phase(early, late) * late
        return np.concatenate([difference.real.ravel(), difference.imag.ravel()])

    def jacobian(self, point: Wall) -> np.ndarray:
        """Return the derivatives of the residual as columns, and last that along the phase."""
        forward, backward = layer_maps(point, range(self._cut)), self._backward(point)
        early = list(accumulate(forward, _through, initial=self._inputs))
        late = list(accumulate(backward, _through, initial=self._outputs))
        phase = _aligning_phase(early[-1], late[-1])
        # The states that enter each layer, and the layers between them and the cut.
        starts = [(early[level], forward[level:]) for level in range(self._cut)]
        starts += [(phase * late[done], backward[done:]) for done in range(len(backward), 0, -1)]
        columns = np.empty((2, *self._inputs.shape, self._offsets[-1] + 1))
        for level, (states, path) in enumerate(starts):
            self._deadline.check()
            summands = signed_permutations(point.layout.num_qubits, self._by_layer[level])
            parts = (states.take(rows, axis=0) * factors for rows, factors in summands)
            tangents = reduce(_through, path, reduce(np.add, parts).reshape(len(states), -1))
            block = columns[..., self._offsets[level] : self._offsets[level + 1]].swapaxes(2, 3)
            tangents = tangents.reshape(block.shape[1:])
            block[0], block[1] = tangents.real, tangents.imag
        columns[0, ..., -1], columns[1, ..., -1] = -early[-1].imag, early[-1].real
        return columns.reshape(-1, columns.shape[-1])

    def linearize(self, point: Wall) -> Linearization:
        """Return the Gauss-Newton model, with the phase eliminated."""
        jacobian = self.jacobian(point)
        gram = jacobian.T @ jacobian
        along_phase = gram[-1, :-1] / gram[-1, -1]

        def pull_back(residual: np.ndarray) -> np.ndarray:
            pulled = residual @ jacobian
            return pulled[:-1] - along_phase * pulled[-1]

        return Linearization(gram[:-1, :-1] - np.outer(along_phase, gram[-1, :-1]), pull_back)

    def retract(self, point: Wall, step: np.ndarray) -> Wall:
        """Move every gate."""
        return point.moved(step)

    def _backward(self, point: Wall) -> list[LayerMap]:
        return layer_maps(point, range(len(self._by_layer) - 1, self._cut - 1, -1), inverse=True)


def _through(states: np.ndarray, layer: LayerMap) -> np.ndarray:
    return layer(states)


@lru_cache(maxsize=32)
def layer_directions(layout: Layout) -> list[tuple[Direction, ...]]:
    """Return the tangent directions of each layer, in the order of a step's entries."""
    mask = layout.directions
    by_layer = []
    for layer, slots in zip(layout.layers, layout.slots, strict=True):
        supports: dict[int, tuple[Support, ...]] = {}
        for support, slot in zip(layer, slots, strict=True):
            supports[slot] = (*supports.get(slot, ()), support)
        pairs = product(supports.items(), range(16))
        by_layer.append(tuple((p, places) for (slot, places), p in pairs if mask[slot, p]))
    return by_layer


def _aligning_phase(early: np.ndarray, late: np.ndarray) -> complex:
    overlap = complex(np.vdot(late, early))
    return overlap / abs(overlap) if overlap else 1.0


@lru_cache(maxsize=12)
def signed_permutations(
    num_qubits: int, directions: tuple[Direction, ...]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Write i·P for each direction as sums of (i·Pψ)[row] = factors[row] · ψ[rows[row]]."""
    basis = np.arange(2**num_qubits, dtype=np.int32)[:, None]
    summands = []
    for index in range(max((len(supports) for _, supports in directions), default=1)):
        flips, signs = np.zeros((2, len(directions)), dtype=np.int32)
        scales = np.zeros(len(directions), dtype=np.complex64)
        for column, (pauli, supports) in enumerate(directions):
            if index < len(supports):
                letters = (pauli % 4, pauli // 4)
                for qubit, letter in zip(supports[index], letters, strict=False):
                    flips[column] |= (letter in (1, 2)) << qubit
                    signs[column] |= (letter in (2, 3)) << qubit
                scales[column] = 1j * (-1j) ** letters.count(2)
        factors = np.where(np.bitwise_count(basis & signs) & 1, -scales, scales)
        summands.append((basis ^ flips, factors[..., None]))
    return summands
