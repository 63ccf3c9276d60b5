"""Split a graph of allowed gates into layers."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count, pairwise, product

import rustworkx as rx

from qiskit_butterfly.circuits.graphs import graph_of
from qiskit_butterfly.circuits.terms import PauliSum

from .assembly import Placed, compact, embed
from .wall import Layer, Layout, Support, Wall


@dataclass(frozen=True)
class Bricks:
    """The pattern of a wall, whatever its depth.

    Attributes:
        num_qubits: The wall's width.
        colours: The sets of disjoint edges that layers are made of.
        shared: Whether a layer holds one gate.
        axis: The Pauli, if any, about which the gates are matchgates.
    """

    num_qubits: int
    colours: tuple[Layer, ...]
    shared: bool = False
    axis: int | None = None

    @classmethod
    def on(cls, num_qubits: int, edges: Sequence[Support]) -> Bricks:
        """Return the pattern of free gates on those edges."""
        return cls(num_qubits, tuple(colour_edges(num_qubits, edges)))

    @property
    def period(self) -> int:
        """The number of layers after which the colours repeat."""
        return 2 * max(len(self.colours) - 1, 1)

    def in_use(self) -> Bricks:
        """Return the pattern without the colours that have no edge."""
        return replace(self, colours=tuple(filter(None, self.colours)))

    @lru_cache(maxsize=128)  # noqa: B019  # Equal patterns share their layouts from fit to fit.
    def layouts(self, depth: int) -> list[Layout]:
        """Return the walls of one depth: with the largest colour first, and with the smallest."""
        sizes = [len(colour) for colour in self.colours]
        orders = (self.colours, self.colours[::-1])[: 2 - (self.shared and sizes == sizes[::-1])]
        both = (brick_layout(self.num_qubits, order, depth, self.shared) for order in orders)
        return list(dict.fromkeys(replace(layout, axis=self.axis) for layout in both))

    def embed(self, depth: int, gates: list[Placed]) -> Wall | None:
        """Return the gates as a wall of that depth, if they fit."""
        return next(filter(None, (embed(layout, gates) for layout in self.layouts(depth))), None)

    def shallowest(self, gates: list[Placed]) -> Wall | None:
        """Return the gates as the shallowest wall of this pattern, if they keep to its edges."""
        least = compact(Layout(self.num_qubits), gates).layout.depth
        depths = range(least, (least + 1) * (self.period - 1) + 1)
        index = bisect_left(depths, True, key=lambda depth: self.embed(depth, gates) is not None)
        return self.embed(depths[index], gates) if index < len(depths) else None


def spanned_bonds(hamiltonian: PauliSum) -> list[Support]:
    """Return the edges of an open chain that lie between the ends of some term."""
    spans = {range(term.sites[0], term.sites[-1] + 1) for term in hamiltonian.terms}
    return sorted({pair for span in spans for pair in pairwise(span)})


def colour_edges(num_qubits: int, edges: Sequence[Support]) -> list[Layer]:
    """Return few sets of disjoint edges that hold every edge, the largest set first."""
    graph = graph_of(num_qubits, edges)
    is_bipartite = rx.is_bipartite(graph)
    other = rx.graph_bipartite_edge_color if is_bipartite else rx.graph_misra_gries_edge_color
    # On a tie the first wins: it keeps the regular pattern of a lattice.
    best = min(_first_fit(edges), dict(other(graph)), key=lambda found: len(set(found.values())))
    colours = [
        tuple(tuple(sorted(edge)) for index, edge in enumerate(edges) if best[index] == colour)
        for colour in sorted(set(best.values()))
    ]
    return sorted(colours, key=len, reverse=True)


def colour_sequence(num_colours: int, depth: int) -> list[int]:
    """Return each layer's colour: up and down again, as in a symmetric product formula."""
    if num_colours < 2:
        return [0] * min(num_colours, depth)
    cycle = [*range(num_colours), *range(num_colours - 2, 0, -1)]
    return [cycle[level % len(cycle)] for level in range(depth)]


def brick_layout(
    num_qubits: int, colours: Sequence[Layer], depth: int, shared: bool = False
) -> Layout:
    """Return the wall of that depth on the given sets of edges."""
    if shared and num_qubits > 2:
        # A ring's closing edge must point the same way round as the others.
        closing = (0, num_qubits - 1)
        colours = [tuple(e[::-1] if e == closing else e for e in colour) for colour in colours]
    sequence = colour_sequence(len(colours), depth)
    return Layout(num_qubits, shared=shared).with_pairs(colours[colour] for colour in sequence)


def _first_fit(edges: Sequence[Support]) -> dict[int, int]:
    """Colour the edges in order of length and position, each with the lowest free colour."""
    taken: set[tuple[int, int]] = set()
    colouring = {}
    for index in sorted(range(len(edges)), key=lambda i: (edges[i][1] - edges[i][0], edges[i])):
        colouring[index] = next(c for c in count() if taken.isdisjoint(product(edges[index], [c])))
        taken.update(product(edges[index], [colouring[index]]))
    return colouring
