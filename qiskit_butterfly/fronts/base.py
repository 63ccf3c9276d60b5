"""The interface of a front, and the fit that every kind shares.

A kind of front is a subclass, listed in ``choice.KINDS``. It says where the front is (``read``),
what the search must await (``watch``), what is in doubt (``doubts``), where shots would help
(``levers``), and how its times become a velocity with a systematic error (``_fit_in_bonds``).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from qiskit_butterfly.geometry.layout import ProbeLayout
from qiskit_butterfly.velocity.problem import Problem
from qiskit_butterfly.velocity.table import Arrays, Table

from .fits import UnstableFitError, VelocityFit, fit_with_gradient
from .rays import mean_over_rays
from .regression import Points
from .systematic import device_error, level_error

# A front is not ballistic if it takes this many times as long over the second half of its path as
# over the first. Diffusion gives 3. A free-fermion front may slow down once by about as much,
# where a faint, fast front hands over to a slower one.
_SLOWING, _FREE_SLOWING = 2.0, 3.5
# A doubt may take this many times a first look's shots, which resolve a level to about 1%.
_MOST_FOR_A_DOUBT = 64
NOT_REACHED, LOST = "the centre was not reached", "the signal was lost before the centre"
NO_PLATEAU = "C was not seen to level off"
_FALLBACKS = {
    NO_PLATEAU: "C was not seen to level off at the nearest probes, which leaves no centre",
    NOT_REACHED: "The front did not saturate: C did not rise far enough, at enough distances, "
    "to follow its centre",
    LOST: "The signal is lost before the front's centre arrives",
}

# A fit if there is one, and its velocity's derivative by each spreading time.
Fitted: TypeAlias = tuple[VelocityFit | None, np.ndarray]


class Wish(NamedTuple):
    """Shots to take at one time and one probe."""

    time: float
    probe: int
    shots: int


class Effort(NamedTuple):
    """What a round may spend. A doubt is a point that may change which crossing is the first.

    Attributes:
        shots: Those of a first look at a point.
        budget: All that are left.
        allowance: The most for all doubts at one probe.
        growth: The factor by which a point's shots may grow in this round.
        margin: The round aims at this fraction of the requested error, so as not to just miss it.
        slack: The factor by which a doubt must pass its usual tolerance to count.
    """

    shots: int
    budget: int
    allowance: int
    growth: float
    margin: float
    slack: float = 1

    @property
    def most_for_a_doubt(self) -> float:
        """The shots after which a doubt is reported instead of pursued."""
        return _MOST_FOR_A_DOUBT * self.shots / self.slack**2

    def more_than(self, spent: int) -> int:
        """Return the further shots for a doubt that so many have not settled."""
        return int(max(min(self.growth * spent / 2, self.most_for_a_doubt - spent), self.shots))


class Watch(NamedTuple):
    """What the search awaits at each probe.

    Attributes:
        level: The C at which the front has passed.
        quiet: The C below which a probe has not begun to rise.
        arrivals: When the front passed each probe, or NaN.
        patience: How many times as long as 0.1 the level may take to come.
        may_skip: Whether the front may jump over sites, and leave them as it found them.
        finer: By how much a thinned grid is refined at a probe that has begun to rise.
        first: Times and probes to look at before all else, since the level depends on them.
    """

    level: float
    quiet: float
    arrivals: np.ndarray
    patience: float = 1
    may_skip: bool = False
    finer: int = 1
    first: tuple[tuple[float, int], ...] = ()


class Lever(NamedTuple):
    """A point at which more shots shrink ``error``, its part of one spreading time's noise."""

    time: float
    probe: int
    shots: float
    error: float

    @classmethod
    def along(cls, table: Table, probe: int, gradient: dict[float, float]) -> Iterator[Lever]:
        """Yield the points of one probe, given a spreading time's derivative by each."""
        for time, slope in gradient.items():
            point = table.points[probe][time]
            yield cls(time, probe, point.shots, abs(slope) * point.std)


