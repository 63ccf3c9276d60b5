"""The sites and edges of whatever a user gives as a graph."""

import re
from collections.abc import Collection, Mapping, Sequence, Set
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import rustworkx as rx
from qiskit.providers import BackendV2
from qiskit.transpiler import CouplingMap, Target

from qiskit_butterfly.circuits.calibration import working_device
from qiskit_butterfly.circuits.validation import integer, real

from .operators import MAX_SITES

# Two sites, and the factor on their bond.
Edge: TypeAlias = tuple[int, int, float]


class Graph(NamedTuple):
    """A graph that has been checked.

    Attributes:
        num_sites: The number of sites, with those that have no edge.
        edges: Each edge once.
        is_directed: Whether every edge was given one direction and no other.
    """

    num_sites: int
    edges: list[Edge]
    is_directed: bool


def working_couplers(backend: BackendV2 | Target) -> list[tuple[int, int]]:
    """List the pairs of a device's qubits whose two-qubit gate works.

    A coupler is left out if one of its qubits is down, if the calibration has no figure for it, or
    if its gate, with a pulse on each qubit, has an error of 0.25 or more. The estimator avoids the
    same ones, so a circuit on the working couplers needs no SWAP.

    Args:
        backend: A backend, or its target.

    Returns:
        Each pair once, with the lower qubit first, in ascending order.
    """
    if not isinstance(backend, BackendV2 | Target):
        raise TypeError(f"backend must be a backend or a Target, not {type(backend).__name__}.")
    target = backend if isinstance(backend, Target) else backend.target
    if target.build_coupling_map() is None:
        raise ValueError("A backend without a coupling map has no couplers. Give pairs of sites.")
    return working_device(target).couplers


def read_graph(name: str, graph: Any) -> Graph:
    """Check the argument of that name, and read it as its own library means it."""
    nodes, listed, is_directed = _parts(name, graph)
    sites = [site for site in map(_site, nodes) if site is not None]
    # Strings of bits, such as "01" and "10", are names and not sites.
    are_bits = all(re.fullmatch("[01]{2,}", str(node)) and isinstance(node, str) for node in nodes)
    sites = sites if len(set(sites)) == len(nodes) and not are_bits else list(range(len(nodes)))
    site_of = dict(zip(nodes, sites, strict=True))
    edges: dict[tuple[int, int], Edge] = {}
    seen = set()
    for a, b, weight in (_edge(name, one, site_of) for one in listed):
        pair = min(a, b), max(a, b)
        way = (a, b) if is_directed else pair
        earlier = edges.setdefault(pair, (a, b, weight))
        # In a list a repeated edge counts once, but a graph library would add the weights.
        is_parallel = way in seen and not isinstance(graph, Sequence | np.ndarray)
        if earlier[2] != weight or (is_parallel and weight != 1):
            raise ValueError(f"{name} gives the edge {pair} two weights. List it once.")
        seen.add(way)
    if not edges:
        raise ValueError(f"{name} has no edges that can be used. Give at least one pair of sites.")
    if not any(weight for _, _, weight in edges.values()):
        raise ValueError(
            f"{name} has the weight 0 on every edge. If those are a MultiGraph's keys, give the "
            "graph itself."
        )
    num_sites = 1 + max(*sites, *(b for _, b in edges), 0)
    integer(f"{name}'s number of sites", num_sites, maximum=MAX_SITES)
    return Graph(num_sites, list(edges.values()), is_directed and len(seen) == len(edges))


def _parts(name: str, graph: Any) -> tuple[list[Any], list[Any], bool]:
    """Return the nodes if the graph lists them, its edges with their data, and if they point."""
    if isinstance(graph, BackendV2 | Target):
        return list(range(graph.num_qubits or 0)), working_couplers(graph), False
    graph = graph.graph if isinstance(graph, CouplingMap) else graph
    if isinstance(graph, rx.PyGraph | rx.PyDiGraph):
        edges = list(graph.weighted_edge_list())
        return list(graph.node_indices()), edges, isinstance(graph, rx.PyDiGraph)
    if hasattr(graph, "is_directed"):
        return list(graph.nodes), list(graph.edges(data=True)), graph.is_directed()
    # NetworkX's `graph.edges` is a set, and also a mapping from each edge to its data.
    is_dict = isinstance(graph, Mapping) and not isinstance(graph, Set)
    if isinstance(graph, str) or is_dict or not np.iterable(graph):
        raise TypeError(
            f"{name} must be pairs of sites, a CouplingMap, a backend or a graph, "
            f"not {type(graph).__name__}."
        )
    edges = list(graph)
    # An undirected graph's view lists each edge one way, but contains it both ways.
    is_view = isinstance(graph, Collection) and not isinstance(graph, Sequence | np.ndarray)
    is_undirected = is_view and all(
        isinstance(edge, tuple) and edge[1::-1] + edge[2:] in graph for edge in edges
    )
    if isinstance(graph, Mapping):
        edges = [(*edge[:2], data) for edge, data in graph.items()]
    return [], edges, not is_undirected


def _site(node: Any) -> int | None:
    """Return the site that a node names: 2, 2.0 and "2" are all site 2."""
    return int(float(node)) if re.fullmatch(r"-?\d+(\.0*)?", str(node)) else None


def _edge(name: str, edge: Any, site_of: dict[Any, Any]) -> Edge:
    parts = tuple(edge) if np.iterable(edge) and not isinstance(edge, str) else ()
    sites = [site_of[node] if site_of else _site(node) for node in parts[:2]]
    if len(parts) not in (2, 3) or None in sites:
        raise ValueError(
            f"{name} holds {edge!r}. Each edge must be two sites, such as (0, 1), and perhaps a "
            "weight. If a graph's nodes are not integers, give the graph itself."
        )
    a, b = (integer(f"{name}'s sites", site, minimum=0) for site in sites)
    if a == b:
        raise ValueError(f"{name} joins site {a} to itself. Put one-site terms in fields.")
    return a, b, _weight(name, parts[2]) if len(parts) == 3 else 1.0


def _weight(name: str, data: Any) -> float:
    """Return the weight in an edge's data, as either graph library keeps it."""
    if isinstance(data, Mapping):
        for key, value in data.items():
            if key not in ("weight", "id", "label") and re.fullmatch(
                r"[-+(]*\.?\d[-+.\dej)]*", str(value)
            ):
                raise ValueError(
                    f"{name} has the number {key!r} on an edge, but only 'weight' scales a bond. "
                    f"Rename it, or give triples such as graph.edges(data={key!r}); to leave it "
                    "out, give plain pairs of sites."
                )
        data = data.get("weight")
    return 1.0 if data is None else real(f"{name}'s weights", data)
