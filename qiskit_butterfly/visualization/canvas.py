"""The axes to draw on. Only this module imports matplotlib."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def pyplot() -> Any:
    """Return matplotlib's pyplot, or say how to get it."""
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Run 'pip install matplotlib', or install qiskit-butterfly "
            "with its 'visualization' extra."
        ) from error
    return matplotlib.pyplot


def canvas(ax: Axes | None, projection: str | None = None) -> tuple[Any, Any]:
    """Return the figure and the axes: the caller's, or new ones."""
    plt = pyplot()
    if ax is None:
        options = {"projection": projection}
        return plt.subplots(figsize=(5.6, 4.2), layout="constrained", subplot_kw=options)
    if not isinstance(ax, plt.Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    if projection is not None and ax.name != projection:
        raise ValueError(f"ax must be made with projection={projection!r}.")
    # The axes may lie in a subfigure.
    return ax.figure.figure, ax


def check_format(name: str, path: Path) -> None:
    """Raise unless matplotlib can write a file with that ending."""
    if path.suffix[1:].lower() not in pyplot().FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{name} must end in a picture's format, such as .png or .pdf.")


def whole_ticks(axis: Any) -> None:
    """Put an axis's ticks on whole numbers."""
    axis.set_major_locator(pyplot().MaxNLocator(integer=True))


def draw_discs(axes: Axes, centres: Any, diameter: float, **style: Any) -> None:
    """Draw discs whose diameter is in the units of the data, so that they fit any figure."""
    from matplotlib.collections import EllipseCollection

    place = {"units": "xy", "offsets": centres, "offset_transform": axes.transData}
    axes.add_collection(EllipseCollection(diameter, diameter, 0, **place | style))
