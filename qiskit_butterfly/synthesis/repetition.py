"""Long times: fit a short step, and repeat it."""

from __future__ import annotations

import math
from collections.abc import Callable

from .assembly import repeat
from .depth import probe
from .fitting import Fit, Fitter, best_of

# A fit converges well from a product formula whose error is below this, for each √qubit.
_GOOD_START = 0.15
_ATTEMPTS = 8


def is_promising(fitter: Fitter, depth: int) -> bool:
    """Return whether a wall of that depth has a start worth descending from."""
    starts = fitter.starts
    if starts.evolution is None:
        return True
    error = min(map(fitter.objective.formula_error, starts.formulas(depth)))
    return error <= min(_GOOD_START * math.sqrt(starts.num_qubits), 1.3)


def repeated_step(
    whole: Fitter, for_step: Callable[[int], Fitter], reach: int, goal: float, limit: int
) -> Fit | None:
    """Return as few repeats of a step as reach the goal, within ``limit`` layers in all.

    ``for_step(count)`` fits the time divided by ``count``, with at most ``reach`` layers.
    """
    period = whole.starts.period
    # A step that ends on the colour it starts with shares a layer with the next.
    span = min(reach - 1, (limit - 1) // 2) // period * period
    if span < period:
        return None
    most = (limit - 1) // span
    count = 2
    while count < most and not is_promising(for_step(count), span + 1):
        count = min(max(count + 1, round(1.2 * count)), most)
    best, last = None, None
    # The whole error is build_up × count × the step's, and falls as count ** −order.
    build_up, order = 1.0, min(2 * span / period, 8)
    for _ in range(_ATTEMPTS):
        fitter = for_step(count)
        step = probe(fitter, span + 1, goal / (build_up * count))
        fit = _repeats(whole, fitter, step, count)
        best = best_of(best, fit)
        if whole.is_done(fit, goal) or count == most:
            break
        build_up = min(max(fit.error / max(count * step.error, 1e-300), 0.2), 1.0)
        if last is not None:
            order = min(max(math.log(last[1] / fit.error) / math.log(count / last[0]), 1.5), 8)
        last = count, fit.error
        count = min(max(math.ceil(count * (fit.error / goal) ** (1 / order)), count + 1), most)
    assert best is not None
    # The last count may overshoot, and leave room for a shallower step.
    while best.error <= goal and span > period and not whole.progress.limit_reached:
        span -= period
        step = probe(fitter, span + 1, goal / (build_up * count))
        if (fit := _repeats(whole, fitter, step, count)).error > goal:
            break
        best = fit
    return best


def _repeats(whole: Fitter, fitter: Fitter, step: Fit, count: int) -> Fit:
    wall = repeat(step.wall, count)
    error = whole.objective.repeated_error(wall, fitter.objective, step.wall, count)
    return Fit(wall, error, repeated=True)
