"""A file's bytes, and the text that they hold in whichever encoding."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

MAX_FILE_BYTES = 32 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "It is a workbook or an archive. Save the sheet as CSV, or unpack it.",
    b"\xd0\xcf\x11\xe0": "It is a workbook. Save the sheet as CSV.",
    b"\x89HDF": "It is HDF5. Write the text of one of its Hamiltonians to a file.",
    b"\x1f\x8b": "It is compressed. Unpack it.",
    b"QISKIT": "It is a QPY circuit, not a Hamiltonian. Load it with qiskit.qpy.",
}
# What word processors and spreadsheets put in place of plain characters, or hide between them.
_PLAIN = str.maketrans(
    "−–‐‑“”‘’\xa0\u2009\u202f₀₁₂₃₄₅₆₇₈₉", "----\"\"''   0123456789", "\ufeff\u200b\u200e\u200f\x1a"
)
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_SPACES = dict.fromkeys([*b'"\v\f', *range(0x2000, 0x200B), 0x3000], " ")
_COMMENT = re.compile(r"(?<!\S)(?:#|//).*")
_BLANK_LINES = re.compile(r"\n[^\S\n]*+\n\s*\n")


class Unreadable(ValueError):
    """What is wrong with a file, and on which line."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line

    def in_file(self, path: object) -> ValueError:
        """Return the error that the user sees."""
        line = f", line {self.line}" if self.line else ""
        return ValueError(f"Cannot read {path}{line}: {self}")


def quoted(text: str | None) -> str:
    """Return a piece of a file, short enough for a message."""
    text = text or ""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def read_bytes(path: Any) -> bytes:
    """Return a file's content, or raise without reading it if it is too large."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's path, not {type(path).__name__}.")
    with Path(path).expanduser().open("rb") as stream:
        # A pipe states no size, so the read is bounded too.
        size = os.fstat(stream.fileno()).st_size
        if size > MAX_FILE_BYTES or len(data := stream.read(MAX_FILE_BYTES + 1)) > MAX_FILE_BYTES:
            raise Unreadable(
                f"It is larger than {MAX_FILE_BYTES // 2**20} MiB. Build a system of that size in "
                "Python."
            )
    return data


def decoded(data: bytes) -> str:
    """Return the text, with Unix line ends."""
    for start, cause in _NOT_TEXT.items():
        if data.startswith(start) and (start != b"QISKIT" or b"\0" in data[:32]):
            raise Unreadable(cause)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Windows' own code page. Where it is the wrong one, only titles and notes suffer.
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    if "\0" in text:
        raise Unreadable("It is not text. Save it as JSON or CSV.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def squeezed(text: str) -> str:
    """Return the text with one blank line in place of several, which spares each reader them."""
    return _BLANK_LINES.sub("\n\n", text)


def original_line(text: str, line: int) -> int:
    """Return the number in the text of that line of the squeezed text."""
    number, position = 1, 0
    for run in _BLANK_LINES.finditer(text):
        number += text.count("\n", position, run.start())
        if line <= number + 1:
            break
        length, position = text.count("\n", *run.span()), run.end()
        line, number = line + length - 2, number + length
    return line


def plain(text: str) -> str:
    """Return the text with plain signs, quotes, spaces and digits."""
    if text.isascii():
        return text.replace("\x1a", "")
    return text.translate(_PLAIN).translate(_FULL_WIDTH)


def bare(text: str) -> str:
    """Return the text with plain spaces, and without its comments and double quotes."""
    return _COMMENT.sub("", text.translate(_SPACES).replace("\t", "  "))
