"""Which couplings carry the front, and so define the distances."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import rustworkx as rx
from scipy.cluster.hierarchy import DisjointSet

from qiskit_butterfly.circuits.gates import Step, fuse
from qiskit_butterfly.circuits.graphs import graph_of
from qiskit_butterfly.circuits.matrices import entangling_strengths
from qiskit_butterfly.circuits.terms import PauliSum, Term

Strengths: TypeAlias = dict[tuple[int, int], float]

# A coupling below this share of a typical one moves no front in the time for which it is watched.
_NEGLIGIBLE = 1e-3
# A bond is compared with the weakest bond of the detour around it. Below the first ratio it never
# counts, above the second leaving it out gives a warning, and above the third the two are of one
# kind, as in a ladder. These are conventions, which the argument `distances` overrides.
_FAR_WEAKER, _COMPARABLE, _ALIKE = 0.05, 0.3, 0.8
# A bond that saves less than this share of a detour's time is no clear shortcut.
_CLEAR_SAVING = 0.35
# The longest term that still counts as local, such as a plaquette.
_LONGEST_TERM = 4
TRIANGLES = "gates join sites in triangles, as a decomposed wider gate does"


class Bonds(NamedTuple):
    """The strength of each bond, and why they may not be what the user means by distance."""

    strengths: Strengths
    doubt: str | None = None


def without_negligible_terms(hamiltonian: PauliSum) -> PauliSum:
    """Drop the terms that are far weaker than the couplings."""
    couplings = [abs(term.coefficient) for term in hamiltonian.terms if len(term.sites) > 1]
    least = _least(couplings)
    terms = tuple(term for term in hamiltonian.terms if abs(term.coefficient) >= least)
    return PauliSum(hamiltonian.num_sites, terms)


def _least(strengths: Iterable[float]) -> float:
    """Return the weakest coupling that counts. One huge bond must not disqualify the others."""
    strongest = sorted(strengths, reverse=True)[:3]
    # Unless it is the only one: then the rest is rounding or crosstalk.
    kept = [value for value in strongest if value > _NEGLIGIBLE**1.5 * strongest[0]]
    return _NEGLIGIBLE * min(kept, default=0)


def bonds_of_terms(hamiltonian: PauliSum) -> Bonds:
    """Return the bonds of a Hamiltonian, each with the root sum of squares of its terms."""
    size, terms = hamiltonian.num_sites, without_negligible_terms(hamiltonian).terms
    largest = max((abs(term.coefficient) for term in terms if len(term.sites) > 1), default=0)
    pairs = _summed((term.sites, term.coefficient) for term in terms if len(term.sites) == 2)
    wide = [term for term in terms if len(term.sites) > 2]
    nearness, doubt = _nearness(wide), None
    known, shares = set(pairs), list(pairs.items())
    for term in wide:
        links = _links(term.sites, nearness, known)
        shares += [(link, term.coefficient) for link in links]
        is_strong = abs(term.coefficient) > _FAR_WEAKER * largest
        if is_strong and len(term.sites) > _LONGEST_TERM:
            doubt = f"the term {term.paulis} joins {len(term.sites)} sites at once"
        elif is_strong and not known.issuperset(links) and re.fullmatch("[XY]Z+[XY]", term.paulis):
            doubt = doubt or (
                f"the term {term.paulis} on sites {list(term.sites)} may be a hop across a "
                "Jordan-Wigner string, whose qubits are not the lattice's sites"
            )
    carrying = _without_shortcuts(size, _summed(shares))
    added = carrying.strengths.keys() - known
    if added and np.bincount(np.ravel(list(carrying.strengths))).max() > 2:
        doubt = doubt or "terms on three or more sites form neither a chain nor a ring"
    return Bonds(carrying.strengths, doubt or carrying.doubt)


def _summed(shares: Iterable[tuple[Sequence[int], float]]) -> Strengths:
    strengths: Strengths = defaultdict(float)
    for (first, second), value in shares:
        strengths[first, second] = float(np.hypot(strengths[first, second], value))
    return dict(strengths)


def _nearness(terms: Sequence[Term]) -> Strengths:
    """Return how often two sites share a term, against how many terms each has."""
    supports = {term.sites for term in terms if len(term.sites) <= _LONGEST_TERM}
    counts = np.bincount([site for sites in supports for site in sites])
    nearness: Strengths = defaultdict(float)
    for a, b in (pair for sites in supports for pair in combinations(sites, 2)):
        nearness[a, b] += 1 / np.sqrt(counts[a] * counts[b])
    return nearness


def _links(
    sites: tuple[int, ...], nearness: Strengths, known: set[tuple[int, int]]
) -> list[tuple[int, int]]:
    """Join a term's sites by a tree: along two-site terms if it can, and else to the nearest."""
    graph = rx.generators.empty_graph(len(sites))
    is_local = len(sites) <= _LONGEST_TERM
    for (i, a), (j, b) in combinations(enumerate(sites), 2):
        if (a, b) in known or is_local or j == i + 1:
            # The numbering only breaks ties.
            graph.add_edge(i, j, 1e-9 * (b - a) - nearness.get((a, b), 0) - 2 * ((a, b) in known))
    tree = rx.minimum_spanning_edges(graph, weight_fn=float)
    return [(sites[min(i, j)], sites[max(i, j)]) for i, j, _ in tree]


