"""Product formulas whose layers' times are fitted to the Hamiltonian.

Where a bond has two or three of XX, YY and ZZ, a fitted wall stays close to a product formula. It
then cancels its third-order error only if some sweeps run backwards in time, and no descent turns
a sweep round. So formulas with backward sweeps in several places are fitted on a patch.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache
from itertools import islice, pairwise

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly.circuits.majorana import has_free_bulk
from qiskit_butterfly.circuits.matrices import adjoint

from ..brickwall.geometry import colour_sequence
from ..brickwall.simulation import random_states
from ..brickwall.wall import Support, Wall
from ..solver.trust_region import Iterate, Linearization, descend
from .guesses import InitialGuesses
from .patches import Patch
from .splitting import FOURTH_ORDER, STRANG, sweep_weights

# With fewer sweeps none can run backwards, and with more it is quicker to repeat a shorter formula.
SWEEPS = range(6, 41)
# The amplitudes on which a formula is fitted: several for each weight.
_AMPLITUDES = 256
# Every start gets the first number of iterations, and the best few of them get more.
_FIRST_ITERATIONS, _BEST_STARTS, _FURTHER_ITERATIONS = 3, 4, 12
# A coupling below this share of the strongest does not count.
_NEGLIGIBLE = 0.01


@lru_cache(maxsize=8)
def is_generic(patch: Patch) -> bool:
    """Return whether fits on the patch are typical. Few sites or free fermions have exact walls."""
    return patch.evolution.num_qubits > 3 and not has_free_bulk(patch.evolution.hamiltonian)


def is_tunable(guesses: InitialGuesses) -> bool:
    """Return whether backward sweeps pay: some bond has two of XX, YY and ZZ in any local basis."""
    if guesses.sweeps or guesses.patch is None:
        return False
    couplings: dict[Support, np.ndarray] = defaultdict(lambda: np.zeros((3, 3)))
    for sites, paulis, coefficient in guesses.patch.evolution.hamiltonian.terms:
        if len(sites) == 2:
            couplings[sites][tuple(map("XYZ".index, paulis))] = coefficient
    strengths = np.linalg.svd(np.reshape([*couplings.values()], (-1, 3, 3)), compute_uv=False)
    first, second, _ = strengths.max(axis=0, initial=0)
    return second > first * _NEGLIGIBLE and is_generic(guesses.patch)


def tuned_starts(guesses: InitialGuesses, depth: int) -> Iterator[Wall]:
    """Yield the tuned formula of that depth, if tuning pays. It is made only when it is read."""
    if 2 * (depth - 1) // guesses.bricks.period in SWEEPS and is_tunable(guesses):
        weights = tuned_weights(guesses.patch, depth)
        yield guesses.splitting(guesses.bricks.layouts(depth)[0], weights)


@lru_cache(maxsize=64)
def tuned_weights(patch: Patch, depth: int) -> np.ndarray:
    """Return each layer's share of the time, for the best formula found."""
    layout = patch.bricks.layouts(depth)[0]
    cost = _WeightCost(patch, depth)
    backward = _with_backward_sweeps(2 * (depth - 1) // patch.bricks.period)
    starts = (sweep_weights(layout, lengths) for lengths in (STRANG, *FOURTH_ORDER, *backward))
    descents = [descend(cost, cost.normalized(weights)) for weights in starts if weights.any()]
    begun = [([*islice(descent, _FIRST_ITERATIONS + 1)][-1], descent) for descent in descents]
    begun.sort(key=lambda pair: pair[0].error)
    finished = [_followed(best, descent) for best, descent in begun[:_BEST_STARTS]]
    return min(finished, key=lambda iterate: iterate.error).point


def _followed(best: Iterate, descent: Iterator[Iterate]) -> Iterate:
    """Go on with a descent for as long as each iteration gains a percent."""
    for iterate in islice(descent, _FURTHER_ITERATIONS):
        if iterate.error > 0.99 * best.error:
            return iterate
        best = iterate
    return best


def _with_backward_sweeps(sweeps: int) -> Iterator[np.ndarray]:
    """Yield the lengths of sweeps of which every fifth, or seventh, cancels the others' cubes."""
    patterns = {
        tuple(range(first, sweeps - 1, spacing))
        for spacing, firsts in ((5, (1, 2, 3, 4)), (7, (2, 3, 4)))
        for first in firsts
    }
    for places in sorted(patterns):
        backward = -((sweeps / len(places) - 1) ** (1 / 3))
        yield np.where(np.isin(range(sweeps), places), backward, 1)


class _WeightCost:
    """The error of a product formula on a few states, as a function of its layers' weights.

    The states are held in the eigenbasis of the present colour, where a layer is diagonal.
    """

    def __init__(self, patch: Patch, depth: int) -> None:
        sequence = colour_sequence(len(patch.bricks.colours), depth)
        energies, bases = zip(*_spectra(patch), strict=True)
        size = patch.evolution.num_qubits
        states = random_states(size, _AMPLITUDES >> size, np.random.default_rng(0))
        self._inputs = adjoint(bases[1]) @ states
        self._outputs = adjoint(bases[sequence[-1]]) @ patch.evolution.apply(states)
        change = cache(lambda old, new: adjoint(bases[new]) @ bases[old])
        # For each layer, the change into its eigenbasis, and the rates at which it turns there.
        self._layers = [
            (change(old, new), -1j * energies[new][:, None])
            for old, new in pairwise([1, *sequence])
        ]
        # Each colour's weights add up to one, and a step must keep them so.
        self._alike = np.equal.outer(sequence, sequence)
        self._projector = np.eye(depth) - self._alike / self._alike.sum(axis=0)

    def normalized(self, weights: np.ndarray) -> np.ndarray:
        """Return the weights as shares of their colours' time."""
        return weights / (self._alike @ weights)

    def residual(self, point: np.ndarray) -> np.ndarray:
        """Return the formula's states minus the evolution's. No term has a trace, or a phase."""
        states = self._inputs
        for weight, (change, rates) in zip(point, self._layers, strict=True):
            states = np.exp(weight * rates) * (change @ states)
        return (states - self._outputs).ravel().view(float)

    def linearize(self, point: np.ndarray) -> Linearization:
        """Carry each layer's derivative along with the states."""
        states, count = self._inputs, self._inputs.shape[1]
        for weight, (change, rates) in zip(point, self._layers, strict=True):
            states = np.exp(weight * rates) * (change @ states)
            states = np.hstack([states, rates * states[:, :count]])
        tangents = states[:, count:].reshape(len(states), -1, count).swapaxes(0, 1)
        rows = self._projector @ np.ascontiguousarray(tangents).reshape(len(point), -1).view(float)
        return Linearization(rows @ rows.T, rows.__matmul__)

    def retract(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Move the weights."""
        return point + self._projector @ step


@lru_cache(maxsize=4)
def _spectra(patch: Patch) -> list[tuple[np.ndarray, np.ndarray]]:
    """Diagonalise each colour's part of Ht. The colours that meet at a site share its field."""
    hamiltonian = replace(patch.evolution.hamiltonian, offset=0.0)
    operator = hamiltonian.to_operator() * patch.evolution.time
    supports = [set(term.sites) for term in hamiltonian.terms]
    holds = np.array(
        [
            [any(map(sites.issubset, colour)) for sites in supports]
            for colour in patch.bricks.colours
        ]
    )
    shares = holds / np.maximum(holds.sum(axis=0), 1)
    parts = (SparsePauliOp(operator.paulis, operator.coeffs * share) for share in shares)
    return [np.linalg.eigh(part.to_matrix(force_serial=True)) for part in parts]
