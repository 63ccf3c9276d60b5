"""Distances and directions from the source."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import rustworkx as rx
from scipy.spatial import KDTree

from qiskit_butterfly.circuits.graphs import graph_of

from .dynamics import Dynamics
from .lattice import dimension_of, on_the_border, straight_lines
from .layout import UNKNOWN_DIMENSION, ProbeLayout

# With positions, the velocity is the mean over this many evenly spaced directions. They include
# the axes and the diagonals.
_DIRECTIONS = 16


def distances_from(graph: rx.PyGraph, start: int) -> np.ndarray:
    """Return the number of bonds from one site to every site; infinite where none leads."""
    found = {start: 0.0, **rx.dijkstra_shortest_path_lengths(graph, start, lambda _: 1.0)}
    return np.array([found.get(site, np.inf) for site in range(len(graph))])


def probe_layout(
    dynamics: Dynamics,
    source: int,
    probes: Sequence[int],
    distances: np.ndarray | None = None,
    positions: np.ndarray | None = None,
) -> ProbeLayout:
    """Lay the probes out by the bonds, and by the caller's distances or positions if there are any.

    Raises:
        ValueError: If neither is given, and the bonds do not show the geometry.
    """
    doubt = dynamics.bonds.doubt
    if doubt and distances is None and positions is None:
        raise ValueError(
            f"The geometry is ambiguous: {doubt}. State it with distances or positions, such as "
            f"distances=range(1, {len(probes) + 1}) for probes in order along a chain."
        )
    graph = graph_of(dynamics.num_sites, dynamics.bonds.strengths)
    layout = _on_the_graph(graph, source, probes)
    # Where all probes are neighbours of the source, the bonds tell nothing of the geometry either.
    trusted = not doubt and len(set(layout.distances) - {np.inf}) > 1
    hops = distances_from(graph, source)
    if trusted and (dimension := dimension_of(graph, hops)) != 1:
        at = np.array(probes)
        border = tuple(np.flatnonzero(on_the_border(graph)[at]).tolist())
        rays = straight_lines(graph, hops, at)
        layout = replace(layout, dimension=dimension, rays=rays, border=border)
    if distances is not None:
        layout = _with_distances(layout, distances, trusted)
    if positions is not None:
        layout = _with_positions(layout, graph, positions - positions[source], trusted)
    return layout


def _on_the_graph(graph: rx.PyGraph, source: int, probes: Sequence[int]) -> ProbeLayout:
    """Lay the probes out on the graph of bonds. Each neighbour of the source starts a direction."""
    everywhere, at = distances_from(graph, source), list(probes)
    distances, extents = everywhere[at], np.zeros(len(at))
    nearest_first = np.argsort(distances, kind="stable")
    directions = []
    for neighbour in sorted(graph.neighbors(source)):
        leads_there = distances_from(graph, neighbour) < everywhere
        directions.append(tuple(nearest_first[leads_there[at][nearest_first]].tolist()))
        extents = np.maximum(extents, leads_there[at] * everywhere[leads_there].max())
    branches = tuple(
        branch
        for branch in dict.fromkeys(directions)
        if branch and not any(set(branch) < set(other) for other in directions)
    )
    meetings = tuple(
        index for index, probe in enumerate(probes) if _is_meeting(graph, everywhere, probe)
    )
    margins = np.maximum(extents - distances, 0)
    return ProbeLayout(tuple(probes), distances, branches, margins, meetings=meetings)


def _with_positions(
    layout: ProbeLayout, graph: rx.PyGraph, offsets: np.ndarray, trusted: bool
) -> ProbeLayout:
    """Measure distances from each site's offset. The bonds give the order if ``trusted``."""
    own, connected = offsets[list(layout.probes)], np.isfinite(layout.distances)
    distances = np.where(connected, np.linalg.norm(own, axis=1), np.inf)
    if trusted:
        ends = offsets[np.array(graph.edge_list())]
        spacing = np.median(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1))
        layout = replace(layout, bonds=layout.distances)
    else:
        spacing = np.median(KDTree(offsets).query(offsets, 2)[0][:, 1])
        bonds = np.maximum(np.round(distances / spacing), 1)
        branch = tuple(np.argsort(bonds, kind="stable")[: connected.sum()].tolist())
        margins = np.maximum(bonds[connected].max(initial=0) - bonds, 0)
        layout = replace(layout, bonds=bonds, branches=(branch,) * bool(branch), margins=margins)
        if np.linalg.matrix_rank(offsets, tol=spacing) > 1 and layout.dimension == 1:
            layout = replace(layout, dimension=UNKNOWN_DIMENSION)
    layout = replace(layout, distances=distances, spacing=float(spacing), offsets=own)
    if layout.dimension == 1:
        return layout
    rays = [layout.near_ray(direction) for direction in _directions(own.shape[1])]
    # Few probes may lie between the fixed directions.
    farthest = np.where(connected, distances, 0).argmax()
    if not any(farthest in ray for ray in rays):
        rays.append(layout.near_ray(own[farthest] / distances[farthest]))
    rays = [ray for ray in dict.fromkeys(rays) if len(np.unique(layout.lengths[list(ray)])) > 1]
    return replace(layout, rays=tuple(rays))


def _directions(size: int) -> np.ndarray:
    """Return unit vectors: evenly spaced in a plane, and else along the axes and the diagonals."""
    if size == 2:
        angles = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
        return np.column_stack([np.cos(angles), np.sin(angles)])
    vectors = np.array([vector for vector in product((1, 0, -1), repeat=size) if any(vector)])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _with_distances(layout: ProbeLayout, distances: np.ndarray, trusted: bool) -> ProbeLayout:
    """Take the user's distances. Directions and ends are kept if the bonds are ``trusted``."""
    connected = np.isfinite(layout.distances)
    hops, known = layout.distances[connected], distances[connected]
    if trusted and len(set(known)) > 1:
        spacing, branches, margins = np.ptp(known) / np.ptp(hops), layout.branches, layout.margins
    else:
        spacing = np.median(np.diff(np.unique([0, *distances]).round(12)))
        branches = (tuple(np.flatnonzero(connected).tolist()),) * bool(connected.any())
        margins = ((distances.max() - distances) / spacing).round(9)
    return replace(
        layout,
        distances=np.where(connected, distances, np.inf),
        branches=tuple(tuple(sorted(branch, key=distances.item)) for branch in branches),
        margins=margins,
        spacing=float(spacing),
    )


def _is_meeting(graph: rx.PyGraph, distances: np.ndarray, site: int) -> bool:
    """Whether this site is farther than its neighbours, and fronts reach it round a loop."""

    def before(node: int) -> set[int]:
        return {other for other in graph.neighbors(node) if distances[other] < distances[node]}

    if any(distances[other] > distances[site] for other in graph.neighbors(site)):
        return False
    return any(before(a).isdisjoint(before(b)) for a, b in combinations(before(site), 2))
