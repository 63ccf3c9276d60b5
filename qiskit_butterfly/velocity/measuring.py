"""Run the search's requests on the estimator, and submit none of them twice."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.primitives import PubResult

from qiskit_butterfly.devices.jobs.ledger import Ledger, OverBudget
from qiskit_butterfly.estimator.engine import Engine
from qiskit_butterfly.estimator.packed_run import ForeignJob, read
from qiskit_butterfly.otoc.pubs import Pub
from qiskit_butterfly.storage.checkpoint import Checkpoint, Submission
from qiskit_butterfly.storage.identity import describe_run
from qiskit_butterfly.storage.jobs import JobLedger

from .cutting import check_width
from .evolution import ON_A_PATCH, Evolution
from .log import Log, Measurement, Request, covariance_of_mean, joined
from .problem import Problem
from .search.rounds import MIN_SHOTS, Aims
from .setup import Settings, Setup

# Larger requests on random circuits are split, so that a checkpoint can save each part.
_MOST_CIRCUITS_AT_ONCE = 64
# A round that must be cut down is dropped if less than this share of the budget is left.
_LEAST_SHARE = 0.02


class Measurer:
    """Measures one problem, and keeps its checkpoint. ``stream`` tells a sweep's points apart.

    Attributes:
        setup: The settings, the problem and the search's aims.
        evolution: Makes the circuits, and knows their errors.
        identity: What is measured and how, as JSON values.
        state: The checkpoint, with the seed, the executions and the notes on lost jobs.
        log: What the checkpoint holds on this problem's probes.
        is_spent: Whether ``max_shots`` leaves too little for the last requests.
    """

    def __init__(
        self, settings: Settings, problem: Problem, path: Path | None, stream: int = 0
    ) -> None:
        engine = settings.engine
        self.setup = Setup(settings, problem)
        self.stream = stream
        if self.setup.aims.max_sites is not None:
            check_width(problem, self.setup.abilities)
        self.evolution = Evolution(problem, settings.synthesis, self.setup.abilities)
        self.identity = describe_run(problem, engine, settings.synthesis)
        self.identity["synthesis"]["weighs_noise"] = self.evolution.weighs_noise
        self.state = Checkpoint(path, self.identity, engine.seed, engine.platform.may_be_noisy)
        self.evolution.compiled = self.state.compiled
        self.log = Log(len(problem.probes))
        self.is_spent = False
        self._resume()

    def _resume(self) -> None:
        """Take over what an earlier run has left in the checkpoint, as far as it serves."""
        state = self.state
        for measurement in state.measurements:
            self._enter(measurement)
        if state.is_retargeted:
            state.pending = [one for one in state.pending if one.job_ids]
        for time, known in list(state.compiled.items()):
            if np.isnan(known.error):
                # Formats 1 to 3 held no error for a product formula, so it is measured now.
                del state.compiled[time]
                self.evolution.circuits(time, self.setup.problem.probes)
            elif state.is_retargeted and ON_A_PATCH in known.method:
                # It was cut to the probes of the last run, and is compiled again if it is needed.
                state.compiled[time] = known._replace(gates=[])

    def measure(
        self, requests: list[Request], executor: Executor | None = None
    ) -> Iterator[Measurement]:
        """Yield each measurement once it is safely recorded, as far as ``max_shots`` allows.

        Without requests, finish what an earlier run has left pending. A simulator takes a round's
        requests one by one, and a queue gets them all before any is awaited.
        """
        state = self.state
        self._queue(requests)
        while (waiting := list(state.pending)) and not self.is_spent:
            try:
                found = self._finish(waiting[0], executor)
            except BaseException as error:
                if paid := [job for one in waiting for job in one.job_ids]:
                    error.add_note(f"Submitted, but not yet in the data: jobs {paid}.")
                raise
            yield from found
        self.log.executions = state.executions
        for time in state.compiled.keys() - self.log.circuit_errors.keys():
            self.log.circuit_errors[time] = self.evolution.commutator_error(time, np.ones(1)).item()

    def _queue(self, wanted: list[Request]) -> None:
        state, problem, aims = self.state, self.setup.problem, self.setup.aims
        requests = affordable(wanted, aims, aims.max_shots - state.executions)
        self.is_spent = bool(wanted) and not requests
        if each := self.setup.shots_per_member:
            requests = [part for one in requests for part in _parts(one, each, aims)]
        places = [state.probes.index(site) for site in problem.probes]
        requests = [one._replace(probes=tuple(places[k] for k in one.probes)) for one in requests]
        groups = [requests] if aims.has_queue and requests else [[one] for one in requests]
        first = max((one.serial + 1 for one in state.finished + state.pending), default=0)
        state.pending += [
            Submission(serial, group, shots_per_member=each)
            for serial, group in enumerate(groups, first)
        ]

    def _finish(self, submission: Submission, executor: Executor | None) -> list[Measurement]:
        """Measure a submission, and move it from the pending ones to the finished."""
        state, settings = self.state, self.setup.settings
        ledger = JobLedger(
            settings.aims.max_shots, state, submission, settings.engine.platform, settings.stop
        )
        try:
            results = self._within_budget(submission, ledger, executor)
        except ForeignJob:
            results = read(submission.readings, ledger.results.values())
        if results is None:
            self.is_spent = True
            return []
        found = self._measurements(submission, iter(results))
        state.measurements += found
        ledger.close(sum(one.executions for one in found), len(found) == len(submission.requests))
        return [one for one in map(self._enter, found) if one is not None]

    def _measurements(self, submission: Submission, results: Iterator[Any]) -> list[Measurement]:
        """Return the measurement of each request whose circuits all have a result."""
        each, samples = submission.shots_per_member, len(self.setup.problem.dynamics.members)
        found = []
        for request in submission.requests:
            own = list(islice(results, request.shots // each if each else samples or 1))
            if own and all(one is not None for one in own):
                found.append(self._with_synthesis(_measurement(request, own, samples > 0)))
        return found

    def _within_budget(
        self, submission: Submission, ledger: Ledger, executor: Executor | None
    ) -> Sequence[Any] | None:
        """Run a submission, cut down if its cost would pass ``max_shots``. None if nothing fits."""
        requests = submission.requests
        before = 0.0
        while left := submission.requests:
            try:
                return self._run(submission, ledger, executor)
            except OverBudget as over:
                if submission.job_ids:
                    return None
                share = (1 - _LEAST_SHARE) * over.args[0]
            # If fewer shots did not help, the sampler runs no fewer, and some points must go.
            fewer = _cut_down(left, self.setup.aims, share)
            submission.requests = fewer if share > before else left[: int(share * len(left))]
            before = share
        submission.requests = requests
        return None

    def _run(self, submission: Submission, ledger: Ledger, executor: Executor | None) -> Any:
        """Return a result for each circuit of each request."""
        setup, engine = self.setup, self.setup.settings.engine
        each = submission.shots_per_member
        seed = np.random.SeedSequence(self.state.seed, spawn_key=(self.stream, submission.serial))
        rng = np.random.default_rng(seed)
        pubs = []
        for time, probes, shots in submission.requests:
            sites = [self.state.probes[index] for index in probes]
            pubs += setup.pubs(self.evolution, time, sites, shots, each, rng, executor)
        if engine.platform.simulator is None or len(pubs) == 1:
            return engine.run(pubs, submission.job_ids, seed=seed, ledger=ledger).result()
        # Each member is simulated by itself, so that the numbers are the same on any executor.
        simulate = partial(_simulate, engine, ledger.left / len(pubs))
        return list((executor.map if executor else map)(simulate, pubs, seed.spawn(len(pubs))))

    def _with_synthesis(self, one: Measurement) -> Measurement:
        """Count the synthesis error as a noisy device's, since noise forces a cruder circuit."""
        is_noisy = self.evolution.weighs_noise or np.any(one.device_error)
        own = self.evolution.commutator_error(one.request.time, one.commutator) if is_noisy else 0
        return one._replace(device_error=np.hypot(one.device_error, own))

    def _enter(self, one: Measurement) -> Measurement | None:
        """Add to the log what a measurement says of this problem's probes, and return that."""
        places = {site: index for index, site in enumerate(self.setup.problem.probes)}
        sites = [self.state.probes[index] for index in one.request.probes]
        if not (kept := [column for column, site in enumerate(sites) if site in places]):
            return None
        own = one._replace(
            request=one.request._replace(probes=tuple(places[sites[column]] for column in kept)),
            commutator=one.commutator[kept],
            covariance=one.covariance[np.ix_(kept, kept)],
            device_error=np.take(one.device_error, kept),
            members=None if one.members is None else one.members[:, kept],
        )
        self.log.add(own)
        return own


