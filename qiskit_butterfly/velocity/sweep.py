"""Many velocities, here or on an executor."""

import logging
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from threading import Event
from typing import Any
from uuid import uuid4

import numpy as np
from qiskit.circuit import QuantumCircuit
from tqdm import tqdm

from qiskit_butterfly.circuits.terms import HamiltonianLike
from qiskit_butterfly.exceptions import NoSpreadingError
from qiskit_butterfly.geometry.dynamics import DynamicsLike
from qiskit_butterfly.geometry.layout import ProbeLayout
from qiskit_butterfly.storage.checkpoint import executions_in
from qiskit_butterfly.storage.locking import default_checkpoint, locked

from .measuring import Measurer
from .planning import names_of_call, safeguarded
from .problem import Problem, checked_options, level_of
from .result import ButterflyVelocityResult, tell, unmeasured
from .run import result_so_far, run
from .setup import Settings

_LOG = logging.getLogger(__name__)
_FAILED = "The run failed with"


def run_sweep(
    settings: Settings,
    hamiltonians: Iterable[DynamicsLike],
    executor: Executor | None,
    folder: Path | None,
    options: dict[str, Any],
) -> list[ButterflyVelocityResult]:
    """Measure each point, and warn of what each one misses."""
    check_executor(executor)
    engine = settings.engine
    problems = _problems(settings, hamiltonians, options)
    results: list[ButterflyVelocityResult] = []

    def has_ended() -> bool:
        """Return False if a point's run has failed, so that the same call takes it up again."""
        pairs = zip(problems, results, strict=True)
        return not any(isinstance(p, Problem) and _FAILED in str(r.warnings) for p, r in pairs)

    with ExitStack() as stack:
        if engine.platform.is_paid and folder is None:
            valid = [one for one in problems if isinstance(one, Problem)]
            default = default_checkpoint(*names_of_call(settings, valid), "sweep", has_ended)
            folder = stack.enter_context(default)
        if folder is not None:
            folder = folder.absolute()
            folder.mkdir(parents=True, exist_ok=True)
        # Each point locks its own file too, as a worker may outlive this process.
        stack.enter_context(locked(folder and folder / "sweep"))
        paths = [folder and folder / f"point-{index:05d}.json" for index in range(len(problems))]
        if engine.platform.is_paid:
            settings = _with_a_share(settings, paths)
        points = list(zip(problems, paths, range(len(problems)), strict=True))
        outcomes = _outcomes(settings, points, executor)
        results += tqdm(outcomes, "points", len(points), disable=None, delay=1, leave=False)
    for index, result in enumerate(results):
        tell(result.warnings, f"Point {index}: ")
    tell(_changes_of_rule(results))
    return results


def _with_a_share(settings: Settings, paths: list[Any]) -> Settings:
    """Share ``max_shots`` equally among a paid sweep's points, beside what some have spent."""
    total = settings.aims.max_shots
    spent = [executions_in(path) for path in paths]
    # The largest share within the total, given that no point can return what it has spent.
    share = bisect_right(range(1, total + 1), total, key=lambda k: np.maximum(spent, k).sum())
    _LOG.warning(
        "This sweep buys at most %s executions in all, which is max_shots: up to %s for each of "
        "its %d points.",
        f"{total:,}",
        f"{share:,}",
        len(paths),
    )
    return replace(settings, aims=settings.aims._replace(max_shots=max(share, 1)))


def _changes_of_rule(results: list[ButterflyVelocityResult]) -> list[str]:
    """Say between which points the velocities are those of different parts of the front."""
    measured = [(index, one) for index, one in enumerate(results) if one.fit is not None]
    return [
        f"The rule changes from point {index}, which follows {before.metadata['rule']}, to point "
        f"{later}, which follows {after.metadata['rule']}. The velocity may jump there; to follow "
        "one level throughout, give a threshold."
        for (index, before), (later, after) in pairwise(measured)
        if _followed(before) != _followed(after)
    ]


def _followed(result: ButterflyVelocityResult) -> str:
    """Return the rule's words before its level, which in a state is measured for each point."""
    return result.metadata["rule"].partition("C =")[0]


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


def _outcomes(
    settings: Settings,
    points: list[tuple[Problem | Exception, Path | None, int]],
    executor: Executor | None,
) -> Iterator[ButterflyVelocityResult]:
    """Yield each point's result, in order."""
    if executor is None:
        yield from (_measure(settings, *point) for point in points)
        return
    stop = Event()
    pool, compilers = executor, None
    if settings.engine.platform.is_paid and not isinstance(executor, ThreadPoolExecutor):
        # The backend holds the key to an account, so the points run here and the workers compile.
        pool, compilers = ThreadPoolExecutor(), executor
        # A pool forks at its first task, and a fork beside running threads can hang.
        executor.submit(int).result()
    tasks: list[Callable] = [partial(_measure, settings, *one, None, uuid4().hex) for one in points]
    if isinstance(pool, ThreadPoolExecutor):
        # Runtime keeps the open Batch in the context, which threads do not inherit.
        own = replace(settings, stop=stop)
        tasks = [partial(copy_context().run, _measure, own, *one, compilers) for one in points]
    futures = [pool.submit(task) for task in tasks]
    try:
        for future in futures:
            try:
                yield future.result()
            except Exception as error:  # The worker died, or the task could not be sent to it.
                yield _nothing(settings, error)
    finally:
        stop.set()
        for future in futures:
            future.cancel()
        if pool is not executor:
            pool.shutdown(wait=False)


def _measure(
    settings: Settings,
    problem: Problem | Exception,
    checkpoint: Path | None,
    index: int,
    compilers: Executor | None = None,
    token: str = "",
) -> ButterflyVelocityResult:
    """Measure one point. A fresh ``token`` keeps Dask from answering with a cached result."""
    if isinstance(problem, Exception):
        return _nothing(settings, problem)
    measurer = None
    try:
        with safeguarded(settings, problem, checkpoint):
            measurer = Measurer(settings, problem, checkpoint, stream=index)
            return run(measurer, compilers, progress=False)
    except Exception as error:
        if isinstance(error, NoSpreadingError) and error.result is not None:
            return error.result  # Its plan has refused it.
        if measurer is None:
            return _nothing(settings, error)
        return result_so_far(measurer, failure=_cause(error))


def _nothing(settings: Settings, error: Exception) -> ButterflyVelocityResult:
    layout = ProbeLayout((), np.empty(0), (), np.empty(0))
    return unmeasured(layout, level_of(settings.threshold), settings.aims.fit, _cause(error))


def _cause(error: Exception) -> str:
    notes = getattr(error, "__notes__", [])
    return " ".join([f"{_FAILED} {type(error).__name__}: {error}", *notes])
