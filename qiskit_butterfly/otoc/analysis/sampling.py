"""Samples of shots, and the errors that they leave in a function of each probe's table.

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
    ``batches`` holds each result's kind and batch, or −1 twice if the shots are independent.
    """

    rows: np.ndarray  # [result]
    outcomes: np.ndarray  # [result, probe]
    counts: np.ndarray  # [result]
    batches: np.ndarray  # [result, 2]


class Tally(NamedTuple):
    """A sample's counts for each probe alone, in parts that each have one batch and one row."""

    rows: np.ndarray  # [part]
    counts: np.ndarray  # [part, probe, outcome]
    batches: np.ndarray  # [part, 2]

    @classmethod
    def of(cls, sample: Sample, num_outcomes: int) -> "Tally":
        """Count a sample."""
        labels = np.column_stack([sample.rows, sample.batches])
        is_new = np.r_[True, (labels[1:] != labels[:-1]).any(axis=1)]
        parts = csr_array((sample.counts, (is_new.cumsum() - 1, np.arange(len(labels)))))
        counts = np.zeros((parts.shape[0], sample.outcomes.shape[1], num_outcomes))
        for outcome in range(sample.outcomes.min(), sample.outcomes.max() + 1):
            counts[..., outcome] = parts @ (sample.outcomes == outcome)
        return cls(sample.rows[is_new], counts, sample.batches[is_new])

    def table(self, num_rows: int) -> np.ndarray:
        """Return the counts, indexed [probe, row, outcome]."""
        table = np.zeros((num_rows, *self.counts.shape[1:]))
        np.add.at(table, self.rows, self.counts)
        return table.swapaxes(0, 1)


def propagated(
    slopes: np.ndarray, samples: Sequence[Sample], tallies: Sequence[Tally], joint: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances of some quantities by [quantity, probe], and the covariance of one.

    Args:
        slopes: Their derivatives by each frequency, indexed [quantity, probe, row, outcome].
        samples: Independent samples, whose frequencies each sum to 1.
        tallies: Their counts.
        joint: The quantity whose covariance between the probes is wanted.
    """
    variances, shifts = np.zeros(slopes.shape[:2]), []
    covariance = np.zeros((slopes.shape[1],) * 2)
    for sample, tally in zip(samples, tallies, strict=True):
        shots = float(sample.counts.sum())
        own = np.moveaxis(slopes[:, :, tally.rows], 2, 1)
        # A slope counts only where its outcome was seen: an echo's other bases may be empty.
        own = np.where(tally.counts > 0, own, 0)
        means = (own * tally.counts).sum(axis=(1, 3)) / shots
        influence = own - means[:, None, :, None]
        shifts.append((influence * tally.counts).sum(axis=3) / shots)
        variances += (influence**2 * tally.counts).sum(axis=(1, 3)) / shots**2
        covariance += (
            _second_moments(slopes[joint] - means[joint, :, None, None], sample) / shots**2
        )
    batches = np.concatenate([tally.batches for tally in tallies])
    if (batches < 0).any():
        return variances, covariance
    # Where batches scatter by more than their shot noise, their scatter is the error.
    deviations = _deviations(np.concatenate(shifts, axis=1), batches)
    scatter = np.square(deviations).sum(axis=1)
    share = np.sqrt(np.where(scatter > variances, 1 - variances / scatter, 0))
    # The excess takes the correlations that were seen, which keeps the sum a covariance.
    excess = np.nan_to_num(deviations[joint] * share[joint])
    return np.maximum(variances, scatter), covariance + excess.T @ excess


def _second_moments(influence: np.ndarray, sample: Sample) -> np.ndarray:
    """Sum the products of two probes' influences, by [probe, row, outcome], over the shots."""
    num_probes = len(influence)
    total, step = np.zeros((num_probes,) * 2), max(_ENTRIES_AT_ONCE // num_probes, 1)
    for row in np.unique(sample.rows):
        entries, results = influence[:, row].ravel(), np.flatnonzero(sample.rows == row)
        starts = np.arange(num_probes) * influence.shape[2]
        for part in np.split(results, range(step, len(results), step)):
            each = entries.take(sample.outcomes[part] + starts)
            each *= np.sqrt(sample.counts[part])[:, None]
            total += each.T @ each
    return total


def _deviations(shifts: np.ndarray, batches: np.ndarray) -> np.ndarray:
    """Return how far each batch lies from the mean of its kind, indexed [quantity, batch, probe].

    They are scaled so that their squares sum to an unbiased variance.
    """
    distinct, batch = np.unique(batches, axis=0, return_inverse=True)
    totals = np.zeros((len(shifts), len(distinct), shifts.shape[2]))
    np.add.at(totals.swapaxes(0, 1), batch.ravel(), shifts.swapaxes(0, 1))
    for kind in np.unique(distinct[:, 0]):
        alike = totals[:, (is_alike := distinct[:, 0] == kind)]
        scale = np.sqrt(alike.shape[1] / max(alike.shape[1] - 1, 1))
        totals[:, is_alike] = scale * (alike - alike.mean(axis=1, keepdims=True))
    return totals
