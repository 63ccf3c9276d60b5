"""A wall's error, from larger clusters than it was fitted on."""

import math
from functools import cache, partial

from ...brickwall.wall import Wall
from ...options import EXACT
from ...solver.progress import NO_DEADLINE, Deadline
from ..base import Fit, error_of
from .clusters import Sites
from .couplings import Couplings
from .model import Lattice
from .remainder import SAMPLED_SITES, Generator, Halves, Remainder, sample

# An estimate stands once one more site would change the generator by at most this share of it.
_SETTLED = 0.35
# The arithmetic, for each site, that an estimate may take: clusters of six on a square lattice.
_MAX_WORK = 320 * 8**6


class Judge:
    """Judges the walls of one evolution, which were fitted on clusters of ``size`` sites."""

    def __init__(
        self, lattice: Lattice, time: float, size: int, deadline: Deadline = NO_DEADLINE
    ) -> None:
        self._lattice, self._size = lattice, size
        #: The remainder on clusters of a size: all, or those that hold one of the given sites.
        self.remainder = cache(partial(Remainder, lattice, time, deadline))
        self._sample: Sites | None = None

    def estimate(self, wall: Wall, halves: Halves, goal: float = math.inf) -> Fit:
        """Add a site to the clusters, and more until the generator settles or is above the goal."""

        @cache
        def generator(*clusters: int | Sites) -> Generator:
            return self.remainder(*clusters).generator(Couplings.of(wall), halves)

        size = self._size + 1
        for each in (size - 1, size):
            phase, norm = -generator(each).coefficients[0], generator(each).norm
            if not generator(each).is_valid:
                return Fit(wall, math.sqrt(2), phase, is_bound=True)
        before = generator(size - 1).minus(generator(size - 2)).norm
        first = generator(size).minus(generator(size - 1))
        change, gain = first.norm, norm - generator(size - 1).norm
        while True:
            # The changes fall about geometrically, which predicts the next.
            following = change * min(change / max(before, EXACT), 1)
            error = error_of(-(norm**2) / 2)
            if following <= max(_SETTLED * norm, EXACT):
                return Fit(wall, error, phase)
            if error > goal or not self._lattice.has_at_most(_MAX_WORK / 8 ** (size + 1), size + 1):
                # Much of a change only turns the generator, as the evolution spreads its strings.
                norm += min(following, abs(gain))
                return Fit(wall, error_of(-(norm**2) / 2), phase, is_bound=True)
            size, sites = size + 1, self._sample_of(first)
            smaller, larger = generator(size - 1, sites), generator(size, sites)
            if not larger.is_valid:
                return Fit(wall, math.sqrt(2), phase, is_bound=True)
            # The sample stands for as much of each further change as it holds of the first.
            scale = first.norm**2 / max(first.share_of(sites), EXACT**2)
            added = scale * (larger.share_of(sites) - smaller.share_of(sites))
            gain = math.sqrt(abs(norm**2 + added)) - norm
            norm += gain
            before, change = change, math.sqrt(scale * larger.minus(smaller).share_of(sites))

    def _sample_of(self, change: Generator) -> Sites:
        """Return the sites around which the largest clusters are taken; the same for every wall."""
        if self._sample is None:
            self._sample = tuple(range(self._lattice.num_sites))
            # A sampled site lies in about six times its share of the clusters.
            if len(self._sample) > 6 * SAMPLED_SITES:
                self._sample = tuple(sorted(set(sample(change.shares()))))
        return self._sample
