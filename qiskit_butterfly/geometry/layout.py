"""Where the probes lie, which is all that a fit needs to know of a system."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

UNKNOWN_DIMENSION = 0
# A probe is near a ray if it lies within a bond of it, and within this angle as a tangent, which
# keeps the source's other neighbours out.
_CORRIDOR, _APERTURE = 1.05, 0.35


@dataclass(frozen=True, eq=False)
class ProbeLayout:
    """Arrays run over the probes, and branches hold indices into them.

    Attributes:
        probes: The sites.
        distances: Their distances from the source; infinite where no bond leads.
        branches: For each direction, the probes that lie that way, nearest first.
        margins: For how many more bonds the system goes on beyond each.
        spacing: The length of a bond, in the unit of the distances.
        meetings: The probes at which two directions end together, as on the far side of a ring.
        dimension: That of the lattice: 1 for a ladder too, 3 for any higher, or unknown.
        rays: Beyond one dimension, lines of probes that lead away from the source, nearest first.
        border: Beyond one dimension, the probes on the lattice's border.
        offsets: Each probe's position less the source's, if the caller gave positions.
        bonds: With positions, the bonds to each probe, which the distances then do not show.
    """

    probes: tuple[int, ...]
    distances: np.ndarray
    branches: tuple[tuple[int, ...], ...]
    margins: np.ndarray
    spacing: float = 1.0
    meetings: tuple[int, ...] = ()
    dimension: int = 1
    rays: tuple[tuple[int, ...], ...] = ()
    border: tuple[int, ...] = ()
    offsets: np.ndarray | None = None
    bonds: np.ndarray | None = None

    @cached_property
    def lengths(self) -> np.ndarray:
        """The distances in the length of a bond, in which the fits' constants are stated."""
        return (self.distances / self.spacing).round(9)

    @property
    def hops(self) -> np.ndarray:
        """The bonds that the front must cross to each probe, by which they are put in order."""
        return self.lengths if self.bonds is None else self.bonds

    @property
    def shape(self) -> str:
        """The dimension in words."""
        shapes = {1: "a chain", 2: "a plane", 3: "a lattice in three or more dimensions"}
        return shapes.get(self.dimension, "a graph whose dimension is unclear")

    def near_ray(self, direction: np.ndarray) -> tuple[int, ...]:
        """Return the probes on or near the ray along a unit vector, nearest first."""
        assert self.offsets is not None
        ahead = self.offsets @ direction
        aside = np.linalg.norm(self.offsets - np.outer(ahead, direction), axis=1)
        is_near = aside <= np.minimum(_CORRIDOR * self.spacing, _APERTURE * ahead)
        near = np.flatnonzero(is_near & np.isfinite(self.distances))
        return tuple(near[np.argsort(self.distances[near], kind="stable")].tolist())

    def in_one_direction(self) -> "ProbeLayout":
        """Return the same probes on one side of a chain that ends with the farthest of them."""
        order = np.argsort(self.hops, kind="stable").tolist()
        branch = tuple(index for index in order if 0 < self.hops[index] < np.inf)
        margins = np.maximum(self.hops[list(branch)].max(initial=0) - self.hops, 0).round(9)
        return replace(self, branches=(branch,) if branch else (), margins=margins)

    def of_probes(self, kept: np.ndarray) -> "ProbeLayout":
        """Return the layout of the probes with those indices, in that order."""
        place = {old: new for new, old in enumerate(kept.tolist())}

        def moved(indices: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(place[index] for index in indices if index in place)

        arrays = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(
            self,
            **{name: array[kept] for name, array in arrays.items() if name != "lengths"},
            probes=tuple(self.probes[index] for index in place),
            branches=tuple(filter(None, map(moved, self.branches))),
            rays=tuple(filter(None, dict.fromkeys(map(moved, self.rays)))),
            meetings=moved(self.meetings),
            border=moved(self.border),
        )

    def apart_from_meetings(self, indices: list[int]) -> list[int]:
        """Leave out where fronts meet, and can add up or cancel, if two distances remain."""
        others = [index for index in indices if index not in self.meetings]
        return others if len(np.unique(self.hops[others])) > 1 else indices


def unit_vector(direction: ArrayLike, size: int) -> np.ndarray:
    """Return a caller's direction with the length one, or raise."""
    vector = np.atleast_1d(np.asarray(direction))
    is_real = vector.dtype.kind in "iuf" and np.isfinite(vector).all()
    if vector.shape != (size,) or not is_real or not vector.any():
        example = (1,) + (0,) * (size - 1)
        raise ValueError(
            f"direction must be a vector of {size} numbers, not all zero, such as {example}."
        )
    return vector / np.linalg.norm(vector)
