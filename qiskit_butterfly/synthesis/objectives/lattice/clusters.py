"""The connected sets of a few sites, and how often each counts in a sum over the whole lattice.

An extensive operator is a sum of parts that each belong to one connected cluster. Adding its
value on the largest clusters counts the smaller ones' parts many times, and inclusion and
exclusion puts that right. This is the linked-cluster expansion.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from itertools import groupby, islice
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

    A support is a set of sites that lies within a cluster. The first support is empty.

    Attributes:
        keys: Each support's name: the sum of a random 64-bit label for each of its sites.
        members: [support, site], with −1 for no site.
        weights: The number of sites of each support.
        starts: Where the 3^weight strings of each begin in the vector; and last, its length.
    """

    def __init__(self, neighbours: list[set[int]], size: int, centres: Sites | None = None) -> None:
        """With ``centres``, keep only the clusters that hold one of those sites."""
        self._labels = np.random.default_rng(0).bit_generator.random_raw(len(neighbours))
        counts = {
            c: _count(neighbours, c, size) for c in _connected_sets(neighbours, size, centres)
        }
        by_size = [sorted(alike) for _, alike in groupby(filter(counts.get, counts), key=len)]
        self.keys = np.unique(np.concatenate([self._keys_of(alike).ravel() for alike in by_size]))
        self.members = np.full((len(self.keys), size), -1)
        self._batches = []
        for alike in by_size:
            sites, supports = np.array(alike), self.supports_within(alike)
            picked = np.where(_masks(sites.shape[1]), sites[:, None], -1)
            self.members[supports, : sites.shape[1]] = picked
            self._batches.append(Batch(sites, np.array([counts[c] for c in alike]), supports))
        self.weights = (self.members >= 0).sum(axis=1)
        self.starts = np.concatenate([[0], np.cumsum(3**self.weights)])

    def batches(self, entries: int) -> Iterator[Batch]:
        """Yield the clusters in batches whose matrices have about that many entries in all."""
        for batch in self._batches:
            step = max(entries // 4 ** batch.sites.shape[1], 1)
            for first in range(0, len(batch.sites), step):
                yield Batch(*(array[first : first + step] for array in batch))

    def supports_within(self, sets: list[Sites]) -> np.ndarray:
        """Return [set, mask]: the support that a mask picks of those sites; 0 if it is none."""
        keys = self._keys_of(sets)
        found = np.searchsorted(self.keys[:-1], keys)
        return np.where(self.keys[found] == keys, found, 0)

    def places(self, supports: np.ndarray) -> np.ndarray:
        """Return [set, string]: where each Pauli string is in the vector, from [set, mask]."""
        masks, ranks = string_table(supports.shape[1].bit_length() - 1)
        return self.starts[supports][:, masks] + ranks

    def places_in(self, larger: Clusters) -> np.ndarray:
        """Return where each entry of this vector is in that of larger clusters."""
        starts = larger.starts[np.searchsorted(larger.keys, self.keys)]
        return np.repeat(starts - self.starts[:-1], 3**self.weights) + np.arange(self.starts[-1])

    def _keys_of(self, sets: list[Sites]) -> np.ndarray:
        return self._labels[np.array(sets)] @ _masks(len(sets[0])).T


@cache
def string_table(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mask of each Pauli string's sites, and its rank among the strings on them.

    Digit k of a string's number, in base 4, is the letter on site k: I, X, Y or Z.
    """
    letters = np.arange(4**size)[:, None] >> 2 * np.arange(size) & 3
    lower: np.ndarray = np.cumsum(letters > 0, axis=1) - (letters > 0)
    return (letters > 0) @ 2 ** np.arange(size), (np.maximum(letters - 1, 0) * 3**lower).sum(axis=1)


def has_at_most(neighbours: list[set[int]], count: float, size: int) -> bool:
    """Return whether a site has at most ``count`` connected sets of up to ``size``, on average."""
    beyond = islice(_connected_sets(neighbours, size), int(count * len(neighbours)), None)
    return next(beyond, None) is None


def _connected_sets(
    neighbours: list[set[int]], size: int, centres: Sites | None = None
) -> Iterator[Sites]:
    """Yield each connected set of up to ``size`` sites, smallest first, as soon as it is found."""
    level: set[Sites] = {(site,) for site in centres or range(len(neighbours))}
    yield from level
    for _ in range(size - 1):
        smaller, level = level, set()
        for cluster in smaller:
            new = {tuple(sorted((*cluster, site))) for site in _around(neighbours, cluster)} - level
            level |= new
            yield from new


def _count(neighbours: list[set[int]], cluster: Sites, size: int) -> int:
    """Return how often a cluster must count, so that with those that hold it, it counts once."""
    # Inclusion and exclusion runs over the ways to add up to so many of its neighbours.
    room = size - len(cluster)
    around = len(_around(neighbours, cluster)) if room else 0
    return (-1) ** room * math.comb(around - 1, room) if around else 1


def _around(neighbours: list[set[int]], cluster: Sites) -> set[int]:
    return set().union(*(neighbours[site] for site in cluster)).difference(cluster)


def _masks(size: int) -> np.ndarray:
    """Return [mask, site]: whether a mask picks a site."""
    return np.arange(2**size)[:, None] >> np.arange(size) & 1 == 1