@dataclass(frozen=True, eq=False)
class Front(ABC):
    """When the front reached each probe: NaN where it did not.

    Attributes:
        layout: Where the probes lie.
        times: The spreading times.
        covariance: Their shot noise.
        threshold: The commutator that marks the front.
        is_chaotic: Whether it broadens as a chaotic front does, so that a level runs ahead of it.
        is_stalled: Whether it was long held up at some bond, or awaited in vain beyond it.
        device_shifts: How far a device's noise may have moved each time; NaN if that is unknown.
        reason: Why this kind is followed, if it is the fallback for another.
    """

    # The name under which the kind is saved.
    kind: ClassVar[str]
    layout: ProbeLayout
    times: np.ndarray
    covariance: np.ndarray
    threshold: float
    is_chaotic: bool = field(default=False, kw_only=True)
    is_stalled: bool = field(default=False, kw_only=True)
    device_shifts: np.ndarray | float = field(default=0.0, kw_only=True)
    reason: str | None = field(default=None, kw_only=True)

    @classmethod
    @abstractmethod
    def read(cls, problem: Problem, table: Table) -> Self:
        """Find the front in the measurements."""

    @classmethod
    def restore(cls, plain: Front, table: Arrays) -> Front:
        """Rebuild this kind from a plain front, which holds only the times and their errors."""
        return plain

    @abstractmethod
    def watch(self, table: Table) -> Watch:
        """Return what the search must await."""

    def doubts(self, problem: Problem, table: Table, effort: Effort) -> list[Wish]:
        """Return the measurements without which the times or their errors cannot be trusted."""
        return []

    def levers(self, problem: Problem, table: Table) -> Iterator[Lever]:
        """Yield the points at which more shots would make the times more precise."""
        yield from ()

    def judged(self, problem: Problem, table: Arrays) -> Front:
        """Return the front, marked as stalled if a search that has ended awaited it in vain."""
        had_time = problem.times is None and problem.timing.last_time not in table[0]
        # A free-fermion front fades as it goes, and may pass the last site below the threshold.
        is_stalled = had_time and self._distances_ahead() > (not self.is_chaotic)
        return replace(self, is_stalled=is_stalled)

    def _distances_ahead(self) -> int:
        hops = self.layout.hops
        farthest = hops[np.isfinite(self.times)].max(initial=0)
        return len(np.unique(hops[np.isfinite(hops) & (hops > farthest)]))

    @property
    def rule(self) -> str:
        """What was followed, in words."""
        return f"the level C = {self.threshold:g}" + f", since {self.reason}" * bool(self.reason)

    @property
    def missed(self) -> list[int]:
        """The sites that the front should have reached, and did not."""
        missed = np.setdiff1d(np.flatnonzero(np.isnan(self.times)), self.layout.meetings)
        return [self.layout.probes[index] for index in missed]

    def notes(self, watched_until: float) -> list[str]:
        """Say if the front has no steady speed, or is not of the kind that was sought."""
        watched, notes = f"It was watched until t = {watched_until:.4g}.", []
        if self.is_stalled and self._distances_ahead() and not self._slows_down():
            notes.append(
                "The front is not ballistic as far as it was seen: it did not come to the farther "
                f"probes in many times the time that the terms suggest. {watched} To look later, "
                "pass times."
            )
        elif not self.is_ballistic:
            how = "keeps slowing down" if self._slows_down() else "is held up on its way"
            notes.append(
                f"The front is not ballistic: it {how}, as in a localised system, so there may be "
                f"no velocity at all. {watched} To look later, pass times."
            )
        if self.reason in _FALLBACKS:
            notes.append(
                f"{_FALLBACKS[self.reason]}, so the level {self.threshold:g} is used, which runs "
                f"ahead of a chaotic front. {watched}"
            )
        return notes

    def notes_on_the_data(self, problem: Problem, table: Table) -> list[str]:
        """Say where the measurements are too few or too noisy for the error bars to hold."""
        return []

    @cached_property
    def is_ballistic(self) -> bool:
        """Whether it keeps going at something like a steady speed."""
        return not (self.is_stalled or self._slows_down())

    def _slows_down(self) -> bool:
        for branch in self.layout.branches:
            used = self._reached(branch)
            hops, shell = np.unique(self.layout.hops[used], return_inverse=True)
            means = (shell == np.arange(len(hops))[:, None]) / np.bincount(shell)[:, None]
            times, middle = means @ self.times[used], len(hops) // 2
            if len(hops) > 2 and times[middle] > times[0]:
                ends = [0, middle, -1]
                early, late = np.diff(means[ends], axis=0) / np.diff(hops[ends])[:, None]
                excess = late - early * (_SLOWING if self.is_chaotic else _FREE_SLOWING)
                # Shot noise must not end a search, so the slowing has to be two error bars clear.
                variance = max(excess @ self.covariance[np.ix_(used, used)] @ excess, 0)
                if excess @ self.times[used] > 2 * np.sqrt(variance):
                    return True
        return False

    @property
    def is_averaged(self) -> bool:
        """Whether each ray is fitted by itself, and the velocity is their mean.

        Without positions, a chaotic level's wide interval covers all directions as it is.
        """
        return bool(self.layout.rays) and (self.layout.offsets is not None or not self.is_chaotic)

    @property
    def directions(self) -> tuple[tuple[int, ...], ...]:
        """The probes of each direction that is fitted by itself."""
        return self.layout.rays if self.is_averaged else self.layout.branches

    def fit(self, method: str) -> VelocityFit | None:
        """Fit through all probes, or return None if they give no velocity."""
        return self._fit_all(method)[0]

    def branch_fits(self, method: str) -> tuple[VelocityFit, ...]:
        """Fit each direction that has a velocity of its own."""
        return tuple(filter(None, (self.fit_along(one, method) for one in self.directions)))

    def fit_along(self, probes: tuple[int, ...], method: str) -> VelocityFit | None:
        """Fit one direction, by the line if it has too few crossings for the method."""
        return self._fit_stably(probes, method)[0]

    def workable(self, method: str) -> str:
        """Return the method, or the line if there are too few crossings for it."""
        try:
            self.fit(method)
        except UnstableFitError:
            return "linear"
        return method

    def sensitivity(self, method: str) -> tuple[VelocityFit, np.ndarray] | None:
        """Return the fit and its velocity's derivative by each spreading time, if there is one."""
        fit, gradient = self._fit_all(method)
        return None if fit is None else (fit, gradient)

    def _fit_all(self, method: str) -> Fitted:
        if not self.is_averaged:
            return self._fit_branch(tuple(range(len(self.times))), method)
        rays = [self._fit_stably(ray, method) for ray in self.layout.rays]
        found = [(fit, gradient) for fit, gradient in rays if fit]
        if not found:
            return None, np.zeros(len(self.times))
        return mean_over_rays(found, self.covariance, cover_all=self.layout.offsets is None)

    def _fit_stably(self, branch: tuple[int, ...], method: str) -> Fitted:
        try:
            return self._fit_branch(branch, method)
        except UnstableFitError:
            return self._fit_branch(branch, "linear")

    def _fit_branch(self, branch: tuple[int, ...], method: str) -> Fitted:
        return self.fit_through(self._reached(branch), method)

    def _reached(self, indices: range | tuple[int, ...]) -> list[int]:
        reached = [i for i in indices if np.isfinite(self.times[i] + self.layout.hops[i])]
        return self.layout.apart_from_meetings(reached)

    def _points(self, used: list[int]) -> Points:
        return Points(
            self.layout.lengths[used], self.times[used], self.covariance[np.ix_(used, used)]
        )

    def fit_through(self, used: list[int], method: str) -> Fitted:
        """Return the fit in the distances' unit, and its velocity's derivative by each time."""
        gradient, spacing = np.zeros(len(self.times)), self.layout.spacing
        if (fitted := self._fit_in_bonds(used, method)) is None:
            return None, gradient
        fit, used, gradient[used] = fitted
        if not self.is_ballistic:
            fit = replace(
                fit, settled=False, systematic_error=max(fit.systematic_error, fit.velocity)
            )
        bias = device_error(
            gradient[used], np.broadcast_to(self.device_shifts, len(gradient))[used]
        )
        total = math.hypot(fit.systematic_error, np.nan_to_num(bias))
        fit = replace(fit, device_error=bias, systematic_error=total)
        powers = {"velocity": 1, "velocity_std": 1, "systematic_error": 1, "device_error": 1}
        powers |= {"diffusion": 2, "diffusion_std": 2}
        scaled = {name: getattr(fit, name) * spacing**power for name, power in powers.items()}
        scaled["broadening"] = fit.broadening / spacing**fit.exponent
        probes = tuple(self.layout.probes[index] for index in used)
        return replace(fit, **scaled, probes=probes), gradient * spacing

    def _fit_in_bonds(
        self, used: list[int], method: str
    ) -> tuple[VelocityFit, list[int], np.ndarray] | None:
        """Return the fit, the probes that it runs through, and its derivative by their times."""
        points = self._points(used)
        if (fitted := fit_with_gradient(points, method, self.threshold)) is None:
            return None
        fit, gradient = fitted
        if self.is_chaotic:
            error = fit.velocity * level_error(points.distances.max(), self.threshold)
            fit = replace(fit, systematic_error=max(fit.systematic_error, error))
        return fit, used, gradient


def too_coarse(probes: list[int]) -> list[str]:
    """Return a note if the caller's times are too far apart at any of those sites."""
    return [
        f"times is too coarse around the crossings of probes {probes}: interpolation may "
        "be off by more than the shot noise. Add times there, or leave times out."
    ] * bool(probes)
