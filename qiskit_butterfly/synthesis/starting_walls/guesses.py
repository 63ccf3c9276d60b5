"""The walls from which a descent may begin."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..brickwall.assembly import compact, placed_gates, widened
from ..brickwall.geometry import Bricks
from ..brickwall.wall import Layout, Support, Wall
from ..solver.manifold import exponentiate, nearest_unitary
from ..targets import Evolution, Matrix, Target
from .patches import Patch, patch_of
from .routing import Sweep, gates_of, needs_routing, route
from .splitting import FOURTH_ORDER, STRANG, product_formula, sweep_weights
from .tuning import tuned_weights

# The angles, in radians, by which restarts move the gates: from a nudge to a new minimum.
_PERTURBATIONS = (0.03, 0.1, 0.3)
# A graph that takes more colours than a square lattice does is dense.
_SPARSE_COLOURS = 4


@dataclass
class InitialGuesses:
    """Walls of any depth to start from.

    Attributes:
        target: What is to be fitted.
        bricks: The pattern of the walls.
        evolution: An evolution that equals or resembles the target, if one is known.
        sweeps: If there are any, product formulas are made of the first, and not of the pattern's
            layers. All give starts.
        seed: Fixes the random starts.
        given: The user's start.
    """

    target: Target
    bricks: Bricks
    evolution: Evolution | None
    sweeps: list[Sweep]
    seed: int = 0
    given: Wall | None = None
    _latest: dict[int, list[Wall]] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls, target: Target, bricks: Bricks, evolution: Evolution | None, **others: Any
    ) -> InitialGuesses:
        """Return the starts, with a sweep for terms that fit in no gate, or for a dense graph."""
        if evolution is None or bricks.shared:
            return cls(target, bricks, evolution, [], **others)
        is_routed = needs_routing(evolution.hamiltonian, bricks.colours)
        is_dense = len(bricks.colours) > _SPARSE_COLOURS
        sweeps = route(evolution.hamiltonian, bricks.colours) if is_routed or is_dense else []
        # Without routing, a sweep saves gates only if the bonds commute.
        return cls(
            target, bricks, evolution, [one for one in sweeps if is_routed or one.fields], **others
        )

    @cached_property
    def step_depth(self) -> int:
        """The depth of a useful step: three of Strang's, or two if they are made of a sweep."""
        period = self.bricks.period
        if not self.sweeps:
            return 3 * period + 1
        routed = self.bricks.shallowest(placed_gates(self.formula(np.full(4, 0.25))))
        assert routed is not None
        return max(math.ceil((routed.layout.depth - 1) / period), 1) * period + 1

    @cached_property
    def patch(self) -> Patch | None:
        """A few sites that stand in for the evolution, if they have a bond of every colour."""
        patch = self.evolution and patch_of(self.evolution, self.bricks.colours)
        return patch if patch and all(patch.bricks.colours) else None

    def for_step(self, count: int) -> InitialGuesses:
        """Return the starts for one of that many equal steps of the evolution."""
        assert self.evolution is not None
        step = replace(self.evolution, time=self.evolution.time / count)
        return replace(self, target=step, evolution=step, given=None)

    def formula(self, lengths: np.ndarray) -> Wall:
        """Return one step of the splitting whose sweeps have those lengths."""
        if self.sweeps and self.evolution is not None:
            gates = gates_of(self.sweeps[0].formula(lengths), self.evolution.time)
            return compact(self.bricks.layouts(0)[0], gates)
        layout = self.bricks.layouts(len(lengths) * self.bricks.period // 2 + 1)[0]
        return self.weighted(sweep_weights(layout, lengths))

    def weighted(self, weights: np.ndarray) -> Wall:
        """Return the formula whose layers have those shares of the time."""
        assert self.evolution is not None
        layout = self.bricks.layouts(len(weights))[0]
        return product_formula(layout, self.evolution.hamiltonian, self.evolution.time, weights)

    def tuned_weights(self, depth: int) -> list[np.ndarray]:
        """Return the weights of formulas of that depth that suit the Hamiltonian, best first."""
        return tuned_weights(self.patch, depth) if self.patch and not self.sweeps else []

    def formulas(self, depth: int) -> list[Wall]:
        """Return the textbook formulas that fit in that depth, if an evolution is known."""
        if self.evolution is not None and depth not in self._latest:
            fitting = (STRANG, *(lengths for lengths in FOURTH_ORDER if len(lengths) < depth))
            walls = [
                product_formula(layout, self.evolution.hamiltonian, self.evolution.time, weights)
                for lengths, layout in product(fitting, self.bricks.layouts(depth))
                if (weights := sweep_weights(layout, lengths)).any()
            ]
            walls += filter(None, (self._strang_steps(sweep, depth) for sweep in self.sweeps))
            self._latest = {depth: walls}
        return list(self._latest.get(depth, []))

    def informed(self, depth: int, shallower: Wall | None = None) -> list[Wall]:
        """Return the formulas, the user's start and the last depth's wall, where they fit."""
        walls = self.formulas(depth)
        if isinstance(self.target, Matrix) and depth <= 1:
            walls += [_nearest_product(one, self.target.data) for one in self.bricks.layouts(depth)]
        for wall in (self.given, shallower):
            if wall is not None and 0 < wall.layout.depth <= depth:
                walls += filter(None, [self.bricks.embed(depth, placed_gates(wall))])
        return walls

    def restart(self, depth: int, attempt: int) -> Wall:
        """Return a random start: a product formula or the identity, perturbed."""
        rng = np.random.default_rng([self.seed, depth, attempt])
        layouts = self.bricks.layouts(depth)
        layout = layouts[attempt % len(layouts)]
        perturbation = _PERTURBATIONS[attempt // 2 % len(_PERTURBATIONS)]
        if self.evolution is None:
            wall = Wall(layout, exponentiate(np.zeros((layout.num_gates, 16))))
            perturbation *= 3
        else:
            weights = sweep_weights(layout) * np.exp(rng.normal(0, 0.3, (2, len(layout.layers))))
            wall = product_formula(
                layout, self.evolution.hamiltonian, self.evolution.time, *weights
            )
        return wall.moved(rng.normal(0, perturbation, wall.layout.num_parameters))

    def _strang_steps(self, sweep: Sweep, depth: int) -> Wall | None:
        """Return as many of Strang's steps, of two sweeps each, as fit in that depth."""
        assert self.evolution is not None
        for steps in range(depth // (self.step_depth // 2) + 1, 0, -1):
            moves = sweep.formula(np.full(2 * steps, 0.5 / steps))
            if wall := self.bricks.embed(depth, gates_of(moves, self.evolution.time)):
                return wall
        return None


def _nearest_product(layout: Layout, matrix: np.ndarray) -> Wall:
    """Return one layer of gates, which is exact if the matrix is a product on its supports."""
    gates = np.empty((layout.num_gates, 4, 4), dtype=complex)
    for _, support, slot in layout.places:
        gates[slot] = widened(_factor(matrix, support), support, support)
    return Wall(layout, gates)


def _factor(matrix: np.ndarray, support: Support) -> np.ndarray:
    """Return the unitary part of the block on ``support`` that holds the first row's peak."""
    offsets = np.array([0, 1 << support[0]])
    if len(support) == 2:
        offsets = np.concatenate([offsets, offsets + (1 << support[1])])
    column = int(np.abs(matrix[0]).argmax()) & ~int(offsets[-1])
    return nearest_unitary(matrix[np.ix_(offsets, column + offsets)])
