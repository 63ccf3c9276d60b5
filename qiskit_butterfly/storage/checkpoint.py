"""The state of a run, kept on disk after every change if the caller gave a path."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qiskit_butterfly.circuits.gate_files import decode_gates, encode_gates
from qiskit_butterfly.circuits.gates import Step
from qiskit_butterfly.estimator.instrument import Instrument
from qiskit_butterfly.exceptions import ResultFileError
from qiskit_butterfly.velocity.table import Measurement, Request, Table

from . import files
from . import migrations as legacy
from .identity import differences

# The checkpoint is rewritten often, so a circuit of more gates than this, or a measurement with a
# covariance of more entries, goes into a file of its own, once.
_MOST_INLINE = 256


class Compiled(NamedTuple):
    """The gates for one time, their error (NaN if unknown) and how they were made."""

    gates: list[Step]
    error: float
    method: str


@dataclass
class Submission:
    """Requests that run together. ``serial`` picks their random stream.

    ``job_ids`` are the jobs that serve them; ``executions`` has every job ever issued for them.
    ``shots_per_member`` is zero unless each member of an ensemble has a pub of its own.
    """

    serial: int
    requests: list[Request]
    job_ids: list[str] = field(default_factory=list)
    executions: dict[str, int] = field(default_factory=dict)
    shots_per_member: int = 0


class Checkpoint:
    """All that a run needs to go on: its seed, gates, measurements and unfinished submissions."""

    def __init__(self, path: Path | None, identity: dict[str, Any], instrument: Instrument) -> None:
        seed = instrument.seed
        self.seed = int(np.random.default_rng().integers(2**53)) if seed is None else seed
        self.table = Table(len(identity["problem"]["probes"]))
        self.compiled: dict[float, Compiled] = {}
        self.pending: list[Submission] = []
        self.finished: list[Submission] = []
        self.path, self._identity = path, identity
        self._measurements: list[dict[str, Any]] = []
        self._encoded: dict[float, dict[str, Any]] = {}
        if path is not None and path.exists():
            self._load(path, instrument)

    @property
    def executions(self) -> int:
        """All that was bought, the jobs of unfinished submissions included."""
        waiting = (one.executions.get(job, 0) for one in self.pending for job in one.job_ids)
        return self.table.executions + sum(waiting)

    def save(self, spare_bytes: int = 0) -> None:
        """Write the state, if there is a path. Raise unless it could grow by ``spare_bytes``."""
        if self.path is None:
            return
        for time in self.compiled.keys() - self._encoded.keys():
            self._encoded[time] = self._encode_circuit(self.path, time)
        for one in self.table.measurements[len(self._measurements) :]:
            encoded = _encode_measurement(one)
            is_large = one.covariance.size > _MOST_INLINE
            self._measurements.append(
                _put_aside(self.path, "measurement", encoded) if is_large else encoded
            )
        content = {
            **self._identity,
            "seed": self.seed,
            "executions": self.table.executions,
            "measurements": self._measurements,
            "pending": [vars(submission) for submission in self.pending],
            "finished": [vars(submission) for submission in self.finished],
            "circuits": [self._encoded[time] for time in self.compiled],
        }
        files.write(self.path, "checkpoint", content, spare_bytes)

    def _encode_circuit(self, path: Path, time: float) -> dict[str, Any]:
        gates, error, method = self.compiled[time]
        encoded = encode_gates(gates)
        if len(gates) > _MOST_INLINE:
            encoded = _put_aside(path, "circuit", encoded)
        return {"time": time, "error": files.nulled(error), "method": method, **encoded}

    def _load(self, path: Path, instrument: Instrument) -> None:
        with files.reading(path, "checkpoint") as content:
            saved = legacy.upgraded_checkpoint(content, self._identity, instrument.may_be_noisy)
            for part, expected in self._identity.items():
                differing = differences(saved[part], expected)
                if (
                    part == "estimator"
                    and "options" in differing
                    and instrument.has_options(saved[part].get("options"))
                ):
                    differing.remove("options")
                if differing and _holds_nothing(saved):
                    return
                if differing:
                    raise ResultFileError(
                        f"{path} is the checkpoint of another problem: it differs in the {part} "
                        f"({', '.join(differing)}). Give this run a checkpoint of its own."
                    )
            self.seed = int(saved["seed"])
            for one in saved["measurements"]:
                self.table.add(_fetched(path, "measurement", one, _decode_measurement))
                self._measurements.append(one)
            # Jobs whose results were lost count too.
            self.table.executions = int(saved["executions"])
            self.pending = [_decode_submission(one) for one in saved["pending"]]
            self.finished = [_decode_submission(one) for one in saved["finished"]]
            for circuit in saved["circuits"]:
                time, error = float(circuit["time"]), float(files.numbers(circuit["error"]))
                gates = _fetched(path, "circuit", circuit, decode_gates)
                self.compiled[time] = Compiled(gates, error, circuit["method"])
                self._encoded[time] = circuit


def _holds_nothing(saved: dict[str, Any]) -> bool:
    """Whether a run wrote this checkpoint and then failed to buy anything."""
    has_jobs = any(one["job_ids"] for one in saved["pending"])
    return not (saved["measurements"] or saved["executions"] or has_jobs)


def _beside(path: Path, digest: str) -> Path:
    return path.with_name(f"{path.name}.gates") / Path(f"{digest}.json").name


def _put_aside(path: Path, kind: str, content: dict[str, Any]) -> dict[str, Any]:
    """Write a part of a checkpoint to a file of its own, and return what stands in for it."""
    digest = hashlib.sha256(json.dumps(content).encode()).hexdigest()[:24]
    _beside(path, digest).parent.mkdir(exist_ok=True)
    files.write(_beside(path, digest), kind, content)
    return {"file": digest}


def _fetched(path: Path, kind: str, saved: dict[str, Any], decode: Callable[[Any], Any]) -> Any:
    if "file" not in saved:
        return decode(saved)
    if not (beside := _beside(path, saved["file"])).exists():
        raise ResultFileError(f"{path} keeps a {kind} in {beside}, which is missing. Move both.")
    with files.reading(beside, kind) as content:
        return decode(content)


def _encode_measurement(one: Measurement) -> dict[str, Any]:
    names = "commutator", "covariance", "device_error"
    arrays = {name: files.nulled(getattr(one, name)) for name in names}
    members = None if one.members is None else files.nulled(one.members)
    return {**one._asdict(), **arrays, "members": members}


def _decode_measurement(saved: dict[str, Any]) -> Measurement:
    request = _decode_request(saved["request"])
    count, members = len(request.probes), saved["members"]
    return Measurement(
        request,
        files.numbers(saved["commutator"], count),
        files.numbers(saved["covariance"], count, count),
        int(saved["executions"]),
        str(saved["method"]),
        files.numbers(saved["device_error"], count),
        members and files.numbers(members, len(members), count),
    )


def _decode_request(saved: list[Any]) -> Request:
    time, probes, shots = saved
    return Request(float(time), tuple(map(int, probes)), int(shots))


def _decode_submission(saved: dict[str, Any]) -> Submission:
    requests = [_decode_request(request) for request in saved["requests"]]
    executions = {str(job): int(count) for job, count in saved["executions"].items()}
    each = int(saved["shots_per_member"])
    return Submission(int(saved["serial"]), requests, list(saved["job_ids"]), executions, each)
