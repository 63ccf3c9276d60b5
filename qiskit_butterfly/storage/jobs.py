"""A checkpoint's ledger: job ids go into the file, and results into a folder beside it."""

import base64
import hashlib
import math
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.providers.jobstatus import JOB_FINAL_STATES

from qiskit_butterfly.devices.jobs.ledger import Ledger, status_of
from qiskit_butterfly.estimator.platforms import Platform
from qiskit_butterfly.exceptions import ResultFileError

from . import files
from .checkpoint import Checkpoint, Submission, beside

# The most bytes that the checkpoint needs for one number, and for a job's id or a result's labels.
_NUMBER_BYTES, _LABEL_BYTES = 26, 1024
# As often as Runtime itself asks for a job's status.
_POLL_SECONDS = 0.5


class JobLedger(Ledger):
    """Lets a submission buy only what is within ``max_shots``, and records each job that it buys.

    Only a Runtime service can find a job again, so the jobs of other platforms are not recorded.
    In a thread, which Ctrl-C does not reach, ``stop`` takes its place.
    """

    def __init__(
        self,
        max_shots: int,
        state: Checkpoint,
        submission: Submission,
        platform: Platform,
        stop: Event | None,
    ) -> None:
        super().__init__(max_shots - state.executions)
        self._state, self._submission, self._platform = state, submission, platform
        self._stop = stop
        for job_id in submission.job_ids:
            if self._file(job_id).exists():
                with files.reading(self._file(job_id), "job") as saved:
                    self.results[job_id] = PrimitiveResult(list(map(_decode, saved["pubs"])))

    def approve(self, executions: int, readings: list[dict]) -> None:
        """Raise if they are too many. Else keep the readings, which are saved before any job."""
        super().approve(executions, readings)
        self._submission.readings = readings if self._platform.service is not None else []

    def before_purchase(self) -> None:
        """Write the checkpoint, with room for the job's id and the submission's measurements."""
        if self._stop is not None and self._stop.is_set():
            raise KeyboardInterrupt
        # A measurement holds a covariance matrix, and two more numbers for each probe.
        sizes = [len(request.probes) for request in self._submission.requests]
        spare = sum(_NUMBER_BYTES * size * (size + 2) + _LABEL_BYTES for size in sizes)
        try:
            if self._platform.simulator is None:
                self._state.save(spare + _LABEL_BYTES)
        except OSError as error:
            error.add_note(
                f"No further job was bought, as the checkpoint {self._state.path} cannot be "
                "written. Make room for it or move it to another disk, and make the call again."
            )
            raise

    def issued(self, job_id: str, executions: int) -> None:
        """Save the id before anything else can go wrong."""
        if self._platform.service is not None:
            self._state.add_job(self._submission, job_id, executions)

    def wait_for(self, job: Any) -> None:
        """Wait in short naps, so that a thread frees the checkpoint soon after Ctrl-C."""
        while self._stop is not None and status_of(job) not in JOB_FINAL_STATES:
            if self._stop.wait(_POLL_SECONDS):
                raise KeyboardInterrupt

    def arrived(self, job_id: str, result: PrimitiveResult) -> None:
        """Save the shots until they are part of the measurements, if there is room for them."""
        super().arrived(job_id, result)
        if self._state.path is not None and job_id in self._submission.job_ids:
            # Stopping here would lose a private job's result, which is safe in memory.
            with suppress(OSError, ResultFileError):
                self._file(job_id).parent.mkdir(exist_ok=True)
                content = {"job_id": job_id, "pubs": list(map(_encode, result))}
                files.write(self._file(job_id), "job", content)

    def strike(self, job_id: str, *, is_billed: bool) -> None:
        """Take the job off the submission's list, so that its circuits are bought again."""
        if job_id in self._submission.job_ids:
            self._submission.job_ids.remove(job_id)
            executions = self._submission.executions.get(job_id, 0)
            if is_billed:
                self._state.spent += executions
            else:
                self.left += executions
            self._state.save()

    def unknown(self, job_id: str) -> None:
        """Count the job as spent, and go on."""
        self._state.notes.append(
            f"The service does not know the job {job_id}, which may belong to another account. Its "
            "executions count as spent, and its circuits were bought again."
        )
        self.strike(job_id, is_billed=True)

    def close(self, used: int, is_whole: bool) -> None:
        """Finish the submission, of whose executions so many have gone into measurements.

        Unless it ``is_whole``, its jobs are named and their shots stay on disk.
        """
        state, submission = self._state, self._submission
        bought = used
        if not is_whole:
            pubs = (pub for result in self.results.values() for pub in result)
            bought = sum(bits.size * bits.num_shots for pub in pubs for bits in pub.data.values())
            state.notes.append(
                f"The jobs {submission.job_ids} ran circuits that this release does not build, so "
                f"{bought - used:,} of their executions count as spent and are not in the data. "
                + (submission.reader or f"Their shots are in {beside(state.path, 'jobs')}.")
            )
        state.spent += bought
        state.pending.remove(submission)
        state.finished.append(replace(submission, readings=[]))
        state.save()
        if is_whole and submission.job_ids:
            with suppress(OSError):
                for job_id in submission.job_ids:
                    self._file(job_id).unlink(missing_ok=True)
                beside(state.path, "jobs").rmdir()  # This fails unless the folder is empty.

    def _file(self, job_id: str) -> Path:
        name = hashlib.sha256(job_id.encode()).hexdigest()[:24]
        return beside(self._state.path, "jobs") / f"{name}.json"


def _encode(result: SamplerPubResult) -> dict[str, Any]:
    registers = {
        name: {
            "num_bits": bits.num_bits,
            "shape": bits.array.shape,
            "bytes": base64.b64encode(zlib.compress(bits.array.tobytes(), 1)).decode(),
        }
        for name, bits in result.data.items()
    }
    kept = {key: value for key, value in result.metadata.items() if key == "circuit_metadata"}
    return {"registers": registers, "metadata": kept}


def _decode(saved: dict[str, Any]) -> SamplerPubResult:
    registers = {name: _decode_bits(one) for name, one in saved["registers"].items()}
    return SamplerPubResult(DataBin(**registers), saved["metadata"])


def _decode_bits(saved: dict[str, Any]) -> BitArray:
    packed, shape = base64.b64decode(saved["bytes"]), saved["shape"]
    data = zlib.decompressobj().decompress(packed, math.prod(shape))
    return BitArray(np.frombuffer(data, np.uint8).reshape(shape), saved["num_bits"])
