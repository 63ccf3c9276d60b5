"""The walls from which a descent may begin."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from qiskit_butterfly.circuits.majorana import has_free_bulk
from qiskit_butterfly.circuits.matrices import kron

from ..brickwall.assembly import Placed, compact, embed, placed_gates
from ..brickwall.circuits import circuit_gates
from ..brickwall.geometry import brick_layout
from ..brickwall.wall import Layer, Layout, Support, Wall
from ..solver.manifold import exponentiate, nearest_unitary
from ..targets import Evolution, Matrix, Target
from .patches import Patch, patch_of
from .routing import Sweep, route
from .splitting import FOURTH_ORDER, STRANG, product_formula, sweep_weights
from .tuning import count_couplings, tuned_weights

# The angles, in radians, by which restarts move the gates: from a nudge to a new minimum.
_PERTURBATIONS = (0.03, 0.1, 0.3)
# Fewer sites would miss the longer terms of the error, or a branching site's second neighbours.
PATCH_SITES = 7
# Layouts of up to this many qubits × layers are kept from one fit to the next.
_SMALL_WALL = 400


@dataclass
class InitialGuesses:
    """Walls of any depth to start from.

    Attributes:
        target: What is to be fitted.
        colours: The sets of disjoint edges that layers are made of.
        shared: Whether a layer holds one gate.
        axis: The Pauli, if any, about which the gates are matchgates.
        seed: Fixes the random starts.
        evolution: An evolution that equals or resembles the target, if one is known.
        given: The user's start.
    """

    target: Target
    colours: Sequence[Layer]
    shared: bool = False
    axis: int | None = None
    seed: int = 0
    evolution: Evolution | None = None
    given: list[Placed] | None = None
    _layouts: dict[int, list[Layout]] = field(default_factory=dict)
    _formulas: dict[int, list[Wall]] = field(default_factory=dict, init=False)

    @property
    def num_qubits(self) -> int:
        """The walls' width."""
        return self.target.num_qubits

    @property
    def period(self) -> int:
        """The number of layers after which the colours repeat."""
        return 2 * max(len(self.colours) - 1, 1)

    @cached_property
    def step_depth(self) -> int:
        """The depth of a useful step: three of Strang's, or two if they need routing."""
        routed = self._routed(1)
        if routed is None:
            return 3 * self.period + 1
        return 2 * self.period * -((1 - routed.layout.depth) // self.period) + 1

    @cached_property
    def given_wall(self) -> Wall | None:
        """The user's start, if it keeps to the allowed pairs."""
        return self._shallowest(self.given)

    @cached_property
    def own_wall(self) -> Wall | None:
        """The target itself, if it is a circuit that keeps to the allowed pairs."""
        circuit = None if isinstance(self.target, Evolution) else self.target.circuit
        gates = None if circuit is None or self.shared else circuit_gates(circuit)
        if gates is None or self._shallowest(gates) is None:
            return None
        return compact(self.layouts(0)[0], gates)

    def for_step(self, count: int) -> InitialGuesses:
        """Return the starts for one of that many equal steps of the evolution."""
        assert self.evolution is not None
        step = replace(self.evolution, time=self.evolution.time / count)
        other = replace(self, target=step, evolution=step, given=None)
        other.sweep = self.sweep
        return other

    def on_patch(self, patch: Patch) -> InitialGuesses:
        """Return the starts for a patch of the target."""
        return InitialGuesses(patch.evolution, patch.colours, evolution=patch.evolution)

    @cached_property
    def patch(self) -> Patch | None:
        """A few sites that stand in for the evolution, if they have a bond of every colour."""
        patch = self.evolution and patch_of(self.evolution, self.colours, PATCH_SITES)
        return patch if patch and all(patch.colours) else None

    @cached_property
    def patch_is_generic(self) -> bool:
        """Whether fits on the patch are typical. Few sites or free fermions have exact walls."""
        hamiltonian = self.patch and self.patch.evolution.hamiltonian
        return bool(hamiltonian and hamiltonian.num_sites > 3 and not has_free_bulk(hamiltonian))

    @cached_property
    def is_tunable(self) -> bool:
        """Whether backward sweeps pay. A bond of one coupling fits better from Strang's formula."""
        couplings = count_couplings(self.patch.evolution.hamiltonian) if self.patch else 0
        return couplings > 1 and self.patch_is_generic

    def tuned_weights(self, depth: int) -> list[np.ndarray]:
        """Return the weights of formulas of that depth that suit the Hamiltonian."""
        return tuned_weights(self.patch, depth) if self.is_tunable else []

    def tuned(self, depth: int) -> list[Wall]:
        """Return the best two of those formulas, as walls of that depth."""
        return [self.weighted(weights) for weights in self.tuned_weights(depth)[:2]]

    def layouts(self, depth: int) -> list[Layout]:
        """Return the walls of one depth: with the largest colour first, and with the smallest."""
        if depth not in self._layouts:
            shape = self.num_qubits, tuple(self.colours), depth, self.shared, self.axis
            is_small = self.num_qubits * depth <= _SMALL_WALL
            self._layouts[depth] = (_small_layouts if is_small else _both_layouts)(*shape)
        return self._layouts[depth]

    def formulas(self, depth: int) -> list[Wall]:
        """Return the product formulas that fit, if an evolution is known."""
        if depth not in self._formulas:
            self._formulas = {depth: self._splittings(depth)}
        return list(self._formulas[depth])

    def _splittings(self, depth: int) -> list[Wall]:
        if self.evolution is None:
            return []
        hamiltonian, time = self.evolution.hamiltonian, self.evolution.time
        fitting = (STRANG, *(lengths for lengths in FOURTH_ORDER if len(lengths) < depth))
        walls = [
            product_formula(layout, hamiltonian, time, weights)
            for lengths, layout in product(fitting, self.layouts(depth))
            if (weights := sweep_weights(layout, lengths)).any()
        ]
        if self.sweep is not None:
            steps = (depth - 1) // (self.step_depth // 2)
            walls += self._padded(depth, self._routed(steps)) if steps > 0 else []
        return walls

    def formula(self, lengths: np.ndarray) -> Wall:
        """Return one step of the splitting whose sweeps have those lengths."""
        if self.sweep is not None and self.evolution is not None:
            gates = self.sweep.splitting_step(lengths * self.evolution.time)
            return compact(self.layouts(0)[0], gates)
        layout = self.layouts(len(lengths) * self.period // 2 + 1)[0]
        return self.weighted(sweep_weights(layout, lengths))

    def weighted(self, weights: np.ndarray) -> Wall:
        """Return the formula whose layers have those shares of the time."""
        assert self.evolution is not None
        layout = self.layouts(len(weights))[0]
        return product_formula(layout, self.evolution.hamiltonian, self.evolution.time, weights)

    def informed(self, depth: int, shallower: Wall | None) -> list[Wall]:
        """Return the formulas, the user's start and the last depth's wall, where they fit."""
        walls = self.formulas(depth)
        if isinstance(self.target, Matrix) and depth <= 1:
            walls += [_nearest_product(layout, self.target.data) for layout in self.layouts(depth)]
        return walls + self._padded(depth, self.given_wall) + self._padded(depth, shallower)

    def restart(self, depth: int, attempt: int, best: Wall | None) -> Wall:
        """Return a random start: a product formula, the identity or the best wall, perturbed."""
        rng = np.random.default_rng([self.seed, depth, attempt])
        layouts = self.layouts(depth)
        layout = layouts[attempt % len(layouts)]
        perturbation = _PERTURBATIONS[attempt // 3 % len(_PERTURBATIONS)]
        if best is not None and attempt % 3 == 2:
            wall, perturbation = best, 2 * perturbation
        elif self.evolution is None:
            wall = Wall(layout, exponentiate(np.zeros((layout.num_gates, 16))))
            perturbation *= 3
        else:
            weights = sweep_weights(layout) * np.exp(rng.normal(0, 0.3, (2, len(layout.layers))))
            wall = product_formula(
                layout, self.evolution.hamiltonian, self.evolution.time, *weights
            )
        return wall.moved(rng.normal(0, perturbation, wall.layout.num_parameters))

    @cached_property
    def sweep(self) -> Sweep | None:
        """Gates that bring the sites of each term together, if a term fits in no gate."""
        if self.evolution is None or self.shared:
            return None
        return route(self.evolution.hamiltonian, self.colours)

    def _routed(self, steps: int) -> Wall | None:
        if self.sweep is None or self.evolution is None:
            return None
        return self._shallowest(
            self.sweep.splitting_step(np.full(2, self.evolution.time / steps / 2)) * steps
        )

    def _padded(self, depth: int, wall: Wall | None) -> list[Wall]:
        if wall is None or not 0 < wall.layout.depth <= depth:
            return []
        padded = self._embedded(depth, placed_gates(wall))
        return [] if padded is None else [padded]

    def _shallowest(self, gates: list[Placed] | None) -> Wall | None:
        if gates is None:
            return None
        least = compact(self.layouts(0)[0], gates).layout.depth
        depths = range(least, (least + 1) * (self.period - 1) + 1)
        index = bisect_left(depths, True, key=lambda d: self._embedded(d, gates) is not None)
        return self._embedded(depths[index], gates) if index < len(depths) else None

    def _embedded(self, depth: int, gates: list[Placed]) -> Wall | None:
        walls = (embed(layout, gates) for layout in self.layouts(depth))
        return next((wall for wall in walls if wall is not None), None)


def _both_layouts(
    num_qubits: int, colours: tuple[Layer, ...], depth: int, shared: bool, axis: int | None
) -> list[Layout]:
    sizes = [len(colour) for colour in colours]
    alike = shared and sizes == sizes[::-1]
    both = (
        replace(brick_layout(num_qubits, order, depth, shared), axis=axis)
        for order in (colours, colours[::-1])[: 2 - alike]
    )
    return list(dict.fromkeys(both))


_small_layouts = lru_cache(maxsize=128)(_both_layouts)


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
    return nearest_unitary(matrix[np.ix_(offsets, column + offsets)])
