"""All of the paper's figures, from this package's own results."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_butterfly.models import xy_chain
from qiskit_butterfly.reference import exact_velocity
from qiskit_butterfly.velocity.result import ButterflyVelocityResult

from .canvas import pyplot, save
from .compiling import plot_synthesis_error
from .fronts import plot_commutator, plot_fit, plot_light_cone, plot_wireframe
from .maps import plot_velocity_map


def prepare_folder(name: str) -> Path:
    """Fail before anything is measured if figures cannot be drawn there."""
    pyplot().switch_backend("agg")
    folder = Path(name).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def draw_paper_figures(
    folder: Path, chains: Mapping[str, tuple[float, float, ButterflyVelocityResult]]
) -> Iterator[Path]:
    """Save each figure, and yield its path. ``chains`` holds r, h and the measured result."""

    def saved(name: str, title: str, figure: Any) -> Path:
        figure.axes[0].set_title(title)
        return save(figure, folder / f"{name}.png")

    yield saved("velocity_map", "The infinite XY chain", plot_velocity_map())
    for name, (r, h, measured) in chains.items():
        chain, title = xy_chain(5, r, h), f"XY chain, 5 sites, r = {r:g}, h = {h:g}"
        end = measured.times[-1]
        near, far = (
            exact_velocity(chain, threshold=0.1, times=np.linspace(0, k * end, 121))
            for k in (1, 1.6)
        )
        yield saved(f"{name}_synthesis_error", f"{title}, t = 1", plot_synthesis_error(chain))
        yield saved(f"{name}_wireframe", title, plot_wireframe(far))
        yield saved(f"{name}_light_cone", title, plot_light_cone(far))
        yield saved(f"{name}_commutator", title, plot_commutator(measured, 4, exact=near))
        yield saved(f"{name}_fit", title, plot_fit(measured))
