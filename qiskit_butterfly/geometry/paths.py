"""The quickest chain of terms or gates along which an operator can grow to each site.

A Pauli on a site grows only under a term that does not commute with it, at the rate of that
term's coefficient. So the length of a path is the sum of 1/|coefficient| over its terms, and it
includes the fields that must turn a Pauli before the next bond can act on it. In ZZ + 0.02 X, the
weak field sets the length.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import product
from typing import TypeAlias

import numpy as np
import rustworkx as rx

from qiskit_butterfly.circuits.gates import Step, fuse
from qiskit_butterfly.circuits.matrices import PAIR_PAULIS, PAULIS, adjoint
from qiskit_butterfly.circuits.terms import PauliSum

# A site and the letter of a Pauli on it.
Node: TypeAlias = tuple[int, str]
Rates: TypeAlias = dict[tuple[Node, Node], float]

_LETTERS = "XYZ"
# The square root of a rounding error in a weight is far below this amplitude.
_ROUNDING = 1e-6


def path_lengths_of_terms(hamiltonian: PauliSum, source: int) -> np.ndarray:
    """Return the length of the shortest path to each site; infinite if C stays zero there."""
    edges: list[tuple[Hashable, Hashable, float]] = []
    for number, (sites, paulis, coefficient) in enumerate(hamiltonian.terms):
        # Each term is a node of its own, so that a long one does not need an edge for each pair.
        for site, own in zip(sites, paulis, strict=True):
            cost = 1 / abs(coefficient)
            edges += [((site, letter), number, cost) for letter in _LETTERS if letter != own]
            edges.append((number, (site, own), 0.0))
    return path_lengths(edges, hamiltonian.num_sites, source)


def path_lengths(
    edges: Iterable[tuple[Hashable, Hashable, float]], num_sites: int, source: int
) -> np.ndarray:
    """Return the same from directed edges between Paulis, each with its length."""
    graph = rx.PyDiGraph()
    index: dict[Hashable, int] = defaultdict(lambda: graph.add_node(None))
    starts = [("start", (source, letter), 0.0) for letter in _LETTERS]
    graph.add_edges_from([(index[a], index[b], cost) for a, b, cost in (*starts, *edges)])
    found = dict(rx.dijkstra_shortest_path_lengths(graph, index["start"], float))
    nodes = product(range(num_sites), _LETTERS)
    return np.reshape([found.get(index.get(node, -1), np.inf) for node in nodes], (-1, 3)).min(
        axis=1
    )


def rates_of_gates(steps: Iterable[Sequence[Step]]) -> Rates:
    """Return how fast each Pauli turns into each other one, in the step where that is fastest.

    A gate exp(−iθP) turns an amplitude of sin 2θ. Half of that stands for the coefficient θ.
    """
    fastest: Rates = {}
    for gates in steps:
        rates: Rates = defaultdict(float)
        for sites, matrix, _ in fuse(gates):
            nodes = list(product(sites, _LETTERS))
            amplitudes = np.sqrt(_weights(matrix))
            for before, after in np.argwhere(amplitudes > _ROUNDING):
                if before != after:
                    rates[nodes[before], nodes[after]] += amplitudes[before, after] / 2
        fastest |= {nodes: max(rate, fastest.get(nodes, 0)) for nodes, rate in rates.items()}
    return fastest


def chance_to_cross(gate: np.ndarray | None) -> float:
    """Return the chance that a gate carries a random Pauli across. None is a Haar-random gate."""
    # Of the 15 Paulis of a pair, 12 act on its other site.
    return 12 / 15 if gate is None else float(_weights(gate)[:3, 3:].sum() / 3)


def _weights(matrix: np.ndarray) -> np.ndarray:
    """Return, for each one-site Pauli, the weight that a gate moves to each letter on each site."""
    num_sites = len(matrix).bit_length() - 1
    if num_sites > 2:
        return np.ones((3 * num_sites,) * 2)
    basis = PAIR_PAULIS if num_sites == 2 else PAULIS
    letters = np.arange(len(basis)) >> 2 * np.arange(num_sites)[:, None] & 3
    holds = (letters[:, None] == np.arange(1, 4)[:, None]).reshape(-1, len(basis))
    moved = matrix @ basis[holds.argmax(axis=1)] @ adjoint(matrix)
    return np.abs(np.einsum("pij,qji->pq", moved, basis) / len(matrix)) ** 2 @ holds.T
