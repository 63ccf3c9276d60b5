"""Where a run keeps its checkpoint, and that no other run uses it meanwhile."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from qiskit_butterfly.devices.jobs.description import digest
from qiskit_butterfly.exceptions import ResultFileError

from .files import check_writable

_LOG = logging.getLogger(__name__)


@contextmanager
def locked(checkpoint: Path | None) -> Iterator[None]:
    """Keep other processes and threads off a checkpoint, if there is one.

    The operating system frees the lock when its holder dies. The empty lock file stays, as
    deleting it would let two runs lock two different files of that name.
    """
    with ExitStack() as stack:
        if checkpoint is not None:
            check_writable("checkpoint", path := checkpoint.resolve())
            try:
                stack.enter_context(FileLock(path.with_name(f".{path.name}.lock"), blocking=False))
            except Timeout:
                raise ResultFileError(
                    f"The checkpoint {checkpoint} is in use by another run, and both would pay for "
                    "the same jobs. Wait for that run, stop it, or give this one a checkpoint of "
                    "its own."
                ) from None
            except (OSError, NotImplementedError) as error:
                raise ResultFileError(
                    f"The disk of {checkpoint} cannot lock a file ({error}), so two runs could pay "
                    "for the same jobs. Put the checkpoint on a local disk."
                ) from error
        yield


@contextmanager
def default_checkpoint(
    problem: str, aims: str, name: str, has_ended: Callable[[], bool] = lambda: True
) -> Iterator[Path]:
    """Yield a path in the user's state folder, for a paid run that was given no checkpoint.

    A run gets the last checkpoint of its ``problem``, so it goes on after a stop, or with a larger
    budget. Only if that run ``has_ended`` with the same ``aims`` does it get a new one, since
    whoever repeats a finished call wants independent data.
    """
    home = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.local/state"
    runs = Path(home, "qiskit-butterfly", digest(problem)).expanduser()
    number = max((int(one.name) for one in runs.glob("[0-9]*")), default=1)
    marker = runs / str(number) / "ended"
    if marker.exists() and marker.read_text() == digest(aims):
        number += 1
    folder = runs / str(number)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "ended").unlink(missing_ok=True)
    advice = (
        f"This run's paid data are kept in {folder / name}. To resume it if it stops, make the "
        "same call again. A call with a larger max_shots goes on from them too."
    )
    # It is said beforehand too, since a process that is killed can say nothing.
    _LOG.warning(advice)
    try:
        yield folder / name
    except BaseException as error:
        error.add_note(advice)
        raise
    if has_ended():
        with suppress(OSError):
            (folder / "ended").write_text(digest(aims))
