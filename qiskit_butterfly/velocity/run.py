"""One run: ask the search what to measure, measure it, and repeat; then judge the front."""

from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
from tqdm import tqdm

from qiskit_butterfly.storage.result_format import Record

from .log import Measurement, Request
from .measuring import Measurer
from .problem import Problem
from .result import ButterflyVelocityResult, assemble
from .search.rounds import measured_front, next_requests, outlook
from .setup import Settings


class Run:
    """Measures one problem. The result's velocity is NaN if there is none."""

    def __init__(
        self, settings: Settings, problem: Problem, checkpoint: Path | None, stream: int = 0
    ) -> None:
        self._measurer = Measurer(settings, problem, checkpoint, stream)
        self._settings, self._problem, self._aims = settings, problem, self._measurer.setup.aims

    def measure(
        self, *, progress: bool, executor: Executor | None = None
    ) -> ButterflyVelocityResult:
        """Measure until nothing more is needed, or the shots run out."""
        # The first pass has no requests: it finishes what a checkpoint has left pending.
        measurer, wanted = self._measurer, list[Request]()
        # With disable=None the counter shows on a terminal only.
        with tqdm(unit=" shots", disable=None if progress else True, delay=1, leave=False) as bar:
            while True:
                for measurement in measurer.measure(wanted, executor):
                    bar.set_description(f"t = {measurement.request.time:.4g}", refresh=False)
                    bar.update(measurement.executions)
                    self._report(measurement)
                self._enter_circuit_errors()
                wanted = next_requests(self._problem, measurer.log, self._aims)
                if measurer.is_spent or not wanted:
                    return self.result(ran_out=bool(wanted))

    def _enter_circuit_errors(self) -> None:
        """Tell the log how far the circuit of each time may move a C that has begun to rise."""
        log, evolution = self._measurer.log, self._measurer.evolution
        for time in evolution.compiled.keys() - log.circuit_errors.keys():
            log.circuit_errors[time] = evolution.commutator_error(time, np.ones(1)).item()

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
        measurer, state, aims = self._measurer, self._measurer.state, self._aims
        errors = [circuit.error for circuit in state.compiled.values()]
        error = 0.0 if self._problem.circuits else float(np.max(errors or np.nan))
        methods = [
            ", ".join(dict.fromkeys(name for one in group for name in one.method.split(", ")))
            for group in (state.compiled.values(), measurer.log.measurements)
        ]
        notes = *state.notes, *self._shortfalls(error, ran_out)
        record = Record(state.executions, error, "; ".join(filter(None, methods)), notes, failure)
        options = {name: getattr(aims, name) for name in ("fit", "precision", "max_shots")}
        metadata = {
            **measurer.identity,
            "options": {"threshold": self._settings.threshold, **options},
            "unit": self._problem.units,
            "seed": state.seed,
            "stream": measurer.stream,
        }
        return assemble(measured_front(self._problem, measurer.log, aims), record, metadata)

    def _shortfalls(self, synthesis_error: float, ran_out: bool) -> Iterator[str]:
        """Say where the result is less precise than was asked for."""
        aims, count = self._aims, len(self._problem.dynamics.members)
        reached, refusal = outlook(self._problem, self._measurer.log, aims)
        missed = f"a precision of {reached:.2%}, where {aims.precision:.2%} was asked for"
        if ran_out:
            state = f"at {missed}" if reached > aims.precision else "before it had finished"
            yield f"The run reached max_shots={aims.max_shots:,} {state}. Raise it."
        elif reached > aims.precision and count:
            yield (
                f"The scatter between the {count} members leaves {missed}. That would take about "
                f"{count * (reached / aims.precision) ** 2:,.0f} members."
            )
        elif reached > aims.precision:
            yield (
                f"C lies too close to the threshold at some step, which leaves {missed}. Choose "
                "another threshold."
            )
        tolerance = self._measurer.evolution.tolerance
        if 0 < tolerance < synthesis_error and not refusal:
            yield (
                f"A circuit has a synthesis error of {synthesis_error:.2g}, above the tolerance of "
                f"{tolerance:.2g}. The systematic error includes its effect; to lessen that, allow "
                "more layers or use nearer probes."
            )
