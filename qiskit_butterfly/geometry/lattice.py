"""What a graph of bonds shows by itself: its dimension, its border and its straight lines."""

import numpy as np
import rustworkx as rx
from scipy.sparse import csr_array

from .layout import UNKNOWN_DIMENSION

# A ladder of up to this many legs is a chain, however short it is.
_MOST_LEGS = 3
# The sites within a distance r grow as r^d. These values of d, with room for a finite lattice's
# steps and borders, are taken for a chain, for a plane and for a solid.
_CHAIN, _PLANE, _SOLID = 1.35, (1.5, 2.6), 2.35
# A site lies on the border if it has less than this share of the usual number of sites within
# this distance. On the square lattice's last row that share is 0.64, and on the next one 0.84.
_BORDER_SHARE, _SURROUNDINGS = 0.72, 3
# A probe lies on a line if it carries this share of the paths that the line's own site does.
_ON_THE_LINE = 0.3
# Two lines point the same way if they end within this share of their length of each other.
_SAME_WAY = 1 / 3


def dimension_of(graph: rx.PyGraph, hops: np.ndarray) -> int:
    """Return the dimension of the part that lies at finite ``hops`` from some site.

    It is read from how fast the number of sites grows with the distance from the most central one.
    """
    part = graph.subgraph(np.flatnonzero(np.isfinite(hops)).tolist())
    end = int(hops[np.isfinite(hops)].argmax())
    abreast = [len(layer) for layer in rx.bfs_layers(part, [end])]
    # Round a ring, a ladder has twice as many sites abreast, for most of the way.
    is_ring = max(abreast) <= 2 * _MOST_LEGS and 2 * abreast.count(max(abreast)) >= len(abreast)
    if is_ring or max(abreast) <= _MOST_LEGS:
        return 1
    distances = rx.distance_matrix(part)
    # In a square, this is the largest distance at which the border is not yet felt.
    outer = max(int(distances.max()) // 4, 2)
    around = distances[(distances <= outer).sum(axis=1).argmax()]
    radii = np.array([outer // 2, outer])
    counts = (around <= radii[:, None]).sum(axis=1)
    growth = (np.diff(np.log(counts)) / np.diff(np.log(radii + 0.5)))[0]
    if growth < _CHAIN:
        return 1
    # A torus is flat only piece by piece, and a tree grows fast without any loop.
    is_flat = rx.is_planar(part.subgraph(np.flatnonzero(around <= outer).tolist()))
    has_loops = part.num_edges() >= len(part)
    if is_flat and has_loops and _PLANE[0] <= growth <= _PLANE[1]:
        return 2
    return 3 if has_loops and not is_flat and growth > _SOLID else UNKNOWN_DIMENSION


def on_the_border(distances: np.ndarray) -> np.ndarray:
    """Return whether each site has clearly fewer sites around it than those inside have."""
    counts = (distances <= _SURROUNDINGS).sum(axis=1)
    return counts < _BORDER_SHARE * np.quantile(counts, 0.9)


def straight_lines(
    distances: np.ndarray, hops: np.ndarray, probes: np.ndarray
) -> tuple[tuple[int, ...], ...]:
    """Return lines of probes that lead away from the source, as indices, nearest first.

    On any lattice, the shortest paths between two sites crowd along the straight line between them.
    ``distances`` are those between all sites, and ``hops`` those from the source.
    """
    order = np.argsort(hops[probes], kind="stable")[: np.isfinite(hops[probes]).sum()]
    sites, adjacency = probes[order], csr_array(distances == 1)
    if len(np.unique(hops[sites])) == len(sites):
        return (tuple(order.tolist()),)
    paths = _count_paths(adjacency, hops)
    # The slowest direction has the fewest shortest paths, and the fastest has the most.
    richness = np.log(paths[sites]) / hops[sites]
    extremity = abs(2 * richness - richness.max()).round(9)
    lines, to_a_line = {}, np.full(len(hops), np.inf)
    for end in sites[np.lexsort((hops[sites], extremity))[::-1]]:
        if to_a_line[end] > _SAME_WAY * hops[end]:
            is_between = hops + distances[end] == hops[end]
            # The shortest paths to that end through each site, by [distance, site].
            through = paths * _count_paths(adjacency, distances[end]) * is_between
            through = through * np.equal.outer(np.arange(hops[end]) + 1, hops)
            is_near = through[:, probes].max(axis=1) > _ON_THE_LINE * through.max(axis=1)
            lines[end] = through[is_near][:, probes].argmax(axis=1)
            to_a_line = np.minimum(to_a_line, distances[probes[lines[end]]].min(axis=0))
    return tuple(tuple(lines[end].tolist()) for end in sorted(lines))


def _count_paths(adjacency: csr_array, hops: np.ndarray) -> np.ndarray:
    """Return the number of shortest paths to each site, from the one where ``hops`` is zero."""
    paths = (hops == 0).astype(float)
    for distance in np.unique(hops)[1:]:
        paths += (adjacency @ paths) * (hops == distance)
    return paths
