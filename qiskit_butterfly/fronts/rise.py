"""When a chaotic front passes each probe, and how long C takes to rise there.

The arrival time is a weighted mean of the times at which C crosses a band of levels. For a band
around half of the plateau and a front that is symmetric, that is the time at which the centre
passes. It is smooth in the data, and uses every point on the rise.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .table import Table

# Where each interval between two measurements is sampled.
_FRACTIONS = (np.arange(32) + 0.5) / 32
# A value whose shot noise is at most this share of a level is not lifted past it from far below.
PRECISE = 0.1


def steadied(values: np.ndarray, stds: np.ndarray, level: float) -> np.ndarray:
    """Return C by [time, probe], precise enough to be compared with a level.

    A noisy value is averaged with its neighbours in time, as far as that takes. Others are kept.
    """
    is_known = np.isfinite(values)
    # In this unit, a precise value has the weight 1.
    weights = is_known / np.fmax(stds / (PRECISE * level), 1) ** 2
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


class Rises(NamedTuple):
    """Each probe's rise through a band. It is NaN unless the table holds all of it.

    Attributes:
        times: The mean time of the band's levels.
        slopes: Its derivative by C, by [time, probe].
        durations: The width in time of an error function that would rise as fast.
        duration_errors: Their relative shot noise, which is at most one.
        unseen: The length of the interval that hides the rise, if no measurement lies on it.
    """

    times: np.ndarray
    slopes: np.ndarray
    durations: np.ndarray
    duration_errors: np.ndarray
    unseen: np.ndarray


def find_rises(table: Table, band: np.ndarray, plateau: float, light_cone: np.ndarray) -> Rises:
    """Find each probe's rise through a band of levels, whose weights form a parabola.

    Args:
        table: C, which counts as zero at the last time before a probe's first measurement.
        band: The lowest and the highest level.
        plateau: The value to which C rises.
        light_cone: The last time at which each probe's C is known to be zero.
    """
    low, high = band
    count, grid = table.values.shape[1], table.times
    measured = np.where(grid[:, None] <= light_cone, np.nan, table.values)
    # A chance excursion would end a rise too early, and have no derivative. So the rise is read
    # from steadied values, and what they differ by from the measured ones enters to first order.
    values = steadied(measured, table.stds, high)
    # The first row is the time zero. From here on, the rise runs from the height 0 to 1.
    times = np.r_[0.0, grid]
    heights = (np.vstack([np.full(count, np.nan), values]) - low) / (high - low)
    heights[np.isfinite(heights).argmax(axis=0) - 1, np.arange(count)] = -low / (high - low)
    has_risen = (heights >= 1).any(axis=0)

    # Each interval of a rise ends at a measurement, and starts at the one before it.
    rows = np.arange(len(times))[:, None]
    first, last = (heights > 0).argmax(axis=0), (heights >= 1).argmax(axis=0)
    latest = np.maximum.accumulate(np.where(np.isfinite(heights), rows, 0))
    ends, probes = np.nonzero(np.isfinite(heights) & has_risen & (rows >= first) & (rows <= last))
    starts = latest[ends - 1, probes]
    since = np.maximum(times[starts], light_cone[probes])
    began = np.maximum(times[latest[first - 1, np.arange(count)]], light_cone)
    began[~has_risen] = np.nan

    def sampled(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return start[:, None] + (end - start)[:, None] * _FRACTIONS

    height = np.clip(sampled(heights[starts, probes], heights[ends, probes]), 0, 1)
    lengths = (times[ends] - since)[:, None] / len(_FRACTIONS)
    # The share of the levels that are still to be crossed, and its derivative by C.
    waiting = lengths * (1 - height**2 * (3 - 2 * height))
    change = -lengths * 6 * height * (1 - height) / (high - low)
    centres = began + np.bincount(probes, waiting.sum(axis=1), count)
    after = sampled(since, times[ends]) - centres[probes, None]
    squares = (began - centres) ** 2 + 2 * np.bincount(probes, (after * waiting).sum(axis=1), count)
    # The same square, for an error function of unit width.
    levels = ndtri((low + (high - low) * _FRACTIONS) / plateau)
    unit = np.cov(levels, aweights=_FRACTIONS * (1 - _FRACTIONS), ddof=0)
    # The derivatives of the mean time and of the squared duration.
    changes = np.array([change, 2 * after * change / unit])
    slopes = np.zeros((2, *heights.shape))
    slopes[:, ends, probes] = changes @ _FRACTIONS
    slopes[:, starts, probes] += changes @ (1 - _FRACTIONS)
    slopes = np.where(np.isfinite(values), slopes[:, 1:], 0)
    moves = (slopes * np.nan_to_num(measured - values)).sum(axis=1)
    # A rise that was half over at its first measurement may have begun at any time before.
    is_late = (first == 1) & (heights[first, np.arange(count)] > 0.5)
    unseen = np.where((first == last) | is_late, times[first] - began, 0)
    centres, squares = np.array([centres, squares / unit]) + moves
    square_stds = np.linalg.norm(slopes[1] * np.nan_to_num(table.total_stds), axis=0)
    errors = square_stds / np.maximum(2 * abs(squares), square_stds + 1e-300)
    return Rises(centres, slopes[0], np.sqrt(squares.clip(0)), errors, unseen)
