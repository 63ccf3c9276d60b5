"""One round of the search: read the front from the table, and say what to measure next.

There are three things to do, whatever the kind of front: watch the probes that it has not passed,
settle what is in doubt, and refine the velocity. A simulator does the first that is due, one time
after another. A queue does all three at once, since each round means a wait.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.fronts.base import Effort, Front, Wish
from qiskit_butterfly.fronts.choice import candidates

from ..problem import Problem
from ..table import Request, Table
from .refine import refinements
from .watching import windows

# With fewer shots than this, an error bar means nothing.
MIN_SHOTS = 32
# A noisy device needs about this many shots to calibrate a point.
FIRST_LOOK = 2_000
# Where a first look shows no signal, a second one has this many shots. They cut the noise of the
# calibration almost sixfold. There is no third, so that a dead signal costs no more than this.
_SECOND_LOOK = 32 * FIRST_LOOK
# A first look resolves the threshold to this share of it, so that 3σ tells half of it from all.
_FIRST_NOISE = 0.15
# First looks leave room in the budget for this many points a probe, or for this many times a
# distance if probes share their shots. That is about three times what a search takes.
_POINTS_A_PROBE = {False: 20, True: 10}
# How far a point's shots may grow in a round, and the share of the precision that the round aims
# at. A simulator takes small, well-aimed rounds; on a queue, a wait costs more than spare shots.
_SMALL_ROUNDS, _LARGE_ROUNDS = (8, 0.93), (40, 0.85)


class Aims(NamedTuple):
    """What a search is to deliver, and with which means.

    Attributes:
        fit: The name of the fit.
        precision: The relative shot noise at which to stop.
        max_shots: The most executions.
        fewest_shots: For an ensemble, the least for any one point.
        max_sites: The most sites that the simulator can scramble, if there is a limit.
        has_queue: Whether each round waits in a queue, so that it should hold all that it can.
        shares_shots: Whether the probes of one time share their executions.
        reads_all: Whether each time that is paid for reads every probe.
    """

    fit: str
    precision: float
    max_shots: int
    fewest_shots: int = 0
    max_sites: int | None = None
    has_queue: bool = False
    shares_shots: bool = False
    reads_all: bool = False

    def cost(self, request: Request) -> int:
        """Return the executions that a request is likely to take."""
        return request.shots if self.shares_shots else request.cost

    def num_payers(self, problem: Problem) -> int:
        """Return among how many the budget is split: the probes, or their distances."""
        return len(np.unique(problem.layout.hops) if self.shares_shots else problem.probes)


def next_round(problem: Problem, table: Table, aims: Aims) -> tuple[Front, list[Request]]:
    """Return the front so far, and the next requests. There are none once the search has ended."""
    front, wishes = _next_wishes(problem, table, aims)
    if aims.shares_shots:
        # Each time is bought once, with the most shots that any probe wants there.
        most: dict[float, int] = {}
        for time, _, shots in wishes:
            most[time] = max(most.get(time, 0), shots)
        if aims.reads_all:
            probes = np.flatnonzero(np.isfinite(problem.layout.hops)).tolist()
            wishes = wishes + [Wish(time, probe, 0) for time in most for probe in probes]
        wishes = [Wish(time, probe, most[time]) for time, probe, _ in wishes]
    return front, gathered(wishes)


def _next_wishes(problem: Problem, table: Table, aims: Aims) -> tuple[Front, list[Wish]]:
    effort = Effort(
        aims.fewest_shots or _first_shots(problem, table, aims),
        aims.max_shots - table.executions,
        aims.max_shots // (2 * aims.num_payers(problem)),
        *(_LARGE_ROUNDS if aims.has_queue else _SMALL_ROUNDS),
    )
    for front in candidates(problem, table, aims.fit, aims.max_sites):
        looks = next_looks(problem, table, front, effort.shots, all_at_once=aims.has_queue)
        looks = looks or _second_looks(problem, table, front, aims)
        # Shots that run out early may have shown a low level's crossings, but not the centre.
        if (looks and effort.budget >= effort.shots) or front.fit("auto") is not None:
            break
    if looks and not aims.has_queue:
        return front, looks
    # A front that noise has hidden may well have gone on.
    if not (looks or table.lost().any()):
        front = front.judged(problem, table.arrays())
    doubts = front.doubts(problem, table, effort)
    if doubts and not aims.has_queue:
        return front, doubts
    wishes = looks + refinements(
        problem, table, front, aims.fit, aims.precision, effort, by_time=aims.shares_shots
    )
    # A round for doubts alone is worth its wait only if one passes twice its tolerance.
    is_due = wishes or (doubts and front.doubts(problem, table, effort._replace(slack=2)))
    return front, wishes + doubts if is_due else []


def next_looks(
    problem: Problem, table: Table, front: Front, shots: int, *, all_at_once: bool
) -> list[Wish]:
    """Return the first looks that are due: the earliest time's, or all that can be foreseen."""
    if problem.times is not None:
        return [
            Wish(time, probe, shots)
            for time in problem.times
            for probe, points in enumerate(table.points)
            if time not in points
        ]
    if (watch := front.watch(table)).first:
        return [Wish(time, probe, shots) for time, probe in watch.first]
    wishes = [
        Wish(time, probe, shots)
        for probe, times in windows(problem.timing, table, watch)
        for time in times[: None if all_at_once else 1]
    ]
    earliest = min((wish.time for wish in wishes), default=0)
    return [wish for wish in wishes if all_at_once or wish.time == earliest]


