"""Carry requests out on the estimator, and pay for none of them twice."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import PrimitiveResult, PubResult
from qiskit.quantum_info import Operator

from qiskit_butterfly.circuits.gates import Step, circuit_of, light_cone
from qiskit_butterfly.circuits.random_circuits import drawn_gates
from qiskit_butterfly.estimator.instrument import Budget, Instrument, OverBudget
from qiskit_butterfly.storage.checkpoint import Checkpoint, Submission
from qiskit_butterfly.storage.jobs import CheckpointBudget, JobLedger

from .evolution import Evolution, random_circuits
from .members import measure_members
from .problem import Problem
from .search.rounds import FIRST_LOOK, MIN_SHOTS, Aims
from .table import Measurement, Request, covariance_of_mean
from .tradeoff import commutator_error

# Each point of an ensemble needs this many circuits to know their scatter.
FEWEST_CIRCUITS = 16
# Larger requests are split, so that workers can share them and a checkpoint can save each part.
_MOST_CIRCUITS_AT_ONCE = 64
# A round that must be cut down is dropped if less than this share of the budget is left.
_SLIVER = 0.02


def shots_per_circuit(problem: Problem, instrument: Instrument) -> int:
    """Return the shots for one member of an ensemble, or zero unless each needs a pub of its own.

    Circuits differ by more than the noise of a few dozen shots, but a device needs more to
    calibrate each.
    """
    ensemble = problem.circuits.ensemble if problem.circuits else None
    if ensemble is None or instrument.draws_members(ensemble):
        return 0
    return _shots_for_a_member(problem, instrument)


def shots_for_a_point(problem: Problem, instrument: Instrument) -> int:
    """Return the fewest shots for one point of an ensemble, or zero if there is no such limit."""
    if count := len(problem.dynamics.members):
        return max(count * _shots_for_a_member(problem, instrument), FIRST_LOOK)
    return FEWEST_CIRCUITS * shots_per_circuit(problem, instrument)


def _shots_for_a_member(problem: Problem, instrument: Instrument) -> int:
    return max(64 if instrument.is_ideal else 2000, _fewest_shots(problem))


def _fewest_shots(problem: Problem) -> int:
    """Each state of a mixture has circuits of its own."""
    return MIN_SHOTS * len(problem.state.preparations) if problem.state else 0


@dataclass
class Measurer:
    """Runs the checkpoint's pending submissions. ``stream`` tells the points of a sweep apart."""

    problem: Problem
    instrument: Instrument
    evolution: Evolution
    state: Checkpoint
    stream: int
    aims: Aims

    def queue(self, requests: list[Request]) -> None:
        """Add a round: one by one on a simulator, and compiled and submitted whole on a device."""
        if each := shots_per_circuit(self.problem, self.instrument):
            requests = [part for one in requests for part in _parts(one, each, self.aims)]
        groups = [requests] if self.instrument.has_queue else [[request] for request in requests]
        first = max((one.serial + 1 for one in self.state.finished), default=0)
        self.state.pending = [
            Submission(first + i, group, shots_per_member=each) for i, group in enumerate(groups)
        ]

    def run_pending(self, executor: Executor | None = None) -> Iterator[Measurement]:
        """Yield each measurement once it is safely recorded. Stop where the shots run out."""
        state, futures = self.state, {}
        try:
            if executor is not None and not (self.instrument.has_queue or self._splits_members):
                for one in state.pending:
                    self._ledger(one).before_purchase()
                    futures[one.serial] = executor.submit(self._task(one, executor))
            while state.pending:
                submission = state.pending[0]
                ledger = self._ledger(submission)
                future = futures.get(submission.serial)
                results = future.result() if future else self._measure(submission, ledger, executor)
                if results is None:
                    return
                measurements = self._measurements(submission, results)
                for measurement in measurements:
                    state.table.add(measurement)
                state.finished.append(state.pending.pop(0))
                state.save()
                ledger.close()
                yield from measurements
        except BaseException as error:
            if paid := [job for one in state.pending for job in one.job_ids]:
                error.add_note(f"Submitted, but not yet in the data: jobs {paid}.")
            raise
        finally:
            for future in futures.values():
                future.cancel()

    @property
    def _splits_members(self) -> bool:
        """Whether each disorder sample is run by itself. A user's sampler gets them in one job."""
        return bool(self.problem.dynamics.members) and self.instrument.is_built_in

    def _task(
        self, submission: Submission, executor: Executor | None
    ) -> Callable[..., PrimitiveResult]:
        """Return what measures a submission, here or on a worker. It may be given a ledger."""
        seed = self._seed(submission)
        if self.problem.is_random:
            return partial(_measure_ensemble, self.problem, self.instrument, submission, seed)
        pubs = [pub for request in submission.requests for pub in self._pubs(request, executor)]
        if self._splits_members:
            return partial(measure_members, self.instrument, pubs, seed, executor)
        return partial(self.instrument.measure, pubs, seed, job_ids=submission.job_ids)

    def _seed(self, submission: Submission) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.state.seed, spawn_key=(self.stream, submission.serial))

    def _ledger(self, submission: Submission) -> Budget:
        kind = JobLedger if self.instrument.has_queue else CheckpointBudget
        return kind(self.aims.max_shots, self.state, submission)

    def _measure(
        self, submission: Submission, ledger: Budget, executor: Executor | None
    ) -> PrimitiveResult | None:
        """Run a submission, cut down if its cost would pass ``max_shots``. None if nothing fits."""
        requests, bill = submission.requests, np.inf
        while submission.requests:
            try:
                return self._task(submission, executor)(ledger)
            except OverBudget as over:
                if submission.job_ids:
                    return None
                share, left = 0.98 * ledger.left / over.executions, submission.requests
                if over.executions < bill:
                    submission.requests = _cut_down(left, self.aims, share)
                else:
                    # The sampler runs no fewer shots than these, so some points must go.
                    submission.requests = left[: int(share * len(left))]
                bill = over.executions
        submission.requests = requests
        return None

    def _pubs(self, request: Request, executor: Executor | None) -> list[tuple[Any, ...]]:
        pairs = _pairs(self.problem, request)
        sites = [site for _, site in pairs]
        if self.aims.reads_all:
            # The circuit is compiled for where the front is due, not for the probes behind it.
            sites = [
                self.problem.probes[np.abs(self.problem.timing.typical - request.time).argmin()]
            ]
        circuits = self.evolution.circuits(request.time, sites, executor)
        shots = max(request.shots // len(circuits), _fewest_shots(self.problem))
        return [(circuit, pairs, None, shots) for circuit in circuits]

    def _measurements(self, submission: Submission, results: PrimitiveResult) -> list[Measurement]:
        each, requests, remaining = submission.shots_per_member, submission.requests, iter(results)
        members = len(self.problem.dynamics.members)
        counts = [request.shots // each if each else members or 1 for request in requests]
        return [
            self._with_synthesis(_measurement(request, list(islice(remaining, count)), members > 0))
            for request, count in zip(requests, counts, strict=True)
        ]

    def _with_synthesis(self, one: Measurement) -> Measurement:
        """On a noisy device a circuit is kept short, so its error counts as the device's."""
        if not (self.evolution.weighs_noise or np.any(one.device_error)):
            return one
        compiled = self.state.compiled.get(one.request.time)
        own = commutator_error(compiled.error if compiled else 0.0, one.commutator)
        return one._replace(device_error=np.hypot(one.device_error, own))


def affordable(requests: list[Request], aims: Aims, budget: float) -> list[Request]:
    """Return as much of a round as the executions that are left can pay for."""
    if (cost := sum(map(aims.cost, requests))) <= max(budget, 0):
        return requests
    # A sliver of a round would hardly change the result, and still need all of its circuits.
    return _cut_down(requests, aims, budget / cost) if budget > _SLIVER * aims.max_shots else []


def _cut_down(requests: list[Request], aims: Aims, share: float) -> list[Request]:
    """Keep a share of the shots, and drop the requests that are left with too few."""
    shrunk = (request._replace(shots=int(request.shots * share)) for request in requests)
    return [one for one in shrunk if one.shots >= max(MIN_SHOTS, aims.fewest_shots)]


def _parts(request: Request, each: int, aims: Aims) -> list[Request]:
    """Split a request on an ensemble into whole circuits, in parts that workers can share."""
    count = max(request.shots // each, 1)
    parts = np.array_split(range(count), -(-count // _MOST_CIRCUITS_AT_ONCE))
    groups = [request.probes] if aims.shares_shots else [(probe,) for probe in request.probes]
    return [Request(request.time, group, each * len(part)) for group in groups for part in parts]


def _pairs(problem: Problem, request: Request) -> list[tuple[int, int]]:
    return [(problem.source, problem.probes[probe]) for probe in request.probes]


def _measure_ensemble(
    problem: Problem,
    instrument: Instrument,
    submission: Submission,
    seed: np.random.SeedSequence,
    ledger: Budget | None = None,
) -> PrimitiveResult:
    """Draw fresh members for each request, here or on a worker."""
    assert problem.circuits is not None
    each, rng, pubs = submission.shots_per_member, np.random.default_rng(seed), []
    for request in submission.requests:
        pairs = _pairs(problem, request)
        sites = [probe for _, probe in pairs]
        if each:
            circuits = random_circuits(problem, request.time, sites, request.shots // each, rng)
            pubs += [(circuit, pairs, None, each) for circuit in circuits]
        else:
            pubs.append((one_member(problem, request.time), pairs, None, request.shots))
    ensemble = None if each else problem.circuits.ensemble
    return instrument.measure(pubs, seed, ledger, submission.job_ids, ensemble)


def one_member(problem: Problem, time: float) -> QuantumCircuit:
    """Return a member with one matrix for each random gate, which shows where all have theirs."""
    assert problem.circuits is not None and problem.circuits.ensemble is not None
    ensemble, rng = problem.circuits.ensemble, np.random.default_rng(0)
    # A few different gates will do, since the estimator draws its own.
    drawn = (circuit_of(drawn_gates(ensemble, [(0, 1)], rng), 2) for _ in range(7))
    places = light_cone(problem.circuits.gates(time), [problem.source])
    steps = map(Step, (place.sites for place in places), cycle(Operator(one).data for one in drawn))
    return circuit_of(steps, problem.num_sites)


def _measurement(request: Request, results: Sequence[PubResult], recur: bool) -> Measurement:
    """Average over the circuits. If they ``recur`` at other times, their own values are kept."""
    values = np.array([result.data.commutator for result in results], dtype=float)
    covariance = np.mean([result.metadata["commutator_covariance"] for result in results], axis=0)
    covariance = covariance / len(results)
    if len(results) > 1 and not recur:
        covariance = covariance_of_mean(values, covariance)
    methods = (name for result in results for name in result.metadata["method"].split(", "))
    executions = sum(int(result.metadata["executions"]) for result in results)
    bias = np.mean([result.data.device_error for result in results], axis=0)
    method = ", ".join(dict.fromkeys(methods))
    members = values if recur else None
    return Measurement(request, values.mean(axis=0), covariance, executions, method, bias, members)
