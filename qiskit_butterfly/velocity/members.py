"""An average over disorder: each member's circuits, and the limit that the members set."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import PrimitiveResult
from qiskit.synthesis import EvolutionSynthesis

from qiskit_butterfly.estimator.instrument import Budget, Instrument, OverBudget
from qiskit_butterfly.fronts.base import Front
from qiskit_butterfly.storage.checkpoint import Compiled

from .evolution import Evolution
from .problem import Problem
from .search.rounds import Aims
from .table import Table

# Shot noise of this share of the members' scatter widens the error by 5%. Less is not worth buying.
_SHOT_NOISE_BESIDE_SCATTER = 1 / 3


class MemberEvolutions(Evolution):
    """Compiles U(t) for each member. ``compiled`` holds them side by side, as one wide circuit."""

    def __init__(
        self, problem: Problem, synthesis: EvolutionSynthesis | None, instrument: Instrument
    ) -> None:
        super().__init__(problem, synthesis, instrument)
        self._members = [Evolution(member, synthesis, instrument) for member in problem.members]

    def circuits(
        self, time: float, probes: Sequence[int], executor: Executor | None = None
    ) -> list[QuantumCircuit]:
        """Return U(t) of each member."""
        if self._problem.circuits:
            return [member.circuit(time, probes) for member in self._members]
        for known in self.compiled.keys() - self._members[0].compiled.keys():
            self._hand_out(known)
        if time in self.compiled and self.compiled[time].gates:
            executor = None
        tasks = [partial(_compile, member, time, probes) for member in self._members]
        # A worker changes its own copy of a member, which then replaces ours.
        self._members, circuits = map(list, zip(*run_all(tasks, executor), strict=True))
        if time not in self.compiled:
            self._collect(time)
        return circuits

    def _hand_out(self, time: float) -> None:
        """Give each member its part of a circuit from a checkpoint."""
        size, known = self._problem.num_sites, self.compiled[time]
        for member in self._members:
            member.compiled[time] = known._replace(gates=[])
        for gate in known.gates:
            own = self._members[gate.sites[0] // size].compiled[time]
            own.gates.append(gate.on(site % size for site in gate.sites))

    def _collect(self, time: float) -> None:
        size, parts = self._problem.num_sites, [member.compiled[time] for member in self._members]
        gates = [
            gate.on(index * size + site for site in gate.sites)
            for index, part in enumerate(parts)
            for gate in part.gates
        ]
        methods = dict.fromkeys(name for part in parts for name in part.method.split(", "))
        error = float(np.max([part.error for part in parts]))
        self.compiled[time] = Compiled(gates, error, ", ".join(methods))


def _compile(
    member: Evolution, time: float, probes: Sequence[int]
) -> tuple[Evolution, QuantumCircuit]:
    return member, member.circuit(time, probes)


def measure_members(
    instrument: Instrument,
    pubs: list[Any],
    seed: np.random.SeedSequence,
    executor: Executor | None,
    ledger: Budget,
) -> PrimitiveResult:
    """Simulate each member's pub by itself, with an equal share of the executions that are left."""
    tasks = [
        partial(instrument.measure, [pub], own, Budget(ledger.left // len(pubs)))
        for pub, own in zip(pubs, seed.spawn(len(pubs)), strict=True)
    ]
    try:
        return PrimitiveResult([result[0] for result in run_all(tasks, executor)])
    except OverBudget as over:
        raise OverBudget(over.executions * len(pubs)) from None


def run_all(tasks: Sequence[Callable[[], Any]], executor: Executor | None) -> list[Any]:
    """Return the results in order, from the executor if there is one."""
    if executor is None:
        return [task() for task in tasks]
    futures = [executor.submit(task) for task in tasks]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


def with_scatter(front: Front, problem: Problem, table: Table) -> Front:
    """Read the same front again, with errors that count the members as samples."""
    again = type(front).read(problem, table.with_scatter())
    return replace(again, reason=front.reason, is_stalled=front.is_stalled)


def aims_beside_scatter(front: Front, problem: Problem, table: Table, aims: Aims) -> Aims:
    """Return aims whose precision is the shot noise to seek, since no shot lessens the scatter."""
    fits = [one.fit(one.workable(aims.fit)) for one in (front, with_scatter(front, problem, table))]
    if fits[0] is None or fits[1] is None:
        return aims
    scatter = max(fits[1].velocity_std ** 2 - fits[0].velocity_std ** 2, 0) / fits[0].velocity ** 2
    variance = max(aims.precision**2 - scatter, _SHOT_NOISE_BESIDE_SCATTER**2 * scatter)
    return aims._replace(precision=math.sqrt(variance))
