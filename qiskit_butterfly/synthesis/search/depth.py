"""Find the shallowest wall that reaches a goal."""

import math
from bisect import bisect_left, bisect_right

from ..objectives.base import Fit
from .optimizer import Effort, Optimizer, best_of

# Estimated seconds: what a probe of one depth may spend on patience, and on further guesses.
_PROBE_WORK = 0.1
# With no Hamiltonian to start from, most descents end in a poor minimum.
_BLIND = Effort(patience=60, starts=12, work=0.25)
# A wall with more error than this, about half of the ceiling, has nothing to do with its target.
HOPELESS_ERROR = 0.7
# A fit converges well from a product formula whose error is below this, for each √qubit.
_GOOD_START = 0.15
# On many qubits that would allow any start, so the error must also be short of its ceiling, √2.
_POOR_START = 1.3


def least_depth(optimizer: Optimizer, goal: float, limit: int) -> int:
    """Return a depth below which no wall reaches the goal. Looking stops just above ``limit``."""
    if limit <= 1 or optimizer.patch is None:
        return optimizer.objective.least_depth(goal)
    small, scale = optimizer.patch
    fit = shallowest(small, goal / scale, limit)
    return fit.depth if fit.error <= goal / scale else limit + 1


def deepest_affordable(optimizer: Optimizer, work: float, limit: int) -> int:
    """Return the greatest depth up to ``limit`` whose iterations take no more than ``work``."""
    high = 1
    while high <= limit and optimizer.work(high) <= work:
        high *= 2
    return bisect_right(range(min(high, limit + 1)), work, high // 2 + 1, key=optimizer.work) - 1


def is_promising(optimizer: Optimizer, depth: int) -> bool:
    """Return whether a wall of that depth has a start worth descending from."""
    guesses = optimizer.guesses
    # With more parameters than the unitary group has, any start will do.
    dimension = 4**guesses.num_qubits
    if guesses.evolution is None or guesses.layouts(depth)[0].num_parameters > dimension:
        return True
    good = min(_GOOD_START * math.sqrt(guesses.num_qubits), _POOR_START)
    return any(optimizer.objective.formula_error(wall) <= good for wall in guesses.formulas(depth))


def is_within_reach(optimizer: Optimizer, goal: float, depth: int) -> bool:
    """Return whether one fit of at most that depth may reach the goal. Cheap checks come first."""
    if not is_promising(optimizer, depth):
        return False
    small, scale = optimizer.patch or (optimizer, 1.0)
    strang = small.guesses.formulas(depth)[:1]
    if any(scale * small.objective.error_floor(wall) > goal for wall in strang):
        return False
    return optimizer.objective.likely_depth(goal) <= depth


def probe(optimizer: Optimizer, depth: int, goal: float, shallower: Fit | None = None) -> Fit:
    """Try one depth, and give up soon if the goal looks out of reach."""
    effort = _BLIND
    if optimizer.guesses.evolution is not None:
        patience = max(min(_PROBE_WORK / optimizer.work(depth), 30), optimizer.objective.patience)
        # A target so large that it has a patch pays seconds for each further guess.
        effort = Effort(patience, starts=3, work=0 if optimizer.patch else _PROBE_WORK, near=4)
    return optimizer.at_depth(depth, goal, effort, None if shallower is None else shallower.wall)


def shallowest(
    optimizer: Optimizer, goal: float, limit: int, work: float = math.inf, least: int = 0
) -> Fit:
    """Return the shallowest wall found within the goal; failing that, the most accurate.

    The search brackets the depth, beginning where there is a good start. Each depth may start
    from the wall of the deepest that failed. No probe starts after ``work``, or below ``least``.
    """
    failures: dict[int, Fit] = {}
    success = None
    began = optimizer.progress.work
    low, high = min(least, limit) - 1, limit + 1
    depth = _first_depth(optimizer, max(optimizer.objective.likely_depth(goal), least), limit)
    sweep = optimizer.guesses.period // 2
    while True:
        if optimizer.objective.whole_sweeps:
            ends = [d for d in (*range(1 + sweep, limit, sweep), limit) if low < d < high]
            if not ends:
                break
            depth = ends[min(bisect_left(ends, depth), len(ends) - 1)]
        # A whole sweep more converges better from a product formula than from the last wall.
        shallower = None if optimizer.objective.whole_sweeps else failures.get(low)
        fit = probe(optimizer, depth, goal, shallower)
        if fit.error <= goal:
            stride = 1 if success is None else 2 * (high - depth)
            success, high = fit, depth
        else:
            failures[depth], low = fit, depth
        if high - low <= 1 or optimizer.progress.limit_reached:
            break
        budget = optimizer.objective.refining_work if success else work
        if optimizer.progress.work - began > budget:
            break
        if success is None:
            if _is_hopeless(optimizer, failures):
                break
            depth = min(low + _layers_to_add(failures, goal), limit)
        else:
            depth = max(high - stride, (low + high + 1) // 2)
    return success or best_of(*failures.values())


def _first_depth(optimizer: Optimizer, likely: int, limit: int) -> int:
    depth, given = min(likely, limit), optimizer.guesses.given_wall
    if given is not None and depth <= given.layout.depth <= limit:
        depth = given.layout.depth
    while depth < limit and not is_promising(optimizer, depth):
        depth = min(depth + 1 + depth // 6, limit)
    return depth


def _layers_to_add(failures: dict[int, Fit], goal: float) -> int:
    """Extrapolate the last two errors. They fall ever faster, so stop short of the line."""
    *earlier, depth = failures
    if not earlier:
        return 1
    error = failures[depth].error
    rate = math.log(failures[earlier[-1]].error / error) / (depth - earlier[-1])
    wanted = math.log(error / goal) / max(rate, 1e-3)
    return max(1, min(round(0.8 * wanted), (depth + 1) // 2))


def _is_hopeless(optimizer: Optimizer, failures: dict[int, Fit]) -> bool:
    """Return whether a target of no known structure is far off, though cones cross twice."""
    guesses = optimizer.guesses
    crossed = max(failures) > 2 * guesses.num_qubits + 2
    blind = guesses.evolution is None and guesses.num_qubits > 4
    return blind and crossed and best_of(*failures.values()).error > HOPELESS_ERROR
