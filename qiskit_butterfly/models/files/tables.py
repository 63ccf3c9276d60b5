"""A table with one term in each row, as a spreadsheet, pandas or a person writes it."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TypeAlias

from .entries import Contents
from .leftovers import is_prose, title
from .names import Role, columns_of, names_both, role_of
from .spelling import FLAGS, NUMBER, TERM, factors_in, is_number, is_term
from .text import Unreadable, bare, quoted

# A line's number, and its cells.
Row: TypeAlias = tuple[int, list[str]]

SPACES = " "
# Room for a term that numbers each of the most sites that a model may have.
MAX_LINE = 100_000
_SPACED_CELL = re.compile(rf"(?:{NUMBER}|{TERM}|\[[\d, ]*+\])(?!\S)|\S++", FLAGS)
_has_decimal_comma = re.compile(r"[+-]?\d++,\d++(?:\.\d*+)?(?:e[+-]?\d++)?", FLAGS).fullmatch
_RULE = re.compile(r"[-=+:|_ ]*")


def table_contents(text: str, separator: str) -> Contents:
    """Read the titles, the header, and the rows from the first entry to the end of the file."""
    contents, rows, above = Contents(), _rows(text.split("\n"), separator), list[Row]()
    for first in rows:
        if _is_first_entry(first[1], separator):
            break
        above.append(first)
    else:
        raise Unreadable("A quote is not closed, so no row holds a term.", 1)
    start, header = max((r for r in above if _is_header(r[1], first[1])), default=(0, []))
    names = _names(header, first[1], separator)
    columns = columns_of(names, first[1], first[0])
    damaged = []
    for number, cells in above:
        # These are read as entries too, which says what is wrong with them.
        is_data = _is_sure(header) and re.search(r"\d", "".join(cells))
        if number > start and (is_data or _is_like_an_entry(cells, columns, first[1], separator)):
            damaged.append((number, cells))
        elif number != start:
            title(contents, number, separator.join(cells))
    width, rows = max(columns.values()) + 1, chain(damaged, [first], rows)
    # A header may return on each page, but then no term and no row's number does.
    counters = [i for i, name in enumerate(names) if role_of(name) in ("counter", "index")]
    earlier, page = set[tuple[str, str | None]](), set[tuple[str, str | None]]()
    for number, cells in _joined(list(rows)) if first[1][len(names) :][-1:] == ["+"] else rows:
        if cells == header:
            earlier |= page
            page.clear()
            continue
        _check_splits(cells, names, columns, separator, number)
        cells += [""] * (width - len(cells))
        contents.add_row(columns, names, cells, [number] * len(cells))
        marks = contents.entries[-1].term, contents.entries[-1].sites
        keys = {marks, *((cells[i], None) for i in counters if i < len(cells) and cells[i])}
        if keys & earlier:
            cause = "The table starts again under its header, so the file may hold two operators."
            raise Unreadable(f"{cause} Keep one.", number)
        page |= keys
    return contents


def _joined(rows: list[Row]) -> Iterator[Row]:
    """Yield rows that end with a +, all but the last, without it."""
    for number, cells in rows:
        if (cells[-1] == "+") == (number == rows[-1][0]):
            cause = (
                "Each row but the last needs a +, or the file may be cut short or hold two sums."
            )
            raise Unreadable(cause, number)
        yield number, cells[:-1] if cells[-1] == "+" else cells


def is_row(line: str, separator: str) -> bool:
    """Whether the line holds a term and a number, as cells of their own."""
    try:
        rows = [cells for _, cells in _rows([line], separator, strict=False)]
    except Unreadable:
        return False
    return any(_is_first_entry(cells, separator) for cells in rows)


def _is_first_entry(cells: list[str], separator: str) -> bool:
    # Split at its spaces, a sentence or a formula may seem to hold a term and a number too.
    is_text = separator == SPACES and (is_prose(" ".join(cells)) or {"=", "*"} & set(cells))
    return _holds_an_entry(cells) and not is_text


def _holds_an_entry(cells: list[str]) -> bool:
    return any(map(is_term, cells)) and any(map(is_number, cells))


def _rows(lines: list[str], separator: str, strict: bool = True) -> Iterator[Row]:
    """Yield the rows that are neither empty, nor comments, nor rules."""
    split = _split_at_spaces(lines) if separator == SPACES else _split(lines, separator, strict)
    for number, cells in (row for row in split if row[1]):
        cells = [" ".join(cell.split()).strip("'\"") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if not all(map(_RULE.fullmatch, cells)):
            yield number, cells


def _short(lines: Iterable[str]) -> Iterator[str]:
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE:
            raise Unreadable("The line is too long. Put each term on its own.", number)
        yield line


def _split(lines: list[str], separator: str, strict: bool) -> Iterator[Row]:
    # A spreadsheet's errors, such as #REF!, are no comments; nor is a column named "#".
    comment = re.compile(rf'\s*+"?#(?![A-Z/0]++[!?]|N/A|#*+[{separator}])')
    padding = re.compile(rf'" ++(?=[{separator}]|$)')
    tidy = ("\n" if comment.match(one) else padding.sub('"', one) + "\n" for one in _short(lines))
    reader = csv.reader(tidy, delimiter=separator, skipinitialspace=True, strict=strict)
    number = 1
    try:
        for cells in reader:
            yield number, [*cells[:-1], *(re.split(r"\s#\s", cell)[0] for cell in cells[-1:])]
            number = reader.line_num + 1
    except csv.Error as error:
        raise Unreadable(
            f"A quote is not closed, or a cell is too long ({error}).", number
        ) from None


def _split_at_spaces(lines: list[str]) -> Iterator[Row]:
    """Split at the spaces that are not within a number or a term."""
    for number, line in enumerate(_short(lines), 1):
        yield number, _SPACED_CELL.findall(bare(line))


def _is_numbering(cells: list[str]) -> bool:
    """Whether the row is the 0, 1, 2 with which pandas heads columns that have no names."""
    numbers = cells[1:] if cells[0] in ("", "index") else cells
    return numbers == [str(index) for index in range(len(numbers))]


def _is_sure(header: list[str]) -> bool:
    """Whether the header cannot be a title that happens to fit the columns."""
    return bool(header) and (names_both(header) or _is_numbering(header))


def _is_header(cells: list[str], first: list[str]) -> bool:
    """Whether the row names both columns, or has words above the first entry's term and number."""
    if _is_numbering(cells) and len(first) - len(cells) in (0, int(first[0] == "0")):
        return True
    below = [b for a, b in zip(cells, first, strict=False) if a and not is_term(a)]
    return (names_both(cells) or _holds_an_entry(below)) and not any(
        is_number(c) or _has_paulis(c) for c in cells
    )


