"""The front of a circuit whose C jumps from step to step, such as a dual-unitary one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qiskit_butterfly.geometry.layout import ProbeLayout
from qiskit_butterfly.velocity.problem import Problem
from qiskit_butterfly.velocity.table import Arrays, Point, Table, first_times_above

from .arrival import CENTRE
from .base import Effort, Fitted, Front, Watch, Wish
from .crossing import SIGNIFICANT
from .fits import VelocityFit
from .systematic import NEUTRAL_THRESHOLD

# So many redraws give an error bar to 5%.
_DRAWS = 200
# An edge that keeps this share of its height, within three standard errors, does not fade.
_KEPT = 0.97


@dataclass(frozen=True, eq=False)
class StepFront(Front):
    """A front seen at whole steps: the fit runs through the farthest site reached in each.

    Attributes:
        draws: Spreading times redrawn within the shot noise. Whole steps do not move smoothly
            with the data, so errors come from these.
    """

    kind = "steps"
    draws: np.ndarray

    @classmethod
    def of(
        cls, layout: ProbeLayout, threshold: float, table: Arrays, is_chaotic: bool = False
    ) -> Self:
        """Find the first step at or past the threshold. A sharp edge does not count as chaotic."""
        steps, values, stds = table
        times = first_times_above(steps, values, threshold)
        rng = np.random.default_rng(0)
        noisy = (values + stds * rng.standard_normal(stds.shape) for _ in range(_DRAWS))
        draws = np.array([first_times_above(steps, draw, threshold) for draw in noisy])
        # A probe is not watched after it is reached; a draw that misses it gets the next step.
        draws = np.where(np.isnan(draws), times + 1, draws)
        shifts = np.nan_to_num(draws - times)
        is_chaotic = is_chaotic and not is_sharp(layout, table)
        return cls(
            layout, times, shifts.T @ shifts / _DRAWS, threshold, draws, is_chaotic=is_chaotic
        )

    @classmethod
    def read(cls, problem: Problem, table: Table) -> Self:
        """Read the front, and by how many steps a device's noise may have moved it."""
        threshold, shifts = problem.threshold, np.zeros(len(table.points))
        for probe, points in enumerate(table.points):
            rows = [(t, one.value, one.device_error) for t, one in points.items() if one.shares]
            times, values, errors = np.reshape(rows, (-1, 3)).T
            moved = values[:, None] + np.outer(errors, [1, 0, -1])
            early, seen, late = first_times_above(times, moved, threshold)
            late = seen + 1 if np.isnan(late) and errors.any() else late
            shifts[probe] = max(seen - early, late - seen)
        layout, is_chaotic = problem.layout, not problem.dynamics.is_free
        return replace(cls.of(layout, threshold, table.arrays(), is_chaotic), device_shifts=shifts)

    @classmethod
    def restore(cls, plain: Front, table: Arrays) -> Front:
        """Draw the same times again, since a result does not hold them."""
        return cls.of(plain.layout, plain.threshold, table, plain.is_chaotic)

    def watch(self, table: Table) -> Watch:
        """Await the threshold from when each probe enters the light cone."""
        return Watch(self.threshold, np.inf, self.times, may_skip=True)

    def doubts(self, problem: Problem, table: Table, effort: Effort) -> list[Wish]:
        """Repeat a value that is too close to call, and a crossing that nothing has confirmed."""
        # An error of a whole step is worth resolving the threshold twice as finely.
        effort, wishes = effort._replace(slack=effort.slack / 2), []
        for probe, (points, reached) in enumerate(zip(table.points, self.times, strict=True)):
            for time, point in points.items():
                if time > reached or point.shots >= effort.most_for_a_doubt:
                    continue
                if abs(point.value - self.threshold) < SIGNIFICANT * point.std:
                    wishes.append(Wish(time, probe, effort.more_than(point.shots)))
                elif time == reached and not self._is_confirmed(points, time):
                    wishes.append(Wish(time, probe, max(point.shots, effort.shots)))
            if problem.times is None and reached >= problem.timing.light_cone[probe] > 0:
                # A thinned grid may have left out the steps just before the crossing.
                earlier = [time for time in points if time < reached]
                start = max(earlier, default=problem.timing.light_cone[probe] - 1)
                skipped = np.arange(reached, start, -np.ceil((reached - start) / effort.growth))
                wishes += [Wish(time, probe, effort.shots) for time in skipped[1:]]
        return wishes

    def _is_confirmed(self, points: dict[float, Point], time: float) -> bool:
        """Whether a crossing was measured twice, or the next step is above the threshold too."""
        following = points.get(time + 1)
        return len(points[time].shares) > 1 or bool(following and following.value > self.threshold)

    @property
    def missed(self) -> list[int]:
        """None if they all lie behind the front, which in a circuit may skip sites."""
        missed, distances = super().missed, self.layout.distances
        farthest = distances[np.isfinite(self.times)].max(initial=0)
        return missed if (distances[np.isin(self.layout.probes, missed)] >= farthest).any() else []

    def fit(self, method: str) -> VelocityFit | None:
        """Fit the direction that got farthest, since each starts at its own point of a period."""
        if self.is_averaged:
            return super().fit(method)

        def reach(branch: tuple[int, ...]) -> tuple[float, float]:
            reached = self._reached(branch)
            return max(((self.layout.hops[i], -self.times[i]) for i in reached), default=(0, 0))

        fits = (
            self._fit_branch(b, method)[0]
            for b in sorted(self.layout.branches, key=reach, reverse=True)
        )
        return next(filter(None, fits), None)

    def sensitivity(self, method: str) -> tuple[VelocityFit, np.ndarray] | None:
        """Return nothing: whole steps do not move with further shots, once no doubt is left."""
        return None

    def _fit_branch(self, branch: tuple[int, ...], method: str) -> Fitted:
        fit, gradient = self._fit_edge(branch, self.times, method)
        if fit is None:
            return None, gradient
        draws, counts = np.unique(np.nan_to_num(self.draws, nan=-1), axis=0, return_counts=True)
        refits = [self._fit_edge(branch, np.where(d < 0, np.nan, d), method)[0] for d in draws]
        shifts = [fit.velocity if one is None else one.velocity - fit.velocity for one in refits]
        variance = np.average(np.square(shifts), weights=counts)
        return replace(fit, velocity_std=float(variance**0.5)), gradient

    def _fit_edge(self, branch: tuple[int, ...], times: np.ndarray, method: str) -> Fitted:
        edge = _edge(self.layout, branch, times)
        if len(edge) > 1 and self.layout.hops[edge[-1]] == self.layout.hops[branch[-1]]:
            advances = [
                self.layout.hops[edge[0]] / times[edge[0]],
                *np.diff(self.layout.hops[edge]),
            ]
            if advances[-1] < advances[-2]:
                edge.pop()  # The chain ended before the period did.
        noiseless = replace(self, times=times, covariance=np.zeros_like(self.covariance))
        return noiseless.fit_through(edge, method)


