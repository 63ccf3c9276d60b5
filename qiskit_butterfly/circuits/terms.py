"""A Hamiltonian, checked once and held as a sum of local Pauli terms."""

from __future__ import annotations

import cmath
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import rustworkx as rx
from qiskit.circuit import ParameterExpression
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from .matrices import TOLERANCE

HamiltonianLike: TypeAlias = SparsePauliOp | SparseObservable

# A coefficient below this share of the largest is a rounding error.
_ROUNDING = 1e-15
# The longest term that still counts as local, such as a plaquette.
LONGEST_LOCAL_TERM = 4


class Term(NamedTuple):
    """A real multiple of a Pauli string: ``paulis[k]`` acts on ``sites[k]``, which ascend."""

    sites: tuple[int, ...]
    paulis: str
    coefficient: float


@dataclass(frozen=True)
class PauliSum:
    """A Hermitian operator with distinct, non-zero terms in a fixed order.

    Attributes:
        num_sites: The number of qubits, idle ones included.
        terms: Every term but the identity.
        offset: The identity's coefficient.
    """

    num_sites: int
    terms: tuple[Term, ...]
    offset: float = 0.0

    @classmethod
    def of(cls, hamiltonian: HamiltonianLike) -> PauliSum:
        """Check a Qiskit operator, and merge its repeated terms."""
        merged: dict[tuple[tuple[int, ...], str], complex] = defaultdict(complex)
        for paulis, qubits, coefficient in written_terms(hamiltonian):
            merged[tuple(qubits), paulis] += _number(coefficient)
        offset = merged.pop(((), ""), 0j)
        scale = max(map(abs, merged.values()), default=0.0)
        for (sites, paulis), value in [*merged.items(), (((), "I"), offset)]:
            if abs(value.imag) > TOLERANCE * max(scale, abs(value)):
                raise ValueError(
                    f"hamiltonian is not Hermitian: its term {paulis} on sites {list(sites)} has "
                    f"the coefficient {value:.6g}. Make every coefficient real."
                )
        terms = [
            Term(sites, paulis, value.real)
            for (sites, paulis), value in merged.items()
            if abs(value.real) > _ROUNDING * scale
        ]
        return cls(hamiltonian.num_qubits, tuple(sorted(terms)), offset.real)

    def to_operator(self) -> SparsePauliOp:
        """Return the same operator as Qiskit's type."""
        listed = [(term.paulis, term.sites, term.coefficient) for term in self.terms]
        if self.offset:
            listed.append(("", (), self.offset))
        return SparsePauliOp.from_sparse_list(listed, self.num_sites)

    def on_sites(self, sites: Sequence[int]) -> PauliSum:
        """Return the terms that lie within those sites, with ``sites[k]`` numbered k."""
        index = {site: k for k, site in enumerate(sites)}
        terms = []
        for term in self.terms:
            if all(site in index for site in term.sites):
                moved = sorted(zip(map(index.__getitem__, term.sites), term.paulis, strict=True))
                places, paulis = zip(*moved, strict=True)
                terms.append(Term(places, "".join(paulis), term.coefficient))
        return PauliSum(len(sites), tuple(sorted(terms)), self.offset)

    def edges(self) -> list[tuple[int, int]]:
        """Return the interaction graph, as sorted pairs."""
        return sorted({pair for pairs in self.links().values() for pair in pairs})

    def links(self) -> dict[tuple[int, ...], list[tuple[int, int]]]:
        """Return, for the sites of each term on two or more, the pairs that join them in a tree.

        The tree follows two-site terms where it can. Otherwise it joins the sites that most often
        share a term, so that a chain is found however its sites are numbered.
        """
        supports = sorted({term.sites for term in self.terms if len(term.sites) > 1})
        local = [sites for sites in supports if 2 < len(sites) <= LONGEST_LOCAL_TERM]
        counts = Counter(site for sites in local for site in sites)
        nearness = defaultdict(float, {sites: 2.0 for sites in supports if len(sites) == 2})
        for a, b in (pair for sites in local for pair in combinations(sites, 2)):
            nearness[a, b] += (counts[a] * counts[b]) ** -0.5
        return {sites: _tree(sites, nearness) for sites in supports}


def written_terms(hamiltonian: HamiltonianLike) -> list[tuple[str, list[int], complex]]:
    """Return each term's Paulis, sites and coefficient, in the caller's order and unchecked."""
    if isinstance(hamiltonian, SparseObservable):
        return hamiltonian.as_paulis().to_sparse_list()
    if not isinstance(hamiltonian, SparsePauliOp):
        raise TypeError(
            "hamiltonian must be a SparsePauliOp or a SparseObservable, "
            f"not {type(hamiltonian).__name__}."
        )
    # Qiskit's own to_sparse_list spells out every identity, which is slow on long chains.
    x, z = hamiltonian.paulis.x, hamiltonian.paulis.z
    rows, columns = places = np.nonzero(x | z)
    letters = "".join("IXZY"[code] for code in (x[places] + 2 * z[places]).tolist())
    sites, ends = columns.tolist(), np.searchsorted(rows, range(len(x) + 1)).tolist()
    return [
        (letters[start:stop], sites[start:stop], coefficient)
        for (start, stop), coefficient in zip(pairwise(ends), hamiltonian.coeffs, strict=True)
    ]


def with_real_coefficients(hamiltonian: HamiltonianLike) -> HamiltonianLike:
    """Return an operator that :meth:`PauliSum.of` accepts, as an evolution gate accepts it.

    The gate refuses any imaginary part, even rounding. The terms keep their order.
    """
    if isinstance(hamiltonian, SparseObservable):
        real = hamiltonian.copy()
        real.coeffs[:] = np.real(hamiltonian.coeffs[:])
        return real
    return SparsePauliOp(hamiltonian.paulis, np.array(hamiltonian.coeffs, dtype=complex).real)


def _tree(sites: tuple[int, ...], nearness: dict[Any, float]) -> list[tuple[int, int]]:
    if len(sites) == 2:
        return [(sites[0], sites[1])]
    graph = rx.generators.empty_graph(len(sites))
    for (i, a), (j, b) in combinations(enumerate(sites), 2):
        if j == i + 1 or (a, b) in nearness:
            # The numbering only breaks ties.
            graph.add_edge(i, j, 1e-9 * (b - a) - nearness.get((a, b), 0))
    tree = rx.minimum_spanning_edges(graph, weight_fn=float)
    return [(sites[min(i, j)], sites[max(i, j)]) for i, j, _ in tree]


def _number(coefficient: complex | ParameterExpression) -> complex:
    if isinstance(coefficient, ParameterExpression) and coefficient.parameters:
        names = ", ".join(sorted(parameter.name for parameter in coefficient.parameters))
        raise ValueError(
            f"hamiltonian has unbound parameters: {names}. Bind them with assign_parameters."
        )
    value = complex(coefficient)
    if not cmath.isfinite(value):
        raise ValueError("hamiltonian has a NaN or infinite coefficient. Make every one finite.")
    return value
