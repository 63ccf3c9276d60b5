"""A checkpoint's ledger: job ids go into the file, and results into a folder beside it."""

import base64
import hashlib
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult

from qiskit_butterfly.estimator.instrument import Budget
from qiskit_butterfly.exceptions import ResultFileError

from . import files
from .checkpoint import Checkpoint, Submission

# The most bytes that the checkpoint needs for one number, and for a job's id or a result's labels.
_NUMBER_BYTES, _LABEL_BYTES = 26, 1024


class CheckpointBudget(Budget):
    """Lets a submission buy only what is within ``max_shots``, and what can then be saved."""

    def __init__(self, max_shots: int, state: Checkpoint, submission: Submission) -> None:
        super().__init__(max_shots)
        self._state, self._submission = state, submission

    @property
    def left(self) -> int:
        """The executions that may still be bought."""
        return super().left - self._state.executions

    def before_purchase(self) -> None:
        """Write the checkpoint, with room for the job's id and the submission's measurements."""
        # A measurement holds a covariance matrix, and two more numbers for each probe.
        sizes = [len(request.probes) for request in self._submission.requests]
        spare = sum(_NUMBER_BYTES * size * (size + 2) + _LABEL_BYTES for size in sizes)
        try:
            self._state.save(spare + _LABEL_BYTES)
        except OSError as error:
            error.add_note(
                f"No further job was bought, as the checkpoint {self._state.path} cannot be "
                "written. Make room for it, and make the same call again."
            )
            raise


class JobLedger(CheckpointBudget):
    """Records the jobs of one submission, so that none is bought twice."""

    def __init__(self, max_shots: int, state: Checkpoint, submission: Submission) -> None:
        super().__init__(max_shots, state, submission)
        for job_id in submission.job_ids:
            if (path := self._file(job_id)) is not None and path.exists():
                with files.reading(path, "job") as saved:
                    self.results[job_id] = PrimitiveResult(list(map(_decode, saved["pubs"])))

    def issued(self, job_id: str, executions: int) -> None:
        """Save the id before anything else can go wrong."""
        self._submission.job_ids.append(job_id)
        self._submission.executions[job_id] = executions
        self._state.save()

    def arrived(self, job_id: str, result: PrimitiveResult) -> None:
        """Save the shots until they are part of the table, if there is room for them."""
        super().arrived(job_id, result)
        if (path := self._file(job_id)) is not None:
            # Stopping here would lose a private job's result, which is safe in memory.
            with suppress(OSError, ResultFileError):
                path.parent.mkdir(exist_ok=True)
                files.write(path, "job", {"job_id": job_id, "pubs": list(map(_encode, result))})

    def ended_without_result(self, job_id: str, *, is_billed: bool) -> None:
        """Strike the job out, so that the next run buys its circuits again."""
        self._submission.job_ids.remove(job_id)
        if is_billed:
            self._state.table.executions += self._submission.executions.get(job_id, 0)
        self._state.save()

    def close(self) -> None:
        """Delete the saved shots, once the checkpoint holds their measurements."""
        for path in filter(None, map(self._file, self.results)):
            path.unlink(missing_ok=True)
            if path.parent.is_dir() and not any(path.parent.iterdir()):
                path.parent.rmdir()

    def _file(self, job_id: str) -> Path | None:
        if (path := self._state.path) is None:
            return None
        name = hashlib.sha256(job_id.encode()).hexdigest()[:24]
        return path.with_name(f"{path.name}.jobs") / f"{name}.json"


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
    registers = {}
    for name, one in saved["registers"].items():
        try:
            size = int(np.prod(one["shape"]))
            data = zlib.decompressobj().decompress(base64.b64decode(one["bytes"]), size)
        except zlib.error as error:
            raise ValueError(error) from error
        array = np.frombuffer(data, np.uint8).reshape(one["shape"])
        registers[name] = BitArray(array, one["num_bits"])
    return SamplerPubResult(DataBin(**registers), saved["metadata"])
