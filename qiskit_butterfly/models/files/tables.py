"""Tables of Hamiltonians and of positions: their separator, titles, header and columns."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

from .names import UNNAMED
from .spelling import FLAGS, TERM, is_number, is_sites, is_term
from .text import Field

# Of two separators that fit as many rows, the earlier one is taken.
_SEPARATORS = "\t;| ,:="
# The separator is chosen on this many lines at the top.
_SAMPLED_LINES = 1_000
# Between spaces, a term or a list is one cell although it holds spaces itself.
_SPACED_CELL = re.compile(rf'"[^"]*+"|(?:{TERM}|\[[\d, ]*+\])(?!\S)|\S++', FLAGS)
# A spreadsheet's #REF! and a column that is named # start no comment.
_COMMENT = re.compile(
    r'^[ \t"]*+(?:#(?![A-Z/0]++[!?]|N/A|#*+[,;\t|])|//).*|\s(?:#|//)(?:\s[^"]*+|[^,;\t|"]*+)$'
)

Count: TypeAlias = Callable[[Sequence[str]], int]
# The cells of each row that is not empty, by the index of its first line.
Rows: TypeAlias = dict[int, list[str]]


class Column(NamedTuple):
    """A column's name, and those of its cells that are not empty, by row."""

    name: str
    cells: dict[Any, Field]


class Table(NamedTuple):
    """The lines above a table's rows, which include any header; its columns; and its separator."""

    titles: list[Field]
    columns: list[Column]
    separator: str


def numbered_lines(text: str) -> list[Field]:
    """Return the lines that hold more than a comment, without their comments."""
    lines = (_COMMENT.sub("", line).rstrip() for line in text.split("\n"))
    return [Field(line, number) for number, line in enumerate(lines, 1) if line]


def read_table(lines: list[Field], count_names: Count, count_values: Count) -> Table:
    """Split the lines at the separator that makes the most rows of them.

    Args:
        lines: The file's lines.
        count_names: Says how many of a line's cells name a column that is wanted.
        count_values: Says how well a line's cells make a row, and 0 if they do not.
    """

    def score(separator: str) -> tuple[int, int]:
        names, rows = _header_and_rows(sample, separator, count_names, count_values)
        fitting = (row for row in rows.values() if not count_names(names) or len(row) <= len(names))
        return sum(map(count_values, fitting)), count_names(names)

    # A sum may stand on one line, which is longer than csv allows a cell to be.
    sample = [Field(text[: csv.field_size_limit() - 1], k) for text, k in lines[:_SAMPLED_LINES]]
    separator = max(_SEPARATORS, key=score)
    names, rows = _header_and_rows(
        lines if any(score(separator)) else sample, separator, count_names, count_values
    )
    cells: dict[int, dict[int, Field]] = {place: {} for place, name in enumerate(names) if name}
    for index, row in rows.items():
        for place, cell in compress(enumerate(row), row):
            cells.setdefault(place, {})[index] = Field(cell, lines[index].line)
    columns = [Column(_name(names, place, cells[place]), cells[place]) for place in sorted(cells)]
    return Table(lines[: min(rows, default=_SAMPLED_LINES)], columns, separator)


def filled(column: Column, lines: dict[Any, int]) -> list[Field]:
    """Return a column's cell in each of these rows, with the empty ones."""
    return [column.cells.get(row, Field("", line)) for row, line in lines.items()]


def lines_of(columns: Iterable[Column]) -> dict[Any, int]:
    """Return the rows in which these columns have a cell, in order and with their lines."""
    return dict(sorted((row, cell.line) for _, cells in columns for row, cell in cells.items()))


def _header_and_rows(
    lines: list[Field], separator: str, count_names: Count, count_values: Count
) -> tuple[list[str], Rows]:
    rows = _split(lines, separator)
    names: list[str] = []
    above: list[str] = []
    # Words between spaces may well be a title, so there a header must name two columns.
    enough = 2 if separator == " " else 1
    for index, cells in list(rows.items()):
        is_data = all(
            not cell or is_number(cell) or is_term(cell) or is_sites(cell) for cell in cells
        )
        # pandas numbers the columns that have no names, and leaves its index without one.
        is_numbering = cells == ["", *map(str, range(len(cells) - 1))] and rows[max(rows)][0]
        is_row = count_values(cells) and (is_data or count_names(names) >= enough)
        # Below a header that names two columns, a digit or a term makes a row, even a broken one.
        is_broken_row = count_names(names) > 1 and any(
            re.search(r"\d", cell) or is_term(cell) for cell in cells
        )
        if (is_row and not is_numbering) or is_broken_row:
            break
        above = rows.pop(index)
        names = max(above, names, key=count_names)
    # pandas prints no name above its index.
    width = len(next(iter(rows.values()), []))
    widths = (width, width - 1) if separator == " " else (width,)
    if count_names(names) < enough:
        # Other names make a header only directly above the rows, and with a name for each column.
        names = above if len(above) in widths else []
    first, *others = rows[max(rows)] if rows else [""]
    if re.fullmatch(r"(?i)(grand )?total:?|sum:?", first) and not any(map(is_term, others)):
        rows.popitem()
    return (["", *names] if names and len(names) in widths[1:] else names), rows


def _name(names: list[str], place: int, cells: dict[int, Field]) -> str:
    """Return a column's name. pandas' index has none. It comes first, or last and counts rows."""
    is_counting = all(cell.text == str(row) for row, cell in enumerate(cells.values()))
    is_index = names and (not any(names[:place]) or (is_counting and not any(names[place:])))
    return "".join(names[place : place + 1]) or (UNNAMED if is_index else "")


def _split(lines: list[Field], separator: str) -> Rows:
    texts = [text + "\n" for text, _ in lines]
    if separator == " ":
        texts, separator = ["\t".join(_SPACED_CELL.findall(text)) + "\n" for text in texts], "\t"
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True)
    rows, index = {}, 0
    for row in reader:
        if "".join(row).strip():
            rows[index] = [cell.strip() for cell in row]
        index = reader.line_num  # A quoted cell may go on over further lines.
    return rows
