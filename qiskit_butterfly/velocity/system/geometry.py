"""Distances and directions from the source."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import rustworkx as rx

from ..fitting.layout import ProbeLayout


def distances_from(graph: rx.PyGraph, start: int) -> np.ndarray:
    """Return the number of bonds from one site to every site; infinite where none leads."""
    found = {start: 0.0, **rx.dijkstra_shortest_path_lengths(graph, start, lambda _: 1.0)}
    return np.array([found.get(site, np.inf) for site in range(len(graph))])


def layout_of(graph: rx.PyGraph, source: int, probes: Sequence[int]) -> ProbeLayout:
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


def with_distances(layout: ProbeLayout, distances: np.ndarray, *, trusted: bool) -> ProbeLayout:
    """Take the user's distances. Directions and ends are kept if the bonds are ``trusted``."""
    connected = np.isfinite(layout.distances)
    hops, known = layout.distances[connected], distances[connected]
    if trusted and len(set(hops)) > 1 and len(set(known)) > 1:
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
