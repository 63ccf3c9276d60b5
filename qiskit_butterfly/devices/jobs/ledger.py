"""The record of paid jobs, and how their results are fetched from a service that may falter."""

import inspect
import math
import time
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from qiskit.primitives import PrimitiveResult
from qiskit.providers import JobStatus

from qiskit_butterfly.exceptions import ButterflyError

Answer = TypeVar("Answer")

# The seconds before each new try of a read. They outlast a hiccup; an outage is reported.
RETRY_PAUSES = (0.2, 1.0, 3.0)


class OverBudget(Exception):
    """Only a share of a run's executions, the one argument, is left. Nothing was submitted."""


class _NoResult(ButterflyError):
    """The service has answered a request for a finished job's result with nothing."""

    status_code = 204


class Ledger:
    """Keeps results in memory. A velocity's checkpoint has a ledger that writes to disk.

    Attributes:
        left: The executions that may still be bought.
        results: What has arrived, by the job's id. A private job gives its result only once.
    """

    def __init__(self, left: float = math.inf) -> None:
        self.left = left
        self.results: dict[str, PrimitiveResult] = {}

    def approve(self, executions: int, readings: list[dict]) -> None:
        """Raise :class:`OverBudget` unless so many executions, read in this way, may be bought."""
        if executions > max(self.left, 0):
            raise OverBudget(max(self.left, 0) / executions)

    def before_purchase(self) -> None:
        """Raise if a job that is bought now could not be recorded."""

    def issued(self, job_id: str, executions: int) -> None:
        """Note a job that has just been submitted."""

    def wait_for(self, job: Any) -> None:
        """Wait until a job has ended, if the run must be able to stop meanwhile."""

    def arrived(self, job_id: str, result: PrimitiveResult) -> None:
        """Keep a result."""
        self.results[job_id] = result

    def strike(self, job_id: str, *, is_billed: bool) -> None:
        """Note a job that failed or was cancelled, or a private one whose result is gone."""

    def unknown(self, job_id: str) -> None:
        """Deal with an id that the service does not know. One that the user typed is a mistake."""
        raise ValueError(f"The service knows no job {job_id!r}. Check the id and the account.")


def fetch(jobs: Any, service: Any, ledger: Ledger) -> dict[str, PrimitiveResult]:
    """Wait for earlier jobs, given as objects or ids. Return the results of those that succeed."""
    if isinstance(jobs, str) or not isinstance(jobs, Iterable):
        raise TypeError("Earlier jobs must be a list of sampler jobs or ids, even if there is one.")
    jobs = list(jobs)
    if len(set(ids := [job if isinstance(job, str) else job.job_id() for job in jobs])) < len(ids):
        raise ValueError(f"The earlier jobs are {ids}. Pass each job once.")
    awaited = (job for job, name in zip(jobs, ids, strict=True) if name not in ledger.results)
    found = [_look_up(job, service, ledger) if isinstance(job, str) else job for job in awaited]
    collect([job for job in found if job is not None], ledger, skip_failed=True)
    return {name: ledger.results[name] for name in ids if name in ledger.results}


def _look_up(job_id: str, service: Any, ledger: Ledger) -> Any:
    """Return the job that has this id, or None if the service keeps saying that it has none."""
    if service is None:
        raise ValueError(f"Only a Runtime service can look up the id {job_id!r}. Pass the job.")
    try:
        job = with_retries(lambda: service.job(job_id))
        status_of(job)
    except Exception as error:
        if _cause(error) != "missing":
            raise
        return ledger.unknown(job_id)
    return job


def collect(jobs: Iterable[Any], ledger: Ledger, *, skip_failed: bool = False) -> None:
    """Wait for each job and keep its result. An error is raised once all others are in."""
    errors = []
    for job in (job for job in jobs if job.job_id() not in ledger.results):
        try:
            ledger.arrived(job.job_id(), with_retries(lambda job=job: _result_of(job, ledger)))  # type: ignore[misc]
        except Exception as error:
            error.add_note(f"This concerns the job {job.job_id()}.")
            status = None if _cause(error) == "network" else _known_status(job)
            if has_failed := status in (JobStatus.ERROR, JobStatus.CANCELLED):
                ledger.strike(job.job_id(), is_billed=_is_billed(job, error))
            elif status is JobStatus.DONE and _cause(error) and getattr(job, "private", False):
                ledger.strike(job.job_id(), is_billed=True)
                error = ButterflyError(
                    f"The result of {job.job_id()} is gone: a private job's result can be read "
                    "only once. The other jobs' results are kept. Resume without that job to buy "
                    "its circuits again; a checkpoint does so by itself."
                )
            if not (has_failed and skip_failed):
                errors.append(error)
    if errors:
        raise errors[0]


def _result_of(job: Any, ledger: Ledger) -> PrimitiveResult:
    ledger.wait_for(job)
    if (result := job.result()) is None:
        raise _NoResult(f"The service sent no result for the job {job.job_id()}. Ask again later.")
    return result


def _known_status(job: Any) -> JobStatus | None:
    try:
        return status_of(job)
    except Exception:
        return None


def _is_billed(job: Any, error: Exception) -> bool:
    """Whether IBM charges for a job that ended with this error, as for one stopped while it ran."""
    from qiskit_ibm_runtime.exceptions import RuntimeJobMaxTimeoutError

    if isinstance(error, RuntimeJobMaxTimeoutError):
        error.add_note("IBM bills a job that times out. Raise the sampler's max_execution_time.")
        return True
    try:
        # Without ``partial``, newer releases of Runtime report 0 until the bill is final.
        options = {"partial": True} if "partial" in inspect.signature(job.usage).parameters else {}
        return bool(with_retries(lambda: job.usage(**options)))
    except Exception as failure:
        if _cause(failure) == "network":
            raise  # The job stays on record, so the next run asks again.
        return False


def status_of(job: Any) -> JobStatus:
    """Return a job's status. Runtime gives a string, and an unknown one counts as running."""
    status = with_retries(job.status)
    return (
        JobStatus.__members__.get(status, JobStatus.RUNNING) if isinstance(status, str) else status
    )


def with_retries(read: Callable[[], Answer]) -> Answer:
    """Call ``read``, and again after an error that may pass. Never submit a job in this way."""
    for pause in RETRY_PAUSES:
        try:
            return read()
        except Exception as error:
            if not _cause(error):
                raise
        time.sleep(pause)
    return read()


def _cause(error: BaseException | None) -> str | None:
    """Return "missing" or "network" for an error that may pass. Runtime wraps these in its own."""
    while error is not None:
        code = getattr(error, "status_code", 0)
        if code in (204, 404, 410) or type(error).__name__ == "RuntimeJobNotFound":
            return "missing"
        if code or isinstance(error, OSError):
            return "network" if code in (0, -1, 408, 429) or code >= 500 else None
        error = error.__context__
    return None
