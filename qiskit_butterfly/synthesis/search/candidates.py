"""The search for a wall: try candidates, the cheapest first, until one is within the goal."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ..brickwall.assembly import compact, placed_gates
from ..brickwall.circuits import circuit_gates, cz_count
from ..brickwall.wall import Wall
from ..objectives.base import Fit
from ..options import EXACT, HOPELESS_ERROR, MAX_GATES, Options, SearchEffort, most_layers
from ..solver.progress import OutOfTimeError
from ..starting_walls.guesses import InitialGuesses
from ..targets import Evolution
from .depth import deepest_affordable, is_promising, probe, shallowest_fit
from .formulas import best_formula, unchecked_formula
from .optimizer import Effort, Optimizer, best_of
from .pruning import pruned
from .steps import repeated_step, step_to_beat_formulas, with_fewer_cz

# At a depth that the user set, the fit tries many starts, and then follows the best for long.
_THOROUGH = Effort(patience=100, starts=16, work=2.0)
_POLISH_PATIENCE = 2000
# Estimated seconds: the most that an iteration may take.
_MAX_WORK = 30.0
# Estimated seconds to look for a wall that is shallower than an exact one.
_OPTIONAL_WORK = 2.0

# Walls that have been judged, or None for a kind of wall that does not serve. Each is made only if
# all before it have missed the goal.
Candidates = Iterator[Fit | None]


def find_wall(optimizer: Optimizer, options: Options, effort: SearchEffort) -> Fit:
    """Return the whole wall, with its phase, and with the method's name as its kind."""
    # Two qubits are always compiled exactly.
    goal = max(options.goal, EXACT) if optimizer.bricks.num_qubits > 2 else EXACT
    limit = depth_limit(options, optimizer.bricks.num_qubits)
    if len(optimizer.bricks.colours) < 2:
        limit = len(optimizer.bricks.colours)  # Gates on the same pairs would merge.
    found: list[Fit] = []
    try:
        for fit in filter(None, _candidates(optimizer, goal, limit, options, effort, found)):
            found.insert(0, fit)  # Of equally good walls, the later one wins.
            if fit.error <= goal:
                break
        best = best_of(*found)
        if best.error > goal and best.is_bound:
            # Its check ended as soon as the miss was certain.
            best = optimizer.repeated(best.wall, best.count_of_steps, best.kind)
        elif best.error <= goal and effort == "fewest gates" and not options.share_gates:
            best = _with_fewest_gates(optimizer, best, goal, options)
    except OutOfTimeError:
        best = best_of(*found) if _is_useful(found) else _unchecked(optimizer.guesses, goal, limit)
    wall = best.whole_wall()
    phase = optimizer.objective.phase(wall) if best.phase is None else best.phase
    method = ", ".join(filter(None, [optimizer.objective.method, best.kind]))
    return Fit(wall, best.error, phase, best.is_bound, method)


def depth_limit(options: Options, num_qubits: int) -> int:
    """Return the most layers that a wall may have."""
    most = most_layers(num_qubits)
    if options.layers and options.layers > most:
        raise ValueError(
            f"layers={options.layers} is too many: a wall is limited to {MAX_GATES:,} gates, "
            f"which is {most} layers on {num_qubits} qubits."
        )
    return options.layers or min(options.max_layers or most, most)


def _candidates(
    optimizer: Optimizer,
    goal: float,
    limit: int,
    options: Options,
    effort: SearchEffort,
    found: list[Fit],
) -> Candidates:
    """Yield all candidates. The caller keeps those so far in ``found``."""
    objective = optimizer.objective
    if effort == "no fit":
        yield _formula(optimizer, goal, limit, tuned=False)
    walls = _ready_made(optimizer.guesses, goal, limit)
    fits = (objective.judge(objective.adopt(wall), goal) for wall in walls)
    yield from (fit for fit in fits if fit.error <= goal)
    exact = _own_wall(optimizer.guesses) or objective.exact_wall(goal)
    if exact is not None and exact.layout.depth <= limit:
        if options.tolerance or not options.layers:
            yield from _shallower_than(optimizer, goal, exact, options)
        yield objective.judge(exact)
    elif options.layers:
        yield from _at_set_depth(optimizer, goal, limit, _reach(optimizer, limit, options), found)
    else:
        yield from _at_any_depth(optimizer, goal, limit, _reach(optimizer, limit, options), found)


