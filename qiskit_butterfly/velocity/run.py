"""One run: ask what to measure, measure it, and repeat."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.synthesis import EvolutionSynthesis
from tqdm import tqdm

from qiskit_butterfly.estimator.instrument import Instrument
from qiskit_butterfly.fronts.base import Front
from qiskit_butterfly.fronts.choice import chaotic_kind, why_not_the_centre
from qiskit_butterfly.storage.checkpoint import Checkpoint
from qiskit_butterfly.storage.identity import describe_problem, describe_synthesis
from qiskit_butterfly.synthesis.rtr import RTRSynthesis

from . import report
from .capacity import check_capacity
from .evolution import ON_A_PATCH, Evolution
from .measuring import Measurer, affordable, shots_for_a_point
from .members import MemberEvolutions
from .problem import Problem, Threshold
from .result import ButterflyVelocityResult, assemble, check_distances
from .search.rounds import MIN_SHOTS, Aims, next_round
from .table import Measurement, Request, Table

# Rough estimates, by which the estimator sizes its mitigation: the share of the shots that goes to
# the crossings, and the shot noise left in C there, as a multiple of the requested precision.
_SHARE_AT_CROSSINGS, _NOISE_PER_PRECISION = 0.7, 0.5


@dataclass(frozen=True)
class Settings:
    """The algorithm's options, checked. ``synthesis`` is None unless the caller chose one."""

    instrument: Instrument
    synthesis: EvolutionSynthesis | None
    threshold: Threshold
    aims: Aims
    callback: Callable[[dict[str, Any]], object] | None


def prepared(settings: Settings, problem: Problem) -> tuple[Instrument, Aims]:
    """Return the instrument and the aims for one problem, or raise if they cannot be met."""
    check_distances(problem, settings.aims.fit)
    instrument = settings.instrument.observing(problem.state, problem.pair)
    is_clifford = bool(problem.circuits and problem.circuits.is_clifford)
    if problem.state and (problem.is_random or not instrument.is_ideal):
        # In a state, a fake device needs a density matrix, and random circuits run one by one.
        is_clifford = False
    reads_all = instrument.reads_all_probes(problem.num_sites, is_clifford)
    aims = settings.aims._replace(
        fewest_shots=shots_for_a_point(problem, instrument),
        max_sites=None if is_clifford else instrument.max_scrambled_sites,
        has_queue=instrument.has_queue,
        shares_shots=reads_all or (instrument.copies == 1 and not problem.state),
        reads_all=reads_all,
    )
    if count := len(problem.dynamics.members):
        least = aims.fewest_shots * (1 if problem.times is None else len(problem.times))
        least *= 1 if aims.shares_shots else len(problem.probes)
        if least > aims.max_shots:
            raise ValueError(
                f"max_shots must be at least {least:,} to measure all {count:,} members at every "
                "probe. Raise it, or give fewer members, times or probes."
            )
    if problem.times is not None:
        least = MIN_SHOTS * len(problem.times) * (1 if aims.shares_shots else len(problem.probes))
        if least > aims.max_shots:
            raise ValueError(
                f"max_shots must be at least {least:,} to measure every probe at every one "
                "of times. Raise it, or give fewer times or probes."
            )
    shots = int(_SHARE_AT_CROSSINGS * aims.max_shots / aims.num_payers(problem))
    is_centre = problem.is_automatic and not why_not_the_centre(problem, aims.fit, aims.max_sites)
    # The estimator's mitigation reckons in the mean over all Paulis.
    level = problem.threshold * problem.share_of_pairs
    level = chaotic_kind(problem.layout).band.middle if is_centre else level
    return instrument.pooled(shots, _NOISE_PER_PRECISION * aims.precision, level), aims


