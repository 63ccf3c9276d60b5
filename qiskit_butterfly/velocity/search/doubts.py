"""The measurements without which a crossing of a level, or its error bar, cannot be trusted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.fronts.arrival import Front
from qiskit_butterfly.fronts.crossing import (
    ON_THE_RISE,
    SIGNIFICANT,
    SLOPE_ERROR,
    early_peaks,
    first_run_above,
)

from ..problem import Problem

# In one round, a point's shots grow by at most this factor.
GROWTH = 20
# A doubt may take this many times a first look's shots, which resolve a level to about 1%.
_MOST_FOR_A_DOUBT = 64
# Points this many radians of a ripple apart miss the height of its peak by under 2%.
_FINEST = 0.13
# Slopes are measured this many rise times to either side, where the curve is still straight.
_SLOPE_ARM = 0.35


class Wish(NamedTuple):
    """Shots to take at one time and one probe."""

    time: float
    probe: int
    shots: int


class Effort(NamedTuple):
    """What a round may spend.

    Attributes:
        shots: Those of a first look at a point.
        allowance: The most for all doubts at one probe.
        slack: The factor by which a doubt must pass its usual tolerance to count.
    """

    shots: int
    allowance: int
    slack: float = 1

    @property
    def most(self) -> float:
        """The shots after which a doubt goes into the error bar instead of being pursued."""
        return _MOST_FOR_A_DOUBT * self.shots / self.slack**2

    def more_than(self, spent: float) -> int:
        """Return how many more shots to take where C is still within noise of the threshold."""
        return int(max(min(GROWTH * spent / 2, self.most - spent), self.shots))


def doubts(
    problem: Problem, front: Front, spent: np.ndarray, effort: Effort, *, has_velocity: bool
) -> Iterator[Wish]:
    """Yield what to measure, given the shots ``spent`` by [time, probe]."""
    for probe in range(len(problem.probes)):
        if front.rule.kind == "steps":
            yield from _at_whole_steps(problem, front, probe, spent[:, probe], effort)
        elif front.rule.kind == "level":
            shots = dict(zip(front.table.times.tolist(), spent[:, probe], strict=True))
            time = _after_a_jump(front, probe)
            if time and problem.times is None and not shots.get(time):
                yield Wish(time, probe, effort.shots)
            yield from _on_the_peaks(problem, front, probe, shots, effort)
            # Slopes are costly, and are wasted on a front that has no velocity.
            if has_velocity and np.isfinite(front.arrivals.times[probe]):
                yield from _at_the_crossing(problem, front, probe, spent[:, probe], effort)


def _at_whole_steps(
    problem: Problem, front: Front, probe: int, spent: np.ndarray, effort: Effort
) -> Iterator[Wish]:
    """Repeat the values that are too close to call, and fill in the steps before the crossing."""
    times, values, stds, *_ = front.table
    reached = front.arrivals.times[probe]
    # An error of a whole step is worth resolving the threshold twice as finely.
    effort = effort._replace(slack=effort.slack / 2)
    is_close = abs(values[:, probe] - front.rule.threshold) < SIGNIFICANT * stds[:, probe]
    for row in np.flatnonzero(is_close & ~(times > reached) & (spent < effort.most)):
        yield Wish(times[row], probe, effort.more_than(spent[row]))
    start = times[(times < reached) & (spent > 0)].max(initial=front.traits.light_cone[probe])
    if problem.times is None and reached > start:
        skipped = np.arange(reached, start, -np.ceil((reached - start) / GROWTH))
        yield from (Wish(time, probe, effort.shots) for time in skipped[1:])


def _after_a_jump(front: Front, probe: int) -> float | None:
    """Return a time just after a jump in C, to tell a true rise from one noisy point."""
    threshold = front.rule.threshold
    times, values, _ = curve = front.table.curve(probe)
    run = first_run_above(curve, threshold)
    if not run or run[0] < 2 or values[run[0] - 1] > ON_THE_RISE * threshold:
        return None
    before, at, after = np.r_[times, np.inf][run[0] - 1 : run[0] + 2]
    is_sudden = at - before < min(2 * _FINEST * front.traits.ripple_times[probe], (after - at) / 2)
    return 2 * at - before if is_sudden else None


def _on_the_peaks(
    problem: Problem, front: Front, probe: int, spent: dict[float, float], effort: Effort
) -> Iterator[Wish]:
    """Find out whether any peak before the crossing passes the threshold."""
    threshold = front.rule.threshold
    times, values, stds = curve = front.table.curve(probe)
    left = effort.allowance - int(
        sum(spent[time] for time in times[values > ON_THE_RISE * threshold])
    )
    for peak in early_peaks(curve, threshold):
        time, sides = times[peak], times[peak - 1 : peak + 2]
        angles = np.minimum(np.abs(sides - time) / front.traits.ripple_times[probe], 1)
        # The true peak of a ripple may lie between two points, and so above both.
        could_pass = values[peak] * (1 + angles**2) + 2 * stds[peak] > threshold
        could_pass &= (angles > effort.slack * _FINEST) & (problem.times is None)
        between = map(problem.timing.runnable, (sides[could_pass] + time) / 2)
        shots = effort.more_than(spent[time])
        wishes = [Wish(t, probe, min(shots, 4 * effort.shots)) for t in between if not spent.get(t)]
        if abs(values[peak] - threshold) < SIGNIFICANT * stds[peak] and spent[time] < effort.most:
            wishes.insert(0, Wish(time, probe, shots))
        for wish in wishes:
            if left >= effort.shots:
                yield wish._replace(shots=min(wish.shots, left))
            left -= wish.shots


def _at_the_crossing(
    problem: Problem, front: Front, probe: int, spent: np.ndarray, effort: Effort
) -> list[Wish]:
    """Measure the slope that the crossing's error bar rests on, and then the crossing itself."""
    times, arrivals = front.table.times, front.arrivals
    time = arrivals.times[probe]
    arm = min(_SLOPE_ARM * arrivals.durations[probe], time / 2)
    vagueness = arrivals.duration_errors[probe] / SLOPE_ERROR
    sides = [time_near(problem, times, time + to, arm / 2) for to in (-arm, arm)]
    shots = spent[(arrivals.slopes[:, probe] != 0) | np.isin(times, sides)].sum()
    if (left := min(effort.most, effort.allowance) - shots) <= 0:
        return []
    if vagueness > effort.slack:
        more = min((min(vagueness**2, GROWTH) - 1) * shots, left) / 2
        return [Wish(side, probe, int(max(more, 3 * effort.shots))) for side in sides]
    # Interpolation that is off by half of the shot noise widens the total by an eighth.
    is_coarse = (
        2 * arrivals.shifts.gaps[probe] > effort.slack * arrivals.covariance[probe, probe] ** 0.5
    )
    time = time_near(problem, times, time, 0)
    is_new = not spent[times == time].any()
    return [Wish(time, probe, int(max(shots // 2, effort.shots)))] if is_coarse and is_new else []


def time_near(problem: Problem, times: np.ndarray, time: float, reach: float) -> float:
    """Return one of the times that are compiled already if it is within reach, else a new one."""
    nearest = float(times[np.abs(times - time).argmin()])
    is_near = problem.times is not None or abs(nearest - time) <= reach
    return nearest if is_near else problem.timing.runnable(time)
