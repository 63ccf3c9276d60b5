"""The measurements of one run, and the table of C into which they are pooled."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from qiskit_butterfly.fronts.table import PERCENT, Table

# A circuit whose own error may move C by more than this, near half of the paper's threshold, is not
# used.
_MAX_CIRCUIT_ERROR = 0.04


class Request(NamedTuple):
    """A measurement to make: ``shots`` for each of ``probes``, which index the problem's."""

    time: float
    probes: tuple[int, ...]
    shots: int

    @property
    def cost(self) -> int:
        """The most executions that it can take."""
        return self.shots * len(self.probes)


class Measurement(NamedTuple):
    """A finished request, with the covariance of its commutators.

    ``device_error`` is how far a device's noise may have moved each, or NaN if that is unknown.
    For disorder samples, ``members`` has each sample's C, and the covariance is shot noise alone.
    """

    request: Request
    commutator: np.ndarray
    covariance: np.ndarray
    executions: int
    method: str
    device_error: np.ndarray | float = 0.0
    members: np.ndarray | None = None


class Log:
    """Every measurement so far. The search is a function of this alone, so it can resume.

    Attributes:
        measurements: In the order in which they were made.
        executions: Their total cost.
        circuit_errors: For each time, how far its circuit's own error may move C.
    """

    def __init__(self, num_probes: int) -> None:
        self.measurements: list[Measurement] = []
        self.executions = 0
        self.circuit_errors: dict[float, float] = {}
        self._num_probes = num_probes
        # For each time, sums by probe: all shots, usable shots, and then C, its variance, its
        # device error and each member's C, weighted by the shots.
        self._sums: dict[float, np.ndarray] = {}

    def add(self, one: Measurement) -> None:
        """Take in a measurement."""
        self.measurements.append(one)
        self.executions += one.executions
        time, probes, shots = one.request
        variances = np.diag(one.covariance)
        members: Iterable[np.ndarray] = [] if one.members is None else one.members
        # Weights from the error bars would favour low counts, and so bias the mean.
        rows = np.broadcast_arrays(1, one.commutator, shots * variances, one.device_error, *members)
        sums = self._sums.setdefault(time, np.zeros((1 + len(rows), self._num_probes)))
        sums[0, probes] += shots
        sums[1:, probes] += shots * np.where(np.isfinite(one.commutator + variances), rows, 0)

    def shots(self) -> np.ndarray:
        """Return the shots that were spent, by [time, probe]."""
        return self._stacked()[0]

    def table(self, *, correlated: bool = True) -> Table:
        """Pool the measurements. Correlations take time, and matter only for a fit's errors."""
        times = np.array(sorted(self._sums), dtype=float)
        shots, usable, *sums = self._stacked()
        errors = np.array([self.circuit_errors.get(time, 0.0) for time in times])
        errors[errors > _MAX_CIRCUIT_ERROR] = np.inf
        weights = np.where((usable > 0) & np.isfinite(errors)[:, None], usable, np.nan)
        values, squares, biases, *members = sums / weights
        stds = np.where(np.isnan(values) & (shots > 0), np.inf, np.sqrt(squares / weights))
        count = len(members)
        samples = np.nan_to_num(members - values) / np.sqrt(count * (count - 1)) if count else None
        device_errors = np.where(np.isnan(values), 0, biases)
        correlations = self._correlations(times, weights * stds) if correlated else None
        return Table(times, values, stds, device_errors, errors, correlations, samples)

    def _stacked(self) -> np.ndarray:
        rows = [self._sums[time] for time in sorted(self._sums)]
        return np.stack(rows, axis=1) if rows else np.zeros((5, 0, self._num_probes))

    def _correlations(self, times: np.ndarray, sum_stds: np.ndarray) -> csr_array:
        """Return the correlations of probes that shared shots, given the errors of C's sums."""
        entries, size = [np.zeros((3, 0))], sum_stds.size
        for one in (one for one in self.measurements if len(one.request.probes) > 1):
            row = np.searchsorted(times, one.request.time)
            probes = np.array(one.request.probes)
            scales = one.request.shots / np.where(
                sum_stds[row, probes] > 0, sum_stds[row, probes], np.inf
            )
            block = np.nan_to_num(PERCENT * np.triu(one.covariance, 1) * np.outer(scales, scales))
            points = row * self._num_probes + probes[np.array(block.nonzero())]
            entries.append(np.vstack([block[block != 0], points]))
        percents, *points = np.hstack(entries)
        half = coo_array((percents, np.array(points, dtype=int)), (size, size)).tocsr()
        rounded = np.rint(half + half.T).astype(np.int8)
        rounded.eliminate_zeros()
        return rounded


def joined(methods: Iterable[str]) -> str:
    """Return one list of methods from several, with each name once."""
    return ", ".join(dict.fromkeys(name for method in methods for name in method.split(", ")))


def covariance_of_mean(samples: np.ndarray, shot_noise: np.ndarray) -> np.ndarray:
    """Return the covariance of the rows' mean: their scatter, but at least the shot noise."""
    scatter = np.atleast_2d(np.cov(samples, rowvar=False)) / len(samples)
    return scatter + np.diag(np.maximum(np.diag(shot_noise - scatter), 0))
