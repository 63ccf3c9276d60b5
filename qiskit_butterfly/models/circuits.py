"""Random circuits, whose butterfly velocity is known exactly."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import rustworkx as rx
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from qiskit_butterfly.circuits.clifford import pauli_images
from qiskit_butterfly.circuits.graphs import graph_of
from qiskit_butterfly.circuits.random_circuits import (
    Layers,
    RandomCircuits,
    brickwall_layers,
)
from qiskit_butterfly.circuits.validation import flag, integer

from .graphs import read_graph
from .operators import MAX_SITES


def random_brickwall(num_sites: int, gate: Any = None, *, clifford: bool = False) -> RandomCircuits:
    """Describe an ensemble of brick walls on an open chain. Time counts its layers.

    The first layer holds the pair (0, 1). Each measurement averages over fresh circuits, and
    ``ensemble.circuit(layers, seed)`` draws a single one.

    Args:
        num_sites: The number of qubits.
        gate: As for :func:`random_circuits`.
        clifford: As for :func:`random_circuits`.

    Returns:
        The ensemble, which :class:`~qiskit_butterfly.ButterflyVelocity` and ``reference`` take in
        place of a Hamiltonian.
    """
    num_sites = integer("num_sites", num_sites, minimum=2, maximum=MAX_SITES)
    return _ensemble(num_sites, brickwall_layers(num_sites), gate, clifford)


def random_circuits(layers: Any, gate: Any = None, *, clifford: bool = False) -> RandomCircuits:
    """Describe an ensemble of random circuits on any graph. Time counts its layers.

    Each measurement averages over fresh circuits, and ``ensemble.circuit(layers, seed)`` draws a
    single one.

    Args:
        layers: A list of layers that repeat, each a list of disjoint pairs of sites. Or any graph
            that :func:`lattice` takes, which is split into few layers; ``ensemble.layers`` shows
            them. Of a backend, only the :func:`working_couplers` are taken.
        gate: A two-qubit gate, circuit or matrix, which is put between random one-qubit gates. By
            default the two-qubit gates are random themselves.
        clifford: Whether to draw random Clifford gates in place of Haar-random ones. ``gate`` must
            then be a Clifford gate. The mean of C is the same, and a simulator can run any size.

    Returns:
        The ensemble, which :class:`~qiskit_butterfly.ButterflyVelocity` and ``reference`` take in
        place of a Hamiltonian.
    """
    given = list(layers) if isinstance(layers, Iterator) else layers
    if isinstance(given, Sequence | np.ndarray) and any(map(_is_a_layer, given)):
        checked = tuple(_checked_layer(index, layer) for index, layer in enumerate(given))
        num_sites = read_graph("layers", [pair for layer in checked for pair in layer]).num_sites
        return _ensemble(num_sites, checked, gate, clifford)
    graph = read_graph("layers", given)
    if any(weight != 1 for _, _, weight in graph.edges):
        raise ValueError("layers has weights, which a gate cannot take. Give plain pairs of sites.")
    pairs = {(min(a, b), max(a, b)) for a, b, _ in graph.edges}
    return _ensemble(graph.num_sites, _split(graph.num_sites, pairs), gate, clifford)


def _is_a_layer(item: Any) -> bool:
    """Whether an item is a collection of pairs, and so not an edge."""
    return np.iterable(item) and not isinstance(item, str) and all(map(np.iterable, item))


def _checked_layer(index: int, layer: Any) -> tuple[tuple[int, int], ...]:
    name = f"layers[{index}]"
    if not _is_a_layer(layer) or any(len(pair) != 2 for pair in layer):
        raise ValueError(f"{name} must be a list of pairs of sites, such as [(0, 1), (2, 3)].")
    sites = [integer(f"{name}'s sites", site, minimum=0) for pair in layer for site in pair]
    if len(set(sites)) < len(sites):
        raise ValueError(
            f"{name} uses site {max(sites, key=sites.count)} twice, but a layer's pairs must be "
            "disjoint. To have a graph split into layers, give one flat list of pairs."
        )
    return tuple(zip(sites[::2], sites[1::2], strict=True))


def _split(num_sites: int, pairs: set[tuple[int, int]]) -> Layers:
    """Split the edges into as many layers as a site has neighbours, or at most one more."""
    # On a lattice that is numbered row by row, pairs whose sites differ by the same number point
    # the same way. Splitting each such kind by itself gives periodic layers.
    kinds: dict[tuple[int, int], Hashable] = {}
    for a, b in sorted(pairs):
        is_second = kinds.get((2 * a - b, a)) == (b - a, False)
        kinds[a, b] = b - a, is_second
    graph = graph_of(num_sites, kinds)
    colouring = (
        rx.graph_bipartite_edge_color if rx.is_bipartite(graph) else rx.graph_misra_gries_edge_color
    )(graph)
    if len(set(colouring.values())) < len(set(kinds.values())):
        kinds = {pair: colouring[index] for index, pair in enumerate(kinds)}
    return tuple(
        tuple(pair for pair in kinds if kinds[pair] == kind)
        for kind in dict.fromkeys(kinds.values())
    )


def _ensemble(num_sites: int, layers: Layers, gate: Any, clifford: bool) -> RandomCircuits:
    clifford = flag("clifford", clifford)
    if gate is None:
        return RandomCircuits(num_sites, None, layers, clifford)
    expected = "gate must be a unitary on two qubits, such as CZGate(), with its parameters bound"
    try:
        operator = Operator(gate) if getattr(gate, "num_qubits", 2) == 2 else None
    except (QiskitError, TypeError, ValueError) as error:
        raise TypeError(f"{expected}, not {gate!r}.") from error
    if operator is None or operator.data.shape != (4, 4) or not operator.is_unitary(atol=1e-6):
        raise ValueError(f"{expected}.")
    if clifford and pauli_images(operator.data) is None:
        raise ValueError(
            "gate must be a Clifford gate, such as CZGate() or iSwapGate(), with clifford=True. "
            "Choose one, or leave clifford out."
        )
    return RandomCircuits(num_sites, np.array(operator.data), layers, clifford)
