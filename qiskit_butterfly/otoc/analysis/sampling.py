"""Samples of shots, and the errors that they leave in any function of each probe's frequencies.

Errors are propagated to first order. Probes that were read in the same shots are correlated, since
one fault flips many bits, and that covariance is measured from the shots.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array


class Sample:
    """Shots drawn from one distribution, as distinct results with their counts.

    A batch is a few randomisations of a circuit, and batches of one kind differ only by chance.

    Args:
        bins: For each result and probe, the index of the frequency that it counts towards.
        counts: How often each result came.
        batches: Each result's kind and batch, or −1 twice if the shots are independent.

    Attributes:
        used: The bins that its results fall into.
        tally: The counts of each probe alone, indexed [batch, probe, used bin].
        batches: The kind and the batch of each row of the tally.
    """

    def __init__(self, bins: np.ndarray, counts: np.ndarray, batches: np.ndarray) -> None:
        self._bins, self._counts = bins, counts
        is_new = np.r_[True, (batches[1:] != batches[:-1]).any(axis=1)]
        in_batch = csr_array((counts, (is_new.cumsum() - 1, np.arange(len(is_new)))))
        self.used = np.arange(bins.min(), bins.max() + 1)
        self.tally = np.stack([in_batch @ (bins == one) for one in self.used], axis=-1, dtype=float)
        self.batches = batches[is_new]

    def second_moments(self, moves: np.ndarray) -> np.ndarray:
        """Sum the products of two probes' moves, which are indexed [probe, bin], over the shots."""
        total = np.zeros((len(moves),) * 2)
        starts = np.arange(len(moves)) * moves.shape[1]
        # Taking √n of the n results at a time keeps both the loop and its arrays short.
        for rows in np.array_split(np.arange(len(self._bins)), math.isqrt(len(self._bins))):
            each = moves.take(self._bins[rows] + starts) * np.sqrt(self._counts[rows])[:, None]
            total += each.T @ each
        return total


def propagated(slopes: np.ndarray, samples: Sequence[Sample]) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances of some quantities by [quantity, probe], and the first one's covariance.

    Args:
        slopes: Their derivatives by each frequency, indexed [quantity, probe, bin].
        samples: Independent samples, whose frequencies each sum to 1.
    """
    variances, shifts = np.zeros(slopes.shape[:2]), []
    covariance = np.zeros((slopes.shape[1],) * 2)
    for sample in samples:
        counts = sample.tally.sum(axis=0)
        shots = counts[0].sum()
        means = (slopes[..., sample.used] * counts).sum(axis=-1, keepdims=True) / shots
        # How far one shot in each bin moves each quantity.
        moves = (slopes - means) / shots
        variances += (moves[..., sample.used] ** 2 * counts).sum(axis=-1)
        covariance += sample.second_moments(moves[0])
        shifts.append(np.einsum("qpk,bpk->bqp", moves[..., sample.used], sample.tally))
    batches = np.concatenate([sample.batches for sample in samples])
    if (batches < 0).any():
        return variances, covariance
    # Where batches scatter by more than their shot noise, their scatter is the error.
    deviations = _deviations(np.concatenate(shifts), batches)
    scatter = np.square(deviations).sum(axis=0)
    share = np.sqrt(np.where(scatter > variances, 1 - variances / scatter, 0))
    # The excess takes the correlations that were seen, which keeps the sum a covariance.
    excess = deviations[:, 0] * share[0]
    return np.maximum(variances, scatter), covariance + excess.T @ excess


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
