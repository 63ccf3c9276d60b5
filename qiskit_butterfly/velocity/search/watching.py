"""The times at which to look for the front at each probe that it has not yet passed.

A probe is watched from when the probes before it begin to rise, until the front is due there.
Both times are forecast from the system's typical times and from the pace that the front has shown.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.fronts.base import Watch
from qiskit_butterfly.geometry.timing import PACES_TO_WAIT, Timing

from ..table import Table, first_times_above

# A window spans these multiples of the forecast time. They are empirical: a wider window costs
# shots, and a narrower one more rounds.
_EARLY, _LATE = 0.7, 1.15
# A front that is overdue is taken to be this much slower than it is known to be. Each window is
# then about three times as long as the last, so a few rounds reach the deadline.
_OVERDUE = 2.5
# A forecast is trusted for this many distances at first, and then for this many times those passed.
_FIRST_DISTANCES, _REACH = 8, 4


class _Progress(NamedTuple):
    """How far a front has come, before some distance.

    Attributes:
        distances: The distances behind it.
        passed: The typical time of the last of them.
        since: When it got there.
        pace: Its time so far over the typical one.
        overdue: The least pace since then, given for how long the next distances were watched.
    """

    distances: int
    passed: float
    since: float
    pace: float
    overdue: float


def windows(timing: Timing, table: Table, watch: Watch) -> Iterator[tuple[int, list[float]]]:
    """Yield probes with their times, the most urgent first. None once the front ends or dies."""
    arrays, lost = table.arrays(), table.lost()
    begun = first_times_above(*arrays[:2], watch.quiet)
    watched = np.array([max(points, default=0.0) for points in table.points])
    deadlines = timing.deadlines(
        watch.arrivals, arrays, watch.level, watch.patience, watch.may_skip
    )
    for branch in timing.shells():
        rises = _progress(timing, branch, begun, watched)
        arrivals = _progress(timing, branch, watch.arrivals, watched)
        for index, (shell, rise, front) in enumerate(zip(branch, rises, arrivals, strict=True)):
            if index >= max(_FIRST_DISTANCES, _REACH * front.distances):
                break
            before = timing.typical[branch[index - 1]].min() if index else 0.0
            start = rise.since + _EARLY * max(rise.pace, rise.overdue) * (before - rise.passed)
            pace = max(front.pace, _OVERDUE * front.overdue)
            # One more bond's time lets the window close on a point well above the level.
            bond = timing.time_to_cross(shell, np.inf)
            end = front.since + _LATE * pace * timing.time_to_cross(shell, front.passed) + bond
            is_moving = pace < PACES_TO_WAIT * front.pace
            for probe in shell.tolist():
                points, last, deadline = table.points[probe], watched[probe], deadlines[probe]
                if points and points[first := min(points)].value > watch.quiet:
                    # It was rising already, so its first crossing may lie earlier.
                    earlier = timing.times_between(probe, min(rise.since, first / 2), first)
                    yield probe, [time for time in reversed(earlier) if time < first]
                if np.isfinite(watch.arrivals[probe]) or lost[probe]:
                    continue
                until = min(end, deadline) if deadline > 0 or not is_moving else end
                after = last if points else 0.0 if watch.may_skip else start
                if after < until:
                    finer = watch.finer if np.isfinite(begun[probe]) else 1
                    yield probe, timing.times_between(probe, after, until, finer)


def _progress(
    timing: Timing, branch: list[np.ndarray], arrivals: np.ndarray, watched: np.ndarray
) -> Iterator[_Progress]:
    """Yield, for each distance in one direction, how far the front had come before it."""
    state = _Progress(0, 0.0, timing.origin, 1.0, 0.0)
    for index, shell in enumerate(branch):
        awaited = shell[np.isnan(arrivals[shell])]
        waited = watched[awaited].max(initial=0) - state.since
        overdue = max(state.overdue, waited / timing.time_to_cross(shell, state.passed))
        yield (state := state._replace(overdue=overdue))
        if len(awaited) < len(shell):
            passed, since = timing.typical[shell].min(), np.nanmin(arrivals[shell])
            # One bond at the typical pace steadies the first estimates.
            bond = timing.time_to_cross(shell, np.inf)
            pace = (since - timing.origin + bond) / (passed + bond)
            state = _Progress(index + 1, passed, since, pace, 0.0)
