"""One round of the search: read the front from the log, and say where more shots help most.

There are three things to do, whatever the rule: watch the probes that the front has not passed,
settle what is in doubt, and refine the velocity. On a simulator a round does only the first that is
due, at one time after another. With a queue each round is slow, so it does all three.

A *look* is a measurement of one probe at one time. A *wish* is a look with its shots.
"""

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.fronts.arrival import Front, read_front
from qiskit_butterfly.fronts.directions import Fitted
from qiskit_butterfly.fronts.rule import NO_CENTRE, Rule, Traits, level_rule
from qiskit_butterfly.fronts.table import Table
from qiskit_butterfly.fronts.verdict import MAX_NOISE, judge, lacks_a_centre

from ..log import Log, Request
from ..problem import Problem
from ..tradeoff import HARMLESS
from .doubts import GROWTH, Effort, Wish, doubts
from .following import measured_points, rule_for, traits_of, with_plateau
from .refine import hidden_rises, levers, refinements
from .watching import last_useful_time, lost, passed_at, windows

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
# A round aims at this share of the noise that is wanted, so that it seldom falls just short.
_MARGIN = 0.9


class Aims(NamedTuple):
    """What a search is to deliver, and with which means.

    Attributes:
        fit: The name of the fit.
        precision: The relative shot noise at which to stop.
        max_shots: The most executions.
        fewest_shots: For an ensemble, the fewest shots for one probe at one time.
        max_sites: The most sites that the simulator can scramble, if there is a limit.
        has_queue: Whether each round waits in a queue, so that it should hold all that it can.
        shares_shots: Whether the probes of one time share their executions.
        reads_all: Whether a measurement at any time gives C for every probe at no extra cost.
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
        """Return the number of probes, or of their distances if they share their shots."""
        return len(np.unique(problem.layout.hops) if self.shares_shots else problem.probes)


class Watch(NamedTuple):
    """What is followed, the first looks that are due, and the points of a measured plateau."""

    traits: Traits
    rule: Rule
    looks: list[tuple[float, int]]
    plateau: list[tuple[float, int]]


def measured_front(problem: Problem, log: Log, aims: Aims) -> Front:
    """Read the front from the measurements so far."""
    table = log.table()
    traits, rule, *_ = watch(problem, table, aims.fit, aims.has_queue)
    return read_front(problem.layout, table, traits, rule)


def outlook(problem: Problem, log: Log, aims: Aims) -> tuple[float, str | None]:
    """Return the relative shot noise of the velocity so far, or NaN and why there is none."""
    best, _, refusal, _ = judge(measured_front(problem, log, aims), aims.fit)
    return best.noise if best and not refusal else np.nan, refusal


def next_requests(problem: Problem, log: Log, aims: Aims) -> list[Request]:
    """Return what to measure next. There is nothing once the search has ended."""
    # Probes share a circuit if they want the same shots at a time. If they share their shots too,
    # each time is bought once, with the most that any probe wants there.
    groups: dict[tuple[float, int], dict[int, int]] = defaultdict(dict)
    for time, probe, shots in _wishes(problem, log, aims):
        group = groups[float(time), 0 if aims.shares_shots else shots]
        group[int(probe)] = max(shots, group.get(probe, 0))
    everyone = np.flatnonzero(np.isfinite(problem.layout.hops) & aims.reads_all).tolist()
    return [
        Request(time, tuple(sorted({*group, *everyone})), int(max(group.values())))
        for (time, _), group in sorted(groups.items())
    ]


def _wishes(problem: Problem, log: Log, aims: Aims) -> list[Wish]:
    table, spent = log.table(correlated=False), log.shots()
    shots = aims.fewest_shots or _first_shots(problem, log, aims)
    effort = Effort(shots, aims.max_shots // (2 * aims.num_payers(problem)))
    traits, rule, due, plateau = watch(problem, table, aims.fit, aims.has_queue)
    looks = [Wish(time, probe, shots) for time, probe in due]
    if looks and not aims.has_queue:
        return looks

    front = read_front(problem.layout, log.table(), traits, rule)
    best, _, refusal, is_final = judge(front, aims.fit)
    # Where the signal is dying, shots are dear. They are only spent there if nothing else will do.
    if not looks and (refusal or problem.times is not None):
        looks = _second_looks(problem, table, rule, spent, aims)
    unsure = list(doubts(problem, front, spent, effort, has_velocity=not is_final))
    if (looks or unsure) and not aims.has_queue:
        return looks or unsure
    if best and not is_final:
        looks += _refinements(problem, front, best, log, aims, effort, plateau)
    elif front.rule.is_a_band and not (is_final or looks):
        looks = [Wish(*at, GROWTH * shots) for at in hidden_rises(front)]
    # A round for doubts alone is worth its wait only if one passes twice its tolerance.
    grave = doubts(problem, front, spent, effort._replace(slack=2), has_velocity=not is_final)
    return looks + unsure if looks or any(grave) else []


def _refinements(
    problem: Problem,
    front: Front,
    best: Fitted,
    log: Log,
    aims: Aims,
    effort: Effort,
    plateau: list[tuple[float, int]],
) -> list[Wish]:
    """Return further shots for the points on which the velocity rests, until it is precise."""
    spent, shrink = log.shots(), _excess(front, best, aims)
    points = levers(problem, front, best.gradient, spent)
    if shrink <= 1 or not len(points.times):
        return []
    # Shots at a badly aimed time are worth little, so an early round leaves half for later ones.
    left = max(aims.max_shots - log.executions, 1)
    most = min(max(left / 2, log.executions), left)
    wishes = refinements(points, shrink / _MARGIN, effort.shots, most, by_time=aims.shares_shots)
    if aims.shares_shots and front.rule.is_a_band:
        wishes += [Wish(*at, max(wishes).shots) for at in hidden_rises(front)]
    # The points of a measured plateau get about as many shots as those on the rises.
    usual, times = int(points.shots.mean()), front.table.times
    return wishes + [
        Wish(t, probe, usual) for t, probe in plateau if 2 * spent[times == t, probe].sum() < usual
    ]


def watch(problem: Problem, table: Table, fit: str, all_at_once: bool) -> Watch:
    """Choose the rule and the first looks. If a chaotic centre never came, follow a level.

    The looks are those of the earliest time, or with ``all_at_once`` all that can be foreseen.
    """
    traits = traits_of(problem)
    plateau: list[tuple[float, int]] = []
    if rule_for(problem, table, traits, fit).is_a_band:
        traits, plateau = with_plateau(problem, table, traits)
    rule = rule_for(problem, table, traits, fit)
    if problem.times is not None:
        seen = measured_points(table)
        points = product(problem.times.tolist(), range(len(problem.probes)))
        return Watch(traits, rule, [point for point in points if point not in seen], plateau)
    if rule.is_a_band and np.isnan(traits.plateau):
        looks, plateau = plateau, []
    else:
        looks = _first_looks(problem, table, rule, all_at_once)
    # A centre that noise or a crude circuit has hidden may well have arrived.
    is_hidden = lost(table).any() or np.isfinite(_too_late(table, rule))
    is_over = rule.is_a_band and not (looks or is_hidden)
    if is_over and lacks_a_centre(read_front(problem.layout, table, traits, rule), fit):
        rule = level_rule(traits, NO_CENTRE)
        looks, plateau = _first_looks(problem, table, rule, all_at_once), []
    return Watch(traits, rule, looks, plateau)


def _too_late(table: Table, rule: Rule) -> float:
    """Return the first time whose circuit is too crude or too noisy. Later ones would be worse."""
    crude = table.times[np.isinf(table.circuit_errors)].min(initial=np.inf)
    return min(crude, last_useful_time(table, rule))


def _first_looks(
    problem: Problem, table: Table, rule: Rule, all_at_once: bool
) -> list[tuple[float, int]]:
    too_late = _too_late(table, rule)
    looks = [
        (time, probe)
        for probe, times in windows(problem.timing, table, rule)
        for time in times[: None if all_at_once else 1]
        if time < too_late
    ]
    earliest = min(looks, default=(0,))[0]
    return [look for look in looks if all_at_once or look[0] == earliest]


def _second_looks(
    problem: Problem, table: Table, rule: Rule, spent: np.ndarray, aims: Aims
) -> list[Wish]:
    """Return to the times at which too few shots may have hidden the signal.

    That matters ahead of the front, and anywhere at times that the caller asked for.
    """
    shots = min(_SECOND_LOOK, aims.max_shots // (2 * len(table.times) or 1))
    is_hidden = (
        np.isinf(table.stds) & np.isfinite(table.circuit_errors)[:, None] & (2 * spent <= shots)
    )
    matters = (np.isnan(passed_at(table, rule)) | (problem.times is not None)) & aims.shares_shots
    return [Wish(table.times[row], probe, shots) for row, probe in np.argwhere(is_hidden & matters)]


def _excess(front: Front, best: Fitted, aims: Aims) -> float:
    """Return by what factor the velocity's shot noise is too large."""
    # However loose the precision, the noise must be well below that at which a velocity is refused.
    noise, wanted = best.noise, min(aims.precision, MAX_NOISE / 2)
    if front.table.samples is not None and front.rule.kind != "steps":
        # No shot lessens the scatter between members, so only what that leaves is sought.
        own = front.table._replace(samples=None).covariance_of(front.arrivals.slopes)
        noise = np.sqrt(max(best.gradient @ own @ best.gradient, 0))
        scatter = max(best.noise**2 - noise**2, 0)
        wanted = np.sqrt(max(wanted**2 - scatter, HARMLESS**2 * scatter))
    return noise / wanted


def _first_shots(problem: Problem, log: Log, aims: Aims) -> int:
    """Return the shots for a first look at a point, from the noise seen near the threshold."""
    threshold = problem.threshold
    variances = [
        variance * one.request.shots
        for one in log.measurements[-30:]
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
