"""When a chaotic front passes each probe, and how long C takes to rise there.

The arrival time is a weighted mean of the times at which C crosses a band of levels, whose weights
form a parabola. For a band around half of the plateau and a front that is symmetric, that is the
time at which the centre passes. It is smooth in the data, and uses every point on the rise.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from .crossing import NOT_CROSSED, Crossing
from .rule import Rule, Traits
from .table import Table

# Where each interval between two measurements is sampled.
_FRACTIONS = (np.arange(32) + 0.5) / 32
# The standard deviation of a time that may lie anywhere in an interval of length one.
ANYWHERE = 12**-0.5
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


def find_rises(table: Table, rule: Rule, traits: Traits) -> Iterator[tuple[Crossing, np.ndarray]]:
    """Yield each probe's rise through a band, and its time's derivative by the curve's values."""
    band = rule.band
    steady = Table.of(table.times, steadied(table.values, table.stds, band[1]), table.total_stds)
    # The variance of the levels' times, for an error function of unit width.
    levels = ndtri(np.interp(_FRACTIONS, [0, 1], band) / traits.plateau)
    unit = float(np.cov(levels, aweights=_FRACTIONS * (1 - _FRACTIONS), ddof=0))
    for probe, cone in enumerate(traits.light_cone):
        curve = steady.curve(probe)
        # C counts as zero at the table's last time before the probe's first measurement.
        curve[0, 0] = table.times[table.times < curve[0, 1:].min(initial=np.inf)].max(initial=cone)
        # C cannot hide much within one step, or within a radian of its fastest ripple.
        harmless = max(traits.step, traits.is_smooth * traits.ripple_times[probe])
        yield _find_rise(curve, table.curve(probe)[1] - curve[1], band, unit, harmless)


def _find_rise(
    curve: np.ndarray, excess: np.ndarray, band: np.ndarray, unit: float, harmless: float
) -> tuple[Crossing, np.ndarray]:
    """Return one rise, which is NaN unless the curve holds all of it and the plateau is known.

    A chance excursion would end a rise too early, and have no derivative. So the rise is read from
    a steadied curve, and the ``excess`` of the measured values over it enters to first order.
    """
    times, values, stds = curve
    heights, slopes = (values - band[0]) / np.ptp(band), np.zeros((2, len(times)))
    if heights.max() < 1 or np.isnan(unit):
        return NOT_CROSSED, slopes[0]
    first, last = np.argmax(heights > 0), np.argmax(heights >= 1)
    starts, ends = slice(first - 1, last), slice(first, last + 1)
    # Both run over [interval of the rise, sample].
    time, height = (
        np.outer(row[starts], 1 - _FRACTIONS) + np.outer(row[ends], _FRACTIONS)
        for row in (times, heights)
    )
    height, lengths = height.clip(0, 1), np.diff(times)[starts, None] / len(_FRACTIONS)
    # The share of the levels that are still to be crossed, and its derivative by C.
    waiting = lengths * (1 - height**2 * (3 - 2 * height))
    change = -lengths * 6 * height * (1 - height) / np.ptp(band)
    centre = times[first - 1] + waiting.sum()
    square = (waiting.sum() ** 2 + 2 * np.sum((time - centre) * waiting)) / unit
    # The derivatives of the mean time and of the squared duration.
    changes = np.array([change, 2 * (time - centre) * change / unit])
    slopes[:, ends] = changes @ _FRACTIONS
    slopes[:, starts] += changes @ (1 - _FRACTIONS)
    centre, square = [centre, square] + slopes @ excess
    square_std = np.linalg.norm(slopes[1] * stds)
    duration_error = square_std / max(2 * abs(square), square_std + 1e-300)
    # No measurement may lie on the rise, or it may be half over at the first one.
    is_unseen = first == last or (times[first - 1] == 0 and heights[first] > 1 / 2)
    gap_error = is_unseen * ANYWHERE * max(times[first] - times[first - 1] - harmless, 0)
    return Crossing(centre, np.sqrt(max(square, 0)), duration_error, gap_error, 0), slopes[0]
