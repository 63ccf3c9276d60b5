"""The job that the estimator returns."""

import uuid
from collections.abc import Sequence
from typing import Any

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus
from qiskit.providers.jobstatus import JOB_FINAL_STATES

from qiskit_butterfly.devices.jobs.batching import ShotBlock
from qiskit_butterfly.devices.jobs.ledger import Ledger, collect, status_of
from qiskit_butterfly.otoc.protocol.experiments import METADATA_KEY

from .packed_run import read

# The state of the whole is the first of these that any sampler job is in.
_PRECEDENCE = (
    JobStatus.ERROR,
    JobStatus.CANCELLED,
    JobStatus.RUNNING,
    JobStatus.QUEUED,
    JobStatus.VALIDATING,
    JobStatus.INITIALIZING,
)


class OTOCJob(BasePrimitiveJob[PrimitiveResult, JobStatus]):
    """The sampler jobs behind one call of :meth:`YKYOTOC.run`, seen as one job."""

    def __init__(
        self, readings: list[dict], jobs: Sequence[tuple[Any, list[ShotBlock]]], ledger: Ledger
    ) -> None:
        super().__init__(str(uuid.uuid4()))
        self._readings, self._jobs, self._ledger = readings, [job for job, _ in jobs], ledger
        self._tags = {job.job_id(): [block.tag for block in blocks] for job, blocks in jobs}
        # The ledger starts with the results of the earlier jobs that this run has resumed.
        self._ids = [*ledger.results, *self._tags]
        self._result: PrimitiveResult | None = None

    @property
    def job_ids(self) -> list[str]:
        """The ids of the sampler's jobs. Keep them for :meth:`YKYOTOC.recover`."""
        return list(self._ids)

    def result(self) -> PrimitiveResult:
        """Wait for the sampler and return one result a pub.

        A failed job raises its own error. The results that did arrive are kept for the next call.
        """
        if self._result is None:
            collect(self._jobs, self._ledger)
            for job_id, tags in self._tags.items():
                # Some samplers drop a circuit's metadata, but all keep the order of their pubs.
                for result, tag in zip(self._ledger.results[job_id], tags, strict=True):
                    own = result.metadata.get("circuit_metadata") or {}
                    result.metadata["circuit_metadata"] = own | {METADATA_KEY: tag}
            results = read(self._readings, map(self._ledger.results.get, self._ids))
            self._result = PrimitiveResult(results, {"version": 2})
            self._ledger = Ledger()  # Free the raw shots, which can be large.
        return self._result

    def status(self) -> JobStatus:
        """Return ``DONE`` once all sampler jobs are, and ``ERROR`` or ``CANCELLED`` if any is."""
        states = {status_of(job) for job in self._jobs}
        return next((state for state in _PRECEDENCE if state in states), JobStatus.DONE)

    def done(self) -> bool:
        """Return whether every sampler job has succeeded."""
        return self.status() is JobStatus.DONE

    def running(self) -> bool:
        """Return whether a sampler job is running and none has failed or been cancelled."""
        return self.status() is JobStatus.RUNNING

    def cancelled(self) -> bool:
        """Return whether a sampler job was cancelled and none has failed."""
        return self.status() is JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        """Return whether every sampler job has ended, well or badly."""
        return all(status_of(job) in JOB_FINAL_STATES for job in self._jobs)

    def cancel(self) -> bool:
        """Cancel the sampler jobs that have not finished, and return whether any was stopped."""
        stopped = False
        for job in (job for job in self._jobs if status_of(job) not in JOB_FINAL_STATES):
            try:
                stopped |= job.cancel() is not False
            except Exception:
                # Runtime refuses to cancel a job that finished a moment ago.
                if status_of(job) not in JOB_FINAL_STATES:
                    raise
        return stopped
