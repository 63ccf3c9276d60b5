"""Read a Hamiltonian from a file, in the form that its content shows."""

import os
import re
import warnings
from collections.abc import Sequence

from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly.circuits.validation import caller_level
from qiskit_butterfly.exceptions import ButterflyWarning

from .documents import START, read_document
from .names import role_of
from .remarks import check_titles, unused_numbers
from .spelling import cure_for, is_number, is_term
from .sums import read_sum, start_of_sum
from .tables import Table, numbered_lines, read_table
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
    widths = [
        one for one in beside if role_of(one.name) in ("width", "sites") and is_number(one.text)
    ]
    unused = unused_numbers([one for one in beside if one not in widths])
    if unused:
        listed = ", ".join(f"{quoted(one.name)} (line {one.line})" for one in unused[:10])
        warnings.warn(
            f"The terms in {path} are read with their own coefficients, and {listed} is left out. "
            "To mark it as a remark, move it under 'metadata' or start its line with #.",
            ButterflyWarning,
            stacklevel=caller_level(),
        )
    return operator_from(terms, widths)


def _contents(text: str) -> tuple[list[Term], list[Field]]:
    """Return the terms, and the named values that stand beside them."""
    if start := START.search(text):
        above = text[: start.end()]
        rows, beside = read_document("\n" * above.count("\n") + text[start.end() :])
        return terms_of(rows), check_titles(numbered_lines(above)) + beside
    if not (lines := numbered_lines(text)):
        raise Unreadable("It is empty.")
    table = read_table(lines, _count_names, _is_row)
    if (first := start_of_sum(_lines_to_try_as_a_sum(lines, table))) is not None:
        terms, width = read_sum(lines[first:])
        return [Term(*term) for term in terms], check_titles(lines[:first]) + width
    if not table.rows:
        _, line, number = next(
            (one for one in lines if re.search(r"\d\.\d|[XYZ]\W?\d", one.text)), lines[0]
        )
        raise Unreadable(
            f"Neither {quoted(line)} nor any other line is a number with a Pauli term, as '0.5, "
            f"X0 X1' is. {cure_for(line)} With more than two columns, name them in a header.",
            number,
        )
    has_total = re.fullmatch(r"(grand )?total:?|sum:?", table.rows[-1][0].text, re.IGNORECASE)
    has_header = _count_names(table.names) == 2
    lengths = {len(cell.text) for cell in table.rows[0] if cell.text.isalpha() and not has_header}
    beside = check_titles(table.titles, has_header=has_header, label_lengths=lengths)
    return terms_of(table.rows[: -1 if has_total else None]), beside


def _lines_to_try_as_a_sum(lines: list[Field], table: Table) -> list[Field]:
    """Return the lines above the table, and its first row too if that could begin a sum."""
    if not table.rows:
        return lines
    if table.separator != " " and _count_names(table.names) == 2:
        return []
    row = table.rows[0]
    terms = [cell for cell in row if is_term(cell.text)]
    may_be_sum = len(terms) > 1 or (len(row) == 2 and terms == row[1:])
    if table.separator == " " and may_be_sum and len(table.names) <= 2:
        return [one for one in lines if one.line <= row[0].line]
    return table.titles


def _count_names(cells: Sequence[str]) -> int:
    may_be_header = len(cells) > 1 and not any(
        is_number(cell) or (len(cell) > 1 and is_term(cell)) for cell in cells
    )
    return len({"term", "coefficient"}.intersection(map(role_of, cells))) if may_be_header else 0


def _is_row(cells: Sequence[str]) -> bool:
    return any(map(is_term, cells)) and any(map(is_number, cells))
