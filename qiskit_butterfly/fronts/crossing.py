"""The first crossing of a threshold by a noisy curve.

The work is done on √C, in which a front rises almost in a straight line and shot noise is
almost constant.
"""

from typing import NamedTuple

import numpy as np

from qiskit_butterfly.velocity.table import Curve

# A value counts as above or below a level once it is this many standard errors away.
SIGNIFICANT = 3.0
# A real peak lifts a neighbouring point to this fraction of the threshold; a spike does not.
_SHOULDER = 0.25
# Beside a point this far up the threshold, a high one is no surprise.
ON_THE_RISE = 0.5
# A prior on the terms u², u³, u⁴ of √(C/threshold), with u in rise times. The sizes are empirical.
_BENDS = np.array([0.3, 0.2, 0.1])
# Points within this many rise times are fitted. Farther out, those terms outweigh the data.
_WINDOW = 1.2
# C is close to a quartic for this many radians of its fastest ripple.
_SMOOTH_OVER = 0.7
# A bracket's ends are this many σ from the threshold. Nearer ones overstate the slope by chance.
_CLEAR = 4
# Keeps the weights finite for exact values.
_NOISE_FLOOR = 1e-6


class Crossing(NamedTuple):
    """Where a curve first reaches the threshold.

    Attributes:
        time: The crossing.
        std: Its shot noise.
        gap_error: How far the curve's unseen shape between the points may move it.
        rise_time: √threshold over the slope of √C, at most the curve's own time scale.
        slope_error: The relative shot noise of that slope.
        gradient: The derivative of ``time`` by the commutator at each time used.
    """

    time: float
    std: float
    gap_error: float
    rise_time: float
    slope_error: float
    gradient: dict[float, float]


def first_run_above(curve: Curve, threshold: float) -> tuple[int, int] | None:
    """Return the start and end of the first stretch that is surely above the threshold."""
    above = np.concatenate([curve.values >= threshold, [False]])
    for start, end in (np.flatnonzero(np.diff(above)) + 1).reshape(-1, 2):
        scores = (curve.values[start:end] - threshold) / (curve.stds[start:end] + 1e-300)
        if max(scores.max(), scores.sum() / np.sqrt(len(scores))) < SIGNIFICANT:
            continue
        if end - start > 1 or _is_real_peak(curve, start, threshold):
            return int(start), int(end)
    return None


def _is_real_peak(curve: Curve, index: int, threshold: float) -> bool:
    if curve.values[index - 1] >= ON_THE_RISE * threshold:
        return True
    if curve.repeats[index] < 2:
        return False
    is_last = index == len(curve.values) - 1
    return is_last or curve.values[[index - 1, index + 1]].max() >= _SHOULDER * threshold


def find_crossing(curve: Curve, threshold: float, ripple_time: float) -> Crossing | None:
    """Interpolate the first crossing, or return None if there is none yet.

    ``ripple_time`` is the time in which the curve can turn by a radian.
    """
    run = first_run_above(curve, threshold)
    if run is None:
        return None
    times = curve.times
    level = np.maximum(curve.values, 0) / threshold
    heights, spread = np.sqrt(level) - 1, curve.stds / threshold
    # The derivative of the square root, kept finite where C is within its noise of zero.
    gains = 1 / (2 * np.sqrt(np.maximum(level, np.maximum(spread, _NOISE_FLOOR))))
    noise = np.maximum(gains * spread, _NOISE_FLOOR)

    low, high = _bracket(heights, noise, *run)
    secant = (heights[high] - heights[low]) / (times[high] - times[low])
    rise_time = min(1 / secant, _SMOOTH_OVER * ripple_time)
    time = times[low] - heights[low] / secant
    near = np.abs(times - time) <= _WINDOW * rise_time
    near[low : high + 1] = True
    near[run[1] + 1 :] = False
    used = np.flatnonzero(near)

    for _ in range(4):
        powers = np.vander((times[used] - time) / rise_time, 2 + len(_BENDS), increasing=True)
        smoother = _smoother(powers, noise[used])
        height, slope = smoother[:2] @ heights[used]
        # A grazing curve has almost no slope; the floor keeps the step inside the bracket.
        slope = max(slope, secant * rise_time / 4)
        time = float(np.clip(time - height / slope * rise_time, times[low], times[high]))

    weights = -smoother[0] * rise_time / slope
    derivatives = weights * gains[used] / threshold
    return Crossing(
        time=time,
        std=float(np.linalg.norm(derivatives * curve.stds[used])),
        gap_error=float(np.linalg.norm(weights @ powers[:, 2:] * _BENDS)),
        rise_time=float(rise_time),
        slope_error=float(np.linalg.norm(smoother[1] * noise[used]) / slope),
        gradient={float(t): float(d) for t, d in zip(times[used], derivatives, strict=True) if t},
    )


def _bracket(heights: np.ndarray, noise: np.ndarray, start: int, end: int) -> tuple[int, int]:
    """Return the nearest points on either side that are clear of the threshold."""
    margin = np.maximum(_CLEAR * noise, 0.1)
    below = np.flatnonzero(heights[:start] < -margin[:start])
    above = np.flatnonzero(heights[start:end] > margin[start:end])
    high = start + (above[0] if len(above) else np.argmax(heights[start:end]))
    return int(below[-1]) if len(below) else 0, int(high)


def _smoother(powers: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the map from heights to polynomial coefficients, under the prior `_BENDS`."""
    prior = np.hstack([np.zeros((len(_BENDS), 2)), np.diag(1 / _BENDS)])
    inverse = np.linalg.pinv(np.vstack([powers / noise[:, None], prior]))
    return inverse[:, : len(noise)] / noise