def _at_any_depth(
    optimizer: Optimizer, goal: float, limit: int, reach: int, found: list[Fit]
) -> Candidates:
    """Yield one fit of the whole target, a fitted step that is repeated, and a formula."""
    yield _one_fit(optimizer, goal, reach, limit)
    if optimizer.guesses.is_evolution and reach < limit and not optimizer.progress.limit_reached:
        yield step_to_beat_formulas(optimizer, goal, reach, limit)
    # Once one of the user's limits is reached, a formula only replaces a useless wall.
    if not (optimizer.progress.limit_reached and _is_useful(found)):
        yield _formula(optimizer, goal, limit)
    if not found:
        yield probe(optimizer, reach or deepest_affordable(optimizer, _MAX_WORK, limit), goal)


def _at_set_depth(
    optimizer: Optimizer, goal: float, limit: int, reach: int, found: list[Fit]
) -> Candidates:
    """Yield repeated steps if the wall is deep, and then its fit from many starts."""
    guesses = optimizer.guesses
    depth = deepest_affordable(optimizer, _MAX_WORK, limit)
    fits_whole = depth == limit and optimizer.objective.holds_target
    if guesses.is_evolution and (not fits_whole or limit > 2 * reach):
        yield step_to_beat_formulas(optimizer, goal, reach, limit)
        yield _formula(optimizer, goal, limit)
        if found and not fits_whole:
            return
    elif guesses.is_blind:
        # With no product formula to start from, grow the wall layer by layer.
        yield shallowest_fit(optimizer, goal, depth, _THOROUGH.work)
    start = best_of(*found).whole_wall() if found else None
    yield optimizer.at_depth(depth, goal, _THOROUGH, start)
    best = best_of(*found)
    wall = best.whole_wall() if best.count_of_steps > 1 else best.wall
    work = max(_THOROUGH.work, 5 * optimizer.objective.work(wall.layout, True))
    yield optimizer.improve(wall, goal, _POLISH_PATIENCE, True, work)
    layout = optimizer.bricks.layouts(depth)[0]
    if guesses.is_evolution and layout.shared and layout.axis is None:
        # Shared gates cannot give an open chain's ends their fields. If Strang's splitting
        # beats them for that, one-qubit gates are added there.
        strang = guesses.splitting(replace(layout, shared=False))
        if optimizer.objective.judge(strang).error < best_of(*found).error:
            start = guesses.splitting(layout.with_idle_gates())
            yield optimizer.improve(start, goal, _THOROUGH.patience)


def _shallower_than(optimizer: Optimizer, goal: float, exact: Wall, options: Options) -> Candidates:
    """Yield fits with fewer gates than an exact wall has, on a small budget."""
    colours = optimizer.bricks.colours
    pairs = sum(len(support) == 2 for _, support, _ in exact.layout.places)
    full_layers = math.ceil(pairs * len(colours) / max(sum(map(len, colours)), 1))
    limit = min(full_layers, exact.layout.depth) - 1
    if limit < 1:
        return
    reach = _reach(optimizer, limit, options)
    yield _one_fit(optimizer, goal, reach, limit, _OPTIONAL_WORK)
    # Repeated steps are about twice as deep as one fit.
    pays = reach < limit and 2 * optimizer.objective.depths(goal)[1] + 1 < exact.layout.depth
    if optimizer.guesses.is_evolution and pays and optimizer.progress.work < _OPTIONAL_WORK:
        yield repeated_step(optimizer, goal, reach, limit, work=2 * _OPTIONAL_WORK)


