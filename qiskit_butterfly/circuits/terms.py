"""A Hamiltonian, checked once and held as a sum of local Pauli terms."""

from __future__ import annotations

import cmath
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import rustworkx as rx
from qiskit.circuit import ParameterExpression
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from .graphs import graph_of

HamiltonianLike: TypeAlias = SparsePauliOp | SparseObservable

# Both are relative to the largest coefficient.
_HERMITIAN_TOLERANCE = 1e-9
_ROUNDING = 1e-15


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
            if abs(value.imag) > _HERMITIAN_TOLERANCE * max(scale, abs(value)):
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
        """Return the interaction graph, as sorted pairs.

        A term on three or more sites joins each to the next, unless two-site terms already
        connect them.
        """
        supports = {term.sites for term in self.terms}
        bonds = {(sites[0], sites[1]) for sites in supports if len(sites) == 2}
        edges = set(bonds)
        for sites in supports:
            if len(sites) > 2 and not _connects(bonds, sites):
                edges.update(pairwise(sites))
        return sorted(edges)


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


def _connects(bonds: set[tuple[int, int]], sites: tuple[int, ...]) -> bool:
    pairs = combinations(range(len(sites)), 2)
    return rx.is_connected(
        graph_of(len(sites), [(a, b) for a, b in pairs if (sites[a], sites[b]) in bonds])
    )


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
