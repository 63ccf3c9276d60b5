"""What a velocity would cost: the run's own search, tried on a forecast of the front."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

from qiskit_butterfly.devices.jobs.billing import JOB_OVERHEAD
from qiskit_butterfly.estimator.plan import advice_for, table_of
from qiskit_butterfly.exceptions import NoSpreadingError
from qiskit_butterfly.otoc.mitigation.budget import MIN_SIGNAL, is_resolved
from qiskit_butterfly.storage.checkpoint import executions_in
from qiskit_butterfly.storage.identity import describe_run
from qiskit_butterfly.storage.locking import default_checkpoint, locked

from .expected_front import expected_front
from .log import Log, Measurement, Request
from .measuring import affordable
from .prices import Prices
from .problem import Problem
from .result import unmeasured
from .search.rounds import next_requests, outlook
from .setup import Settings, Setup

# Shot noise steers the search, so a plan takes the geometric mean of so many tries.
_TRIES = 5
# The point at which the front arrives can count on about this share of its probe's shots.
_SHARE_AT_ARRIVAL = 0.25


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
            leave when the front arrives. NaN if the device is unknown, and 0 if the signal is lost
            well before that.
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
            "likely to keep a signal": f"{kept}, but not {lost}" if lost else kept,
        }
        return table_of(rows, self.advice)


class _Try(NamedTuple):
    """The requests of one imagined search, by round, and what would come of them."""

    rounds: list[list[Request]]
    executions: int
    precision: float
    cause: str | None


def plan_velocity(settings: Settings, problem: Problem) -> VelocityPlan:
    """Try the search on the expected front, and add up what its requests would cost."""
    settings.engine.refresh()
    setup = Setup(settings, problem)
    front = expected_front(problem)
    prices = Prices(setup)
    tries = sorted(_tries(setup, front, prices), key=lambda one: one.executions)
    median = tries[_TRIES // 2]
    # A paid run is refused only if no try finds a velocity, and so a plan says the same.
    outcome = next((one for one in [median, *tries] if one.cause is None), median)
    cost = prices.total(median.rounds)
    scale = gmean([max(one.executions, 1) for one in tries]) / max(median.executions, 1)

    level = setup.abilities.pool.level
    arrivals = _arrivals(problem, front, median.rounds, level)
    signal, ratio, variance = _forecasts(prices, arrivals, level)
    shots = _SHARE_AT_ARRIVAL * setup.aims.max_shots / setup.aims.num_payers(problem)
    is_clear = is_resolved(np.minimum(signal, ratio), np.sqrt(variance / shots), level)
    advice = [outcome.cause]
    if not np.isnan(signal).all():
        weakest = prices.stand_in(*arrivals[np.where(signal > 0, signal * ratio, np.inf).argmin()])
        advice.append(advice_for(prices.design(*weakest), settings.engine.design))
    seconds = scale * cost.seconds + JOB_OVERHEAD * cost.jobs
    return VelocityPlan(
        executions=min(round(scale * cost.executions), setup.aims.max_shots),
        num_jobs=round(cost.jobs),
        rounds=len(median.rounds),
        device_time=None if np.isnan(seconds) else float(seconds),
        precision=outcome.precision,
        probes=np.array(problem.probes),
        signal=signal,
        keeps_signal=is_clear & np.isfinite(problem.timing.typical),
        advice=" ".join(filter(None, advice)),
        parameter_sets=round(scale * cost.parameter_sets),
        payload=round(scale * cost.payload),
    )


def _arrivals(
    problem: Problem,
    front: Callable[[float], np.ndarray],
    rounds: list[list[Request]],
    level: float,
) -> list[tuple[float, int]]:
    """Return each probe after the time at which the front reached it, or a typical one would."""
    times = sorted({request.time for requests in rounds for request in requests})
    return [
        (next((time for time in times if front(time)[:, probe].mean() >= level), due), probe)
        for probe, due in enumerate(np.nan_to_num(problem.timing.typical, posinf=1))
    ]


def _forecasts(prices: Prices, arrivals: list[tuple[float, int]], level: float) -> np.ndarray:
    """Return the three rows of ``Prices.forecast`` for all probes, each at its arrival.

    The deepest circuits take longest to compile. So once all the probes that one circuit stands for
    have lost their signal, the later ones are given none.
    """
    found = np.tile([[0.0], [0.0], [np.inf]], len(arrivals))
    for _, group in groupby(sorted(arrivals), key=lambda at: prices.stand_in(*at)[0]):
        probes = []
        for time, probe in group:
            found[:, probe] = prices.forecast(time, probe, level)
            probes.append(probe)
        if found[0, probes].max() < MIN_SIGNAL:
            break
    return found


@contextmanager
def safeguarded(settings: Settings, problem: Problem, path: Path | None) -> Iterator[Path | None]:
    """Lock a run's checkpoint and yield its path. A paid run without one gets the default.

    Raises:
        NoSpreadingError: If a paid run has yet to start, and its plan foresees no velocity.
    """
    is_paid = settings.engine.platform.is_paid
    with ExitStack() as stack:
        if is_paid and path is None:
            path = stack.enter_context(
                default_checkpoint(*names_of_call(settings, [problem]), "run.json")
            )
        stack.enter_context(locked(path))
        # With times of their own, callers ask for C itself.
        if is_paid and problem.times is None and not (path and executions_in(path)):
            _refuse_if_useless(settings, problem)
        yield path


def names_of_call(settings: Settings, problems: list[Problem]) -> tuple[str, str]:
    """Describe what a call's checkpoints must agree on, and what may change between two calls."""
    runs = [describe_run(one, settings.engine, settings.synthesis) for one in problems]
    free = [[run["problem"].pop(key) for key in ("threshold", "probes")] for run in runs]
    return str(runs), str([settings.aims, settings.threshold, free])


