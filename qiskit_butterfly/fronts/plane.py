"""The velocity of a chaotic front in a plane, along one ray from the source at a time.

The edge of an operator grows like a Kardar-Parisi-Zhang surface. Its width grows as t^(1/3), and
it lags behind vt by a multiple of that width, so its own speed is too low at every size in reach.
The width is measured, and the lag is taken out. See Nahum, Vijay and Haah, "Operator Spreading in
Random Unitary Circuits", arXiv:1705.08975.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_butterfly.geometry.layout import ProbeLayout
from qiskit_butterfly.velocity.table import Table

from .arrival import Band
from .base import Watch
from .centre import FEWEST_SITES, CentreFront, halves, has_settled
from .fits import VelocityFit
from .systematic import plane_error

_EXPONENT = 1 / 3
# The middle of the band lags by this many widths of the front. It is the best value on exact fronts
# of 28 gates, on square and heavy-hex lattices of 120 to 1,681 sites.
_LAG = 1.2
# A fit leaves out the probes within this many bonds, where the front has not yet formed.
_NEAR = 1.5
# A pace below this share of the times is a rounding error.
_ROUNDING = 1e-12
# Fewer distances leave no scatter about a line, by which to judge it.
_FEWEST_DISTANCES = 3


@dataclass(frozen=True, eq=False)
class PlaneFront(CentreFront):
    """A front whose spreading times are those of the first half of its rise.

    Behind the edge of a fast front, C creeps up for long, which says nothing of the edge's width.
    """

    kind = "plane"
    band = Band(0.05, 0.55)

    @staticmethod
    def why_not(layout: ProbeLayout) -> str | None:
        """Return why these probes cannot show this kind of front, if they cannot."""
        reach = layout.hops[np.isfinite(layout.hops)].max(initial=0)
        if reach + 1 >= FEWEST_SITES and any(_formed(layout, list(ray)) for ray in layout.rays):
            return None
        return "no line of probes is long enough to show a front in a plane"

    def watch(self, table: Table) -> Watch:
        """Await the rise from well below its middle. Its lowest level may be within the noise."""
        return super().watch(table)._replace(quiet=self.threshold / 2)

    @property
    def rule(self) -> str:
        """What was followed, in words."""
        rise = f"its rise through C = {self.threshold:g}{self._of_the_plateau()}"
        return f"a front in a plane: {rise}, less its lag"

    @property
    def is_averaged(self) -> bool:
        """Always: the lag belongs to a ray."""
        return True

    def notes(self, watched_until: float) -> list[str]:
        """Also say if the speed still drifts."""
        fit = self.fit("auto")
        if not self.is_ballistic or fit is None or fit.settled is not False:
            return super(CentreFront, self).notes(watched_until)
        return [
            "The front has not settled: its speed still drifts with distance. It was watched until "
            f"t = {watched_until:.4g}. Use a larger lattice."
        ]

    def _fitted(self) -> list[int]:
        return sorted(
            {i for ray in self.layout.rays for i in _formed(self.layout, self._reached(ray))}
        )

    def _own_fit(self, used: list[int]) -> tuple[VelocityFit, list[int], np.ndarray] | None:
        if not (used := _formed(self.layout, used)):
            return None
        points = self._points(used).weighted_by_noise()
        line, distances = points.line(), points.distances
        # A lag that grows as j^(1/3) adds a third of itself, over j, to the time for a bond.
        variances, variances_noise = self.variances[:, used]
        widths = np.sqrt(np.maximum(variances, 0))
        lags = _LAG * _EXPONENT * widths / distances
        # A width is the root of a variance, and is at worst as uncertain as it is large.
        squares = np.maximum(4 * variances**2, variances_noise)
        lag_noise = lags**2 * variances_noise / np.where(squares > 0, squares, 1)
        # No front outruns the light cone, and a fast one sticks to it without any lag.
        cone = line.gradient @ self.layout.light_cone[used]
        lag = line.weights @ lags
        if (pace := max(line.slope - lag, cone)) <= _ROUNDING * line.weights @ points.times:
            return None
        variance = line.gradient @ points.covariance @ line.gradient + line.weights**2 @ lag_noise

        near, far = halves(points)
        change = (far - near) / pace
        lag_change = (lags[far != 0].mean() - lags[near != 0].mean()) / pace
        drift = abs(change @ points.times - lag_change)
        # Sites take their turns in a period, which moves each time without any drift.
        scatter = line.excess * len(used) / (len(used) - 2) * (change @ change)
        noise = np.sqrt(max(change @ points.covariance @ change, 0) + scatter)
        on_border = np.isin(used, self.layout.border).mean()
        error = plane_error(points, line, pace, lag, on_border)
        broadening = (line.slope - pace) / (line.gradient @ distances**_EXPONENT)
        fit = VelocityFit(
            velocity=1 / pace,
            velocity_std=float(np.sqrt(max(variance, 0)) / pace**2),
            systematic_error=error / pace,
            method="plane",
            intercept=float(
                line.weights @ (points.times - pace * distances - broadening * distances**_EXPONENT)
            ),
            broadening=float(broadening),
            exponent=_EXPONENT,
            settled=has_settled(drift, noise),
        )
        return fit, used, -line.gradient / pace**2


def _formed(layout: ProbeLayout, ray: list[int]) -> list[int]:
    """Return the probes of a ray at which the front has formed; none if they are too few.

    The far end is kept: a border does not distort the front that meets it.
    """
    lengths = layout.lengths[ray]
    is_formed = lengths >= _NEAR
    is_enough = len(np.unique(lengths[is_formed].round())) >= _FEWEST_DISTANCES
    return np.compress(is_formed, ray).tolist() if is_enough else []
