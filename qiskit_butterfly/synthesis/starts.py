"""Where a descent begins."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count

import numpy as np

from .assembly import Placed, embed, placed_gates
from .geometry import brick_layout
from .manifold import exponentiate, kron
from .splitting import product_formula, strang_weights
from .targets import Evolution, Matrix
from .wall import Layer, Layout, Support, Wall

_KICKS = (0.03, 0.1, 0.3)


@dataclass
class Starts:
    """Walls of any depth to start from.

    Attributes:
        num_qubits: The walls' width.
        colours: The sets of disjoint edges that layers are made of.
        shared: Whether a layer holds one gate.
        seed: Fixes the random starts.
        evolution: An evolution that equals or resembles the target, if one is known.
        matrix: The target, if it was given whole.
        given: The user's start.
    """

    num_qubits: int
    colours: Sequence[Layer]
    shared: bool
    seed: int
    evolution: Evolution | None = None
    matrix: Matrix | None = None
    given: list[Placed] | None = None
    _layouts: dict[int, list[Layout]] = field(default_factory=dict, init=False)

    def layouts(self, depth: int) -> list[Layout]:
        """Return the walls of one depth: with the largest colour first, and with the smallest."""
        if depth not in self._layouts:
            orders = (self.colours, self.colours[::-1])
            both = (brick_layout(self.num_qubits, order, depth, self.shared) for order in orders)
            self._layouts[depth] = list(dict.fromkeys(both))
        return self._layouts[depth]

    @cached_property
    def given_wall(self) -> Wall | None:
        """The user's start as the shallowest wall that holds it; None if it uses other pairs."""
        if (given := self.given) is None:
            return None
        reached = [0] * self.num_qubits
        for support, _ in given:
            level = max(reached[qubit] for qubit in support) + len(support) - 1
            reached[support[0]] = reached[support[-1]] = level
        deepest = (max(reached) + 1) * max(2 * len(self.colours) - 3, 1)
        depths = range(deepest + 1)
        depth = bisect_left(depths, True, key=lambda d: self._embedded(d, given) is not None)
        return self._embedded(depth, given)

    def formulas(self, depth: int) -> list[Wall]:
        """Return Strang's splitting on each layout, if an evolution is known."""
        if self.evolution is None:
            return []
        hamiltonian, time = self.evolution.hamiltonian, self.evolution.time
        return [product_formula(layout, hamiltonian, time) for layout in self.layouts(depth)]

    def informed(self, depth: int, shallower: Wall | None) -> list[Wall]:
        """Return the starts that use what is known of the target."""
        walls = self.formulas(depth)
        if self.matrix is not None and depth <= 1:
            walls += [_nearest_product(layout, self.matrix.data) for layout in self.layouts(depth)]
        for known in (self.given_wall, shallower):
            if known is not None and 0 < known.layout.depth <= depth:
                padded = self._embedded(depth, placed_gates(known))
                walls += [] if padded is None else [padded]
        return walls

    def random(self, depth: int) -> Iterator[Wall]:
        """Yield ever more starts: shaken product formulas, or shaken identities."""
        rng = np.random.default_rng([self.seed, depth])
        layouts = self.layouts(depth)
        for attempt in count():
            layout = layouts[attempt % len(layouts)]
            kick = _KICKS[attempt % len(_KICKS)]
            if self.evolution is None:
                wall, kick = Wall(layout, exponentiate(np.zeros((layout.num_gates, 16)))), 3 * kick
            else:
                weights = strang_weights(layout) * np.exp(
                    rng.normal(0, 0.3, (2, len(layout.layers)))
                )
                hamiltonian, time = self.evolution.hamiltonian, self.evolution.time
                wall = product_formula(layout, hamiltonian, time, *weights)
            yield wall.moved(rng.normal(0, kick, layout.directions.sum()), layout.directions)

    def _embedded(self, depth: int, gates: list[Placed]) -> Wall | None:
        walls = (embed(layout, gates) for layout in self.layouts(depth))
        return next((wall for wall in walls if wall is not None), None)


def _nearest_product(layout: Layout, matrix: np.ndarray) -> Wall:
    """Return one layer of gates, which is exact if the matrix is a product on its supports."""
    gates = np.empty((layout.num_gates, 4, 4), dtype=complex)
    for _, support, slot in layout.places:
        factor = _factor(matrix, support)
        gates[slot] = factor if len(support) == 2 else kron(np.eye(2), factor)
    return Wall(layout, gates)


def _factor(matrix: np.ndarray, support: Support) -> np.ndarray:
    """Return the unitary part of the block on ``support`` that holds the first row's peak."""
    offsets = np.array([0, 1 << support[0]])
    if len(support) == 2:
        offsets = np.concatenate([offsets, offsets + (1 << support[1])])
    column = int(np.abs(matrix[0]).argmax()) & ~int(offsets[-1])
    left, _, right = np.linalg.svd(matrix[np.ix_(offsets, column + offsets)])
    return left @ right
