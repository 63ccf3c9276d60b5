"""What the search follows: the system's traits, the plateau of its C, and the rule.

The plateau is 9/8 for the mean over all Paulis at infinite temperature. In a state, or for one pair
of Paulis, it is measured: the nearest probes are read at later and later times, until C levels off.
"""

from itertools import product

import numpy as np

from qiskit_butterfly.fronts.rule import (
    LEVELLED,
    PLATEAU_WINDOW,
    Rule,
    Traits,
    choose_rule,
    read_plateau,
)
from qiskit_butterfly.fronts.systematic import SATURATION
from qiskit_butterfly.fronts.table import Table

from ..problem import Problem

# The plateau's times run from half of the probes' typical time. The last window ends between these
# multiples of it: C may overshoot until about four, and a later end would need very deep circuits.
_SOONEST, _LATEST = 5, 20
# Zhou, Xu, Chen, Guo and Swingle, arXiv:1909.08646.
_LONG_RANGE = (
    "the couplings fall more slowly than 1/r^(d + 1/2) in d dimensions, so the front speeds up for "
    "ever. Use fit='power', which gives ζ in t ∝ distance^ζ."
)


def traits_of(problem: Problem) -> Traits:
    """Return what is known before any measurement."""
    timing = problem.timing
    # Random one-qubit gates wipe out the state, and make all pairs of Paulis alike.
    is_scrambled = problem.is_random or not (problem.state or problem.pair)
    return Traits(
        light_cone=np.maximum(timing.light_cone - 1, 0),
        ripple_times=np.array([timing.ripple_time(probe) for probe in range(len(problem.probes))]),
        plateau=SATURATION / problem.share_of_pairs if is_scrambled else np.nan,
        is_free=problem.is_free,
        step=float(problem.circuits is not None),
        is_smooth=timing.is_smooth,
        is_uniform=_is_uniform(problem),
        objection=_LONG_RANGE if problem.falls_too_slowly else None,
    )


def _is_uniform(problem: Problem) -> bool:
    """Whether a Hamiltonian's terms repeat after one site or two, as in a clean chain."""
    if (hamiltonian := problem.dynamics.hamiltonian) is None or problem.dynamics.members:
        return False
    # For each shape of term, its coefficient at every place where it would fit.
    shapes: dict[tuple, np.ndarray] = {}
    for sites, paulis, coefficient in hamiltonian.terms:
        empty = np.zeros(problem.num_sites - np.ptp(sites))
        shapes.setdefault((paulis, *np.diff(sites)), empty)[min(sites)] = coefficient
    return all(np.allclose(row[2:], row[:-2], atol=0) for row in shapes.values())


def rule_for(problem: Problem, table: Table, traits: Traits, method: str) -> Rule:
    """Return the rule that the caller's threshold stands for."""
    threshold = "auto" if problem.is_automatic else problem.threshold
    return choose_rule(problem.layout, table, traits, threshold, method)


def level_followed(problem: Problem, method: str) -> float:
    """Return the C that is likely to mark the front, in the mean over all Paulis."""
    traits = traits_of(problem)._replace(
        plateau=SATURATION / problem.share_of_pairs, is_smooth=True
    )
    empty = Table.empty(len(problem.probes))
    return rule_for(problem, empty, traits, method).threshold * problem.share_of_pairs


def with_plateau(
    problem: Problem, table: Table, traits: Traits
) -> tuple[Traits, list[tuple[float, int]]]:
    """Return the traits with the plateau if the table shows it, and the points that it rests on.

    While the plateau is NaN, those are the points that are still to be measured for it.
    """
    hops = np.where(np.isfinite(problem.timing.typical), problem.layout.hops, np.inf)
    shells = (np.flatnonzero(hops == one) for one in np.unique(hops[np.isfinite(hops)])[:2])
    probes = [probe for shell in shells for probe in shell[:2].tolist()]
    if np.isfinite(traits.plateau) or not probes:
        return traits, []
    times, soonest = _plateau_times(problem, probes)
    measured = measured_points(table)
    for end in times[times >= soonest]:
        points = list(product(times[times <= end].tolist(), probes))
        if wanted := [point for point in points if point not in measured]:
            return traits, wanted
        rows = np.isin(table.times, times[times <= end])
        own = Table.of(table.times[rows], table.values[rows], table.stds[rows])
        # A small system in a pure state never stops fluctuating, and the later the window, the
        # less likely it is that C is still on its way.
        height, std = read_plateau(own, probes, LEVELLED * end / soonest)
        if np.isnan(own.values[-1, probes]).any():
            break  # Noise has erased it, and later times would be worse.
        if np.isfinite(height):
            window = [point for point in points if point[0] >= own.times[-3:][0]]
            return traits._replace(plateau=height, plateau_std=std), window
    return traits, []


def measured_points(table: Table) -> set[tuple[float, int]]:
    """Return the times and probes that have been measured, with or without success."""
    return {(table.times[row], probe) for row, probe in np.argwhere(~np.isnan(table.stds)).tolist()}


def _plateau_times(problem: Problem, probes: list[int]) -> tuple[np.ndarray, float]:
    """Return the times at which to read those probes, and the soonest at which to stop."""
    if problem.times is not None:
        return problem.times, problem.times[-1]
    timing, typical = problem.timing, problem.timing.typical[probes]
    count = np.log(2 * _LATEST * typical.max() / typical.min()) / np.log(PLATEAU_WINDOW)
    ticks = np.ceil(typical.min() / 2 / timing.tick * PLATEAU_WINDOW ** np.arange(0, count, 0.5))
    times = np.unique(np.minimum(timing.origin + ticks * timing.tick, timing.last_time))
    return times, min(timing.origin + _SOONEST * typical.max(), times[-1])
