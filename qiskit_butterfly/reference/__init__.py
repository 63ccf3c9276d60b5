"""Exact answers, to compare measurements with. No measurement reads them."""

from .exact import exact_commutator, exact_velocity
from .xy import xy_butterfly_velocity, xy_dispersion, xy_group_velocity

__all__ = [
    "exact_commutator",
    "exact_velocity",
    "xy_butterfly_velocity",
    "xy_dispersion",
    "xy_group_velocity",
]
