"""The times at which to look for the front at each probe that it has not yet passed.

A probe is watched from when the probes before it begin to rise, until the front is due there.
Both times are forecast from the system's typical times and from the pace that the front has shown.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.fronts.crossing import ON_THE_RISE, first_run_above
from qiskit_butterfly.fronts.rise import steadied
from qiskit_butterfly.fronts.rule import Rule
from qiskit_butterfly.fronts.table import Table, first_times_above
from qiskit_butterfly.geometry.timing import PACES_TO_WAIT, PATIENCE, Timing

# A window spans these multiples of the forecast time. They are empirical: a wider window costs
# shots, and a narrower one more rounds.
_EARLY, _LATE = 0.7, 1.15
# A front that is overdue is taken to be this much slower than it is known to be. Each window is
# then about three times as long as the last, so a few rounds reach the deadline.
_OVERDUE = 2.5
# A forecast is trusted for this many distances at first, and then for this many times those passed.
_FIRST_DISTANCES, _REACH = 8, 4
# Once C is on the rise to a level, a thinned grid is made this much finer, to catch its ripples.
_FINER = 8
# A probe is given up once the noise has erased so many of its latest points, out of so many. Near
# the least signal that is corrected, chance spares a point here and there.
_ERASED, _LATEST = 3, 5
# A time is worth its shots while the erased probes are at most this share of all.
MOSTLY_KEPT = 0.1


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


def passed_at(table: Table, rule: Rule) -> np.ndarray:
    """Return the first time that shows each probe to be passed, or NaN."""
    top = rule.band[1]
    if rule.kind != "level":
        values = steadied(table.values, table.stds, top) if rule.is_a_band else table.values
        return first_times_above(table.times, values, top)
    passed = first_times_above(table.times, table.values, top)
    for probe in np.flatnonzero(np.isfinite(passed)).tolist():
        run = first_run_above(curve := table.curve(probe), top)
        passed[probe] = curve[0, run[0]] if run else np.nan
    return passed


def lost(table: Table) -> np.ndarray:
    """Return whether each probe's signal has died, so that later times would be in vain."""
    is_latest = np.cumsum(~np.isnan(table.stds[::-1]), axis=0) <= _LATEST
    return np.sum(is_latest & np.isinf(table.stds[::-1]), axis=0) >= _ERASED


def last_useful_time(table: Table, rule: Rule) -> float:
    """Return the first time at which the signal has died at the front, or infinity.

    Either noise erases many awaited probes at once, or several are tried from then on and none has
    a signal. Farther probes may keep theirs, but only until the front gets there.
    """
    has_signal, is_erased = np.isfinite(table.stds), np.isinf(table.stds)
    is_awaited = ~(passed_at(table, rule) <= table.times[:, None])
    newly = np.sum(is_erased & np.logical_or.accumulate(has_signal) & is_awaited, axis=1)
    has_died = newly >= max(_ERASED, MOSTLY_KEPT * table.stds.shape[1])
    is_dark = table.times > table.last_times(has_signal).max(initial=0)
    if is_erased[is_dark].any(axis=0).sum() >= _ERASED:
        has_died |= is_dark
    return float(table.times[has_died].min(initial=np.inf))


def windows(timing: Timing, table: Table, rule: Rule) -> Iterator[tuple[int, list[float]]]:
    """Yield probes with their times, the most urgent first. None once the front ends or dies."""
    # Below this C, a probe has not begun to rise.
    quiet = np.inf if rule.kind == "steps" else ON_THE_RISE * rule.threshold
    begun, passed = first_times_above(*table[:2], quiet), passed_at(table, rule)
    firsts = first_times_above(table.times, table.stds, 0)
    watched, is_done = table.last_times(table.stds >= 0), np.isfinite(passed) | lost(table)
    patience = PATIENCE if rule.is_a_band else 1
    deadlines = timing.deadlines(passed, patience, rule.kind == "steps")
    for branch in timing.shells():
        rises, arrivals = (_progress(timing, branch, one, watched) for one in (begun, passed))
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
                if begun[probe] == (first := firsts[probe]):
                    # It was rising already, so its first crossing may lie earlier.
                    earlier = timing.times_between(probe, min(rise.since, first / 2), first)
                    yield probe, [time for time in reversed(earlier) if time < first]
                until = min(end, deadlines[probe]) if deadlines[probe] > 0 or not is_moving else end
                after = watched[probe] or (0.0 if rule.kind == "steps" else start)
                if after < until and not is_done[probe]:
                    finer = _FINER if np.isfinite(begun[probe]) and rule.kind == "level" else 1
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
