"""Decide between one fitted wall, a repeated step and a wall that needs no fit."""

import math
from dataclasses import replace
from functools import cached_property

from ..brickwall.assembly import placed_gates
from ..brickwall.circuits import cz_count
from ..objectives.base import Ansatz, Fit
from ..options import EXACT, MAX_GATES, Options, SearchEffort, most_layers
from ..solver.progress import OutOfTimeError, Progress
from ..starting_walls.guesses import InitialGuesses
from ..starting_walls.splitting import product_formula
from ..targets import Evolution, Target
from .depth import (
    HOPELESS_ERROR,
    deepest_affordable,
    is_within_reach,
    least_depth,
    probe,
    shallowest,
)
from .optimizer import Effort, Optimizer, best_of
from .pruning import Pruner
from .steps import Repeater

# At a depth that the user set, the fit tries many starts, and then follows the best for long.
_THOROUGH = Effort(patience=100, starts=16, work=2.0)
_POLISH_PATIENCE = 2000
# Estimated seconds: the most that an iteration may take, and the least that pruning gets.
_MAX_WORK = 30.0
_PRUNING_WORK = 0.03
# At a depth that was set there is less to prune, and this many iterations will do.
_REFIT_ITERATIONS = 4
# Estimated seconds to look for a wall that is shallower than an exact one.
_OPTIONAL_WORK = 2.0


