"""Versioned JSON files, written atomically."""

import json
import os
import shutil
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias
from zipfile import BadZipFile

import numpy as np

from qiskit_butterfly.devices.jobs.ledger import with_retries
from qiskit_butterfly.exceptions import ResultFileError

PathLike: TypeAlias = str | os.PathLike[str]

FORMAT_VERSION = 4
# No run comes near this size, and parsing a larger file could fill the memory.
MAX_FILE_BYTES = 256 * 2**20
_TOO_LARGE = f"exceeds the limit of {MAX_FILE_BYTES // 2**20} MiB for one file."
_PREFIX = "qiskit-butterfly "


def checked_path(name: str, path: Any) -> Path:
    """Return a path with ``~`` expanded, or raise."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {path!r}.")
    return Path(path).expanduser()


def check_writable(name: str, path: Path, kind: str | None = None) -> None:
    """Raise now if a file could not be written there later, or is there and of another ``kind``."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{name} must name a file, but {path} is a folder, a device or a pipe.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{name}: the folder {path.parent} does not exist. Create it.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"{name}: the folder {path.parent} is read-only. Choose another.")
    if kind is not None and path.exists() and path.stat().st_size:
        with suppress(ResultFileError), reading(path, kind):
            return
        raise ResultFileError(
            f"{name}: {path} exists and is not an earlier {kind}, so it is not replaced. "
            "Choose another name, or delete it first."
        )


def write(path: Path, kind: str, content: dict[str, Any], spare_bytes: int = 0) -> None:
    """Replace a file in one step, so that a crash leaves the old one or the new one.

    Raises:
        OSError: If the disk has no room for it and for ``spare_bytes`` more.
        ResultFileError: If a result would replace anything but an earlier result.
    """
    # A checkpoint is rewritten often, and was read when its run began.
    check_writable("path", path := path.resolve(), kind if kind == "result" else None)
    document = {"format": _PREFIX + kind, "format_version": FORMAT_VERSION, **content}
    lines = [f"{json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items()]
    data = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    if len(data) > MAX_FILE_BYTES:
        raise ResultFileError(f"{path} {_TOO_LARGE} Use fewer times or probes.")
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with scratch.open("xb") as stream:
            stream.write(data + b" " * spare_bytes)
            stream.flush()
            os.fsync(stream.fileno())
            stream.truncate(len(data))
        # A new file has no mode to keep, and some disks have no modes.
        with suppress(OSError):
            shutil.copymode(path, scratch)
        # A virus scanner may hold the file for a moment.
        with_retries(partial(os.replace, scratch, path))
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[dict[str, Any]]:
    """Yield a file's content. Whatever the block finds missing or malformed is a file error."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ResultFileError(f"{path} {_TOO_LARGE} Check the path.")
    try:
        # Given bytes, the parser finds the encoding and skips a byte-order mark by itself.
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ResultFileError(
            f"{path} is truncated or is not JSON ({error}). Restore it from a copy."
        ) from error
    if not isinstance(document, dict) or document.get("format") != _PREFIX + kind:
        raise ResultFileError(f"{path} is not a qiskit-butterfly {kind}. Check the path.")
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ResultFileError(
            f"{path} has the newer format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade qiskit-butterfly."
        )
    try:
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(f"format_version is {version!r}")
        yield document
    except ResultFileError:
        raise
    except (
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        BadZipFile,
        EOFError,
        zlib.error,
    ) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ResultFileError(f"{path} is damaged ({cause}). Restore it from a copy.") from error


def nulled(values: Any) -> Any:
    """Return numbers as JSON values, with null for NaN and infinity."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def numbers(values: Any, *shape: int) -> np.ndarray:
    """Invert :func:`nulled`, and hold the values to a shape."""
    array = np.array(values, dtype=float)
    if array.shape != shape and (array.size or np.prod(shape)):
        raise ValueError(f"an array has the shape {array.shape} in place of {shape}")
    return array.reshape(shape)
