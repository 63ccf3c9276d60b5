"""From counts to estimates and their errors, in pure functions of arrays.

Counts are kept in a table for each probe. Rows 0 to 3 are the Paulis V = I, X, Y, Z on the source,
and further rows hold calibration circuits. With two copies a column is the Pauli Q that the Bell
measurement finds on the probe. An echo has six: the two signs of W = X, then of Y, and of Z.

F_EPR and its relation to the OTOC are from Yoshida and Yao, arXiv:1803.10772.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .sampling import Sample, Tally, propagated

# In jobs of earlier releases, row 4 + k holds a further calibration for probe k.
EXCHANGE_ROW = 4
# The table's last rows: the reading of the bare reference qubits, and the four V with folded gates.
READOUT_ROW, FOLDED_ROW = -5, -4
# +1 where the Paulis Q and W commute, and −1 where they do not.
SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
# The share of the table in which neither Pauli is the identity. Only that part adds to C.
PAIR_SHARE = 9 / 16
# A divisor must be this many standard errors above zero, which chance does once in 700 times.
SIGNIFICANCE = 3.0
# Derivatives are Im f(x + ih) / h. That subtracts nothing, so any tiny h gives all digits.
_COMPLEX_STEP = 1e-30


class Notes(NamedTuple):
    """What travels with an experiment's circuits, so that a job is read the same way at any time.

    Attributes:
        gain: The mean factor by which the folded rows' circuits raised the noise.
        unfolded: The share of the gates that could not be folded.
        pooled: The experiment's share of the shots in the average that an algorithm will take.
        excess: For each probe, the most by which the part of W(t) that reaches the source may be
            damped further, as a power of the signal.
    """

    gain: float = 1.0
    unfolded: float = 0.0
    pooled: float = 1.0
    excess: Sequence[float] = (1.0,)


class Table(NamedTuple):
    """The measured frequencies of each probe. Its leading axes broadcast.

    Attributes:
        frequencies: Indexed [..., row, Q]. An imaginary part carries their derivatives.
        shots: The shots behind each of a row's correlators, indexed [..., row].
        notes: What the circuits' metadata add.
    """

    frequencies: np.ndarray
    shots: np.ndarray
    notes: Notes

    def has(self, row: int) -> bool:
        """Whether a row beyond the first four was measured."""
        return self.shots.shape[-1] > 4 and bool(self.shots[..., row].all())

    def signal(self, row: int = 0) -> np.ndarray:
        """Return the mean correlator of a row whose true value is 1."""
        return correlators(self.frequencies[..., row, :])[..., 1:].mean(axis=-1)

    def worst_ratio(self) -> np.ndarray:
        """Return the factor by which noise may at worst lower the odds of reaching the source."""
        excess = np.reshape(self.notes.excess, (-1, *[1] * (self.shots.ndim - 2)))
        return np.abs(self.signal().real) ** excess

    def divided(self) -> np.ndarray:
        """Return the correlators of the first four rows, over those of the row V = I."""
        measured = correlators(self.frequencies[..., :4, :])
        return measured / measured[..., :1, :]


class Estimates(NamedTuple):
    """What one circuit tells about each of its probes. Whatever it cannot tell is NaN."""

    f_epr: np.ndarray
    f_epr_std: np.ndarray
    acceptance: np.ndarray
    otoc: np.ndarray
    otoc_covariance: np.ndarray
    pauli_otoc: np.ndarray
    device_error: np.ndarray


class Correction:
    """Turns a table into OTOCs. This base class corrects nothing, and gives 1 / (4 F_EPR)."""

    #: Why an estimate may be missing.
    failure = "no post-selected shot was teleported"

    def pauli_otoc(self, table: Table) -> np.ndarray:
        """Return the single OTOCs, indexed [..., V, W]."""
        return correlators(table.frequencies[..., :4, :])

    def otoc(self, table: Table) -> np.ndarray:
        """Return the Pauli-averaged OTOC."""
        return 1 / (4 * _fidelity(table))

    def divisors(self, table: Table) -> list[np.ndarray]:
        """Return the quantities that the estimate divides by, which must be clearly positive."""
        return []

    def is_too_weak(self, table: Table) -> np.ndarray:
        """Return, for each probe, whether too little signal is left to correct."""
        return np.zeros(len(table.shots), dtype=bool)

    def device_error(self, table: Table) -> np.ndarray:
        """Return how far the device's noise may still move the commutator, or NaN if unknown."""
        return np.full(len(table.shots), np.nan)


