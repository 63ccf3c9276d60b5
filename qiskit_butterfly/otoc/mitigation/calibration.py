"""Divide the table of OTOCs by its row V = I, whose true value is 1.

This follows Mi et al., "Information scrambling in computationally complex quantum circuits",
arXiv:2101.08870.
"""

import numpy as np

from ..analysis.statistics import READOUT_ROW, SIGNS, Table, correlators
from .base import Mitigation
from .budget import bias_bound


class Calibration(Mitigation):
    """Divides by the row V = I. It serves samplers without noise."""

    failure = "noise has erased the calibration row, or there are too few shots to resolve it"

    def pauli_otoc(self, table: Table) -> np.ndarray:
        """Return the divided table."""
        return table.divided()

    def otoc(self, table: Table) -> np.ndarray:
        """Return the mean of the corrected table."""
        return self.pauli_otoc(table).mean(axis=(-2, -1))

    def divisors(self, table: Table) -> list[np.ndarray]:
        """Return the row V = I."""
        return list(np.moveaxis(correlators(table.frequencies[..., 0, :]), -1, 0)[1:])

    def is_too_weak(self, table: Table) -> np.ndarray:
        """Return whether a row of the table is empty."""
        return table.shots[:, :4].min(axis=1) == 0

    def device_error(self, table: Table) -> np.ndarray:
        """Return the error in C that the division may leave."""
        return bias_bound(2 - 2 * self.otoc(table), table.worst_ratio())


def calibrated(table: Table, row: int = 0) -> np.ndarray:
    """Return four rows from ``row`` on, over the first, without the bias of a noisy divisor."""
    frequencies = table.frequencies[..., row + np.arange(4), :]
    if table.has(READOUT_ROW):
        contrasts = correlators(table.frequencies[..., READOUT_ROW, :])
        frequencies = SIGNS @ (SIGNS @ frequencies / contrasts[..., None]) / 4
    measured = correlators(frequencies)
    divisor = measured[..., :1, :]
    variance = (1 - divisor**2) / table.shots[..., row, None, None]
    rest = measured[..., 1:, :] * divisor / (divisor**2 + variance)
    return np.concatenate([np.ones_like(divisor), rest], axis=-2)
