"""When a chaotic front passes each probe, and how long the front takes to pass.

The arrival time is a weighted mean of the times at which C crosses a band of levels. For a band
around half of the final value and a front that is symmetric, that is the time at which the centre
passes. It is smooth in the data, and uses every point on the rise.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

# A fully scrambled Pauli string leaves a site alone one time in four, so C rises to 3/2 × 3/4.
SATURATION = 9 / 8
CENTRE = SATURATION / 2

# Where each interval between two measurements is sampled.
_FRACTIONS = (np.arange(32) + 0.5) / 32
# A value whose shot noise is at most this share of a level is not lifted past it from far below.
_PRECISE = 0.1


class Band(NamedTuple):
    """The levels of C that are followed. Their weights form a parabola between these two."""

    low: float
    high: float

    @property
    def middle(self) -> float:
        """The level whose time the weighted mean stands for."""
        return (self.low + self.high) / 2

    @property
    def spread(self) -> float:
        """The weighted variance of the levels' times, for an error function of unit width."""
        times = ndtri((self.low + (self.high - self.low) * _FRACTIONS) / SATURATION)
        return float(np.cov(times, aweights=_FRACTIONS * (1 - _FRACTIONS), ddof=0))


AROUND_THE_CENTRE = Band(0.3 * SATURATION, 0.7 * SATURATION)


class Arrivals(NamedTuple):
    """The front's passage at each probe; NaN unless the measurements hold the whole rise.

    Attributes:
        times: When the middle of the band arrives.
        variances: The squared duration of the rise, as the variance of an error function in time.
        gradients: The derivatives of those two by C, each by [time, probe].
        grid: The times of the measurements.
        jumps: Whether the whole rise fell between two of them.
    """

    times: np.ndarray
    variances: np.ndarray
    gradients: np.ndarray
    grid: np.ndarray
    jumps: np.ndarray

    def slopes(self) -> list[dict[float, float]]:
        """Return, for each probe, its time's derivative by C at each time on which it rests."""
        slopes: list[dict[float, float]] = [{} for _ in self.times]
        rows, probes = np.nonzero(self.gradients[0])
        found = probes, self.grid[rows], self.gradients[0, rows, probes]
        for probe, time, slope in zip(*(column.tolist() for column in found), strict=True):
            slopes[probe][time] = slope
        return slopes


def steadied(values: np.ndarray, stds: np.ndarray, level: float) -> np.ndarray:
    """Return C by [time, probe], precise enough to be compared with a level.

    A noisy value is averaged with its neighbours in time, as far as that takes. Others are kept.
    """
    is_known = np.isfinite(values)
    # In this unit, a precise value has the weight 1.
    weights = is_known / np.fmax(stds / (_PRECISE * level), 1) ** 2
    own = np.array([weights, weights * np.nan_to_num(values)])
    total, padded = own.copy(), np.pad(own, [(0, 0), (len(values),) * 2, (0, 0)])
    since_first = np.arange(len(values))[:, None] - (is_known.cumsum(axis=0) == 0).sum(axis=0)
    for step in range(1, len(values)):
        if not (missing := is_known * (1 - total[0])).max(initial=0) > 1e-9:
            break
        earlier, later = (padded[:, len(values) + k :][:, : len(values)] for k in (-step, step))
        pair = earlier + later
        # C is zero before a probe's first measurement. Without that, early values would be lifted.
        pair[0] += later[0] * (since_first < step)
        total += pair * np.clip(missing / np.maximum(pair[0], 1e-300), 0, 1)
    return np.where(is_known, total[1] / np.maximum(total[0], 1e-300), np.nan)


def find_arrivals(
    grid: np.ndarray, values: np.ndarray, stds: np.ndarray, band: Band, zero_until: np.ndarray
) -> Arrivals:
    """Read C by [time, probe] on the ascending ``grid``, with NaN where it was not measured.

    At each probe, C counts as zero at the last time before its first measurement. It is known to
    be zero until the probe's entry of ``zero_until``, so measurements up to then are not used.
    """
    (low, high), count = band, values.shape[1]
    measured = np.where(grid[:, None] <= zero_until, np.nan, values)
    # A chance excursion would end a rise too early, and have no derivative. So the rise is read
    # from steadied values, and what they differ by from the measured ones enters to first order.
    values = steadied(measured, stds, high)
    # The first row is the time zero. From here on, the rise runs from the height 0 to 1.
    times = np.r_[grid.min(initial=0), grid]
    heights = (np.vstack([np.full(count, np.nan), values]) - low) / (high - low)
    heights[np.isfinite(heights).argmax(axis=0) - 1, np.arange(count)] = -low / (high - low)
    is_past = heights >= 1
    has_risen = is_past.any(axis=0)
    if len(grid) > 1 and grid[0] > 1.5 * (grid[1] - grid[0]):
        has_risen &= ~(values[0] > band.middle)  # The times start too late to show this rise.

    # Each interval of a rise ends at a measurement, and starts at the one before it.
    rows = np.arange(len(times))[:, None]
    first, last = (heights > 0).argmax(axis=0), is_past.argmax(axis=0)
    latest = np.maximum.accumulate(np.where(np.isfinite(heights), rows, 0))
    ends, probes = np.nonzero(np.isfinite(heights) & has_risen & (rows >= first) & (rows <= last))
    starts = latest[ends - 1, probes]
    since = np.maximum(times[starts], zero_until[probes])
    began = np.maximum(times[latest[first - 1, np.arange(count)]], zero_until)

    def sampled(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return start[:, None] + (end - start)[:, None] * _FRACTIONS

    def summed(parts: np.ndarray) -> np.ndarray:
        return np.where(has_risen, np.bincount(probes, parts.sum(axis=1), count), np.nan)

    height = np.clip(sampled(heights[starts, probes], heights[ends, probes]), 0, 1)
    lengths = (times[ends] - since)[:, None] / len(_FRACTIONS)
    # The share of the levels that are still to be crossed, and its derivative by C.
    waiting = lengths * (1 - height**2 * (3 - 2 * height))
    change = -lengths * 6 * height * (1 - height) / (high - low)
    centres = began + summed(waiting)
    after = sampled(since, times[ends]) - centres[probes, None]
    variances = ((began - centres) ** 2 + 2 * summed(after * waiting)) / band.spread
    changes = np.array([change, 2 * after * change / band.spread])
    gradients = np.zeros((2, *heights.shape))
    gradients[:, ends, probes] = changes @ _FRACTIONS
    gradients[:, starts, probes] += changes @ (1 - _FRACTIONS)
    gradients = np.where(np.isfinite(values), gradients[:, 1:], 0)
    moves = (gradients * np.nan_to_num(measured - values)).sum(axis=1)
    centres, variances = centres + moves[0], variances + moves[1]
    return Arrivals(centres, variances, gradients, grid, has_risen & (first == last))
