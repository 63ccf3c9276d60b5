"""Divide the table of OTOCs by the measured values of circuits whose true value is 1.

Dividing by the run with no operator on the source follows Mi et al., "Information scrambling in
computationally complex quantum circuits", arXiv:2101.08870.
"""

import numpy as np

from ..analysis.statistics import EXCHANGE_ROW, Table, correlators
from ..protocol.bindings import Bindings
from ..protocol.circuits import Protocol
from ..transpilation.compilers import Compiler
from . import residual
from .base import Mitigation, Part

# Rows are repeated to share out the shots, because a Runtime job has one shot count. Under noise
# the calibration row V = I enters all other rows' estimates, so it gets 3 shares to their 2.
_DEVICE_ROWS = (0, 0, 0, 1, 1, 2, 2, 3, 3)


class Calibration(Mitigation):
    """Divides by the row V = I and, where the compiler can make one, by an exchange circuit.

    It serves samplers without noise, and shots too few to twirl. Paid jobs of an earlier design in
    ``legacy`` are read with it too, so its parts must stay as they are.
    """

    failure = "noise has erased the calibration row, or there are too few shots to resolve it"

    def parts(self, protocol: Protocol, compiler: Compiler, shots: int) -> list[Part]:
        """Return the protocol's circuit, and each probe's exchange circuit."""
        is_plain = protocol.reference_qubits or protocol.copies == 1
        if is_plain or not (exchanges := compiler.exchanges(protocol)):
            return super().parts(protocol, compiler, shots)
        rows = [_DEVICE_ROWS, *((EXCHANGE_ROW + k,) for k in range(len(exchanges)))]
        pairs = zip([compiler.compile(protocol), *exchanges], rows, strict=True)
        return [Part(circuit, Bindings.of_rows(own), own) for circuit, own in pairs]

    def pauli_otoc(self, table: Table) -> np.ndarray:
        """Return the divided table."""
        divided = residual.divided(table.frequencies[..., :4, :])
        return undamped(divided, exchange_ratio(table)) if table.has(EXCHANGE_ROW) else divided

    def otoc(self, table: Table) -> np.ndarray:
        """Return the mean of the divided table."""
        return self.pauli_otoc(table).mean(axis=(-2, -1))

    def divisors(self, table: Table) -> list[np.ndarray]:
        """Return the row V = I, and the mean of the exchange calibration."""
        row = list(np.moveaxis(correlators(table.frequencies[..., 0, :]), -1, 0)[1:])
        return [*row, residual.signal(table, EXCHANGE_ROW)] if table.has(EXCHANGE_ROW) else row

    def is_too_weak(self, table: Table) -> np.ndarray:
        """Return whether a row of the table is empty."""
        return table.shots[:, :4].min(axis=1) == 0

    def device_error(self, table: Table) -> np.ndarray:
        """Return the error in C that the calibrations may leave."""
        commutator, signal = 2 - 2 * self.otoc(table), residual.signal(table)
        if table.has(EXCHANGE_ROW):
            return residual.after_exchange(commutator, signal, exchange_ratio(table))
        return residual.after_calibration(commutator, signal)


def exchange_ratio(table: Table) -> np.ndarray:
    """Return how much more the noise damps the part of W(t) that reaches the source."""
    return residual.signal(table, EXCHANGE_ROW) / residual.signal(table)


def undamped(divided: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """Restore the weight on the source in a divided table, if it was damped by that ratio."""
    reached = clipped(1 - divided.mean(axis=-2, keepdims=True), 0, 1)
    return 1 - (1 - divided) / (reached + ratio[..., None, None] * (1 - reached))


def clipped(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Clip by the real part, which leaves the imaginary part to carry derivatives."""
    return np.where(values.real < low, low, np.where(values.real > high, high, values))
