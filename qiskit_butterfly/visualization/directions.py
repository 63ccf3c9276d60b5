"""The shape of a front in a plane."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from qiskit_butterfly.exceptions import NoSpreadingError
from qiskit_butterfly.fronts.fits import checked_floats
from qiskit_butterfly.velocity.result import ButterflyVelocityResult

from .canvas import Axes, Figure, canvas, finished, pyplot
from .fronts import checked_result, time_unit

# Directions this many degrees apart share most of their probes, so finer ones add nothing.
_DEGREES = 5


def plot_directions(
    result: ButterflyVelocityResult,
    times: ArrayLike | None = None,
    *,
    axes: Sequence[Axes] | None = None,
) -> Figure:
    """Plot the velocity against direction, beside the front's outline at a few times.

    The band is the systematic error and the shot noise, added in squares. A direction without a
    velocity leaves a gap. An outline joins the places that the front reaches at one time.

    Args:
        result: A measured or an exact result, with ``positions`` in a plane.
        times: The times of the outlines; by default a few round ones.
        axes: The two axes to draw on.

    Returns:
        The figure.
    """
    places = checked_result("result", result).positions
    reached = np.isfinite(result.spreading_times)
    if places is None or places.shape[1] != 2 or np.linalg.matrix_rank(places[reached]) < 2:
        raise ValueError(
            "result must come from positions with two coordinates, and from probes that the front "
            "reached in more than one direction. For one line of probes, use plot_fit."
        )
    levels = None if times is None else np.unique(checked_floats("times", times))
    if axes is None:
        _, axes = pyplot().subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    if not np.iterable(axes) or len(axes) != 2:
        raise TypeError("axes must be two matplotlib Axes.")
    left, right = map(canvas, axes)
    _draw_velocities(left, result)
    right.plot(*places[reached].T, ".", ms=2, color="grey")
    if not reached.all():
        right.plot(*places[~reached].T, "x", ms=4, color="grey", label="not reached")
    right.plot(0, 0, "*", ms=9, color="red", label="source")
    x, y = np.vstack([(0, 0), places[reached]]).T
    outlines = right.tricontour(x, y, np.r_[0, result.spreading_times[reached]], levels=levels)
    right.clabel(outlines, fmt="t = %g", fontsize="small")
    right.use_sticky_edges = False
    return finished(
        right, xlabel="$x$", ylabel="$y$", aspect="equal", title=f"Where C = {result.threshold:g}"
    )


def _draw_velocities(axes: Axes, result: ButterflyVelocityResult) -> None:
    degrees = np.arange(-180, 181, _DEGREES)
    velocities, errors = np.full((2, len(degrees)), np.nan)
    for index, angle in enumerate(np.radians(degrees)):
        with suppress(NoSpreadingError):
            fit = result.along((np.cos(angle), np.sin(angle)))
            velocities[index] = fit.velocity
            errors[index] = np.hypot(fit.systematic_error, fit.velocity_std)
    axes.plot(degrees, velocities, ".-", ms=3, linewidth=1, label="along the ray")
    band = velocities - errors, velocities + errors
    axes.fill_between(degrees, *band, alpha=0.2, linewidth=0, label="total error")
    axes.axhline(result.velocity, color="grey", linestyle="--", linewidth=1, label="mean")
    unit = time_unit(result)
    finished(
        axes,
        xlabel="Direction, in degrees from the $x$ axis",
        ylabel=f"Velocity, per {unit}" if unit else "Velocity",
        xticks=range(-180, 181, 90),
        xlim=(-180, 180),
        ylim=(0, None),
    )
