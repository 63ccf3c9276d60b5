"""Fit a wall of one depth, from as many starts as the budget allows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np

from ..brickwall.wall import Wall
from ..objectives.base import Fit, ObjectiveOf
from ..objectives.states.objective import StateObjective
from ..options import EXACT
from ..solver.progress import Progress
from ..solver.trust_region import FIRST_RADIUS, descend
from ..starting_walls.guesses import InitialGuesses
from ..starting_walls.patches import Patch
from ..starting_walls.tuning import tuned_starts
from ..targets import SMALL_QUBITS

# The iterations over which a descent's rate is averaged.
_WINDOW = 3
# However far the goal is, a descent need only promise to gain this much in log(error).
_WORTHWHILE_GAIN = 3.0
# The most that log(error) gains from the precise cost.
_OVERFIT = 0.2
# Estimated seconds that are too few to notice. A search may spend them on more patience, on further
# starts or on the precise cost.
QUICK_WORK = 0.1


class Effort(NamedTuple):
    """How hard to try.

    Attributes:
        patience: A descent ends when it would need more iterations than this, at its present rate.
        starts: The most starts.
        work: The estimated seconds after which no further start is tried.
        near: Further starts are tried only if the error is within this factor of the goal.
    """

    patience: float
    starts: int
    work: float
    near: float = math.inf


def best_of(*fits: Fit | None) -> Fit:
    """Return the fit of lowest error."""
    return min((fit for fit in fits if fit is not None), key=lambda fit: fit.error)


def on_patch(
    patch: Patch, progress: Progress, objective_of: ObjectiveOf = StateObjective
) -> Optimizer:
    """Return the optimizer of a patch. Its iterations do not count against the user's limit."""
    guesses = InitialGuesses.of(patch.evolution, patch.bricks, patch.evolution)
    return Optimizer(objective_of, guesses, Progress(progress.deadline), patch.scale)


class Optimizer:
    """Runs descents on one objective, within the user's limits.

    Attributes:
        scale: For a patch, about the whole system's error over its own.
        for_step: Returns the optimizer for one of so many equal steps of the evolution.
    """

    def __init__(
        self,
        objective_of: ObjectiveOf,
        guesses: InitialGuesses,
        progress: Progress,
        scale: float = 1.0,
    ) -> None:
        self.objective = objective_of(guesses.target)
        self.guesses, self.bricks = guesses, guesses.bricks
        self.progress, self.scale = progress, scale
        self.for_step = lru_cache(maxsize=2)(
            lambda steps: Optimizer(objective_of, guesses.for_step(steps), progress)
        )

    def work(self, depth: int) -> float:
        """Return the estimated seconds of one iteration at that depth."""
        return self.objective.work(self.bricks.layouts(depth)[0])

    @cached_property
    def patch(self) -> Optimizer | None:
        """The optimizer of a patch on which to find the depth, if the objective offers one."""
        found = self.objective.patch(self.bricks.colours)
        return found and on_patch(found[1], self.progress, found[0])

    def repeated(self, step: Wall, steps: int, kind: str, goal: float = math.inf) -> Fit:
        """Judge that many repeats of a step. Above ``goal``, their error may be only a bound."""
        self.progress.deadline.check()
        part = self.for_step(steps) if steps > 1 else self
        return self.objective.judge_repeats(part.objective, step, steps, goal)._replace(kind=kind)

    def at_depth(
        self, depth: int, goal: float, effort: Effort, shallower: Wall | None = None
    ) -> Fit:
        """Return the first wall that reaches the goal, or else the best one found."""
        budget = self.progress.work + effort.work
        restarts = (self.objective.adopt(self.guesses.restart(depth, k)) for k in count())
        best = None
        for start in islice(chain(self._informed(depth, shallower), restarts), effort.starts):
            best = best_of(best, self.improve(start, goal, effort.patience))
            is_near_miss = max(goal, EXACT) < best.error <= effort.near * goal
            if not is_near_miss or self.progress.limit_reached or self.progress.work > budget:
                break
        return best_of(best)

    def improve(
        self,
        start: Wall,
        goal: float,
        patience: float,
        precise: bool = False,
        work: float | None = None,
        radius: float = FIRST_RADIUS,
    ) -> Fit:
        """Descend until the true error is within the goal, progress stalls or ``work`` is spent.

        A fit to a few states ends some percent above the best wall. Where that is what keeps it
        from the goal, the descent goes on with the precise cost, and with steps as long as before.
        """
        step_work = self.objective.work(start.layout, precise)
        work = self.objective.descent_work if work is None else work
        sharper = self.objective.work(start.layout, True)
        can_sharpen = step_work < sharper < min(work, QUICK_WORK)
        aim, fit = goal, None
        scores: list[float] = []
        descent = descend(self.objective.cost(start.layout, precise), start, goal, radius)
        for wall, estimate, length in descent:
            self.progress.deadline.check()
            self.progress.note(wall.layout.depth, estimate, step_work if scores else None)
            scores.append(_score(estimate))
            if is_overfitted := estimate <= aim:
                fit = self.objective.judge(wall, goal)
                if fit.error <= goal:
                    break
                aim = estimate * goal / fit.error  # The fit's own estimate is too low.
            left = work - step_work * (len(scores) - 1)
            if left < 0 or self.progress.limit_reached:
                break
            if can_sharpen and length and (is_overfitted or _is_just_short(scores, _score(aim))):
                return self.improve(wall, goal, patience, True, left, length)
            if has_stalled(scores, _score(aim), patience):
                break
        return fit if fit is not None and fit.wall is wall else self.objective.judge(wall, goal)

    def _informed(self, depth: int, shallower: Wall | None) -> Iterator[Wall]:
        """Return the starts that use what is known of the target, the most promising first."""

        def distance(wall: Wall) -> float:
            return float(np.linalg.norm(self.objective.cost(wall.layout).residual(wall)))

        walls = [*map(self.objective.adopt, self.guesses.informed(depth, shallower))]
        tuned = map(self.objective.adopt, tuned_starts(self.guesses, depth))
        # Tuning takes longer than a small fit, so there it waits until the first start has failed.
        if self.bricks.num_qubits > SMALL_QUBITS:
            walls += tuned
        walls = sorted(walls, key=distance) if len(walls) > 1 else walls
        return chain(walls[:1], tuned, walls[1:])


def has_stalled(scores: Sequence[float], aim: float, patience: float) -> bool:
    """Return whether a descent with these values of log(error) is too slow to go on."""
    # A descent that gathers speed is leaving a saddle.
    if len(scores) <= _WINDOW or scores[-2] - scores[-1] > scores[-3] - scores[-2]:
        return False
    rate = (scores[-1 - _WINDOW] - scores[-1]) / _WINDOW
    return rate * patience <= min(scores[-1] - aim, _WORTHWHILE_GAIN)


def _score(error: float) -> float:
    """Return log(error), stretched near √2, where the error saturates and hides progress."""
    squared = min(max(error**2, 1e-40), 1e300)
    return 0.5 * math.log(-2 * math.log1p(-squared / 2) if squared < 1.99 else 8.61 + squared)


def _is_just_short(scores: Sequence[float], aim: float) -> bool:
    """Return whether the aim is near, but more than the next few iterations will gain."""
    return len(scores) > 1 and _WINDOW * (scores[-2] - scores[-1]) < scores[-1] - aim < _OVERFIT
