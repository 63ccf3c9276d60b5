"""Out-of-time-order correlators by the teleportation protocol of Yoshida, Kitaev and Yao.

Read ``estimator`` first for the public class. ``engine`` does its work, and ``design`` leads from
pubs to circuits. ``instrument`` is what a velocity sees of it.
"""

from .estimator import YKYOTOC
from .job import OTOCJob
from .plan import OTOCPlan
from .protocol.circuits import yky_circuit
from .protocol.conjugation import conjugate_circuit

__all__ = ["YKYOTOC", "OTOCJob", "OTOCPlan", "conjugate_circuit", "yky_circuit"]
