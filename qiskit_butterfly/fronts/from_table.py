"""Velocities from data of the user's own: spreading times, or a table of C."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qiskit_butterfly.circuits.validation import integer, real
from qiskit_butterfly.exceptions import ButterflyWarning
from qiskit_butterfly.geometry.dynamics import MAX_TIMES
from qiskit_butterfly.geometry.layout import ProbeLayout

from .arrival import Arrivals, Front, Shifts, read_front
from .directions import fit_along
from .fits import FitMethod, VelocityFit, checked_floats, checked_method
from .regression import FEWEST_DISTANCES
from .rule import LEVELLED, Rule, Traits, band_rule, is_sharp, read_plateau
from .systematic import NEUTRAL_THRESHOLD, SATURATION
from .table import Table
from .verdict import judge


def fit_velocity(
    distances: ArrayLike,
    times: ArrayLike,
    times_std: ArrayLike | None = None,
    *,
    method: FitMethod = "auto",
) -> VelocityFit:
    """Fit spreading times against distance.

    Errors are propagated through the fits, and do not weight them. The systematic error assumes
    a free-fermion front at a threshold near 0.1; for a chaotic one, use :func:`fit_front`.

    Args:
        distances: Each probe's distance from the source. Whole numbers count sites. Otherwise the
            smallest gap between two of them is taken for one site.
        times: When the front reached each probe. A NaN is left out, with a warning.
        times_std: The times' standard deviations, or their covariance matrix.
        method: ``"linear"`` is the paper's line, with an intercept. ``"broadened"`` adds a term
            for the front's growing width, and needs about 30 distances to be stable. ``"auto"``
            is the line until there are enough, and wherever the front has a kink. ``"power"``
            fits t ∝ distance^ζ from the root of the farthest distance on, and gives ζ as the
            fit's ``exponent`` in place of a velocity.

    Returns:
        The velocity with both of its errors.

    Raises:
        ValueError: If there are too few distances, or the times do not grow with distance.
    """
    checked_method("method", method)
    layout, times = _checked_chain(distances), checked_floats("times", times)
    if times.shape != layout.distances.shape:
        raise ValueError(f"distances and times must be equally long, but times has {times.shape}.")
    covariance = _checked_covariance(times_std, np.isfinite(times))
    if missing := layout.distances[~np.isfinite(times)].tolist():
        message = f"times is not finite at distances {missing}: they are left out."
        warnings.warn(message, ButterflyWarning, stacklevel=2)
    if not (layout.distances % 1).any():
        layout = replace(layout, spacing=1.0)
    table, zeros = Table.empty(len(times)), np.zeros(len(times))
    arrivals = Arrivals(
        times, covariance, table.values, Shifts(zeros, zeros, zeros, zeros), zeros, zeros
    )
    front = Front(
        layout,
        table,
        Traits(zeros, zeros, is_free=True),
        Rule("level", NEUTRAL_THRESHOLD),
        arrivals,
    )
    if (fitted := fit_along(front, layout.probes, method)) is None:
        raise ValueError("times must cover at least two different distances, and grow with them.")
    if method == "broadened" and fitted.fit.method != method:
        raise ValueError(
            f"The broadened fit needs a smooth front over {FEWEST_DISTANCES} distances or more. "
            "Use 'linear' or 'auto', or a longer chain."
        )
    return replace(fitted.fit, probes=())


def fit_front(
    distances: ArrayLike,
    times: ArrayLike,
    commutator: ArrayLike,
    commutator_std: ArrayLike | None = None,
    *,
    dimension: int = 1,
    plateau: float | None = None,
) -> VelocityFit:
    """Fit a chaotic front on a chain, or along one ray from the source in a plane.

    On a chain the fit follows the centre, where C has risen to half of its plateau. The farthest
    distance is taken for the end of the system. The fit leaves out the sites near both ends, as far
    as enough others remain.

    In a plane it follows the first half of the rise, from the second site on, and takes out the lag
    that grows with the front's width.

    Where C is exactly zero ahead of the front, that is taken for a circuit's light cone, which the
    velocity cannot exceed.

    Args:
        distances: Each probe's distance from the source, in any unit. Any subset of the sites will
            do. The smallest gap between two distances is taken for one site.
        times: The times of the measurements, in any order and any unit.
        commutator: C by [time, distance]; NaN where it was not measured.
        commutator_std: Its standard deviations, which are taken as independent.
        dimension: 1 for a chain or a ladder, and 2 for a plane.
        plateau: The value to which C rises behind the front, such as 9/8 for the mean over all
            Paulis. By default it is read from the latest times at the nearest distance.

    Returns:
        The velocity with both of its errors, whether it has settled, and on a chain the diffusion
        constant.

    Raises:
        ValueError: If the shapes differ, C does not level off, or the table shows no velocity.
    """
    layout = _checked_chain(distances)
    table = _checked_table(times, commutator, commutator_std, len(layout.probes))
    if integer("dimension", dimension, minimum=1, maximum=2) == 2:
        layout = _as_a_ray(layout)
    height, std = (
        _plateau_of(table, layout.branches[0][0])
        if plateau is None
        else (real("plateau", plateau, above=0), 0.0)
    )
    # The spacing of a table's own times is the finest that anyone knows of.
    step, cone = np.diff(table.times).min(), _light_cone(layout.distances, table)
    # The table may start too late to show a rise that was half over at its first time.
    is_missed = (table.times[0] > 2 * step) & (table.values[0] > height / 2)
    scale = np.where(is_missed, np.nan, SATURATION / height)
    table = Table.of(table.times, scale * table.values, scale * table.stds)
    traits = Traits(
        cone, cone, plateau_std=std * SATURATION / height, step=step, is_smooth=not cone.any()
    )
    has_an_edge = is_sharp(layout, table) and (table.values > SATURATION / 2).any()
    rule = Rule("steps", SATURATION / 2) if has_an_edge else band_rule(layout, traits)
    best, _, refusal, _ = judge(read_front(layout, table, traits, rule), "auto")
    if refusal or best is None:
        raise ValueError(
            "commutator shows no front that can be fitted. It must rise from zero, as 2 − 2·OTOC "
            f"does. {str(refusal).split('. ')[0]}."
        )
    fit = replace(best.fit, probes=())
    return replace(fit, diffusion=0.0, diffusion_std=0.0, settled=True) if has_an_edge else fit


def _checked_chain(given: ArrayLike) -> ProbeLayout:
    """Lay probes out at those distances, on one side of a chain that ends with the last of them."""
    distances = checked_floats("distances", given)
    if distances.ndim != 1 or not np.isfinite(distances).all() or (distances < 0).any():
        raise ValueError("distances must be flat and finite, and none negative.")
    if len(np.unique(distances)) < 2:
        raise ValueError("distances must hold at least two different distances.")
    # One site is the smallest gap between the source and the probes that is no rounding error.
    gaps = np.diff(np.unique([0, *distances]))
    spacing = float(gaps[gaps > 1e-9 * distances.max()].min())
    probes = tuple(range(len(distances)))
    return ProbeLayout(probes, distances, (), np.zeros(len(probes)), spacing).in_one_direction()


def _checked_covariance(times_std: ArrayLike | None, is_known: np.ndarray) -> np.ndarray:
    errors = checked_floats("times_std", 0.0 if times_std is None else times_std)
    if errors.shape not in [(), is_known.shape, is_known.shape * 2]:
        raise ValueError(f"times_std has the shape {errors.shape}. Give one value for each time.")
    covariance = errors if errors.ndim == 2 else np.diag(errors * abs(errors) * is_known)
    covariance = np.where(np.outer(is_known, is_known), covariance, 0)
    if not np.isfinite(covariance).all() or (np.diag(covariance) < 0).any():
        raise ValueError("times_std must be finite, and none negative.")
    return covariance


def _checked_table(
    given: ArrayLike, commutator: ArrayLike, commutator_std: ArrayLike | None, count: int
) -> Table:
    times = checked_floats("times", given, MAX_TIMES)
    values = checked_floats("commutator", commutator, MAX_TIMES)
    stds = checked_floats(
        "commutator_std", 0 if commutator_std is None else commutator_std, MAX_TIMES
    )
    if times.ndim != 1 or values.shape != (len(times), count):
        raise ValueError(
            "commutator must have a row for each of times and a column for each of distances, "
            f"the shape {(times.size, count)}, not {values.shape}."
        )
    if not np.isfinite(times).all() or (times < 0).any() or len(set(times)) < max(len(times), 2):
        raise ValueError("times must be two or more, finite and distinct, and none negative.")
    if stds.shape not in ((), values.shape):
        raise ValueError(f"commutator_std must have the shape {values.shape}, not {stds.shape}.")
    if (np.isfinite(values) & ~(np.isfinite(stds) & (stds >= 0))).any():
        raise ValueError("commutator_std must be finite wherever commutator is, and none negative.")
    order, values = np.argsort(times), np.where(np.isfinite(values), values, np.nan)
    return Table.of(times[order], values[order], np.broadcast_to(stds, values.shape)[order])


def _plateau_of(table: Table, probe: int) -> tuple[float, float]:
    """Return the value at which one probe's C levels off and its shot noise, or raise."""
    # In units of its highest value, since the plateau may have any size.
    unit = np.fmax.reduce(abs(table.values[:, probe]), initial=1e-300)
    in_units = Table.of(table.times, table.values / unit, table.stds / unit)
    height, std = read_plateau(in_units, [probe], LEVELLED)
    if np.isnan(height):
        raise ValueError(
            "commutator does not level off at the nearest distance, so its plateau cannot be read. "
            "Measure for longer, or give plateau: it is 9/8 for the mean over all Paulis."
        )
    return unit * height, unit * std


def _light_cone(distances: np.ndarray, table: Table) -> np.ndarray:
    """Return the last time at which each C is exactly zero, if all but the nearest show one."""
    first = (np.abs(table.values) > 1e-12).argmax(axis=0)
    is_seen = (first > 0) & np.isfinite(table.values[first - 1, np.arange(len(first))])
    cone = np.where(is_seen, table.times[first - 1], 0)
    return cone if cone[distances > distances[distances > 0].min()].all() else np.zeros_like(cone)


def _as_a_ray(layout: ProbeLayout) -> ProbeLayout:
    """Put the probes on one ray of a plane."""
    # Probes beside a ray have distances that are no multiples of their smallest gap.
    is_regular = not (layout.lengths.round(6) % 1).any()
    spacing = layout.spacing if is_regular else layout.distances[layout.branches[0][0]]
    return replace(layout, spacing=spacing, dimension=2, rays=layout.branches)
