"""A system's scales of time: when a front is due, how long to wait, and how far to stride.

All of it follows from the size of the terms and from what has been measured. None of it needs the
system to be solved.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.sparse import csr_array

from .bonds import without_negligible_terms
from .dynamics import Continuous, Dynamics, Stepwise
from .layout import ProbeLayout
from .paths import graph_of_terms, moved_weights, path_lengths, rates_of_steps, with_costs

# XY, Ising and Heisenberg chains reach C = 0.1 after roughly this fraction of a path's length.
_TIME_PER_LENGTH = 0.3
# Terms of total size h make C ripple with a period of π/2h or more, so this many times 1/h puts
# at least three points on each ripple.
_TICK = 0.5
# A field more than this many times the bonds ripples C by only about (1/8)² of its height.
_FAINT_RIPPLE = 8
# Where gates are weaker than this angle, C moves by less than a first look's 3σ in a step near
# 0.1. It is then better read as a smooth curve than step by step.
_WEAK_GATE = 0.06
# The grid is thinned until the front takes from this many points a site to twice as many. The
# number is empirical: more points cost shots, and fewer add to the error of interpolation.
_POINTS_PER_SITE = 3
# The wait for the next distance: this many times its typical time, or this many times the front's
# pace so far if that is longer. Both are chosen generously, to keep slow XY chains.
_TYPICAL_TIMES_TO_WAIT, PACES_TO_WAIT = 20, 4
# C takes longer to pass its centre than to reach 0.1, so it is awaited this many times as long.
PATIENCE = 3
# A front may miss one distance and go on. After this many in a row it has died.
_MISSED_IN_A_ROW = 2


@dataclass(frozen=True, eq=False)
class Timing:
    """Arrays run over the probes. For circuits, time counts steps.

    Attributes:
        layout: Where the probes lie.
        typical: How long after ``origin`` a typical front reaches each; infinite if none can.
        bond_rates: The strongest coupling at each.
        fastest_rate: The size of all terms on one site, which limits how fast C can ripple.
        circuits: The dynamics, if time counts whole steps.
        light_cone: The first step at which gates could carry anything to each probe.
        origin: The time before which nothing leaves the source, as when a circuit starts idle.
    """

    layout: ProbeLayout
    typical: np.ndarray
    bond_rates: np.ndarray
    fastest_rate: float
    circuits: Stepwise | None
    light_cone: np.ndarray
    origin: float

    @classmethod
    def of(cls, dynamics: Dynamics, source: int, layout: ProbeLayout) -> Timing:
        """Read the scales of time off the terms or the gates."""
        probes = list(layout.probes)
        if isinstance(dynamics, Continuous):
            graph, couplings, fastest = _scales_of_terms(dynamics)
            circuits, cone = None, np.zeros(len(probes))
        else:
            graph, couplings, fastest = _scales_of_gates(dynamics)
            circuits, cone = dynamics, dynamics.first_steps(source)[probes]
        lengths = path_lengths(graph, [source])[: 3 * dynamics.num_sites].reshape(-1, 3).min(axis=1)
        origin = float(cone.min() - 1) if 1 < cone.min() < np.inf else 0.0
        typical = np.maximum(_TIME_PER_LENGTH * lengths[probes], cone - origin)
        typical[np.isinf(layout.hops)] = np.inf
        strongest = couplings[probes].max() or 1.0
        bonds = np.where(couplings[probes], couplings[probes], strongest)
        fastest = float(np.clip(fastest, strongest, _FAINT_RIPPLE * strongest))
        return cls(layout, typical, bonds, fastest, circuits, cone, origin)

    @property
    def last_time(self) -> float:
        """The latest time that can be run."""
        return self.circuits.last_time if self.circuits else np.inf

    @property
    def duration(self) -> float:
        """How long a typical front takes to pass all the probes that it can reach."""
        return float(self.typical[np.isfinite(self.typical)].max(initial=0)) or self.tick

    @property
    def is_smooth(self) -> bool:
        """Whether C can be interpolated: under a Hamiltonian, or under weak gates."""
        return not self.circuits or bool(self.bond_rates.max() < _WEAK_GATE)

    @property
    def tick(self) -> float:
        """The finest spacing of the grid on which probes are watched."""
        tick = _TICK / self.fastest_rate
        if self.circuits:
            return max(math.floor(tick), 1) if self.is_smooth else 1
        return tick

    def ripple_time(self, probe: int) -> float:
        """Return the time in which one probe's C can turn by about a radian."""
        return 1 / min(self.fastest_rate, _FAINT_RIPPLE * self.bond_rates[probe])

    def runnable(self, time: float) -> float:
        """Return the nearest time that can be run."""
        return float(np.clip(round(time), 1, self.last_time)) if self.circuits else time

    def stride(self, probe: int, time: float, finer: int = 1) -> int:
        """Return the spacing of a probe's grid at that time, in ticks.

        It is a power of two, so that the grids of different probes share their times.
        """
        points = finer * _POINTS_PER_SITE * (self.layout.hops[probe] + 1)
        return 2 ** int(math.log2(max((time - self.origin) / self.tick / points, 1)))

    def times_between(self, probe: int, start: float, end: float, finer: int = 1) -> list[float]:
        """Return a probe's grid after ``start``, up to its first time at or beyond ``end``."""
        times: list[float] = []
        time = max(start, self.light_cone[probe] - 1)
        origin, tick = self.origin, self.tick
        while time < self.last_time and (time < end or not times):
            stride = self.stride(probe, time, finer)
            ticks = (math.floor((time - origin) / tick / stride + 1e-6) + 1) * stride
            times.append(time := float(min(origin + ticks * tick, self.last_time)))
        return times

    def time_to_cross(self, shell: np.ndarray, passed: float) -> float:
        """Return the typical time to some probes from a place whose typical time is ``passed``."""
        typical = self.typical[shell].max()
        return float(max(typical - passed, typical / self.layout.hops[shell[0]]))

    def shells(self) -> list[list[np.ndarray]]:
        """Return, for each direction, the probes that a front can reach at each distance."""
        branches = ([i for i in one if self.typical[i] < np.inf] for one in self.layout.branches)
        groups = (groupby(branch, key=self.layout.hops.item) for branch in branches)
        return [[np.array(list(shell)) for _, shell in group] for group in groups]

    def deadlines(
        self, arrivals: np.ndarray, patience: float = 1, may_skip: bool = False
    ) -> np.ndarray:
        """Return until when each probe is worth watching. A later arrival is only a reflection.

        Args:
            arrivals: When each probe's C reached the level that is awaited; NaN if it has not.
            patience: How much longer that level may take than 0.1 does.
            may_skip: Whether the front may skip any number of sites, as SWAP gates let it. If
                not, probes far ahead of it get −inf.
        """
        deadlines, hops = np.full(len(arrivals), -np.inf), self.layout.hops
        is_list = self.circuits is not None and not self.circuits.repeats
        for branch in self.shells():
            distance, passed, since, missed, wait = 0.0, 0.0, self.origin, 0, 0.0
            for shell in branch:
                if missed < _MISSED_IN_A_ROW:
                    pace = (since - self.origin) / max(distance, 1)
                    wait = max(
                        patience * _TYPICAL_TIMES_TO_WAIT * self.time_to_cross(shell, passed),
                        patience * PACES_TO_WAIT * pace * (hops[shell[0]] - distance),
                        # A list of steps is watched to its end, since its gates may yet change.
                        self.last_time if is_list else 0,
                    )
                elif not may_skip:
                    break
                deadline = min(since + wait, self.last_time)
                deadlines[shell] = np.maximum(deadlines[shell], deadline)
                first = np.fmin.reduce(arrivals[shell])
                missed = 0 if first <= deadline else missed + 1
                if not missed:
                    distance, passed, since = hops[shell[0]], self.typical[shell].min(), first
        return deadlines


