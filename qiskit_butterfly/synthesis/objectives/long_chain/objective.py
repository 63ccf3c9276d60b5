"""An interacting chain's evolution as the search sees it."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, lru_cache, partial
from itertools import zip_longest

import numpy as np

from qiskit_butterfly.circuits.gates import Step
from qiskit_butterfly.circuits.matrices import adjoint
from qiskit_butterfly.circuits.terms import PauliSum

from ...brickwall.assembly import placed_gates, repeat
from ...brickwall.geometry import Bricks, spanned_bonds
from ...brickwall.wall import Gates, Layer, Layout, Wall
from ...errors import error_from_patches
from ...options import most_layers
from ...solver.progress import NO_DEADLINE, Deadline
from ...starting_walls.guesses import InitialGuesses
from ...starting_walls.patches import Patch, patch_of
from ...starting_walls.splitting import BLANES_MOAN
from ...targets import SMALL_QUBITS, Evolution
from ..base import Fit, Objective, ObjectiveOf, error_of
from ..lattice.model import lattice_of
from ..lattice.objective import LatticeObjective
from ..states.objective import StateObjective
from .cost import WIDTH, ChainCost
from .mpo import MAX_BOND, MPO

# A deeper wall's light cones are far wider than the derivatives that are kept.
MAX_FITTED_LAYERS = 12
# The target is known to this share of a wall's error. The two add in quadrature.
_TRUSTED = 0.04
# For any smaller error, the target would need too large a bond dimension.
FINEST_ERROR = 2.5e-8
# A patch must need at most this bond dimension at this cutoff; the whole chain needs more.
_PATCH_BOND, _PATCH_CUTOFF = 110, 1e-6


class ChainClusters(LatticeObjective):
    """A chain as a lattice. That is several times as fast, and as good at a usual tolerance."""

    method = "long chain"


class ChainObjective(Objective):
    """Fit against the target as a matrix-product operator, made finer as the walls get better.

    This finds the best wall of a given depth, and takes terms on more than two sites. Its
    :meth:`work` is for each ten sites, so that budgets grow in proportion to the chain.
    """

    method = "long chain"
    comfortable_work = 0.0

    def __init__(self, evolution: Evolution, deadline: Deadline = NO_DEADLINE) -> None:
        self.target, self._deadline = evolution, deadline
        hamiltonian = evolution.hamiltonian
        # With terms on neighbours only, clusters judge a deep wall more quickly.
        self._clusters = None
        if all(term.sites[-1] - term.sites[0] <= 1 for term in hamiltonian.terms):
            self._clusters = ChainClusters(lattice_of(hamiltonian), False, evolution, deadline)
        self._identity = MPO.identity(evolution.num_qubits)
        # U† as far as it has been refined, and its error.
        self._inverse, self._accuracy = self._identity, math.inf
        self._fine = cache(partial(_fine_wall, evolution))
        self._remainder = lru_cache(maxsize=2)(self._remainder_in_middle)

    def cost(self, layout: Layout, precise: bool = False) -> ChainCost:
        """Return the distance through the remainder."""
        if not self.holds_target:
            raise ValueError(
                "The time is too long for the layers allowed. On a chain this long, one fit is "
                f"limited to a bond dimension of {MAX_BOND}, and repeating a shorter step would "
                "take more layers. Shorten the time, or leave layers and max_layers at None."
            )
        return ChainCost(self._remainder)

    def judge(self, wall: Wall, goal: float = math.inf) -> Fit:
        """Use the remainder's trace; or clusters, for a wall too deep or too accurate for that."""
        if self._clusters is not None and not self._can_fit(wall):
            return self._clusters.judge(wall, goal)
        remainder = self._remainder(wall) if self._can_fit(wall) else self._remainder_at_end(wall)
        logarithm = remainder.log_trace()
        # What truncation dropped might have been error, so it counts as such.
        error = error_of(logarithm.real - remainder.discarded / 2)
        if self._clusters is not None and error < FINEST_ERROR:
            return self._clusters.judge(wall, goal)
        is_bound = error < FINEST_ERROR or remainder.discarded > error_of(logarithm.real) ** 2
        return Fit(wall, max(error, FINEST_ERROR), -logarithm.imag, is_bound)

    def work(self, layout: Layout, precise: bool = False) -> float:
        """Count the cones and the truncations."""
        if layout.depth > MAX_FITTED_LAYERS:
            return math.inf
        return 0.01 * layout.depth * (2 + 4.0 ** (min(layout.depth, WIDTH + 1) - WIDTH + 1))

    def build_up(self, step: Wall, count: int) -> float | None:
        """Return what the clusters find, if there are any."""
        return None if self._clusters is None else self._clusters.build_up(step, count)

    def patch(self, colours: Sequence[Layer]) -> tuple[ObjectiveOf, Patch] | None:
        """Return a few sites on state vectors, if the terms are too long for clusters."""
        patch = None if self._clusters else patch_of(self.target, colours, SMALL_QUBITS)
        return patch and (StateObjective, patch)

    def formula_error(self, formula: Wall) -> float:
        """Return the error from the remainder; infinite if no fit could hold that."""
        return self.judge(formula).error if self._can_fit(formula) else math.inf

    @cached_property
    def holds_target(self) -> bool:  # type: ignore[override]
        """Whether few operator Schmidt values matter in the middle of the strongest patch."""
        colours = _chain(self.target).bricks.colours
        if (patch := patch_of(self.target, colours, SMALL_QUBITS)) is None:
            return True
        size, half = 2**patch.evolution.num_qubits, 2 ** (patch.evolution.num_qubits // 2)
        unitary = patch.evolution.apply(np.eye(size)).reshape(-1, half, size // half, half)
        values = np.linalg.svd(unitary.swapaxes(1, 2).reshape(-1, half**2), compute_uv=False)
        return bool(np.count_nonzero(values > _PATCH_CUTOFF * math.sqrt(size)) <= _PATCH_BOND)

    def _can_fit(self, wall: Wall) -> bool:
        return wall.layout.depth <= MAX_FITTED_LAYERS and self.holds_target

    def _remainder_in_middle(self, wall: Wall) -> MPO:
        """Return A·U†·B for the wall B·A, with the target as fine as this wall's error needs."""
        finest = _TRUSTED * FINEST_ERROR
        accuracy = min(self._accuracy, 1e-3)
        while True:
            fine = self._fine(accuracy)
            cutoff = accuracy / math.sqrt(4 * len(fine.gates))
            if accuracy < self._accuracy:
                self._inverse = self._identity.multiplied(_undoing(fine), cutoff, self._deadline)
                self._accuracy = accuracy
            remainder = self._inverse.multiplied(_peeling(wall), cutoff, self._deadline)
            error = error_of(remainder.log_trace().real)
            if accuracy <= max(_TRUSTED * error, finest):
                return remainder
            accuracy = max(min(accuracy / 10, _TRUSTED * error / 3), finest)

    def _remainder_at_end(self, wall: Wall) -> MPO:
        """Return E·U† for a wall E of any depth. It stays near the identity as both grow.

        The cutoff falls until what it drops is a small part of the error.
        """
        expected = 0.1
        while True:
            fine = self._fine(10.0 ** math.floor(math.log10(2 * _TRUSTED * expected)))
            cutoff = expected / math.sqrt(4 * (len(fine.gates) + len(wall.gates)))
            remainder = self._identity.multiplied(_in_step(wall, fine), cutoff, self._deadline)
            error = error_of(remainder.log_trace().real)
            if error > 0.8 * expected or error < FINEST_ERROR:
                return remainder
            expected = max(0.8 * error, expected / 10)


def _chain(evolution: Evolution) -> InitialGuesses:
    bricks = Bricks.on(evolution.num_qubits, spanned_bonds(evolution.hamiltonian))
    return InitialGuesses.of(evolution, bricks, evolution)


def _fine_wall(evolution: Evolution, accuracy: float) -> Wall:
    """Return a fourth-order splitting, with as many steps as patches of the chain call for."""

    def step_of(terms: PauliSum) -> Wall:
        return _chain(Evolution(terms, evolution.time / steps)).formula(BLANES_MOAN)

    def gates_on(_: Sequence[int], terms: PauliSum) -> list[Step]:
        return [Step(*gate) for gate in placed_gates(step_of(terms))] * steps

    steps = 1
    while (error := error_from_patches(evolution, gates_on)) > accuracy / 2:
        steps = max(steps + 1, math.ceil(steps * min(2 * error / accuracy, 256) ** 0.25))
        if steps > most_layers(evolution.num_qubits):
            raise ValueError("The evolution's time is too long to check a wall. Shorten it.")
    return repeat(step_of(evolution.hamiltonian), steps)


def _undoing(wall: Wall) -> list[tuple[Gates, Gates]]:
    """Return the layers that multiply by the wall's inverse on the right."""
    return [({}, layer) for layer in Wall(wall.layout, adjoint(wall.gates)).layers]


def _in_step(wall: Wall, fine: Wall) -> Iterator[tuple[Gates, Gates]]:
    """Yield a wall's layers on the left and a finer one's inverses on the right, by turns."""
    undoing, depth = _undoing(fine), len(wall.layers)
    for level, layer in enumerate(wall.layers):
        yield layer, {}
        yield from undoing[level * len(undoing) // depth : (level + 1) * len(undoing) // depth]


def _peeling(wall: Wall) -> Iterator[tuple[Gates, Gates]]:
    """Return the wall's layers from both ends inwards, so that each undoes a part of U†."""
    cut = wall.layout.middle
    return zip_longest(wall.layers[:cut], wall.layers[cut:][::-1], fillvalue={})
