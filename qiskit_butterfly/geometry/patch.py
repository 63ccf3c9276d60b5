"""The sites of a large system that matter between the source and the probes, up to some time.

A term changes C only if the source's operator reaches it, and the change then reaches a probe in
the time that is left. Both happen along a path of terms, each of which does not commute with the
last. Along L terms of size c, an operator hops with the amplitude J_L(4ct), a Bessel function, and
at infinite temperature C changes by about its square. In a chosen state a site that is cut off has
a mean field, so C changes by about the amplitude itself.

Ahead of the front, that amplitude is the least over λ of exp(λt − Σ arsinh(λ/4c))/√(2πλt). This
form also serves terms of unequal size, and makes the best path a shortest one. It is an estimate
from the sizes of the terms, and no bound.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from qiskit_butterfly.circuits.terms import PauliSum

# Values of λ are this factor apart, which finds an amplitude to some tens of percent.
_GRID = 1.25


class Influence:
    """How much each coupling of a Hamiltonian changes C at the probes, at one time."""

    def __init__(
        self,
        hamiltonian: PauliSum,
        source: int,
        probes: Sequence[int],
        time: float,
        *,
        has_state: bool = False,
    ) -> None:
        self._source, self._num_sites = source, hamiltonian.num_sites
        weights = _amplitudes(hamiltonian, source, probes, time) ** (1 if has_state else 2)
        self._couplings: dict[tuple[int, ...], float] = defaultdict(float)
        for term, weight in zip(hamiltonian.terms, weights, strict=True):
            if len(term.sites) > 1:
                self._couplings[term.sites] = max(self._couplings[term.sites], weight)

    def change_outside(self, sites: Sequence[int]) -> float:
        """Return by how much C may change if only the terms within those sites are kept."""
        kept = set(sites)
        return float(sum(w for own, w in self._couplings.items() if not kept.issuperset(own)))

    def ranked(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the sites by falling influence, and the change if the first 0, 1, … are kept."""
        influence, lost = np.zeros(self._num_sites), np.zeros(self._num_sites + 1)
        for sites, weight in self._couplings.items():
            influence[list(sites)] += weight
        influence[self._source] = np.inf
        order = np.argsort(-influence, kind="stable")
        rank = np.argsort(order)
        for sites, weight in self._couplings.items():
            lost[rank[list(sites)].max()] += weight
        return order, lost[::-1].cumsum()[::-1]


def _amplitudes(
    hamiltonian: PauliSum, source: int, probes: Sequence[int], time: float
) -> np.ndarray:
    """Return, for each term, the amplitude of the best path through it."""
    count, size = len(hamiltonian.terms), hamiltonian.num_sites
    if not (count and time):
        return np.zeros(count)
    rates, (turned, made) = 4 * _sizes(hamiltonian), _links(hamiltonian)
    links, logarithms = tuple(np.concatenate([turned, made]).T), np.zeros(count)
    # The best λt is about the number of terms on a path, which has at most four for each site.
    for exponent in _GRID ** np.arange(np.log(4 * size) / np.log(_GRID) + 1):
        costs = np.arcsinh(exponent / time / rates)
        lengths = np.r_[costs[turned[:, 1]], np.zeros(len(made))]
        graph = csr_array((lengths, links), (count + 3 * size,) * 2)
        outward, back = (
            dijkstra(graph, indices=_paulis(count, sites), min_only=True)[:count]
            for sites in ([source], probes)
        )
        own = exponent - np.log(2 * np.pi * exponent) / 2 - (outward + back - costs)
        logarithms = np.minimum(logarithms, own)
    return np.exp(logarithms)


def _sizes(hamiltonian: PauliSum) -> np.ndarray:
    """Return each term's size. A coupling takes that of all terms on its sites, which add paths."""
    squares: dict[tuple[int, ...], float] = defaultdict(float)
    for sites, _, coefficient in hamiltonian.terms:
        squares[sites] += coefficient**2
    terms = hamiltonian.terms
    return np.sqrt([squares[sites] if len(sites) > 1 else value**2 for sites, _, value in terms])


def _paulis(num_terms: int, sites: Sequence[int]) -> list[int]:
    """Return the nodes of those sites' X, Y and Z. They are numbered after the terms."""
    return [num_terms + 3 * site + letter for site in sites for letter in range(3)]


def _links(hamiltonian: PauliSum) -> tuple[np.ndarray, np.ndarray]:
    """Return the links from each Pauli to the terms that turn it, and from a term to its own."""
    turned, made = [], []
    for number, (sites, paulis, _) in enumerate(hamiltonian.terms):
        for site, own in zip(sites, paulis, strict=True):
            nodes = _paulis(len(hamiltonian.terms), [site])
            made.append((number, nodes.pop("XYZ".index(own))))
            turned += [(node, number) for node in nodes]
    return np.array(turned), np.array(made)
