"""Read the positions of the sites from a table."""

import os
import re
from collections.abc import Sequence
from itertools import compress
from typing import TypeAlias

import numpy as np

from qiskit_butterfly.models.files.names import UNNAMED, role_of
from qiskit_butterfly.models.files.spelling import is_number, numbers_of
from qiskit_butterfly.models.files.tables import Table, numbered_lines, read_table
from qiskit_butterfly.models.files.text import (
    Field,
    Unreadable,
    naming_the_file,
    quoted,
    read_bytes,
    text_of,
)

# Such as x, X (µm), x_um, pos_x or x coordinate. The group after the axis is its unit.
_AXIS = re.compile(
    r"(?:(?:pos|coord)[a-z]*+[ _.]?)?([xyz]|^pos(?:ition)?)(?:[ _]?(?:pos|coord)[a-z]*+)?"
    r"((?:[ _/]++\w++| ?[(\[].*[)\]])?)",
    re.IGNORECASE,
)
_names_sites = re.compile(r"(?i)(site|qubit|node|atom|ion|spin|q|i)([ _]?(id|index|no))?").fullmatch
_FORM = (
    "Name the coordinates x, y and z in a header, and give each site a line such as 0.5,1. A "
    "number with a decimal comma needs quotes in a table with commas."
)
# NumPy's savetxt writes its header as a comment.
_COMMENTED_HEADER = re.compile(
    r"(?im)^#(?=(?:[ \t]*+\w++)??(?:[ \t,;]*+\b(?:[xyzr]|theta|phi)\b){1,3}[ \t]*+$)"
)
_STARTS_AS_A_ROW = re.compile(r"[^\w,;]*+\d[\d.]*+\s*+[,;\t]")

Column: TypeAlias = tuple[Field, ...]


def load_positions(path: str | os.PathLike[str]) -> np.ndarray:
    """Return a row of coordinates for each site.

    Columns go by their names x, y and z. A column that numbers the sites, such as pandas' index,
    gives the order of the rows. Without a header, every column is a coordinate.
    """
    with naming_the_file(path):
        lines = numbered_lines(_COMMENTED_HEADER.sub(" ", text_of(read_bytes(path))))
        table = read_table(lines, _count_axes, _count_numbers)
        columns = _columns(table)
        cells = [cell for column in _coordinates(columns) for cell in column]
        values = np.array(numbers_of(cells))
        for cell in compress(cells, values.imag):
            raise Unreadable(f"{quoted(cell.text)} is not a real number.", cell.line)
        places = values.real.reshape(-1, len(table.rows)).T
        if not table.names and _may_number_the_sites(places):
            raise Unreadable(
                "Its first column may number the sites. Add a header, such as site,x or x,y.",
                cells[0].line,
            )
        return places[_order(columns)]


def _count_axes(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if _AXIS.fullmatch(cell))


def _count_numbers(cells: Sequence[str]) -> int:
    """Count up to two, so that splitting decimal commas does not make a better row."""
    return min(2, sum(1 for cell in cells if is_number(cell)))


def _columns(table: Table) -> list[Column]:
    """Return the table's columns, if all of its rows are whole."""
    titles, names, rows, _ = table
    for title in titles:
        if not _count_axes(names) and _STARTS_AS_A_ROW.match(title.text):
            raise Unreadable(f"{quoted(title.text)} is no row of coordinates. {_FORM}", title.line)
    if not rows:
        raise Unreadable(f"It has no rows of coordinates. {_FORM}")
    width = len(names) if _count_axes(names) else len(rows[0])
    for row in rows:
        if len(row) != width:
            raise Unreadable(f"It has {len(row)} cells, and not {width}. {_FORM}", row[0].line)
    return list(zip(*rows, strict=True))


def _coordinates(columns: list[Column]) -> list[Column]:
    """Return the columns that hold coordinates, in the order x, y, z."""
    line = columns[0][0].line
    named = [(found, one) for one in columns if (found := _AXIS.fullmatch(one[0].name))]
    axes = [(found[1].lower(), found[2].lower(), one) for found, one in named]
    axes = [axis for axis in axes if role_of(axis[2][0].name) != "error"]
    listed = {cell.text for one in columns if role_of(one[0].name) == "unit" for cell in one}
    if len({unit for _, unit, _ in axes}) > 1 or len(listed) > 1:
        raise Unreadable("Its coordinates are in more than one unit. Convert them.", line)
    chosen = [one for *_, one in sorted(axes)] or [one for one in columns if one[0].name != UNNAMED]
    names = [one[0].name for one in chosen]
    # Names of one word, such as r (µm) and theta, are no title, and may not be Cartesian.
    are_unknown = not axes and all(re.fullmatch(r"[^\W\d]\w* ?([(\[].*)?", one) for one in names)
    are_repeated = len({axis for axis, *_ in axes} & set("xyz")) < len(axes)
    if len(chosen) > 3 or (len(chosen) > 1 and (are_unknown or are_repeated)):
        raise Unreadable(f"Its {len(chosen)} columns are not x, y and z. {_FORM}", line)
    return chosen


def _may_number_the_sites(places: np.ndarray) -> bool:
    """Whether the first column counts the rows, and the others alone tell the sites apart."""
    is_counting = set(np.diff(places[:, 0])) == {1} and places[0, 0] in (0, 1)
    return is_counting and len({tuple(place[1:]) for place in places}) == len(places)


def _order(columns: list[Column]) -> np.ndarray:
    """Return the rows in the order of the sites, if a column numbers those.

    That is a column with a name such as site or node, or else pandas' index, or else a first
    column that is no coordinate. Its cells may be 2, 2.0 or q2.
    """
    others = [one for one in columns if one[0].name and not _AXIS.fullmatch(one[0].name)]
    named = [one for one in others if _names_sites(one[0].name)]
    indices = [one for one in others if role_of(one[0].name) == "index"]
    first = [one for one in others[:1] if one is columns[0] and len(others) < len(columns)]
    count = len(columns[0])
    for column in named + indices + first:
        labels = [re.sub(r"^\D*|\.0*$", "", cell.text) for cell in column]
        sites = [int(label) for label in labels if label.isdecimal()]
        if sorted(sites) in (list(range(count)), list(range(1, count + 1))):
            return np.argsort(sites)
        if sites and column in named + indices:
            raise Unreadable(
                f"Its column of sites must hold each of 0 to {count - 1} once.", column[0].line
            )
    return np.arange(count)
