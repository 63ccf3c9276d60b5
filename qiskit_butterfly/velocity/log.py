"""The measurements of one run, pooled into a curve for each probe."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple, TypeAlias

import numpy as np

# Repeats that differ by more standard errors than this cannot both be right.
_OUTLIER = 5.0
# A probe is given up once the noise has erased so many of its latest points, out of so many. Near
# the least signal that is corrected, chance spares a point here and there.
_ERASED, _LATEST = 3, 5

# The times, and C with its standard deviation by [time, probe]; NaN where it was not measured.
Arrays: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]


def first_times_above(times: np.ndarray, values: np.ndarray, threshold: float) -> np.ndarray:
    """Return the first of the times at which each column has reached the threshold, or NaN."""
    first = np.where(values >= threshold, times[:, None], np.inf).min(axis=0, initial=np.inf)
    return np.where(np.isfinite(first), first, np.nan)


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
    Of disorder samples, ``members`` has each one's values, and the covariance is shot noise alone.
    """

    request: Request
    commutator: np.ndarray
    covariance: np.ndarray
    executions: int
    method: str
    device_error: np.ndarray | float = 0.0
    members: np.ndarray | None = None


class Point(NamedTuple):
    """One probe at one time. ``shares`` maps each measurement used to its weight in the mean.

    ``std`` is the shot noise. Of disorder samples, ``members`` has each one's value.
    """

    value: float
    std: float
    shots: int
    shares: dict[int, float]
    device_error: float = 0.0
    members: np.ndarray | None = None

    @property
    def total_std(self) -> float:
        """The standard error, with any scatter between the members."""
        if self.members is None:
            return self.std
        return max(self.std, self.members.std(ddof=1) / len(self.members) ** 0.5)


class Curve(NamedTuple):
    """One probe's usable points in order of time, after the known zero at t = 0."""

    times: np.ndarray
    values: np.ndarray
    stds: np.ndarray
    shots: np.ndarray
    repeats: np.ndarray


