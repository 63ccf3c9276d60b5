"""An evolution for many times from one fitted step, for where gates cost next to nothing."""

import math
from dataclasses import replace

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate

from qiskit_butterfly.circuits.gates import Step, apply_gates, flatten, fuse
from qiskit_butterfly.circuits.terms import HamiltonianLike, with_real_coefficients

from .compiler import compile_target
from .options import MAX_BYTES, Options, SearchEffort
from .rtr import RTRSynthesis
from .targets import MAX_OPERATOR_QUBITS

# The share of the tolerance that goes to the time left over after the whole steps.
_REMAINDER_SHARE = 0.2


class Stepper:
    """Repeats a step of ``duration``, and fills the remainder with a product formula.

    The step is fitted for ``horizon`` repeats, and once more whenever four times as many are due.
    """

    def __init__(
        self,
        operator: HamiltonianLike,
        synthesis: RTRSynthesis,
        duration: float,
        horizon: int,
        effort: SearchEffort = "fewest layers",
    ) -> None:
        self._operator = with_real_coefficients(operator)
        self._options = Options(**synthesis.settings)
        self._duration, self._horizon, self._effort = duration, horizon, effort
        self._known: dict[tuple[float, float, SearchEffort], tuple[list[Step], float, str]] = {}
        self._matrices: dict[tuple[float, float], np.ndarray] = {}

    @staticmethod
    def can_stand_in_for(synthesis: object) -> bool:
        """Whether the synthesis asks only for an error, and not for a shape of wall."""
        if type(synthesis) is not RTRSynthesis:
            return False
        asks_for_shape = synthesis.layers or synthesis.max_layers or synthesis.share_gates
        return bool(synthesis.tolerance) and not asks_for_shape

    def gates(self, time: float) -> tuple[list[Step], float, str]:
        """Return the gates for a time, a bound on their error, and the name of the method."""
        tolerance = self._options.tolerance
        count = round(time / self._duration)
        remainder = round(time / self._duration - count, 12) * self._duration
        gates, error, method = self._compiled(remainder, _REMAINDER_SHARE * tolerance, "no fit")
        if not count:
            return gates, error, method
        horizon = self._horizon * 4 ** max(math.ceil(math.log(count / self._horizon, 4)), 0)
        allowed = (1 - _REMAINDER_SHARE) * tolerance / horizon
        step, step_error, method = self._compiled(self._duration, allowed, self._effort)
        size = self._operator.num_qubits
        whole = step * count + gates
        # One matrix of the whole system is quicker to simulate than so many gates are.
        if size <= MAX_OPERATOR_QUBITS and 2 * len(whole) > 2**size:
            power = np.linalg.matrix_power(self._matrix(step, (self._duration, allowed)), count)
            rest = self._matrix(gates, (remainder, tolerance))
            whole = [Step(tuple(range(size)), rest @ power)]
        return whole, count * step_error + error, f"{method}, repeated step"

    def _matrix(self, gates: list[Step], key: tuple[float, float]) -> np.ndarray:
        """Return the gates' matrix. A grid of times has few remainders, so it is kept."""
        if key not in self._matrices:
            identity = np.eye(2**self._operator.num_qubits, dtype=complex)
            if len(self._matrices) * identity.nbytes >= MAX_BYTES:
                self._matrices.clear()
            self._matrices[key] = apply_gates(identity, fuse(gates)).T
        return self._matrices[key]

    def _compiled(
        self, time: float, tolerance: float, effort: SearchEffort
    ) -> tuple[list[Step], float, str]:
        if (key := (time, tolerance, effort)) not in self._known:
            target = PauliEvolutionGate(self._operator, time, label="U")
            options = replace(self._options, tolerance=tolerance)
            result = compile_target(target, options, None, effort)
            self._known[key] = flatten(result.circuit), result.error, result.method
        return self._known[key]
