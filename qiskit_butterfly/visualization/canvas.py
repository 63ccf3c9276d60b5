"""The axes to draw on. Matplotlib is imported only when something is drawn."""

from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:
    Axes = Figure = Any

# So many small characters fit across the axes in a journal's column of 3.4 inches.
_COLUMN_CHARACTERS = 48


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


def canvas(ax: Axes | None, projection: str | None = None) -> Any:
    """Return the axes to draw on: the caller's, or new ones."""
    if ax is None:
        figure = pyplot().figure(figsize=(5.6, 4.4), layout="constrained")
        return figure.add_subplot(projection=projection)
    if not isinstance(ax, pyplot().Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    if projection is not None and ax.name != projection:
        raise ValueError(f"ax must be made with projection={projection!r}.")
    return ax


def finished(axes: Axes, *, whole_x: Any = False, whole_y: Any = False, **properties: Any) -> Any:
    """Set the labels and limits, add the legend, and return the figure.

    ``whole_x`` and ``whole_y`` put an axis's ticks on whole numbers, as for sites and layers.
    """
    axes.set(**properties)
    for axis in compress([axes.xaxis, axes.yaxis], [whole_x, whole_y]):
        axis.set_major_locator(pyplot().MaxNLocator("auto", integer=True))
    if labels := axes.get_legend_handles_labels()[1]:
        _legend_below(axes, labels)
    # The axes may lie in a subfigure.
    return axes.figure.figure


def _legend_below(axes: Axes, labels: list[str]) -> None:
    """Put the legend under the axes, where it covers no data however small the figure is."""
    longest = max(len(line) for label in labels for line in label.replace("$", "").split("\n"))
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        # In units of the font's size, so that it clears the ticks and the label in any style.
        borderaxespad=4.4 if axes.axison else 0,
        # A key and the gaps around it take as much room as six characters.
        ncols=max(1, _COLUMN_CHARACTERS // (longest + 6)),
        fontsize="small",
        frameon=False,
        handlelength=1.5,
        columnspacing=1,
    )
    # A figure that nobody has laid out would cut the legend off.
    figure: Any = axes.figure.figure
    has_default_margins = figure.subplotpars.bottom == pyplot().rcParams["figure.subplot.bottom"]
    if figure.get_layout_engine() is None and has_default_margins and axes.get_subplotspec():
        figure.set_layout_engine("tight")


def check_format(name: str, path: Path) -> None:
    """Raise unless matplotlib can write a file with that ending."""
    if path.suffix[1:].lower() not in pyplot().FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{name} must end in a picture's format, such as .png or .pdf.")


def save(figure: Any, path: Path) -> Path:
    """Write a figure to that path and close it."""
    figure.savefig(path, dpi=130)
    pyplot().close(figure)
    return path
