"""Distances and directions from the source."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import rustworkx as rx

from ..fitting.layout import ProbeLayout
from .bonds import Strengths


@dataclass(frozen=True, eq=False)
class Geometry:
    """Where the probes lie, and how fast the bonds could carry a front there.

    Attributes:
        layout: Their distances and directions.
        transits: For each probe, the least sum of 1/strength over the bonds from the source.
    """

    layout: ProbeLayout
    transits: np.ndarray

    @classmethod
    def of(cls, num_sites: int, bonds: Strengths, source: int, probes: Sequence[int]) -> Geometry:
        """Lay the probes out on a graph whose edges carry the bonds' strengths."""
        graph = rx.generators.empty_graph(num_sites)
        graph.add_edges_from([(a, b, strength) for (a, b), strength in bonds.items()])

        def lengths(start: int, weighted: bool = False) -> np.ndarray:
            cost = (lambda bond: 1 / bond) if weighted else (lambda _: 1.0)
            found = {start: 0.0, **rx.dijkstra_shortest_path_lengths(graph, start, cost)}
            return np.array([found.get(site, np.inf) for site in range(num_sites)])

        everywhere, at = lengths(source), list(probes)
        distances, extents = everywhere[at], np.zeros(len(at))
        nearest_first = np.argsort(distances, kind="stable")
        directions = []
        for neighbour in sorted(graph.neighbors(source)):
            leads_there = lengths(neighbour) < everywhere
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
        layout = ProbeLayout(tuple(probes), distances, branches, margins, meetings=meetings)
        return cls(layout, lengths(source, weighted=True)[at])

    def with_distances(self, distances: np.ndarray, *, trusted: bool) -> Geometry:
        """Take the user's distances. Directions and ends are kept if the bonds are ``trusted``."""
        layout, connected = self.layout, np.isfinite(self.layout.distances)
        hops, known = layout.distances[connected], distances[connected]
        if trusted and len(set(hops)) > 1 and len(set(known)) > 1:
            spacing, branches, margins = (
                np.ptp(known) / np.ptp(hops),
                layout.branches,
                layout.margins,
            )
        else:
            spacing = np.median(np.diff(np.unique([0, *distances]).round(12)))
            branches = (tuple(np.flatnonzero(connected).tolist()),) * bool(connected.any())
            margins = ((distances.max() - distances) / spacing).round(9)
        layout = replace(
            layout,
            distances=np.where(connected, distances, np.inf),
            branches=tuple(tuple(sorted(branch, key=distances.item)) for branch in branches),
            margins=margins,
            spacing=float(spacing),
        )
        return replace(self, layout=layout)


def _is_meeting(graph: rx.PyGraph, distances: np.ndarray, site: int) -> bool:
    """Whether the way ends at this site, and fronts come to it round both sides of a hole."""

    def before(node: int) -> set[int]:
        return {other for other in graph.neighbors(node) if distances[other] < distances[node]}

    if any(distances[other] > distances[site] for other in graph.neighbors(site)):
        return False
    return any(before(a).isdisjoint(before(b)) for a, b in combinations(before(site), 2))
