"""Read the positions of the sites from a table."""

import os
import re
from collections.abc import Sequence

import numpy as np

from qiskit_butterfly.models.files.names import UNNAMED, role_of
from qiskit_butterfly.models.files.spelling import is_number, numbers_of
from qiskit_butterfly.models.files.tables import (
    Column,
    filled,
    lines_of,
    numbered_lines,
    read_table,
)
from qiskit_butterfly.models.files.text import (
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


def load_positions(path: str | os.PathLike[str]) -> np.ndarray:
    """Return a row of coordinates for each site.

    Columns go by their names x, y and z. A column that numbers the sites, such as pandas' index,
    gives the order of the rows. Without a header, every column is a coordinate.
    """
    with naming_the_file(path):
        text = _COMMENTED_HEADER.sub(" ", text_of(read_bytes(path)))
        titles, columns, _ = read_table(numbered_lines(text), _count_axes, _count_numbers)
        names, lines = [name for name, _ in columns], lines_of(columns)
        for title, line in titles:
            if not _count_axes(names) and _STARTS_AS_A_ROW.match(title):
                raise Unreadable(f"{quoted(title)} is no row of coordinates. {_FORM}", line)
        if not lines:
            raise Unreadable(f"It has no rows of coordinates. {_FORM}")
        cells = [cell for column in _coordinates(columns) for cell in filled(column, lines)]
        values = np.array(numbers_of(cells))
        for index in np.flatnonzero(values.imag):
            raise Unreadable(
                f"{quoted(cells[index].text)} is not a real number.", cells[index].line
            )
        places = values.real.reshape(-1, len(lines)).T
        if not _count_axes(names) and UNNAMED not in names and _may_number_the_sites(places):
            raise Unreadable(
                "Its first column may number the sites. Add a header, such as site,x or x,y.",
                cells[0].line,
            )
        return places[_order(columns, len(lines))]


def _count_axes(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if _AXIS.fullmatch(cell))


def _count_numbers(cells: Sequence[str]) -> int:
    """Count up to two, so that splitting decimal commas does not make a better row."""
    return min(2, sum(1 for cell in cells if is_number(cell)))


def _coordinates(columns: list[Column]) -> list[Column]:
    """Return the columns that hold coordinates, in the order x, y, z."""
    line = max(min(lines_of([one]).values(), default=0) for one in columns)
    named = [(_AXIS.fullmatch(one.name), one) for one in columns if role_of(one.name) != "error"]
    axes = {found[1].lower(): one for found, one in named if found}
    units = [found[2].lower() for found, _ in named if found]
    listed = {k.text for name, cells in columns if role_of(name) == "unit" for k in cells.values()}
    if len(set(units)) > 1 or len(listed) > 1:
        raise Unreadable("Its coordinates are in more than one unit. Convert them.", line)
    chosen = [axes[axis] for axis in sorted(axes)] or [k for k in columns if k.name != UNNAMED]
    # Names of one word, such as r (µm) and theta, are no title, and may not be Cartesian.
    are_unknown = not axes and all(re.fullmatch(r"[^\W\d]\w* ?([(\[].*)?", k.name) for k in chosen)
    are_repeated = len(units) > max(len(axes.keys() & set("xyz")), 1)
    has_spilled = axes and not all(name for name, _ in columns)
    if (
        len(chosen) not in (1, 2, 3)
        or (len(chosen) > 1 and are_unknown)
        or are_repeated
        or has_spilled
    ):
        raise Unreadable(f"Its {len(columns)} columns are not x, y and z. {_FORM}", line)
    return chosen


def _may_number_the_sites(places: np.ndarray) -> bool:
    """Whether the first column counts the rows, and the others alone tell the sites apart."""
    is_counting = set(np.diff(places[:, 0])) == {1} and places[0, 0] in (0, 1)
    return is_counting and len({tuple(place[1:]) for place in places}) == len(places)


def _order(columns: list[Column], count: int) -> np.ndarray:
    """Return the rows in the order of the sites, if a column numbers those.

    That is a column with a name such as site or node, or else pandas' index, or else a first
    column that is no coordinate. Its cells may be 2, 2.0 or q2.
    """
    named = [one for one in columns if _names_sites(one.name)]
    named += [one for one in columns if role_of(one.name) == "index"]
    is_axis = [bool(_AXIS.fullmatch(name)) for name, _ in columns]
    for column in named + (columns[:1] if any(is_axis) and not is_axis[0] else []):
        labels = [re.sub(r"^\D*", "", cell.text) for cell in column.cells.values()]
        sites = [float(label) for label in labels if re.fullmatch(r"\d+\.?\d*(e[-+]?\d+)?", label)]
        if sorted(sites) in (list(range(count)), list(range(1, count + 1))):
            return np.argsort(sites)
        if sites and column in named:
            raise Unreadable(
                f"Its column of sites must hold each of 0 to {count - 1} once.",
                min(lines_of([column]).values()),
            )
    return np.arange(count)
