"""The distance of a wall from a lattice's evolution, as a least-squares problem."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import bsr_array
from scipy.sparse.linalg import LinearOperator, cg

from ...brickwall.wall import Layout, Wall
from ...options import EXACT
from ...solver.trust_region import Linearization, Solve
from .couplings import WIDTH, Couplings
from .jacobian import Jacobian
from .remainder import Remainder
from .schedules import middle_gate

# A fixed number of iterations keeps the time in proportion to the sites. More do not help the fit.
_ITERATIONS = 40
# A descent ends once a step promises less than this share of the cost; later if it is precise.
_RESOLUTIONS = {False: 0.02, True: 1e-3}


@dataclass
class LatticeCost:
    """‖K‖², for the generator K of the remainder. It is −2·log|tr E†U|/2ⁿ while K is small.

    K is taken on clusters of up to ``size`` sites. The gates of the mask ``cheap`` keep two CZ.
    """

    remainder: Remainder
    size: int
    layout: Layout
    cheap: np.ndarray
    precise: bool

    def residual(self, point: Wall) -> np.ndarray:
        """Return the coefficient of each Pauli string."""
        return self.remainder.generator(point, self.size).coefficients

    def linearize(self, point: Wall) -> Linearization:
        """Return the sparse model, with a solver of its own."""
        normal, pull_back = self._jacobian.at(Couplings.of(point), self.cheap)
        blocks = [self._part(normal, members) for members in _neighbourhoods(self.layout)]
        solver = partial(_solver, normal, blocks)
        return Linearization(solver, pull_back, resolution=_RESOLUTIONS[self.precise])

    def retract(self, point: Wall, step: np.ndarray) -> Wall:
        """Move every coupling, and turn every site."""
        rows = step.reshape(-1, WIDTH)
        return Couplings.of(point).moved(rows, self.cheap, middle_gate(self.layout)).wall()

    @cached_property
    def _jacobian(self) -> Jacobian:
        return Jacobian(self.remainder, self.size, self.layout, middle_gate(self.layout))

    def _part(self, normal: bsr_array, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates of each set of members, and the part of the matrix on them."""
        found = self._jacobian.blocks_among(members)
        blocks = normal.data[found] * (found >= 0)[..., None, None]
        rows = (WIDTH * members[:, :, None] + np.arange(WIDTH)).reshape(len(members), -1)
        return rows, blocks.swapaxes(2, 3).reshape(*rows.shape, -1)


def _neighbourhoods(layout: Layout) -> list[np.ndarray]:
    """Return each site with its gates, as [site, member]. Sites with as many come together."""
    gates, sites = np.arange(len(layout.pairs)), np.arange(layout.num_qubits)
    owners = np.append(layout.pairs, sites)
    members = np.append(np.repeat(gates, 2), len(gates) + sites)[np.argsort(owners, kind="stable")]
    counts = np.bincount(owners)
    return [members[np.repeat(counts, counts) == k].reshape(-1, k) for k in np.unique(counts)]


def _solver(
    normal: bsr_array, blocks: list[tuple[np.ndarray, np.ndarray]], damping: float
) -> Solve:
    """Return conjugate gradients, preconditioned by an exact solve around each site."""
    damping = max(damping, EXACT)  # With less, rounding spoils the inverses of the blocks.
    inverses = [(rows, np.linalg.inv(m + damping * np.eye(m.shape[1]))) for rows, m in blocks]
    places = np.concatenate([rows.ravel() for rows, _ in blocks])

    def precondition(vector: np.ndarray) -> np.ndarray:
        solved = [(inverse @ vector[rows][:, :, None]).ravel() for rows, inverse in inverses]
        return np.bincount(places, np.concatenate(solved))

    damped = LinearOperator(normal.shape, lambda v: normal @ v + damping * v, dtype=float)
    local = LinearOperator(normal.shape, precondition, dtype=float)
    return lambda vector: cg(damped, vector, maxiter=_ITERATIONS, M=local)[0]
