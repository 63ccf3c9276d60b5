"""Which part of the front is followed.

In a chaotic system C is an error function of (j − vt)/√(4Dt), so only its centre moves at v. See
Nahum, Vijay and Haah, "Operator Spreading in Random Unitary Circuits", arXiv:1705.08975. The C of
free fermions oscillates behind its edge and has no centre, so there a low level is followed.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr

from qiskit_butterfly.geometry.layout import ProbeLayout

from .crossing import SIGNIFICANT
from .systematic import NEUTRAL_THRESHOLD, SATURATION
from .table import Table, first_times_above

# The levels whose times are averaged, for a plateau of 9/8. In a plane C creeps up for long behind
# a fast front, so only the first half of its rise tells of the edge.
_BANDS = {"centre": (0.3 * SATURATION, 0.7 * SATURATION), "plane": (0.05, 0.55)}
# On fewer sites than this, C does not rise as a front does.
FEWEST_SITES = 5
# The share of its height that a sharp edge must keep, and the least that shot noise may excuse.
_KEPT, _KEPT_IN_NOISE = 0.97, 0.9
# The plateau is the mean over a window of time that ends this many times as late as it begins.
PLATEAU_WINDOW = 1.7
# C has levelled off once it scatters within that window by less than this share. On ten Ising
# sites, a plateau that is off by as much moves the velocity by 0.4%.
LEVELLED = 0.04
# Why a level is followed in a chaotic system that was watched to the end.
NO_CENTRE = "the front has no centre that moves steadily to the last probes"


class Traits(NamedTuple):
    """What is known of a system beside its table and its geometry. Arrays run over the probes.

    Attributes:
        light_cone: The last time at which C must be zero.
        ripple_times: The time in which C can turn by a radian.
        plateau: The value to which C rises behind a chaotic front; NaN if it is unknown.
        plateau_std: Its shot noise, if it was measured.
        is_free: Whether the system is free fermions.
        step: The length of a step if time counts whole steps, and else zero.
        is_smooth: Whether C may be interpolated: under a Hamiltonian, or under weak gates.
        is_uniform: Whether its terms repeat from site to site, so that no disorder can localise it.
        objection: Why the system can have no velocity, whatever its table shows.
    """

    light_cone: np.ndarray
    ripple_times: np.ndarray
    plateau: float = SATURATION
    plateau_std: float = 0.0
    is_free: bool = False
    step: float = 0.0
    is_smooth: bool = True
    is_uniform: bool = False
    objection: str | None = None


class Rule(NamedTuple):
    """What is followed.

    Attributes:
        kind: A ``"level"`` of a smooth C; the first of the whole ``"steps"`` at or past a level; a
            chaotic front's ``"centre"``; or its rise in a ``"plane"``.
        threshold: The C that marks the front; for the last two kinds, the middle of a band.
        reason: Why a level is followed, if the caller left the choice open.
    """

    kind: Literal["level", "steps", "centre", "plane"]
    threshold: float
    reason: str = ""

    @property
    def is_a_band(self) -> bool:
        """Whether the times of a band of levels are averaged."""
        return self.kind in _BANDS

    @property
    def band(self) -> np.ndarray:
        """The lowest and the highest level that is followed."""
        levels = np.array(_BANDS.get(self.kind, (1, 1)))
        return levels * (self.threshold / levels.mean())

    def __str__(self) -> str:
        words = {
            "centre": "the front's centre, C = {:g}",
            "plane": "a front in a plane: its rise through C = {:g}, less its lag",
        }
        since = f", since {self.reason}" if self.reason else ""
        return words.get(self.kind, "the level C = {:g}").format(self.threshold) + since


def choose_rule(
    layout: ProbeLayout, table: Table, traits: Traits, threshold: float | str, method: str
) -> Rule:
    """Return the rule for a threshold, which may be ``"auto"``."""
    if not isinstance(threshold, str):
        return level_rule(traits, threshold=threshold)
    hops = layout.hops[np.isfinite(layout.hops)]
    # Probes on either side of the source add up to a chain. A ray of a plane must be long itself.
    is_small = 1 + max(hops.max(initial=0), len(hops)) < FEWEST_SITES
    if layout.dimension != 1:
        is_small = not any(formed_probes(layout, ray) for ray in layout.rays)
    if traits.is_free:
        return level_rule(traits, "the system is free fermions")
    if method == "linear":
        return level_rule(traits, "fit='linear' is the paper's rule")
    if is_small:
        return level_rule(traits, "the probes span too few sites to show the front's centre")
    if not traits.is_smooth and is_sharp(layout, table):
        return level_rule(traits, "the front does not broaden")
    return band_rule(layout, traits)


def band_rule(layout: ProbeLayout, traits: Traits) -> Rule:
    """Return the rule that follows a chaotic front's rise, on a chain or in a plane."""
    kind: Literal["centre", "plane"] = "centre" if layout.dimension == 1 else "plane"
    scale = np.nan_to_num(traits.plateau / SATURATION, nan=1)
    return Rule(kind, float(np.mean(_BANDS[kind]) * scale))


