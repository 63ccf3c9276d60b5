"""Tables of Hamiltonians and of positions: their separator, titles, header and rows."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, zip_longest
from typing import NamedTuple, TypeAlias

from .names import UNNAMED
from .spelling import FLAGS, TERM, is_number, is_sites, is_term
from .text import Field, Unreadable

# Of two separators that fit as many rows, the earlier one is taken.
_SEPARATORS = "\t;| ,:="
# The separator is chosen on this many lines at the top, and on that much of each.
_SAMPLED_LINES = 1_000
_SAMPLED_LENGTH = 20_000
# Between spaces, a term or a list is one cell although it holds spaces itself.
_SPACED_CELL = re.compile(rf'"[^"]*+"|(?:{TERM}|\[[\d, ]*+\])(?!\S)|\S++', FLAGS)
# A spreadsheet's #REF! and a column that is named # start no comment.
_COMMENT = re.compile(
    r'^[ \t"]*+(?:#(?![A-Z/0]++[!?]|N/A|#*+[,;\t|])|//).*|\s(?:#|//)(?:\s[^"]*+|[^,;\t|"]*+)$'
)

Count: TypeAlias = Callable[[Sequence[str]], int]


class Table(NamedTuple):
    """A table, split into cells.

    Attributes:
        titles: The lines above the rows, with the header.
        names: The header's cells, or none.
        rows: Each row's cells, under the names of their columns.
        separator: What stands between the cells.
    """

    titles: list[Field]
    names: list[str]
    rows: list[list[Field]]
    separator: str


def numbered_lines(text: str) -> list[Field]:
    """Return the lines that hold more than a comment, without their comments."""
    lines = (_COMMENT.sub("", line).rstrip() for line in text.split("\n"))
    return [Field("", line, number) for number, line in enumerate(lines, 1) if line]


def read_table(lines: list[Field], count_names: Count, count_values: Count) -> Table:
    """Split the lines at the separator that makes the most rows of them.

    Args:
        lines: The file's lines.
        count_names: Says how many of a line's cells name a column that is wanted.
        count_values: Says how well a line's cells make a row, and 0 if they do not.
    """

    def score(separator: str) -> tuple[int, int]:
        _, names, rows, _ = _table(sample, separator, count_names, count_values)
        fitting = (row for row in rows if not count_names(names) or len(row) == len(names))
        return sum(count_values([cell.text for cell in row]) for row in fitting), count_names(names)

    sample = [Field("", one.text[:_SAMPLED_LENGTH], one.line) for one in lines[:_SAMPLED_LINES]]
    best = max(_SEPARATORS, key=score)
    return _table(lines if any(score(best)) else sample, best, count_names, count_values)


def _table(lines: list[Field], separator: str, count_names: Count, count_values: Count) -> Table:
    rest = _split(lines, separator)
    above: list[tuple[Field, list[str]]] = []
    names: list[str] = []
    # Words between spaces may well be a title, so there a header must name two columns.
    enough = 2 if separator == " " else 1
    for line, cells in rest:
        is_named = count_names(names) >= enough
        is_data = [not cell or is_number(cell) or is_term(cell) or is_sites(cell) for cell in cells]
        # pandas numbers the columns that have no names.
        is_numbering = cells == ["", *map(str, range(len(cells) - 1))]
        is_row = count_values(cells) and (is_named or all(is_data)) and not is_numbering
        # Below a header that names two columns, any line with a digit is a row, even a broken one.
        if is_row or (count_names(names) > 1 and re.search(r"\d", line.text)):
            break
        above.append((line, cells))
        names = cells if count_names(cells) >= max(count_names(names), 1) else names
    else:
        return Table(lines, names, [], separator)
    body = [(line, cells), *rest]
    if count_names(names) < enough:
        # Other names make a header only directly above the rows, and with a name for each column.
        widths = (len(cells), len(cells) - 1) if separator == " " else (len(cells),)
        names = above[-1][1] if above and len(above[-1][1]) in widths else []
    names = _with_index(names, [row for _, row in body], separator)
    rows = [
        [Field(name, cell, one.line) for name, cell in zip_longest(names, row, fillvalue="")]
        for one, row in body
    ]
    return Table([one for one, _ in above], names, rows, separator)


def _with_index(names: list[str], rows: list[list[str]], separator: str) -> list[str]:
    """Name pandas' index. It is saved under an empty name, and printed under none."""
    if len(names) > 1 and not names[0]:
        return [UNNAMED, *names[1:]]
    if names and separator == " " and len(names) == len(rows[0]) - 1:
        return [UNNAMED, *names]
    was_moved_last = all(row[len(names) :] == [str(k)] for k, row in enumerate(rows))
    return [*names, UNNAMED] if names and was_moved_last else names


def _split(lines: list[Field], separator: str) -> Iterator[tuple[Field, list[str]]]:
    """Yield each row that is not empty with its first line, and without empty cells at its end."""
    texts = [one.text.strip("| ") + "\n" if separator == "|" else one.text + "\n" for one in lines]
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=separator != " ")
    rows = map(_SPACED_CELL.findall, texts) if separator == " " else reader
    remaining = iter(lines)
    try:
        for row in rows:
            line = next(remaining)
            # A quoted cell may go on over further lines.
            list(islice(remaining, "".join(row).count("\n")))
            cells = [cell.strip().strip('"') for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells
    except csv.Error as error:
        raise Unreadable(f"It is no table: {error}.", lines[reader.line_num - 1].line) from None
