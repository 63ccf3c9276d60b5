"""The package's errors and its warning. Bad arguments raise ValueError or TypeError."""

from typing import Any

from qiskit.exceptions import QiskitError


class ButterflyError(QiskitError):
    """A computation could not deliver a result."""

    def __str__(self) -> str:
        return str(self.message)


class SynthesisError(ButterflyError):
    """No brick wall reached the tolerance, and a wrong circuit must not be handed over."""


class NoSpreadingError(ButterflyError):
    """The front reached too few probes to give a velocity.

    Attributes:
        result (ButterflyVelocityResult): Everything measured so far. Its velocity is NaN.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class GeometryError(NoSpreadingError, ValueError):
    """The probes all lie at one distance, or too few of them lie in a direction."""


class ResultFileError(ButterflyError, ValueError):
    """A saved result or a checkpoint cannot be used. The file is left as it was."""


class ButterflyWarning(UserWarning):
    """A result misses what was asked for, or should not be taken at face value."""
