"""From a Hamiltonian to its butterfly velocity.

Read ``algorithm`` first for the public class, and then ``running.run``.
"""

from .algorithm import ButterflyVelocity
from .fitting.fits import VelocityFit, fit_velocity
from .fronts.from_table import fit_front
from .planning import VelocityPlan
from .result import ButterflyVelocityResult

__all__ = [
    "ButterflyVelocity",
    "ButterflyVelocityResult",
    "VelocityFit",
    "VelocityPlan",
    "fit_front",
    "fit_velocity",
]
