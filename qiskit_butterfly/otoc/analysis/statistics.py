"""From counts to estimates and their errors, in pure functions of arrays.

Each probe's counts are indexed [stage, row, outcome], and a *bin* is a flat index into them. The
stages are the plain circuit, the folded ones, and the bare measurement of the reference qubits.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..mitigation.correction import (
    Corrected,
    Notes,
    Table,
    corrected,
    preparation_error,
    uncorrected,
)
from .sampling import Sample, propagated

PLAIN, FOLDED, READOUT = STAGES = range(3)
# A divisor must be this many standard errors above zero, which chance does once in 700 times.
SIGNIFICANCE = 3.0
# Derivatives are Im f(x + ih) / h. That subtracts nothing, so any tiny h gives all digits.
_COMPLEX_STEP = 1e-30


@np.errstate(divide="ignore", invalid="ignore")
def estimate(
    samples: Sequence[Sample],
    signs: np.ndarray,
    notes: Notes,
    *,
    is_mitigated: bool = True,
    variance: np.ndarray | float = 0.0,
    bias: np.ndarray | float = 0.0,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Estimate each probe's commutator from independent samples.

    Args:
        samples: The counts.
        signs: What each outcome reads, as in a ``Table``. It has one column or three.
        notes: What the circuits' metadata say.
        is_mitigated: Whether to correct for noise.
        variance: What an approximate simulator adds to the variance of each OTOC.
        bias: Its bound on their bias, which is infinite where it cannot vouch for one.

    Returns:
        The fields of a result's data, whose first axis is the probe, and the covariance of the
        commutators. Whatever the counts cannot tell is NaN. ``pauli_otoc`` has the table's own rows
        and columns.
    """
    counts, frequencies = _totals(samples, signs)
    # All probes are read in the same shots, so the first one's counts tell how many there were.
    shots = (counts[0] @ np.abs(signs)).mean(axis=-1)

    def quantities(near: np.ndarray) -> np.ndarray:
        """Return C, F_EPR, the calibration row and the entries, side by side on the last axis."""
        plain, found = _corrected(near, signs, shots, notes, is_mitigated)
        parts = found.commutator, plain.fidelity(), plain.correlators[..., 0, :], found.entries
        return np.concatenate([part.reshape(*near.shape[:2], -1) for part in parts], axis=-1)

    slopes = _slopes(quantities, frequencies, shots.any(axis=1))
    variances, covariance = propagated(slopes.reshape(*slopes.shape[:2], -1), samples)
    strays = _of_one_stray_shot(slopes, counts[0, PLAIN], frequencies[0, PLAIN])
    _, of_fidelity, _, of_entries = np.split(variances + strays, [1, 2, 2 + signs.shape[1]])
    of_calibration = variances[2 : 2 + signs.shape[1]]

    plain, found = _corrected(frequencies, signs, shots, notes, is_mitigated)
    is_void = np.isinf(bias) | np.zeros(len(counts), dtype=bool)
    is_weak = is_void | found.is_lost
    if is_mitigated:
        calibration = plain.correlators[:, 0].T
        is_weak |= ~(calibration > SIGNIFICANCE * np.sqrt(of_calibration)).all(axis=0)
    is_lost = is_weak | ~np.isfinite(found.commutator)
    # A simulator's plain and folded values scatter independently.
    variance = variance * ((1 + found.lever) ** 2 + found.lever**2)
    covariance += np.diag(strays[0] + 4 * variance)
    # One entry scatters up to four times as much as the mean of a whole table.
    entries_std = np.sqrt(of_entries + 16 * variance).T.reshape(found.entries.shape)
    device_error = found.device_error + preparation_error(plain, found.commutator, notes) + 2 * bias
    f_epr = _unless(is_void, plain.fidelity())
    commutator = _unless(is_lost, found.commutator)
    covariance = np.where(is_lost | is_lost[:, None], np.nan, covariance)
    return {
        "otoc": 1 - commutator / 2,
        "otoc_std": np.sqrt(covariance.diagonal()) / 2,
        "commutator": commutator,
        "commutator_std": np.sqrt(covariance.diagonal()),
        "device_error": _unless(is_lost, device_error),
        "f_epr": f_epr,
        # F_EPR = 1 / (4 OTOC) has the slope −4 F_EPR².
        "f_epr_std": np.sqrt(of_fidelity[0] + 16 * f_epr**4 * variance),
        "acceptance": _unless(is_void, plain.accepted().sum(axis=-1)),
        "pauli_otoc": _unless(is_weak, found.entries),
        "pauli_otoc_std": _unless(is_lost, entries_std),
    }, covariance


def _totals(samples: Sequence[Sample], signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts, and their shares of their own samples, by [probe, stage, row, outcome]."""
    shape = len(STAGES), 1 + signs.shape[1], len(signs)
    counts = np.zeros((len(samples), samples[0].tally.shape[1], math.prod(shape)))
    for own, sample in zip(counts, samples, strict=True):
        own[:, sample.used] = sample.tally.sum(axis=0)
    shares = counts / counts.sum(axis=2, keepdims=True)
    return counts.sum(axis=0).reshape(-1, *shape), shares.sum(axis=0).reshape(-1, *shape)


def _corrected(
    frequencies: np.ndarray, signs: np.ndarray, shots: np.ndarray, notes: Notes, is_mitigated: bool
) -> tuple[Table, Corrected]:
    """Return the plain circuit's table as it was measured, and the estimates from all stages."""
    plain, folded, readout = (Table(frequencies[..., k, :, :], signs, shots[k]) for k in STAGES)
    if not is_mitigated:
        return plain, uncorrected(plain, notes)
    tables = [plain, folded]
    if readout.shots.any():
        tables = [table.with_rows_restored(readout.frequencies) for table in tables]
    return plain, corrected(tables[0], tables[1], notes)


def _slopes(
    function: Callable[[np.ndarray], np.ndarray], frequencies: np.ndarray, has_run: np.ndarray
) -> np.ndarray:
    """Return derivatives by [quantity, probe, stage, row, outcome], in the stages that ran."""
    shape = frequencies.shape[1:]
    nudges = np.eye(math.prod(shape)).reshape(len(STAGES), -1, *shape)[has_run].reshape(-1, *shape)
    changes = function(frequencies + 1j * _COMPLEX_STEP * nudges[:, None]).imag / _COMPLEX_STEP
    return np.tensordot(np.where(np.isfinite(changes), changes, 0).T, nudges, 1)


def _of_one_stray_shot(
    slopes: np.ndarray, counts: np.ndarray, frequencies: np.ndarray
) -> np.ndarray:
    """Return the variance of one differing shot. It keeps an error above 0 if all shots agree."""
    one_shot = np.nan_to_num(frequencies[1:].sum(axis=-1) / counts[1:].sum(axis=-1))
    return (np.ptp(slopes[:, :, PLAIN, 1:], axis=-1) * one_shot).max(axis=-1) ** 2


def _unless(is_missing: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the values, whose first axis is the probe, with NaN for the missing probes."""
    return np.where(is_missing, np.nan, values.T).T
