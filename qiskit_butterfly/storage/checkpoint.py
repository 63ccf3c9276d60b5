"""The state of a run as plain data, kept on disk after every change if the run has a path.

The file's keys are these:

- ``problem``, ``estimator``, ``synthesis``, ``seed``: what is measured, and how. A state is its
  label or a hash, and an ensemble has all its members.
- ``probes``, ``measurements``, ``pending``, ``finished``, ``notes``: as in :class:`Checkpoint`. A
  request is a time, indices into ``probes``, and shots. ``executions`` is the class's ``spent``.
- ``circuits``: for each time, its error, its method, and the gates' ``qubits`` and ``matrices``:
  row-major, little-endian complex doubles, in base 64. Disorder samples stand side by side in it.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qiskit_butterfly.circuits.gate_files import decode_gates, encode_gates
from qiskit_butterfly.circuits.gates import Step
from qiskit_butterfly.exceptions import ResultFileError
from qiskit_butterfly.velocity.log import Measurement, Request

from . import files
from .identity import differences
from .migrations import upgraded_checkpoint

# The checkpoint is rewritten often, so a circuit of more gates than this, or a measurement with a
# covariance of more entries, goes into a file of its own, once.
_MOST_INLINE = 256


class Compiled(NamedTuple):
    """The gates for one time, their error and how they were made."""

    gates: list[Step]
    error: float
    method: str


@dataclass
class Submission:
    """Requests that run together.

    Attributes:
        serial: Picks their random stream.
        requests: What is measured. Their probes are indices into the checkpoint's.
        job_ids: The jobs that serve them.
        executions: Those of every job that was ever issued for them, by its id.
        shots_per_member: Zero unless each member of an ensemble has a pub of its own.
        readings: For each pub, the plain arrays that turn the jobs' bits into its estimates.
        reader: If a release that saved no readings bought the jobs, how to read them with it.
    """

    serial: int
    requests: list[Request]
    job_ids: list[str] = field(default_factory=list)
    executions: dict[str, int] = field(default_factory=dict)
    shots_per_member: int = 0
    readings: list[dict] = field(default_factory=list)
    reader: str = ""


class Checkpoint:
    """All that a run needs to go on.

    Attributes:
        path: The file, or None if the state is only kept in memory.
        seed: The seed of all the run's random streams.
        probes: Every site that this run or an earlier one has watched.
        is_retargeted: Whether the last run had other probes or another threshold.
        measurements: What was measured. Their probes are indices into ``probes``.
        spent: The executions behind those, and of the billed jobs that gave no measurement.
        compiled: The circuit of each time.
        pending: The submissions that are not yet in the measurements.
        finished: Those that are.
        notes: A sentence for each paid job that had to be given up.
    """

    def __init__(
        self, path: Path | None, identity: dict[str, Any], seed: int | None, may_be_noisy: bool
    ) -> None:
        # The folders of a checkpoint lie beside the file itself, unless a link has its own.
        self.path = path if path is None or beside(path, "gates").exists() else path.resolve()
        self._identity = identity
        with _opened(self.path, identity, seed, may_be_noisy) as saved:
            self.seed = int(saved["seed"])
            probes = [*map(int, saved["probes"]), *identity["problem"]["probes"]]
            self.probes = list(dict.fromkeys(probes))
            self.is_retargeted = saved["problem"] != identity["problem"]
            self.spent = int(saved["executions"])
            # Measurements and circuits are encoded once, since the file is written often.
            self._measurements = list(saved["measurements"])
            self._circuits: dict[float, tuple[Compiled, dict[str, Any]]] = {}
            self.measurements = [
                _decode_measurement(_fetched(self.path, "measurement", one))
                for one in self._measurements
            ]
            self.compiled = {
                float(one["time"]): _decode_circuit(_fetched(self.path, "circuit", one))
                for one in saved["circuits"]
            }
            self.pending = list(map(_decode_submission, saved["pending"]))
            self.finished = list(map(_decode_submission, saved["finished"]))
            self.notes: list[str] = list(saved["notes"])

    @property
    def executions(self) -> int:
        """All that was bought, the jobs of unfinished submissions included."""
        waiting = (one.executions.get(job, 0) for one in self.pending for job in one.job_ids)
        return self.spent + sum(waiting)

    def save(self, spare_bytes: int = 0) -> None:
        """Write the state, if there is a path. Raise unless it could grow by ``spare_bytes``."""
        if (path := self.path) is None:
            return
        for time, known in self.compiled.items():
            if self._circuits.get(time, [None])[0] is not known:
                gates = _stored(path, "circuit", encode_gates(known.gates), len(known.gates))
                about = {"time": time, "error": files.nulled(known.error), "method": known.method}
                self._circuits[time] = known, about | gates
        self._measurements += [
            _stored(path, "measurement", _encode_measurement(one), one.covariance.size)
            for one in self.measurements[len(self._measurements) :]
        ]
        content = {
            **self._identity,
            "probes": self.probes,
            "seed": self.seed,
            "executions": self.spent,
            "measurements": self._measurements,
            "pending": [vars(submission) for submission in self.pending],
            "finished": [vars(submission) for submission in self.finished],
            "circuits": [encoded for _, encoded in self._circuits.values()],
            "notes": self.notes,
        }
        files.write(path, "checkpoint", content, spare_bytes)
        beside(path, "issued").unlink(missing_ok=True)

    def add_job(self, submission: Submission, job_id: str, executions: int) -> None:
        """Record a job that has just been bought. No failure of the disk stops the run here."""
        submission.job_ids.append(job_id)
        submission.executions[job_id] = executions
        if self.path is not None:
            # One line beside the checkpoint is written at once, and needs no file to be replaced.
            with suppress(OSError), beside(self.path, "issued").open("a") as journal:
                print(json.dumps([submission.serial, job_id, executions]), file=journal)
            with suppress(OSError, ResultFileError):
                self.save()


def executions_in(path: Path) -> int:
    """Return the executions that a checkpoint has bought, or 0 if there is no such file."""
    if not path.exists():
        return 0
    with files.reading(path, "checkpoint") as saved:
        jobs = (
            (one.get("executions", {}), job) for one in saved["pending"] for job in one["job_ids"]
        )
        # Format 1 did not record the executions, but it has bought some.
        return int(saved.get("executions", 1)) + sum(counts.get(job, 0) for counts, job in jobs)


def beside(checkpoint: Path | None, suffix: str) -> Path:
    """Return the path of a folder or a file that belongs to a checkpoint."""
    return Path(f"{checkpoint}.{suffix}")


@contextmanager
def _opened(
    path: Path | None, identity: dict[str, Any], seed: int | None, may_be_noisy: bool
) -> Iterator[dict[str, Any]]:
    """Yield the content of this run's checkpoint, or that of a run that has not begun."""
    if path is not None and path.exists():
        with files.reading(path, "checkpoint") as content:
            saved = upgraded_checkpoint(path, content, identity, may_be_noisy)
            if _is_of_this_run(path, saved, identity):
                _add_issued_jobs(path, saved["pending"])
                yield saved
                return
    lists = "probes", "measurements", "circuits", "pending", "finished", "notes"
    seed = int(np.random.default_rng().integers(2**53)) if seed is None else seed
    yield identity | {"seed": seed, "executions": 0} | {key: [] for key in lists}