def estimate(
    samples: Sequence[Sample],
    mitigation: Correction,
    copies: int = 2,
    variance: np.ndarray | float = 0.0,
    notes: Notes | None = None,
    entry: tuple[int, int] | None = None,
) -> Estimates:
    """Estimate each probe's OTOC from independent samples. A simulator may add a ``variance``.

    If only one ``entry`` of the table was measured, the OTOC is that entry. It is corrected as a
    table whose nine entries without an identity all equal it, so every mitigation serves it.
    """
    tallies = [Tally.of(sample, 4 if copies == 2 else 6) for sample in samples]
    counts, frequencies = _tables(tallies)
    shots = counts.sum(axis=2) / (1 if copies == 2 else 3)
    if entry:
        rows, is_applied = _rows_for(entry[0], shots.shape[1])
        # Nine equal entries are as noisy as nine independent ones with a ninth of the shots.
        shots, variance = counts.sum(axis=2)[:, rows] / np.where(is_applied, 9, 1), 9 * variance
    table = Table(frequencies, shots, notes or Notes())

    def quantities(nudged: np.ndarray) -> np.ndarray:
        near = table._replace(frequencies=_as_bell(nudged, entry), shots=shots[:, None])
        return np.array([_fidelity(near), mitigation.otoc(near), *mitigation.divisors(near)])

    with np.errstate(divide="ignore", invalid="ignore"):
        table = table._replace(frequencies=_as_bell(frequencies, entry))
        values, slopes = _with_slopes(quantities, frequencies)
        variances, covariance = propagated(slopes, samples, tallies, joint=1)
        strays = _of_one_stray_shot(slopes, samples)
        pauli_otoc, device_error = mitigation.pauli_otoc(table), mitigation.device_error(table)
        noise = np.sqrt(variances[2:])
        lost = ~(values[2:] > SIGNIFICANCE * noise).all(axis=0) | mitigation.is_too_weak(table)
        shares = table.frequencies[:, :4]
        acceptance = shares[:, :, 0].sum(axis=1) / shares.sum(axis=(1, 2))
    (f_epr, otoc), covariance = values[:2], covariance + np.diag(strays[1] + variance)
    pauli_otoc[lost] = np.nan
    lost |= ~np.isfinite(otoc)
    otoc[lost] = device_error[lost] = covariance[lost] = covariance[:, lost] = np.nan
    # F_EPR = 1/(4·OTOC) has the slope −4 F_EPR².
    f_std = np.sqrt(variances[0] + strays[0] + 16 * f_epr**4 * variance)
    if entry:
        otoc, device_error = 1 - (1 - otoc) / PAIR_SHARE, device_error / PAIR_SHARE
        covariance, pauli_otoc = covariance / PAIR_SHARE**2, np.full_like(pauli_otoc, np.nan)
        pauli_otoc[:, *entry] = otoc
    return Estimates(f_epr, f_std, acceptance, otoc, covariance, pauli_otoc, device_error)


def correlators(frequencies: np.ndarray) -> np.ndarray:
    """T[row, W], the Walsh-Hadamard transform of p(Q | row)."""
    return frequencies @ SIGNS / frequencies.sum(axis=-1, keepdims=True)


def _tables(tallies: Sequence[Tally]) -> tuple[np.ndarray, np.ndarray]:
    """Counts, and their shares of their own sample, indexed [probe, row, outcome]."""
    rows = [int(tally.rows[0]) for tally in tallies]
    num_rows = 4 if set(rows) <= {0, 1, 2, 3} else max(*rows, 3) + 1 - READOUT_ROW
    counts = np.array([tally.table(num_rows) for tally in tallies])
    return counts.sum(axis=0), (counts / counts.sum(axis=(2, 3), keepdims=True)).sum(axis=0)


def _rows_for(row: int, num_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the row that stands in for each, and whether it applies a Pauli other than I."""
    rows = np.arange(num_rows)
    for first in (0, num_rows + FOLDED_ROW):
        rows[first + 1 : first + 4] = first + row
    return rows, np.isin(rows, [row, num_rows + FOLDED_ROW + row])


def _as_bell(frequencies: np.ndarray, entry: tuple[int, int] | None) -> np.ndarray:
    """Turn an echo's outcomes, or one entry's, into the p(Q | row) with the same correlators."""
    if entry:
        row, column = entry
        own = frequencies[..., _rows_for(row, frequencies.shape[-2])[0], :]
        if own.shape[-1] == 4:
            return (1 + correlators(own)[..., column, None] * SIGNS[1:].sum(axis=0)) / 4
        frequencies = np.tile(own[..., 2 * column - 2 : 2 * column], 3)
    if frequencies.shape[-1] == 4:
        return frequencies
    kept, turned = frequencies[..., ::2], frequencies[..., 1::2]
    return (1 + (kept - turned) / (kept + turned) @ SIGNS[1:]) / 4


def _fidelity(table: Table) -> np.ndarray:
    return table.frequencies[..., 0, 0] / table.frequencies[..., :4, 0].sum(axis=-1)


def _with_slopes(
    function: Callable[[np.ndarray], np.ndarray], frequencies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a function of each probe's table, and its derivatives by each frequency."""
    nudges = 1j * _COMPLEX_STEP * np.eye(frequencies[0].size).reshape(-1, *frequencies.shape[1:])
    values = function(frequencies[:, None])[..., 0]
    slopes = function(frequencies[:, None] + nudges).imag / _COMPLEX_STEP
    slopes = slopes.reshape(-1, *frequencies.shape)
    slopes[~np.isfinite(values)] = np.nan
    return values, slopes


def _of_one_stray_shot(slopes: np.ndarray, samples: Sequence[Sample]) -> np.ndarray:
    """Return the variance of one differing shot. It keeps an error above 0 if all shots agree."""
    row_shots = np.full(4, np.inf)
    for rows, _, counts, _ in samples:
        row_shots[rows[(rows >= 0) & (rows < 4)]] = counts.sum()
    table, is_echo = slopes[:, :, 1:4], slopes.shape[-1] > 4
    moves = table[..., 1::2] - table[..., ::2] if is_echo else table[..., 1:] - table[..., :1]
    return ((moves / row_shots[1:4, None]) ** 2).mean(axis=(2, 3))
