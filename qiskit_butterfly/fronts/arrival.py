"""From a table of C to the time at which the front arrives at each probe."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from qiskit_butterfly.geometry.layout import ProbeLayout

from .crossing import Crossing, find_crossing
from .rise import find_rises
from .rule import Rule, Traits
from .systematic import SATURATION as SATURATION
from .table import Table, first_times_above

# The standard deviation of a time that may lie anywhere in an interval of length one.
_ANYWHERE = 12**-0.5


class Shifts(NamedTuple):
    """How far a quantity may be off, for each cause other than shot noise.

    Attributes:
        device: What mitigation leaves of a device's noise.
        circuits: The circuits' own errors.
        gaps: The unseen shape of C between the table's times.
        grazing: A C that only grazes the threshold, so that its first crossing is in doubt.
    """

    device: np.ndarray
    circuits: np.ndarray
    gaps: np.ndarray
    grazing: np.ndarray


class Arrivals(NamedTuple):
    """The front's passage at each probe.

    Attributes:
        times: When it arrived; NaN if it was not seen to.
        covariance: The shot noise of those times, with any scatter between samples.
        slopes: Their derivatives by C, by [time, probe].
        shifts: How far each time may be off for other causes.
        durations: How long C takes to rise.
        duration_errors: The relative shot noise of those.
    """

    times: np.ndarray
    covariance: np.ndarray
    slopes: np.ndarray
    shifts: Shifts
    durations: np.ndarray
    duration_errors: np.ndarray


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
    rises = find_rises(table, rule.band, plateau, traits.light_cone)
    # A higher plateau moves every time as a lower C would.
    moves = (rises.slopes * np.nan_to_num(table.values)).sum(axis=0) * traits.plateau_std / plateau
    covariance = table.covariance_of(rises.slopes) + np.outer(moves, moves)
    # C cannot hide much within one step, or within a radian of its fastest ripple.
    gaps = _ANYWHERE * np.nan_to_num(rises.unseen - (traits.step or traits.ripple_times)).clip(0)
    shifts = _shifts(table, rises.slopes, gaps, np.zeros_like(gaps))
    return Arrivals(
        rises.times, covariance, rises.slopes, shifts, rises.durations, rises.duration_errors
    )


def _at_a_level(table: Table, traits: Traits, rule: Rule) -> Arrivals:
    slopes, found = np.zeros(table.values.shape), []
    for probe, ripple_time in enumerate(traits.ripple_times):
        curve = table.curve(probe)
        crossing, own_slopes = find_crossing(curve, rule.threshold, ripple_time)
        slopes[np.searchsorted(table.times, curve[0, 1:]), probe] = own_slopes[1:]
        found.append(crossing)
    times, rise_times, slope_errors, gaps, doubts = np.reshape(found, (-1, len(Crossing._fields))).T
    covariance = table.covariance_of(slopes)
    if traits.step:
        # The first whole step past the level. Within the noise, it may be the neighbouring one.
        steps = np.ceil(times - 1e-9)
        margins = np.nan_to_num(np.minimum(steps - times, times + 1 - steps), nan=np.inf)
        stds = np.sqrt(np.diag(covariance))
        chances = ndtr(-np.divide(margins, stds, out=np.full(len(stds), np.inf), where=stds > 0))
        times, covariance = steps, covariance + np.diag(chances.round(3))
    shifts = _shifts(table, slopes, gaps, doubts)
    return Arrivals(times, covariance, slopes, shifts, rise_times, slope_errors)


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
    moved = np.nan_to_num(np.maximum(times - early, np.nan_to_num(late - times, nan=1)))
    before = np.maximum(table.last_times(np.isfinite(values) & (grid < times)), traits.light_cone)
    gaps = _ANYWHERE * np.nan_to_num(times - before - traits.step).clip(0)
    zeros = np.zeros(len(times))
    shifts = Shifts(moved, zeros, gaps, zeros)
    covariance = np.diag(np.nan_to_num(variances))
    return Arrivals(times, covariance, np.zeros(values.shape), shifts, zeros, zeros)


def _shifts(table: Table, slopes: np.ndarray, gaps: np.ndarray, grazing: np.ndarray) -> Shifts:
    """Add how far the device, and the circuits' own errors, may have moved each arrival."""
    # On a noisy device, the first already includes the second.
    of_circuits = np.where(table.device_errors > 0, 0, table.circuit_errors[:, None])
    errors = np.where(slopes != 0, [table.device_errors, of_circuits], 0)
    device, circuits = np.abs((slopes * errors).sum(axis=1))
    return Shifts(device, circuits, gaps, grazing)