def level_rule(traits: Traits, reason: str = "", threshold: float = NEUTRAL_THRESHOLD) -> Rule:
    """Return the rule that follows one level, by default the paper's."""
    return Rule("level" if traits.is_smooth else "steps", threshold, reason)


def formed_probes(layout: ProbeLayout, ray: Sequence[int]) -> list[int]:
    """Return the probes of a ray at which a front has formed, or none if they are too few.

    Those about one spacing from the source are left out. The far end is kept, since a border does
    not distort the front that meets it.
    """
    formed = [index for index in ray if layout.lengths[index].round() > 1]
    return formed if len(np.unique(layout.lengths[formed].round())) > 2 else []


def leading_edge(layout: ProbeLayout, probes: Sequence[int], times: np.ndarray) -> list[int]:
    """Return the farthest of the probes reached in each step in which the front advances.

    A last step that the chain's end cut short is left out.
    """
    edge: list[int] = []
    reached = [index for index in probes if np.isfinite(times[index])]
    for index in sorted(reached, key=lambda i: (times[i], -layout.hops[i])):
        if not edge or layout.hops[index] > layout.hops[edge[-1]]:
            edge.append(index)
    edge = layout.apart_from_meetings(edge)
    if len(edge) < 2 or layout.margins[edge[-1]]:
        return edge
    advances = [layout.hops[edge[0]] / times[edge[0]], *np.diff(layout.hops[edge])]
    return edge[:-1] if advances[-1] < advances[-2] else edge


def is_sharp(layout: ProbeLayout, table: Table) -> bool:
    """Whether C jumps past the centre at an edge that does not fade, as in a dual-unitary circuit.

    Such a front does not broaden, so every level moves at the butterfly velocity. The first gate
    may send most of the operator one way, so the edge need be that high in one direction only.
    """
    crossings, stds = first_times_above(*table[:2], NEUTRAL_THRESHOLD), table.total_stds
    lowest = []
    for edge in filter(None, (leading_edge(layout, one, crossings) for one in layout.branches)):
        at = np.searchsorted(table.times, crossings[edge]), edge
        heights, noise = table.values[at], SIGNIFICANT * stds[at]
        # The first step may lose a share of the source's Paulis for good.
        first = 1 if len(edge) > 2 else 0
        least = _KEPT * heights[first] - noise[first] - noise
        if (heights < np.maximum(least, _KEPT_IN_NOISE * heights[first])).any():
            return False
        lowest.append(heights.min())
    return bool(max(lowest, default=np.inf) >= SATURATION / 2)


def read_plateau(table: Table, probes: list[int], tolerance: float) -> tuple[float, float]:
    """Return the mean of those probes' latest values and its shot noise, or NaN if C still moves.

    C has levelled off if, beyond its shot noise, it scatters by less than the share ``tolerance``.
    """
    rows = np.flatnonzero(np.isfinite(table.values[:, probes]).all(axis=1))
    if len(rows) < 3:  # Fewer could be the crest of a ripple.
        return np.nan, 0.0
    start = min(table.times[rows[-1]] / PLATEAU_WINDOW, table.times[rows[-3]])
    window = np.ix_(rows[table.times[rows] >= start], probes)
    means, noise = (
        table.values[window].mean(axis=1),
        np.square(table.stds[window]).mean(axis=1) / len(probes),
    )
    weights = 1 / (noise + (tolerance * SATURATION) ** 2)
    height = np.average(means, weights=weights)
    # The scatter that noise leaves is itself uncertain, so it is allowed three standard errors.
    count = np.sum(weights**2) ** 2 / np.sum(weights**4)
    excess = (means - height) ** 2 - noise * chdtri(count, ndtr(-SIGNIFICANT)) / count
    is_level = np.average(excess, weights=weights**2) < (tolerance * height) ** 2
    std = np.sqrt(weights**2 @ noise) / weights.sum()
    # Before the front arrives C is level too. Half of a plateau must be a usable threshold.
    return float(height) if is_level and height > 2 * NEUTRAL_THRESHOLD else np.nan, float(std)