def _is_of_this_run(path: Path, saved: dict[str, Any], identity: dict[str, Any]) -> bool:
    """Return whether the checkpoint is this run's. Another's may be replaced only if it is empty.

    Raises:
        ResultFileError: If it is another run's, which has bought something.
    """
    has_jobs = any(one["job_ids"] for one in saved["pending"]) or beside(path, "issued").exists()
    keys = {part: differences(saved[part], expected) for part, expected in identity.items()}
    named = " and ".join(f"the {part} ({', '.join(keys[part])})" for part in keys if keys[part])
    if named and (saved["measurements"] or saved["executions"] or has_jobs):
        raise ResultFileError(
            f"{path} is the checkpoint of another problem: it differs in {named}. Give this run a "
            "checkpoint of its own."
            + (
                " A pass manager's passes change with Qiskit's release."
                if "passes" in named
                else ""
            )
        )
    return not named


def _add_issued_jobs(path: Path, pending: list[dict[str, Any]]) -> None:
    """Add the jobs that were noted beside the checkpoint since it was last written."""
    journal = beside(path, "issued")
    # A full disk may have cut the last line short.
    lines = journal.read_text().split("\n")[:-1] if journal.exists() else []
    for (serial, job_id, executions), one in product(map(json.loads, lines), pending):
        if one["serial"] == serial and job_id not in one["executions"]:
            one["job_ids"].append(job_id)
            one["executions"][job_id] = executions


def _file(path: Path | None, digest: str) -> Path:
    return beside(path, "gates") / Path(f"{digest}.json").name


def _stored(path: Path, kind: str, content: dict[str, Any], size: int) -> dict[str, Any]:
    """Return a part of a checkpoint or, if it is large, the name of the file that now holds it."""
    if size <= _MOST_INLINE:
        return content
    digest = hashlib.sha256(json.dumps(content).encode()).hexdigest()[:24]
    beside(path, "gates").mkdir(exist_ok=True)
    files.write(_file(path, digest), kind, content)
    return {"file": digest}


def _fetched(path: Path | None, kind: str, saved: dict[str, Any]) -> dict[str, Any]:
    """Return a circuit or a measurement whole. A large one is read from its own file."""
    if "file" not in saved:
        return saved
    if not (file := _file(path, saved["file"])).exists():
        raise ResultFileError(f"{path} keeps a {kind} in {file}, which is missing. Move both.")
    with files.reading(file, kind) as content:
        return saved | content


def _encode_measurement(one: Measurement) -> dict[str, Any]:
    fields = one._asdict().items()
    return {k: files.nulled(v) if isinstance(v, np.ndarray) else v for k, v in fields}


def _decode_measurement(saved: dict[str, Any]) -> Measurement:
    request = _decode_request(*saved["request"])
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


def _decode_circuit(saved: dict[str, Any]) -> Compiled:
    return Compiled(decode_gates(saved), float(files.numbers(saved["error"])), saved["method"])


def _decode_request(time: float, probes: list[int], shots: int) -> Request:
    return Request(float(time), tuple(map(int, probes)), int(shots))


def _decode_submission(saved: dict[str, Any]) -> Submission:
    requests = [_decode_request(*request) for request in saved["requests"]]
    executions = {str(job): int(count) for job, count in saved["executions"].items()}
    return replace(Submission(**saved), requests=requests, executions=executions)