def _second_looks(problem: Problem, table: Table, front: Front, aims: Aims) -> list[Wish]:
    """Return to the times at which too few shots may have hidden the signal.

    That matters ahead of the front, and anywhere at times that the caller asked for.
    """
    if not (aims.shares_shots and table.measurements):
        return []
    shots = min(_SECOND_LOOK, aims.max_shots // (2 * len(table.times)))
    return [
        Wish(time, probe, shots)
        for probe in np.flatnonzero(np.isnan(front.times) | (problem.times is not None)).tolist()
        for time, point in table.points[probe].items()
        if not point.shares and 2 * point.shots <= shots
    ]


def gathered(wishes: Iterable[Wish]) -> list[Request]:
    """Group wishes by time and shots, so that their probes can share a circuit."""
    probes = defaultdict(set)
    for time, probe, shots in wishes:
        probes[float(time), int(shots)].add(int(probe))
    return [
        Request(time, tuple(sorted(probes[time, shots])), shots) for time, shots in sorted(probes)
    ]


def _first_shots(problem: Problem, table: Table, aims: Aims) -> int:
    """Return the shots for a first look at a point, from the noise seen near the threshold."""
    threshold = problem.threshold
    variances = [
        variance * one.request.shots
        for one in table.measurements[-30:]
        for value, variance in zip(one.commutator, np.diag(one.covariance), strict=True)
        if threshold / 3 < value < 2 * threshold
    ]
    # Without noise, one shot's variance is about twice the commutator.
    variance = max(2 * threshold, np.median(variances) if variances else 0)
    if problem.times is None:
        points = _POINTS_A_PROBE[aims.shares_shots] * aims.num_payers(problem)
    else:
        points = 2 * len(problem.times) * (1 if aims.shares_shots else len(problem.probes))
    affordable = aims.max_shots // points
    wanted = max(variance / (_FIRST_NOISE * threshold) ** 2, FIRST_LOOK)
    return int(max(min(wanted, affordable), MIN_SHOTS))


def next_requests(problem: Problem, log: Table, aims: Aims) -> list[Request]:
    """Return what to measure next. There is nothing once the search has ended."""
    return next_round(problem, log, aims)[1]


def outlook(problem: Problem, log: Table, aims: Aims) -> tuple[float, str | None]:
    """Return the relative shot noise of the velocity so far, or NaN and why there is none."""
    front = next_round(problem, log, aims)[0]
    if (fit := front.fit(front.workable(aims.fit))) is None:
        return np.nan, "No velocity: the front reached too few probes."
    return fit.velocity_std / fit.velocity, None