def _refuse_if_useless(settings: Settings, problem: Problem) -> None:
    settings.engine.refresh()
    setup = Setup(settings, problem)
    for one in _tries(setup, expected_front(problem), Prices(setup)):
        if one.cause is None:
            return
    message = (
        "Nothing was bought, since this run's plan foresees no velocity. To measure C all the "
        f"same, pass times. The plan ended thus: {one.cause}"
    )
    empty = unmeasured(problem.layout, problem.threshold, settings.aims.fit, message)
    raise NoSpreadingError(message, empty)


def _tries(setup: Setup, front: Callable[[float], np.ndarray], prices: Prices) -> Iterator[_Try]:
    """Run the search on imagined measurements, each time with other shot noise."""
    problem, aims = setup.problem, setup.aims
    for rng in map(np.random.default_rng, range(_TRIES)):
        log = Log(len(problem.probes))
        rounds = []
        while requests := affordable(
            next_requests(problem, log, aims), aims, aims.max_shots - log.executions
        ):
            rounds.append(requests)
            for request in requests:
                log.add(_imagined(request, front(request.time), problem, prices, rng))
                log.circuit_errors[request.time] = prices.circuit_error(request.time)
        yield _Try(rounds, log.executions, *outlook(problem, log, aims))


def _imagined(
    request: Request,
    samples: np.ndarray,
    problem: Problem,
    prices: Prices,
    rng: np.random.Generator,
) -> Measurement:
    """Return what a request might measure, given the expected C by [sample, probe]."""
    samples = samples[:, request.probes]
    values = samples.mean(axis=0)
    points = zip(request.probes, values, strict=True)
    signal, ratio, variance = np.transpose([prices.forecast(request.time, *at) for at in points])
    stds = np.sqrt(variance / request.shots)
    # The estimator gives no number where noise has erased the signal, or may hide a front.
    is_lost = (signal < MIN_SIGNAL) | ((ratio < MIN_SIGNAL) & ~is_resolved(signal, stds, values))
    errors = np.where(is_lost, np.nan, rng.normal(0, stds))
    share, count = problem.share_of_pairs, len(problem.dynamics.members)
    return Measurement(
        request,
        (values + errors) / share,
        np.diag(np.square(stds / share)),
        prices.executions(request),
        method="",
        members=np.resize(samples + errors, (count, len(values))) / share if count else None,
    )
