"""What a reader finds in a file, which is still text, and the sum of its terms."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from qiskit.quantum_info import SparsePauliOp

from ..operators import MAX_SITES, operator_of
from .names import Role, role_of
from .spelling import decimal_marks, number_of, term_of
from .text import Unreadable, quoted

# Relative to the largest coefficient. A fermion mapper leaves imaginary parts far below this.
_ROUNDING = 1e-9
# Sums of smaller coefficients cannot overflow.
_LARGEST = 1e300


class Entry(NamedTuple):
    """One term as the file spells it.

    Attributes:
        lines: Where the term and where the coefficient stand.
        term: A label, or Paulis with their sites.
        coefficient: A real or complex number.
        imaginary: Its imaginary part, if that stands apart.
        sites: The site of each letter of the label, if those stand apart.
        scales: The numbers before the brackets that the term stands in.
    """

    lines: tuple[int, int]
    term: str
    coefficient: str
    imaginary: str = ""
    sites: str | None = None
    scales: tuple[str, ...] = ()


class Leftover(NamedTuple):
    """A piece of a file that is no part of any entry.

    Attributes:
        line: Where it stands.
        text: What it says.
        name: Its key or its column's name, which may be empty. A title has None.
        beside: The entry whose row it shares, if any.
    """

    line: int
    text: str
    name: str | None = None
    beside: Entry | None = None


@dataclass
class Contents:
    """All of a file, apart from its punctuation and comments.

    Attributes:
        entries: The terms.
        leftovers: Titles, and further cells and keys.
        num_qubits: The number of qubits, if the file states it.
    """

    entries: list[Entry] = field(default_factory=list)
    leftovers: list[Leftover] = field(default_factory=list)
    num_qubits: int | None = None

    def state_width(self, name: str, text: str, line: int) -> None:
        """Take a stated number of qubits or sites. A site may have several qubits."""
        if not re.fullmatch(r"[0-9]+(\.0*)?", text) or not 0 < float(text) <= MAX_SITES:
            cause = f"{quoted(name)} must be a whole number from 1 to {MAX_SITES:,}."
            raise Unreadable(cause, line)
        self.num_qubits = max(self.num_qubits or 0, int(float(text)))

    def add_row(
        self,
        columns: dict[Role, int],
        names: Sequence[str],
        cells: Sequence[str],
        lines: Sequence[int],
    ) -> None:
        """Take the entry in those columns, and keep every other cell as a leftover."""
        parts = {str(role): cells[index] for role, index in columns.items()}
        entry = Entry((lines[columns["term"]], lines[columns["coefficient"]]), **parts, scales=())
        self.entries.append(entry)
        for index, cell in enumerate(cells):
            if cell and index not in columns.values():
                name = names[index] if index < len(names) else ""
                if role_of(name) == "width":
                    self.state_width(name, cell, lines[index])
                else:
                    self.leftovers.append(Leftover(lines[index], cell, name, entry))


def sum_of(entries: Sequence[Entry], num_qubits: int | None) -> SparsePauliOp:
    """Add the entries up. Terms keep the order in which they first appear."""
    if not entries:
        raise Unreadable("It holds no terms.")
    marks = decimal_marks(
        text for entry in entries for text in (entry.coefficient, entry.imaginary, *entry.scales)
    )
    totals: dict[tuple[str, tuple[int, ...]], complex] = {}
    last_complex: dict[tuple[str, tuple[int, ...]], Entry] = {}
    first: tuple[str, int | None] | None = None
    width = num_qubits or 1
    for entry in entries:
        try:
            line = entry.lines[0]
            factors, length = term_of(entry.term, entry.sites)
            if factors or length:
                first = first or (entry.term, length)
                _check_alike(entry.term, length, *first)
                reach = length or factors[-1][0] + 1
                if num_qubits and (length or max(reach, num_qubits)) != num_qubits:
                    raise Unreadable(
                        f"{quoted(entry.term)} needs {reach} qubits, but the file states "
                        f"{num_qubits}."
                    )
                width = max(width, reach)
            line = entry.lines[1]
            value = _coefficient(entry, marks)
        except Unreadable as error:
            raise Unreadable(str(error), line) from None
        acting = [factor for factor in factors if factor[1] != "I"]
        key = "".join(pauli for _, pauli in acting), tuple(site for site, _ in acting)
        totals[key] = totals.get(key, 0) + value
        if value.imag:
            last_complex[key] = entry
    scale = max((abs(value) for (paulis, _), value in totals.items() if paulis), default=0)
    for key, entry in last_complex.items():
        if abs(totals[key].imag) > _ROUNDING * max(scale, abs(totals[key])):
            raise Unreadable(
                f"{quoted(entry.term)} has the coefficient {totals[key]:.6g}, so the operator is "
                "not Hermitian. Make it real.",
                entry.lines[1],
            )
    try:
        return operator_of([(*key, value.real) for key, value in totals.items()], width)
    except ValueError as error:
        raise Unreadable(str(error)) from None


def _coefficient(entry: Entry, marks: set[str]) -> complex:
    value = number_of(entry.coefficient, marks)
    if entry.imaginary:
        if (part := number_of(entry.imaginary, marks)).imag:
            raise Unreadable(f"The imaginary part {quoted(entry.imaginary)} must be a real number.")
        value += 1j * part
    for scale in entry.scales:
        value *= number_of(scale, marks)
    if not (abs(value.real) < _LARGEST and abs(value.imag) < _LARGEST):
        raise Unreadable(
            f"The coefficient {quoted(entry.coefficient)} is not finite, or too large."
        )
    return value


def _check_alike(term: str, length: int | None, first: str, first_length: int | None) -> None:
    if length == first_length:
        return
    if length and first_length:
        raise Unreadable(
            f"The label {quoted(term)} has {length} letters, but the first has {first_length}. "
            "Give every label one letter for each qubit."
        )
    raise Unreadable(
        f"Of {quoted(first)} and {quoted(term)}, only one numbers its qubits. Write all terms in "
        "one way."
    )
