"""The same bonds and fields on any graph."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly.circuits.validation import real

from .graphs import Edge, read_graph
from .operators import Listed, operator_of

Fields: TypeAlias = Mapping[str, float | Sequence[float]]


def lattice(graph: Any, bonds: Mapping[str, float], fields: Fields | None = None) -> SparsePauliOp:
    """Put the same bonds on every edge of a graph, and fields on every site.

    Args:
        graph: Pairs of sites, a ``CouplingMap``, a backend, or a graph of rustworkx or NetworkX.
            An edge counts once, even if it is listed in both directions. Its bonds are multiplied
            by its weight: a third number after the pair, the number on a rustworkx edge, or
            NetworkX's ``weight``. Node 2 or "2" is site 2, and nodes with other names are numbered
            in the graph's own order. Of a backend, only the :func:`working_couplers` are taken.
        bonds: The coefficient of each pair of Paulis, such as ``{"XX": 1, "YY": 1}``. The first
            Pauli acts on the edge's first site.
        fields: The coefficient of each single Pauli, such as ``{"X": 0.9}``: one number, or one
            for each site.

    Returns:
        The Hamiltonian.

    Raises:
        ValueError: If an edge holds a number under another key than ``weight``, or if a bond such
            as "XY" needs a direction that the graph does not give.
    """
    checked = read_graph("graph", graph)
    hamiltonian = on_edges(checked.num_sites, checked.edges, bonds, fields)
    values = dict(_items("bonds", bonds, 2))
    one_sided = [paulis for paulis in values if values.get(paulis[::-1], 0) != values[paulis]]
    if one_sided and not checked.is_directed:
        raise ValueError(
            f"The bond {one_sided[0]!r} depends on which site comes first, but graph gives its "
            "edges no direction. Give a directed graph, or a list of pairs with each pair once, in "
            "the direction that you mean."
        )
    return hamiltonian


def on_edges(
    num_sites: int, edges: Sequence[Edge], bonds: Mapping[str, float], fields: Fields | None
) -> SparsePauliOp:
    """Return the bonds edge by edge, and then the fields site by site."""
    couplings = [
        (paulis, real(f"bonds[{paulis!r}]", value)) for paulis, value in _items("bonds", bonds, 2)
    ]
    strengths = [
        (pauli, _on_each_site(f"fields[{pauli!r}]", value, num_sites))
        for pauli, value in _items("fields", {} if fields is None else fields, 1)
    ]
    terms: list[Listed] = [
        (paulis, (a, b), factor * value) for a, b, factor in edges for paulis, value in couplings
    ]
    terms += [(pauli, (i,), values[i]) for i in range(num_sites) for pauli, values in strengths]
    return operator_of(terms, num_sites)


def _items(name: str, given: Any, length: int) -> list[tuple[str, Any]]:
    example = {"Z" * length: 1.0}
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} must be a dict such as {example}, not {given!r}.")
    for key in given:
        if not isinstance(key, str) or len(key) != length or key.upper().strip("XYZ"):
            raise ValueError(
                f"{name} has the key {key!r}. Each must be {length} of the letters X, Y and Z, "
                f"as in {example}."
            )
    return [(key.upper(), value) for key, value in given.items()]


def _on_each_site(name: str, value: Any, num_sites: int) -> list[float]:
    if isinstance(value, str | Mapping) or not np.iterable(value):
        return [real(name, value)] * num_sites
    values = [real(name, one) for one in value]
    if len(values) != num_sites:
        raise ValueError(
            f"{name} has {len(values)} values. Give one number, or one for each of the "
            f"{num_sites} sites."
        )
    return values
