"""Exact answers, to compare measurements with. No measurement reads them.

..
    Read ``exact`` first; it picks one of the solvers beside it.
"""

from .exact import exact_commutator, exact_velocity
from .markov import brickwall_front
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
