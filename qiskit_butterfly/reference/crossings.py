"""The times at which to evaluate an exact commutator, and its first crossings between them."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.interpolate import CubicSpline

from qiskit_butterfly.fronts.rule import Rule
from qiskit_butterfly.fronts.table import Table, first_times_above
from qiskit_butterfly.velocity.problem import Problem
from qiskit_butterfly.velocity.search.watching import deadlines_for

Commutator: TypeAlias = Callable[[np.ndarray], np.ndarray]

# A peak this close below the threshold may pass it between two steps.
_NEAR_MISS = 0.9
# A peak and a root are settled within these shares of a step from a known point, where the spline's
# error is far smaller again.
_PEAK_TOLERANCE, _ROOT_TOLERANCE = 0.05, 1e-4


def scan(
    problem: Problem, commutator: Commutator, rule: Rule, at_once: int, until: float = np.inf
) -> np.ndarray:
    """Step forward until the front is awaited at no probe, and return the times."""
    timing, times = problem.timing, np.zeros(1)
    passed = np.full(len(problem.probes), np.nan)
    while True:
        deadlines = deadlines_for(timing, Table.of(times, commutator(times)), rule, passed)
        deadlines = np.minimum(deadlines, until)
        if not (awaited := np.isnan(passed) & (times[-1] < deadlines)).any():
            return times
        while np.isnan(passed[awaited]).all() and times[-1] < deadlines[awaited].min():
            if problem.circuits:
                new: np.ndarray = times[-1:] + 1
            elif rule.is_a_band:
                new = np.array(timing.times_between(int(awaited.argmax()), times[-1], times[-1]))
            else:
                # A level may be crossed on a ripple, so this grid is twice as fine as a search's.
                new = timing.tick / 2 * (len(times) + np.arange(at_once))
            passed = np.fmin(passed, first_times_above(new, commutator(new), rule.band[1]))
            times = np.r_[times, new]


def solve_crossings(commutator: Commutator, times: np.ndarray, threshold: float) -> np.ndarray:
    """Locate each probe's first crossing between the times, by further exact evaluations."""
    values, step = commutator(times), np.median(np.diff(times, prepend=0))
    crossings, known = np.full(values.shape[1], np.nan), {}
    for probe in np.flatnonzero(values.max(axis=0) >= _NEAR_MISS * threshold):
        near, above = (np.flatnonzero(values[:, probe] >= f * threshold) for f in (_NEAR_MISS, 1))
        kept = slice(max(near[0] - 4, 0), above[0] + 4 if len(above) else None)
        known[probe] = dict(zip(times[kept], values[kept, probe], strict=True))
    while known:
        guesses = {}
        for probe, points in known.items():
            crossings[probe], guesses[probe] = _next_guess(points, threshold, step)
        guesses = {probe: time for probe, time in guesses.items() if np.isfinite(time)}
        rows = zip(guesses.items(), commutator(np.array(list(guesses.values()))), strict=True)
        known = {probe: known[probe] | {time: row[probe]} for (probe, time), row in rows}
    return crossings


def _next_guess(points: dict[float, float], threshold: float, step: float) -> tuple[float, float]:
    """Return the crossing of a spline through the points, and the next time to evaluate, if any.

    An earlier peak that nearly reaches the threshold is settled first.
    """
    times, values = np.array(sorted(points.items())).T
    spline = CubicSpline(times, values)
    crossing = np.r_[spline.solve(threshold, extrapolate=False), np.nan][0]
    peaks = spline.derivative().roots(extrapolate=False)
    peaks = peaks[~(peaks > crossing) & (spline(peaks) > _NEAR_MISS * threshold)]
    guesses, tolerances = (
        np.r_[peaks, crossing],
        np.r_[np.full(len(peaks), _PEAK_TOLERANCE), _ROOT_TOLERANCE],
    )
    is_new = np.abs(times - guesses[:, None]).min(axis=1) > tolerances * step
    return crossing, np.r_[guesses[is_new], np.nan][0]
