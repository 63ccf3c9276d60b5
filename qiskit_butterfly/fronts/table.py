"""The table of C by time and probe, with its errors."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

# Correlations are held as whole percents, since there is one for each pair of probes at each time.
PERCENT = 100


class Table(NamedTuple):
    """C and its errors. An array runs over [time, probe] unless stated.

    Attributes:
        times: The times, ascending.
        values: C; NaN where there is no usable value.
        stds: Its shot noise; NaN where nothing was measured, and infinite where C was unusable.
        device_errors: How far a device's noise may have moved C; NaN if that is unknown.
        circuit_errors: By time, how far the circuit's own error may have moved C; infinite if the
            circuit was too far from the evolution to be used.
        correlations: The shot noise's correlations between different points, in percent. Rows and
            columns follow ``values.ravel()``.
        samples: If C is a mean over samples, such as those of disorder: each one's deviation from
            it by [sample, time, probe], scaled so that the squares sum to the mean's variance.
    """

    times: np.ndarray
    values: np.ndarray
    stds: np.ndarray
    device_errors: np.ndarray
    circuit_errors: np.ndarray
    correlations: csr_array | None = None
    samples: np.ndarray | None = None

    @classmethod
    def of(cls, times: np.ndarray, values: np.ndarray, stds: np.ndarray | float = 0.0) -> "Table":
        """Return a table whose only errors are independent."""
        stds = np.where(np.isnan(values), np.nan, stds)
        return cls(times, values, stds, np.zeros(values.shape), np.zeros(len(times)))

    @classmethod
    def empty(cls, num_probes: int) -> "Table":
        """Return a table without any times."""
        return cls.of(np.empty(0), np.empty((0, num_probes)))

    @property
    def total_stds(self) -> np.ndarray:
        """The standard errors. A scatter between samples includes their shot noise."""
        scatter = 0 if self.samples is None else np.linalg.norm(self.samples, axis=0)
        return np.where(np.isnan(self.values), np.nan, np.fmax(self.stds, scatter))

    def curve(self, probe: int) -> np.ndarray:
        """Return one probe's usable times, values and errors as rows, from C = 0 at t = 0 on."""
        rows = np.flatnonzero(np.isfinite(self.values[:, probe]) & (self.times > 0))
        columns = [self.times[rows], self.values[rows, probe], self.stds[rows, probe]]
        return np.hstack([np.zeros((3, 1)), columns])

    def last_times(self, where: np.ndarray) -> np.ndarray:
        """Return each probe's last time at which a mask is true, or zero."""
        return np.where(where, self.times[:, None], 0).max(axis=0, initial=0)

    def of_probes(self, probes: np.ndarray) -> "Table":
        """Return the table of only these probes."""
        points = np.arange(self.values.size).reshape(self.values.shape)[:, probes].ravel()
        return Table(
            self.times,
            self.values[:, probes],
            self.stds[:, probes],
            self.device_errors[:, probes],
            self.circuit_errors,
            None if self.correlations is None else self.correlations[points][:, points],
            None if self.samples is None else self.samples[:, :, probes],
        )

    def covariance_of(self, slopes: np.ndarray) -> np.ndarray:
        """Return the covariance of one quantity for each probe, given its derivatives by C."""
        errors = slopes * np.nan_to_num(self.stds, posinf=0)
        covariance = np.diag(np.square(errors).sum(axis=0))
        if self.correlations is not None:
            points = np.flatnonzero(errors)
            count = len(covariance)
            spread = csr_array(
                (errors.flat[points], (points % count, points)), (count, errors.size)
            )
            covariance += (spread @ self.correlations @ spread.T).toarray() / PERCENT
        if self.samples is None:
            return covariance
        moves = (self.samples * slopes).sum(axis=1)
        scatter = moves.T @ moves
        return scatter + np.diag(np.maximum(np.diag(covariance - scatter), 0))


def first_times_above(times: np.ndarray, values: np.ndarray, threshold: float) -> np.ndarray:
    """Return the first of the times at which each column has reached the threshold, or NaN."""
    first = np.where(values >= threshold, times[:, None], np.inf).min(axis=0, initial=np.inf)
    return np.where(np.isfinite(first), first, np.nan)
