"""Plots. They need matplotlib, from the ``visualization`` extra.

Each takes optional axes and returns the figure. None shows or saves it.

..
    Read ``fronts`` first.
"""

from .compiling import plot_synthesis_error
from .devices import plot_device_map
from .directions import plot_directions
from .fronts import plot_commutator, plot_fit, plot_light_cone, plot_wireframe
from .maps import plot_velocity_map
from .scaling import plot_collapse, plot_local_velocity

__all__ = [
    "plot_collapse",
    "plot_commutator",
    "plot_device_map",
    "plot_directions",
    "plot_fit",
    "plot_light_cone",
    "plot_local_velocity",
    "plot_synthesis_error",
    "plot_velocity_map",
    "plot_wireframe",
]
