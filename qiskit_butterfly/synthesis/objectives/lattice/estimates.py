"""A wall's error, from larger clusters than it was fitted on."""

import math
from functools import cache, partial
from typing import NamedTuple

from ...options import EXACT
from ...solver.progress import NO_DEADLINE, Deadline
from .clusters import Sites
from .couplings import Couplings
from .model import Lattice
from .remainder import Generator, Halves, Remainder, sample

# Beyond this norm the error is √2, whatever larger clusters would add.
_SATURATED = 3.5
# An estimate stands once one more site would change the generator by at most this share of it.
_SETTLED = 0.35
# The arithmetic, for each site, that an estimate may take: clusters of six on a square lattice.
_MAX_WORK = 320 * 8**6
# A site lies in about six times its share of the large clusters, so a sample pays only beyond that.
_SAMPLED_SITES, _WORTH_SAMPLING = 6, 36


class Estimate(NamedTuple):
    """A wall's best phase, the norm of its remainder's generator, and whether that has settled."""

    phase: float
    norm: float
    is_settled: bool = True

    @property
    def error(self) -> float:
        """The error of exp(iK). Far parts of K are independent, so the trace is a Gaussian's."""
        return math.sqrt(-2 * math.expm1(-(self.norm**2) / 2))

    @classmethod
    def of(cls, generator: Generator) -> "Estimate":
        """Use the generator's phase and norm, without checking larger clusters."""
        return cls(-generator.coefficients[0], generator.norm, generator.norm < _SATURATED)


class Judge:
    """Judges the walls of one evolution, which were fitted on clusters of ``size`` sites."""

    def __init__(
        self, lattice: Lattice, time: float, size: int, deadline: Deadline = NO_DEADLINE
    ) -> None:
        self._lattice, self._size = lattice, size
        #: The remainder on clusters of a size: all, or those that hold one of the given sites.
        self.remainder = cache(partial(Remainder, lattice, time, deadline))
        self._sample: Sites | None = None

    def estimate(self, wall: Couplings, halves: Halves, goal: float = math.inf) -> Estimate:
        """Add a site to the clusters, and more until the generator settles or is above the goal."""

        @cache
        def generator(*clusters: int | Sites) -> Generator:
            return self.remainder(*clusters).generator(wall, halves)

        size = self._size + 1
        for each in (size - 1, size):
            if not (estimate := Estimate.of(generator(each))).norm < _SATURATED:
                return estimate
        before = generator(size - 1).minus(generator(size - 2)).norm
        first = generator(size).minus(generator(size - 1))
        change = first.norm
        while True:
            # The changes fall about geometrically, which predicts the next.
            following = change * min(change / max(before, EXACT), 1)
            if following <= max(_SETTLED * estimate.norm, EXACT):
                return estimate
            affordable = _MAX_WORK / 8 ** (size + 1)
            if estimate.error > goal or not self._lattice.has_at_most(affordable, size + 1):
                return Estimate(estimate.phase, estimate.norm + following, False)
            size, sites = size + 1, self._sample_of(first)
            smaller, larger = generator(size - 1, sites), generator(size, sites)
            if not larger.is_valid:
                return Estimate(estimate.phase, math.inf, False)
            # The sample stands for as much of each further change as it holds of the first.
            scale = first.norm**2 / max(first.share_of(sites), EXACT**2)
            gained = scale * (larger.share_of(sites) - smaller.share_of(sites))
            estimate = estimate._replace(norm=math.sqrt(abs(estimate.norm**2 + gained)))
            before, change = change, math.sqrt(scale * larger.minus(smaller).share_of(sites))

    def _sample_of(self, change: Generator) -> Sites:
        """Return the sites around which the largest clusters are taken; the same for every wall."""
        if self._sample is None:
            self._sample = tuple(range(self._lattice.num_sites))
            if len(self._sample) > _WORTH_SAMPLING:
                self._sample = tuple(sorted(set(sample(change.shares(), _SAMPLED_SITES))))
        return self._sample
