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
from ..starting_walls.splitting import product_formula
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


def find_wall(optimizer: Optimizer, options: Options, effort: SearchEffort) -> Fit:
    """Return the whole wall, with its phase, and with the method's name as its kind."""
    search = _Search(optimizer, options)
    try:
        for candidate in filter(None, search.candidates(effort)):
            search.best = best_of(candidate, search.best)
            if candidate.error <= max(search.goal, EXACT):
                break
        best = search.finished(best_of(search.best), effort)
    except OutOfTimeError:
        best = search.at_hand()
    wall, objective = best.whole_wall(), optimizer.objective
    phase = objective.phase(wall) if best.phase is None else best.phase
    method = ", ".join(filter(None, [objective.method, best.kind]))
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


class _Search:
    """The candidates for one target. Each is made only if all before it have missed the goal.

    Attributes:
        goal: The error at which the search ends. Two qubits are always compiled exactly.
        best: The most accurate candidate so far.
    """

    def __init__(self, optimizer: Optimizer, options: Options) -> None:
        self._optimizer, self._options = optimizer, options
        bricks = optimizer.bricks
        self.goal = options.goal if bricks.num_qubits > 2 else min(options.goal, EXACT)
        self.best: Fit | None = None
        limit = depth_limit(options, bricks.num_qubits)
        self._limit = limit if len(bricks.colours) > 1 else len(bricks.colours)
        self._is_evolution = isinstance(optimizer.guesses.target, Evolution)
        self._has_formulas = self._is_evolution and not options.share_gates

    def candidates(self, effort: SearchEffort) -> Iterator[Fit | None]:
        """Yield walls that have been judged, or None for a kind of wall that does not serve."""
        objective, guesses = self._optimizer.objective, self._optimizer.guesses
        if effort == "no fit":
            yield self._formula(self._limit, tuned=False)
        for wall in _ready_made(guesses, self.goal, self._limit):
            fit = objective.judge(objective.adopt(wall), self.goal)
            if fit.error <= self.goal:
                yield fit
        exact = _own_wall(guesses) or objective.exact_wall(self.goal)
        if exact is not None and exact.layout.depth <= self._limit:
            yield from self._shallower_than(exact)
            yield objective.judge(exact)
        elif self._options.layers:
            yield from self._at_set_depth()
        else:
            yield from self._at_any_depth()

    def finished(self, fit: Fit, effort: SearchEffort) -> Fit:
        """Spend unused tolerance on fewer device gates; or after a miss, judge it in full."""
        optimizer, options, goal = self._optimizer, self._options, self.goal
        if fit.error > goal and fit.is_bound:
            return optimizer.repeated(fit.wall, fit.count_of_steps, fit.kind)
        is_final = fit.error > goal or fit.kind == "product formula"
        if is_final or effort != "fewest gates" or options.share_gates:
            return fit
        if not fit.kind:
            return pruned(optimizer, fit, goal, options)
        if not optimizer.objective.two_cz:
            fit = with_fewer_cz(optimizer, fit, goal)
        rival = self._formula(fit.depth, is_optional=True)
        choices = [rival, fit] if rival and rival.error <= goal else [fit]
        return min(choices, key=lambda each: cz_count(placed_gates(each.whole_wall())))

    def at_hand(self) -> Fit:
        """Return the best wall so far; or a likely one, with the bound that holds for any."""
        if self.best is not None and self.best.error <= HOPELESS_ERROR:
            return self.best
        guesses = self._optimizer.guesses
        depth = min(guesses.bricks.period + 1, self._limit)
        formula = unchecked_formula(guesses, self.goal, self._limit) if self._has_formulas else None
        starts = [*guesses.formulas(depth), guesses.restart(depth, 0)]
        wall = formula or _own_wall(guesses) or starts[0]
        return Fit(wall, math.sqrt(2), phase=0.0, is_bound=True)

    def _at_any_depth(self) -> Iterator[Fit | None]:
        """Yield one fit of the whole target, a fitted step that is repeated, and a formula."""
        optimizer, goal, limit = self._optimizer, self.goal, self._limit
        reach = self._reach(limit)
        yield self._one_fit(reach, limit)
        if self._is_evolution and reach < limit and not optimizer.progress.limit_reached:
            yield step_to_beat_formulas(optimizer, goal, reach, limit)
        # Once one of the user's limits is reached, a formula only replaces a useless wall.
        is_useful = self.best is not None and self.best.error < HOPELESS_ERROR
        if not (optimizer.progress.limit_reached and is_useful):
            yield self._formula(limit)
        if self.best is None:
            yield probe(optimizer, reach or deepest_affordable(optimizer, _MAX_WORK, limit), goal)

    def _shallower_than(self, exact: Wall) -> Iterator[Fit | None]:
        """Yield fits with fewer gates than an exact wall has, on a small budget."""
        optimizer, goal, colours = self._optimizer, self.goal, self._optimizer.bricks.colours
        pairs = sum(len(support) == 2 for _, support, _ in exact.layout.places)
        full_layers = math.ceil(pairs * len(colours) / max(sum(map(len, colours)), 1))
        limit = min(full_layers, exact.layout.depth) - 1
        if limit < 1 or (self._options.layers and not self._options.tolerance):
            return
        reach = self._reach(limit)
        yield self._one_fit(reach, limit, _OPTIONAL_WORK)
        # Repeated steps are about twice as deep as one fit.
        pays = reach < limit and 2 * optimizer.objective.depths(goal)[1] + 1 < exact.layout.depth
        if self._is_evolution and pays and optimizer.progress.work < _OPTIONAL_WORK:
            yield repeated_step(optimizer, goal, reach, limit, work=2 * _OPTIONAL_WORK)

    def _at_set_depth(self) -> Iterator[Fit | None]:
        """Yield repeated steps if the wall is deep, and then its fit from many starts."""
        optimizer, goal, limit = self._optimizer, self.goal, self._limit
        depth = deepest_affordable(optimizer, _MAX_WORK, limit)
        fits_whole = depth == limit and optimizer.objective.holds_target
        reach = self._reach(limit)
        if self._is_evolution and (not fits_whole or limit > 2 * reach):
            yield step_to_beat_formulas(optimizer, goal, reach, limit)
            yield self._formula(limit)
            if self.best is not None and not fits_whole:
                return
        elif optimizer.guesses.evolution is None:
            # With no product formula to start from, grow the wall layer by layer.
            yield shallowest_fit(optimizer, goal, depth, _THOROUGH.work)
        yield optimizer.at_depth(depth, goal, _THOROUGH, self.best and self.best.whole_wall())
        best = best_of(self.best)
        wall = best.whole_wall() if best.count_of_steps > 1 else best.wall
        work = max(_THOROUGH.work, 5 * optimizer.objective.work(wall.layout, True))
        yield optimizer.improve(wall, goal, _POLISH_PATIENCE, True, work)
        target, layout = optimizer.guesses.target, optimizer.bricks.layouts(depth)[0]
        if isinstance(target, Evolution) and layout.shared and layout.axis is None:
            # Shared gates cannot give an open chain's ends their fields. If Strang's splitting
            # beats them for that, one-qubit gates are added there.
            strang = product_formula(replace(layout, shared=False), target.hamiltonian, target.time)
            if optimizer.objective.judge(strang).error < best_of(self.best).error:
                start = product_formula(layout.with_idle_gates(), target.hamiltonian, target.time)
                yield optimizer.improve(start, goal, _THOROUGH.patience)

    def _one_fit(self, reach: int, limit: int, work: float = math.inf) -> Fit | None:
        """Fit one wall to the whole target, unless cheap checks show that it cannot succeed."""
        optimizer, goal = self._optimizer, self.goal
        least, likely = optimizer.objective.depths(goal)
        small, scale = optimizer.patch or (optimizer, 1.0)
        if reach < limit:
            strang = small.guesses.formulas(reach)[:1]
            if not reach or likely > reach or not is_promising(small, reach):
                return None
            if any(scale * small.objective.error_floor(wall) > goal for wall in strang):
                return None
        if small is not optimizer:
            trial = shallowest_fit(small, goal / scale, reach)
            least = trial.depth if trial.error <= goal / scale else reach + 1
        return shallowest_fit(optimizer, goal, reach, work, least) if least <= reach else None

    def _formula(self, limit: int, tuned: bool = True, is_optional: bool = False) -> Fit | None:
        if not self._has_formulas:
            return None
        found = best_formula(self._optimizer, self.goal, limit, tuned, is_optional)
        return found[1] if found and found[1].error < HOPELESS_ERROR else None

    def _reach(self, limit: int) -> int:
        """Return the deepest wall, up to ``limit``, that is worth fitting as a whole."""
        optimizer, options, guesses = self._optimizer, self._options, self._optimizer.guesses
        if guesses.evolution is None and (options.layers or options.max_layers):
            return deepest_affordable(optimizer, _MAX_WORK, limit)
        comfortable = deepest_affordable(optimizer, optimizer.objective.comfortable_work, limit)
        step = min(guesses.step_depth, limit)
        if guesses.sweeps and optimizer.work(step) > _OPTIONAL_WORK:
            return 0  # A wall that is too shallow for one sweep misses some terms altogether.
        return max(comfortable, deepest_affordable(optimizer, _MAX_WORK, step))


def _ready_made(guesses: InitialGuesses, goal: float, limit: int) -> list[Wall]:
    """Return what may do without a fit: one-qubit gates, a single layer, or the user's start."""
    target, strength = guesses.target, 0.0
    if isinstance(target, Evolution):
        couplings = (term.coefficient for term in target.hamiltonian.terms if len(term.sites) > 1)
        strength = abs(target.time) * math.hypot(*couplings)
    walls = guesses.informed(0) if strength <= 2 * goal else []
    if limit == 1:
        walls += guesses.informed(1)
    if guesses.given is not None and guesses.given.layout.depth <= limit:
        walls.append(guesses.given)
    return walls


def _own_wall(guesses: InitialGuesses) -> Wall | None:
    """Return the target itself, if it is a circuit that keeps to the allowed pairs."""
    target, bricks = guesses.target, guesses.bricks
    if isinstance(target, Evolution) or target.circuit is None or bricks.shared:
        return None
    gates = circuit_gates(target.circuit)
    if gates is None or bricks.shallowest(gates) is None:
        return None
    return compact(bricks.layouts(0)[0], gates)
