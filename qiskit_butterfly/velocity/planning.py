"""What a velocity would cost: the run's own search, tried on a forecast of the front."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from qiskit_butterfly.devices.jobs.billing import JOB_OVERHEAD, MAX_JOB_BYTES
from qiskit_butterfly.estimator.plan import OTOCPlan, advice_for, forecast_of, plan_of, table_of
from qiskit_butterfly.exceptions import NoSpreadingError
from qiskit_butterfly.otoc.mitigation.budget import MIN_SIGNAL, is_resolved
from qiskit_butterfly.otoc.pubs import Pub
from qiskit_butterfly.storage.checkpoint import executions_in
from qiskit_butterfly.storage.identity import describe_run
from qiskit_butterfly.storage.locking import default_checkpoint, locked

from .evolution import Evolution
from .expected_front import expected_front
from .log import Log, Measurement, Request
from .measuring import affordable
from .problem import Problem
from .result import unmeasured
from .search.rounds import FIRST_LOOK, next_requests, outlook
from .setup import SHOTS_FOR_A_MEMBER, Settings, Setup

# Costs and signals change smoothly, so circuits are made only for times and for shots that are
# these factors apart. Where each probe has a circuit of its own, so many probes stand for all.
_TIME_FACTOR, _SHOTS_FACTOR, _PROBES_PRICED = 1.5, 4, 8
# Shot noise steers the search, so a plan takes the geometric mean of so many tries.
_TRIES = 5
# The variance of C between random circuits, over C (2 − C), as measured on brick walls. A Clifford
# circuit, the second, takes a Pauli to the probe either wholly or not at all.
_SCATTER = {False: 0.05, True: 0.5}


@dataclass(frozen=True, eq=False)
class VelocityPlan:
    """What :meth:`ButterflyVelocity.estimate` is likely to cost.

    It holds for a device that is as good as its calibration says.

    Attributes:
        executions: The shots of all circuits together; at most ``max_shots``.
        num_jobs: The number of sampler jobs.
        rounds: How often the search waits for results before it goes on.
        device_time: Seconds of device use, without the queue. ``None`` if the device or its timings
            are unknown.
        precision: The relative shot noise that those executions would reach. NaN if they would
            give no velocity.
        probes: The sites that would be watched.
        signal: For each, the calibration row that the device's errors are likely to
            leave when the front arrives. NaN if the device is unknown.
        keeps_signal: For each, whether its share of ``max_shots`` is likely to resolve the front.
        advice: Why there would be no velocity, or that the echo, ``copies=1``, would keep much
            more signal; else empty.
        parameter_sets: The sets of parameter values in all jobs. A device takes time to load each,
            which IBM does not document and ``device_time`` leaves out.
        payload: About the most bytes that all jobs would send. Both are 0 on the ideal simulator.
    """

    executions: int
    num_jobs: int
    rounds: int
    device_time: float | None
    precision: float
    probes: np.ndarray
    signal: np.ndarray
    keeps_signal: np.ndarray
    advice: str = ""
    parameter_sets: int = 0
    payload: int = 0

    def __str__(self) -> str:
        lost = self.probes[~self.keeps_signal].tolist()
        kept = f"{self.keeps_signal.sum()} of {len(self.probes)} probes"
        rows = {
            "executions": f"{self.executions:,}",
            "parameter sets": f"{self.parameter_sets:,}",
            "payload": f"{self.payload / 1e6:,.2f} MB",
            "jobs": self.num_jobs,
            "rounds": self.rounds,
            "device time": "unknown" if self.device_time is None else f"{self.device_time:,.0f} s",
            "precision": "no velocity" if np.isnan(self.precision) else f"{self.precision:.2%}",
            "likely to keep a signal": kept + f", but not {lost}" * bool(lost),
        }
        return table_of(rows, self.advice)


class _Prices:
    """Asks the estimator what a few circuits would cost and show, and lets them stand for all."""

    def __init__(self, setup: Setup) -> None:
        self._setup, problem = setup, setup.problem
        self._evolution = Evolution(problem, setup.settings.synthesis, setup.abilities)
        self._typical = np.nan_to_num(problem.timing.typical, posinf=0)
        order = np.argsort(self._typical)
        self._priced = order[np.linspace(0, len(order) - 1, _PROBES_PRICED).round().astype(int)]
        self._forecast, self._plan = cache(self._forecast_of), cache(self._plan_of)

    def forecast(self, time: float, probe: int) -> tuple[float, float, float]:
        """Return the signal, the further damping of what reaches the source, and a variance.

        The variance is what noise adds to that of one shot's C, times the square of the signal.
        """
        if self._setup.abilities.is_ideal:
            return np.nan, np.nan, 0.0
        near, group = self._stand_in(time, probe)
        signal, ratio, variance = self._forecast(near, group)[:, probe if len(group) > 1 else 0]
        return signal ** (time / near), ratio ** (time / near), variance

    def executions(self, request: Request) -> int:
        """Return the executions of a request. The ideal simulator reads all probes at once."""
        is_shared = self._setup.abilities.is_ideal and not self._setup.problem.state
        return request.shots if is_shared else self._setup.aims.cost(request)

    def load(self, request: Request) -> np.ndarray:
        """Return a request's billed executions, seconds on the device, parameter sets and bytes."""
        executions, setup = self.executions(request), self._setup
        if setup.abilities.is_ideal:
            return np.array([executions, np.nan, 0, 0])
        each = setup.shots_per_member or request.shots / (len(setup.problem.dynamics.members) or 1)
        shots = round(FIRST_LOOK * _nearest_power(each / FIRST_LOOK, _SHOTS_FACTOR))
        plan = self._plan(*self._stand_in(request.time, request.probes[-1]), shots)
        seconds = (plan.device_time or np.nan) - JOB_OVERHEAD * plan.num_jobs
        by_shots = np.array([plan.executions, seconds]) * executions / shots
        return np.append(
            by_shots, np.array([plan.parameter_sets, plan.payload]) * executions / each
        )

    def pubs(self, time: float, probe: int) -> list[Pub]:
        """Return the pub that stands for one look at that time and probe."""
        return self._pubs(*self._stand_in(time, probe), FIRST_LOOK)

    def _stand_in(self, time: float, probe: int) -> tuple[float, tuple[int, ...]]:
        timing = self._setup.problem.timing
        near = timing.runnable(timing.tick * _nearest_power(time / timing.tick, _TIME_FACTOR))
        if self._setup.aims.reads_all:
            return near, tuple(range(len(self._typical)))
        gaps = np.abs(self._typical[self._priced] - self._typical[probe])
        return near, (int(self._priced[gaps.argmin()]),)

    def _pubs(self, time: float, probes: tuple[int, ...], shots: int) -> list[Pub]:
        setup, sites = self._setup, [self._setup.problem.probes[index] for index in probes]
        if setup.problem.is_random and not setup.shots_per_member:
            return setup.pubs(
                [self._evolution.template(time)], sites, shots, np.random.SeedSequence(0)
            )
        circuits = self._evolution.circuits(
            time, setup.focus(time, sites), rng=np.random.default_rng(0)
        )
        return setup.pubs(circuits[:1], sites, shots)

    def _forecast_of(self, time: float, probes: tuple[int, ...]) -> np.ndarray:
        return forecast_of(
            self._setup.settings.engine.design(self._pubs(time, probes, FIRST_LOOK))
        )[0]

    def _plan_of(self, time: float, probes: tuple[int, ...], shots: int) -> OTOCPlan:
        return plan_of(self._setup.settings.engine.design(self._pubs(time, probes, shots)))