class Run:
    """Measures one problem. The result's velocity is NaN if too little spreads."""

    def __init__(
        self, settings: Settings, problem: Problem, checkpoint: Path | None, stream: int = 0
    ) -> None:
        instrument, self._aims = prepared(settings, problem)
        kind = MemberEvolutions if problem.dynamics.members else Evolution
        evolution = kind(problem, settings.synthesis, instrument)
        check_capacity(problem, evolution, self._aims.max_sites, instrument.copies)
        self._settings, self._problem, self._stream = settings, problem, stream
        self._identity = {
            "problem": describe_problem(problem),
            "estimator": settings.instrument.describe(),
            "synthesis": describe_synthesis(settings.synthesis, problem)
            | {"weighs_noise": evolution.weighs_noise},
        }
        self._state = Checkpoint(checkpoint, self._identity, instrument)
        evolution.compiled = self._state.compiled
        self._measurer = Measurer(problem, instrument, evolution, self._state, stream, self._aims)

    def measure(
        self, *, progress: bool, executor: Executor | None = None
    ) -> ButterflyVelocityResult:
        """Measure until nothing more is needed, or the shots run out."""
        # With disable=None the bar shows on a terminal only.
        with tqdm(
            total=len(self._problem.probes),
            desc="crossings",
            bar_format="{desc} {n}/{total} |{bar}| {elapsed}{postfix}",
            disable=None if progress else True,
            delay=1,
            leave=False,
            miniters=0,
        ) as bar:
            while True:
                for measurement in self._measurer.run_pending(executor):
                    bar.set_postfix_str(f"{self._state.table.executions:,} shots", refresh=False)
                    bar.update(0)
                    self._report(measurement)
                front, wanted = self._next_round()
                bar.update(int(np.isfinite(front.times).sum()) - bar.n)
                budget = self._aims.max_shots - self._state.executions
                requests = affordable(wanted, self._aims, budget)
                if self._state.pending or not requests:
                    return self.result(ran_out=bool(wanted))
                if self._problem.num_sites > (self._aims.max_sites or np.inf):
                    # The latest time has the widest circuit, so a refusal comes first.
                    requests = requests[::-1]
                self._measurer.queue(requests)

    def _next_round(self) -> tuple[Front, list[Request]]:
        problem, table, aims = self._problem, self._state.table, self._aims
        if problem.dynamics.members:
            aims = aims_beside_scatter(next_round(problem, table, aims)[0], problem, table, aims)
        return next_round(problem, table, aims)

    def _report(self, measurement: Measurement) -> None:
        if self._settings.callback is not None:
            self._settings.callback(
                {
                    "time": measurement.request.time,
                    "probes": [self._problem.probes[i] for i in measurement.request.probes],
                    "commutator": measurement.commutator.copy(),
                    "commutator_std": np.sqrt(np.diag(measurement.covariance)),
                    "shots": measurement.executions,
                }
            )

    def result(
        self, *, ran_out: bool = False, failure: str | None = None
    ) -> ButterflyVelocityResult:
        """Return what has been measured so far. After a ``failure`` it has no velocity."""
        settings, table = self._settings, self._state.table
        circuits = self._state.compiled.values()
        errors = [circuit.error for circuit in circuits]
        methods = [
            dict.fromkeys(name for one in group for name in one.method.split(", "))
            for group in (circuits, table.measurements)
        ]
        options = {name: getattr(self._aims, name) for name in ("fit", "precision", "max_shots")}
        front, _ = next_round(self._problem, table, self._aims)
        if self._problem.dynamics.members:
            front = with_scatter(front, self._problem, table)
        return assemble(
            front,
            settings.aims.fit,
            table.arrays(),
            shots=self._state.executions,
            synthesis_error=0.0 if self._problem.circuits else np.max(errors or np.nan),
            method="; ".join(", ".join(names) for names in methods if names),
            notes=self._notes(front, errors, ran_out),
            failure=failure,
            metadata={
                **self._identity,
                "options": {"threshold": settings.threshold, **options},
                "unit": self._problem.units,
                "rule": front.rule,
                "seed": self._state.seed,
                "stream": self._stream,
            },
        )

    def _notes(self, front: Front, errors: list[float], ran_out: bool) -> list[str]:
        """Say where the result misses what was asked for."""
        aims, table, copies = self._aims, self._state.table, self._measurer.instrument.copies
        notes = self._problem.doubts + report.notes_on_the_noise(front, table, copies)
        notes += front.notes(table.times.max(initial=0))
        fit = front.fit(front.workable(aims.fit))
        reached = np.nan if fit is None else fit.velocity_std / fit.velocity
        missed = f"a precision of {reached:.2%}, where {aims.precision:.2%} was asked for"
        if ran_out:
            state = f"at {missed}" if reached > aims.precision else "before it had finished"
            notes.append(f"The run reached max_shots={aims.max_shots:,} {state}. Raise it.")
        elif reached > aims.precision and (count := len(self._problem.dynamics.members)):
            notes.append(
                f"The scatter between the {count} members leaves {missed}. That would take about "
                f"{count * (reached / aims.precision) ** 2:,.0f} members."
            )
        elif reached > aims.precision and front.is_ballistic:
            notes.append(
                f"C lies too close to the threshold at some period, which leaves {missed}. "
                "Choose another threshold."
            )
        tolerance = getattr(self._settings.synthesis or RTRSynthesis(), "tolerance", 0)
        worst = max(errors, default=0)
        if not self._measurer.evolution.weighs_noise and tolerance and worst > tolerance:
            is_cut = any(ON_A_PATCH in one.method for one in self._state.compiled.values())
            cure = "use nearer probes, which need fewer sites, or " * is_cut + "allow more layers"
            notes.append(
                f"A circuit has a synthesis error of {worst:.2g}, above the tolerance of "
                f"{tolerance:.2g}. The error bars do not include it; {cure}."
            )
        if fit is not None and front.is_ballistic:
            notes += front.notes_on_the_data(self._problem, table)
        return notes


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
    variance = max(aims.precision**2 - scatter, 1 / 3**2 * scatter)
    return aims._replace(precision=np.sqrt(variance))
