"""The walls from which a descent may begin."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from qiskit_butterfly.circuits.terms import PauliSum

from ..brickwall.assembly import compact, filled, placed_gates
from ..brickwall.geometry import Bricks
from ..brickwall.wall import Layout, Support, Wall
from ..solver.manifold import nearest_unitary
from ..targets import Evolution, Matrix, Target
from .patches import Patch, patch_of
from .routing import Sweep, gates_of, needs_routing, route
from .splitting import FOURTH_ORDER, STRANG, product_formula, sweep_weights

# The angles, in radians, by which restarts move the gates: from a nudge to a new minimum.
_PERTURBATIONS = (0.03, 0.1, 0.3)
# A graph that takes more colours than a square lattice does is dense.
_SPARSE_COLOURS = 4


@dataclass(frozen=True)
class InitialGuesses:
    """Walls of any depth to start from.

    Attributes:
        target: What is to be fitted.
        bricks: The pattern of the walls.
        evolution: An evolution that equals or resembles the target; without terms if none is known.
        sweeps: If there are any, product formulas are made of the first, and not of the pattern's
            layers. All give starts.
        seed: Fixes the random starts.
        given: The user's start.
    """

    target: Target
    bricks: Bricks
    evolution: Evolution
    sweeps: list[Sweep]
    seed: int = 0
    given: Wall | None = None

    @classmethod
    def of(
        cls, target: Target, bricks: Bricks, evolution: Evolution | None, **others: Any
    ) -> InitialGuesses:
        """Return the starts, with a sweep for terms that fit in no gate, or for a dense graph."""
        evolution = evolution or Evolution(PauliSum(target.num_qubits, ()), 0.0)
        is_routed = needs_routing(evolution.hamiltonian, bricks.colours)
        is_dense = len(bricks.colours) > _SPARSE_COLOURS and evolution.hamiltonian.terms
        is_swept = (is_routed or is_dense) and not bricks.shared
        sweeps = route(evolution.hamiltonian, bricks.colours) if is_swept else []
        # Without routing, a sweep saves gates only if the bonds commute.
        useful = [sweep for sweep in sweeps if is_routed or sweep.fields]
        return cls(target, bricks, evolution, useful, **others)

    @property
    def is_evolution(self) -> bool:
        """Whether the target is the evolution itself, so that it can be cut into steps."""
        return isinstance(self.target, Evolution)

    @property
    def is_blind(self) -> bool:
        """Whether nothing is known of the target's structure."""
        return not self.is_evolution and not self.evolution.hamiltonian.terms

    @cached_property
    def step_depth(self) -> int:
        """The depth of a useful step: three of Strang's, or two if they are made of a sweep."""
        period = self.bricks.period
        routed = self.sweeps and self.bricks.shallowest(
            placed_gates(self.formula(np.full(4, 0.25)))
        )
        periods = math.ceil((routed.layout.depth - 1) / period) if routed else 3
        return max(periods, 1) * period + 1

    @cached_property
    def patch(self) -> Patch | None:
        """A few sites that stand in for the evolution, if they have a bond of every colour."""
        patch = patch_of(self.evolution, self.bricks.colours)
        return patch if patch and all(patch.bricks.colours) else None

    def for_step(self, count: int) -> InitialGuesses:
        """Return the starts for one of that many equal steps of the evolution."""
        step = replace(self.evolution, time=self.evolution.time / count)
        return replace(self, target=step, evolution=step, given=None)

    def splitting(self, layout: Layout, weights: np.ndarray | None = None) -> Wall:
        """Return the :func:`.product_formula` of the evolution."""
        return product_formula(layout, self.evolution.hamiltonian, self.evolution.time, weights)

    def formula(self, lengths: np.ndarray) -> Wall:
        """Return one step of the splitting whose sweeps have those lengths."""
        if self.sweeps:
            gates = gates_of(self.sweeps[0].formula(lengths), self.evolution.time)
            return compact(self.bricks.layouts(0)[0], gates)
        layout = self.bricks.layouts(len(lengths) * self.bricks.period // 2 + 1)[0]
        return self.splitting(layout, sweep_weights(layout, lengths))

    def formulas(self, depth: int) -> list[Wall]:
        """Return the textbook formulas that fit in that depth, if an evolution is known."""
        fitting = (STRANG, *(lengths for lengths in FOURTH_ORDER if len(lengths) < depth))
        walls = [
            self.splitting(layout, weights)
            for lengths, layout in product(fitting, self.bricks.layouts(depth))
            if not self.is_blind and (weights := sweep_weights(layout, lengths)).any()
        ]
        for sweep in self.sweeps:
            # As many of Strang's steps, of two sweeps each, as fit in that depth.
            for steps in range(depth // (self.step_depth // 2) + 1, 0, -1):
                moves = sweep.formula(np.full(2 * steps, 0.5 / steps))
                if wall := self.bricks.embed(depth, gates_of(moves, self.evolution.time)):
                    walls.append(wall)
                    break
        return walls

    def informed(self, depth: int, shallower: Wall | None = None) -> list[Wall]:
        """Return the formulas, the user's start and the last depth's wall, where they fit."""
        walls = self.formulas(depth)
        if isinstance(self.target, Matrix) and depth <= 1:
            walls += [nearest_product(one, self.target.data) for one in self.bricks.layouts(depth)]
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
        if self.is_blind:
            perturbation *= 3
        return self.splitting(layout).moved(rng.normal(0, perturbation, layout.num_parameters))


def nearest_product(layout: Layout, matrix: np.ndarray) -> Wall:
    """Return one layer of gates, which is exact if the matrix is a product on its supports."""
    return filled(layout, [{support: _factor(matrix, support) for support in layout.layers[0]}])


def _factor(matrix: np.ndarray, support: Support) -> np.ndarray:
    """Return the unitary part of the block on ``support`` that holds the first row's peak."""
    offsets = np.array([0, 1 << support[0]])
    if len(support) == 2:
        offsets = np.concatenate([offsets, offsets + (1 << support[1])])
    column = int(np.abs(matrix[0]).argmax()) & ~int(offsets[-1])
    return nearest_unitary(matrix[np.ix_(offsets, column + offsets)])
