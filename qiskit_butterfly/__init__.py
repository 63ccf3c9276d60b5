"""Measure how fast quantum information spreads through a spin system."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .exceptions import (
    ButterflyError,
    ButterflyWarning,
    NoSpreadingError,
    ResultFileError,
    SynthesisError,
)
from .version import __version__ as __version__

if TYPE_CHECKING:
    from . import models, reference, visualization
    from .estimator.job import OTOCJob
    from .estimator.plan import OTOCPlan
    from .estimator.ykyotoc import YKYOTOC
    from .fronts.fits import VelocityFit
    from .fronts.from_table import fit_front, fit_velocity
    from .otoc.correlators import Correlator
    from .otoc.protocol.conjugation import conjugate_circuit
    from .otoc.protocol.copies import yky_circuit
    from .synthesis.result import SynthesisResult
    from .synthesis.rtr import RTRSynthesis
    from .synthesis.transpiler_pass import RTRSynthesisPass
    from .velocity.algorithm import ButterflyVelocity
    from .velocity.planning import VelocityPlan
    from .velocity.result import ButterflyVelocityResult

__all__ = [
    "YKYOTOC",
    "ButterflyError",
    "ButterflyVelocity",
    "ButterflyVelocityResult",
    "ButterflyWarning",
    "Correlator",
    "NoSpreadingError",
    "OTOCJob",
    "OTOCPlan",
    "RTRSynthesis",
    "RTRSynthesisPass",
    "ResultFileError",
    "SynthesisError",
    "SynthesisResult",
    "VelocityFit",
    "VelocityPlan",
    "conjugate_circuit",
    "fit_front",
    "fit_velocity",
    "models",
    "reference",
    "visualization",
    "yky_circuit",
]

# Qiskit imports this package in every program that transpiles, so names load on first use.
_HOMES = {
    "ButterflyVelocity": "velocity.algorithm",
    "ButterflyVelocityResult": "velocity.result",
    "Correlator": "otoc.correlators",
    "OTOCJob": "estimator.job",
    "OTOCPlan": "estimator.plan",
    "RTRSynthesis": "synthesis.rtr",
    "RTRSynthesisPass": "synthesis.transpiler_pass",
    "SynthesisResult": "synthesis.result",
    "VelocityFit": "fronts.fits",
    "VelocityPlan": "velocity.planning",
    "YKYOTOC": "estimator.ykyotoc",
    "conjugate_circuit": "otoc.protocol.conjugation",
    "fit_front": "fronts.from_table",
    "fit_velocity": "fronts.from_table",
    "yky_circuit": "otoc.protocol.copies",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("models", "reference", "visualization"):
            return import_module(f".{name}", __name__)
        if name in _HOMES:
            return getattr(import_module(f".{_HOMES[name]}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