def bonds_of_gates(num_sites: int, steps: Iterable[Sequence[Step]]) -> Bonds:
    """Return the bonds of circuits. The strongest gate has the strength 1."""
    strengths: Strengths = {}
    doubt = None
    for sites, matrix, _ in (block for gates in steps for block in fuse(gates)):
        if len(sites) > 2:
            doubt = f"a gate on sites {sorted(sites)} does not show which of them are neighbours"
        for pair in pairwise(sorted(sites)):
            strength = (
                1.0 if len(sites) > 2 else min(np.sqrt(2) * entangling_strengths(matrix)[0], 1.0)
            )
            strengths[pair] = max(strengths.get(pair, 0), strength)
    least, strongest = max(_least(strengths.values()), 1e-9), max(strengths.values(), default=1)
    scaled = {pair: value / strongest for pair, value in strengths.items() if value >= least}
    carrying = _without_shortcuts(num_sites, scaled)
    if rx.transitivity(graph_of(num_sites, carrying.strengths)) > 0:
        doubt = doubt or TRIANGLES
    return Bonds(carrying.strengths, doubt or carrying.doubt)


def _without_shortcuts(num_sites: int, strengths: Strengths) -> Bonds:
    """Keep a bond only if a front crosses it sooner than any other path between its sites.

    A bond takes the time 1/strength, so only stronger bonds can form a quicker detour.
    """
    graph = rx.generators.empty_graph(num_sites)
    parts = DisjointSet(range(num_sites))
    kept, doubt = {}, None
    strongest = max(strengths.values(), default=0)
    for (a, b), strength in sorted(strengths.items(), key=lambda item: -item[1]):
        # No detour of two bonds or more rivals a bond that is nearly the strongest.
        if parts.connected(a, b) and 2 * strength * (1 - _CLEAR_SAVING) < strongest:
            path = rx.dijkstra_shortest_paths(graph, a, b, weight_fn=lambda bond: 1 / bond)[b]
            detour = np.array([graph.get_edge_data(*edge) for edge in pairwise(path)])
            saving, ratio = 1 - 1 / (strength * np.sum(1 / detour)), strength / detour.min()
            counts = saving > 1e-9 and ratio > _FAR_WEAKER
            # A ladder's rungs rival each other, but make no shortcuts.
            is_marginal = saving < _CLEAR_SAVING and ratio < _ALIKE
            if is_marginal if counts else ratio > _COMPARABLE:
                doubt = doubt or (
                    f"the bond between sites {a} and {b} is about as quick as the way round it, "
                    f"and was {'counted' if counts else 'left out'}"
                )
            if not counts:
                continue
        graph.add_edge(a, b, strength)
        parts.merge(a, b)
        kept[a, b] = strength
    return Bonds(dict(sorted(kept.items())), doubt)