def _edge(layout: ProbeLayout, branch: tuple[int, ...], times: np.ndarray) -> list[int]:
    """Return the farthest probe reached in each step in which the front advanced."""
    edge: list[int] = []
    reached = [index for index in branch if np.isfinite(times[index])]
    for index in sorted(reached, key=lambda i: (times[i], -layout.hops[i])):
        if not edge or layout.hops[index] > layout.hops[edge[-1]]:
            edge.append(index)
    return layout.apart_from_meetings(edge)


def is_sharp(layout: ProbeLayout, table: Arrays) -> bool:
    """Whether C jumps past the centre at an edge that does not fade, as in a dual-unitary circuit.

    Such a front does not broaden, so every level moves at the butterfly velocity.
    """
    times, values, stds = table
    crossings = first_times_above(times, values, NEUTRAL_THRESHOLD)
    for branch in layout.branches:
        edge = _edge(layout, branch, crossings)
        if len(edge) > 1 and not layout.margins[edge[-1]]:
            edge.pop()  # The chain may have ended before the step did.
        at = np.searchsorted(times, crossings[edge]), edge
        heights, noise = values[at], 3 * stds[at]
        # The first step may lose a share of the source's Paulis for good.
        first = slice(1, 2) if len(edge) > 2 else slice(1)
        kept = max(_KEPT * heights[first] - noise[first], default=0)
        # Noise may excuse an edge that seems to fade, but not one that never reached the centre.
        if ((heights < CENTRE) | (heights + noise < kept)).any():
            return False
    return True