class Log:
    """Every measurement so far. The search is a function of this alone, so it can resume."""

    def __init__(self, num_probes: int) -> None:
        self.measurements: list[Measurement] = []
        self.executions = 0
        self.points: list[dict[float, Point]] = [{} for _ in range(num_probes)]
        self._repeats: dict[tuple[int, float], list[tuple[int, int]]] = defaultdict(list)
        self.counts_scatter = False

    def with_scatter(self) -> "Log":
        """Return a view in which ``propagate`` counts the members as samples.

        The same members run at every time, so more shots do not lessen that part of an error.
        """
        view = copy(self)
        view.counts_scatter = True
        return view

    @property
    def times(self) -> np.ndarray:
        """The distinct times measured, ascending."""
        return np.unique([measurement.request.time for measurement in self.measurements])

    def add(self, measurement: Measurement) -> None:
        """Take in a measurement."""
        self.measurements.append(measurement)
        self.executions += measurement.executions
        time = measurement.request.time
        for position, probe in enumerate(measurement.request.probes):
            self._repeats[probe, time].append((len(self.measurements) - 1, position))
            self.points[probe][time] = self._pooled(self._repeats[probe, time])

    def _pooled(self, repeats: list[tuple[int, int]]) -> Point:
        taken = [(self.measurements[index], position) for index, position in repeats]
        values = np.array([one.commutator[at] for one, at in taken])
        stds = np.sqrt([one.covariance[at, at] for one, at in taken])
        shots = np.array([one.request.shots for one, _ in taken])
        kept = np.flatnonzero(np.isfinite(values + stds))
        if not len(kept):
            return Point(np.nan, np.nan, int(shots.sum()), {})
        # Of two that disagree, the later one was made to check the earlier.
        anchor = kept[-1] if len(kept) < 3 else kept[np.argsort(values[kept])[len(kept) // 2]]
        allowed = _OUTLIER * np.hypot(stds[kept], stds[anchor])
        kept = kept[np.abs(values[kept] - values[anchor]) <= allowed]
        # Weights from the error bars would favour low counts, and so bias the mean.
        weights = shots[kept] / shots[kept].sum()
        biases = [np.broadcast_to(one.device_error, one.commutator.shape)[at] for one, at in taken]
        known = [k for k in kept if biases[k] >= 0]
        members = [one.members[:, at] for one, at in taken if one.members is not None]
        return Point(
            float(weights @ values[kept]),
            float(np.linalg.norm(weights * stds[kept])),
            int(shots.sum()),
            {repeats[k][0]: float(weight) for k, weight in zip(kept, weights, strict=True)},
            # Repeats share their bias, so it does not average away.
            float(np.average(np.take(biases, known), weights=shots[known])) if known else np.nan,
            weights @ np.array(members)[kept] if members else None,
        )

    def curve(self, probe: int) -> Curve:
        """Return what is known of one probe."""
        rows = [
            (time, point.value, point.std, point.shots, len(point.shares))
            for time, point in sorted(self.points[probe].items())
            if time > 0 and point.shares
        ]
        return Curve(*np.array([(0.0, 0.0, 0.0, 0, 0), *rows]).T)

    def lost(self) -> np.ndarray:
        """Return whether each probe's signal has died, so that later times would be in vain."""
        latest = ([points[time] for time in sorted(points)[-_LATEST:]] for points in self.points)
        return np.array([sum(not point.shares for point in few) >= _ERASED for few in latest])

    def device_shifts(self, gradients: Sequence[dict[float, float]]) -> np.ndarray:
        """Return how far the device may move one quantity a probe, from its gradient."""
        return np.array(
            [
                abs(sum(slope * points[time].device_error for time, slope in gradient.items()))
                for points, gradient in zip(self.points, gradients, strict=True)
            ],
            dtype=float,
        )

    def arrays(self) -> Arrays:
        """Return the times, and the commutator and its error by [time, probe]."""
        times = self.times
        values, stds = np.full((2, len(times), len(self.points)), np.nan)
        for probe, points in enumerate(self.points):
            rows = np.searchsorted(times, list(points))
            values[rows, probe] = [point.value for point in points.values()]
            stds[rows, probe] = [point.total_std for point in points.values()]
        return times, values, stds

    def propagate(self, gradients: Sequence[dict[float, float]]) -> np.ndarray:
        """Return the covariance of one quantity a probe, from its gradient along that curve."""
        weights: dict[int, dict[int, float]] = defaultdict(dict)
        for probe, gradient in enumerate(gradients):
            for time, derivative in gradient.items():
                for index, share in self.points[probe][time].shares.items():
                    weights[index][probe] = derivative * share
        covariance = np.zeros((len(gradients),) * 2)
        for index in sorted(weights):
            measurement, probes = self.measurements[index], list(weights[index])
            at = [measurement.request.probes.index(probe) for probe in probes]
            vector = np.array(list(weights[index].values()))
            block = measurement.covariance[np.ix_(at, at)]
            covariance[np.ix_(probes, probes)] += np.outer(vector, vector) * block
        if not (self.counts_scatter and weights):
            return covariance
        moves = [
            sum(
                slope * own
                for t, slope in gradient.items()
                if (own := points[t].members) is not None
            )
            for points, gradient in zip(self.points, gradients, strict=True)
        ]
        return covariance_of_mean(np.transpose(np.broadcast_arrays(*moves)), covariance)


def covariance_of_mean(samples: np.ndarray, shot_noise: np.ndarray) -> np.ndarray:
    """Return that of the mean of some rows. Their scatter holds its shot noise, and is no less."""
    scatter = np.atleast_2d(np.cov(samples, rowvar=False)) / len(samples)
    return scatter + np.diag(np.maximum(np.diag(shot_noise - scatter), 0))
