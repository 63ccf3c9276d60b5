"""What a circuit's own error does to C, and how to weigh it against the noise of further gates."""

import math
from collections.abc import Callable

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate

from qiskit_butterfly.circuits.gates import Step, flatten
from qiskit_butterfly.storage.checkpoint import Compiled
from qiskit_butterfly.synthesis.compiler import compile_target
from qiskit_butterfly.synthesis.options import DEFAULT_TOLERANCE, Options
from qiskit_butterfly.synthesis.rtr import RTRSynthesis

# Nine times in ten, the error of a circuit that was fitted to a tolerance moves a commutator by
# under the first share of it. A product formula, or a wall that is too shallow, errs in the same
# way on every bond, which moves the front more: by the second.
ERROR_IN_C, FORMULA_ERROR_IN_C = 0.25, 0.75
# A circuit with the first error moves a crossing of 0.1 by a few percent, and is the worst that is
# aimed at. The second is hidden by the shot noise of a default run.
CRUDE, HIDDEN = 0.1, 0.01
# An error of this share of another one widens their total by only 5%.
HARMLESS = 1 / 3


def commutator_error(
    synthesis_error: float, commutators: np.ndarray, share: float = ERROR_IN_C
) -> np.ndarray:
    """Return how far a circuit with that error may move the commutators."""
    # It is the root of a small commutator that moves, in proportion to the error.
    return share * np.nan_to_num(synthesis_error) * np.sqrt(np.clip(commutators / 0.1, 0, 1))


def best_for_device(
    target: PauliEvolutionGate, noise_of: Callable[[list[Step]], float]
) -> Compiled:
    """Fit ever closer circuits, and return the one that is likely to give the truest commutator."""
    best, least, error = Compiled([], np.inf, ""), np.inf, np.inf
    # Each tolerance is about half of the last.
    for tolerance in np.geomspace(CRUDE, DEFAULT_TOLERANCE, 7).tolist():
        if error <= tolerance:
            continue
        result = compile_target(target, Options(**RTRSynthesis(tolerance=tolerance).settings), None)
        gates, error = flatten(result.circuit), float(result.error)
        noise = noise_of(gates)
        if (total := math.hypot(ERROR_IN_C * error, noise)) < least:
            best, least = Compiled(gates, error, f"RTR, {result.method}"), total
        if noise >= least or ERROR_IN_C * error < HARMLESS * noise or error > tolerance:
            break
    return best