def affordable(requests: list[Request], aims: Aims, budget: float) -> list[Request]:
    """Return as much of a round as the executions that are left can pay for."""
    if (cost := sum(map(aims.cost, requests))) <= max(budget, 0):
        return requests
    # A very small part of a round would hardly change the result, yet need all its circuits.
    return (
        _cut_down(requests, aims, budget / cost) if budget > _LEAST_SHARE * aims.max_shots else []
    )


def _cut_down(requests: list[Request], aims: Aims, share: float) -> list[Request]:
    """Keep a share of the shots, and drop the requests that are left with too few."""
    shrunk = (request._replace(shots=int(request.shots * share)) for request in requests)
    return [one for one in shrunk if one.shots >= max(MIN_SHOTS, aims.fewest_shots)]


def _parts(request: Request, each: int, aims: Aims) -> list[Request]:
    """Split a request on random circuits into parts of whole circuits."""
    count = max(request.shots // each, 1)
    parts = np.array_split(range(count), -(-count // _MOST_CIRCUITS_AT_ONCE))
    groups = [request.probes] if aims.shares_shots else [(probe,) for probe in request.probes]
    return [Request(request.time, group, each * len(part)) for group in groups for part in parts]


def _simulate(engine: Engine, left: float, pub: Pub, seed: np.random.SeedSequence) -> PubResult:
    return engine.run([pub], seed=seed, ledger=Ledger(left)).result()[0]


def _measurement(request: Request, results: Sequence[PubResult], recur: bool) -> Measurement:
    """Average over the circuits. If the same ones ``recur`` at every time, keep each one's C."""
    values = np.array([result.data.commutator for result in results], dtype=float)
    covariance = np.mean([result.metadata["commutator_covariance"] for result in results], axis=0)
    covariance = covariance / len(results)
    if len(results) > 1 and not recur:
        covariance = covariance_of_mean(values, covariance)
    executions = sum(int(result.metadata["executions"]) for result in results)
    bias = np.mean([result.data.device_error for result in results], axis=0)
    method = joined(result.metadata["method"] for result in results)
    members = values if recur else None
    return Measurement(request, values.mean(axis=0), covariance, executions, method, bias, members)
