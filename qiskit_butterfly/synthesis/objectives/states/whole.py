"""The distance of a wall from the whole matrix of a small target, as a least-squares problem."""

import math
from functools import lru_cache, reduce
from itertools import accumulate

import numpy as np

from qiskit_butterfly.circuits.matrices import adjoint

from ...brickwall.simulation import LayerMap, layer_maps
from ...brickwall.wall import Layout, Wall
from ...solver.trust_region import Linearization
from .cost import Direction, layer_directions, signed_permutations


class WholeCost:
    """‖R − 1‖²/2ⁿ at the best phase, for the remainder R = A·U†·B of a wall E = B·A.

    A generator that is carried to the cut is a Hermitian matrix T, so the real matrix Re T + Im T
    holds all of it. That halves the Jacobian, and each layer's part is one real matrix product.
    """

    def __init__(self, layout: Layout, inverse: np.ndarray) -> None:
        """Fit walls to the target whose inverse is given."""
        self._inverse = inverse
        self._identity = np.eye(len(inverse), dtype=complex)
        self._layout = layout
        self._by_layer = layer_directions(layout)
        self._cut = len(layout.layers) // 2

    def residual(self, point: Wall) -> np.ndarray:
        """Return the Hermitian matrix (R − R†)/2i, and the norm of the rest of R − 1."""
        layers = layer_maps(point)
        early = reduce(lambda states, layer: layer(states), layers[: self._cut], self._inverse)
        late = reduce(lambda states, layer: layer(states), layers[self._cut :], self._identity)
        remainder = early @ late
        trace = complex(remainder.trace())
        remainder *= 0.5 * (abs(trace) / trace if trace else 1)
        mirrored = adjoint(remainder)
        odd, even = remainder - mirrored, remainder + mirrored - self._identity
        rest = math.sqrt(np.vdot(even, even).real)
        return np.concatenate([(odd.imag - odd.real).ravel(), [rest]]) / math.sqrt(len(odd))

    def linearize(self, point: Wall) -> Linearization:
        """Return the Gauss-Newton model. No generator has a trace, so none changes the phase."""
        size, cut = len(self._inverse), self._cut
        ends = [0, *accumulate(map(len, self._by_layer))]
        jacobian = np.empty((ends[-1], size, size))
        forward, backward = layer_maps(point), layer_maps(point, inverse=True)
        # Each half's layers, from the cut outwards, with the step that leads to each.
        early = [(level, backward[level]) for level in reversed(range(cut))]
        late: list[tuple[int, LayerMap]] = [(cut, np.asarray)]
        late += enumerate(forward[cut:-1], start=cut + 1)
        for half in (early, late):
            path = self._identity
            for level, step in half:
                path = step(path)
                self._fill(jacobian[ends[level] : ends[level + 1]], level, path)
        rows = jacobian.reshape(len(jacobian), -1)
        return Linearization(rows @ rows.T, lambda residual: rows @ residual[:-1])

    def retract(self, point: Wall, step: np.ndarray) -> Wall:
        """Move every gate."""
        return point.moved(step)

    def _fill(self, part: np.ndarray, level: int, path: np.ndarray) -> None:
        """Write V†·P·V for each generator P of a layer, where V leads from the cut to it."""
        real, imaginary = path.real, path.imag
        table = np.concatenate([real, imaginary, -real, -imaginary, 0 * real[:1]])
        summands = _table_rows(self._layout.num_qubits, self._by_layer[level])
        tangents = reduce(np.add, (table.take(rows, axis=0) for rows in summands))
        back = np.concatenate([real - imaginary, real + imaginary]) / math.sqrt(len(path))
        np.matmul(back.T, tangents, out=part)


@lru_cache(maxsize=32)
def _table_rows(num_qubits: int, directions: tuple[Direction, ...]) -> list[np.ndarray]:
    """Find the rows of Re(P·V) and Im(P·V) among those of Re V, Im V, −Re V, −Im V and zero."""
    size, summands = 2**num_qubits, []
    for rows, factors in signed_permutations(num_qubits, directions):
        # The factors are those of i·P. Each quarter turn moves one block back in the table.
        turns = np.rint(np.angle(factors[..., 0]) / (np.pi / 2)).astype(int) - 1
        found = [
            np.where(factors[..., 0], rows + size * ((part - turns) % 4), 4 * size)
            for part in (0, 1)
        ]
        summands.append(np.concatenate(found).T.copy())
    return summands
