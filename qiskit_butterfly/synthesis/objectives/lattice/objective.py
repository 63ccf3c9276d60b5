"""A lattice's evolution as the search sees it."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...brickwall.wall import Layer, Layout, Wall
from ...options import most_layers
from ...solver.progress import NO_DEADLINE, Deadline
from ...solver.trust_region import LeastSquares
from ...starting_walls.patches import Patch, patch_of
from ...targets import Evolution
from ..base import Fit, Objective, ObjectiveOf, error_of_norm
from .cost import LatticeCost
from .couplings import Couplings
from .estimates import Judge, build_up
from .model import Lattice, lattice_of
from .remainder import Remainder

# The fewest sites that hold the third-order error of Strang's splitting.
_FITTED_SIZE = 4
# A fit takes clusters of five sites where there are at most this many, for each site: on a ring;
# and when it is to be precise, on a heavy-hex lattice.
_FEW_CLUSTERS = {False: 6, True: 12}
# Gates on a bond, on average: beyond these a step is repeated by choice, and of necessity.
_COMFORTABLE_GATES, _MAX_GATES = 5.01, 8.01
# Fits on chains, grids and heavy-hex lattices kept a sixteenth or more of the error beyond their
# clusters that Strang's splitting had.
_UNSEEN_SHARE = 1 / 20
# A lattice of more than twice as many sites finds its depth on a patch of this size.
_PATCH_SITES = 24


class LatticeObjective(Objective):
    """Fit on clusters of four or five sites, and judge on larger ones.

    Its :meth:`work` depends only on the gates for each bond, so that every lattice gets as many
    iterations, and the time grows in proportion to the sites.
    """

    method = "lattice"
    descent_work = 3.0
    whole_sweeps = True

    def __init__(
        self, lattice: Lattice, two_cz: bool, evolution: Evolution, deadline: Deadline = NO_DEADLINE
    ) -> None:
        """With ``two_cz``, the gates on a bond that two CZ can make stay at two CZ."""
        self.target = evolution
        self._lattice, self._deadline = lattice, deadline
        self._is_cheap = lattice.takes_two_cz & two_cz
        self.two_cz = bool(self._is_cheap.all())
        # The sites of a fit's clusters, by whether it is to be precise.
        self._sizes = {
            precise: _FITTED_SIZE + lattice.has_at_most(most, _FITTED_SIZE + 1)
            for precise, most in _FEW_CLUSTERS.items()
        }
        self._remainder = Remainder(lattice, evolution.time, deadline)
        self._judge = Judge(self._remainder, self._sizes[False])
        self._latest: tuple[Fit, float] | None = None

    def cost(self, layout: Layout, precise: bool = False) -> LeastSquares[Wall]:
        """Return the norm of the generator on small clusters."""
        size = self._sizes[precise]
        return LatticeCost(self._remainder, size, layout, self._cheap(layout), precise)

    def judge(self, wall: Wall, goal: float = math.inf) -> Fit:
        """Return the error on clusters larger than the fit's."""
        fit, known_goal = self._latest or (None, 0.0)
        if fit is None or fit.wall is not wall or (fit.is_bound and goal > known_goal):
            fit = self._judge.estimate(wall, goal)
            self._latest = fit, goal
        return fit

    def build_up(self, step: Wall, count: int) -> float:
        """Follow the step's generator on patches."""
        return build_up(self._remainder, step, self._sizes[False] + 1, count)

    def work(self, layout: Layout, precise: bool = False) -> float:
        """Count the gates on a bond."""
        gates = len(layout.pairs) / len(self._is_cheap)
        if gates > _MAX_GATES:
            return math.inf
        larger = 5 ** (self._sizes[precise] - self._sizes[False])
        return larger * self.comfortable_work * (max(gates, 1) / _COMFORTABLE_GATES) ** 1.5

    def adopt(self, wall: Wall) -> Wall:
        """Take each gate that is to have two CZ to the nearest that has."""
        if not (cheap := self._cheap(wall.layout)).any():
            return wall
        return Couplings.of(wall).with_two_cz(cheap).wall()

    def patch(self, colours: Sequence[Layer]) -> tuple[ObjectiveOf, Patch] | None:
        """Return a patch whose clusters are like those of the whole, if it is much smaller."""
        is_large = self._lattice.num_sites > 2 * _PATCH_SITES
        patch = patch_of(self.target, colours, _PATCH_SITES) if is_large else None
        if patch is None or not all(patch.bricks.colours):
            return None
        lattice = lattice_of(patch.evolution.hamiltonian)
        return partial(
            LatticeObjective, lattice, bool(self._is_cheap.any()), deadline=self._deadline
        ), patch

    def formula_error(self, formula: Wall) -> float:
        """Return the error on the smallest clusters."""
        return error_of_norm(self._remainder.generator(formula, _FITTED_SIZE).norm)

    def error_floor(self, formula: Wall) -> float:
        """Return a share of the formula's error on clusters that are too large for the fit."""
        size = self._sizes[False]
        seen, larger = (self._remainder.generator(formula, k) for k in (size, size + 1))
        return _UNSEEN_SHARE * larger.minus(seen).norm

    def _cheap(self, layout: Layout) -> np.ndarray:
        """Return which of the two-qubit gates are to have two CZ."""
        cheap = self._is_cheap[self._lattice.bond_numbers[*layout.pairs.T]]
        if layout.cheap:
            cheap |= [slot in layout.cheap for _, support, slot in layout.places if support[1:]]
        return cheap


def check_time(lattice: Lattice, evolution: Evolution) -> None:
    """Refuse a time so long that even the deepest wall would have steps too long to judge."""
    # A cluster can switch a gate off only if it turns by under π/4. At most every other layer has
    # a gate on a bond.
    most = most_layers(lattice.num_sites)
    if np.abs(evolution.time * lattice.bonds).max() > np.pi / 4 * most / 2:
        raise ValueError(
            f"The evolution's time, {evolution.time:.3g}, is too long for this lattice: a wall on "
            f"{lattice.num_sites} qubits is limited to {most:,} layers, and none so shallow comes "
            "near the target. Shorten the time, or compile a shorter step and repeat it."
        )
