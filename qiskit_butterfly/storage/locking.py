"""One run at a time on a checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from qiskit_butterfly.exceptions import ResultFileError

from .files import check_writable


@contextmanager
def locked(checkpoint: Path | None) -> Iterator[None]:
    """Keep other processes and threads off a checkpoint, if there is one.

    The operating system frees the lock when its holder dies. The empty lock file stays, as
    deleting it would let two runs lock two different files of that name.
    """
    if checkpoint is None:
        yield
        return
    check_writable("checkpoint", checkpoint)
    path = checkpoint.resolve()
    lock = FileLock(path.with_name(f".{path.name}.lock"), blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise ResultFileError(
            f"The checkpoint {checkpoint} is in use by another run, and both would pay for the "
            "same jobs. Wait for that run, stop it, or give this one a checkpoint of its own."
        ) from None
    try:
        yield
    finally:
        lock.release()
