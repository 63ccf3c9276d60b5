"""Find the shallowest wall that reaches a goal."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence

from ..brickwall.wall import Wall
from ..objectives.base import Fit
from ..options import EXACT
from .optimizer import Effort, Optimizer, best_of

# Estimated seconds: what a probe of one depth may spend on patience, and on further guesses.
_PROBE_WORK = 0.1
# With no Hamiltonian to start from, most descents end in a poor minimum.
_BLIND = Effort(patience=60, starts=12, work=0.25)
# A wall with more error than this, about half of the ceiling, has nothing to do with its target.
HOPELESS_ERROR = 0.7
# A fit converges well from a product formula whose error is below this, for each √qubit.
_GOOD_START = 0.15
# The error of a fitted wall falls ever faster with its depth. So high a power keeps the search
# from overshooting.
_FITTED_ORDER = 20


def least_depth(
    build: Callable[[int], Fit],
    depths: Sequence[int],
    first: float,
    order: float,
    goal: float,
    must_stop: Callable[[dict[int, Fit]], bool] | None = None,
) -> Fit | None:
    """Return the wall of the least of those depths that is within the goal, or else the best.

    The search begins at the depth ``first``, and extrapolates the error as a power of the depth,
    with an exponent near −``order``. It trusts that to rule out a shallower wall, unless it is
    given ``must_stop``: then it tries until that is true of the walls so far.
    """
    tried: dict[int, Fit] = {}
    low, high, wanted, exponent = -1, len(depths), first, order
    while high - low > 1 and not (tried and must_stop and must_stop(tried)):
        index = max(bisect_left(depths, wanted), low + 1)
        if index >= high and high < len(depths) and must_stop is None:
            break
        index = min(index, high - 1)
        depth, last = depths[index], [*tried][-1:]
        error = max(tried.setdefault(depth, build(depth)).error, EXACT)
        if last:
            gain = math.log(max(tried[last[0]].error, EXACT) / error) / math.log(depth / last[0])
            exponent = min(max(gain, order / 2), 2 * order)
        low, high = (low, index) if error <= max(goal, EXACT) else (index, high)
        # The nearest depth is tried next, even if it is a little below the extrapolation.
        wanted = (depth - 1) * (error / max(goal, EXACT)) ** (1 / exponent) + 0.5
    if high < len(depths):
        return tried[depths[high]]
    return min(tried.values(), key=lambda fit: fit.error, default=None)


def shallowest_fit(
    optimizer: Optimizer, goal: float, limit: int, work: float = math.inf, least: int = 0
) -> Fit:
    """Return the shallowest fitted wall found within the goal; failing that, the most accurate.

    The search begins where there is a good start. No probe starts after ``work``, and none is
    shallower than ``least``.
    """
    objective, progress, guesses = optimizer.objective, optimizer.progress, optimizer.guesses
    began = progress.work
    failures: list[Fit] = []

    def fitted(depth: int) -> Fit:
        # A whole sweep more converges better from a product formula than from the last wall.
        shallower = failures[-1].wall if failures and not objective.whole_sweeps else None
        fit = probe(optimizer, depth, goal, shallower)
        failures.extend([fit] if fit.error > goal else [])
        return fit

    def must_stop(tried: dict[int, Fit]) -> bool:
        error, size = best_of(*tried.values()).error, optimizer.bricks.num_qubits
        # A target of no known structure is still far off, though light cones have crossed twice.
        is_blind = guesses.evolution is None and size > 4 and max(tried) > 2 * size + 2
        is_spent = progress.work - began > (objective.refining_work if error <= goal else work)
        return is_spent or (is_blind and error > HOPELESS_ERROR) or bool(progress.limit_reached)

    first = min(max(objective.depths(goal)[1], least, 1), limit)
    if guesses.given is not None and guesses.given.layout.depth <= limit:
        first = max(first, guesses.given.layout.depth)
    while first < limit and not is_promising(optimizer, first):
        first += 1 + first // 6
    sweep = optimizer.bricks.period // 2
    depths = range(1 + sweep, limit, sweep) if objective.whole_sweeps else range(1, limit)
    allowed = [*(depth for depth in depths if depth >= least), limit]
    return best_of(least_depth(fitted, allowed, first, _FITTED_ORDER, goal, must_stop))


def probe(optimizer: Optimizer, depth: int, goal: float, shallower: Wall | None = None) -> Fit:
    """Try one depth, and give up soon if the goal looks out of reach."""
    effort = _BLIND
    if optimizer.guesses.evolution is not None:
        patience = max(min(_PROBE_WORK / optimizer.work(depth), 30), optimizer.objective.patience)
        # A target so large that it has a patch pays seconds for each further guess.
        effort = Effort(patience, starts=3, work=0 if optimizer.patch else _PROBE_WORK, near=4)
    return optimizer.at_depth(depth, goal, effort, shallower)


def deepest_affordable(optimizer: Optimizer, work: float, limit: int) -> int:
    """Return the greatest depth up to ``limit`` whose iterations take no more than ``work``."""
    high = 1
    while high < limit and optimizer.work(high) <= work:
        high = min(2 * high, limit)
    return bisect_right(range(min(high, limit) + 1), work, 1, key=optimizer.work) - 1


def is_promising(optimizer: Optimizer, depth: int) -> bool:
    """Return whether a wall of that depth has a start worth descending from."""
    bricks, guesses = optimizer.bricks, optimizer.guesses
    # With more parameters than the unitary group has, any start will do.
    if guesses.evolution is None or bricks.layouts(depth)[0].num_parameters > 4**bricks.num_qubits:
        return True
    # On many qubits that would allow any start, so the error must also be short of its ceiling.
    good = min(_GOOD_START * math.sqrt(bricks.num_qubits), 0.9 * math.sqrt(2))
    return any(optimizer.objective.formula_error(wall) <= good for wall in guesses.formulas(depth))
