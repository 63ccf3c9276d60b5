"""Read a Hamiltonian from a file, in the form that its content shows."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise

from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly.circuits.validation import caller_level
from qiskit_butterfly.exceptions import ButterflyWarning

from .documents import document_contents
from .entries import Contents, Entry, sum_of
from .leftovers import checked_leftovers, title
from .spelling import check_not_fermions
from .sums import sum_contents, sum_line
from .tables import MAX_LINE, SPACES, is_row, table_contents
from .text import Unreadable, bare, decoded, original_line, plain, quoted, read_bytes, squeezed

# A comment as in C, the fence around text from Markdown, and the footer of a pandas Series.
_ASIDE = re.compile(
    r"^[ \t]*+(?://.*|```[\w ]*+$|(?:Name: \w++, )?dtype: \w++[\s`]*+\Z)", re.MULTILINE
)
# Where JSON or a printed list starts, perhaps behind a name.
_DOCUMENT = re.compile(
    r"""(?:\A\s*+(?=\{)|^(?![ \t]*+\#)(?:[^\n\[{]{0,200}?[:=]|\[[^\n\[{'"]{0,200}?[:=])??[ \t]*+"""
    r"""(?=[\[{]\s*+[\[{("'“‘]|\(\s*+['"]|SparsePauliOp[.\w]*+\())"""
    r"|^[a-z][\w ]{0,200}? (?=SparsePauliOp\()",
    re.MULTILINE | re.IGNORECASE,
)
_SPACED_THOUSANDS = re.compile(r"(\d{1,3}) \d")
_SUM = "sum"
# The form that the most lines fit is chosen, and of equals the first.
_FORMS = ("\t", ";", "|", ",", ":", "=", _SUM, SPACES)
# That many fitting lines outvote any titles.
_ENOUGH_LINES = 50
# The lines and characters in which a first term is sought. They keep a refusal to seconds.
_MAX_TITLES, _MAX_TITLE_TEXT = 10_000, 1_000_000
# No form has this many brackets in a row, and a search finds them far sooner than a parser.
_MAX_BRACKETS = 1_000
_AS_BRACKETS = bytes.maketrans(b"](){}<>", b"[" * 7)


def load_hamiltonian(path: str | os.PathLike[str]) -> SparsePauliOp:
    """Read a sum of Pauli terms from JSON, from a table, or as a program has printed it.

    In a term such as ``X0 Z2``, the numbers are the qubits. A label such as ``ZIX`` is in Qiskit's
    order, with qubit 0 on the right, so those two are the same term. Repeated terms add up.
    :doc:`/how-to/files` shows each form. Nothing in the file is evaluated as code, and whatever
    could be a term, a site or a part of a coefficient is either used or refused.

    Args:
        path: The file, of at most 32 MiB. Its name and its encoding do not matter.

    Returns:
        The Hamiltonian, with its terms in the file's order.

    Raises:
        ValueError: If the file is broken, ambiguous or too large. The message gives the line.

    Warns:
        ButterflyWarning: If a named value beside the terms, such as ``"J": 0.5``, is not used.
    """
    try:
        return parse_hamiltonian(decoded(read_bytes(path)), path)
    except Unreadable as error:
        raise error.in_file(path) from None


def parse_hamiltonian(text: str, path: object) -> SparsePauliOp:
    """Return the operator in the text of the file at that path."""
    try:
        contents = _contents(_ASIDE.sub("", squeezed(text)))
        unused = checked_leftovers(contents)
        operator = sum_of(contents.entries, contents.num_qubits)
    except Unreadable as error:
        raise Unreadable(str(error), error.line and original_line(text, error.line)) from None
    if unused:
        listed = ", ".join(
            f"{quoted(left.name)} (line {original_line(text, left.line)})" for left in unused[:10]
        )
        warnings.warn(
            f"{path} is read as its terms stand, without {listed}"
            f"{' and others' * (len(unused) > 10)}. If that belongs to the operator, write it into "
            "the terms. Otherwise call it 'note', move it under 'metadata', or start its line "
            "with #.",
            ButterflyWarning,
            stacklevel=caller_level(),
        )
    return operator


def _contents(text: str) -> Contents:
    brackets = text.encode(errors="replace").translate(_AS_BRACKETS, b" \t,+")
    if (at := brackets.find(b"[" * _MAX_BRACKETS)) >= 0:
        cause = "Its brackets are nested too deeply, or hold nothing."
        raise Unreadable(cause, 1 + brackets.count(b"\n", 0, at))
    start = _DOCUMENT.search(text)
    if start and not _form(above := plain(text[: start.end()])):
        lines = above.split("\n")
        contents = document_contents(text[start.end() :], len(lines))
        for number, line in enumerate(lines, 1):
            if line := line.partition("#")[0].strip():
                title(contents, number, line)
        return contents
    text = plain(text)
    if not (form := _form(text)):
        raise _nothing_found(text)
    contents = sum_contents(text) if form == _SUM else table_contents(text, form)
    if form in (_SUM, SPACES):
        _check_no_row_numbers(contents.entries)
    return contents


def _check_no_row_numbers(entries: list[Entry]) -> None:
    """Refuse rows such as "1 250 X0" and "2 250 X1", whose thousands count up as rows do."""
    thousands = []
    for entry in entries:
        if not (found := _SPACED_THOUSANDS.match(entry.coefficient)):
            return
        thousands.append(int(found[1]))
    if len(thousands) > 1 and all(b == a + 1 for a, b in pairwise(thousands)):
        raise Unreadable(
            f"{quoted(entries[0].coefficient)} may be one number, or a row's number and a "
            "coefficient. Leave the space out, or separate the columns with commas.",
            entries[0].lines[1],
        )


def _filled_lines(text: str) -> Iterator[re.Match[str]]:
    return islice(re.finditer(r"\S.*", text), _MAX_TITLES)


def _form(text: str) -> str | None:
    """Return the separator of a table or the mark of a sum, if any line holds a term."""
    votes: Counter[str] = Counter()
    for found in _filled_lines(text):
        line = found[0]
        votes[_SUM] += bool(sum_line(bare(line)))
        if len(line) <= MAX_LINE:
            separators = (one for one in _FORMS if one != _SUM and one in line)
            votes.update(one for one in separators if is_row(line, one))
        if max(votes.values()) == _ENOUGH_LINES or found.end() > _MAX_TITLE_TEXT:
            break
    best = max(_FORMS, key=lambda form: votes[form])
    return best if votes[best] else None


def _nothing_found(text: str) -> Unreadable:
    """Blame the first line that has a digit, since a title and a header seldom do."""
    if not (filled := list(_filled_lines(text))):
        return Unreadable("It is empty.")
    line = next((one for one in filled if re.search(r"\d", one[0])), filled[0])
    number = 1 + text.count("\n", 0, line.start())
    check_not_fermions(line[0], number)
    return Unreadable(
        f"Neither {quoted(line[0])} nor any other line holds a number and a Pauli term on "
        "qubits 0, 1, 2 and so on, as '0.5, X0 X1' does.",
        number,
    )
