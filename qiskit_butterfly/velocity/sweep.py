"""Many velocities, here or on an executor."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from qiskit.circuit import QuantumCircuit
from tqdm import tqdm

from qiskit_butterfly.circuits.terms import HamiltonianLike
from qiskit_butterfly.geometry.dynamics import DynamicsLike
from qiskit_butterfly.geometry.layout import ProbeLayout
from qiskit_butterfly.storage.locking import locked

from .problem import Problem, checked_options, level_of
from .result import ButterflyVelocityResult, tell, unmeasured
from .run import Run, Settings


def run_sweep(
    settings: Settings,
    hamiltonians: Iterable[DynamicsLike],
    executor: Executor | None,
    folder: Path | None,
    options: dict[str, Any],
) -> list[ButterflyVelocityResult]:
    """Measure each point, and warn of what each one misses."""
    check_executor(executor)
    is_elsewhere = executor is not None and not isinstance(executor, ThreadPoolExecutor)
    if is_elsewhere and settings.instrument.is_in_open_session():
        raise ValueError(
            "executor's workers cannot see the open Batch or Session, and their jobs would run "
            "outside it. Use a ThreadPoolExecutor, or YKYOTOC.from_backend(batch)."
        )
    problems = _problems(settings, hamiltonians, options)
    doubts = [one.doubts if isinstance(one, Problem) else [] for one in problems]
    for index, sentences in enumerate(doubts):
        tell(sentences, f"Point {index}: ")
    if folder is not None:
        folder = folder.absolute()
        folder.mkdir(parents=True, exist_ok=True)
    tasks = [
        (settings, problem, folder and folder / f"point-{index:05d}.json", index)
        for index, problem in enumerate(problems)
    ]
    # Each point locks its own file too, as a worker may outlive this process.
    with locked(folder and folder / "sweep"):
        outcomes = map(_measure, tasks) if executor is None else _gather(executor, tasks, settings)
        results = list(tqdm(outcomes, "points", len(tasks), disable=None, delay=1, leave=False))
    for index, result in enumerate(results):
        tell([one for one in result.warnings if one not in doubts[index]], f"Point {index}: ")
    return results


def check_executor(executor: Any) -> None:
    """Raise unless it is None, or can run tasks."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")


def _problems(
    settings: Settings, hamiltonians: Iterable[DynamicsLike], options: dict[str, Any]
) -> list[Problem | Exception]:
    if isinstance(hamiltonians, HamiltonianLike | QuantumCircuit) or not np.iterable(hamiltonians):
        raise TypeError("hamiltonians must be a list of them. For a single one, use estimate.")
    listed = checked_options("sweep", options)
    problems: list[Problem | Exception] = []
    for one in hamiltonians:
        try:
            problems.append(Problem.of(one, threshold=settings.threshold, **listed))
        except (TypeError, ValueError) as error:
            problems.append(error)
    errors = [problem for problem in problems if isinstance(problem, Exception)]
    if errors and len(errors) == len(problems):
        raise errors[0]
    return problems


def _gather(
    executor: Executor, tasks: list[Any], settings: Settings
) -> Iterator[ButterflyVelocityResult]:
    futures: list[Any] = []
    try:
        for task in tasks:
            if isinstance(executor, ThreadPoolExecutor):
                # Runtime keeps the open Batch in the context, which threads do not inherit.
                futures.append(executor.submit(copy_context().run, _measure, task))
            else:
                futures.append(executor.submit(_measure, task, uuid4().hex))
        for future in futures:
            try:
                yield future.result()
            except Exception as error:  # The worker died, or the task could not be sent to it.
                yield _nothing(settings, error)
    finally:
        for future in futures:
            future.cancel()


def _measure(
    task: tuple[Settings, Problem | Exception, Path | None, int], token: str = ""
) -> ButterflyVelocityResult:
    """Measure one point. A fresh ``token`` keeps Dask from answering with a cached result."""
    settings, problem, checkpoint, index = task
    if isinstance(problem, Exception):
        return _nothing(settings, problem)
    run = None
    try:
        with locked(checkpoint):
            run = Run(settings, problem, checkpoint, stream=index)
            return run.measure(progress=False)
    except Exception as error:
        if run is None:
            return _nothing(settings, error)
        return run.result(failure=_cause(error))


def _nothing(settings: Settings, error: Exception) -> ButterflyVelocityResult:
    layout = ProbeLayout((), np.empty(0), (), np.empty(0))
    return unmeasured(layout, level_of(settings.threshold), settings.aims.fit, _cause(error))


def _cause(error: Exception) -> str:
    notes = getattr(error, "__notes__", [])
    return " ".join([f"The run failed with {type(error).__name__}: {error}", *notes])
