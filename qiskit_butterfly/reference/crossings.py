"""First crossings of a commutator that can be evaluated exactly at any time."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.interpolate import CubicSpline

from qiskit_butterfly.fronts.choice import chaotic_kind
from qiskit_butterfly.velocity.problem import Problem
from qiskit_butterfly.velocity.search.rounds import gathered, next_looks
from qiskit_butterfly.velocity.table import Arrays, Measurement, Table, first_times_above

Commutator: TypeAlias = Callable[[np.ndarray], np.ndarray]

# The scan's step, in units of the fastest site's own time.
_STEP = 0.25
# A peak this close below the threshold may pass it between two steps.
_NEAR_MISS = 0.9
# In steps. The spline's error this close to a known point is far smaller again.
_PEAK_TOLERANCE = 0.05
_ROOT_TOLERANCE = 1e-4
_MAX_ROUNDS = 60


def scan(problem: Problem, commutator: Commutator, at_once: int, threshold: float) -> Arrays:
    """Step forward until no probe is awaited at the threshold, and return the table."""
    timing = problem.timing
    step, at_once = (1.0, 1) if problem.circuits else (_STEP / timing.fastest_rate, at_once)
    crossings = np.full(len(problem.probes), np.nan)
    blocks, count = [np.zeros((1, len(crossings)))], 1
    while True:
        values = np.concatenate(blocks)
        table = step * np.arange(count), values, np.broadcast_to(0.0, values.shape)
        deadlines = timing.deadlines(crossings, table, threshold, may_skip=not timing.is_smooth)
        awaited = np.isnan(crossings) & (table[0][-1] < deadlines)
        if not awaited.any():
            return table[0], values, np.zeros(values.shape)
        while np.isnan(crossings[awaited]).all() and step * (count - 1) < deadlines[awaited].min():
            times = step * np.arange(count, count + at_once)
            blocks.append(commutator(times))
            crossings = np.fmin(crossings, first_times_above(times, blocks[-1], threshold))
            count += at_once


def follow_centre(
    problem: Problem, commutator: Commutator, of_members: Commutator | None = None
) -> Table:
    """Return what a perfect measurement would take to watch the front's centre.

    For disorder samples, ``of_members`` gives C by [member, time, site].
    """
    table = Table(len(problem.probes))
    while True:
        front = chaotic_kind(problem.layout).read(problem, table)
        if np.isnan(front.plateau.height) and not front.plateau.wanted:
            return table
        if not (looks := next_looks(problem, table, front, 1, all_at_once=False)):
            return table
        for request in gathered(looks):
            time, sites = np.array([request.time]), np.take(problem.probes, request.probes)
            values = commutator(time)[0, list(request.probes)]
            members = of_members(time)[:, 0, sites] if of_members else None
            no_noise = np.zeros((len(values),) * 2)
            table.add(Measurement(request, values, no_noise, 0, "exact", members=members))


def solve_crossings(
    commutator: Commutator, times: np.ndarray, values: np.ndarray, threshold: float
) -> np.ndarray:
    """Locate each column's first crossing between the times, by further exact evaluations."""
    if times[0] > 0:
        times, values = np.r_[0, times], np.vstack([np.zeros(values.shape[1]), values])
    solvers = [_Solver(times, column, threshold) for column in values.T]
    for _ in range(_MAX_ROUNDS):
        guesses = {i: t for i, solver in enumerate(solvers) if (t := solver.guess()) is not None}
        if not guesses:
            break
        evaluated = commutator(np.array(list(guesses.values())))
        for row, (index, time) in zip(evaluated, guesses.items(), strict=True):
            solvers[index].add(time, row[index])
    return np.array([solver.crossing for solver in solvers])


class _Solver:
    """Refines one crossing on a spline through all that is known, near misses first."""

    def __init__(self, times: np.ndarray, values: np.ndarray, threshold: float) -> None:
        above, near = (np.flatnonzero(values >= f * threshold) for f in (1, _NEAR_MISS))
        self._done = not len(near)
        kept = slice(max(near[0] - 4, 0) if len(near) else 0, above[0] + 4 if len(above) else None)
        self._times, self._values, self._threshold = times[kept], values[kept], threshold
        self._step = np.diff(self._times).min()
        self.crossing = np.nan

    def add(self, time: float, value: float) -> None:
        at = np.searchsorted(self._times, time)
        self._times = np.insert(self._times, at, time)
        self._values = np.insert(self._values, at, value)

    def guess(self) -> float | None:
        """Return the next time to evaluate, or None once the crossing is settled."""
        if self._done:
            return None
        spline = CubicSpline(self._times, self._values)
        roots = spline.solve(self._threshold, extrapolate=False)
        self.crossing = roots[0] if len(roots) else np.nan
        for peak in spline.derivative().roots(extrapolate=False):
            is_near_miss = not peak > self.crossing and spline(peak) > _NEAR_MISS * self._threshold
            if is_near_miss and self._distance_to_known(peak) > _PEAK_TOLERANCE:
                return float(peak)
        self._done = not self._distance_to_known(self.crossing) > _ROOT_TOLERANCE
        return None if self._done else float(self.crossing)

    def _distance_to_known(self, time: float) -> float:
        return float(np.abs(self._times - time).min() / self._step)
