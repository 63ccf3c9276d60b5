"""Velocities from data of the user's own: spreading times, or a table of C."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qiskit_butterfly.circuits.validation import integer, real
from qiskit_butterfly.exceptions import ButterflyWarning
from qiskit_butterfly.geometry.layout import ProbeLayout

from .arrival import Arrivals, Front, Shifts, read_front
from .directions import fit_along
from .fits import FitMethod, VelocityFit, checked_floats, checked_method
from .regression import FEWEST_DISTANCES
from .rule import LEVELLED, Rule, Traits, band_rule, is_sharp, read_plateau
from .systematic import NEUTRAL_THRESHOLD, SATURATION
from .table import Table
from .verdict import judge

# A longer table is a mistake, and would fill the memory.
_MAX_TIMES = 1_000_000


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
    distances, times = _checked_distances(distances), checked_floats("times", times)
    if times.shape != distances.shape:
        raise ValueError(f"distances and times must be equally long, but times has {times.shape}.")
    errors = checked_floats("times_std", 0.0 if times_std is None else times_std)
    if errors.shape not in [(), times.shape, times.shape * 2]:
        raise ValueError(f"times_std has the shape {errors.shape}. Give one value for each time.")
    kept, zeros = np.isfinite(times), np.zeros(len(times))
    covariance = errors if errors.ndim == 2 else np.diag(errors * abs(errors) + zeros)
    covariance = np.where(np.outer(kept, kept), covariance, 0)
    if not np.isfinite(covariance).all() or (np.diag(covariance) < 0).any():
        raise ValueError("times_std must be finite, and none negative.")
    if not kept.all():
        message = (
            f"times is not finite at distances {distances[~kept].tolist()}: they are left out."
        )
        warnings.warn(message, ButterflyWarning, stacklevel=2)
    layout = _chain(distances, _smallest_gap(distances) if (distances % 1).any() else 1.0)
    traits = Traits(zeros, zeros, is_free=True)
    table = Table.empty(len(times))
    arrivals = Arrivals(
        times, covariance, table.values, Shifts(zeros, zeros, zeros, zeros), zeros, zeros
    )
    front = Front(layout, table, traits, Rule("level", NEUTRAL_THRESHOLD), arrivals)
    if (fitted := fit_along(front, range(len(times)), method)) is None:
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
    dimension = integer("dimension", dimension, minimum=1, maximum=2)
    distances = _checked_distances(distances)
    table = _checked_table(times, commutator, commutator_std, len(distances))
    layout = _chain(distances, _smallest_gap(distances))
    cone = _light_cone(distances, table)
    if dimension == 2:
        layout = _as_a_ray(layout)
    if plateau is None:
        # In units of the nearest probe's highest value, since the plateau may have any size.
        nearest = list(layout.branches[0][:1])
        unit = np.fmax.reduce(abs(table.values[:, nearest]), axis=None, initial=1e-300)
        in_units = Table.of(table.times, table.values / unit, table.stds / unit)
        height, std = unit * np.array(read_plateau(in_units, nearest, LEVELLED))
    else:
        height, std = real("plateau", plateau, above=0), 0.0
    if np.isnan(height):
        raise ValueError(
            "commutator does not level off at the nearest distance, so its plateau cannot be read. "
            "Measure for longer, or give plateau: it is 9/8 for the mean over all Paulis."
        )
    if table.times[0] > 2 * np.diff(table.times).min():
        # The table starts too late to show a rise that was half over at its first time.
        table = Table.of(
            table.times, np.where(table.values[0] > height / 2, np.nan, table.values), table.stds
        )
    # The spacing of a table's own times is the finest that anyone knows of.
    traits = Traits(
        cone, cone, height, std, step=np.diff(table.times).min(), is_smooth=not cone.any()
    )
    scaled = Table.of(table.times, *(SATURATION / height * one for one in table[1:3]))
    rule = band_rule(layout, traits)
    has_an_edge = is_sharp(layout, scaled) and np.nanmax(scaled.values) > SATURATION / 2
    if has_an_edge:
        rule = Rule("steps", height / 2)
    best, _, refusal, _ = judge(read_front(layout, table, traits, rule), "auto")
    if refusal or best is None:
        raise ValueError(
            "commutator shows no front that can be fitted. It must rise from zero, as 2 − 2·OTOC "
            f"does. {str(refusal).split('. ')[0]}."
        )
    fit = replace(best.fit, probes=())
    return replace(fit, diffusion=0.0, diffusion_std=0.0, settled=True) if has_an_edge else fit


def _checked_distances(given: ArrayLike) -> np.ndarray:
    distances = checked_floats("distances", given)
    if distances.ndim != 1 or not np.isfinite(distances).all() or (distances < 0).any():
        raise ValueError("distances must be flat and finite, and none negative.")
    if len(np.unique(distances)) < 2:
        raise ValueError("distances must hold at least two different distances.")
    return distances


def _checked_table(
    given: ArrayLike, commutator: ArrayLike, commutator_std: ArrayLike | None, count: int
) -> Table:
    times = checked_floats("times", given, _MAX_TIMES)
    values = checked_floats("commutator", commutator, _MAX_TIMES)
    stds = checked_floats(
        "commutator_std", 0 if commutator_std is None else commutator_std, _MAX_TIMES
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


def _smallest_gap(distances: np.ndarray) -> float:
    """Return the smallest gap between the source and the probes that is no rounding error."""
    gaps = np.diff(np.unique([0, *distances]))
    return float(gaps[gaps > 1e-9 * distances.max()].min())


def _chain(distances: np.ndarray, spacing: float) -> ProbeLayout:
    """Lay the probes out on one side of a chain that ends with the last of them."""
    branch = tuple(index for index in np.argsort(distances).tolist() if distances[index])
    margins = ((distances.max() - distances) / spacing).round(9)
    return ProbeLayout(tuple(range(len(distances))), distances, (branch,), margins, spacing)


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
