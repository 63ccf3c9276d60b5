"""The quickest chain of terms or gates along which an operator can grow to each site.

A Pauli on a site grows only under a term that does not commute with it, at the rate of that
term's coefficient. So the length of a path is the sum of 1/|coefficient| over its terms, and it
includes the fields that must turn a Pauli before the next bond can act on it. In ZZ + 0.02 X, the
weak field sets the length.

The graphs here are sparse matrices, in which the nodes 3j to 3j + 2 are X, Y and Z on site j.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from qiskit_butterfly.circuits.gates import Step, fuse
from qiskit_butterfly.circuits.matrices import transfer_matrix
from qiskit_butterfly.circuits.terms import PauliSum

from .bonds import NEGLIGIBLE


def path_lengths(graph: csr_array, sites: Sequence[int]) -> np.ndarray:
    """Return the length of the shortest path to each node from any Pauli on those sites."""
    return dijkstra(graph, indices=_paulis_on(sites), min_only=True)


def _paulis_on(sites: Sequence[int]) -> np.ndarray:
    return np.add.outer(3 * np.array(sites), range(3)).ravel()


def graph_of_terms(hamiltonian: PauliSum) -> csr_array:
    """Return the links from each Pauli to the terms that turn it, and from a term to its Paulis.

    The terms are further nodes, so that a long one needs no link for each pair of its sites.
    """
    first_term, links = 3 * hamiltonian.num_sites, []
    for term, (sites, paulis, _) in enumerate(hamiltonian.terms, first_term):
        for site, own in zip(sites, paulis, strict=True):
            nodes = enumerate("XYZ", 3 * site)
            links += [(term, node) if letter == own else (node, term) for node, letter in nodes]
    starts, ends = np.array(links, dtype=np.int32).reshape(-1, 2).T
    shape = (first_term + len(hamiltonian.terms),) * 2
    return csr_array((np.ones(len(links)), (starts, ends)), shape)


def with_costs(graph: csr_array, costs: np.ndarray) -> csr_array:
    """Return a graph of terms in which passing through each term has the given length."""
    lengths = np.r_[np.zeros(graph.shape[0] - len(costs)), costs][graph.indices]
    return csr_array((lengths, graph.indices, graph.indptr), graph.shape)


def rates_of_steps(steps: Sequence[Sequence[Step]], num_sites: int) -> csr_array:
    """Return how fast each Pauli turns into each other one, in the step where that is fastest.

    A gate exp(−iθP) turns an amplitude of sin 2θ. Half of that stands for the coefficient θ.
    """
    return reduce(csr_array.maximum, (_rates(fuse(gates), num_sites) for gates in steps))


def _rates(gates: Sequence[Step], num_sites: int) -> csr_array:
    entries = [np.empty((3, 0))]
    for sites, matrix, _ in gates:
        amplitudes, nodes = np.sqrt(moved_weights(matrix)), _paulis_on(sites)
        np.fill_diagonal(amplitudes, 0)
        before, after = np.nonzero(amplitudes > NEGLIGIBLE**2)
        entries.append(np.array([amplitudes[before, after] / 2, nodes[before], nodes[after]]))
    entry = np.hstack(entries)
    return csr_array((entry[0], tuple(entry[1:].astype(np.int32))), (3 * num_sites,) * 2)


def moved_weights(gate: np.ndarray) -> np.ndarray:
    """Return, for each one-site Pauli, the weight that a gate moves to each letter on each site.

    A gate on more than two sites is taken to move everything everywhere.
    """
    num_sites = len(gate).bit_length() - 1
    if num_sites > 2:
        return np.ones((3 * num_sites,) * 2)
    letters = np.arange(4**num_sites) >> 2 * np.arange(num_sites)[:, None] & 3
    holds = (letters[:, None] == np.arange(1, 4)[:, None]).reshape(3 * num_sites, -1)
    return (holds @ transfer_matrix(gate)[:, holds.argmax(axis=1)] ** 2).T
