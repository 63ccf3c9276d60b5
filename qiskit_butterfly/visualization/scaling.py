"""Plots that show whether a front has one shape and one speed."""

import numpy as np
from scipy.special import erfc

from qiskit_butterfly.circuits.validation import integer
from qiskit_butterfly.velocity.report import with_errors
from qiskit_butterfly.velocity.result import ButterflyVelocityResult

from .canvas import Axes, Figure, canvas, finished, pyplot
from .fronts import COMMUTATOR, checked_result, fit_label, measured_at, time_unit

# The collapse shows this many widths of the front on either side of its centre.
_WIDTHS = 2


def plot_collapse(result: ButterflyVelocityResult, *, ax: Axes | None = None) -> Figure:
    r"""Plot C at the fitted probes against their distance from the front's centre, in its widths.

    The points of a chaotic front fall on one curve. It is drawn with the fit's velocity,
    intercept and diffusion constant, and has no parameter of its own. Each direction from the
    source has its own velocity and intercept.

    .. math::

        C = \frac{9}{16} \, \mathrm{erfc} \frac{j - v_B (t - t_0)}{\sqrt{4 D t}}

    Args:
        result: A measured or an exact result that followed the front's centre.
        ax: The axes to draw on.

    Returns:
        The figure.

    Raises:
        ValueError: If the result has no diffusion constant above zero.
    """
    fit = checked_result("result", result).fit
    if fit is None or not fit.diffusion > 0:
        rule = result.metadata.get("rule", "a fixed level")
        raise ValueError(
            f"result has no front of growing width to collapse. It followed {rule}. Measure a "
            "chaotic system on more sites with threshold='auto', or use plot_commutator."
        )
    result = result.refit()
    fit = result.fit or fit
    # In a circuit, each direction starts at its own point of a step.
    own = {probe: branch for branch in result.branches for probe in branch.probes}
    axes = canvas(ax)
    columns = np.flatnonzero(np.isin(result.probes, fit.probes))
    distances = result.distances[columns]
    colours = pyplot().cm.ScalarMappable(pyplot().Normalize(distances.min(), distances.max()))
    for column, distance in zip(columns.tolist(), distances, strict=True):
        points = measured_at(result, column)
        times, values, stds = points[:, points[0] > 0]
        line = own.get(result.probes[column], fit)
        ahead = distance - line.velocity * (times - line.intercept)
        widths = ahead / np.sqrt(4 * fit.diffusion * times)
        axes.errorbar(widths, values, stds, fmt="o", ms=3, color=colours.to_rgba(distance))
    grid = np.linspace(-_WIDTHS, _WIDTHS, 200)
    shown = (
        with_errors(fit.diffusion, fit.diffusion_std) if result.shots else f"{fit.diffusion:.2g}"
    )
    label = f"error function, $D$ = {shown}"
    axes.plot(grid, result.threshold * erfc(grid), color="grey", linewidth=1, zorder=0, label=label)
    ticks = pyplot().MaxNLocator("auto", integer=True)
    axes.figure.colorbar(colours, ax=axes, label="Distance $j$ from the source", ticks=ticks)
    xlabel = r"$(j - v_B (t - t_0)) \, / \, \sqrt{4Dt}$"
    return finished(axes, xlabel=xlabel, ylabel=COMMUTATOR, xlim=(-_WIDTHS, _WIDTHS))


def plot_local_velocity(
    result: ButterflyVelocityResult, *, span: int | None = None, ax: Axes | None = None
) -> Figure:
    """Plot the front's speed from each distance to a later one, beside the fitted velocity.

    A front that has settled gives a flat line. Points that rest on a probe outside the fit are
    hollow, and the band is the velocity's total error.

    Args:
        result: A measured or an exact result with a velocity.
        span: Over how many distances each speed is taken. A larger span has less shot noise. The
            default is 1, and 2 for circuits, whose even and odd sites differ.
        ax: The axes to draw on.

    Returns:
        The figure.
    """
    fit = checked_result("result", result).fit
    if fit is None or np.isnan(fit.velocity):
        raise ValueError("result has no velocity. Use plot_commutator to see what was measured.")
    unit, covariance = time_unit(result), np.nan_to_num(result.spreading_times_covariance)
    branches = [_shells(result, direction) for direction in result.directions]
    most = max(map(len, branches)) - 1
    span = integer(
        "span", min(2 if unit else 1, most) if span is None else span, minimum=1, maximum=most
    )
    axes = canvas(ax)
    fitted = [
        probe for one in (fit, *result.branches) if one.method == fit.method for probe in one.probes
    ]
    # Where no bond leads or no front came, the weights are zero.
    distances, times = np.nan_to_num([result.distances, result.spreading_times], posinf=0)
    for number, shells in enumerate(one for one in branches if len(one) > span):
        steps = shells[span:] - shells[:-span]
        durations = np.where(steps @ times == 0, np.nan, steps @ times)
        speeds = steps @ distances / durations
        variances = np.sum(steps @ covariance * steps, axis=1)
        errors = np.abs(speeds / durations) * np.sqrt(np.maximum(variances, 0))
        points = np.array([np.abs(steps) @ distances / 2, speeds, errors])
        hollow = (np.abs(steps) @ ~np.isin(result.probes, fitted)) > 0
        towards = f"towards site {result.probes[shells[-1].argmax()]}"
        label = towards if len(branches) > 1 else "local velocity"
        style = {"fmt": "o", "ms": 4, "color": f"C{number}"}
        axes.errorbar(*points[:, ~hollow], label=label, **style)
        axes.errorbar(*points[:, hollow], markerfacecolor="white", **style)
    label = f"{fit_label(fit)}, not settled" if fit.settled is False else fit_label(fit)
    axes.axhline(fit.velocity, color="grey", linewidth=1, label=label)
    band = fit.velocity + np.hypot(fit.velocity_std, fit.systematic_error) * np.array([-1, 1])
    axes.axhspan(*band, color="grey", alpha=0.15, linewidth=0)
    return finished(
        axes,
        xlabel="Distance from the source",
        ylabel=f"Velocity, per {unit}" if unit else "Velocity",
        ylim=(min(axes.dataLim.ymin, 0), 1.1 * axes.dataLim.ymax),
        whole_x=True,
    )


def _shells(result: ButterflyVelocityResult, direction: tuple[int, ...]) -> np.ndarray:
    """Return, for each distance that the front reached, the weights that average its probes."""
    times, distances = result.spreading_times, result.distances
    reached = np.isin(result.probes, direction) & np.isfinite(times)
    if time_unit(result) and not (times[reached] % 1).any():
        # Time is whole, and the front is the farthest site that each step reaches.
        passed = reached & (distances > distances[:, None]) & (times <= times[:, None])
        reached &= ~passed.any(axis=1)
    members = reached & (distances == np.unique(distances[reached])[:, None])
    return members / members.sum(axis=1, keepdims=True)
