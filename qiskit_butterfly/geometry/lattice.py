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


def on_the_border(graph: rx.PyGraph) -> np.ndarray:
    """Return whether each site has clearly fewer sites around it than those inside have."""
    counts = (rx.distance_matrix(graph, null_value=np.inf) <= _SURROUNDINGS).sum(axis=1)
    return counts < _BORDER_SHARE * np.quantile(counts, 0.9)


def straight_lines(
    graph: rx.PyGraph, hops: np.ndarray, probes: np.ndarray
) -> tuple[tuple[int, ...], ...]:
    """Return lines of probes that lead away from the source, as indices, nearest first.

    On any lattice, the shortest paths between two sites crowd along the straight line between them.
    """
    order = np.argsort(hops[probes], kind="stable")[: np.isfinite(hops[probes]).sum()]
    sites = probes[order]
    if len(np.unique(hops[sites])) == len(sites):
        return (tuple(order.tolist()),)
    lines, paths = _lines_to(graph, hops, sites)
    inner = set(lines[(lines >= 0) & (lines != np.arange(len(sites))[:, None])].tolist())
    ends = [index for index in range(len(sites)) if index not in inner]
    # The slowest direction has the fewest shortest paths, and the fastest has the most.
    richness = np.log(paths[sites]) / hops[sites]
    ends.sort(key=lambda end: (-round(abs(2 * richness[end] - richness.max()), 9), -end))
    kept: list[int] = []
    covered = np.full(len(graph), np.inf)
    for end in ends:
        if covered[sites[end]] > _SAME_WAY * hops[sites[end]]:
            kept.append(end)
            near = rx.bfs_layers(graph, sites[lines[end][lines[end] >= 0]].tolist())
            for distance, layer in enumerate(near):
                covered[layer] = np.minimum(covered[layer], distance)
    kept.sort(key=sites.item)
    return tuple(tuple(order[lines[end][lines[end] >= 0]].tolist()) for end in kept)


def _lines_to(
    graph: rx.PyGraph, hops: np.ndarray, sites: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return which of ``sites`` lies on the line to each, by [end, distance], or −1 if none does.

    Also return the number of shortest paths to every site.
    """
    adjacency = csr_array(rx.adjacency_matrix(graph))
    reach = int(hops[sites].max())
    shells = [np.flatnonzero(hops == distance) for distance in range(reach + 1)]
    paths = (hops == 0).astype(float)
    for shell in shells[1:]:
        paths[shell] = adjacency[shell] @ paths
    lines = np.full((len(sites), reach + 1), -1)
    # The shortest paths that go on from each site of a shell, by [site, end].
    onward = np.zeros((len(shells[-1]), len(sites)))
    for distance in range(reach, 0, -1):
        shell, here = shells[distance], np.flatnonzero(hops[sites] == distance)
        rows = np.searchsorted(shell, sites[here])
        onward[rows, here] = 1
        if len(here):
            through = paths[shell, None] * onward
            is_near = through[rows].max(axis=0) > _ON_THE_LINE * through.max(axis=0)
            lines[is_near, distance] = here[through[rows].argmax(axis=0)[is_near]]
        onward = adjacency[shells[distance - 1]][:, shell] @ onward
    return lines, paths
