"""An average over disorder: each member's circuits, and the limit that the members set."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult

from qiskit_butterfly.estimator.instrument import Budget, Instrument, OverBudget

from .evolution import Evolution

MemberEvolutions = Evolution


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
