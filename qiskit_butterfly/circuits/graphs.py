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
    pairs = [(first, second) for first, second in edges]
    graph = graph_of(1 + max(map(max, pairs), default=-1), pairs)
    order = []
    for nodes in sorted(rx.connected_components(graph), key=min):
        if len(nodes) > 1:
            inside = {(node, other) for node in nodes for other in graph.neighbors(node)}
            if len(inside) > 2 * (len(nodes) - 1) or (chain := chain_order(inside)) is None:
                return None
            order += chain
    return order


def chain_order(edges: Iterable[Sequence[int]]) -> list[int] | None:
    """Return the nodes along the one open chain or ring that the edges form, if they form one."""
    neighbours: dict[int, set[int]] = {}
    for first, second in edges:
        neighbours.setdefault(first, set()).add(second)
        neighbours.setdefault(second, set()).add(first)
    if not neighbours or max(map(len, neighbours.values())) > 2:
        return None
    order = [min(neighbours, key=lambda node: (len(neighbours[node]), node))]
    while onward := neighbours[order[-1]].difference(order[:1], order[-2:]):
        order.append(min(onward))
    return order if len(order) == len(neighbours) else None
