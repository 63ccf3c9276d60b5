"""Peaks ahead of the accepted crossing, which may be the true first crossing."""

import numpy as np

from qiskit_butterfly.velocity.table import Curve

from .base import Effort
from .crossing import ON_THE_RISE, SIGNIFICANT, first_run_above

# Points this many radians of a ripple apart miss the height of its peak by under 2%.
_FINEST = 0.13


def near_peaks(curve: Curve, threshold: float) -> list[int]:
    """Return the points before the crossing that top their neighbours and half the threshold."""
    values, run = curve.values, first_run_above(curve, threshold)
    end = len(values)
    if run is not None:
        # Without a clear dip after it, a peak is only noise on the crossing's own rise.
        end = np.flatnonzero((values + 2 * curve.stds < threshold)[: run[0]])[-1]
    is_peak = (values > np.r_[np.inf, values[:-1]]) & (values >= np.r_[values[1:], -np.inf])
    return np.flatnonzero((is_peak & (values > threshold / 2))[:end]).tolist()


def has_unsettled_peak(curve: Curve, threshold: float) -> bool:
    """Whether a peak that may reach the threshold stands out from the noise on a steady rise."""
    run = first_run_above(curve, threshold)
    for index in near_peaks(curve, threshold):
        if not _is_unsure(curve, index, threshold):
            continue
        if run is None:
            return True
        after = slice(index + 1, run[0])
        falls = curve.values[index] - curve.values[after]
        if (falls > SIGNIFICANT * np.hypot(curve.stds[index], curve.stds[after])).any():
            return True
    return False


def _is_unsure(curve: Curve, index: int, threshold: float) -> bool:
    """Whether shot noise hides on which side of the threshold a point lies."""
    return bool(abs(curve.values[index] - threshold) < SIGNIFICANT * curve.stds[index])


def to_settle_peaks(
    curve: Curve, threshold: float, ripple_time: float, effort: Effort
) -> list[tuple[float, int]]:
    """Return the times and shots that would tell whether any peak passes the threshold.

    With an infinite ``ripple_time``, no new times are asked for.
    """
    wanted: list[tuple[float, int]] = []
    left = effort.allowance - int(curve.shots[curve.values > threshold / 2].sum())
    for index in near_peaks(curve, threshold):
        time, value, spent = curve.times[index], curve.values[index], int(curve.shots[index])
        sides = curve.times[index - 1 : index + 2]
        angles = np.minimum(np.abs(sides - time) / ripple_time, 1)
        # The true peak of a ripple may lie between two points, and so above both.
        could_pass = value * (1 + angles**2) + 2 * curve.stds[index] > threshold
        sides = sides[could_pass & (angles > effort.slack * _FINEST)]
        shots = effort.more_than(spent)
        if value > threshold and curve.repeats[index] < 2 and spent < effort.most_for_a_doubt:
            own = [(time, max(spent, effort.shots))]
        else:
            own = [((side + time) / 2, min(shots, 4 * effort.shots)) for side in sides]
            if _is_unsure(curve, index, threshold) and spent < effort.most_for_a_doubt:
                own.append((time, shots))
        if (left := left - sum(more for _, more in own)) >= 0:
            wanted += own
    return wanted + [(time, effort.shots) for time in _behind_a_jump(curve, threshold, ripple_time)]


def _behind_a_jump(curve: Curve, threshold: float, ripple_time: float) -> list[float]:
    """Return a time just after a crossing so sudden that it may be one lifted point."""
    if (run := first_run_above(curve, threshold)) is None or np.isinf(ripple_time):
        return []
    before, at, after = np.r_[curve.times, np.inf][run[0] - 1 : run[0] + 2]
    is_sudden = at - before < 2 * _FINEST * ripple_time and after - at > 2 * (at - before)
    is_jump = before > 0 and curve.values[run[0] - 1] < ON_THE_RISE * threshold
    return [2 * at - before] if is_sudden and is_jump else []
