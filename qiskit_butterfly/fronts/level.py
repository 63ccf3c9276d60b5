"""The paper's front: the first time at which a smooth C reaches a level.

It is the right one for free fermions, whose C oscillates behind its edge and has no centre.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from qiskit_butterfly.geometry.timing import Timing
from qiskit_butterfly.velocity.problem import Problem
from qiskit_butterfly.velocity.table import Arrays, Curve, Table

from .base import Effort, Front, Lever, Watch, Wish, too_coarse
from .crossing import Crossing, find_crossing, first_run_above
from .peaks import has_unsettled_peak, to_settle_peaks

# Above this share of the level, a probe may be about to cross it, or may have crossed it before.
_QUIET = 0.5
# From there on a thinned grid is made this much finer, to catch the ripples of C.
_FINER = 8
# An error bar on a time is only as good as the slope behind it. It holds if the slope is known
# to the first of these, and is not to be trusted beyond the second.
_SLOPE_ERROR, _FLAT = 0.13, 0.26
# Slopes are measured this many rise times to either side, where the curve is still straight.
_SLOPE_ARM = 0.35
# Interpolation may be off by this share of the shot noise, which widens the total by an eighth.
_GAP_ERROR = 0.5
# A crossing that is known to this share of a step gains little more by being rounded to one.
_RESOLVED_STEP = 0.2
# A front is held up if one bond takes this many times as long as the quick ones. Half the factor
# is enough if the whole front takes over twice this many typical times. The value is empirical.
_HELD_UP = 3.5


@dataclass(frozen=True, eq=False)
class LevelFront(Front):
    """A front whose spreading times are interpolated. A circuit's are rounded up to whole steps.

    Attributes:
        crossings: Each probe's, also if it came too late to count. A saved front has none.
    """

    kind = "level"
    crossings: list[Crossing | None] = field(default_factory=list, kw_only=True)

    @classmethod
    def read(cls, problem: Problem, table: Table) -> LevelFront:
        """Interpolate each probe's first crossing."""
        timing, threshold = problem.timing, problem.threshold
        crossings = [
            find_crossing(table.curve(probe), threshold, timing.ripple_time(probe))
            for probe in range(len(problem.probes))
        ]
        times = np.array([np.nan if one is None else one.time for one in crossings])
        if problem.times is None:
            times[times > timing.deadlines(times, table.arrays(), threshold)] = np.nan
        gradients = [
            one.gradient if one and time >= 0 else {}
            for one, time in zip(crossings, times, strict=True)
        ]
        covariance = table.propagate(gradients)
        if problem.circuits:
            times, covariance = _in_whole_steps(times, covariance)
        return cls(
            timing.layout,
            times,
            covariance,
            threshold,
            is_chaotic=not problem.dynamics.is_free,
            device_shifts=table.device_shifts(gradients),
            crossings=crossings,
        )

    def watch(self, table: Table) -> Watch:
        """Await the level at each probe that has not crossed it."""
        return Watch(self.threshold, _QUIET * self.threshold, self.times, finer=_FINER)

    def doubts(self, problem: Problem, table: Table, effort: Effort) -> list[Wish]:
        """Look for an earlier crossing, and measure the slope and shape of the accepted one."""
        timing, may_choose_times, wishes = problem.timing, problem.times is None, []
        for probe, points in enumerate(table.points):
            curve = table.curve(probe)
            ripple_time = timing.ripple_time(probe) if may_choose_times else np.inf
            wanted = to_settle_peaks(curve, self.threshold, ripple_time, effort)
            if may_choose_times:
                skipped = _skipped_times(timing, probe, curve, self.threshold)
                wanted = [(time, effort.shots) for time in skipped if time not in points] or wanted
            for time, shots in wanted:
                step = timing.runnable(time)
                # A repeat is in vain where noise has erased the point, or no step lies between.
                if step not in points or (step == time and points[step].shares):
                    wishes.append(Wish(step, probe, shots))
        return wishes + list(self._to_firm_up(problem, table, effort))

    def _to_firm_up(self, problem: Problem, table: Table, effort: Effort) -> Iterator[Wish]:
        """Yield the measurements without which a crossing's error bar would not hold."""
        # Slopes are costly, and a front that is clearly not ballistic has no velocity to refine.
        tolerance = effort.slack * _SLOPE_ERROR if self.is_ballistic else np.inf
        for probe, crossing in self._found():
            points, arm = (
                table.points[probe],
                min(_SLOPE_ARM * crossing.rise_time, crossing.time / 2),
            )
            sides = [_time_near(problem, table, crossing.time + to, arm / 2) for to in (-arm, arm)]
            spent = sum(points[time].shots for time in points.keys() & {*crossing.gradient, *sides})
            left = min(effort.most_for_a_doubt, effort.allowance) - spent
            if left > 0 and crossing.slope_error > tolerance:
                factor = min((crossing.slope_error / _SLOPE_ERROR) ** 2, effort.growth)
                shots = int(max(min((factor - 1) * spent, left) / 2, 3 * effort.shots))
                yield from (Wish(time, probe, shots) for time in sides)
            elif left > 0 and crossing.gap_error > effort.slack * _GAP_ERROR * crossing.std:
                time = _time_near(problem, table, crossing.time, 0)
                if time not in points:
                    yield Wish(time, probe, max(spent // 2, effort.shots))

    def levers(self, problem: Problem, table: Table) -> Iterator[Lever]:
        """Yield each crossing itself, or the caller's times around it."""
        for probe, crossing in self._found():
            own = list(Lever.along(table, probe, crossing.gradient))
            if problem.circuits and crossing.std < _RESOLVED_STEP:
                continue
            if problem.times is not None:
                yield from own
                continue
            # So many shots, all at the crossing, would be as good as those behind it.
            weights = np.abs([crossing.gradient[lever.time] for lever in own])
            shots = weights.sum() ** 2 / np.sum(weights**2 / [lever.shots for lever in own])
            time = _time_near(problem, table, crossing.time, crossing.std)
            yield Lever(time, probe, shots, np.sqrt(self.covariance[probe, probe]))

    def judged(self, problem: Problem, table: Arrays) -> Front:
        """Also mark a chaotic front that was long held up at one bond."""
        front = super().judged(problem, table)
        is_held_up = self.is_chaotic and self._is_held_up(problem.timing)
        return replace(front, is_stalled=True) if is_held_up else front

    def _is_held_up(self, timing: Timing) -> bool:
        """Whether a bond took far longer than the quick ones, also in units of typical times."""
        columns = np.array([self.times, timing.typical, np.diag(self.covariance)])
        for branch in self.layout.shells:
            reached = (shell[np.isfinite(self.times[shell])] for shell in branch)
            means = np.reshape(
                [columns[:, one].mean(axis=1) for one in reached if len(one)], (-1, 3)
            )
            steps = np.c_[np.diff(means[:, :2], axis=0), np.sqrt(means[1:, 2] + means[:-1, 2])]
            times, typical, stds = steps[steps[:, 1] > 0].T
            if len(times) < 2:
                continue
            factor = _HELD_UP / 2 if times.sum() > 2 * _HELD_UP * typical.sum() else _HELD_UP
            units = np.array([np.ones(len(times)), typical])
            # Each bond gets the benefit of two error bars.
            quick = np.quantile((times + 2 * stds) / units, 0.2, axis=1, method="lower")
            if ((times - 2 * stds) / units > factor * quick[:, None]).all(axis=0).any():
                return True
        return False

    def notes_on_the_data(self, problem: Problem, table: Table) -> list[str]:
        """Name the probes whose crossing the shots, or the caller's times, left in doubt."""
        found, probes = dict(self._found()), problem.probes
        grazing = [
            site
            for probe, site in enumerate(probes)
            if (probe in found and found[probe].slope_error > _FLAT)
            or has_unsettled_peak(table.curve(probe), self.threshold)
        ]
        notes = [
            f"The shots could not settle when C first reaches the threshold at probes "
            f"{grazing}, so the error bars may not hold. Try another threshold, or more shots."
        ] * bool(grazing)
        # A fifth of a percent of the whole time is far below any systematic error.
        harmless = 0.002 * np.nanmax(self.times)
        coarse = [probes[i] for i, c in found.items() if c.gap_error > max(2 * c.std, harmless)]
        return notes + too_coarse(coarse if problem.times is not None else [])

    def _found(self) -> Iterator[tuple[int, Crossing]]:
        for probe, crossing in enumerate(self.crossings):
            if crossing is not None and np.isfinite(self.times[probe]):
                yield probe, crossing


def _skipped_times(timing: Timing, probe: int, curve: Curve, threshold: float) -> Iterator[float]:
    """Yield the times that a thinned grid left out, from half of the level to the crossing."""
    high = np.flatnonzero(curve.values > _QUIET * threshold)
    run = first_run_above(curve, threshold)
    first = high[0] - 1 if len(high) else len(curve.times)
    for start, end in pairwise(curve.times[first : run[0] + 1 if run else None]):
        if end - start > 1.5 * timing.tick * timing.stride(probe, end, _FINER):
            yield from timing.times_between(probe, start, end, _FINER)[:-1]


def _time_near(problem: Problem, table: Table, time: float, reach: float) -> float:
    """Return a time that is compiled already if one is within reach, and else a new one."""
    nearest = float(table.times[np.abs(table.times - time).argmin()])
    if problem.times is not None or abs(nearest - time) <= reach:
        return nearest
    return problem.timing.runnable(time)


def _in_whole_steps(times: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Round times up. Each one's variance becomes that of its rounded Gaussian."""
    steps, stds = np.ceil(times - 1e-9), np.sqrt(np.diag(covariance))
    scales = np.ones(len(times))
    for probe in np.flatnonzero(stds):
        offsets = np.arange(-np.ceil(6 * stds[probe]) - 1, np.ceil(6 * stds[probe]) + 1)
        chances = np.diff(ndtr((steps[probe] + offsets - times[probe]) / stds[probe]))
        scales[probe] = np.sqrt(chances @ offsets[1:] ** 2) / stds[probe]
    return steps, covariance * np.outer(scales, scales)
