"""The velocity and the diffusion constant of a chaotic front, from its centre.

In a chaotic system C is an error function of (j − vt)/√(4Dt), so only its centre moves at v. See
Nahum, Vijay and Haah, "Operator Spreading in Random Unitary Circuits", arXiv:1705.08975.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from qiskit_butterfly.geometry.layout import ProbeLayout
from qiskit_butterfly.velocity.problem import Problem
from qiskit_butterfly.velocity.table import Arrays, Table, first_times_above

from .arrival import AROUND_THE_CENTRE, SATURATION, Arrivals, Band, find_arrivals, steadied
from .base import Effort, Front, Lever, Watch, Wish, too_coarse
from .fits import VelocityFit, fit_with_gradient
from .plateau import Plateau, find_plateau
from .regression import END_ZONE, Points
from .systematic import centre_error

# On fewer sites from the source to the end, no stretch is clear of both.
FEWEST_SITES = 8
# A front has settled if its speed changes by at most this between the halves of its path.
MAX_DRIFT = 0.03
# C takes longer to pass its centre than to reach 0.1, so it is awaited this many times as long.
# The factor is a generous choice: it costs shots only where a front has stopped.
_PATIENCE = 3
_SATURATED = Plateau()


def clear_of_the_ends(layout: ProbeLayout, reached: list[int]) -> list[int]:
    """Return the probes at which neither end distorts the front; none if they are too few.

    The source's end is felt over about a front's width, which grows as the root of the distance.
    """
    inner = [index for index in reached if layout.margins[index] >= END_ZONE]
    sites = layout.hops[inner].max(initial=0) + END_ZONE + 1
    clear = [index for index in inner if layout.hops[index] >= np.sqrt(sites)]
    return clear if sites >= FEWEST_SITES and np.ptp(layout.hops[clear]) >= 2 else []


@dataclass(frozen=True, eq=False)
class CentreFront(Front):
    """A front whose spreading times are those of its centre.

    Attributes:
        arrivals: Its passage at each probe.
        variances: The squared durations of those passages, with their variances, as two rows.
        plateau: The value to which C rises. The band is for 9/8, and is scaled to this.
    """

    kind = "centre"
    band: ClassVar[Band] = AROUND_THE_CENTRE
    arrivals: Arrivals
    variances: np.ndarray
    plateau: Plateau

    @staticmethod
    def why_not(layout: ProbeLayout) -> str | None:
        """Return why these probes cannot show this kind of front, if they cannot."""
        if clear_of_the_ends(layout, np.flatnonzero(np.isfinite(layout.hops)).tolist()):
            return None
        return "the probes are too near an end to show the front's centre"

    @classmethod
    def arrivals_in(cls, layout: ProbeLayout, table: Arrays, plateau: Plateau) -> Arrivals:
        """Find the passage of this kind's levels. There is none while the plateau is unknown."""
        grid, values, stds = table
        unknown = np.full(values.shape[1], -np.inf)
        zero_until = unknown if layout.dimension == 1 else layout.light_cone
        scale = SATURATION / plateau.height
        found = find_arrivals(grid, values * scale, stds * scale, cls.band, zero_until)
        return found._replace(gradients=found.gradients * np.nan_to_num(scale))

    @classmethod
    def of(cls, layout: ProbeLayout, table: Arrays, plateau: Plateau = _SATURATED) -> Self:
        """Read the front from values whose errors are independent."""
        arrivals, stds = cls.arrivals_in(layout, table, plateau), table[2]
        noise = np.square(arrivals.gradients * np.nan_to_num(stds)).sum(axis=1)
        covariance, variances = np.diag(noise[0]), np.array([arrivals.variances, noise[1]])
        return cls(
            layout,
            arrivals.times,
            covariance,
            cls.band.middle * float(np.nan_to_num(plateau.height / SATURATION, nan=1)),
            arrivals,
            variances,
            plateau,
            is_chaotic=True,
        )

    @classmethod
    def read(cls, problem: Problem, table: Table) -> Self:
        """Read the front, with the covariance of probes that shared their shots."""
        arrays, plateau = table.arrays(), find_plateau(problem, table)
        front = cls.of(problem.layout, arrays, plateau)
        gradients = front.arrivals.slopes()
        covariance, shifts = table.propagate(gradients), table.device_shifts(gradients)
        if plateau.points:
            # A higher plateau moves every time as a lower C would.
            moves = (front.arrivals.gradients[0] * np.nan_to_num(arrays[1])).sum(axis=0)
            covariance += np.outer(moves, moves) * (plateau.std / plateau.height) ** 2
        return replace(front, covariance=covariance, device_shifts=shifts)

    @classmethod
    def restore(cls, plain: Front, table: Arrays) -> Front:
        """Read the durations of the rises again, since a result does not hold them."""
        plateau = Plateau(SATURATION * (plain.threshold / cls.band.middle))
        front = cls.of(plain.layout, table, plateau)
        return replace(front, covariance=plain.covariance, threshold=plain.threshold)

    def watch(self, table: Table) -> Watch:
        """Await the whole rise, from a point clearly below its lowest level."""
        low, high = (level * (self.threshold / self.band.middle) for level in self.band)
        times, values, stds = table.arrays()
        risen = first_times_above(times, steadied(values, stds, high), high)
        return Watch(high, 0.8 * low, risen, _PATIENCE, first=self.plateau.wanted)

    def doubts(self, problem: Problem, table: Table, effort: Effort) -> list[Wish]:
        """Give the points of a measured plateau about as many shots as those on the rises."""
        if not self.plateau.points:
            return []
        usual = np.mean([lever.shots for lever in self.levers(problem, table)] or 0)
        spent = {(t, probe): table.points[probe][t].shots for t, probe in self.plateau.points}
        return [
            Wish(*at, int(usual)) for at, shots in spent.items() if 2 * effort.slack * shots < usual
        ]

    def levers(self, problem: Problem, table: Table) -> Iterator[Lever]:
        """Yield every point on a rise."""
        for probe, slopes in enumerate(self.arrivals.slopes()):
            yield from Lever.along(table, probe, slopes)

    @property
    def rule(self) -> str:
        """What was followed, in words."""
        return f"the front's centre, C = {self.threshold:g}" + self._of_the_plateau()

    def _of_the_plateau(self) -> str:
        return f", for a measured plateau of {self.plateau.height:.3f}" * bool(self.plateau.points)

    def notes(self, watched_until: float) -> list[str]:
        """Also say if the speed still drifts."""
        fit = self.fit("auto")
        if not self.is_ballistic or fit is None or fit.settled is not False:
            return super().notes(watched_until)
        points, _ = self._aligned(self._fitted())
        near, far = (self.layout.spacing / (half @ points.times) for half in halves(points))
        return [
            f"The front has not settled: its speed drifts from {near:.3g} to {far:.3g} with "
            f"distance. It was watched until t = {watched_until:.4g}. Use a longer chain."
        ]

    def notes_on_the_data(self, problem: Problem, table: Table) -> list[str]:
        """Name the probes at which the whole rise fell between two of the caller's times."""
        jumped = [self.layout.probes[i] for i in self._fitted() if self.arrivals.jumps[i]]
        return too_coarse(jumped if problem.times is not None and not problem.circuits else [])

    def _fitted(self) -> list[int]:
        return clear_of_the_ends(self.layout, self._reached(range(len(self.times))))

    def _aligned(self, used: list[int]) -> tuple[Points, np.ndarray]:
        """Shift each direction's times onto one line. Return them, and the map that does so.

        In a brick wall the two directions start a layer apart, which a common intercept would
        mistake for speed.
        """
        points, identity = self._points(used).weighted_by_noise(), np.eye(len(used))
        members = np.array([np.isin(used, branch) for branch in self.layout.branches], dtype=float)
        members = members[members.any(axis=1)]
        if len(members) < 2 or (members.sum(axis=0) != 1).any():
            return points, identity
        own_mean = members.T @ (members / members.sum(axis=1, keepdims=True))
        within = points.distances - own_mean @ points.distances
        if not within.any():
            return points, identity
        residuals = identity - np.outer(points.distances, within / (within @ within))
        alignment = identity - (own_mean - 1 / len(used)) @ residuals
        covariance = alignment @ points.covariance @ alignment.T
        return points._replace(times=alignment @ points.times, covariance=covariance), alignment

    def _fit_in_bonds(
        self, used: list[int], method: str
    ) -> tuple[VelocityFit, list[int], np.ndarray] | None:
        if (own := self._own_fit(used)) is None or method == "auto":
            return own
        if (fitted := fit_with_gradient(self._points(used), method)) is None:
            return None
        # Another fit was asked for, through all probes. Its interval must hold the front's own.
        fit, (other, gradient) = own[0], fitted
        width = fit.systematic_error + abs(other.velocity - fit.velocity)
        kept = {name: getattr(fit, name) for name in ("diffusion", "diffusion_std", "settled")}
        return replace(other, systematic_error=width, **kept), used, gradient

    def _own_fit(self, used: list[int]) -> tuple[VelocityFit, list[int], np.ndarray] | None:
        clear = clear_of_the_ends(self.layout, used)
        points, alignment = self._aligned(clear)
        if (fitted := fit_with_gradient(points, "linear")) is None:
            return None
        (fit, gradient), line = fitted, points.line()
        near, far = halves(points)
        change = (far - near) / line.slope
        drift, noise = (
            abs(change @ points.times),
            np.sqrt(max(change @ points.covariance @ change, 0)),
        )
        durations, durations_noise = self.variances[:, clear]
        error = centre_error(points, line, drift, noise, line.weights @ durations / line.slope**2)
        # The squared duration of the rise grows as 2D·j/v³.
        diffusion = line.gradient @ durations * fit.velocity**3 / 2
        growth_noise = np.sqrt(line.gradient**2 @ durations_noise) * fit.velocity**3 / 2
        fit = replace(
            fit,
            method="centre",
            systematic_error=error * fit.velocity,
            diffusion=max(float(diffusion), 0.0),
            diffusion_std=float(
                np.hypot(growth_noise, 3 * diffusion * fit.velocity_std / fit.velocity)
            ),
            settled=has_settled(drift, noise) if np.abs(change).max() > 1e-9 else None,
        )
        return fit, clear, gradient @ alignment


def has_settled(drift: float, noise: float) -> bool | None:
    """Return None where the shot noise leaves it open."""
    if drift - 1.5 * noise > MAX_DRIFT:
        return False
    return True if drift <= MAX_DRIFT and noise <= MAX_DRIFT else None


def halves(points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Return the maps from the times to the slopes over the nearer and the farther half."""
    distinct = np.unique(points.distances)
    count = max((len(distinct) + 1) // 2, 2)
    near, far = (
        np.isin(points.distances, half) * 1.0 for half in (distinct[:count], distinct[-count:])
    )
    return points.line(near).gradient, points.line(far).gradient
