"""Build walls out of other walls and circuits."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from qiskit_butterfly.circuits.gates import Step, fuse, in_layers
from qiskit_butterfly.circuits.matrices import exchanged, kron

from .wall import Gates, Layer, Layout, Support, Wall

Placed = tuple[Support, np.ndarray]


def placed_gates(wall: Wall) -> list[Placed]:
    """Return every gate with its support, first in time first."""
    return [placed for layer in wall.layers for placed in layer.items()]


def embed(layout: Layout, gates: Iterable[Placed]) -> Wall | None:
    """Return the same circuit on the layout, padded with identities; None if it does not fit.

    Each gate takes the earliest place, so gates that meet on one pair are merged. Shared gates
    take the value of their last place.
    """
    holders = [{qubit: place for place in layer for qubit in place} for layer in layout.layers]
    layers: list[Gates] = [{} for _ in holders]
    reached = [0] * layout.num_qubits
    for support, matrix in gates:
        later = range(max(reached[qubit] for qubit in support), len(layers))
        level = next((k for k in later if support[-1] in holders[k].get(support[0], ())), None)
        if level is None:
            return None
        place = holders[level][support[0]]
        layers[level][place] = widened(matrix, support, place) @ layers[level].get(place, np.eye(4))
        reached[support[0]] = reached[support[-1]] = level
    return filled(layout, layers)


def widened(matrix: np.ndarray, support: Support, place: Support) -> np.ndarray:
    """Return a gate as the 4×4 matrix of a place that holds its support."""
    if len(matrix) == 2:
        matrix = kron(np.eye(2), matrix)
    return matrix if support[0] == place[0] else exchanged(matrix)


def repeat(step: Wall, count: int) -> Wall:
    """Return ``count`` steps in a row. Equal sets of pairs that meet become one layer."""
    pairs = _pairs(step.layout)
    # With more than two colours, a pair can also meet itself across a layer that leaves it idle.
    if count == 1 and (len(set(pairs)) <= 2 or step.layout.shared):
        return step
    gates = placed_gates(step) * count
    if pairs[0] != pairs[-1]:
        return compact(step.layout, gates)
    wall = embed(step.layout.with_pairs(pairs + pairs[1:] * (count - 1)), gates)
    assert wall is not None
    return wall


def repeated_depth(step: Wall, count: int) -> int:
    """Return the depth of :func:`repeat`, without building the wall where that is possible."""
    pairs = _pairs(step.layout)
    if pairs[0] == pairs[-1]:
        return count * (step.layout.depth - 1) + 1 if pairs[0] else count * step.layout.depth
    return repeat(step, count).layout.depth


def compact(like: Layout, gates: list[Placed]) -> Wall:
    """Return the circuit as the shallowest wall of free gates, with no place to spare."""
    layers = earliest_layers(fuse(Step(*gate) for gate in gates)) or [{}]
    pairs = (sorted(support for support in layer if len(support) == 2) for layer in layers)
    return filled(replace(like, shared=False).with_pairs(pairs), layers)


def earliest_layers(steps: Iterable[Step]) -> list[Gates]:
    """Put each gate in the first layer that follows all the earlier gates on its qubits."""
    return [{step.sites: step.matrix for step in layer} for layer in in_layers(steps)]


def filled(layout: Layout, layers: list[Gates]) -> Wall:
    """Return the wall that has those matrices, and the identity in any other place."""
    gates = np.tile(np.eye(4, dtype=complex), (layout.num_gates, 1, 1))
    for level, support, slot in layout.places:
        if support in layers[level]:
            gates[slot] = widened(layers[level][support], support, support)
    return Wall(layout, gates)


def _pairs(layout: Layout) -> list[Layer]:
    return [tuple(support for support in layer if len(support) == 2) for layer in layout.layers]
