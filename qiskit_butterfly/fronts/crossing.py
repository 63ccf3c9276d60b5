"""The first crossing of a threshold by a noisy curve.

A curve is three rows, as from ``Table.curve``: the times, C and its standard deviation. The work is
done on √C, in which a front rises almost in a straight line and shot noise is almost constant.
"""

from typing import NamedTuple

import numpy as np

# A value counts as above or below a level once it is this many standard errors away.
SIGNIFICANT = 3.0
# From this share of the threshold on, C may be about to cross it.
ON_THE_RISE = 0.5
# A crossing's error bar is only as good as the slope behind it, which must be known to this share.
SLOPE_ERROR = 0.13
# A prior on the terms u², u³, u⁴ of √(C/threshold), with u in rise times. The sizes are empirical.
_BENDS = np.array([0.3, 0.2, 0.1])
# Points within this many rise times are fitted. Farther out, those terms outweigh the data.
_WINDOW = 1.2
# C is close to a quartic for this many radians of its fastest ripple.
_SMOOTH_OVER = 0.7
# Keeps the weights finite for exact values.
_NOISE_FLOOR = 1e-6


class Crossing(NamedTuple):
    """Where a curve first reaches a threshold, or rises through a band of levels.

    Attributes:
        time: The crossing, or the mean over the band.
        duration: For a threshold, its root over the slope of √C, at most the curve's own time
            scale. For a band, the width in time of an error function that would rise as fast.
        duration_error: The relative shot noise of that duration.
        gap_error: How far the curve's unseen shape between the points may move the time.
        doubt: How far it may move, beyond its error bar, if C only grazes the threshold.
    """

    time: float
    duration: float
    duration_error: float
    gap_error: float
    doubt: float


NOT_CROSSED = Crossing(np.nan, np.nan, np.nan, 0, 0)


def first_run_above(curve: np.ndarray, threshold: float) -> tuple[int, int] | None:
    """Return the start and end of the first stretch that is surely above the threshold.

    A single high point between low ones is taken for a glitch.
    """
    _, values, stds = curve
    for start, end in (np.flatnonzero(np.diff(np.r_[values >= threshold, 0])) + 1).reshape(-1, 2):
        scores = (values[start:end] - threshold) / (stds[start:end] + 1e-300)
        is_sure = max(scores.max(), scores.sum() / np.sqrt(len(scores))) >= SIGNIFICANT
        if is_sure and np.sum(values[start - 1 : end + 1] >= ON_THE_RISE * threshold) > 1:
            return int(start), int(end)
    return None


def early_peaks(curve: np.ndarray, threshold: float) -> np.ndarray:
    """Return the points before the crossing that top their neighbours and are on the rise."""
    _, values, stds = curve
    run = first_run_above(curve, threshold)
    # Without a clear dip after it, a peak is only noise on the crossing's own rise.
    end = np.flatnonzero((values + 2 * stds < threshold)[: run[0]])[-1] if run else len(values)
    is_peak = (values > np.r_[np.inf, values[:-1]]) & (values >= np.r_[values[1:], -np.inf])
    return np.flatnonzero((is_peak & (values > ON_THE_RISE * threshold))[:end])


def find_crossing(
    curve: np.ndarray, threshold: float, ripple_time: float
) -> tuple[Crossing, np.ndarray]:
    """Return the first crossing, and its time's derivative by each value. Without one it is NaN.

    ``ripple_time`` is the time in which the curve can turn by a radian.
    """
    times, values, stds = curve
    slopes = np.zeros(len(times))
    if (run := first_run_above(curve, threshold)) is None:
        return NOT_CROSSED, slopes
    level, spread = np.maximum(values, 0) / threshold, stds / threshold
    # The derivative of the square root, kept finite where C is within its noise of zero.
    gains = 1 / (2 * np.sqrt(np.maximum(level, np.maximum(spread, _NOISE_FLOOR))))
    heights, noise = np.sqrt(level) - 1, np.maximum(gains * spread, _NOISE_FLOOR)

    low, high = _bracket(heights, noise, *run)
    secant = (heights[high] - heights[low]) / (times[high] - times[low])
    rise_time = min(1 / secant, _SMOOTH_OVER * ripple_time)
    time = times[low] - heights[low] / secant
    near = np.flatnonzero(np.abs(times[: run[1] + 1] - time) <= _WINDOW * rise_time)
    used = np.union1d(near, range(low, high + 1))
    prior = np.hstack([np.zeros((len(_BENDS), 2)), np.diag(1 / _BENDS)])
    for _ in range(4):
        powers = np.vander((times[used] - time) / rise_time, 2 + len(_BENDS), increasing=True)
        inverse = np.linalg.pinv(np.vstack([powers / noise[used, None], prior]))
        # The map from the heights to the polynomial's coefficients.
        smoother = inverse[:, : len(used)] / noise[used]
        height, slope = smoother[:2] @ heights[used]
        # A grazing curve has almost no slope; the floor keeps the step inside the bracket.
        slope = max(slope, secant * rise_time / 4)
        time = np.clip(time - height / slope * rise_time, times[low], times[high])

    weights = -smoother[0] * rise_time / slope
    slopes[used] = weights * gains[used] / threshold
    slope_error = np.linalg.norm(smoother[1] * noise[used]) / slope
    # An earlier peak may be the true crossing, and a vague slope makes the error bar vague too.
    doubt = max(time - _first_doubtful_peak(curve, threshold, run[0]), 0)
    if slope_error > 2 * SLOPE_ERROR:
        doubt = max(doubt, np.linalg.norm(slopes * stds))
    gap_error = float(np.linalg.norm(weights @ powers[:, 2:] * _BENDS))
    return Crossing(time, rise_time, slope_error, gap_error, doubt), slopes


def _bracket(heights: np.ndarray, noise: np.ndarray, start: int, end: int) -> tuple[int, int]:
    """Return the nearest points on either side that are well clear of the threshold.

    Nearer ones would overstate the slope by chance.
    """
    margin = np.maximum((SIGNIFICANT + 1) * noise, 0.1)
    below = np.flatnonzero(heights[:start] < -margin[:start])
    above = np.flatnonzero(heights[start:end] > margin[start:end])
    high = start + (above[0] if len(above) else np.argmax(heights[start:end]))
    return int(below.max(initial=0)), int(high)


def _first_doubtful_peak(curve: np.ndarray, threshold: float, crossed: int) -> float:
    """Return the time of the first peak that may reach the threshold, and after which C falls."""
    times, values, stds = curve
    for peak in early_peaks(curve, threshold):
        falls = values[peak] - values - SIGNIFICANT * np.hypot(stds[peak], stds)
        if abs(values[peak] - threshold) < 2 * stds[peak] and (falls[peak:crossed] > 0).any():
            return times[peak]
    return np.inf
