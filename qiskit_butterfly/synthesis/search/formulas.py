"""Product formulas, textbook or tuned to the Hamiltonian: walls that need no fit of their own."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..brickwall.assembly import repeat
from ..brickwall.wall import Wall
from ..objectives.base import Fit
from ..options import EXACT
from ..solver.progress import Progress
from ..starting_walls.guesses import InitialGuesses
from ..starting_walls.patches import patch_of
from ..starting_walls.splitting import BLANES_MOAN, FOURTH_ORDER
from ..starting_walls.tuning import SWEEPS, is_tunable, tuned_weights
from ..targets import SMALL_QUBITS
from .depth import by_power_law, least_depth
from .optimizer import Optimizer, on_patch

# A patch's error, once scaled, may be off from the whole system's by this factor.
LEEWAY = 1.25


class Recipe(NamedTuple):
    """A formula's step, for any time and on the whole system or on a patch.

    Attributes:
        shares: The share of the time that each sweep has; or each layer, if it ``is_tuned``.
        order: The order in time to which it is right.
    """

    shares: np.ndarray
    order: int
    is_tuned: bool = False

    def wall(self, guesses: InitialGuesses) -> Wall:
        """Return the step for the time of those guesses."""
        if self.is_tuned:
            return guesses.splitting(guesses.bricks.layouts(len(self.shares))[0], self.shares)
        return guesses.formula(self.shares)

    def repeated(self, whole: Optimizer, steps: int) -> "Formula":
        """Judge that many steps against the whole evolution."""
        part = whole.for_step(steps) if steps > 1 else whole
        step = part.objective.adopt(self.wall(part.guesses))
        return Formula(self, whole.repeated(step, steps, "product formula"))


class Formula(NamedTuple):
    """A recipe, and its steps as they were judged."""

    recipe: Recipe
    fit: Fit


# The first is usually the best.
_TEXTBOOK = [Recipe(BLANES_MOAN, 4), Recipe(FOURTH_ORDER[1], 4), Recipe(np.full(2, 0.5), 2)]


def best_formula(
    whole: Optimizer, goal: float, limit: int, tuned: bool = True, is_optional: bool = False
) -> Formula | None:
    """Return the shallowest product formula within the goal, or else the best within ``limit``.

    A patch chooses the formula, and the whole system judges it. The ratio of their errors then
    corrects the next choice. If the formula ``is_optional``, a likely miss is not judged.
    """
    small = small_trial(whole)
    if small is whole:
        return choose_formula(whole, goal, limit, tuned)
    judged: dict[int, Formula] = {}
    scale, most = small.scale, limit
    # Tuned weights are those of layers, which a formula that is made of sweeps does not have.
    while choice := choose_formula(small, goal / scale, most, tuned and not whole.guesses.sweeps):
        recipe, trial = choice
        if trial.depth in judged or (is_optional and scale * trial.error > goal):
            break
        judged[trial.depth] = recipe.repeated(whole, trial.count_of_steps)
        error = judged[trial.depth].fit.error
        scale = max(error, EXACT) / max(trial.error, EXACT)
        if error <= goal:
            most, is_optional = trial.depth - 1, True
    # A routed formula is deeper on the whole system than on a patch.
    return _best(judged.values(), goal, limit)


def choose_formula(optimizer: Optimizer, goal: float, limit: int, tuned: bool) -> Formula | None:
    """Return what :func:`best_formula` does, by judging every candidate in full."""
    guesses = optimizer.guesses
    if not guesses.is_evolution or guesses.bricks.shared:
        return None
    found: list[Formula] = []
    most = limit
    for recipe in _TEXTBOOK:
        if fit := _fewest_steps(optimizer, recipe, guesses, goal, most):
            found.append(Formula(recipe, fit))
            most = min(fit.depth - 1, most) if fit.error <= goal else most
    if tuned and is_tunable(guesses) and not optimizer.progress.deadline.has_passed:
        shapes = _tuned_shapes(optimizer.bricks.period, most)

        def judge_tuned(depth: int) -> Fit:
            layers, steps = shapes[depth]
            weights = tuned_weights(optimizer.for_step(steps).guesses.patch, layers)
            found.append(Recipe(weights, 4, is_tuned=True).repeated(optimizer, steps))
            return found[-1].fit

        # A tuned formula has about three quarters of the layers, and an error of fifth order.
        first = 3 * most // 4 if most < limit else limit
        least_depth(judge_tuned, [*shapes], first, goal, partial(by_power_law, goal, 5))
    return _best(found, goal, limit)


def small_trial(whole: Optimizer) -> Optimizer:
    """Return the optimizer of the few sites on which to try things first."""
    is_large = whole.guesses.is_evolution and whole.bricks.num_qubits > SMALL_QUBITS
    if not is_large or whole.guesses.patch is None:
        return whole
    small = on_patch(whole.guesses.patch, whole.progress)
    # A patch whose terms commute says nothing of the other sites.
    return small if _TEXTBOOK[-1].repeated(small, 1).fit.error > EXACT else whole


def unchecked_formula(guesses: InitialGuesses, goal: float, limit: int) -> Wall | None:
    """Return the textbook formula that a patch suggests, when no time is left to judge it."""
    patch = patch_of(guesses.evolution, guesses.bricks.colours)
    if patch is None or not guesses.is_evolution or guesses.bricks.shared:
        return None
    small = on_patch(patch._replace(bricks=patch.bricks.in_use()), Progress())
    recipe = _TEXTBOOK[0]
    fit = _fewest_steps(small, recipe, guesses, goal / (LEEWAY * small.scale), limit)
    return fit and repeat(recipe.wall(guesses.for_step(fit.count_of_steps)), fit.count_of_steps)


def _fewest_steps(
    judge: Optimizer, recipe: Recipe, guesses: InitialGuesses, goal: float, limit: int
) -> Fit | None:
    """Return the fewest steps that are within the goal, and within ``limit`` for those guesses."""
    # A step's first layer merges with the last of the step before.
    span = max(recipe.wall(guesses).layout.depth - 1, 1)
    depths = range(span + 1, limit + 1, span)
    then = partial(by_power_law, goal, recipe.order)
    return least_depth(lambda d: recipe.repeated(judge, (d - 1) // span).fit, depths, 0, goal, then)


def _best(found: Iterable[Formula], goal: float, limit: int) -> Formula | None:
    """Return the shallowest formula within the goal, or else the most accurate within ``limit``."""
    return min(
        (each for each in found if each.fit.depth <= limit),
        key=lambda each: (max(each.fit.error, goal), each.fit.depth, each.fit.error),
        default=None,
    )


def _tuned_shapes(period: int, limit: int) -> dict[int, tuple[int, int]]:
    """Return the depth of a step and the fewest repeats, for each depth that a formula can have."""
    longest = SWEEPS[-1] * period // 2
    single = range(SWEEPS[0] * period // 2 + 1, min(longest + 1, limit) + 1)
    shapes = {depth: (depth, 1) for depth in single}
    for count in range(2, (limit - 2) // longest + 2):
        for span in range(period, longest + 1, period):
            if (count - 1) * longest < count * span < limit:
                shapes[count * span + 1] = span + 1, count
    return shapes
