"""C on a device's own map, with a panel for each time."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import PubResult
from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from scipy.spatial import KDTree

from qiskit_butterfly.circuits.calibration import WorkingDevice, working_device
from qiskit_butterfly.fronts.fits import checked_floats
from qiskit_butterfly.fronts.systematic import SATURATION
from qiskit_butterfly.velocity.result import ButterflyVelocityResult

from .canvas import Axes, Figure, canvas, finished, pyplot
from .fronts import COMMUTATOR, checked_result, time_unit
from .positions import qubit_positions

# A velocity's times are thinned out to the usual number of panels, unless the caller names them.
# Nobody could read a figure with more than the most.
_USUAL_PANELS = 12
_MOST_PANELS = 64
# A panel's longer side in inches, and a qubit's diameter as a share of the distance to the next.
_PANEL_INCHES = 2.8
_QUBIT_SIZE = 0.72


class _Panels(NamedTuple):
    """C by [panel, probe], with what a NaN in it means."""

    commutator: np.ndarray
    probes: np.ndarray
    source: int | None
    titles: list[str]
    gap: str = "lost probe"


def plot_device_map(
    result: ButterflyVelocityResult | PubResult | Iterable[PubResult] | ArrayLike,
    backend: BackendV2 | Target,
    *,
    times: ArrayLike | None = None,
    sites: ArrayLike | None = None,
    positions: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot C on a device's qubits, in a panel for each time. Dead couplers and lost probes show.

    Site i is drawn on qubit i, so this is for a system that was built on the device's couplers.

    Args:
        result: A velocity's result. Or an estimator's: one pub's result, or one for each time.
            Or the values of C, indexed [time, probe], with NaN for a lost probe.
        backend: The device, or its target.
        times: For a velocity, which of its times to show; by default all, or 12 spread evenly
            that include the one with the most lost probes. Otherwise the time of each panel, for
            its title.
        sites: For an estimator's result or for values, the ``(source, probe)`` pairs as the pubs
            had them. By default every qubit is a probe, in order.
        positions: Two coordinates for each qubit, with the second one pointing down. By default
            the backend's own, or else a drawing that keeps coupled qubits close.
        ax: The axes to draw on, if there is one panel.

    Returns:
        The figure.
    """
    target = getattr(backend, "target", backend)
    if not isinstance(target, Target) or not target.num_qubits:
        raise TypeError("backend must be a device with a fixed number of qubits, or its Target.")
    if not isinstance(result, ButterflyVelocityResult):
        panels = _of_table(result, sites, times, target.num_qubits)
    elif sites is None:
        panels = _of_velocity(checked_result("result", result), times)
    else:
        raise ValueError("sites is for an estimator's result. A velocity knows its own.")
    used = np.append(panels.probes, panels.source or 0)
    if (outside := used[(used < 0) | (used >= target.num_qubits)]).size:
        raise ValueError(
            f"backend has the qubits 0 to {target.num_qubits - 1}, but result has the site "
            f"{outside[0]}. Give the device on whose couplers the system was built."
        )
    device = working_device(target)
    places = qubit_positions(backend, device.couplers + device.dead_couplers, positions)
    # The distance from a typical qubit to the nearest other.
    gaps, _ = KDTree(np.unique(places, axis=0)).query(places, k=[2])
    spacing = np.nan_to_num(np.median(gaps), posinf=1)
    low, high = places.min(axis=0) - spacing, places.max(axis=0) + spacing
    grid = _grid(len(panels.titles), high - low, ax)
    # The colours end where C levels off behind a chaotic front, unless the data go higher.
    scale = pyplot().Normalize(0, np.nanmax(np.append(panels.commutator, SATURATION)))
    for axes, title, values in zip(grid, panels.titles, panels.commutator, strict=True):
        _draw_couplers(axes, places, device)
        _draw_qubits(axes, places, _QUBIT_SIZE * spacing, panels, values, scale)
        axes.set(title=title, xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
        axes.set_axis_off()
    figure = grid[0].figure
    figure.colorbar(grid[0].collections[0], ax=grid, label=COMMUTATOR, shrink=0.8)
    if ax is not None:
        return finished(ax)
    keys = {key.get_label(): key for axes in grid for key in axes.get_legend_handles_labels()[0]}
    if keys:
        style = {"ncols": 2 if len(grid) == 1 else 3, "frameon": False}
        figure.legend(handles=list(keys.values()), loc="outside lower center", **style)
    return figure


def _of_velocity(result: ButterflyVelocityResult, times: ArrayLike | None) -> _Panels:
    if times is None:
        count = min(len(result.times), _USUAL_PANELS)
        rows = np.linspace(0, len(result.times) - 1, count).round().astype(int)
        # The time at which the most probes are missing is never thinned away.
        worst = np.isnan(result.commutator).sum(axis=1).argmax()
        rows[np.abs(rows - worst).argmin()] = worst
    else:
        matches = np.isclose(checked_floats("times", np.ravel(times))[:, None], result.times)
        if not matches.any(axis=1).all():
            raise ValueError(f"times must be among result.times, {result.times.tolist()}.")
        rows = matches.argmax(axis=1)
    unit, problem = time_unit(result), result.metadata["problem"]
    titles = [
        f"{unit.capitalize()} {t:g}" if unit else f"$t$ = {t:.3g}" for t in result.times[rows]
    ]
    # Only with times of the caller's is every probe sure to have been measured at each.
    gap = "lost or not measured" if problem.get("times") is None else "lost probe"
    return _Panels(result.commutator[rows], result.probes, problem["source"], titles, gap)


def _of_table(result: Any, sites: Any, times: ArrayLike | None, num_qubits: int) -> _Panels:
    values = _values(result)
    source, probes = (None, np.arange(num_qubits)) if sites is None else _source_and_probes(sites)
    # The probes run along the axes of sites. The pubs and the bindings run along the others.
    axes = [axis for axis in range(-probes.ndim, 0) if probes.shape[axis] > 1]
    if values.ndim < probes.ndim or any(values.shape[k] != probes.shape[k] for k in axes):
        raise ValueError(
            f"result has the shape {values.shape}, but the probes have {probes.shape}. Unless "
            "every qubit is a probe, sites must be given: the same sites as in the pubs."
        )
    values = np.moveaxis(values, axes, range(-len(axes), 0)).reshape(-1, probes.size)
    shown = checked_floats("times", np.ravel([] if times is None else times))
    titles = [""] * len(values) if times is None else [f"$t$ = {time:g}" for time in shown]
    if len(titles) != len(values):
        raise ValueError(f"times must name each of the {len(values)} panels, not {len(titles)}.")
    return _Panels(values, probes.ravel(), source, titles)


def _source_and_probes(sites: Any) -> tuple[int, np.ndarray]:
    pairs = np.asarray(sites)
    if pairs.shape[-1:] != (2,) or pairs.dtype.kind not in "iu" or not pairs.size:
        raise ValueError("sites must be (source, probe) pairs of integers, as in the pubs.")
    if len(sources := np.unique(pairs[..., 0])) > 1:
        raise ValueError(f"sites has the sources {sources.tolist()}. Plot one at a time.")
    return int(sources[0]), pairs[..., 1]


def _values(result: Any) -> np.ndarray:
    """Return C from one pub's result, from several, or from plain numbers."""
    try:
        listed = [result] if isinstance(result, PubResult) or np.isscalar(result) else result
        tables = [one.data.commutator if isinstance(one, PubResult) else one for one in listed]
        return np.array(tables, dtype=float)
    except (AttributeError, TypeError, ValueError) as error:
        raise TypeError(
            "result must be that of a velocity, that of a YKYOTOC job whose pubs have one shape, "
            f"or the values of C by [time, probe], not this {type(result).__name__}."
        ) from error


def _grid(count: int, outline: np.ndarray, ax: Axes | None) -> list[Any]:
    """Return empty axes for each panel, which fit a device of that width and height."""
    if not 0 < count <= (most := _MOST_PANELS if ax is None else 1):
        where = "on ax" if ax is not None else "in a figure"
        raise ValueError(f"times must be at least one, and at most {most} {where}, not {count}.")
    if ax is not None:
        return [canvas(ax)]
    columns = min(count, max(4, int(np.sqrt(count))))
    rows = -(-count // columns)
    width, height = _PANEL_INCHES * (1.5 if count == 1 else 1) * outline / outline.max()
    # The further inches hold the colour bar, the titles and the legend.
    size = max(columns * width + 1, 5), max(rows * (height + 0.35) + 0.5, 3)
    figure = pyplot().figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, 1 + index) for index in range(count)]


