"""Graphs whose nodes are sites or qubits."""

from collections.abc import Iterable, Sequence

import rustworkx as rx


def graph_of(num_nodes: int, edges: Iterable[Sequence[int]]) -> rx.PyGraph:
    """Return the graph with those edges."""
    graph = rx.generators.empty_graph(num_nodes, multigraph=False)
    graph.add_edges_from_no_data([(first, second) for first, second in edges])
    return graph


def along_open_chains(edges: Iterable[Sequence[int]]) -> list[int] | None:
    """Return the nodes along one open chain after another, if the edges form nothing else."""
    pairs = {(min(edge), max(edge)) for edge in edges}
    walks = _walks(pairs)
    order = [node for walk in walks for node in walk]
    # An open chain has one node more than it has edges, and a ring has not.
    return order if len(order) == len(pairs) + len(walks) else None


def chain_order(edges: Iterable[Sequence[int]]) -> list[int] | None:
    """Return the nodes along the one open chain or ring that the edges form, if they form one."""
    walks = _walks({(min(edge), max(edge)) for edge in edges})
    return walks[0] if len(walks) == 1 else None


def _walks(pairs: set[tuple[int, int]]) -> list[list[int]]:
    """Return the nodes along each chain or ring, or nothing if some node has three neighbours."""
    graph = graph_of(1 + max(map(max, pairs), default=-1), pairs)
    if any(graph.degree(node) > 2 for node in graph.node_indices()):
        return []
    parts = sorted((part for part in rx.connected_components(graph) if len(part) > 1), key=min)
    walks = [[min(part, key=lambda node: (graph.degree(node), node))] for part in parts]
    for walk in walks:
        while onward := set(graph.neighbors(walk[-1])).difference(walk[:1], walk[-2:]):
            walk.append(min(onward))
    return walks
