"""From a table of C to the time at which the front arrives at each probe."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from qiskit_butterfly.geometry.layout import ProbeLayout

from .crossing import Crossing, find_crossing
from .rise import ANYWHERE, find_rises
from .rule import Rule, Traits
from .table import Table, first_times_above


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
    read = _at_whole_steps if rule.kind == "steps" else _interpolated
    return Front(layout, table, traits, rule, read(table, traits, rule))


def _interpolated(table: Table, traits: Traits, rule: Rule) -> Arrivals:
    """Read each probe's arrival off its curve, at a level or through a band of levels."""
    is_usable = np.isfinite(table.values) & (table.times[:, None] > traits.light_cone)
    table = table._replace(values=np.where(is_usable, table.values, np.nan))
    find = find_rises if rule.is_a_band else _find_crossings
    slopes, found = np.zeros(is_usable.shape), []
    for probe, (crossing, own_slopes) in enumerate(find(table, rule, traits)):
        slopes[is_usable[:, probe], probe] = own_slopes[1:]
        found.append(crossing)
    times, durations, errors, gaps, doubts = np.reshape(found, (-1, len(Crossing._fields))).T
    covariance = table.covariance_of(slopes)
    if rule.is_a_band:
        # A higher plateau moves every time as a lower C would.
        moves = np.nansum(slopes * table.values * traits.plateau_std / traits.plateau, axis=0)
        covariance += np.outer(moves, moves)
    elif traits.step:
        # The first whole step past the level. Within the noise, it may be the neighbouring one.
        margins = np.nan_to_num(abs(times - times.round()), nan=np.inf)
        chances = ndtr(-(margins + 1e-9) / np.sqrt(np.diag(covariance) + 1e-300))
        times, covariance = np.ceil(times - 1e-9), covariance + np.diag(chances.round(3))
    # On a noisy device, its error already includes that of the circuits.
    of_circuits = np.where(table.device_errors > 0, 0, table.circuit_errors[:, None])
    biases = np.where(slopes != 0, [table.device_errors, of_circuits], 0)
    device, circuits = np.abs((slopes * biases).sum(axis=1))
    shifts = Shifts(device, circuits, gaps, doubts)
    return Arrivals(times, covariance, slopes, shifts, durations, errors)


def _find_crossings(
    table: Table, rule: Rule, traits: Traits
) -> Iterator[tuple[Crossing, np.ndarray]]:
    for probe, ripple_time in enumerate(traits.ripple_times):
        yield find_crossing(table.curve(probe), rule.threshold, ripple_time)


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
    gaps = ANYWHERE * np.nan_to_num(times - before - traits.step).clip(0)
    zeros = np.zeros(len(times))
    shifts = Shifts(moved, zeros, gaps, zeros)
    covariance = np.diag(np.nan_to_num(variances))
    return Arrivals(times, covariance, np.zeros(values.shape), shifts, zeros, zeros)
