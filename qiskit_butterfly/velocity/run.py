"""One run: ask the search what to measure, measure it, and repeat; then judge the front."""

from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np
from tqdm import tqdm

from qiskit_butterfly.storage.result_format import Record

from .log import Measurement, Request, joined
from .measuring import Measurer
from .problem import Problem
from .result import ButterflyVelocityResult, assemble
from .search.rounds import measured_front, next_requests, outlook


def run(
    measurer: Measurer, executor: Executor | None = None, *, progress: bool
) -> ButterflyVelocityResult:
    """Measure until nothing more is needed, or the shots run out."""
    problem, callback = measurer.setup.problem, measurer.setup.settings.callback
    # The first pass has no requests: it finishes what a checkpoint has left pending.
    wanted: list[Request] = []
    # With disable=None the counter shows on a terminal only.
    with tqdm(unit=" shots", disable=None if progress else True, delay=1, leave=False) as bar:
        while True:
            for measurement in measurer.measure(wanted, executor):
                bar.set_description(f"t = {measurement.request.time:.4g}", refresh=False)
                bar.update(measurement.executions)
                if callback is not None:
                    callback(_for_the_caller(measurement, problem))
            wanted = next_requests(problem, measurer.log, measurer.setup.aims)
            if measurer.is_spent or not wanted:
                return result_so_far(measurer, ran_out=bool(wanted))


def _for_the_caller(measurement: Measurement, problem: Problem) -> dict[str, Any]:
    return {
        "time": measurement.request.time,
        "probes": [problem.probes[index] for index in measurement.request.probes],
        "commutator": measurement.commutator.copy(),
        "commutator_std": np.sqrt(np.diag(measurement.covariance)),
        "shots": measurement.executions,
    }


def result_so_far(
    measurer: Measurer, *, ran_out: bool = False, failure: str | None = None
) -> ButterflyVelocityResult:
    """Return the data with their velocity, which is NaN if there is none or after a ``failure``."""
    state, setup = measurer.state, measurer.setup
    errors = [circuit.error for circuit in state.compiled.values()]
    error = 0.0 if setup.problem.circuits else float(np.max(errors or np.nan))
    methods = [
        joined(one.method for one in group)
        for group in (state.compiled.values(), measurer.log.measurements)
    ]
    notes = *state.notes, *_shortfalls(measurer, error, ran_out)
    record = Record(state.executions, error, "; ".join(filter(None, methods)), notes, failure)
    options = {name: getattr(setup.aims, name) for name in ("fit", "precision", "max_shots")}
    metadata = {
        **measurer.identity,
        "options": {"threshold": setup.settings.threshold, **options},
        "unit": setup.problem.units,
        "seed": state.seed,
        "stream": measurer.stream,
    }
    return assemble(measured_front(setup.problem, measurer.log, setup.aims), record, metadata)


def _shortfalls(measurer: Measurer, synthesis_error: float, ran_out: bool) -> Iterator[str]:
    """Say where the result is less precise than was asked for."""
    problem, aims = measurer.setup.problem, measurer.setup.aims
    reached, refusal = outlook(problem, measurer.log, aims)
    missed = f"a precision of {reached:.2%}, where {aims.precision:.2%} was asked for"
    if ran_out:
        state = f"at {missed}" if reached > aims.precision else "before it had finished"
        yield f"The run reached max_shots={aims.max_shots:,} {state}. Raise it."
    elif reached > aims.precision and (count := len(problem.dynamics.members)):
        yield (
            f"The scatter between the {count} members leaves {missed}. That would take about "
            f"{count * (reached / aims.precision) ** 2:,.0f} members."
        )
    elif reached > aims.precision:
        yield (
            f"C lies too close to the threshold at some step, which leaves {missed}. Choose "
            "another threshold."
        )
    tolerance = measurer.evolution.tolerance
    if 0 < tolerance < synthesis_error and not refusal:
        yield (
            f"A circuit has a synthesis error of {synthesis_error:.2g}, above the tolerance of "
            f"{tolerance:.2g}. The systematic error includes its effect; to lessen that, allow "
            "more layers or use nearer probes."
        )
