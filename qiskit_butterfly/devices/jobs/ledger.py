"""The record of paid jobs: each id as it is issued, and each result as it arrives."""

import inspect
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

from qiskit.primitives import PrimitiveResult
from qiskit.providers import JobStatus

from qiskit_butterfly.exceptions import ButterflyError

Answer = TypeVar("Answer")

# The seconds before each new try of a read. They outlast a hiccup; an outage is reported.
RETRY_PAUSES = (0.2, 1.0, 3.0)


class Ledger:
    """Keeps results in memory. A velocity's checkpoint is a ledger that writes to disk."""

    def __init__(self) -> None:
        self.results: dict[str, PrimitiveResult] = {}

    def approve(self, executions: int) -> None:
        """Raise if so many executions may not be bought."""

    def before_purchase(self) -> None:
        """Raise if a job that is bought now could not be recorded."""

    def issued(self, job_id: str, executions: int) -> None:
        """Note a job that has just been submitted."""

    def arrived(self, job_id: str, result: PrimitiveResult) -> None:
        """Keep a result, which a private job gives only once."""
        self.results[job_id] = result

    def ended_without_result(self, job_id: str, *, is_billed: bool) -> None:
        """Note a job that failed or was cancelled, or that ran and whose result is gone."""


def record(job: Any, executions: int, ledger: Ledger) -> None:
    """Note a new job. If that fails its id would be lost, so try to stop it before it is billed."""
    try:
        ledger.issued(job.job_id(), executions)
    except OSError as error:
        with suppress(Exception):
            if job.cancel() is not False:
                error.add_note(f"The job {job.job_id()} could not be recorded, and was cancelled.")
                ledger.ended_without_result(job.job_id(), is_billed=_has_used_the_device(job))
        raise


def collect(jobs: Iterable[Any], ledger: Ledger, *, skip_failed: bool = False) -> None:
    """Wait for each job and keep its result. An error is raised once all others are in."""
    errors = []
    for job in jobs:
        if job.job_id() in ledger.results:
            continue
        try:
            ledger.arrived(job.job_id(), _result_of(job, ledger))
        except Exception as error:
            has_failed = _has_failed(job)
            if has_failed:
                ledger.ended_without_result(job.job_id(), is_billed=_is_billed(job, error))
            if not (has_failed and skip_failed):
                error.add_note(f"This concerns the job {job.job_id()}.")
                errors.append(error)
    if errors:
        raise errors[0]


def _has_failed(job: Any) -> bool:
    try:
        return job.status() in ("ERROR", "CANCELLED", JobStatus.ERROR, JobStatus.CANCELLED)
    except Exception:
        return False


def _is_billed(job: Any, error: Exception) -> bool:
    """Whether a job that ended with this error counts as bought."""
    from qiskit_ibm_runtime.exceptions import RuntimeJobMaxTimeoutError

    if isinstance(error, RuntimeJobMaxTimeoutError):
        error.add_note("IBM bills a job that times out. Raise the sampler's max_execution_time.")
        return True
    return _has_used_the_device(job)


def _has_used_the_device(job: Any) -> bool:
    """Whether IBM reports a charge for a job, as for one that was cancelled while it ran."""
    try:
        # Without ``partial``, newer releases of Runtime report 0 until the bill is final.
        options = {"partial": True} if "partial" in inspect.signature(job.usage).parameters else {}
        return bool(with_retries(lambda: job.usage(**options)))
    except Exception as error:
        if _is_temporary(error):
            raise  # The job stays on record, so the next run asks again.
        return False


def _result_of(job: Any, ledger: Ledger) -> PrimitiveResult:
    try:
        result = with_retries(job.result)
    except Exception as error:
        if getattr(error, "status_code", None) not in (404, 410):
            raise
        result = None
    if result is None:
        ledger.ended_without_result(job.job_id(), is_billed=True)
        raise ButterflyError(
            f"The result of the job {job.job_id()} is gone: a private job's result can be read "
            "only once. The other jobs' results are kept. Resume without that job to buy its "
            "circuits again; a checkpoint does so by itself."
        )
    return result


def status_of(job: Any) -> JobStatus:
    """Return a job's status. Runtime gives a string, and an unknown one counts as running."""
    status = with_retries(job.status)
    return (
        JobStatus.__members__.get(status, JobStatus.RUNNING) if isinstance(status, str) else status
    )


def with_retries(read: Callable[[], Answer]) -> Answer:
    """Call ``read``, and again after a network error. Never submit a job so: it may pay twice."""
    for pause in RETRY_PAUSES:
        try:
            return read()
        except Exception as error:
            if not _is_temporary(error):
                raise
        time.sleep(pause)
    return read()


def _is_temporary(error: BaseException | None) -> bool:
    """Whether the network or a busy server is to blame. Runtime wraps such errors in its own."""
    while error is not None:
        if (code := getattr(error, "status_code", None)) is not None:
            return bool(code in (-1, 408, 429) or code >= 500)
        if isinstance(error, OSError):
            return True
        error = error.__context__
    return False
