"""The distance of a wall of matchgates from a rotation, as a least-squares problem."""

from functools import lru_cache
from itertools import combinations, pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import toeplitz

from qiskit_butterfly.circuits.matchgates import gates_of, rotations_of
from qiskit_butterfly.circuits.matrices import adjoint, kron

from ...brickwall.wall import Layout, Wall
from ...solver.manifold import orthonormalize
from ...solver.trust_region import Linearization

# The planes of a gate's four Majorana operators that it turns in. The first and the last each lie
# within one site.
_PLANES = np.array(list(combinations(range(4), 2)))
# With this factor, a small residual's norm is the error of the 2ⁿ×2ⁿ unitary.
_SCALE = 8**-0.5
_PANEL = 48  # The parameters that one matrix product serves, which keeps it in the cache.


class LocalBases:
    """The local bases in which the gates of a layout are matchgates."""

    def __init__(self, layout: Layout, bases: np.ndarray) -> None:
        self.layout = layout
        self.sites = np.array([support[0] for _, support, _ in layout.places])
        self.paired = np.array([len(support) == 2 for _, support, _ in layout.places])
        self.layers = [slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, layout.layers)]))]
        # A one-qubit gate has two spare modes, beyond the chain's own.
        self.modes = 2 * self.sites[:, None] + np.arange(4)
        self.modes[~self.paired, 2:] = -2, -1
        second = np.where(self.paired[:, None, None], bases[self.sites + self.paired], np.eye(2))
        self._pairs = kron(second, bases[self.sites])

    def matchgates(self, wall: Wall) -> np.ndarray:
        """Return the wall's gates in these bases."""
        return adjoint(self._pairs) @ wall.gates @ self._pairs

    def wall(self, rotations: np.ndarray) -> Wall:
        """Return the wall whose gates have these rotations."""
        return Wall(self.layout, self._pairs @ gates_of(rotations) @ adjoint(self._pairs))

    def rotation(self, wall: Wall, width: int, inputs: np.ndarray | None = None) -> np.ndarray:
        """Return the wall's rotation, and fill ``inputs`` with the rows that enter each gate.

        Columns that are ``width`` apart are added up, which loses nothing of a row whose light
        cone is narrower than that. The last two rows are those of the spare modes.
        """
        turns = rotations_of(self.matchgates(wall))
        diagonal = np.arange(2 * self.layout.num_qubits)
        total = np.zeros((len(diagonal) + 2, width))
        total[diagonal, diagonal % width] = 1
        for layer in self.layers:
            rows = total[self.modes[layer]]
            if inputs is not None:
                inputs[layer] = rows
            total[self.modes[layer]] = turns[layer] @ rows
        return total


class RotationCost:
    """‖R_E − R_U‖²/8 for walls E of one layout, on a line, at a cost linear in its length.

    Only gates within one light cone of each other couple, so with the parameters in order of
    position the Gauss-Newton matrix is banded.
    """

    def __init__(self, bases: LocalBases, rotation: np.ndarray) -> None:
        self._bases = bases
        depth, size = bases.layout.depth, len(rotation)
        # Room for the cones of two gates that are as far apart as gates can couple.
        self._width = min(6 * depth + 8, size)
        within = distances(size) <= depth
        rows, columns = np.nonzero(within)
        self._target = np.zeros((size + 2, self._width))
        self._target[rows, columns % self._width] = rotation[within]
        self._out_of_reach = np.linalg.norm(rotation[~within])
        mask = np.tile(bases.paired[:, None], len(_PLANES))
        mask[:, [0, -1]] = bases.layout.directions[:, [3, 12]]
        self._along = np.argsort(bases.sites, kind="stable")
        positions, planes = np.nonzero(mask[self._along])
        self._gates, self._planes = self._along[positions], _PLANES[planes]
        self._rows = 4 * positions[:, None] + self._planes
        sites = bases.sites[self._gates]
        self._partners = np.searchsorted(sites, sites + depth, side="right") - np.arange(len(sites))

    def residual(self, point: Wall) -> np.ndarray:
        """Return R_E − R_U within the wall's light cones, and the norm of the rest, scaled."""
        difference = self._bases.rotation(point, self._width) - self._target
        return _SCALE * np.append(difference, self._out_of_reach)

    def linearize(self, point: Wall) -> Linearization:
        """Return the model. A parameter turns the plane of two rows u and v that enter its gate."""
        bases = self._bases
        inputs = np.empty((len(point.gates), 4, self._width))
        bases.rotation(point, self._width, inputs)
        inverses = rotations_of(bases.matchgates(point)).swapaxes(1, 2)

        def pull_back(residual: np.ndarray) -> np.ndarray:
            rows = residual[:-1].reshape(-1, self._width).copy()
            overlaps = np.empty(inverses.shape)
            for layer in reversed(bases.layers):
                rows[bases.modes[layer]] = entering = inverses[layer] @ rows[bases.modes[layer]]
                overlaps[layer] = entering @ inputs[layer].swapaxes(1, 2)
            return _SCALE * (overlaps - overlaps.swapaxes(1, 2))[self._gates, *self._planes.T]

        return Linearization(self._banded_normal(inputs), pull_back, banded=True)

    def retract(self, point: Wall, step: np.ndarray) -> Wall:
        """Turn every gate, by QR on SO(4)."""
        skew = np.zeros(point.gates.shape)
        skew[self._gates, *self._planes.T] = step
        skew = skew - skew.swapaxes(1, 2)
        turns = rotations_of(self._bases.matchgates(point))
        return self._bases.wall(orthonormalize(turns @ (np.eye(4) + skew + 0.5 * skew @ skew)))

    def _banded_normal(self, inputs: np.ndarray) -> np.ndarray:
        """Return the 2×2 minors of the overlaps between the rows that enter nearby gates."""
        rows = inputs[self._along].reshape(-1, self._width)
        count, bandwidth = len(self._gates), int(self._partners.max())
        band = np.empty((count, bandwidth))
        for start in range(0, count, _PANEL):
            own, near = (self._rows[start : start + n] for n in (_PANEL, _PANEL + bandwidth))
            first = own.min()
            overlaps = rows[first : near.max() + 1] @ rows[first : own.max() + 1].T
            with_u, with_v = (overlaps.take(row - first, axis=1) for row in own.T)
            u, v = near.T - first
            panel = np.zeros((_PANEL + bandwidth, len(own)))
            panel[: len(near)] = with_u[u] * with_v[v] - with_u[v] * with_v[u]
            band[start : start + _PANEL] = sliding_window_view(panel, bandwidth, 0).diagonal().T
        band *= 2 * _SCALE**2
        band[np.arange(bandwidth) >= self._partners[:, None]] = 0
        # A front is slower than the wall's light cone, so the outer diagonals are mere rounding.
        largest = np.maximum(band.max(axis=0), -band.min(axis=0))
        return band[:, : np.flatnonzero(largest > np.finfo(float).eps)[-1] + 1].T


@lru_cache(maxsize=1)
def distances(size: int) -> np.ndarray:
    """Return the number of bonds between each two of so many modes."""
    return toeplitz(np.arange(size // 2)).repeat(2, axis=0).repeat(2, axis=1)