def _scales_of_terms(dynamics: Continuous) -> tuple[csr_array, np.ndarray, float]:
    """Return the graph of paths, each site's strongest bond, and the largest size of its terms."""
    squares, couplings = np.zeros((2, dynamics.num_sites))
    for sites, _, coefficient in dynamics.hamiltonian.terms:
        squares[list(sites)] += coefficient**2
    for pair, strength in dynamics.bonds.strengths.items():
        np.maximum.at(couplings, list(pair), strength)
    kept = without_negligible_terms(dynamics.hamiltonian)
    costs = 1 / np.abs([term.coefficient for term in kept.terms])
    return with_costs(graph_of_terms(kept), costs), couplings, float(np.sqrt(squares.max()))


def _scales_of_gates(dynamics: Stepwise) -> tuple[csr_array, np.ndarray, float]:
    """Return the same for circuits."""
    size, members = dynamics.num_sites, dynamics.members or [dynamics]
    # Of disorder samples, each rate's root mean square is taken.
    squares = sum(rates_of_steps(one.steps, size).power(2) for one in members)
    rates = csr_array(squares / len(members)).sqrt()
    if dynamics.ensemble is not None:
        # Of the 15 Paulis of a pair, 12 act on its other site.
        gate = dynamics.ensemble.gate
        chance = 12 / 15 if gate is None else moved_weights(gate)[:3, 3:].sum() / 3
        # An operator's end that advances with the chance p takes 2/p − 1 layers for each site.
        rates.data[:] = _TIME_PER_LENGTH * chance / (2 - chance) if chance > 1e-9 else 0
        rates.eliminate_zeros()
    before, after = (nodes // 3 for nodes in rates.tocoo().coords)
    couplings = np.zeros(size)
    np.maximum.at(couplings, after, rates.data * (before != after))
    # A site has about four terms, which together are twice the size of one.
    return rates.power(-1), couplings, 2 * rates.data.max(initial=0)
