"""The velocity of a chaotic front from a table of the user's own."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qiskit_butterfly.circuits.validation import integer
from qiskit_butterfly.geometry.layout import ProbeLayout
from qiskit_butterfly.velocity.table import Arrays

from .arrival import SATURATION
from .centre import FEWEST_SITES
from .choice import chaotic_kind
from .fits import VelocityFit, checked_floats
from .steps import StepFront, is_sharp
from .systematic import NEUTRAL_THRESHOLD

# A longer table is a mistake, and would fill the memory.
_MAX_TIMES = 1_000_000
# A smaller C is the rounding error of a zero.
_ZERO = 1e-12


def fit_front(
    distances: ArrayLike,
    times: ArrayLike,
    commutator: ArrayLike,
    commutator_std: ArrayLike | None = None,
    *,
    dimension: int = 1,
) -> VelocityFit:
    """Fit a chaotic front on a chain, or along one ray from the source in a plane.

    On a chain the fit follows the centre, where C has risen to half of 9/8. The farthest distance
    is taken for the end of the system. The fit leaves out the last two sites, and those within the
    square root of the length from the source.

    In a plane it follows the rise of C from 0.05 to 0.55, from the second site on, and takes out
    the lag that grows with the front's width. Where C is exactly zero ahead of the front, that is
    taken for a light cone, which the velocity cannot exceed.

    Whole distances are read as sites. Otherwise the smallest gap between two of them is one.

    Args:
        distances: Each probe's distance from the source.
        times: The times of the measurements, in any order.
        commutator: C by [time, distance]; NaN where it was not measured.
        commutator_std: Its standard deviations, which are taken as independent.
        dimension: 1 for a chain or a ladder, and 2 for a plane.

    Returns:
        The velocity with both of its errors, whether it has settled, and on a chain the diffusion
        constant.

    Raises:
        ValueError: If the shapes differ, or the centre is not seen at enough distances.
    """
    dimension = integer("dimension", dimension, minimum=1, maximum=2)
    distances, times = (
        checked_floats("distances", distances),
        checked_floats("times", times, _MAX_TIMES),
    )
    values = checked_floats("commutator", commutator, _MAX_TIMES)
    stds = checked_floats(
        "commutator_std", 0.0 if commutator_std is None else commutator_std, _MAX_TIMES
    )
    if distances.ndim != 1 or times.ndim != 1 or values.shape != times.shape + distances.shape:
        raise ValueError(
            "commutator must have a row for each of times and a column for each of distances, "
            f"the shape {times.shape + distances.shape}, not {values.shape}."
        )
    if not (len(distances) and np.isfinite(distances).all()) or (distances < 0).any():
        raise ValueError("distances must be finite, and none negative.")
    if not np.isfinite(times).all() or (times < 0).any() or len(np.unique(times)) < len(times):
        raise ValueError("times must be finite and distinct, and none negative.")
    if stds.shape not in ((), values.shape):
        raise ValueError(f"commutator_std must have the shape {values.shape}, not {stds.shape}.")
    stds = np.where(np.isfinite(values), stds, np.nan)
    if not (stds[np.isfinite(values)] >= 0).all() or np.isinf(stds).any():
        raise ValueError("commutator_std must be finite wherever commutator is, and none negative.")

    order, gaps = np.argsort(times), np.diff(np.unique(distances.round(9)))
    table = times[order], values[order], stds[order]
    spacing = float(gaps.min()) if (distances % 1).any() and len(gaps) else 1.0
    branch = tuple(index for index in np.argsort(distances).tolist() if distances[index])
    margins = ((distances.max() - distances) / spacing).round(9)
    layout = ProbeLayout(tuple(range(len(distances))), distances, (branch,), margins, spacing)
    if dimension == 2:
        layout = _as_a_ray(layout, table)
    kind = chaotic_kind(layout)
    fit = None if kind.why_not(layout) else kind.of(layout, table).fit("auto")
    if fit is not None and is_sharp(layout, table):
        edge = StepFront.of(layout, NEUTRAL_THRESHOLD, table).fit("linear")
        fit = edge and replace(edge, diffusion=0.0, diffusion_std=0.0, settled=True)
    if fit is None:
        raise ValueError(
            f"commutator must rise past {kind.band.high:.2f}, on its way to {SATURATION:g}, later "
            f"and later out to a distance of {FEWEST_SITES - 1} sites or more. Measure more sites "
            "for longer, or give the crossings of a threshold to fit_velocity."
        )
    return replace(fit, probes=())


def _as_a_ray(layout: ProbeLayout, table: Arrays) -> ProbeLayout:
    """Put the probes on one ray of a plane, with the light cone that the table shows."""
    times, values, _ = table
    (ray,) = layout.branches
    first = (np.abs(values) > _ZERO).argmax(axis=0)
    is_seen = (first > 0) & np.isfinite(values[first - 1, np.arange(len(first))])
    cone = times[first - 1] * is_seen * is_seen[layout.distances > layout.spacing].all()
    # Probes beside a ray have distances that are no multiples of their smallest gap.
    is_regular = not (layout.lengths.round(6) % 1).any()
    spacing = layout.spacing if is_regular else min(layout.distances[list(ray)], default=1)
    return replace(layout, spacing=spacing, dimension=2, rays=(ray,), light_cone=cone)
