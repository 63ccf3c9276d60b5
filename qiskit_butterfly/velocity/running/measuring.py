"""Carry requests out on the estimator, and pay for none of them twice."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult, PubResult

from qiskit_butterfly.otoc.instrument import Budget, Instrument, OverBudget

from ..problem import Problem
from ..search.rounds import MIN_SHOTS, Aims
from ..storage.checkpoint import Checkpoint, Submission
from ..storage.jobs import CheckpointBudget, JobLedger
from ..table import Measurement, Request
from .evolution import Evolution, random_circuits
from .tradeoff import commutator_error

# Each point of an ensemble needs this many circuits to know their scatter.
FEWEST_CIRCUITS = 16
# Larger requests are split, so that workers can share them and a checkpoint can save each part.
_MOST_CIRCUITS_AT_ONCE = 64


def shots_per_circuit(problem: Problem, instrument: Instrument) -> int:
    """Return the shots for one circuit of an ensemble, or zero if the circuits are not random.

    Circuits differ by more than the noise of a few dozen shots, but a device needs more to
    calibrate each.
    """
    if problem.circuits is None or problem.circuits.ensemble is None:
        return 0
    return 64 if instrument.is_ideal else 2000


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
            requests = [part for request in requests for part in _parts(request, each)]
        groups = [requests] if self.instrument.has_queue else [[request] for request in requests]
        first = max((one.serial + 1 for one in self.state.finished), default=0)
        self.state.pending = [Submission(first + i, group) for i, group in enumerate(groups)]

    def run_pending(self, executor: Executor | None = None) -> Iterator[Measurement]:
        """Yield each measurement once it is safely recorded. Stop where the shots run out."""
        state, futures = self.state, {}
        try:
            if executor is not None and not self.instrument.has_queue:
                for one in state.pending:
                    self._ledger(one).before_purchase()
                    task = self.problem, self.instrument, one.requests, self._seed(one)
                    futures[one.serial] = executor.submit(_measure_ensemble, *task)
            while state.pending:
                submission = state.pending[0]
                ledger = self._ledger(submission)
                future = futures.get(submission.serial)
                results = future.result() if future else self._measure(submission, ledger)
                if results is None:
                    return
                measurements = self._measurements(submission.requests, results)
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

    def _seed(self, submission: Submission) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.state.seed, spawn_key=(self.stream, submission.serial))

    def _ledger(self, submission: Submission) -> Budget:
        kind = JobLedger if self.instrument.has_queue else CheckpointBudget
        return kind(self.aims.max_shots, self.state, submission)

    def _measure(self, submission: Submission, ledger: Budget) -> PrimitiveResult | None:
        """Run a submission, cut down if its cost would pass ``max_shots``. None if nothing fits."""
        seed, requests, bill = self._seed(submission), submission.requests, np.inf
        while submission.requests:
            try:
                pubs = self._pubs(submission.requests, seed)
                return self.instrument.measure(pubs, seed, ledger, submission.job_ids)
            except OverBudget as over:
                if submission.job_ids:
                    return None
                share, left = 0.98 * ledger.left / over.executions, submission.requests
                if over.executions < bill:
                    budget = share * sum(request.cost for request in left)
                    submission.requests = affordable(left, self.aims, budget)
                else:
                    # The sampler runs no fewer shots than these, so some points must go.
                    submission.requests = left[: int(share * len(left))]
                bill = over.executions
        submission.requests = requests
        return None

    def _pubs(self, requests: list[Request], seed: np.random.SeedSequence) -> list[Any]:
        if shots_per_circuit(self.problem, self.instrument):
            return _ensemble_pubs(self.problem, self.instrument, requests, seed)
        return [
            (self.evolution.circuit(one.time, [site for _, site in pairs]), pairs, None, one.shots)
            for one in requests
            for pairs in [_pairs(self.problem, one)]
        ]

    def _measurements(self, requests: list[Request], results: PrimitiveResult) -> list[Measurement]:
        each, remaining = shots_per_circuit(self.problem, self.instrument), iter(results)
        counts = [request.shots // each if each else 1 for request in requests]
        return [
            self._with_synthesis(_measurement(request, [next(remaining) for _ in range(count)]))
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
    """Cut the shots down to the budget, and drop the requests that are left with too few."""
    if (cost := sum(request.cost for request in requests)) <= max(budget, 0):
        return requests
    shrunk = (request._replace(shots=int(request.shots * budget / cost)) for request in requests)
    return [request for request in shrunk if request.shots >= max(MIN_SHOTS, aims.fewest_shots)]


def _parts(request: Request, each: int) -> list[Request]:
    """Split a request on an ensemble into whole circuits, in parts that workers can share."""
    count = max(request.shots // each, 1)
    parts = np.array_split(range(count), -(-count // _MOST_CIRCUITS_AT_ONCE))
    return [Request(request.time, (p,), each * len(part)) for p in request.probes for part in parts]


def _pairs(problem: Problem, request: Request) -> list[tuple[int, int]]:
    return [(problem.source, problem.probes[probe]) for probe in request.probes]


def _ensemble_pubs(
    problem: Problem, instrument: Instrument, requests: list[Request], seed: np.random.SeedSequence
) -> list[Any]:
    """Draw fresh circuits for each request, so that no two points share their scatter."""
    each, rng, pubs = shots_per_circuit(problem, instrument), np.random.default_rng(seed), []
    for request in requests:
        pairs = _pairs(problem, request)
        sites, count = [probe for _, probe in pairs], request.shots // each
        circuits = random_circuits(problem, request.time, sites, count, rng)
        pubs += [(circuit, pairs, None, each) for circuit in circuits]
    return pubs


def _measure_ensemble(
    problem: Problem, instrument: Instrument, requests: list[Request], seed: np.random.SeedSequence
) -> PrimitiveResult:
    """Do on a worker what a run would do itself."""
    return instrument.measure(_ensemble_pubs(problem, instrument, requests, seed), seed)


def _measurement(request: Request, results: Sequence[PubResult]) -> Measurement:
    """Average over the circuits. Their scatter holds the shot noise, and is at least that."""
    values = np.array([result.data.commutator for result in results], dtype=float)
    covariance = np.mean([result.metadata["commutator_covariance"] for result in results], axis=0)
    if len(results) > 1:
        covariance = np.maximum(np.diag(values.var(axis=0, ddof=1)), covariance) / len(results)
    methods = (name for result in results for name in result.metadata["method"].split(", "))
    executions = sum(int(result.metadata["executions"]) for result in results)
    bias = np.mean([result.data.device_error for result in results], axis=0)
    method = ", ".join(dict.fromkeys(methods))
    return Measurement(request, values.mean(axis=0), covariance, executions, method, bias)
