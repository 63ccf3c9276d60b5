"""Out-of-time-order correlators by the teleportation protocol of Yoshida, Kitaev and Yao."""

from .circuits import yky_circuit
from .conjugation import conjugate_circuit
from .estimator import YKYOTOC
from .job import OTOCJob
from .plan import OTOCPlan

__all__ = ["YKYOTOC", "OTOCJob", "OTOCPlan", "conjugate_circuit", "yky_circuit"]
