"""Read the positions of the sites from a table."""

import os
import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from qiskit_butterfly.models.files.names import role_of
from qiskit_butterfly.models.files.spelling import is_number, numbers_of
from qiskit_butterfly.models.files.tables import numbered_lines, read_table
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
# NumPy's savetxt writes its header as a comment.
_COMMENTED_HEADER = re.compile(r"(?im)^#(?=(?:\W*+\w++)?(?:\W++[xyz]\b){2,3}[ \t]*+$)")


def load_positions(path: str | os.PathLike[str]) -> np.ndarray:
    """Return a row of coordinates for each site.

    Columns go by their names x, y and z. A column that numbers the sites, such as pandas' index,
    gives the order of the rows. Without a header, every column is a coordinate.
    """
    with naming_the_file(path):
        lines = numbered_lines(_COMMENTED_HEADER.sub(" ", text_of(read_bytes(path))))
        _, names, rows, _ = read_table(lines, _count_axes, _count_numbers)
        if not rows:
            raise Unreadable(
                "It has no rows of coordinates. Write one such as 0.5,1 for each site."
            )
        width = len(names) if _count_axes(names) else len(rows[0])
        for row in (row for row in rows if len(row) != width):
            raise Unreadable(
                f"It has {len(row)} cells where {width} are expected. A number with a decimal "
                "comma needs quotes in a table with commas.",
                row[0].line,
            )
        cells = [cell for column in _coordinates(list(zip(*rows, strict=True))) for cell in column]
        values = np.array(numbers_of(cells))
        for cell in compress(cells, values.imag):
            raise Unreadable(f"{quoted(cell.text)} is not a real number.", cell.line)
        places = values.real.reshape(-1, len(rows)).T[_order(rows)]
        is_counting = set(np.diff(places[:, 0])) == {1} and places[0, 0] in (0, 1)
        is_enough = places.shape[1] > 2 and len(np.unique(places[:, 1:], axis=0)) == len(rows)
        if not names and is_counting and is_enough:
            raise Unreadable(
                "Its first column may number the sites. Add a header, site,x,y or x,y,z.",
                rows[0][0].line,
            )
        return places


def _count_axes(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if _AXIS.fullmatch(cell))


def _count_numbers(cells: Sequence[str]) -> int:
    """Count up to two, so that splitting decimal commas does not make a better row."""
    return min(2, sum(1 for cell in cells if is_number(cell)))


def _coordinates(columns: list[tuple[Field, ...]]) -> list[tuple[Field, ...]]:
    """Return the columns that hold coordinates, in the order x, y, z."""
    axes = [(found, one) for one in columns if (found := _AXIS.fullmatch(one[0].name))]
    axes = [pair for pair in axes if role_of(pair[1][0].name) != "error"]
    units = {found[2].lower() for found, _ in axes}
    listed = {cell.text for one in columns if role_of(one[0].name) == "unit" for cell in one}
    if len(units) > 1 or len(listed) > 1:
        raise Unreadable(
            "Its coordinates are in more than one unit. Convert them, and name them x, y and z.",
            columns[0][0].line,
        )
    if axes:
        return [one for _, one in sorted(axes, key=lambda pair: pair[0][1].lower())]
    # Names of one word, such as r and theta, are not a title and may not be Cartesian.
    names = [one[0].name for one in columns if one[0].name != "index"]
    if len(names) > 1 and all(name.isidentifier() for name in names):
        raise Unreadable(
            f"Its columns are named {quoted(', '.join(names))}. Name the coordinates x, y and z.",
            columns[0][0].line - 1,
        )
    return [one for one in columns if one[0].name != "index"]


def _order(rows: list[list[Field]]) -> np.ndarray:
    """Return the rows in the order of the sites, as a column that numbers them gives it."""
    labels = [
        [re.sub(r"^\D*|\.0*$", "", row[column].text) for row in rows]
        for role in ("sites", "index")
        for column, cell in enumerate(rows[0])
        if role_of(cell.name) == role and cell.name.lower() != "row"
    ]
    if not labels or not all(map(str.isdecimal, labels[0])):
        return np.arange(len(rows))
    sites = np.array(labels[0], dtype=float)
    if sites.min() > 1 or sorted(sites - sites.min()) != list(range(len(rows))):
        raise Unreadable(
            f"Its column of sites must hold each of 0 to {len(rows) - 1} once.", rows[0][0].line
        )
    return np.argsort(sites)