class WallSearch:
    """The search for one target's wall within one ansatz."""

    def __init__(
        self,
        target: Target,
        ansatz: Ansatz,
        guesses: InitialGuesses,
        options: Options,
        progress: Progress,
    ) -> None:
        self._target, self._ansatz, self._options = target, ansatz, options
        self._optimizer = Optimizer(ansatz.objective_of, guesses, progress)
        self._repeater = Repeater(self._optimizer)
        self._best: Fit | None = None
        self._goal = options.goal if target.num_qubits > 2 else min(options.goal, EXACT)
        most = most_layers(target.num_qubits)
        if options.layers and options.layers > most:
            raise ValueError(
                f"layers={options.layers} is too many: a wall is limited to {MAX_GATES:,} gates, "
                f"which is {most} layers on {target.num_qubits} qubits."
            )
        self._limit = options.layers or min(options.max_layers or most, most)
        if len(guesses.colours) < 2:
            self._limit = len(guesses.colours)

    def run(self, effort: SearchEffort) -> Fit:
        """Return the whole wall, with its phase, and with the method's name as its kind."""
        try:
            self._search(effort)
        except OutOfTimeError:
            if self._best is None or self._best.error > HOPELESS_ERROR:
                self._best = self._unchecked()
        fit, objective = best_of(self._best), self._optimizer.objective
        wall = fit.whole_wall()
        phase = objective.phase(wall) if fit.phase is None else fit.phase
        method = ", ".join(filter(None, [objective.method, fit.kind]))
        return Fit(wall, fit.error, phase, fit.is_bound, method)

    def _search(self, effort: SearchEffort) -> None:
        """Keep the best wall up to date, so that it is at hand if the time runs out."""
        layers = self._options.layers
        if effort == "no fit" and self._has_formulas:
            if self._keep(self._repeater.formula(self._goal, self._limit, tuned=False)):
                return
            self._best = None
        if layers and self._strang is not None:
            self._goal = min(self._goal, max(self._strang.error, EXACT))
        if (fit := self._without_fitting()) is not None:
            self._best = fit
            self._best = self._pruned(fit, refit=False)
            return
        fit = self._best = self._try_attempts()
        if layers and self._exact_depth is None:
            fit = self._best = self._no_worse_than_strang(fit)
        if fit.is_bound and fit.error > self._goal:
            self._best = self._repeater.judged(fit.wall, fit.count_of_steps, fit.kind)
        elif not fit.kind and effort == "fewest gates":
            self._best = self._pruned(fit)

    def _try_attempts(self) -> Fit:
        """Try each kind of wall, from the shallowest, until the goal or a limit is reached."""
        for attempt in (self._one_fit, self._repeated_step, self._formula):
            # Past a limit, a wall without a fit is still taken if it is exact or all there is.
            if self._optimizer.progress.limit_reached and attempt != self._one_fit:
                is_useful = self._best is not None and self._best.error < HOPELESS_ERROR
                if attempt != self._formula or (is_useful and self._exact_depth is None):
                    continue
            if self._keep(attempt()):
                return best_of(self._best)
        if self._is_set and (self._best is None or (self._fits_whole and self._is_deep)):
            self._keep(self._best_at_depth())
        elif self._best is None:
            self._keep(probe(self._optimizer, self._reach(self._limit), self._goal))
        return best_of(self._best)

    def _keep(self, fit: Fit | None) -> bool:
        """Keep a wall if it is the most accurate so far, and return whether the goal is reached."""
        if fit is not None:
            self._best = best_of(fit, self._best)
        return self._best is not None and self._best.error <= max(self._goal, EXACT)

    def _one_fit(self) -> Fit | None:
        """Fit one wall to the whole target, if the goal looks within its reach."""
        if self._is_set:
            return None if self._is_deep else self._best_at_depth()
        optimizer, goal, reach = self._optimizer, self._goal, self._reach(self._inexact_limit)
        if reach < self._inexact_limit and not is_within_reach(optimizer, goal, reach):
            return None
        if not reach or (least := least_depth(optimizer, goal, reach)) > reach:
            return None
        work = math.inf if self._exact_depth is None else _OPTIONAL_WORK
        return shallowest(optimizer, goal, reach, work, least)

    def _repeated_step(self) -> Fit | None:
        """Fit a step and repeat it, unless a wall that needs no fit is likely to be better."""
        optimizer, repeater, goal = self._optimizer, self._repeater, self._goal
        limit, reach = self._inexact_limit, self._reach(self._inexact_limit)
        is_too_deep = self._is_deep if self._is_set else reach < limit
        if not (isinstance(self._target, Evolution) and is_too_deep):
            return None
        if self._exact_depth is not None:
            # Repeated steps are about twice as deep as one fit.
            is_shallower = 2 * optimizer.objective.likely_depth(goal) + 1 < self._exact_depth
            pays = is_shallower and optimizer.progress.work < _OPTIONAL_WORK
            return repeater.fitted(goal, reach, limit, is_optional=True) if pays else None
        fit = repeater.fitted_to_beat(goal, self._formula_goal, reach, limit)
        if not self._keep(fit) or fit is None:
            return fit
        if not (self._ansatz.matchgates or self._options.share_gates):
            self._best = fit = repeater.with_fewer_cz(fit, goal)
        if self._has_formulas and not self._is_set:
            rival = repeater.formula(goal, fit.depth, is_optional=True)
            if rival and rival.error <= goal and _cz_of(rival) <= _cz_of(fit):
                self._best = rival
        return self._best

    def _formula(self) -> Fit | None:
        """Take the exact wall if there is one, and otherwise a product formula."""
        optimizer = self._optimizer
        if self._exact_depth is not None:
            wall = optimizer.guesses.own_wall or optimizer.objective.exact_wall(self._goal)
            return optimizer.objective.judge(wall)
        if not self._has_formulas or (self._is_set and not self._is_deep):
            return None
        fit = self._repeater.formula(self._formula_goal, self._limit)
        return fit if fit is not None and fit.error < HOPELESS_ERROR else None

    def _unchecked(self) -> Fit:
        """Return a wall that there is no time to judge, with the bound that holds for any."""
        guesses, goal = self._optimizer.guesses, self._formula_goal
        fit = self._repeater.unchecked_formula(goal, self._limit) if self._has_formulas else None
        if fit is None:
            depth = min(guesses.period + 1, self._limit)
            starts = [*guesses.formulas(depth), guesses.restart(depth, 0, None)]
            fit = Fit(guesses.own_wall or starts[0], math.inf)
        return fit._replace(error=math.sqrt(2), phase=0.0, is_bound=True)

    def _without_fitting(self) -> Fit | None:
        """Return one-qubit gates, a single layer or the user's start, if that is good enough."""
        optimizer, guesses = self._optimizer, self._optimizer.guesses
        walls = guesses.informed(0, None)
        if len(guesses.colours) == 1:
            walls += guesses.informed(1, None)
        if guesses.given_wall is not None and guesses.given_wall.layout.depth <= self._limit:
            walls.append(guesses.given_wall)
        least = optimizer.objective.least_depth(self._goal)
        for wall in walls:
            if wall.layout.depth >= least and optimizer.objective.can_judge(wall.layout):
                fit = optimizer.objective.judge(optimizer.objective.adopt(wall), self._goal)
                if fit.error <= self._goal:
                    return fit
        return None

    def _best_at_depth(self) -> Fit | None:
        """Fit the depth that the user set from many starts, and polish the best wall."""
        optimizer, goal = self._optimizer, self._goal
        if optimizer.guesses.evolution is None:
            # With no product formula to start from, grow the wall layer by layer.
            self._keep(shallowest(optimizer, goal, self._affordable, _THOROUGH.work))
        if self._best is None or not optimizer.is_done(self._best, goal):
            start = self._best and self._best.whole_wall()
            self._keep(optimizer.at_depth(self._affordable, goal, _THOROUGH, start))
        if optimizer.is_done(best := best_of(self._best), goal):
            return best
        wall = best.whole_wall() if best.count_of_steps > 1 else best.wall
        work = max(_THOROUGH.work, 5 * optimizer.objective.work(wall.layout, True))
        return optimizer.improve(wall, goal, _POLISH_PATIENCE, True, work)

    @property
    def _is_set(self) -> bool:
        """Whether to look for the best wall of the depth that the user set."""
        return bool(self._options.layers) and self._exact_depth is None

    @property
    def _is_deep(self) -> bool:
        """Whether that depth is too much for one fit, or enough for several steps."""
        is_long = not self._fits_whole or self._limit > 2 * self._reach(self._limit)
        return is_long and isinstance(self._target, Evolution)

    @property
    def _formula_goal(self) -> float:
        return 0.0 if self._options.layers else self._goal

    @cached_property
    def _affordable(self) -> int:
        return deepest_affordable(self._optimizer, _MAX_WORK, self._limit)

    @property
    def _fits_whole(self) -> bool:
        layouts, objective = self._optimizer.guesses.layouts, self._optimizer.objective
        return self._affordable == self._limit and objective.can_judge(layouts(self._limit)[0])

    @property
    def _inexact_limit(self) -> int:
        """The deepest wall that is worth fitting: any deeper, and the exact one is as good."""
        if self._exact_depth is None:
            return self._limit
        if self._options.layers and not self._options.tolerance:
            return 0  # No fit is more accurate.
        density = self._optimizer.objective.exact_density(self._goal)
        return max(math.ceil(density * self._exact_depth) - 1, 0)

    def _reach(self, limit: int) -> int:
        """Return the deepest wall, up to ``limit``, that is worth fitting as a whole."""
        optimizer, options = self._optimizer, self._options
        if optimizer.guesses.evolution is None and (options.layers or options.max_layers):
            return deepest_affordable(optimizer, _MAX_WORK, limit)
        comfortable = deepest_affordable(optimizer, optimizer.objective.comfortable_work, limit)
        least = deepest_affordable(optimizer, _MAX_WORK, min(optimizer.guesses.step_depth, limit))
        return max(comfortable, least)

    @cached_property
    def _exact_depth(self) -> int | None:
        """Return the depth of a wall that serves without a fit, if the options allow it."""
        own = self._optimizer.guesses.own_wall
        objective = self._optimizer.objective
        depth = objective.exact_depth(self._goal) if own is None else own.layout.depth
        return depth if depth is not None and depth <= self._limit else None

    @property
    def _has_formulas(self) -> bool:
        return isinstance(self._target, Evolution) and not self._options.share_gates

    @cached_property
    def _strang(self) -> Fit | None:
        """Strang's splitting at the depth asked for, on free gates."""
        optimizer, evolution = self._optimizer, self._target
        layout = optimizer.guesses.layouts(self._limit)[0]
        layout = replace(layout, shared=False) if layout.shared else layout
        if not isinstance(evolution, Evolution) or not optimizer.objective.can_judge(layout):
            return None
        formula = product_formula(layout, evolution.hamiltonian, evolution.time)
        return optimizer.objective.judge(optimizer.objective.adopt(formula))

    def _no_worse_than_strang(self, fit: Fit) -> Fit:
        if self._strang is None or not self._options.share_gates:
            return best_of(fit, self._strang)
        # If matchgates miss the tolerance, return, so that the caller tries general gates.
        is_retried = self._ansatz.matchgates and fit.error > self._options.goal
        if fit.error <= max(self._strang.error, EXACT) or is_retried:
            return fit
        # Shared gates cannot give an open chain's ends their fields, but one-qubit gates can.
        assert isinstance(self._target, Evolution)
        optimizer = self._optimizer
        layout = optimizer.guesses.layouts(self._limit)[0].with_idle_gates()
        start = product_formula(layout, self._target.hamiltonian, self._target.time)
        if optimizer.objective.work(layout) > _MAX_WORK:
            return best_of(fit, optimizer.objective.judge(start))
        return best_of(fit, optimizer.improve(start, self._goal, _THOROUGH.patience))

    def _pruned(self, fit: Fit, refit: bool = True) -> Fit:
        """Return the fit with fewer device gates. At a depth that was set, only idle gates go."""
        optimizer, goal = self._optimizer, self._goal
        if self._options.share_gates or fit.error > goal or not fit.wall.layout.depth:
            return fit
        least = _PRUNING_WORK
        if self._options.layers:
            least = min(least, _REFIT_ITERATIONS * optimizer.objective.work(fit.wall.layout))
        work = refit * (least + optimizer.progress.work / (3 if self._ansatz.matchgates else 1))
        pruner = Pruner(optimizer, goal, min(work, _MAX_WORK), self._ansatz.matchgates)
        fit = pruner.drop_idle(fit)
        if self._options.tolerance and self._target.num_qubits > 2:
            fit = pruner.cheapen(fit)
        return fit if self._options.layers else pruner.drop_weak(fit)


def _cz_of(fit: Fit) -> int:
    return cz_count(placed_gates(fit.whole_wall()))
