"""From counts to estimates and their errors, in pure functions of arrays.

Each probe's counts are indexed [stage, row, outcome], and a *bin* is a flat index into them. The
stages are the plain circuit, the folded ones, and the bare measurement of the reference qubits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..mitigation.correction import PAIR_SHARE as PAIR_SHARE
from ..mitigation.correction import SIGNS as SIGNS
from ..mitigation.correction import (
    Corrected,
    Notes,
    Table,
    corrected,
    preparation_error,
    uncorrected,
)
from .sampling import Sample, Tally, propagated

PLAIN, FOLDED, READOUT = STAGES = range(3)
# A divisor must be this many standard errors above zero, which chance does once in 700 times.
SIGNIFICANCE = 3.0
# Derivatives are Im f(x + ih) / h. That subtracts nothing, so any tiny h gives all digits.
_COMPLEX_STEP = 1e-30


class Estimates(NamedTuple):
    """What one experiment tells about each of its probes. Whatever it cannot tell is NaN.

    ``covariance`` is that of the commutators. ``entries`` are indexed [probe, row, column].
    """

    commutator: np.ndarray
    covariance: np.ndarray
    device_error: np.ndarray
    entries: np.ndarray
    entries_std: np.ndarray
    f_epr: np.ndarray
    f_epr_std: np.ndarray
    acceptance: np.ndarray


@np.errstate(divide="ignore", invalid="ignore")
def estimate(
    samples: Sequence[Sample],
    signs: np.ndarray,
    notes: Notes,
    *,
    is_mitigated: bool = True,
    variance: np.ndarray | float = 0.0,
    bias: np.ndarray | float = 0.0,
) -> Estimates:
    """Estimate each probe's commutator from independent samples.

    Args:
        samples: The counts.
        signs: What each outcome reads, as in a ``Table``. It has one column or three.
        notes: What the circuits' metadata say.
        is_mitigated: Whether to correct for noise.
        variance: What an approximate simulator adds to the variance of each OTOC.
        bias: Its bound on their bias, which is infinite where it cannot vouch for one.
    """
    tallies, num_probes = list(map(Tally.of, samples)), samples[0].bins.shape[1]
    shape = num_probes, len(STAGES), 1 + signs.shape[1], len(signs)
    counts, frequencies = np.zeros((2, *shape))
    for tally in tallies:
        own = tally.counts.sum(axis=0)
        counts.reshape(num_probes, -1)[:, tally.bins] += own
        frequencies.reshape(num_probes, -1)[:, tally.bins] += own / own[0].sum()
    shots = (counts[0] @ np.abs(signs)).mean(axis=-1)
    # The first copy of the frequencies is as measured. Each other is nudged in one bin.
    nudged = np.flatnonzero(np.broadcast_to(shots.any(axis=1)[:, None, None], shape[1:]))
    nudges = np.eye(counts[0].size)[np.r_[0, nudged]] * np.r_[0, np.ones(len(nudged))][:, None]
    near = frequencies + 1j * _COMPLEX_STEP * nudges.reshape(-1, 1, *shape[1:])
    plain, found = _corrected(near, signs, shots, notes, is_mitigated)
    parts = found.commutator, plain.fidelity(), plain.correlators[:, :, 0], found.entries
    quantities = np.concatenate([one.reshape(*near.shape[:2], -1) for one in parts], axis=-1).T
    values, slopes = quantities[..., 0].real, np.zeros((*quantities.shape[:2], counts[0].size))
    slopes[..., nudged] = np.nan_to_num(
        quantities[..., 1:].imag / _COMPLEX_STEP, posinf=0, neginf=0
    )
    variances, covariance = propagated(slopes, samples, tallies)

    # One differing shot is always possible, so no error is zero even if all shots agree.
    one_shot = frequencies[0, PLAIN, 1:].sum(axis=-1) / counts[0, PLAIN, 1:].sum(axis=-1)
    moves = np.ptp(slopes.reshape(-1, *shape)[:, :, PLAIN, 1:], axis=-1) * np.nan_to_num(one_shot)
    strays = moves.max(axis=-1) ** 2
    # A simulator's plain and folded values scatter independently.
    lever = np.broadcast_to(found.lever, near.shape[:2])[0].real
    variance = variance * ((1 + lever) ** 2 + lever**2)
    covariance = covariance + np.diag(strays[0] + 4 * variance)
    (commutator, f_epr), divisors = values[:2], slice(2, 2 + signs.shape[1])
    # F_EPR = 1 / (4 OTOC) has the slope −4 F_EPR², and an entry scatters more than the mean does.
    f_epr_std = np.sqrt(variances[1] + strays[1] + 16 * f_epr**4 * variance)
    entries = found.entries[0].real
    stds = np.sqrt((variances + strays)[divisors.stop :] + shape[2] ** 2 * variance)
    entries_std = stds.T.reshape(entries.shape)
    device_error = found.device_error + preparation_error(plain, found.commutator, notes)
    device_error = device_error[0].real + 2 * bias

    is_clear = (values > SIGNIFICANCE * np.sqrt(variances))[divisors].all(axis=0)
    is_weak = np.broadcast_to(found.is_lost, near.shape[:2])[0] | (is_mitigated & ~is_clear)
    is_void, acceptance = np.isinf(bias + np.zeros(num_probes)), plain.accepted()[0].real.sum(-1)
    f_epr[is_void] = f_epr_std[is_void] = acceptance[is_void] = np.nan
    entries[is_weak | is_void] = entries_std[is_weak | is_void | np.isnan(commutator)] = np.nan
    lost = is_weak | is_void | ~np.isfinite(commutator)
    commutator[lost] = device_error[lost] = covariance[lost] = covariance[:, lost] = np.nan
    f_epr_std[np.isnan(f_epr)] = np.nan
    return Estimates(
        commutator, covariance, device_error, entries, entries_std, f_epr, f_epr_std, acceptance
    )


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
    return plain, corrected(*tables, notes)
