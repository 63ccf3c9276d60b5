"""Find the shallowest wall that reaches a goal."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence

from ..brickwall.wall import Wall
from ..objectives.base import Fit
from ..options import EXACT, HOPELESS_ERROR
from .optimizer import QUICK_WORK, Effort, Optimizer, best_of

# With no Hamiltonian to start from, most descents end in a poor minimum.
_BLIND = Effort(patience=60, starts=12, work=0.25)
# A fit converges well from a product formula whose error is below this, for each √qubit.
_GOOD_START = 0.15

# Given the walls tried so far, by depth and in order, it returns the depth to try next, or None.
NextDepth = Callable[[dict[int, Fit]], float | None]


def least_depth(
    build: Callable[[int], Fit],
    depths: Sequence[int],
    wanted: float | None,
    goal: float,
    then: NextDepth,
) -> Fit | None:
    """Return the wall of the least of those depths that is within the goal, or else the best.

    The search brackets that depth. It begins at ``wanted``, and ends early if ``then`` proposes
    nothing, or nothing shallower than a wall that is within the goal.
    """
    tried: dict[int, Fit] = {}
    served = None
    while depths and wanted is not None and not (served and wanted > depths[-1]):
        index = bisect_left(depths, min(wanted, depths[-1]))
        fit = build(depths[index])
        tried[depths[index]] = fit
        if fit.error <= max(goal, EXACT):
            served = fit
        depths = depths[:index] if fit is served else depths[index + 1 :]
        wanted = then(tried)
    return served or min(tried.values(), key=lambda fit: fit.error, default=None)


def by_power_law(goal: float, order: float, tried: dict[int, Fit]) -> float:
    """Extrapolate the latest error, which falls as the depth to the power −``order``."""
    depth, fit = [*tried.items()][-1]
    # The nearest depth is tried next, even if it is a little below the extrapolation.
    return (depth - 1) * (max(fit.error, EXACT) / max(goal, EXACT)) ** (1 / order) + 0.5


def shallowest_fit(
    optimizer: Optimizer, goal: float, limit: int, work: float = math.inf, least: int = 0
) -> Fit:
    """Return the shallowest fitted wall found within the goal; failing that, the most accurate.

    The search begins where there is a good start. No probe starts after ``work``, and none is
    shallower than ``least``.
    """
    objective = optimizer.objective
    began = optimizer.progress.work
    stride = optimizer.bricks.period // 2 if objective.whole_sweeps else 1
    failures: list[Fit] = []

    def fitted(depth: int) -> Fit:
        # A whole sweep more converges better from a product formula than from the last wall.
        shallower = failures[-1].wall if failures and not objective.whole_sweeps else None
        fit = probe(optimizer, depth, goal, shallower)
        if fit.error > goal:
            failures.append(fit)
        return fit

    def then(tried: dict[int, Fit]) -> float | None:
        served = [depth for depth, fit in tried.items() if fit.error <= goal]
        budget = objective.refining_work if served else work
        if optimizer.progress.limit_reached or optimizer.progress.work - began > budget:
            return None
        if served:
            return min(served) - stride
        return None if _is_hopeless(optimizer, tried) else _deeper(tried, goal)

    first = min(max(objective.depths(goal)[1], least, 1), limit)
    given = optimizer.guesses.given
    if given is not None and given.layout.depth <= limit:
        first = max(first, given.layout.depth)
    # A patch that has found the least depth has had a good start there.
    while first < limit and not (least and optimizer.patch) and not is_promising(optimizer, first):
        first += 1 + first // 6
    depths = [depth for depth in range(1, limit, stride) if depth >= least]
    return best_of(least_depth(fitted, [*depths, limit], first, goal, then))


def _deeper(failures: dict[int, Fit], goal: float) -> int:
    """Extrapolate the last two errors. They fall ever faster, so stop short of the line."""
    *earlier, depth = failures
    if not earlier:
        return depth + 1
    error = failures[depth].error
    rate = math.log(failures[earlier[-1]].error / error) / (depth - earlier[-1])
    wanted = math.log(error / goal) / max(rate, 1e-3)
    return depth + min(round(0.8 * wanted), (depth + 1) // 2)


def _is_hopeless(optimizer: Optimizer, failures: dict[int, Fit]) -> bool:
    """Return whether a target of no known structure is far off, though cones cross twice."""
    size = optimizer.bricks.num_qubits
    is_far = best_of(*failures.values()).error > HOPELESS_ERROR
    return optimizer.guesses.is_blind and size > 4 and max(failures) > 2 * size + 2 and is_far


def probe(optimizer: Optimizer, depth: int, goal: float, shallower: Wall | None = None) -> Fit:
    """Try one depth, and give up soon if the goal looks out of reach."""
    patience = max(min(QUICK_WORK / optimizer.work(depth), 30), optimizer.objective.patience)
    # A target so large that it has a patch pays seconds for each further guess.
    effort = Effort(patience, starts=3, work=0 if optimizer.patch else QUICK_WORK, near=4)
    return optimizer.at_depth(
        depth, goal, _BLIND if optimizer.guesses.is_blind else effort, shallower
    )


def deepest_affordable(optimizer: Optimizer, work: float, limit: int) -> int:
    """Return the greatest depth up to ``limit`` whose iterations take no more than ``work``."""
    high = 1
    while high < limit and optimizer.work(high) <= work:
        high = min(2 * high, limit)
    return bisect_right(range(min(high, limit) + 1), work, 1, key=optimizer.work) - 1


def is_promising(optimizer: Optimizer, depth: int) -> bool:
    """Return whether a wall of that depth has a start worth descending from."""
    size = optimizer.bricks.num_qubits
    # With more parameters than the unitary group has, any start will do.
    if optimizer.guesses.is_blind or optimizer.bricks.layouts(depth)[0].num_parameters > 4**size:
        return True
    # On many qubits that would allow any start, so the error must also be short of its ceiling.
    good = min(_GOOD_START * math.sqrt(size), 0.9 * math.sqrt(2))
    errors = map(optimizer.objective.formula_error, optimizer.guesses.formulas(depth))
    return any(error <= good for error in errors)
