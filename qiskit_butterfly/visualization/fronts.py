"""Plots of one result: its commutator, and the fit through its spreading times."""

from itertools import product
from typing import Any

import numpy as np

from qiskit_butterfly.fronts.fits import VelocityFit
from qiskit_butterfly.velocity.report import heading, with_errors
from qiskit_butterfly.velocity.result import ButterflyVelocityResult

from .canvas import Axes, Figure, canvas, finished

# A longer legend would leave no room for the plot, so it is left out.
_MOST_LEGEND_LINES = 10
COMMUTATOR = "Squared commutator $C_j(t)$"


def plot_commutator(
    result: ButterflyVelocityResult,
    probe: int | None = None,
    *,
    exact: ButterflyVelocityResult | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot C against time, with the threshold: measurements as points, exact values as lines.

    Args:
        result: A measured or an exact result.
        probe: The site to show; by default, every probe.
        exact: An exact result to draw behind the measured points.
        ax: The axes to draw on.

    Returns:
        The figure.
    """
    checked_result("result", result)
    results = [result] if exact is None else [result, checked_result("exact", exact)]
    probes = result.probes.tolist() if probe is None else [probe]
    if missing := [site for one in results for site in probes if site not in one.probes]:
        raise ValueError(f"probe {missing[0]} is not among the probes of result, or of exact.")
    axes = canvas(ax)
    is_centre = result.fit is not None and not np.isnan(result.fit.diffusion)
    # A centre's probes have a few points each, which interleave unless they are joined.
    marks = {"fmt": "o:" if is_centre and exact is None else "o", "ms": 3}
    for (number, site), one in product(enumerate(probes), results):
        times, values, stds = measured_at(one, one.probes.tolist().index(site))
        is_listed = one is result and len(probes) <= _MOST_LEGEND_LINES
        style = {"color": f"C{number}", "label": f"site {site}" if is_listed else None}
        if one.shots:
            axes.errorbar(times, values, stds, **marks, **style)
        else:
            axes.plot(times, values, linewidth=1, **style)
    level = "centre" if is_centre else "threshold"
    axes.axhline(result.threshold, color="grey", linestyle="--", linewidth=1, label=level)
    return finished(axes, xlabel=_time_label(result), ylabel=COMMUTATOR, whole_x=time_unit(result))


def plot_fit(result: ButterflyVelocityResult, *, ax: Axes | None = None) -> Figure:
    """Plot the spreading times against distance, with the fit for each direction.

    The legend gives each velocity with its shot noise and systematic error added in squares.

    Args:
        result: A measured or an exact result.
        ax: The axes to draw on.

    Returns:
        The figure.
    """
    times = checked_result("result", result).spreading_times
    points = np.array([result.distances, times, result.spreading_times_std])
    axes = canvas(ax)
    fits = result.branches if len(result.branches) > 1 else tuple(filter(None, [result.fit]))
    for number, fit in enumerate(fits):
        used = points[:, np.isin(result.probes, fit.probes)]
        axes.errorbar(*used, fmt="o", ms=4, color=f"C{number}")
        distances = np.linspace(used[0].min(), used[0].max(), 100)
        towards = f"{heading(result, fit)}: " if len(fits) > 1 else ""
        is_listed = 2 * len(fits) <= _MOST_LEGEND_LINES
        label = f"{towards}{fit.method} fit\n{fit_label(fit)}" if is_listed else None
        ballistic = 0 if fit.method == "power" else distances / fit.velocity + fit.intercept
        curve = ballistic + fit.broadening * distances**fit.exponent
        axes.plot(distances, curve, linewidth=1, color=f"C{number}", label=label)
    is_fitted = np.isin(result.probes, [probe for fit in fits for probe in fit.probes])
    if (left_out := np.isfinite(points).all(axis=0) & ~is_fitted).any():
        axes.errorbar(*points[:, left_out], fmt="o", ms=4, color="grey", label="not fitted")
    ylabel = f"Spreading {_time_label(result).lower()}"
    return finished(axes, xlabel="Distance from the source", ylabel=ylabel, whole_x=True)


def plot_wireframe(result: ButterflyVelocityResult, *, ax: Axes | None = None) -> Figure:
    """Plot C over site and time as a wireframe, with the spreading times on its floor.

    Between two measurements of a probe, its C is interpolated linearly.

    Args:
        result: A result. One made with ``times`` has no gaps.
        ax: The axes to draw on, made with ``projection="3d"``.

    Returns:
        The figure.
    """
    sites, values, crossings = _by_site(result)
    axes = canvas(ax, "3d")
    mesh = np.meshgrid(sites, result.times)
    axes.plot_wireframe(*mesh, values, ccount=len(sites), color="C0", linewidth=0.6)
    axes.plot(sites, crossings, 0, "o-", ms=3, color="red", label="spreading time")
    axes.set_box_aspect(None, zoom=0.88)
    axes.locator_params(axis="y", nbins=4)
    return finished(
        axes, xlabel="Site $j$", ylabel=_time_label(result), zlabel="$C_j(t)$", whole_x=True
    )


def plot_light_cone(result: ButterflyVelocityResult, *, ax: Axes | None = None) -> Figure:
    """Plot C over site and time as a heat map, with the spreading times.

    Args:
        result: A result. What it did not measure stays blank; one made with ``times`` has no gaps.
        ax: The axes to draw on.

    Returns:
        The figure.
    """
    sites, values, crossings = _by_site(result)
    axes = canvas(ax)
    mesh = axes.pcolormesh(sites, result.times, values, shading="nearest", vmin=0, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=COMMUTATOR)
    axes.plot(sites, crossings, "o-", ms=3, linewidth=1, color="red", label="spreading time")
    axes.locator_params(axis="y", nbins=5)
    labels = {"xlabel": "Site $j$", "ylabel": _time_label(result)}
    return finished(axes, **labels, ylim=(0, None), whole_x=True, whole_y=time_unit(result))


def checked_result(name: str, result: Any) -> ButterflyVelocityResult:
    """Return a result that holds something to plot, or raise."""
    if not isinstance(result, ButterflyVelocityResult):
        raise TypeError(f"{name} must be a ButterflyVelocityResult, not {type(result).__name__}.")
    if not result.commutator.size:
        raise ValueError(f"{name} holds no measurement to plot.")
    return result


def _by_site(result: ButterflyVelocityResult) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sites in order, C by [time, site] and the crossings; a gap marks the source."""
    sites = checked_result("result", result).probes
    source = result.metadata["problem"]["source"]
    columns = np.vstack([result.commutator, result.spreading_times])
    if sites.min() < source < sites.max():
        sites = np.append(sites, source)
        columns = np.column_stack([columns, np.full(len(columns), np.nan)])
    for column in columns[:-1].T:
        # Other probes' times would otherwise cut blank stripes through this one's measurements.
        if (known := np.isfinite(column)).any():
            column[:] = np.interp(result.times, result.times[known], column[known], np.nan, np.nan)
    order = np.argsort(sites)
    return sites[order], columns[:-1, order], columns[-1, order]


def measured_at(result: ButterflyVelocityResult, column: int) -> np.ndarray:
    """Return the times at which the probe in that column was measured, its C and the errors."""
    table = np.array([result.times, result.commutator[:, column], result.commutator_std[:, column]])
    return table[:, np.isfinite(table[1])]


def fit_label(fit: VelocityFit) -> str:
    """Return the velocity with its shot noise and systematic error added in squares."""
    if fit.method == "power":
        return rf"$t \propto j^{{{fit.exponent:.3g}}}$"
    total = np.hypot(fit.velocity_std, fit.systematic_error)
    return f"$v_B$ = {with_errors(fit.velocity, total)} (total error)"


def time_unit(result: ButterflyVelocityResult) -> str | None:
    """Return what time counts, unless it is continuous."""
    problem = result.metadata["problem"]
    units = {"period": "period", "steps": "step", "ensemble": "layer"}
    return next((unit for key, unit in units.items() if key in problem), None)


def _time_label(result: ButterflyVelocityResult) -> str:
    return f"Time, in {unit}s" if (unit := time_unit(result)) else "Time $t$"
