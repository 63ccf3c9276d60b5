"""From a table of C to the time at which the front arrives at each probe."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from qiskit_butterfly.geometry.layout import ProbeLayout

from .crossing import find_crossing
from .rise import find_rises
from .rule import Rule, Traits
from .systematic import SATURATION as SATURATION
from .table import Table, first_times_above

# The standard deviation of a time that may lie anywhere in an interval of length one.
_ANYWHERE = 12**-0.5


class Arrivals(NamedTuple):
    """The front's passage at each probe.

    Attributes:
        times: When it arrived; NaN if it was not seen to.
        covariance: The shot noise of those times, with any scatter between samples.
        slopes: Their derivatives by C, by [time, probe].
        shifts: How far each time may be off for other causes, as four rows: a device's noise, the
            circuits' own errors, the gaps between the table's times, and a C that only grazes the
            threshold.
        durations: How long C takes to rise, as two rows: the square of that time, and its standard
            deviation.
    """

    times: np.ndarray
    covariance: np.ndarray
    slopes: np.ndarray
    shifts: np.ndarray
    durations: np.ndarray


class Front(NamedTuple):
    """All that a fit needs and a result keeps: the data, the rule, and the arrivals."""

    layout: ProbeLayout
    table: Table
    traits: Traits
    rule: Rule
    arrivals: Arrivals


def read_front(layout: ProbeLayout, table: Table, traits: Traits, rule: Rule) -> Front:
    """Find the arrivals by a rule."""
    read = {"level": _at_a_level, "steps": _at_whole_steps}.get(rule.kind, _through_a_band)
    return Front(layout, table, traits, rule, read(table, traits, rule))


def _through_a_band(table: Table, traits: Traits, rule: Rule) -> Arrivals:
    if np.isnan(traits.plateau):  # Without a plateau there is no centre to arrive.
        table = table._replace(values=np.full_like(table.values, np.nan))
    plateau = float(np.nan_to_num(traits.plateau, nan=SATURATION))
    (times, squares), slopes, unseen = find_rises(table, rule.band, plateau, traits.light_cone)
    # A higher plateau moves every time as a lower C would.
    moves = (slopes[0] * np.nan_to_num(table.values)).sum(axis=0) * traits.plateau_std / plateau
    covariance = table.covariance_of(slopes[0]) + np.outer(moves, moves)
    # C cannot hide much within one step, or within a radian of its fastest ripple.
    gaps = _ANYWHERE * np.nan_to_num(unseen - (traits.step or traits.ripple_times)).clip(0)
    shifts = np.array([*_biases(table, slopes[0]), gaps, 0 * gaps])
    stds = np.linalg.norm(slopes[1] * np.nan_to_num(table.total_stds), axis=0)
    return Arrivals(times, covariance, slopes[0], shifts, np.array([squares, stds]))


def _at_a_level(table: Table, traits: Traits, rule: Rule) -> Arrivals:
    slopes, found = np.zeros(table.values.shape), np.zeros((5, len(traits.ripple_times)))
    for probe, ripple_time in enumerate(traits.ripple_times):
        curve = table.curve(probe)
        *found[:, probe], own = find_crossing(curve, rule.threshold, ripple_time)
        slopes[np.searchsorted(table.times, curve[0, 1:]), probe] = own[1:]
    (times, rise_times, slope_errors, gaps, doubts), covariance = found, table.covariance_of(slopes)
    if traits.step:
        # The first whole step past the level. It may be the neighbouring one, within the noise.
        steps, stds = np.ceil(times - 1e-9), np.sqrt(np.diag(covariance)) + 1e-300
        chance = ndtr(-np.nan_to_num(np.minimum(steps - times, times + 1 - steps)) / stds)
        times, covariance = steps, covariance + np.diag(chance.round(3) * (stds > 1e-9))
    shifts = np.array([*_biases(table, slopes), gaps, doubts])
    durations = rise_times**2 * np.array([np.ones(len(times)), 2 * slope_errors])
    return Arrivals(times, covariance, slopes, shifts, durations)


def _at_whole_steps(table: Table, traits: Traits, rule: Rule) -> Arrivals:
    grid, values, threshold = table.times[:, None], table.values, rule.threshold
    times = first_times_above(table.times, values, threshold)
    # Whole steps do not move smoothly with C. Their variance comes from the chance that each step
    # is truly the first one past the threshold. If none is, the next step is taken.
    above = np.nan_to_num(ndtr((values - threshold) / (table.total_stds + 1e-300))).round(3)
    not_yet = np.cumprod(np.vstack([np.ones(len(times)), 1 - above]), axis=0)
    variances = np.sum(above * not_yet[:-1] * (grid - times) ** 2, axis=0) + not_yet[-1]
    bias = np.nan_to_num(table.device_errors)
    early, late = (first_times_above(table.times, values + to * bias, threshold) for to in (1, -1))
    moved = np.maximum(times - early, np.nan_to_num(late - times, nan=1))
    before = np.maximum(table.last_times(np.isfinite(values) & (grid < times)), traits.light_cone)
    shifts = np.nan_to_num(
        [moved, 0 * times, _ANYWHERE * (times - before - traits.step), 0 * times]
    )
    covariance, none = np.diag(np.nan_to_num(variances)), np.zeros((2, len(times)))
    return Arrivals(times, covariance, np.zeros(values.shape), shifts.clip(0), none)


def _biases(table: Table, slopes: np.ndarray) -> np.ndarray:
    """Return how far the device, and the circuits' own errors, may have moved each arrival."""
    # On a noisy device, the first already includes the second.
    of_circuits = np.where(table.device_errors > 0, 0, table.circuit_errors[:, None])
    errors = np.where(slopes != 0, [table.device_errors, of_circuits], 0)
    return np.abs((slopes * errors).sum(axis=1))
