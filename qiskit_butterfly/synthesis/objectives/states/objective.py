"""Any small target, seen through what it does to a few state vectors."""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from qiskit_butterfly.circuits.matrices import adjoint

from ...brickwall.simulation import DENSE_QUBITS, layer_maps, phase_and_distance, random_states
from ...brickwall.wall import Layout, Wall
from ...options import MAX_BYTES
from ...solver.progress import NO_DEADLINE, Deadline
from ...targets import SMALL_QUBITS, Evolution, Target
from ..base import Fit, Objective
from .cost import StateCost, WholeCost

# Residuals for each parameter. A fit's true error exceeds the best by about half its inverse.
_OVERSAMPLING = 6
_PRECISE_OVERSAMPLING = 100  # This leaves half a percent.
# The whole matrix costs as much as this share of its columns do as states.
_WHOLE_SHARE = 0.5


class StateObjective(Objective):
    """Fit on a few random states, and judge on others, or on a whole basis."""

    method = "dense"

    def __init__(self, target: Target, seed: int = 0, deadline: Deadline = NO_DEADLINE) -> None:
        self.target = target
        self._seed, self._deadline = seed, deadline
        self._size = 2**target.num_qubits
        self._sample = cache(self._drawn)

    def cost(self, layout: Layout, precise: bool = False) -> StateCost | WholeCost:
        """Return the distance on the states to fit, or on all if that costs little more."""
        count = self._count(layout, precise)
        if count == self._size:
            return WholeCost(self._inverse)
        return StateCost(*self._sample(count, held_out=False), self._deadline)

    def judge(self, wall: Wall, goal: float = math.inf) -> Fit:
        """Return the distance on states that the fit never saw."""
        return self.judge_repeats(self, wall, 1, goal)

    def judge_repeats(self, part: Objective, step: Wall, count: int, goal: float) -> Fit:
        """Send those states through every step."""

        def after_steps(states: np.ndarray) -> np.ndarray:
            is_basis = states.shape[1] == self._size
            for layer in layer_maps(step) * (1 if is_basis else count):
                self._deadline.check()
                states = layer(states)
            norm = math.sqrt(self._size)
            return np.linalg.matrix_power(states * norm, count) / norm if is_basis else states

        phase, error = self.distance_to(after_steps)
        return Fit(step, error, phase, count_of_steps=count)

    def distance_to(self, other: Callable[[np.ndarray], np.ndarray]) -> tuple[float, float]:
        """Return the best phase and the error of a map of states, on states that no fit saw."""
        number = max(8, min(256, 2**19 // self._size))
        if isinstance(self.target, Evolution) and self.target.num_qubits > SMALL_QUBITS:
            # Local errors reach every state alike, so each amplitude is a sample.
            number = max(2, 2**14 // self._size)
        inputs, outputs = self._sample(min(number, self._size), held_out=number < self._size)
        return phase_and_distance(other(inputs), outputs)

    def work(self, layout: Layout, precise: bool = False) -> float:
        """Count the passes over the Jacobian, its square, and the factorisations."""
        parameters, depth = layout.num_parameters, len(layout.layers)
        count = min(self._count(layout, precise), _WHOLE_SHARE * self._size)
        entries = self._size * count * parameters
        if max(8 * entries, 16 * parameters**2) > MAX_BYTES:
            return math.inf
        passes = 4 + depth * layout.num_qubits / 12
        arithmetic = 2 * entries * parameters + parameters**3
        return 2e-4 * (depth + 1) + 2e-9 * passes * entries + 1.5e-11 * arithmetic

    @cached_property
    def _inverse(self) -> np.ndarray:
        return adjoint(self._sample(self._size, held_out=False)[1]) * math.sqrt(self._size)

    def _count(self, layout: Layout, precise: bool) -> int:
        if layout.num_qubits <= DENSE_QUBITS:
            return self._size
        parameters = layout.num_parameters
        oversampling = _PRECISE_OVERSAMPLING if precise else _OVERSAMPLING
        wanted = oversampling * parameters / (2 * self._size)
        if precise:
            room = MAX_BYTES / (32 * self._size * parameters)
            wanted = max(min(wanted, room), self._count(layout, False) * 0.99)
        # Few distinct counts, so that depths share their samples.
        octave = 2 ** max(math.floor(math.log2(wanted)) - 1, 0)
        count = octave * math.ceil(wanted / octave)
        return self._size if count > _WHOLE_SHARE * self._size else count

    def _drawn(self, count: int, held_out: bool) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng([self._seed, count, held_out])
        inputs = random_states(self.target.num_qubits, count, rng)
        return inputs, self.target.apply(inputs, self._deadline)
