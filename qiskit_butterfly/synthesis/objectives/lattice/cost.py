"""The distance of a wall from a lattice's evolution, as a least-squares problem."""

from functools import cached_property, partial

import numpy as np
from scipy.sparse import bsr_array
from scipy.sparse.linalg import LinearOperator, cg

from ...brickwall.wall import Wall
from ...options import EXACT
from ...solver.trust_region import Linearization, Solve
from .couplings import WIDTH, Couplings, pairs_of
from .jacobian import Jacobian
from .remainder import Halves, Remainder

# A fixed number of iterations keeps the time in proportion to the sites. More do not help the fit.
_ITERATIONS = 40
# A descent ends once a step promises less than this share of the cost; later if it is precise.
_RESOLUTIONS = {False: 0.02, True: 1e-3}


class LatticeCost:
    """‖K‖², for the generator K of the remainder. It is −2·log|tr E†U|/2ⁿ while K is small."""

    def __init__(
        self, remainder: Remainder, halves: Halves, cheap: np.ndarray, precise: bool
    ) -> None:
        """Keep the gates of the mask ``cheap`` at two CZ."""
        self._resolution = _RESOLUTIONS[precise]
        self._remainder, self._halves, self._cheap = remainder, halves, cheap

    def residual(self, point: Wall) -> np.ndarray:
        """Return the coefficient of each Pauli string, with zero for the identity's."""
        coefficients = self._remainder.generator(Couplings.of(point), self._halves).coefficients
        coefficients[0] = 0
        return coefficients

    def linearize(self, point: Wall) -> Linearization:
        """Return the sparse model, with a solver of its own."""
        entries = self._jacobian.entries(Couplings.of(point), self._cheap)
        normal = self._jacobian.normal(entries)
        blocks = _site_blocks(normal, self._neighbourhoods)
        return Linearization(
            normal.diagonal()[None],
            partial(self._jacobian.pull_back, entries),
            banded=True,
            resolution=self._resolution,
            solver=partial(_solver, normal, blocks),
        )

    def retract(self, point: Wall, step: np.ndarray) -> Wall:
        """Move every coupling, and turn every site."""
        rows = step.reshape(-1, WIDTH)
        return Couplings.of(point).moved(rows, self._cheap, self._halves.late).wall()

    @cached_property
    def _jacobian(self) -> Jacobian:
        return Jacobian(self._remainder, self._halves)

    @cached_property
    def _neighbourhoods(self) -> list[np.ndarray]:
        """Each site with its gates, as [site, member]. Sites with as many gates come together."""
        pairs = pairs_of(self._halves.layout).tolist()
        groups = [[len(pairs) + site] for site in range(self._halves.layout.num_qubits)]
        for gate, pair in enumerate(pairs):
            for site in pair:
                groups[site].append(gate)
        by_size: dict[int, list[list[int]]] = {}
        for group in groups:
            by_size.setdefault(len(group), []).append(group)
        return [np.array(alike) for alike in by_size.values()]


def _site_blocks(
    normal: bsr_array, groups: list[np.ndarray]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the coordinates of each site with its gates, and the part of the matrix on them."""
    size = len(normal.indptr) - 1
    keys = np.repeat(np.arange(size), np.diff(normal.indptr)) * size + normal.indices
    parts = []
    for members in groups:
        wanted = members[:, :, None] * size + members[:, None]
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        blocks = normal.data[found] * (keys[found] == wanted)[..., None, None]
        rows = (WIDTH * members[:, :, None] + np.arange(WIDTH)).reshape(len(members), -1)
        parts.append((rows, blocks.swapaxes(2, 3).reshape(*rows.shape, -1)))
    return parts


def _solver(
    normal: bsr_array, blocks: list[tuple[np.ndarray, np.ndarray]], damping: float
) -> Solve:
    """Return conjugate gradients, preconditioned by an exact solve around each site."""
    damping = max(damping, EXACT)  # With less, rounding spoils the inverses of the blocks.
    inverses = [np.linalg.inv(each + damping * np.eye(each.shape[1])) for _, each in blocks]

    def precondition(vector: np.ndarray) -> np.ndarray:
        total = np.zeros_like(vector)
        for (rows, _), inverse in zip(blocks, inverses, strict=True):
            np.add.at(total, rows.ravel(), (inverse @ vector[rows][:, :, None]).ravel())
        return total

    damped = LinearOperator(normal.shape, lambda v: normal @ v + damping * v, dtype=float)
    local = LinearOperator(normal.shape, precondition, dtype=float)
    return lambda vector: cg(damped, vector, maxiter=_ITERATIONS, M=local)[0]