def _has_paulis(cell: str) -> bool:
    """Whether a cell holds numbered Paulis, or any Paulis behind a number."""
    words = re.split(r"[^\w()]+", cell)
    return any(is_term(w) and (factors_in(w) or re.search(r"\d\.\d", cell)) for w in words)


def _names(header: list[str], first: list[str], separator: str) -> list[str]:
    """Return the name of each column, and give one to the index that pandas puts first."""
    names = ["" if name.isdecimal() else name for name in header]
    if separator == SPACES and not _is_sure(header):
        return []
    if separator == SPACES and len(names) != len(first):
        # Either a name has a space in it, or the index has none.
        has_index = len(names) + 1 == len(first) and first[0].isdecimal()
        return ["index", *names] if has_index else []
    return ["row", *names[1:]] if header[:1] == [""] else names


def _is_like_an_entry(
    cells: list[str], columns: dict[Role, int], first: list[str], separator: str
) -> bool:
    """Whether a row above the first entry has a term or a number in its place."""
    term, number = ("".join(cells[columns[role] :][:1]) for role in ("term", "coefficient"))
    if separator == SPACES:
        if is_prose(" ".join(cells)):
            return False
        number = cells[-1] if columns["coefficient"] == len(first) - 1 else number
    is_alike = factors_in(term) or len(term) == len(first[columns["term"]])
    return bool(is_number(number) or (is_term(term) and is_alike and separator != SPACES))


def _check_splits(
    cells: list[str], names: list[str], columns: dict[Role, int], separator: str, line: int
) -> None:
    """Refuse a row in which the separator may have cut the coefficient or the term in two."""
    for index in range(1, len(cells)):
        cell, name = cells[index], "".join(names[index : index + 1])
        if index in columns.values():
            continue
        # A note is often left empty, and so leaves room for the rest of its neighbour.
        has_room = len(cells) > len(names) or role_of(name) == "remark"
        if index - 1 == columns["coefficient"] and separator == ",":
            is_cut = has_room and bool(_has_decimal_comma(f"{cells[index - 1]},{cell}"))
        else:
            is_cut = index - 1 == columns["term"] and bool(is_term(cell) and factors_in(cell))
        if separator == SPACES and not name:
            cause = "is not a Pauli term or a coefficient of its own, and its column has no name"
            raise Unreadable(f"{quoted(cell)} {cause}. Start a remark with #.", line)
        if is_cut:
            raise Unreadable(
                f"{quoted(cell)} is neither the coefficient nor the term, but may be a part of "
                "one. Put quotes around a cell that holds the separator, as with a decimal comma.",
                line,
            )
