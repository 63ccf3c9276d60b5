"""A file's text, its pieces, and the error for a file that cannot be read."""

import csv
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

MAX_FILE_BYTES = 32 * 2**20

# Only titles and notes can tell Windows' code pages apart, so one of them serves for all.
_ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"
# What word processors and spreadsheets put in place of plain characters, or hide between them.
_PLAIN = {
    **str.maketrans("−–‐‑₀₁₂₃₄₅₆₇₈₉", "----0123456789", "\ufeff\u200b\u200e\u200f\x1a"),
    **dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x3000], " "),
    # The full-width forms of East Asian keyboards.
    **{code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)},
}
# The fence around text that was copied from Markdown, and the footer of a pandas Series.
_WRAPPING = re.compile(r"^```\w*+ *+$|^(?:Name: .*, )?dtype: \w++[\s`]*+\Z", re.MULTILINE)


class Field(NamedTuple):
    """A piece of a file, and the number of its line."""

    text: str
    line: int


class Unreadable(ValueError):
    """A file cannot be read. The arguments are the cause and, if it is known, the line."""


@contextmanager
def naming_the_file(path: object) -> Iterator[None]:
    """Put the file's name and the line in front of an error that reading it raises."""
    try:
        yield
    except (Unreadable, csv.Error) as error:
        where = "".join(f", line {line}" for line in error.args[1:] if line)
        raise ValueError(f"Cannot read {path}{where}: {error.args[0]}") from None
    except RecursionError:
        raise ValueError(f"Cannot read {path}: Its brackets are nested too deeply.") from None


def quoted(text: str) -> str:
    """Return a piece of a file, short enough for a message."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Return a file's content, unless it is too large."""
    with Path(path).expanduser().open("rb") as stream:
        data = stream.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise Unreadable(
            f"It is larger than {MAX_FILE_BYTES // 2**20} MiB. Build such a system in Python."
        )
    return data


def text_of(data: bytes) -> str:
    """Return the text, with Unix line ends and with plain signs, spaces and digits."""
    import chardet  # Most programs read no file, and need not wait for its tables.

    found = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=MAX_FILE_BYTES)
    if not found["encoding"]:
        raise Unreadable("It is not text. Save a workbook as CSV, and unpack an archive.")
    text = re.sub(r"\r\n?", "\n", data.decode(found["encoding"], errors="replace"))
    return _WRAPPING.sub("", text.translate(_PLAIN))
