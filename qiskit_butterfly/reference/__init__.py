"""Exact answers, to compare measurements with. No measurement reads them.

..
    Read ``solvers`` first. It picks a solver for C, and ``exact`` reads a velocity from that.
"""

from .exact import exact_velocity
from .markov import brickwall_front
from .solvers import exact_commutator
from .square_lattice import square_lattice_velocity
from .xy import xy_butterfly_velocity, xy_dispersion, xy_group_velocity

__all__ = [
    "brickwall_front",
    "exact_commutator",
    "exact_velocity",
    "square_lattice_velocity",
    "xy_butterfly_velocity",
    "xy_dispersion",
    "xy_group_velocity",
]
