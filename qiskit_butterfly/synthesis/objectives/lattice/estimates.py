"""A wall's error, from larger clusters than it was fitted on, and that of a repeated step."""

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from qiskit_butterfly.circuits.matrices import adjoint

from ...brickwall.wall import Wall
from ...options import EXACT
from ...starting_walls.patches import sites_around
from ...targets import SMALL_QUBITS
from ..base import Fit, error_of_norm
from .clusters import Sites, string_table
from .model import pauli_matrices
from .remainder import Generator, Remainder

# An estimate stands once one more site would change the generator by at most this share of it.
_SETTLED = 0.35
# The arithmetic, for each site, that an estimate may take: clusters of six on a square lattice.
_MAX_WORK = 320 * 8**6
# What costs too much to do everywhere is done around this many sites.
_SAMPLED_SITES = 6


@dataclass
class Judge:
    """Judges the walls of one evolution, which were fitted on clusters of ``fitted`` sites.

    The largest clusters are taken only around a ``sample`` of the sites, the same for every wall.
    """

    remainder: Remainder
    fitted: int
    sample: Sites = ()

    def estimate(self, wall: Wall, goal: float = math.inf) -> Fit:
        """Add a site to the clusters, and more until the generator settles or is above the goal."""
        generator, lattice = cache(partial(self.remainder.generator, wall)), self.remainder.lattice
        for size in (self.fitted, self.fitted + 1):
            phase, norm = -generator(size).phase, generator(size).norm
            if norm == math.inf:
                return Fit(wall, math.sqrt(2), phase, is_bound=True)
        before = generator(size - 1).minus(generator(size - 2)).norm
        first = generator(size).minus(generator(size - 1))
        change, gain = first.norm, norm - generator(size - 1).norm
        while True:
            # The changes fall about geometrically, which predicts the next.
            following = change * min(change / max(before, EXACT), 1)
            if following <= max(_SETTLED * norm, EXACT):
                return Fit(wall, error_of_norm(norm), phase)
            size += 1
            if error_of_norm(norm) > goal or not lattice.has_at_most(_MAX_WORK / 8**size, size):
                # Much of a change only turns the generator, as the evolution spreads its strings.
                return Fit(wall, error_of_norm(norm + min(following, abs(gain))), phase, True)
            # A sampled site lies in about six times its share of the clusters.
            is_large = lattice.num_sites > 6 * _SAMPLED_SITES
            chosen = _sample(first.shares()) if is_large else range(lattice.num_sites)
            self.sample = self.sample or tuple(sorted(set(chosen)))
            smaller, larger = generator(size - 1, self.sample), generator(size, self.sample)
            if not larger.is_valid:
                return Fit(wall, math.sqrt(2), phase, is_bound=True)
            # The sample stands for as much of each further change as it holds of the first.
            scale = first.norm**2 / max(self._held(first), EXACT**2)
            gain = (
                math.sqrt(abs(norm**2 + scale * (self._held(larger) - self._held(smaller)))) - norm
            )
            norm += gain
            before, change = change, math.sqrt(scale * self._held(larger.minus(smaller)))

    def _held(self, generator: Generator) -> float:
        """Return the sample's share of a generator's squared norm."""
        return generator.shares()[list(self.sample)].sum()


def build_up(remainder: Remainder, step: Wall, size: int, count: int) -> float:
    """Return the norm of the generator after ``count`` steps, over that of one.

    To first order, the steps leave Σ U⁻ᵏ K Uᵏ, with K as it is seen from where a step starts. The
    part of K that the evolution conserves adds up in proportion to the steps, and the rest
    dephases. Small patches of the lattice tell how much of each there is.

    Every site gets a patch of ``size`` sites, as the clusters have, and a few larger ones correct
    those. A quiet region has little error in one step, but none of it dephases. So the large
    patches are drawn by each site's error after all the steps.
    """
    generator, lattice = remainder.generator(step, size, cut=0), remainder.lattice

    def growth(centre: int, size: int) -> float:
        """Return the factor by which a site's share of the squared norm grows."""
        sites = sites_around(lattice.strengths, centre, size)
        (energies,), (vectors,) = lattice.spectra(np.array([sites]))
        masks, _ = string_table(len(sites))
        supports = generator.clusters.supports_within([sites])
        (whole,) = generator.coefficients[
            generator.clusters.places(supports) * (supports[:, masks] > 0)
        ]
        # The centre's share of each string. Over all sites the shares add up to the generator.
        share = whole * (masks >> sites.index(centre) & 1) / np.maximum(np.bitwise_count(masks), 1)
        both = pauli_matrices(np.array([share, whole]), len(sites))
        first, second = adjoint(vectors) @ both @ vectors
        overlaps = (first.conj() * second).real
        turns = (energies[:, None] - energies) * remainder.time / (2 * np.pi)
        turns -= np.round(turns)
        sums = (count * np.sinc(count * turns) / np.sinc(turns)) ** 2
        norm = overlaps.sum()
        return np.clip((overlaps * sums).sum() / norm, 1, count**2) if norm > 0 else count**2

    shares = generator.shares()
    if not (generator.is_valid and shares.any()):
        return count
    rough = np.array([growth(site, size) for site in range(lattice.num_sites)])
    centres = _sample(shares * rough)
    correction = np.mean([growth(centre, SMALL_QUBITS) / rough[centre] for centre in centres])
    return float(np.clip(correction * (shares @ rough) / shares.sum(), 1, count**2) ** 0.5)


def _sample(weights: np.ndarray) -> list[int]:
    """Return a few sites, spread evenly in proportion to their weights."""
    marks = (np.arange(_SAMPLED_SITES) + 0.5) / _SAMPLED_SITES * weights.sum()
    return np.searchsorted(weights.cumsum(), marks).tolist()
