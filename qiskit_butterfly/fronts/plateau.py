"""The value at which C levels off behind a chaotic front.

It is 9/8 for the mean over all Paulis at infinite temperature. In a state, or for one pair of
Paulis, it is measured: the nearest probes are read at later and later times, until C levels off.
"""

from typing import NamedTuple

import numpy as np

from qiskit_butterfly.velocity.problem import Problem
from qiskit_butterfly.velocity.table import Table

from .arrival import SATURATION
from .systematic import NEUTRAL_THRESHOLD

# The plateau is the mean over a window of time that ends this many times as late as it begins, and
# holds at least three times. Fewer could be the crest of a ripple.
_WINDOW = 1.7
# C has levelled off once it scatters within a window by less than this share, beyond its shot
# noise. On ten Ising sites, a plateau that is off by as much moves the velocity by 0.4%. After the
# soonest window the share grows in proportion to the time: a small system in a pure state never
# stops fluctuating, and the later the window, the less likely it is that C is still on its way.
_LEVEL = 0.04
# The times run from half of the probes' typical time. The last window ends between these multiples
# of it: C may overshoot until about four, and a later end would need very deep circuits.
_SOONEST, _LATEST = 5, 20
# So many probes are read at each of the nearest two distances.
_PROBES_AT_A_DISTANCE = 2


class Plateau(NamedTuple):
    """What is known of the plateau.

    Attributes:
        height: Its value; NaN if it has not been seen.
        std: Its shot noise.
        points: The times and probes whose mean it is, if it was measured.
        wanted: Those that must be measured before it can be told.
    """

    height: float = SATURATION
    std: float = 0.0
    points: tuple[tuple[float, int], ...] = ()
    wanted: tuple[tuple[float, int], ...] = ()


def find_plateau(problem: Problem, table: Table) -> Plateau:
    """Return the plateau, or what to measure for it. It has neither if C never levels off."""
    if problem.is_random or not (problem.state or problem.pair):
        # Random one-qubit gates wipe out the state, and make all pairs of Paulis alike.
        return Plateau(SATURATION / problem.share_of_pairs)
    if not (probes := _nearest_probes(problem)):
        return Plateau(np.nan)
    times, soonest = _times(problem, probes)
    for end in (time for time in times if time >= soonest):
        grid = [(time, probe) for time in times if time <= end for probe in probes]
        if wanted := tuple((t, probe) for t, probe in grid if t not in table.points[probe]):
            return Plateau(np.nan, wanted=wanted)
        window = [time for time in times if time <= end]
        window = [time for time in window if time >= min(end / _WINDOW, window[-3:][0])]
        read = [[table.points[probe][time][:2] for probe in probes] for time in window]
        values, stds = np.reshape(read, (len(window), len(probes), 2)).T
        if np.isnan(height := float(values.mean())):
            break  # Noise has erased it, and later times would be worse.
        noise = np.square(stds).mean() / len(probes)
        is_level = values.mean(axis=0).var() - noise < (_LEVEL * end / soonest * height) ** 2
        # Before the front arrives C is level too. Half of a plateau must be a usable threshold.
        if is_level and height > 2 * NEUTRAL_THRESHOLD:
            points = tuple((time, probe) for time in window for probe in probes)
            return Plateau(height, float(np.sqrt(noise / len(window))), points)
    return Plateau(np.nan)


def _nearest_probes(problem: Problem) -> list[int]:
    hops = np.where(np.isfinite(problem.timing.typical), problem.layout.hops, np.inf)
    shells = (np.flatnonzero(hops == one) for one in np.unique(hops[np.isfinite(hops)])[:2])
    return [probe for shell in shells for probe in shell[:_PROBES_AT_A_DISTANCE].tolist()]


def _times(problem: Problem, probes: list[int]) -> tuple[list[float], float]:
    """Return the times at which to read those probes, and the soonest at which to stop."""
    if problem.times is not None:
        return problem.times.tolist(), problem.times[-1]
    timing = problem.timing
    typical = timing.typical[probes]
    count = np.log(2 * _LATEST * typical.max() / typical.min()) / np.log(_WINDOW)
    ticks = np.ceil(typical.min() / 2 / timing.tick * _WINDOW ** np.arange(0, count, 0.5))
    times = np.unique(np.minimum(timing.origin + ticks * timing.tick, timing.last_time))
    return times.tolist(), min(timing.origin + _SOONEST * typical.max(), times[-1])