def _nearest_power(value: float, base: float) -> float:
    return base ** round(math.log(max(value, 1 / base), base))


def plan_velocity(settings: Settings, problem: Problem) -> VelocityPlan:
    """Try the search on the expected front, and add up what its requests would cost."""
    setup, front, prices = _prepared(settings, problem)
    tries = [_try_search(setup, front, prices, seed) for seed in range(_TRIES)]
    log, rounds = sorted(tries, key=lambda one: one[0].executions)[_TRIES // 2]
    outlooks = [outlook(problem, one, setup.aims) for one in (log, *(one for one, _ in tries))]
    precision, cause = next((one for one in outlooks if one[1] is None), outlooks[0])
    total, num_jobs = np.zeros(4), 0
    for requests in rounds:
        loads = np.array([prices.load(request) for request in requests])
        total += loads.sum(axis=0)
        # Requests with equal shots share their jobs where those wait in a queue.
        labels = [one.shots for one in requests] if setup.aims.has_queue else range(len(requests))
        payloads = np.bincount(np.unique(labels, return_inverse=True)[1], loads[:, 3])
        num_jobs += int(np.ceil(payloads / MAX_JOB_BYTES).clip(1).sum())
    spent = np.log([max(one.executions, 1) for one, _ in tries])
    total *= np.exp(spent.mean() - np.median(spent))
    level, times = setup.abilities.pool.level, sorted({one.time for some in rounds for one in some})
    # A probe that the front was not seen to reach is judged when a typical one would.
    typical = np.nan_to_num(problem.timing.typical, posinf=problem.timing.tick)
    arrivals = [
        next((time for time in times if front(time)[:, probe].mean() >= level), due)
        for probe, due in enumerate(typical)
    ]
    signal, ratio, noise = np.transpose([prices.forecast(t, k) for k, t in enumerate(arrivals)])
    shots = setup.aims.max_shots // (4 * setup.aims.num_payers(problem))
    std = np.sqrt(_variance(np.array(level), signal, noise, setup) / max(shots, 1))
    weakest = int(np.nan_to_num(signal * ratio, nan=1).argmin())
    advice = (
        ""
        if np.isnan(signal).all()
        else advice_for(
            settings.engine.design(prices.pubs(arrivals[weakest], weakest)), settings.engine.design
        )
    )
    return VelocityPlan(
        executions=min(round(total[0]), setup.aims.max_shots),
        num_jobs=num_jobs,
        rounds=len(rounds),
        device_time=None if np.isnan(total[1]) else float(total[1] + num_jobs * JOB_OVERHEAD),
        precision=precision,
        probes=np.array(problem.probes),
        signal=signal,
        keeps_signal=is_resolved(np.minimum(signal, ratio), std, level)
        & np.isfinite(problem.timing.typical),
        advice=" ".join(filter(None, [cause, advice])),
        parameter_sets=round(total[2]),
        payload=round(total[3]),
    )


@contextmanager
def safeguarded(settings: Settings, problem: Problem, path: Path | None) -> Iterator[Path | None]:
    """Yield a run's checkpoint, locked. A paid run always has one, and buys nothing useless.

    Raises:
        NoSpreadingError: If a paid run has yet to start, and its plan foresees no velocity.
    """
    is_paid = settings.engine.platform.is_paid
    with ExitStack() as stack:
        if is_paid and path is None:
            key = str(describe_run(problem, settings.engine, settings.synthesis))
            path = stack.enter_context(default_checkpoint(key, "run.json"))
        stack.enter_context(locked(path))
        # With times of their own, callers ask for C itself.
        if is_paid and problem.times is None and not (path and executions_in(path)):
            _refuse_if_useless(settings, problem)
        yield path


def _refuse_if_useless(settings: Settings, problem: Problem) -> None:
    setup, front, prices = _prepared(settings, problem)
    for seed in range(_TRIES):
        _, cause = outlook(problem, _try_search(setup, front, prices, seed)[0], setup.aims)
        if cause is None:
            return
    message = (
        f"Nothing was bought, since this run's plan foresees no velocity. In the plan: {cause} "
        "See plan() for the probes that keep a signal. To measure C all the same, pass times."
    )
    empty = unmeasured(problem.layout, problem.threshold, settings.aims.fit, message)
    raise NoSpreadingError(message, empty)


def _prepared(settings: Settings, problem: Problem) -> tuple[Setup, Callable, _Prices]:
    settings.engine.refresh()
    setup = Setup(settings, problem)
    return setup, expected_front(problem), _Prices(setup)


def _try_search(
    setup: Setup, front: Callable[[float], np.ndarray], prices: _Prices, seed: int
) -> tuple[Log, list[list[Request]]]:
    """Run the search on imagined measurements. Return those, and the requests of each round."""
    problem, aims, rng = setup.problem, setup.aims, np.random.default_rng(seed)
    log, rounds = Log(len(problem.probes)), []
    while requests := affordable(
        next_requests(problem, log, aims), aims, aims.max_shots - log.executions
    ):
        rounds.append(requests)
        for request in requests:
            probes, share = list(request.probes), problem.share_of_pairs
            signal, ratio, noise = np.transpose([prices.forecast(request.time, k) for k in probes])
            samples = front(request.time)[:, probes]
            values = samples.mean(axis=0)
            stds = np.sqrt(_variance(values, signal, noise, setup) / request.shots)
            # The estimator gives no number where noise has erased the signal, or may hide a front.
            is_hidden = (ratio < MIN_SIGNAL) & ~is_resolved(signal, stds, values)
            errors = np.where((signal < MIN_SIGNAL) | is_hidden, np.nan, rng.normal(0, stds))
            count = len(problem.dynamics.members)
            members = np.resize(samples + errors, (count, len(probes))) / share if count else None
            measured = (values + errors) / share, np.diag(np.square(stds / share))
            executions, bias = prices.executions(request), np.zeros(len(probes))
            log.add(Measurement(request, *measured, executions, "", bias, members))
    return log, rounds


def _variance(
    values: np.ndarray, signal: np.ndarray, noise: np.ndarray, setup: Setup
) -> np.ndarray:
    """Return the variance of C from one shot, with any scatter between random circuits."""
    problem, abilities = setup.problem, setup.abilities
    # With two copies it is C (2 − C). An echo, which reads one correlator a shot, has more.
    factor = 2 - abilities.copies / 2
    # The ideal simulator draws a new circuit for every shot, unless each has a pub of its own.
    drawn = (
        0 if abilities.is_ideal else SHOTS_FOR_A_MEMBER[setup.settings.engine.platform.may_be_noisy]
    )
    if problem.circuits and problem.is_random:
        factor += (setup.shots_per_member or drawn) * _SCATTER[problem.circuits.is_clifford]
    variance = factor * values * (2 - values) + noise
    return np.maximum(variance / np.nan_to_num(signal, nan=1).clip(1e-6) ** 2, 1e-3)
