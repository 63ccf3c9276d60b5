"""Long times: fit a short step, and repeat it."""

from __future__ import annotations

import math
from collections.abc import Callable

from .assembly import repeat
from .depth import probe
from .fitting import Fit, Fitter, best_of

# A fit converges well from a Strang start whose error is below this, for each √qubit.
GOOD_START = 0.1
_ATTEMPTS = 6


def strang_error(fitter: Fitter, depth: int) -> float:
    """Return the error of the product formula of that depth, for each √qubit."""
    start = fitter.objective.adopt(fitter.starts.formulas(depth)[0])
    return fitter.objective.error(start) / math.sqrt(fitter.starts.num_qubits)


def repeated_step(
    whole: Fitter, for_step: Callable[[int], Fitter], depth: int, goal: float, limit: int
) -> Fit | None:
    """Return repeats of a step of ``depth`` layers, as few as reach the goal within ``limit``.

    ``for_step(count)`` fits the evolution's time divided by ``count``.
    """
    most = (limit - 1) // max(depth - 1, 1)
    count = 2
    while count < most and strang_error(for_step(count), depth) > GOOD_START:
        count = min(max(count + 1, round(1.25 * count)), most)
    best = None
    for _ in range(_ATTEMPTS if most > 1 else 0):
        # The steps' errors add up at worst in line, but most of each dephases.
        step = probe(for_step(count), depth, goal / count)
        fit = whole.judged(repeat(step.wall, count))
        best = best_of(best, fit)
        if whole.is_done(fit, goal) or count == most:
            break
        order = max((depth - 1) * 0.7, 2)
        count = min(math.ceil(count * (1.2 * fit.error / goal) ** (1 / order)), most)
    return best
