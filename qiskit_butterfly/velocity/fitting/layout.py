"""Where the probes lie, which is all that a fit needs to know of a system."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np


@dataclass(frozen=True, eq=False)
class ProbeLayout:
    """Arrays run over the probes, and branches hold indices into them.

    Attributes:
        probes: The sites.
        distances: Their distances from the source; infinite where no bond leads.
        branches: For each direction, the probes that lie that way, nearest first.
        margins: For how many more bonds the system goes on beyond each.
        spacing: The length of a bond, in the unit of the distances.
        meetings: The probes at which two fronts meet from either side of a ring.
    """

    probes: tuple[int, ...]
    distances: np.ndarray
    branches: tuple[tuple[int, ...], ...]
    margins: np.ndarray
    spacing: float = 1.0
    meetings: tuple[int, ...] = ()

    @cached_property
    def hops(self) -> np.ndarray:
        """The distances in bonds, in which the fits' constants are stated."""
        return (self.distances / self.spacing).round(9)

    @cached_property
    def shells(self) -> list[list[np.ndarray]]:
        """For each direction, the probes at each distance."""
        groups = (groupby(branch, key=self.hops.__getitem__) for branch in self.branches)
        return [[np.array(list(shell)) for _, shell in group] for group in groups]

    def apart_from_meetings(self, indices: list[int]) -> list[int]:
        """Leave out where fronts meet, and can add up or cancel, if two distances remain."""
        others = [index for index in indices if index not in self.meetings]
        return others if len(np.unique(self.hops[others])) > 1 else indices
