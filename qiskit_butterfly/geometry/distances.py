"""Distances and directions from the source."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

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
    hops = distances_from(graph, source)
    layout = _on_the_graph(graph, hops, list(probes))
    # Where all probes are neighbours of the source, the bonds tell nothing of the geometry either.
    trusted = not doubt and len(set(layout.distances) - {np.inf}) > 1
    if trusted and (dimension := dimension_of(graph, hops)) != 1:
        between = rx.distance_matrix(graph, null_value=np.inf)
        border = tuple(np.flatnonzero(on_the_border(between)[list(probes)]).tolist())
        rays = straight_lines(between, hops, np.array(probes))
        layout = replace(layout, dimension=dimension, rays=rays, border=border, meetings=())
    if distances is not None:
        layout = _with_distances(layout, distances, trusted)
    if positions is not None:
        layout = _with_positions(layout, graph, positions - positions[source], trusted)
    return layout


def _on_the_graph(graph: rx.PyGraph, hops: np.ndarray, probes: list[int]) -> ProbeLayout:
    """Lay the probes out on the graph of bonds. Each neighbour of the source starts a direction."""
    # Whether a shortest path to each site starts that way, by [direction, site].
    ways = [distances_from(graph, first) < hops for first in np.flatnonzero(hops == 1).tolist()]
    leads = np.reshape(ways, (-1, len(hops))).astype(bool)
    extents = leads * np.where(leads, hops, 0).max(axis=1, keepdims=True)
    margins = np.maximum(extents.max(axis=0, initial=0) - hops, 0)[probes]
    nearest_first = np.argsort(hops[probes], kind="stable")
    directions = [tuple(nearest_first[way[probes][nearest_first]].tolist()) for way in leads]
    branches = tuple(
        branch
        for branch in dict.fromkeys(directions)
        if branch and not any(set(branch) < set(other) for other in directions)
    )
    meetings = tuple(np.flatnonzero((leads[:, probes].sum(axis=0) > 1) & (margins == 0)).tolist())
    return ProbeLayout(tuple(probes), hops[probes], branches, margins, meetings=meetings)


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
        dimension = UNKNOWN_DIMENSION if np.linalg.matrix_rank(offsets, tol=spacing) > 1 else 1
        layout = replace(layout, bonds=bonds, dimension=dimension).in_one_direction()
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
    layout = replace(layout, distances=np.where(connected, distances, np.inf))
    if not trusted or len(set(known)) < 2:
        spacing = np.median(np.diff(np.unique([0, *distances]).round(12)))
        return replace(layout, spacing=float(spacing)).in_one_direction()
    branches = tuple(tuple(sorted(branch, key=distances.item)) for branch in layout.branches)
    return replace(layout, branches=branches, spacing=float(np.ptp(known) / np.ptp(hops)))
