"""From the rows of a table or a document to terms, and from terms to an operator."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from qiskit.quantum_info import SparsePauliOp

from ..operators import MAX_SITES, operator_of
from .names import UNNAMED, role_of
from .remarks import check_further_columns
from .spelling import is_number, is_sites, is_term, numbers_of, term_of
from .text import Field, Unreadable, quoted

# An imaginary part below this share of the largest coefficient is taken for rounding.
_ROUNDING = 1e-9
_NEEDED = {"term": is_term, "coefficient": is_number}


class Term(NamedTuple):
    """A coefficient, its Paulis as they are written, and their sites if those stand apart."""

    value: complex
    paulis: Field
    sites: str | None = None


def terms_of(rows: Sequence[list[Field]]) -> list[Term]:
    """Read a term from each row, and refuse any other cell that could change it."""
    parts = list(map(_parts, rows))
    further = [
        cell
        for row, used in zip(rows, parts, strict=True)
        for cell in row
        if cell.text and all(cell is not one for one in used)
    ]
    written = {(paulis.text, sites and sites.text) for paulis, _, _, sites in parts}
    # Labels such as X and ZZ need sites, so a column such as atom_id beside them may hold those.
    if all(sites is None and re.fullmatch("(?i)[XYZ]{1,2}", text) for text, sites in written):
        for cell in further:
            if role_of(cell.name) == "index" and cell.name.lower() not in ("row", "id", UNNAMED):
                raise Unreadable(
                    f"{quoted(cell.name)} may be a site. Name it 'sites' or 'row'.", cell.line
                )
    check_further_columns(further, len(rows), len(written) < len(rows))
    values = numbers_of([cell for part in parts for cell in part[1:3] if cell])[::-1]
    return [
        Term(values.pop() + (1j * values.pop() if imaginary else 0), paulis, sites and sites.text)
        for paulis, _, imaginary, sites in parts
    ]


def _parts(row: list[Field]) -> tuple[Field, Field, Field | None, Field | None]:
    """Return the cells of the Paulis, the coefficient, its imaginary part and the sites."""
    sites = next(filter(_holds_sites, row), None) if len(row) > 2 else None
    imaginary = next((one for one in row if role_of(one.name) == "imaginary" and one.text), None)
    rest = [
        cell
        for cell in row
        if cell not in (sites, imaginary) and (cell.text or role_of(cell.name) in _NEEDED)
    ]
    if imaginary and imaginary.text.lower().endswith(("i", "j")):
        raise Unreadable(
            f"The imaginary part {quoted(imaginary.text)} is not real. Leave out its last letter.",
            imaginary.line,
        )
    paulis = _only("term", rest, row[0].line)
    coefficient = _only("coefficient", [cell for cell in rest if cell is not paulis], row[0].line)
    after = [b.text for a, b in pairwise(row) if a is coefficient and role_of(b.name) == "note"]
    if re.fullmatch(r"-?\d+,\d+", ",".join([coefficient.text, *after])) and after:
        raise Unreadable(
            f"The note {quoted(after[0])} may be the decimals of the coefficient. Put quotes "
            "around a number with a decimal comma.",
            coefficient.line,
        )
    return paulis, coefficient, imaginary, sites


def _holds_sites(cell: Field) -> bool:
    role = role_of(cell.name)
    is_list = is_sites(cell.text) and not re.fullmatch(r"[\d.]*", cell.text)
    return role == "sites" or bool(is_list and (role == "index" or not cell.name))


def _only(role: str, cells: list[Field], line: int) -> Field:
    """Return the cell with that role: by the name of its column, or else by what it holds."""
    fits = _NEEDED[role]
    # A row's number is no coefficient, but pandas may keep the terms as its index.
    never = ("error", "note", "sites") if role == "term" else ("error", "note", "sites", "index")
    named = [cell for cell in cells if role_of(cell.name) == role]
    fitting = [cell for cell in cells if fits(cell.text) and role_of(cell.name) not in never]
    # If nothing fits, the likeliest cell is returned, so that the error can quote it.
    found = (
        [cell for cell in named if fits(cell.text)]
        or (named if len(cells) > 2 else [])
        or [cell for cell in fitting if role_of(cell.name) in (None, "index") or len(cells) <= 2]
        or named
        or [cell for cell in cells if role_of(cell.name) is None and not is_number(cell.text)][:1]
        or [Field("", "", line)]
    )
    if len(found) > 1:
        raise Unreadable(
            f"{len(found)} cells could be the {role}. Give one, in a column named {role!r}. A "
            "number with a decimal comma needs quotes in a table with commas.",
            found[-1].line,
        )
    return found[0]


def operator_from(terms: Sequence[Term], stated_widths: Sequence[Field]) -> SparsePauliOp:
    """Add the terms up, in the order in which they first appear."""
    if not terms:
        raise Unreadable("It holds no terms, such as a row '0.5, X0 X1'.")
    totals: dict[tuple, complex] = defaultdict(complex)
    width = 1
    lengths: dict[int | None, Field] = {}
    for value, paulis, sites in terms:
        placed, length = term_of(paulis, sites)
        if placed or length:
            lengths.setdefault(length, paulis)
            width = max(width, length or placed[-1][0] + 1)
        key = tuple(factor for factor in placed if factor[1] != "I")
        totals[key] += value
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
    worst = max(totals, key=lambda key: abs(totals[key].imag))
    if abs(totals[worst].imag) > _ROUNDING * max(map(abs, totals.values())):
        raise Unreadable(
            f"The coefficient {totals[worst]} is complex, so the operator is not Hermitian.",
            max(terms, key=lambda term: abs(term.value.imag)).paulis.line,
        )
    listed = [
        ("".join(pauli for _, pauli in key), [site for site, _ in key], value.real)
        for key, value in totals.items()
    ]
    return operator_of(listed, width)
