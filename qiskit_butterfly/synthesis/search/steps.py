"""Long times: build a short step, repeat it, and find the fewest layers that reach a goal.

A step is a fitted wall, a textbook product formula, or a formula tuned to the Hamiltonian.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from ..brickwall.assembly import embed, placed_gates
from ..brickwall.wall import Wall
from ..objectives.base import Fit
from ..objectives.states.objective import StateObjective
from ..options import EXACT
from ..solver.progress import Progress
from ..starting_walls.guesses import PATCH_SITES, InitialGuesses
from ..starting_walls.patches import patch_of
from ..starting_walls.splitting import BLANES_MOAN, FOURTH_ORDER
from ..starting_walls.tuning import FEWEST_SWEEPS, MAX_SWEEPS
from ..targets import SMALL_QUBITS
from .depth import is_promising, probe
from .optimizer import Optimizer, best_of
from .pruning import Pruner

# The most depths that one search tries. Extrapolating the error usually takes two or three.
_ATTEMPTS = 10
# An error near its ceiling does not yet fall as a power of the depth, so one jump is limited.
_MAX_GROWTH = 4
# A patch's error, once scaled, may overstate the whole system's by this factor.
_LEEWAY = 1.25
# A fitted step with two CZ on most gates can be this much deeper than a formula, and cost less.
_DEEPER_BUT_CHEAPER = 1.2
# Estimated seconds after which no further step is fitted, if an exact wall is at hand.
_OPTIONAL_WORK = 5.0
# A fit still converges, if slowly, if its likely depth is at most this much above its span.
_SPARE_LAYERS = 3
# The orders and recipes of the textbook formulas, of which the first is usually the best.
_TEXTBOOK = [
    (order, partial(InitialGuesses.formula, lengths=lengths))
    for order, lengths in ((4, BLANES_MOAN), (4, FOURTH_ORDER[1]), (2, np.full(2, 0.5)))
]

# Builds a formula's step from the starts for that step's time, on the whole system or on a patch.
Recipe = Callable[[InitialGuesses], Wall]


class Repeater:
    """Builds and judges repeated steps for the evolution of ``whole``."""

    def __init__(self, whole: Optimizer) -> None:
        self._whole = whole
        self._for_step = lru_cache(maxsize=2)(whole.for_step)
        self._formulas = cache(self._repeated_formula)
        self._tuned = cache(self._best_tuned)
        self._last_tuned = 0

    def judged(self, step: Wall, count: int, kind: str, goal: float = math.inf) -> Fit:
        """Return ``count`` repeats of a step. Above ``goal``, their error may be only a bound."""
        self._whole.progress.deadline.check()
        part = self._for_step(count).objective
        return self._whole.objective.judge_repeats(part, step, count, goal)._replace(kind=kind)

    def formula(
        self, goal: float, limit: int, tuned: bool = True, is_optional: bool = False
    ) -> Fit | None:
        """Return the shallowest product formula within the goal, or else the best within ``limit``.

        The patch chooses the formula, and the whole system judges it. The ratio of their errors
        then corrects the next choice. If it ``is_optional``, a likely miss is not judged.
        """
        small, scale = self._trial
        best = None
        for _ in range(_ATTEMPTS):
            if (choice := small.choose_formula(goal / scale, limit, tuned)) is None:
                break
            if is_optional and scale * choice[1].error > goal:
                break
            if small is self:
                return choice[1]
            fit = self._formulas(choice[0], choice[1].count_of_steps)
            if fit is best:
                break
            scale = max(fit.error, EXACT) / max(choice[1].error, EXACT)
            if fit.error <= goal:
                best, limit, is_optional = fit, fit.depth - 1, True
            else:
                best = best_of(best, fit)
        return best

    def unchecked_formula(self, goal: float, limit: int) -> Fit | None:
        """Return the textbook formula that the patch suggests, when no time is left to judge it."""
        guesses = self._whole.guesses
        assert guesses.evolution is not None
        if (patch := patch_of(guesses.evolution, guesses.colours, PATCH_SITES)) is None:
            return None
        # A patch that lacks some colours needs as many sweeps, which have fewer layers.
        own = guesses.on_patch(patch._replace(colours=tuple(filter(None, patch.colours))))
        depth, aim = (limit - 1) * own.period // guesses.period + 1, goal / (_LEEWAY * patch.scale)
        if (choice := _on_states(own, Progress()).choose_formula(aim, depth, False)) is None:
            return None
        recipe, fit = choice
        fit = fit._replace(wall=recipe(guesses.for_step(fit.count_of_steps)))
        return fit if fit.depth <= limit else None

    def choose_formula(self, goal: float, limit: int, tuned: bool) -> tuple[Recipe, Fit] | None:
        """Return what :meth:`formula` does, and its recipe, by judging every candidate here."""
        guesses = self._whole.guesses
        found: list[tuple[Recipe, Fit]] = []
        for order, recipe in _TEXTBOOK:
            span = max(recipe(guesses).layout.depth - 1, 1)

            def repeats(depth: int, recipe: Recipe = recipe, span: int = span) -> Fit:
                return self._formulas(recipe, (depth - 1) // span)

            fit = _shallowest(repeats, range(span + 1, limit + 1, span), 0, order, goal)
            if fit is not None and fit.depth <= limit:
                found.append((recipe, fit))
                limit = fit.depth - 1 if fit.error <= goal else limit
        if tuned and guesses.is_tunable and not self._whole.progress.deadline.has_passed:
            shapes = _tuned_shapes(guesses.period, limit)
            # A tuned formula has about three quarters of the layers, and an error of fifth order.
            first = 3 * limit // 4 if any(fit.error <= goal for _, fit in found) else limit
            first = self._last_tuned or first  # Tuning is slow, and that depth has been tuned.
            if fit := _shallowest(lambda d: self._tuned(*shapes[d])[1], [*shapes], first, 5, goal):
                self._last_tuned = fit.depth
                found.append(self._tuned(*shapes[fit.depth]))
        within = [each for each in found if each[1].error <= goal]
        return within[-1] if within else min(found, key=lambda each: each[1].error, default=None)

    def fitted_to_beat(
        self, goal: float, formula_goal: float, reach: int, limit: int
    ) -> Fit | None:
        """Return :meth:`fitted`, unless a trial on a patch shows that the best formula is better.

        A few sites on state vectors are tried first. A large lattice's own patch then finds the
        number of steps and their depth.
        """
        (small, scale), count = self._trial, 2
        aim, most = goal / scale, limit
        if not self._whole.guesses.shared and (
            rival := small.choose_formula(formula_goal / scale, limit, True)
        ):
            aim = max(aim, rival[1].error)
            most = min(round(_DEEPER_BUT_CHEAPER * rival[1].depth), limit)
        if small is self:
            limit = most
        elif self._whole.guesses.patch_is_generic:
            fit = small.fitted(_LEEWAY * aim, reach, most)
            if fit is None or fit.error > _LEEWAY * aim:
                return None
            count = fit.count_of_steps
        if self._whole.patch is not None:
            optimizer, scale = self._whole.patch
            fit = Repeater(optimizer).fitted(goal / scale, reach, limit, count)
            if fit is not None and fit.error <= goal / scale:
                count, reach = fit.count_of_steps, fit.wall.layout.depth
        return self.fitted(goal, reach, limit, count)

    def fitted(
        self, goal: float, reach: int, limit: int, least: int = 2, is_optional: bool = False
    ) -> Fit | None:
        """Return at least ``least`` repeats of a fitted step of at most ``reach`` layers.

        A search that ``is_optional`` has an exact wall to fall back on. It takes the step's likely
        depth, tries no shallower one, and gives up where its budget or ``limit`` looks too small.
        """
        period, progress = self._whole.guesses.period, self._whole.progress
        if is_optional:
            reach = min(reach, self._for_step(2).objective.likely_depth(goal / 2) + 1)
        # A step that ends on the colour it starts with shares a layer with the next.
        span = min(reach - 1, (limit - 1) // 2) // period * period
        if span < period:
            return None
        most = (limit - 1) // span
        # The whole error over the sum of the steps' errors, of which a part dephases.
        coherence = 1.0

        def may_serve(count: int) -> bool:
            step = self._for_step(count)
            if is_optional and step.objective.likely_depth(goal / count) > span + _SPARE_LAYERS:
                return False
            return is_promising(step, span + 1)

        def repeats(span: int, count: int) -> Fit:
            nonlocal coherence
            step = probe(self._for_step(count), span + 1, goal / (coherence * count))
            fit = self.judged(step.wall, count, "repeated step", goal)
            coherence = min(max(1.05 * fit.error / max(count * step.error, EXACT), 0.2), 1.0)
            return fit

        def must_stop(wanted: float) -> bool:
            is_futile = is_optional and (wanted > limit or progress.work > _OPTIONAL_WORK)
            return is_futile or progress.limit_reached is not None

        if is_optional and not may_serve(most):
            return None
        count = min(least, most)
        while count < most and not may_serve(count):
            count = min(max(count + 1, round(1.2 * count)), most)
        depths = range(count * span + 1, limit + 1, span)
        order = min(2 * span / period, 8)
        best = _shallowest(lambda d: repeats(span, d // span), depths, 0, order, goal, must_stop)
        assert best is not None
        # The last count may overshoot, and leave room for a shallower step. A patch tried that.
        for shorter in range(span - period, 0, -period):
            if is_optional or best.error > goal or progress.limit_reached or self._whole.patch:
                break
            if (trial := repeats(shorter, best.count_of_steps)).error > goal:
                break
            best = trial
        return best

    def with_fewer_cz(self, fit: Fit, goal: float) -> Fit:
        """Return the repeats of a step that has two CZ a gate, if the goal allows."""
        optimizer = self._for_step(fit.count_of_steps)
        step = optimizer.objective.judge(fit.wall)
        allowed = 0.95 * step.error * goal / max(fit.error, EXACT)
        work = 8 * optimizer.work(step.depth)
        cheaper = Pruner(optimizer, allowed, work, matchgates=False).cheapen(step)
        if cheaper is step or (wall := embed(step.wall.layout, placed_gates(cheaper.wall))) is None:
            return fit
        trial = self.judged(wall, fit.count_of_steps, fit.kind, goal)
        return trial if trial.error <= goal else fit

    @cached_property
    def _trial(self) -> tuple[Repeater, float]:
        """The repeater on which to try things first, and the factor that scales its errors."""
        guesses = self._whole.guesses
        if guesses.num_qubits <= SMALL_QUBITS or (patch := guesses.patch) is None:
            return self, 1.0
        small = _on_states(guesses.on_patch(patch), Progress(self._whole.progress.deadline))
        # A patch whose terms commute says nothing of the other sites.
        choice = small.choose_formula(0.0, guesses.period + 1, False)
        return (small, patch.scale) if choice and choice[1].error > EXACT else (self, 1.0)

    def _repeated_formula(self, recipe: Recipe, count: int) -> Fit:
        part = self._for_step(count)
        return self.judged(part.objective.adopt(recipe(part.guesses)), count, "product formula")

    def _best_tuned(self, depth: int, count: int) -> tuple[Recipe, Fit]:
        """Tune a step of that depth, and return the formula whose repeats are the most accurate."""
        tuned = self._for_step(count).guesses.tuned_weights(depth)
        recipes = [partial(InitialGuesses.weighted, weights=weights) for weights in tuned]
        found = [(recipe, self._formulas(recipe, count)) for recipe in recipes]
        return min(found, key=lambda each: each[1].error)


def _on_states(guesses: InitialGuesses, progress: Progress) -> Repeater:
    return Repeater(Optimizer(partial(StateObjective, seed=0), guesses, progress))


def _tuned_shapes(period: int, limit: int) -> dict[int, tuple[int, int]]:
    """Return the depth of a step and the fewest repeats, for each depth that a formula can have."""
    longest = MAX_SWEEPS * period // 2
    single = range(FEWEST_SWEEPS * period // 2 + 1, min(longest + 1, limit) + 1)
    shapes = {depth: (depth, 1) for depth in single}
    for count in range(2, (limit - 2) // longest + 2):
        for span in range(period, longest + 1, period):
            if (count - 1) * longest < count * span < limit:
                shapes[count * span + 1] = span + 1, count
    return shapes


def _shallowest(
    build: Callable[[int], Fit],
    depths: Sequence[int],
    first: int,
    order: float,
    goal: float,
    must_stop: Callable[[float], bool] = lambda wanted: False,
) -> Fit | None:
    """Return the wall of the least of those depths that is within the goal, or else the best.

    The error is extrapolated as a power of the depth, at first with the exponent −``order``.
    """
    tried: dict[int, Fit] = {}
    low, high, wanted = -1, len(depths), float(first)
    while high - low > 1 and len(tried) < _ATTEMPTS and not (tried and must_stop(wanted)):
        index = max(bisect_left(depths, wanted), low + 1)
        if index >= high and high in tried:
            break
        index = min(index, high - 1)
        fit = build(depths[index])
        error = max(fit.error, EXACT)
        if tried:
            last = [*tried][-1]
            gain = math.log(max(tried[last].error, EXACT) / error)
            order = min(max(gain / math.log(depths[index] / depths[last]), 1.5), 8)
        tried[index] = fit
        low, high = (low, index) if fit.error <= goal else (index, high)
        factor = min((error / goal) ** (1 / order), _MAX_GROWTH) if goal else math.inf
        wanted = (depths[index] - 1) * factor + 0.5  # The nearest depth is tried, even if below.
    return tried[high] if high in tried else best_of(*tried.values()) if tried else None
