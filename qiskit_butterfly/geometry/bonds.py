"""Which couplings are the bonds of the lattice, and so define the distances."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import rustworkx as rx

from qiskit_butterfly.circuits.gates import Step, fuse
from qiskit_butterfly.circuits.graphs import graph_of
from qiskit_butterfly.circuits.matrices import entangling_strengths
from qiskit_butterfly.circuits.terms import LONGEST_LOCAL_TERM, PauliSum, Term

Strengths: TypeAlias = dict[tuple[int, int], float]

# A coupling below this share of a typical one moves no front in the time for which it is watched.
NEGLIGIBLE = 1e-3
# Below the first ratio one coupling is only crosstalk beside another, and above the second the two
# are of one kind. These are conventions, which the argument `distances` overrides.
FAR_WEAKER, _ALIKE = 0.05, 0.9


class Bonds(NamedTuple):
    """How strongly the sites are coupled.

    Attributes:
        strengths: The strength of each bond of the lattice.
        couplings: The same for every coupled pair, with crosstalk and long-range tails.
        doubt: Why the couplings do not show which sites are neighbours, if they do not.
    """

    strengths: Strengths
    couplings: Strengths
    doubt: str | None = None


def without_negligible_terms(hamiltonian: PauliSum) -> PauliSum:
    """Drop the terms that are far weaker than the couplings."""
    least = _least(abs(term.coefficient) for term in hamiltonian.terms if len(term.sites) > 1)
    terms = tuple(term for term in hamiltonian.terms if abs(term.coefficient) >= least)
    return PauliSum(hamiltonian.num_sites, terms)


def _least(strengths: Iterable[float]) -> float:
    """Return the weakest coupling that counts.

    It is compared with the third strongest, so that one huge bond does not rule out the others,
    unless those are so weak that they are only rounding or crosstalk.
    """
    strongest = sorted(strengths, reverse=True)[:3]
    return NEGLIGIBLE * min((s for s in strongest if s > NEGLIGIBLE**1.5 * strongest[0]), default=0)


def bonds_of_terms(hamiltonian: PauliSum) -> Bonds:
    """Return the bonds of a Hamiltonian, each with the root sum of squares of its terms."""
    kept = without_negligible_terms(hamiltonian)
    terms, links = [term for term in kept.terms if len(term.sites) > 1], kept.links()
    pairs = {sites for sites in links if len(sites) == 2}
    couplings: Strengths = defaultdict(float)
    for sites, _, coefficient in terms:
        for link in links[sites]:
            couplings[link] = float(np.hypot(couplings[link], coefficient))
    strengths = _lattice_bonds(hamiltonian.num_sites, couplings)
    doubt = _doubt_of_strings(terms, pairs)
    if strengths.keys() - pairs and np.bincount(np.ravel(list(strengths))).max() > 2:
        doubt = doubt or "terms on three or more sites form neither a chain nor a ring"
    return Bonds(strengths, dict(couplings), doubt)


def _doubt_of_strings(terms: Sequence[Term], pairs: set[tuple[int, int]]) -> str | None:
    """Name a strong term that is not local, or that looks like the hop of a fermion."""
    least = FAR_WEAKER * max((abs(term.coefficient) for term in terms), default=0)
    wide = [term for term in terms if len(term.sites) > 2 and abs(term.coefficient) > least]
    # A hop is two strings on the same sites, such as XZX and YZY. One alone is a cluster term.
    strings = Counter(term.sites for term in wide if re.fullmatch("[XY]Z+[XY]", term.paulis))
    for sites, paulis, _ in wide:
        if len(sites) > LONGEST_LOCAL_TERM:
            return f"the term {paulis} joins {len(sites)} sites at once"
        if strings[sites] > 1 and not pairs.issuperset(pairwise(sites)):
            return (
                f"the terms on sites {list(sites)} look like a hop across a Jordan-Wigner string, "
                "whose qubits are not the lattice's sites"
            )
    return None


def bonds_of_gates(num_sites: int, steps: Iterable[Sequence[Step]]) -> Bonds:
    """Return the bonds of circuits. The strongest gate has the strength 1."""
    found: Strengths = {}
    doubt = None
    for sites, matrix, _ in (block for gates in steps for block in fuse(gates)):
        if len(sites) > 2:
            doubt = f"a gate on sites {sorted(sites)} does not show which of them are neighbours"
        strength = np.sqrt(2) * entangling_strengths(matrix)[0] if len(sites) == 2 else 1.0
        for pair in pairwise(sorted(sites)):
            found[pair] = max(found.get(pair, 0), min(strength, 1.0))
    least, strongest = max(_least(found.values()), 1e-9), max(found.values(), default=1)
    couplings = {pair: value / strongest for pair, value in found.items() if value >= least}
    strong = (pair for pair, value in couplings.items() if value > 1 / 2)
    if rx.transitivity(graph_of(num_sites, strong)) > 0:
        doubt = doubt or "gates join sites in triangles, as a decomposed wider gate does"
    return Bonds(_lattice_bonds(num_sites, couplings), couplings, doubt)


def _lattice_bonds(num_sites: int, couplings: Strengths) -> Strengths:
    """Return the couplings that join neighbours.

    Two sites are not neighbours if a third one is coupled more strongly to both, which removes
    long-range tails. Nor are they if a detour is quicker or far stronger, which removes crosstalk.
    """
    graph = rx.generators.empty_graph(num_sites)
    stronger: list[dict[int, float]] = [{} for _ in range(num_sites)]
    for (a, b), strength in sorted(couplings.items(), key=lambda item: -item[1]):
        between = (min(value, stronger[b].get(site, 0)) for site, value in stronger[a].items())
        is_tail = any(_ALIKE * value > strength for value in between)
        if not (is_tail or _has_better_detour(graph, a, b, strength)):
            graph.add_edge(a, b, strength)
        stronger[a][b] = stronger[b][a] = strength
    return {(a, b): strength for a, b, strength in sorted(graph.weighted_edge_list())}


def _has_better_detour(graph: rx.PyGraph, a: int, b: int, strength: float) -> bool:
    """Return whether the bonds so far join two sites better. A bond takes the time 1/strength."""
    # The first bond is the strongest, and a detour takes at least two bonds.
    if not graph.num_edges() or 2 * strength > graph.get_edge_data_by_index(0):
        return False
    paths = rx.dijkstra_shortest_paths(graph, a, b, weight_fn=lambda bond: 1 / bond)
    if b not in paths:
        return False
    times = strength / np.array([graph.get_edge_data(*edge) for edge in pairwise(paths[b])])
    return bool(times.sum() < 1 + 1e-9 or times.max() < FAR_WEAKER)
