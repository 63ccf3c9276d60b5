"""Long times: fit a short step, and repeat it as few times as the goal allows."""

import math

from ..brickwall.assembly import embed, placed_gates
from ..objectives.base import Fit
from ..options import EXACT
from ..starting_walls.tuning import is_generic
from .depth import by_power_law, is_promising, least_depth, probe
from .formulas import LEEWAY, choose_formula, small_trial
from .optimizer import Optimizer, best_of
from .pruning import Pruner


def step_to_beat_formulas(whole: Optimizer, goal: float, reach: int, limit: int) -> Fit | None:
    """Return :func:`repeated_step`, unless a trial on a patch shows that a formula is better.

    A few sites on state vectors are tried first. A large lattice's own patch then finds the
    number of steps and their depth.
    """
    small = small_trial(whole)
    aim = goal / small.scale
    most = limit
    if rival := choose_formula(small, aim, limit, tuned=True):
        # A fitted step has two CZ on most gates, so it may be deeper and still cost less.
        most = min(round(LEEWAY * rival.fit.depth), limit)
        aim = max(aim, rival.fit.error)
    count = 2
    if small is whole:
        limit = most
    elif whole.guesses.patch and is_generic(whole.guesses.patch):
        fit = repeated_step(small, LEEWAY * aim, reach, most)
        if fit is None or fit.error > LEEWAY * aim:
            return None
        count = fit.count_of_steps
    if whole.patch is not None:
        aim = goal / whole.patch.scale
        fit = repeated_step(whole.patch, aim, reach, limit, count)
        if fit is not None and fit.error <= aim:
            count, reach = fit.count_of_steps, fit.wall.layout.depth
    return repeated_step(whole, goal, reach, limit, count)


def repeated_step(
    whole: Optimizer, goal: float, reach: int, limit: int, least: int = 2, work: float = math.inf
) -> Fit | None:
    """Return at least ``least`` repeats of a fitted step of at most ``reach`` layers.

    No further number of steps is tried once the search has taken ``work``.
    """
    period = whole.bricks.period
    if likely := whole.for_step(2).objective.depths(goal / 2)[1]:
        reach = min(reach, likely + 1)
    # A step that ends on the colour it starts with shares a layer with the next.
    span = min(reach - 1, (limit - 1) // 2) // period * period
    if span < period:
        return None
    most = (limit - 1) // span
    # The whole error over the sum of the steps' errors, of which a part dephases.
    coherence = 1.0

    def repeats(span: int, count: int) -> Fit:
        nonlocal coherence
        step = probe(whole.for_step(count), span + 1, goal / (coherence * count))
        fit = whole.repeated(step.wall, count, "repeated step", goal)
        coherence = min(max(1.05 * fit.error / max(count * step.error, EXACT), 0.2), 1.0)
        return fit

    def then(tried: dict[int, Fit]) -> float | None:
        is_stopped = whole.progress.limit_reached or whole.progress.work > work
        return None if is_stopped else by_power_law(goal, min(2 * span / period, 8), tried)

    count = min(least, most)
    while not is_promising(whole.for_step(count), span + 1):
        if count == most:
            return None
        count = min(max(count + 1, round(1.2 * count)), most)
    depths = range(count * span + 1, limit + 1, span)
    best = best_of(least_depth(lambda d: repeats(span, d // span), depths, 0, goal, then))
    # The last count may overshoot, and leave room for a shallower step. A patch has tried that.
    for shorter in range(span - period, 0, -period):
        if likely or best.error > goal or whole.progress.limit_reached or whole.patch:
            break
        if (trial := repeats(shorter, best.count_of_steps)).error > goal:
            break
        best = trial
    return best


def with_fewer_cz(whole: Optimizer, fit: Fit, goal: float) -> Fit:
    """Return the repeats of a step that has two CZ a gate, if the goal allows."""
    if whole.objective.two_cz:
        return fit
    optimizer = whole.for_step(fit.count_of_steps)
    step = optimizer.objective.judge(fit.wall)
    # Even with no slack, couplings that add next to nothing may go. The whole is judged below.
    allowed = step.error * max(0.95 * goal / max(fit.error, EXACT), 1.001)
    cheaper = Pruner(optimizer, allowed, 8 * optimizer.work(step.depth)).cheapen(step)
    if cheaper is step or (wall := embed(step.wall.layout, placed_gates(cheaper.wall))) is None:
        return fit
    trial = whole.repeated(wall, fit.count_of_steps, fit.kind, goal)
    return trial if trial.error <= goal else fit
