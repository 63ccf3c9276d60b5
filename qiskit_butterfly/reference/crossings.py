"""The first crossings of a threshold by an exact commutator, between the times of a grid."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

# A peak this close below the threshold may pass it between two steps.
_NEAR_MISS = 0.9
# A peak and a root are settled within these shares of a step from a known point, where the spline's
# error is far smaller again.
_PEAK_TOLERANCE, _ROOT_TOLERANCE = 0.05, 1e-4


def solve_crossings(
    commutator: Callable[[np.ndarray], np.ndarray], times: np.ndarray, threshold: float
) -> np.ndarray:
    """Locate each probe's first crossing, by further evaluations of C by [time, probe]."""
    values, step = commutator(times), np.median(np.diff(times, prepend=0))
    crossings, known = np.full(values.shape[1], np.nan), {}
    for probe in np.flatnonzero(values.max(axis=0) >= _NEAR_MISS * threshold):
        near, above = (np.flatnonzero(values[:, probe] >= f * threshold) for f in (_NEAR_MISS, 1))
        kept = slice(max(near[0] - 4, 0), above[0] + 4 if len(above) else None)
        known[probe] = dict(zip(times[kept], values[kept, probe], strict=True))
    while known:
        guesses = {}
        for probe, points in known.items():
            crossings[probe], guesses[probe] = _next_guess(points, threshold, step)
        guesses = {probe: time for probe, time in guesses.items() if np.isfinite(time)}
        rows = zip(guesses.items(), commutator(np.array(list(guesses.values()))), strict=True)
        known = {probe: known[probe] | {time: row[probe]} for (probe, time), row in rows}
    return crossings


def _next_guess(points: dict[float, float], threshold: float, step: float) -> tuple[float, float]:
    """Return the crossing of a spline through the points, and the next time to evaluate, if any.

    An earlier peak that nearly reaches the threshold is settled first.
    """
    times, values = np.array(sorted(points.items())).T
    spline = CubicSpline(times, values)
    crossing = np.r_[spline.solve(threshold, extrapolate=False), np.nan][0]
    peaks = spline.derivative().roots(extrapolate=False)
    for peak in peaks[~(peaks > crossing) & (spline(peaks) > _NEAR_MISS * threshold)]:
        if abs(times - peak).min() > _PEAK_TOLERANCE * step:
            return crossing, peak
    return crossing, crossing if abs(times - crossing).min() > _ROOT_TOLERANCE * step else np.nan
