"""Split a graph of allowed gates into layers."""

from collections.abc import Sequence

import rustworkx as rx

from qiskit_butterfly.circuits.graphs import graph_of

from .wall import Layer, Layout, Support


def line(num_qubits: int) -> list[Support]:
    """Return the edges of an open chain."""
    return [(qubit, qubit + 1) for qubit in range(num_qubits - 1)]


def colour_edges(num_qubits: int, edges: Sequence[Support]) -> list[Layer]:
    """Return few sets of disjoint edges that hold every edge, the largest set first."""
    graph = graph_of(num_qubits, edges)
    colourings = [_first_fit(edges), dict(rx.graph_misra_gries_edge_color(graph))]
    if rx.is_bipartite(graph):
        colourings.append(dict(rx.graph_bipartite_edge_color(graph)))
    # On a tie the first wins: it keeps the regular pattern of a lattice.
    best = min(colourings, key=lambda colouring: len(set(colouring.values())))
    # A ring's closing edge points the same way round as the others, as a shared gate needs.
    closing = (0, num_qubits - 1) if num_qubits > 2 else None
    oriented = [edge[::-1] if edge == closing else edge for edge in edges]
    colours = [
        tuple(edge for index, edge in enumerate(oriented) if best[index] == colour)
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
    sequence = colour_sequence(len(colours), depth)
    return Layout(num_qubits, shared=shared).with_pairs(colours[colour] for colour in sequence)


def _first_fit(edges: Sequence[Support]) -> dict[int, int]:
    """Colour the edges in order of length and position, each with the lowest free colour."""
    taken: set[tuple[int, int]] = set()
    colouring = {}
    for index in sorted(range(len(edges)), key=lambda i: (edges[i][1] - edges[i][0], edges[i])):
        colour = 0
        while any((qubit, colour) in taken for qubit in edges[index]):
            colour += 1
        taken.update((qubit, colour) for qubit in edges[index])
        colouring[index] = colour
    return colouring
