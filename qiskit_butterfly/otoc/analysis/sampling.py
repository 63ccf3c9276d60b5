"""Samples of shots, and the errors that they leave in any function of each probe's frequencies.

Errors are propagated to first order. Probes that were read in the same shots are correlated, since
one fault flips many bits, and that covariance is measured from the shots.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

# The covariance is summed over this many entries at a time, which bounds its memory to 100 MB.
_ENTRIES_AT_ONCE = 2**22


class Sample(NamedTuple):
    """Shots drawn from one distribution, as distinct results with their counts.

    A batch is a few randomisations of a circuit, and batches of one kind differ only by chance.

    Attributes:
        bins: For each result and probe, the index of the frequency that it counts towards.
        counts: How often each result came.
        batches: Each result's kind and batch, or −1 twice if the shots are independent.
    """

    bins: np.ndarray
    counts: np.ndarray
    batches: np.ndarray


class Tally(NamedTuple):
    """A sample's counts for each probe alone, indexed [batch, probe, bin], for the bins in use."""

    bins: np.ndarray
    counts: np.ndarray
    batches: np.ndarray

    @classmethod
    def of(cls, sample: Sample) -> "Tally":
        """Count a sample."""
        is_new = np.r_[True, (sample.batches[1:] != sample.batches[:-1]).any(axis=1)]
        in_batch = csr_array((sample.counts, (is_new.cumsum() - 1, np.arange(len(is_new)))))
        bins = np.arange(sample.bins.min(), sample.bins.max() + 1)
        counts = np.stack([in_batch @ (sample.bins == one) for one in bins], axis=-1)
        return cls(bins, counts.astype(float), sample.batches[is_new])


def propagated(
    slopes: np.ndarray, samples: Sequence[Sample], tallies: Sequence[Tally]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances of some quantities by [quantity, probe], and the first one's covariance.

    Args:
        slopes: Their derivatives by each frequency, indexed [quantity, probe, bin].
        samples: Independent samples, whose frequencies each sum to 1.
        tallies: Their counts.
    """
    variances, shifts = np.zeros(slopes.shape[:2]), []
    covariance = np.zeros((slopes.shape[1],) * 2)
    for sample, tally in zip(samples, tallies, strict=True):
        shots, counts = float(sample.counts.sum()), tally.counts.sum(axis=0)
        means = (slopes[..., tally.bins] * counts).sum(axis=-1, keepdims=True) / shots
        # How far one shot in each bin moves each quantity.
        moves = (slopes - means) / shots
        variances += (moves[..., tally.bins] ** 2 * counts).sum(axis=-1)
        covariance += _second_moments(moves[0], sample)
        shifts.append(np.einsum("qpk,bpk->bqp", moves[..., tally.bins], tally.counts))
    batches = np.concatenate([tally.batches for tally in tallies])
    if (batches < 0).any():
        return variances, covariance
    # Where batches scatter by more than their shot noise, their scatter is the error.
    deviations = _deviations(np.concatenate(shifts), batches)
    scatter = np.square(deviations).sum(axis=0)
    share = np.sqrt(np.where(scatter > variances, 1 - variances / scatter, 0))
    # The excess takes the correlations that were seen, which keeps the sum a covariance.
    excess = deviations[:, 0] * share[0]
    return np.maximum(variances, scatter), covariance + excess.T @ excess


def _second_moments(moves: np.ndarray, sample: Sample) -> np.ndarray:
    """Sum the products of two probes' moves, which are indexed [probe, bin], over the shots."""
    size, starts = len(moves), np.arange(len(moves)) * moves.shape[1]
    total, step = np.zeros((size, size)), max(_ENTRIES_AT_ONCE // size, 1)
    for first in range(0, len(sample.counts), step):
        each = moves.take(sample.bins[first : first + step] + starts)
        each *= np.sqrt(sample.counts[first : first + step])[:, None]
        total += each.T @ each
    return total


def _deviations(shifts: np.ndarray, batches: np.ndarray) -> np.ndarray:
    """Return how far each batch lies from the mean of its kind, indexed [batch, quantity, probe].

    They are scaled so that their squares sum to an unbiased variance.
    """
    distinct, batch = np.unique(batches, axis=0, return_inverse=True)
    adding = csr_array((np.ones(len(shifts)), (batch.ravel(), np.arange(len(shifts)))))
    totals = adding @ shifts.reshape(len(shifts), -1)
    for kind in np.unique(distinct[:, 0]):
        alike = totals[is_alike := distinct[:, 0] == kind]
        totals[is_alike] = (alike - alike.mean(axis=0)) * np.sqrt(
            len(alike) / (len(alike) - 1 or 1)
        )
    return totals.reshape(-1, *shifts.shape[1:])
