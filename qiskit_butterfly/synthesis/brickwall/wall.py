"""A brick wall: where its gates stand, and what they are."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..solver import manifold

Support = tuple[int, ...]
Layer = tuple[Support, ...]
# The matrices of one layer, by their supports.
Gates = dict[Support, np.ndarray]
# XX, YY and ZZ among the Paulis of a pair.
COUPLINGS = [5, 10, 15]


@dataclass(frozen=True)
class Layout:
    """The places of a wall's gates.

    Attributes:
        num_qubits: The wall's width.
        layers: Disjoint supports for each layer, first in time first. A support is a single
            qubit or a pair, which ascends unless gates are shared.
        shared: Whether all pairs of a layer hold the same gate.
        axis: If 1, 2 or 3, the gates move only as matchgates with fields along X, Y or Z.
        cheap: If not None, pairs move only along XX, YY and ZZ, and the gates that it lists only
            along the first two. One-qubit gates between them do the rest.
    """

    num_qubits: int
    layers: tuple[Layer, ...] = ()
    shared: bool = False
    axis: int | None = None
    cheap: frozenset[int] | None = None

    def with_pairs(self, layers: Iterable[Sequence[Support]]) -> Layout:
        """Lay out other pairs, and a one-qubit gate on each qubit that they miss."""
        pairs = [tuple(layer) for layer in layers if layer] or [()]
        reached = {qubit for layer in pairs for pair in layer for qubit in pair}
        pairs[0] += tuple((qubit,) for qubit in range(self.num_qubits) if qubit not in reached)
        return replace(self, layers=tuple(pairs))

    def with_idle_gates(self) -> Layout:
        """Add a one-qubit gate wherever a layer leaves a qubit idle."""
        layers = []
        for layer in self.layers:
            busy = {qubit for support in layer for qubit in support}
            layers.append((*layer, *((q,) for q in range(self.num_qubits) if q not in busy)))
        return replace(self, layers=tuple(layers))

    @cached_property
    def depth(self) -> int:
        """The number of layers of two-qubit gates."""
        return sum(any(len(support) == 2 for support in layer) for layer in self.layers)

    @property
    def middle(self) -> int:
        """The number of layers before the cut, to which a fit carries its derivatives."""
        return len(self.layers) // 2

    @cached_property
    def places(self) -> tuple[tuple[int, Support, int], ...]:
        """The layer, support and gate index of every gate, in the order of time."""
        slots: dict[tuple[int, Support], int] = {}
        places = []
        for level, layer in enumerate(self.layers):
            for support in layer:
                owner = level, () if self.shared and len(support) == 2 else support
                places.append((level, support, slots.setdefault(owner, len(slots))))
        return tuple(places)

    @cached_property
    def pairs(self) -> np.ndarray:
        """[gate, end]: the qubits of every two-qubit gate, in the order of time."""
        pairs = [support for _, support, _ in self.places if len(support) == 2]
        return np.array(pairs, dtype=int).reshape(-1, 2)

    @cached_property
    def holdings(self) -> tuple[dict[Support, int], np.ndarray]:
        """An index for each qubit and sorted pair within a gate, and a column for each such case.

        A column has that index, the layer, the gate's index, and 1 if the lowest of those qubits
        is the gate's second.
        """
        held: dict[Support, int] = {}
        columns = []
        for level, support, slot in self.places:
            for sites in dict.fromkeys([*((qubit,) for qubit in support), tuple(sorted(support))]):
                part = held.setdefault(sites, len(held))
                columns.append((part, level, slot, sites[0] != support[0]))
        return held, np.array(columns).T

    @cached_property
    def num_gates(self) -> int:
        """The number of distinct gates."""
        return max(slot for _, _, slot in self.places) + 1

    @cached_property
    def num_parameters(self) -> int:
        """The number of :attr:`directions`."""
        return int(self.directions.sum())

    @cached_property
    def directions(self) -> np.ndarray:
        """A mask [gate, Pauli] of the generators that span every change of the wall.

        A rotation of one qubit between two gates can be made by either, so only the first gate
        on each wire needs it. Shared gates cannot trade rotations wire by wire, and keep all.
        """
        if self.cheap is not None:
            mask = np.zeros((self.num_gates, 16), dtype=bool)
            for _, support, slot in self.places:
                mask[slot, COUPLINGS[: 3 - (slot in self.cheap)] if support[1:] else [1, 2, 3]] = 1
            return mask
        mask = np.zeros((self.num_gates, 4, 4), dtype=bool)
        reached: set[int] = set()
        for _, support, slot in self.places:
            mask[slot, 1:, 1:] = len(support) == 2
            mask[slot, 0, 1:] = self.shared or support[0] not in reached
            mask[slot, 1:, 0] = len(support) == 2 and (self.shared or support[1] not in reached)
            reached.update(support)
        if self.axis is not None:
            local = np.isin(range(4), (0, self.axis))
            mask &= local[:, None] == local
            mask[:, self.axis, self.axis] = False
        return mask.reshape(-1, 16)


@dataclass(frozen=True, eq=False)
class Wall:
    """Gates in their places.

    Attributes:
        layout: The places.
        gates: Unitaries of shape (gates, 4, 4), in Qiskit's order for the qubits of their
            support. A one-qubit gate u is held as I ⊗ u.
    """

    layout: Layout
    gates: np.ndarray

    def moved(self, step: np.ndarray) -> Wall:
        """Retract along a step that has one entry for each of the layout's ``directions``."""
        coordinates = np.zeros(self.layout.directions.shape)
        coordinates[self.layout.directions] = step
        if self.layout.axis is not None or self.layout.cheap is not None:
            return Wall(self.layout, self.gates @ manifold.cayley(coordinates))
        return Wall(self.layout, manifold.retract(self.gates, coordinates))

    @cached_property
    def layers(self) -> list[Gates]:
        """Each layer's matrices."""
        layers: list[Gates] = [{} for _ in self.layout.layers]
        for level, support, slot in self.layout.places:
            layers[level][support] = self.gates[slot, : 2 * len(support), : 2 * len(support)]
        return layers
