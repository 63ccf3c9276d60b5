"""From the columns of a table or a document to terms, and from terms to an operator."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly.circuits.matrices import TOLERANCE

from ..operators import MAX_SITES, operator_of
from .names import role_of
from .remarks import check_column
from .spelling import is_number, is_sites, is_term, numbers_of, term_of
from .tables import Column, filled, lines_of
from .text import Field, Unreadable, quoted

_ABSENT = Column("", {})


class Term(NamedTuple):
    """A coefficient, its Paulis as they are written, their line, and any sites that stand apart."""

    value: complex
    text: str
    line: int
    sites: str | None = None


def terms_of(columns: list[Column]) -> list[Term]:
    """Read a term from each row, and refuse any other column that could change it."""
    paulis = max(columns, key=_likeness_to_terms)
    others = [one for one in columns if one is not paulis]
    sites = next(filter(_holds_sites, others), _ABSENT) if len(others) > 1 else _ABSENT
    imaginary = next((one for one in others if role_of(one.name) == "imaginary"), _ABSENT)
    others = [one for one in others if one is not sites and one is not imaginary]
    real = _coefficients(others)
    lines = lines_of(columns)
    labels, numbers = filled(paulis, lines), filled(real, lines)
    places = [None if sites is _ABSENT else cell.text for cell in filled(sites, lines)]
    written = [(cell.text, place) for cell, place in zip(labels, places, strict=True)]
    for column in (one for one in others if one.cells and one is not real):
        check_column(column, written, " ".join(cell.text for cell in numbers))
    values = numbers_of([*numbers, *imaginary.cells.values()])
    # An imaginary part is written as 2 or as 2j.
    parts = dict(
        zip(imaginary.cells, (z.real or z.imag for z in values[len(lines) :]), strict=True)
    )
    return [
        Term(value + 1j * parts.get(row, 0), *label, place)
        for row, value, label, place in zip(lines, values, labels, places, strict=False)
    ]


def _likeness_to_terms(column: Column) -> tuple[bool, ...]:
    """Rank a column by what it holds, and then by its name. An empty one may lack its terms."""
    role, texts = role_of(column.name), [cell.text for cell in column.cells.values()]
    may_be_terms = role not in ("note", "coefficient") and (any(map(is_term, texts)) or not texts)
    return may_be_terms, role == "term", bool(texts) and not is_number(texts[0]), role != "remark"


def _holds_sites(column: Column) -> bool:
    role, texts = role_of(column.name), (cell.text for cell in column.cells.values())
    # Without a name, 0,1 may be a coefficient with a decimal comma.
    number = r"[\d.]*" if column.name else r"[\d.,]*"
    has_lists = any(is_sites(text) and not re.fullmatch(number, text) for text in texts)
    return role == "sites" or (has_lists and (role == "index" or not column.name))


def _coefficients(columns: list[Column]) -> Column:
    """Return the column that is named for the coefficients, or else the only one with numbers."""
    candidates = [one for one in columns if role_of(one.name) == "coefficient"] or [
        one for one in columns if role_of(one.name) not in ("error", "note", "sites", "index")
    ]
    found = [one for one in candidates if any(is_number(cell.text) for cell in one.cells.values())]
    if len(found) > 1:
        first, second = (one.name or next(iter(one.cells.values())).text for one in found[:2])
        raise Unreadable(
            f"Both {quoted(first)} and {quoted(second)} could hold the coefficients. Keep the "
            "terms of one Hamiltonian, with one column named 'coefficient'. A number with a "
            "decimal comma needs quotes in a table with commas.",
            min(lines_of(found[1:]).values()),
        )
    # If none has a number, the error will quote the likeliest. A column such as seed comes last.
    filled_first = [*found, *(one for one in candidates if one.cells)]
    ranked = sorted(filled_first, key=lambda one: role_of(one.name) == "remark")
    return [*ranked, *candidates, _ABSENT][0]


def operator_from(terms: Sequence[Term], stated_widths: Sequence[Field]) -> SparsePauliOp:
    """Add the terms up, in the order in which they first appear."""
    totals: dict[tuple, complex] = defaultdict(complex)
    width = 1
    lengths: dict[int | None, Term] = {}
    for term in terms:
        placed, length = term_of(term.text, term.line, term.sites)
        if placed or length:
            lengths.setdefault(length, term)
            width = max(width, length or placed[-1][0] + 1)
        totals[tuple(factor for factor in placed if factor[1] != "I")] += term.value
    if len(lengths) > 1:
        first, second, *_ = lengths.values()
        raise Unreadable(
            f"{quoted(second.text)} is not written as {quoted(first.text)} is. Write all terms in "
            "one way: as labels of one length, or with numbered sites.",
            second.line,
        )
    for stated, value in zip(stated_widths, numbers_of(stated_widths), strict=True):
        if value not in range(width, (width if any(lengths) else MAX_SITES) + 1):
            raise Unreadable(
                f"It states {stated.text} qubits, but its terms have {width}, and the limit is "
                f"{MAX_SITES:,}. Correct that number, or leave it out.",
                stated.line,
            )
        width = int(value.real)
    worst = max(totals.values(), key=lambda value: abs(value.imag))
    if abs(worst.imag) > TOLERANCE * max(map(abs, totals.values())):
        raise Unreadable(
            f"The coefficient {worst} is complex, so the operator is not Hermitian.",
            max(terms, key=lambda term: abs(term.value.imag)).line,
        )
    listed = [
        ("".join(pauli for _, pauli in key), [site for site, _ in key], value.real)
        for key, value in totals.items()
    ]
    return operator_of(listed, width)