def _one_fit(
    optimizer: Optimizer, goal: float, reach: int, limit: int, work: float = math.inf
) -> Fit | None:
    """Fit one wall to the whole target, unless cheap checks show that it cannot succeed."""
    least, likely = optimizer.objective.depths(goal)
    small = optimizer.patch or optimizer
    aim = goal / small.scale
    if reach < limit:
        is_in_reach = reach > 0 and likely <= reach and is_promising(small, reach)
        floors = map(small.objective.error_floor, small.guesses.formulas(reach)[:1])
        if not is_in_reach or max(floors, default=0) > aim:
            return None
    if small is not optimizer:
        trial = shallowest_fit(small, aim, reach)
        least = trial.depth if trial.error <= aim else reach + 1
    return shallowest_fit(optimizer, goal, reach, work, least) if least <= reach else None


def _formula(
    optimizer: Optimizer, goal: float, limit: int, tuned: bool = True, is_optional: bool = False
) -> Fit | None:
    formula = best_formula(optimizer, goal, limit, tuned, is_optional)
    return formula.fit if formula and formula.fit.error < HOPELESS_ERROR else None


def _with_fewest_gates(optimizer: Optimizer, fit: Fit, goal: float, options: Options) -> Fit:
    """Spend the part of the tolerance that a wall leaves unused on fewer device gates."""
    if fit.kind != "repeated step":
        return fit if fit.kind else pruned(optimizer, fit, goal, options)
    fit = with_fewer_cz(optimizer, fit, goal)
    rival = _formula(optimizer, goal, fit.depth, is_optional=True)
    choices = [rival, fit] if rival and rival.error <= goal else [fit]
    return min(choices, key=lambda each: cz_count(placed_gates(each.whole_wall())))


def _reach(optimizer: Optimizer, limit: int, options: Options) -> int:
    """Return the deepest wall, up to ``limit``, that is worth fitting as a whole."""
    if optimizer.guesses.is_blind and (options.layers or options.max_layers):
        return deepest_affordable(optimizer, _MAX_WORK, limit)
    step = min(optimizer.guesses.step_depth, limit)
    if optimizer.guesses.sweeps and optimizer.work(step) > _OPTIONAL_WORK:
        return 0  # A wall that is too shallow for one sweep misses some terms altogether.
    comfortable = deepest_affordable(optimizer, optimizer.objective.comfortable_work, limit)
    return max(comfortable, deepest_affordable(optimizer, _MAX_WORK, step))


def _ready_made(guesses: InitialGuesses, goal: float, limit: int) -> Iterator[Wall]:
    """Yield what may do without a fit: one-qubit gates, a single layer, or the user's start."""
    terms = guesses.evolution.hamiltonian.terms if guesses.is_evolution else ()
    couplings = (term.coefficient for term in terms if len(term.sites) > 1)
    if abs(guesses.evolution.time) * math.hypot(*couplings) <= 2 * goal:
        yield from guesses.informed(0)
    if limit == 1:
        yield from guesses.informed(1)
    if guesses.given is not None and guesses.given.layout.depth <= limit:
        yield guesses.given


def _own_wall(guesses: InitialGuesses) -> Wall | None:
    """Return the target itself, if it is a circuit that keeps to the allowed pairs."""
    target = guesses.target
    if isinstance(target, Evolution) or target.circuit is None or guesses.bricks.shared:
        return None
    gates = circuit_gates(target.circuit)
    if gates is None or guesses.bricks.shallowest(gates) is None:
        return None
    return compact(guesses.bricks.layouts(0)[0], gates)


def _is_useful(found: list[Fit]) -> bool:
    return any(fit.error < HOPELESS_ERROR for fit in found)


def _unchecked(guesses: InitialGuesses, goal: float, limit: int) -> Fit:
    """Return a likely wall when no time is left to judge one, with the bound that holds for any."""
    depth = min(guesses.bricks.period + 1, limit)
    starts = [*guesses.formulas(depth), guesses.restart(depth, 0)]
    wall = unchecked_formula(guesses, goal, limit) or _own_wall(guesses) or starts[0]
    return Fit(wall, math.sqrt(2), phase=0.0, is_bound=True)
