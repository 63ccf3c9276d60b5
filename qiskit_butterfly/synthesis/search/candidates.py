"""The search for a wall: try candidates, the cheapest first, until one is within the goal."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ..brickwall.assembly import compact, placed_gates
from ..brickwall.circuits import circuit_gates, cz_count
from ..brickwall.wall import Wall
from ..objectives.base import Fit
from ..options import EXACT, MAX_GATES, Options, SearchEffort, most_layers
from ..solver.progress import OutOfTimeError
from ..starting_walls.splitting import product_formula
from ..targets import Evolution, Target
from .depth import HOPELESS_ERROR, deepest_affordable, is_promising, probe, shallowest_fit
from .formulas import best_formula, unchecked_formula
from .optimizer import Effort, Optimizer, best_of
from .pruning import pruned
from .steps import repeated_step, step_to_beat_formulas, with_fewer_cz

# At a depth that the user set, the fit tries many starts, and then follows the best for long.
_THOROUGH = Effort(patience=100, starts=16, work=2.0)
_POLISH = Effort(patience=2000, starts=1, work=2.0)
# Estimated seconds: the most that an iteration may take.
_MAX_WORK = 30.0
# Estimated seconds to look for a wall that is shallower than an exact one.
_OPTIONAL_WORK = 2.0


def find_wall(optimizer: Optimizer, options: Options, effort: SearchEffort) -> Fit:
    """Return the whole wall, with its phase, and with the method's name as its kind."""
    search, best = _Search(optimizer, options), None
    try:
        for candidate in filter(None, search.candidates(effort)):
            best = best_of(candidate, best)
            if best.error <= max(search.goal, EXACT):
                break
        best = search.finished(best_of(best), effort)
    except OutOfTimeError:
        if best is None or best.error > HOPELESS_ERROR:
            best = Fit(search.unchecked(), math.sqrt(2), phase=0.0, is_bound=True)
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


def _is_weak(target: Target, goal: float) -> bool:
    """Return whether one-qubit gates might do. It spares judging them against strong couplings."""
    if not isinstance(target, Evolution):
        return True
    couplings = (term.coefficient for term in target.hamiltonian.terms if len(term.sites) > 1)
    return abs(target.time) * math.hypot(*couplings) <= 2 * goal


