"""Product formulas, textbook or tuned to the Hamiltonian: walls that need no fit of their own."""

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
from ..starting_walls.tuning import SWEEPS, is_tunable
from ..targets import SMALL_QUBITS
from .depth import by_power_law, least_depth
from .optimizer import Optimizer, best_of, on_patch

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
        return guesses.weighted(self.shares) if self.is_tuned else guesses.formula(self.shares)

    def repeated(self, whole: Optimizer, steps: int) -> Fit:
        """Judge that many steps against the whole evolution."""
        part = whole.for_step(steps) if steps > 1 else whole
        step = part.objective.adopt(self.wall(part.guesses))
        return whole.repeated(step, steps, "product formula")


# The first is usually the best.
_TEXTBOOK = [Recipe(BLANES_MOAN, 4), Recipe(FOURTH_ORDER[1], 4), Recipe(np.full(2, 0.5), 2)]


def best_formula(
    whole: Optimizer, goal: float, limit: int, tuned: bool = True, is_optional: bool = False
) -> tuple[Recipe, Fit] | None:
    """Return the shallowest product formula within the goal, or else the best within ``limit``.

    A patch chooses the formula, and the whole system judges it. The ratio of their errors then
    corrects the next choice. If the formula ``is_optional``, a likely miss is not judged.
    """
    small, scale = small_trial(whole)
    if small is whole:
        return choose_formula(whole, goal, limit, tuned)
    judged: dict[int, tuple[Recipe, Fit]] = {}
    # Tuned weights are those of layers, which a formula that is made of sweeps does not have.
    tuned = tuned and not whole.guesses.sweeps
    most = limit
    while choice := choose_formula(small, goal / scale, most, tuned):
        recipe, trial = choice
        if trial.depth in judged or (is_optional and scale * trial.error > goal):
            break
        fit = recipe.repeated(whole, trial.count_of_steps)
        judged[trial.depth] = recipe, fit
        scale = max(fit.error, EXACT) / max(trial.error, EXACT)
        if fit.error <= goal:
            most, is_optional = trial.depth - 1, True
    # A routed formula is deeper on the whole system than on a patch.
    return _best([each for each in judged.values() if each[1].depth <= limit], goal)


def choose_formula(
    optimizer: Optimizer, goal: float, limit: int, tuned: bool
) -> tuple[Recipe, Fit] | None:
    """Return what :func:`best_formula` does, by judging every candidate in full."""
    guesses = optimizer.guesses
    found: list[tuple[Recipe, Fit]] = []
    for recipe in _TEXTBOOK:
        fit = _fewest_steps(optimizer, recipe, _span(recipe, guesses), goal, limit)
        if fit is not None and fit.depth <= limit:
            found.append((recipe, fit))
            limit = fit.depth - 1 if fit.error <= goal else limit
    can_tune = guesses.patch and not guesses.sweeps and is_tunable(guesses.patch)
    if tuned and can_tune and not optimizer.progress.deadline.has_passed:
        shapes = _tuned_shapes(optimizer.bricks.period, limit)

        def best_tuned(depth: int) -> Fit:
            layers, steps = shapes[depth]
            weights = optimizer.for_step(steps).guesses.tuned_weights(layers)
            recipes = [Recipe(each, 4, is_tuned=True) for each in weights]
            found.extend((recipe, recipe.repeated(optimizer, steps)) for recipe in recipes)
            return best_of(*(fit for _, fit in found[-len(recipes) :]))

        # A tuned formula has about three quarters of the layers, and an error of fifth order.
        first = 3 * limit // 4 if any(fit.error <= goal for _, fit in found) else limit
        least_depth(best_tuned, [*shapes], first, goal, partial(by_power_law, goal, 5))
    return _best(found, goal)


def small_trial(whole: Optimizer) -> tuple[Optimizer, float]:
    """Return the few sites on which to try things first, and the scale of their errors."""
    if whole.bricks.num_qubits <= SMALL_QUBITS or (patch := whole.guesses.patch) is None:
        return whole, 1.0
    small, scale = on_patch(patch, whole.progress)
    # A patch whose terms commute says nothing of the other sites.
    return (small, scale) if _TEXTBOOK[-1].repeated(small, 1).error > EXACT else (whole, 1.0)


def unchecked_formula(guesses: InitialGuesses, goal: float, limit: int) -> Wall | None:
    """Return the textbook formula that a patch suggests, when no time is left to judge it."""
    assert guesses.evolution is not None
    if (patch := patch_of(guesses.evolution, guesses.bricks.colours)) is None:
        return None
    small, scale = on_patch(patch._replace(bricks=patch.bricks.in_use()), Progress())
    recipe = _TEXTBOOK[0]
    fit = _fewest_steps(small, recipe, _span(recipe, guesses), goal / (LEEWAY * scale), limit)
    if fit is None:
        return None
    return repeat(recipe.wall(guesses.for_step(fit.count_of_steps)), fit.count_of_steps)


def _span(recipe: Recipe, guesses: InitialGuesses) -> int:
    """Return the layers that each step adds. Its first merges with the last of the step before."""
    return max(recipe.wall(guesses).layout.depth - 1, 1)


def _fewest_steps(
    optimizer: Optimizer, recipe: Recipe, span: int, goal: float, limit: int
) -> Fit | None:
    depths = range(span + 1, limit + 1, span)
    then = partial(by_power_law, goal, recipe.order)
    return least_depth(
        lambda depth: recipe.repeated(optimizer, (depth - 1) // span), depths, 0, goal, then
    )


def _best(found: list[tuple[Recipe, Fit]], goal: float) -> tuple[Recipe, Fit] | None:
    """Return the shallowest formula within the goal, or else the most accurate."""
    return min(
        found,
        key=lambda each: (max(each[1].error, goal), each[1].depth, each[1].error),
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
