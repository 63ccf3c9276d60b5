"""A product formula for terms that fit in no gate: longer in range, or on three sites or more.

Each gate applies the terms that lie within it, and then the Clifford gate that brings the
remaining terms closest together. Running the sweep backwards undoes the Clifford gates.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from scipy.sparse.csgraph import minimum_spanning_tree

from qiskit_butterfly.circuits.graphs import graph_of
from qiskit_butterfly.circuits.matrices import PAIR_PAULIS, adjoint
from qiskit_butterfly.circuits.terms import PauliSum

from ..brickwall.assembly import Placed
from ..brickwall.geometry import colour_sequence
from ..brickwall.wall import Layer, Support
from ..solver.manifold import LETTERS, exponentiate

# A Pauli string, as the index of the letter on each of its sites.
_String = dict[int, int]
# A longer sweep would make even one step too deep to fit.
_MAX_SWEEP_LAYERS = 200


class Sweep(NamedTuple):
    """Gates that apply every term once: each is clifford · exp(−it Σ generator · PAIR_PAULIS)."""

    supports: list[Support]
    generators: np.ndarray
    cliffords: np.ndarray

    def splitting_step(self, durations: np.ndarray) -> list[Placed]:
        """Return sweeps of those durations, forwards and backwards by turns."""
        gates: list[Placed] = []
        for index, duration in enumerate(durations):
            turns = exponentiate(-duration * self.generators)
            matrices = turns @ adjoint(self.cliffords) if index % 2 else self.cliffords @ turns
            gates += list(zip(self.supports, matrices, strict=True))[:: (-1) ** index]
        return [(s, gate if len(s) == 2 else gate[:2, :2]) for s, gate in gates]


def route(hamiltonian: PauliSum, colours: Sequence[Layer]) -> Sweep | None:
    """Return a sweep over layers of those colours; None if none is needed, or none is found."""
    edges = [edge for colour in colours for edge in colour]
    held = {tuple(sorted(edge)) for edge in edges}
    if all(len(term.sites) == 1 or term.sites in held for term in hamiltonian.terms):
        return None
    router = _Router(hamiltonian, edges)
    gates: list[tuple[Support, np.ndarray, int]] = [
        ((qubit,), router.collect((qubit,)), 0) for qubit in range(hamiltonian.num_sites)
    ]
    for level, colour in enumerate(colour_sequence(len(colours), _MAX_SWEEP_LAYERS)):
        generators = [router.collect(edge) for edge in colours[colour]]
        for edge, generator in zip(colours[colour], generators, strict=True):
            # Nothing moves until every edge has had its own terms.
            choice = router.advance(edge) if level >= len(colours) - 1 else 0
            if choice or generator.any():
                gates.append((edge, generator, choice))
        if not router.pending:
            supports, coordinates, choices = zip(*gates, strict=True)
            return Sweep(list(supports), np.array(coordinates), _cliffords()[0][list(choices)])
    return None


class _Router:
    """The terms still to be applied, as the Clifford gates so far have left them."""

    def __init__(self, hamiltonian: PauliSum, edges: list[Support]) -> None:
        self.pending: list[tuple[_String, float]] = [
            (dict(zip(sites, map(LETTERS.index, paulis), strict=True)), coefficient)
            for sites, paulis, coefficient in hamiltonian.terms
        ]
        self._distances = rx.distance_matrix(graph_of(hamiltonian.num_sites, edges))
        self._lengths: dict[frozenset[int], float] = {}

    def collect(self, support: Support) -> np.ndarray:
        """Remove the terms within the support, and return their sum."""
        generator = np.zeros(16)
        remaining = []
        for string, coefficient in self.pending:
            if string.keys() <= set(support):
                generator[_index(string, support)] += coefficient
            else:
                remaining.append((string, coefficient))
        self.pending = remaining
        return generator

    def advance(self, edge: Support) -> int:
        """Apply the best Clifford gate on the edge, and return its index."""
        _, images, signs = _cliffords()
        touched = [i for i, (string, _) in enumerate(self.pending) if string.keys() & set(edge)]
        options = [
            [_replaced(self.pending[i][0], edge, image) for i in touched] for image in images
        ]

        def merit(choice: int) -> tuple[float, float]:
            lengths = [self._length(frozenset(string)) for string in options[choice]]
            # The first term never loses ground, so the sweep ends.
            first = lengths[0] if touched[:1] == [0] else 0
            return first, round(-sum(1 / max(length, 1) for length in lengths), 9)

        choice = min(range(len(images)), key=merit)
        for i, moved in zip(touched, options[choice], strict=True):
            string, coefficient = self.pending[i]
            self.pending[i] = moved, coefficient * signs[choice, _index(string, edge)]
        return choice

    def _length(self, sites: frozenset[int]) -> float:
        """Return the length of a shortest tree on the sites."""
        if sites not in self._lengths:
            between = self._distances[np.ix_([*sites], [*sites])]
            self._lengths[sites] = minimum_spanning_tree(between).sum()
        return self._lengths[sites]


def _index(string: _String, support: Support) -> int:
    return sum(string.get(site, 0) * 4**position for position, site in enumerate(support))


def _replaced(string: _String, edge: Support, images: np.ndarray) -> _String:
    second, first = divmod(int(images[_index(string, edge)]), 4)
    return {s: p for s, p in {**string, edge[0]: first, edge[1]: second}.items() if p}


@cache
def _cliffords() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the 20 Clifford gates up to local ones, and the image and sign of each Pauli."""
    controlled = [
        (np.eye(4) + PAIR_PAULIS[a] + PAIR_PAULIS[4 * b] - PAIR_PAULIS[4 * b + a]) / 2
        for a, b in product((1, 2, 3), repeat=2)
    ]
    plain = np.array([np.eye(4), *controlled])
    gates = np.concatenate([plain, plain[:, [0, 2, 1, 3]]])
    moved = gates[:, None] @ PAIR_PAULIS @ adjoint(gates)[:, None]
    overlaps = np.einsum("gpij,qji->gpq", moved, PAIR_PAULIS).real / 4
    return gates, np.abs(overlaps).argmax(axis=2), overlaps.sum(axis=2)
