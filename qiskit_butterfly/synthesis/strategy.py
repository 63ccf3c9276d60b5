"""Decide between one fitted wall, a repeated step and an exact wall."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from .assembly import Placed
from .depth import deepest_affordable, probe, shallowest
from .dispatch import allowed_edges, objective_factory
from .fermions.objective import FermionObjective
from .fitting import Effort, Fit, Fitter, best_of
from .geometry import colour_edges
from .options import EXACT, MAX_LAYERS, Options
from .progress import Progress
from .repetition import GOOD_START, repeated_step, strang_error
from .splitting import product_formula
from .starts import Starts
from .targets import Evolution, Matrix, Target
from .wall import Wall

_THOROUGH = Effort(patience=100, starts=16, work=2.0)
_POLISH_PATIENCE = 2000
# Estimated seconds an iteration, above which a deeper wall is not worth fitting as a whole.
_COMFORTABLE_WORK = 0.04
_STEP_PERIODS = 3


class Strategy:
    """One run of the compiler."""

    def __init__(
        self, target: Target, options: Options, progress: Progress, given: list[Placed] | None
    ) -> None:
        self._target, self._options, self._progress = target, options, progress
        edges = allowed_edges(target, options)
        self._objective_of = objective_factory(target, edges, options)
        starts = Starts(
            target.num_qubits,
            colour_edges(target.num_qubits, edges),
            options.share_gates,
            options.seed,
            evolution=target if isinstance(target, Evolution) else None,
            matrix=target if isinstance(target, Matrix) else None,
            given=given,
        )
        self._fitter = Fitter(self._objective_of(target), starts, progress)
        self._method = self._fitter.objective.method
        self._limit = options.layers or options.max_layers or MAX_LAYERS
        if len(starts.colours) < 2:
            self._limit = len(starts.colours)

    def run(self) -> tuple[Fit, str, str]:
        """Return the fit, the way taken and the stop reason."""
        goal = self._options.goal if self._target.num_qubits > 2 else EXACT
        search = self._fixed_depth if self._options.layers else self._any_depth
        fit = self._without_fitting(goal) or search(goal)
        if fit.error <= self._options.goal:
            return fit, self._method, "tolerance"
        missed = "max_layers" if self._options.max_layers else "no_progress"
        missed = "converged" if self._options.layers else missed
        return fit, self._method, self._progress.limit_reached or missed

    def phase(self, wall: Wall) -> float:
        """Return the wall's best global phase."""
        return self._fitter.objective.phase(wall)

    def _without_fitting(self, goal: float) -> Fit | None:
        """Return one-qubit gates, a single layer or the user's start, if that is good enough."""
        starts = self._fitter.starts
        walls = starts.informed(0, None)
        if len(starts.colours) == 1:
            walls += starts.informed(1, None)
        if starts.given_wall is not None and starts.given_wall.layout.depth <= self._limit:
            walls.append(starts.given_wall)
        fits = (self._fitter.judged(self._fitter.objective.adopt(wall)) for wall in walls)
        return next((fit for fit in fits if fit.error <= goal), None)

    def _fixed_depth(self, goal: float) -> Fit:
        fitter, depth = self._fitter, self._limit
        if (exact := self._exact()) is not None:
            return exact
        fit = fitter.at_depth(depth, goal, _THOROUGH)
        if not fitter.is_done(fit, goal):
            fit = best_of(fit, fitter.improve(fit.wall, goal, _POLISH_PATIENCE, True, work=2.0))
        if self._options.share_gates and not fitter.is_done(fit, goal):
            fit = self._no_worse_than_strang(fit, goal)
        return fit

    def _no_worse_than_strang(self, fit: Fit, goal: float) -> Fit:
        """Shared gates cannot give an open chain's ends their fields; one-qubit gates can."""
        evolution, layout = self._fitter.starts.evolution, fit.wall.layout
        if evolution is None:
            return fit
        formula = partial(product_formula, hamiltonian=evolution.hamiltonian, time=evolution.time)
        if fit.error <= self._fitter.judged(formula(replace(layout, shared=False))).error:
            return fit
        start = formula(layout.with_idle_gates())
        return best_of(fit, self._fitter.improve(start, goal, _THOROUGH.patience))

    def _any_depth(self, goal: float) -> Fit:
        fitter = self._fitter
        exact = self._exact()
        limit = self._limit if exact is None else exact.wall.layout.depth - 1
        period = 2 * max(len(fitter.starts.colours) - 1, 1)
        reach = max(
            deepest_affordable(fitter, _COMFORTABLE_WORK, limit), _STEP_PERIODS * period + 1
        )
        reach = min(reach, limit)
        if exact is not None and fitter.objective.least_depth(goal) > reach:
            return exact
        fit = None
        evolves = fitter.starts.evolution is not None
        if not evolves or reach == limit or strang_error(fitter, reach) <= GOOD_START:
            fit = shallowest(fitter, goal, reach)
            if fitter.is_done(fit, goal):
                return fit
        if exact is not None:
            return exact
        if isinstance(self._target, Evolution) and reach < limit:
            depth = reach - (reach - 1) % period
            repeated = repeated_step(fitter, self._for_step, depth, goal, limit)
            if repeated is not None and best_of(fit, repeated) is repeated:
                self._method += ", repeated step"
                return repeated
        return fit or probe(fitter, reach, goal)

    def _exact(self) -> Fit | None:
        objective = self._fitter.objective
        if not isinstance(objective, FermionObjective):
            return None
        wall = objective.exact_wall()
        return self._fitter.judged(wall) if wall.layout.depth <= self._limit else None

    def _for_step(self, count: int) -> Fitter:
        assert isinstance(self._target, Evolution)
        step = replace(self._target, time=self._target.time / count)
        starts = replace(self._fitter.starts, evolution=step, given=None)
        return Fitter(self._objective_of(step), starts, self._progress)
