"""One run: ask what to measure, measure it, and repeat."""

from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from qiskit_butterfly.fronts.base import Front
from qiskit_butterfly.synthesis.rtr import RTRSynthesis

from . import report
from .evolution import ON_A_PATCH
from .measuring import Measurer
from .problem import Problem
from .result import ButterflyVelocityResult, assemble
from .search.rounds import Aims, next_round
from .setup import Settings
from .table import Measurement, Request, Table


class Run:
    """Measures one problem. The result's velocity is NaN if too little spreads."""

    def __init__(
        self, settings: Settings, problem: Problem, checkpoint: Path | None, stream: int = 0
    ) -> None:
        self._measurer = measurer = Measurer(settings, problem, checkpoint, stream)
        self._settings, self._problem, self._stream = settings, problem, stream
        self._aims, self._state, self._log = measurer.setup.aims, measurer.state, measurer.log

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
            wanted: list[Request] = []
            while True:
                for measurement in self._measurer.measure(wanted, executor):
                    bar.set_postfix_str(f"{self._state.executions:,} shots", refresh=False)
                    bar.update(0)
                    self._report(measurement)
                front, wanted = self._next_round()
                bar.update(int(np.isfinite(front.times).sum()) - bar.n)
                if self._measurer.is_spent or not wanted:
                    return self.result(ran_out=bool(wanted))

    def _next_round(self) -> tuple[Front, list[Request]]:
        problem, table, aims = self._problem, self._log, self._aims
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
        settings, table = self._settings, self._log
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
                **self._measurer.identity,
                "options": {"threshold": settings.threshold, **options},
                "unit": self._problem.units,
                "rule": front.rule,
                "seed": self._state.seed,
                "stream": self._stream,
            },
        )

    def _notes(self, front: Front, errors: list[float], ran_out: bool) -> list[str]:
        """Say where the result misses what was asked for."""
        aims, table, copies = self._aims, self._log, self._measurer.setup.abilities.copies
        notes = self._state.notes + report.notes_on_the_noise(front, table, copies)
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
