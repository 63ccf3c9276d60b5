"""Read a Hamiltonian from a file, in the form that its content shows."""

import os
import re
import warnings
from collections.abc import Sequence

from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly.circuits.validation import caller_level
from qiskit_butterfly.exceptions import ButterflyWarning

from .documents import START, read_document
from .names import REMARKS, role_of
from .remarks import check_titles, check_value
from .spelling import cure_for, is_number, is_term
from .sums import read_sum, start_of_sum
from .tables import lines_of, numbered_lines, read_table
from .terms import Term, operator_from, terms_of
from .text import Field, Unreadable, naming_the_file, quoted, read_bytes, text_of


def load_hamiltonian(path: str | os.PathLike[str]) -> SparsePauliOp:
    """Read a sum of Pauli terms from JSON, from a table, or as a program has printed it.

    In a term such as ``X0 Z2``, the numbers are the qubits. A label such as ``ZIX`` is in Qiskit's
    order, with qubit 0 on the right, so those two are the same term. Repeated terms add up.
    :doc:`/how-to/files` shows each form. Nothing in the file is evaluated as code, and whatever
    could change a term is either used or refused.

    Args:
        path: The file, of at most 32 MiB. Its name and its encoding do not matter.

    Returns:
        The Hamiltonian, with its terms in the file's order.

    Raises:
        ValueError: If the file is broken, ambiguous or too large. The message gives the line.

    Warns:
        ButterflyWarning: If a parameter beside the terms, such as ``"J": 0.5``, is not used.
    """
    with naming_the_file(path):
        return parse_hamiltonian(text_of(read_bytes(path)), path)


def parse_hamiltonian(text: str, path: object) -> SparsePauliOp:
    """Return the operator in the text of the file at that path."""
    terms, beside = _contents(text)
    widths, unused = [], []
    for name, value in beside:
        check_value(name, value)
        if is_number(value.text) and role_of(name) in ("width", "sites"):
            widths.append(value)
        elif is_number(value.text) and role_of(name) not in REMARKS:
            unused.append(f"{quoted(name)} (line {value.line})")
    if unused:
        warnings.warn(
            f"The terms in {path} are read with their own coefficients, and "
            f"{', '.join(unused[:10])} is left out. To mark it as a remark, move it under "
            "'metadata' or start its line with #.",
            ButterflyWarning,
            stacklevel=caller_level(),
        )
    return operator_from(terms, widths)


def _contents(text: str) -> tuple[list[Term], list[tuple[str, Field]]]:
    """Return the terms, and the named values that stand beside them."""
    # A document has its terms in quotes.
    if re.search("[\"']", text) and (start := START.search(text)):
        above = text[: start.end()]
        columns, beside = read_document("\n" * above.count("\n") + text[start.end() :])
        return terms_of(columns), check_titles(numbered_lines(above)) + beside
    if not (lines := numbered_lines(text)):
        raise Unreadable("It is empty.")
    titles, columns, separator = read_table(lines, _count_names, _is_row)
    names = [name for name, _ in columns]
    has_header = _count_names(names) == 2
    # A sum may start in the first row too, since 0.5 X0 is both.
    first = None if has_header and separator != " " else start_of_sum(lines[: len(titles) + 1])
    if first is not None:
        return read_sum(lines[first:]), check_titles(lines[:first])
    if not lines_of(columns):
        likely = (one for one in lines if re.search(r"\d\.\d|[XYZ]\W?\d", one.text))
        shown, line = next(likely, lines[0])
        raise Unreadable(
            f"Neither {quoted(shown)} nor any other line is a number with a Pauli term, as '0.5, "
            f"X0 X1' is. {cure_for(shown)} With more than two columns, name them in a header.",
            line,
        )
    if sum(map(bool, names)) > 1 and "" in names:
        shown, line = next(iter(columns[names.index("")].cells.values()))
        raise Unreadable(
            f"{quoted(shown)} stands in a column without a name. Name every column, and put quotes "
            "around a cell that holds a comma.",
            line,
        )
    beside = check_titles(titles, has_header=has_header)
    return terms_of(columns), beside


def _count_names(cells: Sequence[str]) -> int:
    may_be_header = len(cells) > 1 and not any(
        is_number(cell) or (len(cell) > 1 and is_term(cell)) for cell in cells
    )
    return len({"term", "coefficient"}.intersection(map(role_of, cells))) if may_be_header else 0


def _is_row(cells: Sequence[str]) -> bool:
    return any(map(is_term, cells)) and any(map(is_number, cells))
