"""What a velocity's requests would cost and show, from the estimator's plans of a few of them."""

import math
from collections import Counter
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.devices.jobs.billing import JOB_OVERHEAD, MAX_JOB_BYTES
from qiskit_butterfly.estimator.packed_run import PackedRun
from qiskit_butterfly.estimator.plan import forecast_of, plan_of

from .evolution import Evolution
from .log import Request
from .search.rounds import FIRST_LOOK
from .setup import SHOTS_FOR_A_MEMBER, Setup

# Costs and signals change smoothly, so circuits are made only for times and for shots that are
# these factors apart.
_TIME_FACTOR, _SHOTS_FACTOR = 1.5, 4
# Where each probe has a circuit of its own, so many probes stand for all.
_PROBES_PRICED = 8
# With two copies one shot's variance is C (2 − C). An echo reads one correlator a shot, not three,
# and has about this many times as much.
_ECHO_VARIANCE = 1.5
# The variance of C between random circuits, over C (2 − C). A Clifford circuit, the second, takes a
# Pauli to the probe either wholly or not at all. Both figures are rough.
_SCATTER = {False: 0.05, True: 0.5}


class Cost(NamedTuple):
    """What is billed and sent. ``seconds`` are NaN if the device's timings are unknown."""

    executions: float
    seconds: float
    parameter_sets: float
    payload: float
    jobs: float = 0


class Prices:
    """Lets the nearest of a few circuits stand for each request. The ideal simulator needs none."""

    def __init__(self, setup: Setup) -> None:
        self._setup, problem = setup, setup.problem
        self._evolution = Evolution(problem, setup.settings.synthesis, setup.abilities)
        self._typical = np.nan_to_num(problem.timing.typical, posinf=0)
        order = np.argsort(self._typical)
        self._priced = order[np.linspace(0, len(order) - 1, _PROBES_PRICED).round().astype(int)]
        self._forecast = cache(lambda *at: np.transpose(forecast_of(self.design(*at))[0]))
        self._plan = cache(lambda *at: plan_of(self.design(*at)))

    def stand_in(self, time: float, probe: int) -> tuple[float, tuple[int, ...]]:
        """Return the time and the probes of the circuit that stands for a point."""
        timing = self._setup.problem.timing
        near = timing.runnable(_nearest(time, timing.tick, _TIME_FACTOR))
        nearest = self._priced[np.abs(self._typical[self._priced] - self._typical[probe]).argmin()]
        return near, tuple(range(len(self._typical)) if self._setup.aims.reads_all else [nearest])

    def design(self, time: float, probes: tuple[int, ...], shots: int = FIRST_LOOK) -> PackedRun:
        """Return the jobs for one circuit: of an ensemble, one member, unless all share a pub."""
        setup, rng = self._setup, np.random.default_rng(0)
        sites = [setup.problem.probes[index] for index in probes]
        pubs = setup.pubs(
            self._evolution, time, sites, shots, setup.shots_per_member and shots, rng
        )
        return setup.settings.engine.design([replace(pubs[0], shots=shots)])

    def forecast(self, time: float, probe: int, value: float) -> tuple[float, float, float]:
        """Return the signal, its further damping on the way to the source, and one shot's variance.

        The first two are NaN if the device is unknown. ``value`` is the C that is measured.
        """
        setup, circuits = self._setup, self._setup.problem.circuits
        signal, ratio, noise = np.nan, np.nan, 0.0
        factor = 1.0 if setup.abilities.copies == 2 else _ECHO_VARIANCE
        each = setup.shots_per_member
        if not setup.abilities.is_ideal:
            near, group = self.stand_in(time, probe)
            signal, ratio, noise = self._forecast(near, group)[probe if len(group) > 1 else 0]
            signal, ratio = signal ** (time / near), ratio ** (time / near)
            # Only the ideal simulator draws a new member of an ensemble for every shot.
            each = each or SHOTS_FOR_A_MEMBER[setup.settings.engine.platform.may_be_noisy]
        if circuits and circuits.ensemble:
            factor += each * _SCATTER[circuits.is_clifford]
        variance = (factor * value * (2 - value) + noise) / max(np.fmin(signal, 1), 1e-6) ** 2
        return signal, ratio, max(variance, 1e-3)

    def circuit_error(self, time: float) -> float:
        """Return how far the error of that time's circuit may move C, once it has a forecast."""
        return self._evolution.commutator_error(self.stand_in(time, 0)[0], np.ones(1)).item()

    def executions(self, request: Request) -> int:
        """Return the executions of a request. The ideal simulator reads all probes at once."""
        is_shared = self._setup.abilities.is_ideal and not self._setup.problem.state
        return request.shots if is_shared else self._setup.aims.cost(request)

    def total(self, rounds: list[list[Request]]) -> Cost:
        """Return the cost of a search's requests, without the time that loading a job takes."""
        costs = []
        for requests in rounds:
            own = [self._cost(request) for request in requests]
            # Requests with equal shots share their jobs where those wait in a queue.
            jobs: Counter[int] = Counter()
            for index, (request, cost) in enumerate(zip(requests, own, strict=True)):
                jobs[request.shots if self._setup.aims.has_queue else index] += round(cost.payload)
            count = sum(max(math.ceil(payload / MAX_JOB_BYTES), 1) for payload in jobs.values())
            costs += [*own, Cost(0, 0, 0, 0, count)]
        return Cost(*np.sum([Cost(0, 0, 0, 0), *costs], axis=0))

    def _cost(self, request: Request) -> Cost:
        setup = self._setup
        executions = self.executions(request)
        if setup.abilities.is_ideal:
            return Cost(executions, np.nan, 0, 0)
        each = setup.shots_per_member or request.shots / (len(setup.problem.dynamics.members) or 1)
        shots = round(_nearest(each, FIRST_LOOK, _SHOTS_FACTOR))
        plan = self._plan(*self.stand_in(request.time, request.probes[-1]), shots)
        seconds = (plan.device_time or np.nan) - JOB_OVERHEAD * plan.num_jobs
        # The bill grows with the shots, and what is sent mainly with the number of pubs.
        by_shots, pubs = executions / shots, executions / each
        return Cost(
            by_shots * plan.executions,
            by_shots * seconds,
            pubs * plan.parameter_sets,
            pubs * plan.payload,
        )


def _nearest(value: float, unit: float, factor: float) -> float:
    """Return the nearest of unit / factor, unit, unit · factor, unit · factor², and so on."""
    return unit * factor ** round(math.log(max(value / unit, 1 / factor), factor))