def _draw_couplers(axes: Axes, places: np.ndarray, device: WorkingDevice) -> None:
    for pairs, colour, width, label in [
        (device.couplers, "0.75", 1.5, None),
        (device.dead_couplers, "red", 3.5, "dead coupler"),
    ]:
        if pairs:
            # A NaN after each pair lifts the pen.
            ends = np.pad(places[np.array(pairs)], [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
            axes.plot(*ends.reshape(-1, 2).T, color=colour, linewidth=width, label=label, zorder=0)


def _draw_qubits(
    axes: Axes, places: np.ndarray, diameter: float, panels: _Panels, values: np.ndarray, scale: Any
) -> None:
    from matplotlib.collections import EllipseCollection

    is_known = np.isfinite(values)
    lost = places[panels.probes[~is_known]]
    # The diameter is in the units of the data, so that the discs fit a figure of any size.
    discs = partial(
        EllipseCollection, diameter, diameter, 0, units="xy", offset_transform=axes.transData
    )
    for centres, style in [
        (places[panels.probes[is_known]], {"array": values[is_known], "norm": scale}),
        (lost, {"facecolors": "0.88"}),
        (np.delete(places, panels.probes, axis=0), {"facecolors": "white", "edgecolors": "0.6"}),
    ]:
        axes.add_collection(discs(offsets=centres, **style))
    if len(lost):
        axes.plot(*lost.T, "x", color="black", markersize=4, label=panels.gap)
    if panels.source is not None:
        axes.plot(*places[panels.source], "w*", mec="black", markersize=10, label="source")
