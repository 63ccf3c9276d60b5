"""The connected sets of a few sites, and how often each counts in a sum over the whole lattice.

An extensive operator is a sum of parts that each belong to one connected cluster. Adding its
value on the largest clusters counts the smaller ones' parts many times, and inclusion and
exclusion puts that right. This is the linked-cluster expansion.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

Sites = tuple[int, ...]


class Batch(NamedTuple):
    """Clusters of one size.

    Attributes:
        sites: [cluster, site], ascending.
        counts: How often each cluster counts; it may be negative.
        supports: [cluster, mask]: the number of the set of those of its sites that a mask picks.
    """

    sites: np.ndarray
    counts: np.ndarray
    supports: np.ndarray


class Clusters:
    """The clusters of up to ``size`` sites, and a place in one vector for each Pauli string.

    Attributes:
        supports: The sets of sites that lie within a cluster. The first is empty.
        numbers: The index of each of them.
        members: Their sites, one set after the other.
        weights: The number of sites of each.
        starts: Where the 3^weight strings of each begin in the vector; and last, its length.
    """

    def __init__(self, neighbours: list[set[int]], size: int, centres: Sites | None = None) -> None:
        """With ``centres``, keep only the clusters that hold one of those sites."""
        numbers: dict[Sites, int] = {(): 0}
        by_size: dict[int, list[tuple[Sites, int, list[int]]]] = {}
        for cluster, count in _counted(neighbours, size, centres):
            row = [numbers.setdefault(subset, len(numbers)) for subset in _subsets(cluster)]
            by_size.setdefault(len(cluster), []).append((cluster, count, row))
        self._batches = [
            Batch(*map(np.array, zip(*rows, strict=True))) for rows in by_size.values()
        ]
        self.numbers, self.supports = numbers, list(numbers)
        self.members = np.array([site for support in numbers for site in support])
        self.weights = np.array([len(support) for support in self.supports])
        self.starts = np.concatenate([[0], np.cumsum(3**self.weights)])

    def batches(self, entries: int) -> Iterator[Batch]:
        """Yield the clusters in batches whose matrices have about that many entries in all."""
        for batch in self._batches:
            step = max(entries // 4 ** batch.sites.shape[1], 1)
            for first in range(0, len(batch.sites), step):
                yield Batch(*(array[first : first + step] for array in batch))

    def places(self, batch: Batch) -> np.ndarray:
        """Return [cluster, string]: where each Pauli string of each cluster is in the vector."""
        masks, ranks = string_table(batch.sites.shape[1])
        return self.starts[batch.supports][:, masks] + ranks

    def places_in(self, larger: Clusters) -> np.ndarray:
        """Return where each entry of this vector is in that of larger clusters."""
        starts = larger.starts[[larger.numbers[support] for support in self.supports]]
        return np.repeat(starts - self.starts[:-1], 3**self.weights) + np.arange(self.starts[-1])

    def starts_within(self, sites: Sites) -> np.ndarray:
        """Return where the strings on each mask of those sites begin; 0 if in no cluster."""
        return self.starts[[self.numbers.get(subset, 0) for subset in _subsets(sites)]]


@cache
def string_table(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mask of each Pauli string's sites, and its rank among the strings on them.

    Digit k of a string's number, in base 4, is the letter on site k: I, X, Y or Z.
    """
    masks, ranks = np.zeros((2, 4**size), dtype=int)
    for site in reversed(range(size)):
        letters = np.arange(4**size) >> 2 * site & 3
        masks |= (letters > 0) << site
        ranks = np.where(letters, 3 * ranks + letters - 1, ranks)
    return masks, ranks


def connected_sets(
    neighbours: list[set[int]], size: int, limit: float = np.inf, centres: Sites | None = None
) -> list[Sites] | None:
    """Return the connected sets of up to ``size`` sites, smallest first; None past ``limit``."""
    level: set[Sites] = {(site,) for site in centres or range(len(neighbours))}
    found = sorted(level)
    for _ in range(size - 1):
        larger: set[Sites] = set()
        for cluster in level:
            larger.update(tuple(sorted((*cluster, site))) for site in _around(neighbours, cluster))
            if len(found) + len(larger) > limit:
                return None
        level = larger
        found += sorted(larger)
    return found


def _subsets(sites: Sites) -> list[Sites]:
    """Return the subset that each mask picks."""
    subsets: list[Sites] = [()]
    for site in sites:
        subsets += [(*subset, site) for subset in subsets]
    return subsets


def _counted(
    neighbours: list[set[int]], size: int, centres: Sites | None
) -> Iterator[tuple[Sites, int]]:
    """Yield the clusters that count. With those that hold it, each counts once in all."""
    for cluster in connected_sets(neighbours, size, centres=centres) or []:
        # Inclusion and exclusion runs over the ways to add up to so many of its neighbours.
        room, around = size - len(cluster), len(_around(neighbours, cluster))
        if count := (-1) ** room * math.comb(around - 1, room) if around else 1:
            yield cluster, count


def _around(neighbours: list[set[int]], cluster: Sites) -> set[int]:
    return set().union(*(neighbours[site] for site in cluster)).difference(cluster)
