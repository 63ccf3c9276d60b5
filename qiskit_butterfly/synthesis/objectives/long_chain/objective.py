"""An interacting chain's evolution as the search sees it."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from qiskit_butterfly.circuits.matrices import adjoint

from ...brickwall.geometry import brick_layout
from ...brickwall.wall import Layer, Layout, Support, Wall
from ...options import Options
from ...solver.progress import NO_DEADLINE, Deadline
from ...starting_walls.patches import patch_of
from ...starting_walls.splitting import BLANES_MOAN, product_formula, sweep_weights
from ...targets import SMALL_QUBITS, Evolution
from ..base import Ansatz, Fit, Objective, chain_bonds, error_of
from ..lattice.model import lattice_of
from ..lattice.objective import LatticeObjective, sparse_lattice
from .cones import WIDTH, cut_of
from .cost import ChainCost
from .mpo import MAX_BOND, MPO, superoperator

# A deeper wall's light cones are far wider than the derivatives that are kept.
MAX_FITTED_LAYERS = 12
# Beyond this length, state vectors are the slowest method.
_MAX_DENSE_CHAIN = 14
# The target is known to this share of a wall's error. The two add in quadrature.
_TRUSTED = 0.04
# Any finer target needs too large a bond dimension.
_FINEST_ACCURACY = 1e-9
# Below this error for each √site, fits on clusters took up to twice the CZ in trials on 16 sites.
_FINE = 5e-6
# A patch must need at most this bond dimension at this cutoff; the whole chain needs more.
_PATCH_BOND, _PATCH_CUTOFF = 110, 1e-6


class ChainClusters(LatticeObjective):
    """A chain as a lattice. That is several times as fast, and as good at a usual tolerance."""

    method = "long chain"


class ChainObjective(ChainClusters):
    """Fit against the target as a matrix-product operator, made finer as the walls get better.

    This finds the best wall of a given depth. Its :meth:`work` is for each ten sites, so that
    budgets grow in proportion to the chain.
    """

    comfortable_work = 0.0
    descent_work = Objective.descent_work

    def __init__(self, evolution: Evolution, deadline: Deadline = NO_DEADLINE) -> None:
        super().__init__(lattice_of(evolution.hamiltonian), False, evolution, deadline)
        self._accuracy = math.inf
        self._inverse = MPO.identity(evolution.num_qubits)
        self._judged: WeakKeyDictionary[Wall, tuple[float, float]] = WeakKeyDictionary()

    @classmethod
    def ansatzes(
        cls, target: Any, edges: list[Support], options: Options, deadline: Deadline
    ) -> list[Ansatz]:
        """Take a long open chain with terms on neighbours; on clusters first, where those serve."""
        bonds = chain_bonds(target, edges, options)
        if not bonds or target.num_qubits <= _MAX_DENSE_CHAIN or sparse_lattice(target) is None:
            return []
        own = [Ansatz(bonds, partial(cls, deadline=deadline))]
        if options.layers is not None:
            return own
        clusters = ChainClusters.ansatzes(target, edges, options, deadline)
        is_fine = _FINEST_ACCURACY / _TRUSTED <= options.goal < _FINE * math.sqrt(target.num_qubits)
        if not cls(target).is_short:
            return own if is_fine and options.max_layers is None else clusters
        # Clusters need gates that turn by under π/4, so the four on a bond may add up to π.
        turn = np.abs(lattice_of(target.hamiltonian).bonds * target.time).max()
        return own if is_fine or turn > np.pi else clusters + own

    def cost(self, layout: Layout, precise: bool = False) -> ChainCost:
        """Return the distance through the remainder."""
        return ChainCost(self._remainder)

    def judge(self, wall: Wall, goal: float = math.inf) -> Fit:
        """Use the remainder's trace; or clusters, for a wall too deep or too accurate for that."""
        if self.can_judge(wall.layout):
            if wall not in self._judged:
                self._remainder(wall)
            if _TRUSTED * self._judged[wall][0] >= _FINEST_ACCURACY:
                return Fit(wall, *self._judged[wall])
        return super().judge(wall, goal)

    def patch(self, colours: Sequence[Layer]) -> None:
        """Return none, since a fit on clusters would not tell what this one can reach."""

    def work(self, layout: Layout, precise: bool = False) -> float:
        """Count the cones and the truncations."""
        if layout.depth > MAX_FITTED_LAYERS:
            return math.inf
        return 0.01 * layout.depth * (2 + 4.0 ** (min(layout.depth, WIDTH + 1) - WIDTH + 1))

    def can_judge(self, layout: Layout) -> bool:
        """Return whether the target and the wall fit in matrix-product operators."""
        return layout.depth <= MAX_FITTED_LAYERS and self.is_short

    def formula_error(self, formula: Wall) -> float:
        """Return the error from the remainder; infinite if that is too large to hold."""
        return self.error(formula) if self.can_judge(formula.layout) else math.inf

    def error_floor(self, formula: Wall) -> float:
        """Return zero, since this fit sees all of the error."""
        return 0.0

    @cached_property
    def is_short(self) -> bool:
        """Whether few operator Schmidt values matter in the middle of the strongest patch."""
        if (patch := patch_of(self.target, self._colours, SMALL_QUBITS)) is None:
            return True
        size, half = 2**patch.evolution.num_qubits, 2 ** (patch.evolution.num_qubits // 2)
        unitary = patch.evolution.apply(np.eye(size)).reshape(-1, half, size // half, half)
        values = np.linalg.svd(unitary.swapaxes(1, 2).reshape(-1, half**2), compute_uv=False)
        return bool(np.count_nonzero(values > _PATCH_CUTOFF * math.sqrt(size)) <= _PATCH_BOND)

    def _remainder(self, wall: Wall) -> MPO:
        """Return A·U†·B for the wall B·A, with the target as fine as this wall's error needs."""
        if math.isinf(self._accuracy):
            self._refine(1e-3)
        while True:
            remainder = self._inverse.copy()
            for layer in _peeling_layers(wall):
                remainder.apply(layer, self._cutoff, self._deadline)
            logarithm = remainder.log_trace()
            error = error_of(logarithm.real)
            if self._accuracy <= max(_TRUSTED * error, _FINEST_ACCURACY):
                break
            self._refine(max(min(self._accuracy / 10, _TRUSTED * error / 3), _FINEST_ACCURACY))
        # What truncation dropped might have been error, so it counts as such.
        self._judged[wall] = error_of(logarithm.real - remainder.discarded / 2), -logarithm.imag
        return remainder

    def _refine(self, accuracy: float) -> None:
        """Build U† by a fourth-order splitting, with as many steps as its clusters call for."""
        if not self.is_short:
            raise ValueError(
                "The time is too long for the layers allowed. On a chain this long, one fit is "
                f"limited to a bond dimension of {MAX_BOND}, and repeating a shorter step would "
                "take more layers. Shorten the time, or leave layers and max_layers at None."
            )
        evolution, steps = self.target, 1
        while (error := super().formula_error(self._fine(steps))) > accuracy / 2:
            steps = max(steps + 1, math.ceil(steps * (2 * error / accuracy) ** 0.25))
        formula = self._fine(steps)
        self._accuracy = accuracy
        self._cutoff = accuracy / (2 * math.sqrt(len(formula.gates)))
        self._inverse = MPO.identity(evolution.num_qubits)
        for level in range(len(formula.layout.layers)):
            gates = formula.layer(level).items()
            layer = {s: superoperator(np.eye(len(gate)), adjoint(gate)) for s, gate in gates}
            self._inverse.apply(layer, self._cutoff, self._deadline)

    def _fine(self, steps: int) -> Wall:
        layout = brick_layout(self.target.num_qubits, self._colours, len(BLANES_MOAN) * steps + 1)
        weights = sweep_weights(layout, BLANES_MOAN)
        return product_formula(layout, self.target.hamiltonian, self.target.time, weights)


def _peeling_layers(wall: Wall) -> list[dict[Support, np.ndarray]]:
    """Return the wall as superoperators, from both ends inwards: each undoes part of U†."""
    layers = []
    cut, depth = cut_of(wall), len(wall.layout.layers)
    for index in range(depth - cut):
        early = wall.layer(index) if index < cut else {}
        late = wall.layer(depth - 1 - index)
        layer = {}
        for support in {*early, *late}:
            identity = np.eye(2 ** len(support))
            layer[support] = superoperator(
                early.get(support, identity), late.get(support, identity)
            )
        layers.append(layer)
    return layers
