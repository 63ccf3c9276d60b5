"""The circuit for a noisy device: its own error, weighed against the noise of its gates."""

import math
from collections.abc import Callable

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate

from qiskit_butterfly.circuits.gates import Step, flatten
from qiskit_butterfly.storage.checkpoint import Compiled
from qiskit_butterfly.synthesis.compiler import compile_target
from qiskit_butterfly.synthesis.options import Options
from qiskit_butterfly.synthesis.rtr import RTRSynthesis

# Each is about half of the last, from a crude circuit down to one that no device could tell from U.
_TOLERANCES = (0.1, 0.05, 0.025, 0.012, 0.006, 0.003, 0.001)
# Nine times in ten, a circuit's synthesis error moves a commutator by under this share of it.
_SHARE = 0.25
# An error below this share of the device's adds next to nothing to it.
_HARMLESS = 1 / 3


def commutator_error(synthesis_error: float, commutators: np.ndarray) -> np.ndarray:
    """Return how far a circuit with that error may move the commutators."""
    # It is the root of a small commutator that moves, in proportion to the error.
    return _SHARE * np.nan_to_num(synthesis_error) * np.sqrt(np.clip(commutators / 0.1, 0, 1))


def as_synthesis_error(change: np.ndarray | float) -> np.ndarray | float:
    """Return the error of a circuit that may move a commutator by that much."""
    return change / _SHARE


def best_for_device(
    target: PauliEvolutionGate, noise_of: Callable[[list[Step]], float]
) -> Compiled:
    """Fit ever closer circuits, and return the one that is likely to give the truest commutator."""
    best, least, error = Compiled([], np.inf, ""), np.inf, np.inf
    for tolerance in _TOLERANCES:
        if error <= tolerance:
            continue
        result = compile_target(target, Options(**RTRSynthesis(tolerance=tolerance).settings), None)
        gates, error = flatten(result.circuit), float(result.error)
        noise = noise_of(gates)
        if (total := math.hypot(_SHARE * error, noise)) < least:
            best, least = Compiled(gates, error, f"RTR, {result.method}"), total
        if noise >= least or _SHARE * error < _HARMLESS * noise or error > tolerance:
            break
    return best
