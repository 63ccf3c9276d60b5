"""The axes to draw on. Matplotlib is imported only when something is drawn."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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


def canvas(ax: Axes | None, projection: str | None = None) -> tuple[Any, Any]:
    """Return the figure and the axes: the caller's, or new ones."""
    if ax is None:
        options = {"projection": projection}
        return pyplot().subplots(figsize=(5.6, 4.4), layout="constrained", subplot_kw=options)
    if not isinstance(ax, pyplot().Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    if projection is not None and ax.name != projection:
        raise ValueError(f"ax must be made with projection={projection!r}.")
    # The axes may lie in a subfigure.
    return ax.figure.figure, ax


def legend_below(axes: Axes) -> None:
    """Put the legend under the axes, where it covers no data however small the figure is."""
    if not (labels := axes.get_legend_handles_labels()[1]):
        return
    longest = max(len(line) for label in labels for line in label.replace("$", "").split("\n"))
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        # In units of the font's size, so that it clears the ticks and the label in any style.
        borderaxespad=4.4 if axes.axison else 0,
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


def whole_ticks(axis: Any) -> None:
    """Put an axis's ticks on whole numbers."""
    axis.set_major_locator(pyplot().MaxNLocator("auto", integer=True))


def check_format(name: str, path: Path) -> None:
    """Raise unless matplotlib can write a file with that ending."""
    if path.suffix[1:].lower() not in pyplot().FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{name} must end in a picture's format, such as .png or .pdf.")


def save(figure: Any, path: Path) -> Path:
    """Write a figure to that path and close it."""
    figure.savefig(path, dpi=130)
    pyplot().close(figure)
    return path
