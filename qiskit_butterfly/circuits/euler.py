"""Any one-qubit gate as three rotations, in gates that a device has."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import (
    PhaseGate,
    RGate,
    RXGate,
    RYGate,
    RZGate,
    SXGate,
    U3Gate,
    UGate,
)

from .matrices import ROUNDING

# Turns the axis Z into X and leaves Y, so that rotations about Z, Y, Z become those about X, Y, X.
_Z_TO_X = RYGate(np.pi / 2).to_matrix()


class EulerForm(NamedTuple):
    """One way to write a one-qubit gate as rotations by three Euler angles.

    Attributes:
        names: The gates that it needs.
        gates: Makes them from three angles, in the order in which they act.
        offsets: What must be added to each Euler angle, in units of π.
        about_x: Whether the outer rotations are about X, and not Z.
    """

    names: set[str]
    gates: Callable[[Parameter, Parameter, Parameter], list[Gate]]
    offsets: tuple[float, float, float] = (0, 0, 0)
    about_x: bool = False

    def angles(self, matrices: np.ndarray) -> np.ndarray:
        """Return the three angles that make each matrix, up to a phase."""
        if self.about_x:
            matrices = _Z_TO_X.T @ matrices @ _Z_TO_X
        (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
        phase = np.sqrt(a * d - b * c)
        half_sum, half_difference = np.angle(d / phase), np.angle(c / phase)
        # At a pole only one of the two counts. Making them equal keeps a Clifford gate's rotations
        # Clifford, where rounding errors would otherwise decide the other.
        half_sum = np.where(np.abs(d) < ROUNDING, half_difference, half_sum)
        half_difference = np.where(np.abs(c) < ROUNDING, half_sum, half_difference)
        polar = 2 * np.arctan2(np.abs(c), np.abs(d))
        angles = np.stack([half_sum - half_difference, polar, half_sum + half_difference], axis=-1)
        angles += np.pi * np.array(self.offsets)
        # Aer's stabilizer method refuses an angle that misses a quarter turn by a rounding error.
        quarters = np.pi / 2 * np.rint(angles / (np.pi / 2))
        return np.where(np.abs(angles - quarters) < ROUNDING, quarters, angles)


def _pulses(turn: type) -> Callable[[Parameter, Parameter, Parameter], list[Gate]]:
    return lambda a, b, c: [turn(a), SXGate(), turn(b), SXGate(), turn(c)]


_FORMS = (
    EulerForm({"u"}, lambda a, b, c: [UGate(b, c, a)]),
    EulerForm({"rz", "sx"}, _pulses(RZGate), (0, 1, 1)),
    EulerForm({"p", "sx"}, _pulses(PhaseGate), (0, 1, 1)),
    EulerForm({"u3"}, lambda a, b, c: [U3Gate(b, c, a)]),
    EulerForm({"rz", "ry"}, lambda a, b, c: [RZGate(a), RYGate(b), RZGate(c)]),
    EulerForm({"rz", "rx"}, lambda a, b, c: [RZGate(a), RXGate(b), RZGate(c)], (-0.5, 0, 0.5)),
    EulerForm({"rx", "ry"}, lambda a, b, c: [RXGate(a), RYGate(b), RXGate(c)], about_x=True),
    EulerForm({"r"}, lambda a, b, c: [RGate(a, 0), RGate(b, np.pi / 2), RGate(c, 0)], about_x=True),
)


def euler_form(basis: Collection[str]) -> EulerForm:
    """Return a form within the basis, or a ``u`` gate if it holds none."""
    return next((form for form in _FORMS if form.names.issubset(basis)), _FORMS[0])