class _Search:
    """The candidates for one target. Each is made only if all before it have missed the goal."""

    def __init__(self, optimizer: Optimizer, options: Options) -> None:
        self._optimizer, self._options = optimizer, options
        bricks, target = optimizer.bricks, optimizer.guesses.target
        self.goal = options.goal if bricks.num_qubits > 2 else min(options.goal, EXACT)
        limit = depth_limit(options, bricks.num_qubits)
        self._limit = limit if len(bricks.colours) > 1 else len(bricks.colours)
        self._is_evolution = isinstance(target, Evolution)
        self._has_formulas = self._is_evolution and not options.share_gates
        # A circuit that keeps to the allowed pairs is its own exact wall.
        circuit = None if isinstance(target, Evolution) or bricks.shared else target.circuit
        gates = None if circuit is None else circuit_gates(circuit)
        is_allowed = gates is not None and bricks.shallowest(gates) is not None
        self._own = compact(bricks.layouts(0)[0], gates or []) if is_allowed else None

    def candidates(self, effort: SearchEffort) -> Iterator[Fit | None]:
        """Yield walls that have been judged, or None for a kind of wall that does not serve."""
        optimizer, goal = self._optimizer, self.goal
        objective, guesses = optimizer.objective, optimizer.guesses
        if effort == "no fit" and self._has_formulas:
            yield self._formula(self._limit, tuned=False)
        # One-qubit gates, a single layer or the user's start may be good enough as they stand.
        ready = guesses.informed(0) if _is_weak(guesses.target, goal) else []
        for wall in filter(
            None, [*ready, *(guesses.informed(1) if self._limit == 1 else []), guesses.given]
        ):
            if wall.layout.depth <= self._limit:
                fit = objective.judge(objective.adopt(wall), goal)
                yield fit if fit.error <= goal else None
        exact = self._own or objective.exact_wall(goal)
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
        if fit.error > goal:
            is_rough = fit.is_bound
            return optimizer.repeated(fit.wall, fit.count_of_steps, fit.kind) if is_rough else fit
        if effort != "fewest gates" or options.share_gates or fit.kind == "product formula":
            return fit
        if not fit.kind:
            return pruned(optimizer, fit, goal, options)
        fit = fit if optimizer.objective.two_cz else with_fewer_cz(optimizer, fit, goal)
        rival = self._formula(fit.depth, is_optional=True)
        choices = [rival, fit] if rival and rival.error <= goal else [fit]
        return min(choices, key=lambda each: cz_count(placed_gates(each.whole_wall())))

    def unchecked(self) -> Wall:
        """Return the likeliest wall, when there is no time to judge any."""
        guesses, depth = (
            self._optimizer.guesses,
            min(self._optimizer.bricks.period + 1, self._limit),
        )
        formula = unchecked_formula(guesses, self.goal, self._limit) if self._has_formulas else None
        return (
            formula or self._own or [*guesses.formulas(depth), guesses.restart(depth, 0, None)][0]
        )

    def _at_any_depth(self) -> Iterator[Fit | None]:
        """Yield one fit of the whole target, a fitted step that is repeated, and a formula."""
        optimizer, goal, limit = self._optimizer, self.goal, self._limit
        reach = self._reach(limit)
        yield (fit := self._one_fit(reach, limit))
        if self._is_evolution and reach < limit and not optimizer.progress.limit_reached:
            yield (fit := step_to_beat_formulas(optimizer, goal, reach, limit) or fit)
        # Once one of the user's limits is reached, a formula only replaces a useless wall.
        if not (optimizer.progress.limit_reached and fit and fit.error < HOPELESS_ERROR):
            yield (fit := self._formula(limit) or fit)
        yield None if fit else probe(optimizer, reach, goal)

    def _shallower_than(self, exact: Wall) -> Iterator[Fit | None]:
        """Yield fits with fewer gates than an exact wall has, on a small budget."""
        optimizer, goal, colours = self._optimizer, self.goal, self._optimizer.bricks.colours
        pairs = sum(len(support) == 2 for _, support, _ in exact.layout.places)
        full_layers = math.ceil(pairs * len(colours) / max(sum(map(len, colours)), 1))
        limit = min(full_layers, exact.layout.depth) - 1
        if limit < 1 or (self._options.layers and not self._options.tolerance):
            return
        yield self._one_fit(reach := self._reach(limit), limit, _OPTIONAL_WORK)
        # Repeated steps are about twice as deep as one fit.
        pays = reach < limit and 2 * optimizer.objective.depths(goal)[1] + 1 < exact.layout.depth
        if self._is_evolution and pays and optimizer.progress.work < _OPTIONAL_WORK:
            yield repeated_step(optimizer, goal, reach, limit, work=2 * _OPTIONAL_WORK)

    def _at_set_depth(self) -> Iterator[Fit | None]:
        """Yield repeated steps if the wall is deep, and then its fit from many starts."""
        optimizer, goal, limit = self._optimizer, self.goal, self._limit
        depth, reach = deepest_affordable(optimizer, _MAX_WORK, limit), self._reach(limit)
        fits_whole = depth == limit and optimizer.objective.holds_target
        found: list[Fit | None] = []
        if self._is_evolution and (not fits_whole or limit > 2 * reach):
            yield (step := step_to_beat_formulas(optimizer, goal, reach, limit))
            yield (formula := self._formula(limit))
            found = [step, formula]
        elif optimizer.guesses.evolution is None:
            # With no product formula to start from, grow the wall layer by layer.
            yield (grown := shallowest_fit(optimizer, goal, depth, _THOROUGH.work))
            found = [grown]
        if any(found) and not fits_whole:
            return
        start = best_of(*found).whole_wall() if any(found) else None
        yield (fit := best_of(optimizer.at_depth(depth, goal, _THOROUGH, start), *found))
        wall = fit.whole_wall() if fit.count_of_steps > 1 else fit.wall
        work = max(_POLISH.work, 5 * optimizer.objective.work(wall.layout, True))
        yield (fit := best_of(fit, optimizer.improve(wall, goal, _POLISH.patience, True, work)))
        if isinstance(target := optimizer.guesses.target, Evolution) and optimizer.bricks.shared:
            # Shared gates cannot give an open chain's ends their fields, but one-qubit gates can.
            layout, terms = optimizer.bricks.layouts(depth)[0], (target.hamiltonian, target.time)
            free = product_formula(replace(layout, shared=False), *terms)
            if layout.axis is None and fit.error > optimizer.objective.judge(free).error:
                start = product_formula(layout.with_idle_gates(), *terms)
                yield optimizer.improve(start, goal, _THOROUGH.patience)

    def _one_fit(self, reach: int, limit: int, work: float = math.inf) -> Fit | None:
        """Fit one wall to the whole target, unless cheap checks show that it cannot succeed."""
        optimizer, goal = self._optimizer, self.goal
        least, likely = optimizer.objective.depths(goal)
        small, scale = optimizer.patch or (optimizer, 1.0)
        if reach < limit:
            strang = small.guesses.formulas(reach)[:1]
            if not reach or likely > reach or not is_promising(optimizer, reach):
                return None
            if any(scale * small.objective.error_floor(wall) > goal for wall in strang):
                return None
        if small is not optimizer:
            trial = shallowest_fit(small, goal / scale, reach)
            least = trial.depth if trial.error <= goal / scale else reach + 1
        return shallowest_fit(optimizer, goal, reach, work, least) if least <= reach else None

    def _formula(self, limit: int, tuned: bool = True, is_optional: bool = False) -> Fit | None:
        arguments = self._optimizer, self.goal, limit, tuned, is_optional
        found = best_formula(*arguments) if self._has_formulas else None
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
