"""The sites and edges of whatever a user gives as a graph."""

from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import rustworkx as rx
from qiskit.providers import BackendV2
from qiskit.transpiler import CouplingMap, Target

from qiskit_butterfly.circuits.graphs import coupler_errors, dead_pairs, working_pairs
from qiskit_butterfly.circuits.validation import integer, real

from .operators import MAX_SITES

# Two sites, and the factor on their bond.
Edge: TypeAlias = tuple[int, int, float]


class Graph(NamedTuple):
    """A graph, checked.

    Attributes:
        num_sites: The number of sites, with those that have no edge.
        edges: Each edge once.
        undirected: The edges that were given no direction, or both.
        has_unread_weights: Whether a graph object carries weights, which ``edges`` leaves out.
        dead: The edges that are a backend's dead couplers.
    """

    num_sites: int
    edges: list[Edge]
    undirected: list[tuple[int, int]]
    has_unread_weights: bool
    dead: list[tuple[int, int]]


def working_couplers(backend: BackendV2 | Target) -> list[tuple[int, int]]:
    """List the pairs of a device's qubits whose two-qubit gate works.

    A coupler is dead if its gate, with a pulse on each qubit, has an error of 0.25 or more. The
    estimator avoids the same ones, so a circuit on the working couplers needs no SWAP.

    Args:
        backend: A backend, or its target.

    Returns:
        Each pair once, with the lower qubit first, in ascending order.
    """
    if not isinstance(backend, BackendV2 | Target):
        raise TypeError(f"backend must be a backend or a Target, not {type(backend).__name__}.")
    return working_pairs(coupler_errors(_coupled_target("backend", backend)))


def _coupled_target(name: str, backend: BackendV2 | Target) -> Target:
    target = backend if isinstance(backend, Target) else backend.target
    if target.build_coupling_map() is None:
        raise ValueError(f"{name} is a backend without a coupling map. Give the edges instead.")
    return target


def read_graph(name: str, graph: Any) -> Graph:
    """Check the argument of that name."""
    dead: list[tuple[int, int]] = []
    if isinstance(graph, BackendV2 | Target):
        target = _coupled_target(name, graph)
        graph, dead = target.build_coupling_map(), dead_pairs(coupler_errors(target))
    num_sites, listed, is_directed, data = _parts(name, graph)
    edges, both_ways = _distinct(name, listed)
    if not edges:
        raise ValueError(f"{name} has no edges. Give at least one pair of sites.")
    num_sites = max(num_sites, 1 + max(max(a, b) for a, b, _ in edges))
    integer(f"{name}'s number of sites", num_sites, maximum=MAX_SITES)
    undirected = [(a, b) for a, b, _ in edges if not is_directed or (a, b) in both_ways]
    is_weighted = any(isinstance(weight, Real) and weight != 1 for weight in map(_weight, data))
    return Graph(num_sites, edges, undirected, is_weighted, dead)


def _parts(name: str, graph: Any) -> tuple[int, Iterable[Any], bool, Iterable[Any]]:
    """Return the least number of sites, the edges, whether they are directed, and unread data."""
    if isinstance(graph, CouplingMap):
        graph = graph.graph
    if isinstance(graph, rx.PyGraph | rx.PyDiGraph):
        num_sites = 1 + max(graph.node_indices(), default=0)
        return num_sites, graph.edge_list(), isinstance(graph, rx.PyDiGraph), graph.edges()
    if hasattr(graph, "nodes") and hasattr(graph, "edges"):
        nodes, pairs = list(graph.nodes), list(graph.edges())
        are_sites = all(isinstance(node, Integral) for node in nodes)
        site = {node: node if are_sites else index for index, node in enumerate(nodes)}
        edges = [(site[a], site[b]) for a, b in pairs]
        is_directed = hasattr(graph, "is_directed") and graph.is_directed()
        has_data = hasattr(graph, "get_edge_data")
        data = [edge[2] for edge in graph.edges(data=True)] if has_data else []
        return 1 + max(site.values(), default=0), edges, is_directed, data
    # NetworkX's view of the edges is a set, and also a mapping from each edge to its data.
    is_mapping = isinstance(graph, Mapping) and not isinstance(graph, Set)
    if isinstance(graph, str) or is_mapping or not np.iterable(graph):
        raise TypeError(
            f"{name} must be pairs of sites, a CouplingMap, a backend or a graph, "
            f"not {type(graph).__name__}."
        )
    listed = list(graph)
    # An undirected graph's view lists each edge one way, but contains it both ways.
    is_view = isinstance(graph, Collection) and not isinstance(graph, Sequence | np.ndarray)
    is_undirected = is_view and all(
        isinstance(edge, tuple) and edge[1::-1] + edge[2:] in graph for edge in listed
    )
    data = list(graph.values()) if isinstance(graph, Mapping) else []
    return 0, listed, not is_undirected, data


def _weight(data: Any) -> Any:
    """Return the weight in an edge's data, as either graph library keeps it."""
    weight = data.get("weight") if isinstance(data, Mapping) else data
    return 1.0 if weight is None else weight


def _distinct(name: str, listed: Iterable[Any]) -> tuple[list[Edge], set[tuple[int, int]]]:
    """Return each edge once, and those that were listed in both directions."""
    edges: dict[tuple[int, int], Edge] = {}
    both_ways = set()
    for edge in listed:
        parts = tuple(edge) if np.iterable(edge) else ()
        if len(parts) not in (2, 3) or any(map(np.iterable, parts[:2])):
            raise ValueError(
                f"{name} holds {edge!r}. Each edge must be two sites, such as (0, 1). If a "
                "graph's nodes are not integers, give the graph itself."
            )
        a, b = (integer(f"{name}'s sites", site, minimum=0) for site in parts[:2])
        factor = real(f"{name}'s weights", _weight(parts[2])) if len(parts) == 3 else 1.0
        if a == b:
            raise ValueError(f"{name} joins site {a} to itself. Put one-site terms in fields.")
        pair = min(a, b), max(a, b)
        earlier = edges.setdefault(pair, (a, b, factor))
        if earlier[2] != factor:
            raise ValueError(f"{name} gives the edge {pair} two weights. List it once.")
        if earlier[0] != a:
            edges[pair] = (*pair, factor)
            both_ways.add(pair)
    return list(edges.values()), both_ways
