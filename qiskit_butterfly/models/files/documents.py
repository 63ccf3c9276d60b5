"""JSON, and the lists and operators that Python prints.

JSON is nearly a subset of Python's literals, so ``ast`` parses both, and gives every value its
line. Nothing is evaluated.

A value's place in a list, or a key that is a number or a term, is its row. The other keys that lead
to it are its column. So a list of records, a map of lists and pandas' forms all give one table.
"""

import ast
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from .names import REMARKS, role_of
from .spelling import is_number, is_term
from .sums import NAME
from .tables import Column
from .text import Field, Unreadable, quoted

# Where a document starts, perhaps behind a name.
START = re.compile(
    rf"""^(?:{NAME}|[A-Za-z][\w ]{{0,200}}? (?=Sparse))??[ \t]*+"""
    r"""(?=\{|\[\s*+[\[{("']|\(++\s*+["']|\[[-+.\deE]++,\s*+["']|SparsePauliOp[.\w]*+\()""",
    re.MULTILINE,
)
# What NumPy and Qiskit print around a plain value.
_is_wrapper = re.compile(r"(np\.)?(array|str_|(int|float|complex)\d*)|Pauli(List)?").fullmatch
# A syntax tree takes about a kilobyte for each value.
MAX_VALUES = 1_500_000

# The keys of a value's column, of which the last is its name.
Keys: TypeAlias = tuple[str, ...]


class _Value(NamedTuple):
    """A value of a document. A map has items, and so has a list, whose keys are 0, 1 and so on."""

    text: str
    line: int
    items: Sequence[tuple[str, "_Value"]] = ()
    holds_terms: bool = False


def read_document(text: str) -> tuple[list[Column], list[tuple[str, Field]]]:
    """Return the columns of the terms, and the named values that stand beside them."""
    if text.count(",") > MAX_VALUES:
        raise Unreadable(f"It has more than {MAX_VALUES:,} values. Save it as a table.")
    try:
        # JSON has a few escapes that Python would warn of.
        with warnings.catch_warnings(action="ignore"):
            body = ast.parse(re.sub(r"(?m)^[ \t]*+(?://.*)?", "", text)).body
    except (SyntaxError, MemoryError) as error:
        raise Unreadable(
            f"It is not valid JSON or a whole Python literal: {getattr(error, 'msg', 'too deep')}.",
            getattr(error, "lineno", None),
        ) from None
    # Each line is a row, unless the file has a single value with all the terms inside it.
    first, *others = map(_value, body)
    is_whole = not others and any(is_term(key) or one.holds_terms for key, one in first.items)
    root = first if is_whole else _list([first, *others], first.line)
    columns: dict[Keys, dict[Any, Field]] = {}
    beside = []
    for keys, row, (cell, line, *_) in _cells(root, ("coefficient",)):
        if row is None:
            beside.append((keys[-1], Field(cell, line)))
            continue
        cells = columns.setdefault(keys, {})
        if cell and cells.setdefault(row, Field(cell, line)).text != cell:
            raise Unreadable(f"The key {quoted(keys[-1])} stands twice. Keep one.", line)
    if not any(columns.values()) or not root.holds_terms:
        raise Unreadable('It holds no terms, such as ["X0 X1", 0.5].', root.line)
    # With orient="split", pandas lists the names of the columns apart.
    names = {k: name.text for key, one in root.items if key == "columns" for k, name in one.items}
    return [
        Column(names.get(name, "") if name.isdecimal() else name, cells)
        for (*_, name), cells in columns.items()
    ], beside


def _cells(value: _Value, keys: Keys) -> Iterator[tuple[Keys, Any, _Value]]:
    """Yield each value in a list or a map with its column, and with its row if it has one."""
    has_rows, has_terms = _has_rows(value), any(is_term(key) for key, _ in value.items)
    lengths = {len(one.items) for _, one in value.items if one.holds_terms}
    for row, (key, one) in enumerate(value.items):
        role = None if has_rows else role_of(key)
        is_a_term = has_terms and role not in ("width", "note", "remark", "unit")
        may_be_column = role not in REMARKS or len(one.items) in lengths
        if is_a_term:
            yield ("term",), (row, key), _Value(key, one.line)
        if has_rows or is_a_term:
            yield from ((column, (row, key), cell) for column, cell in _parts(one, keys, True))
        elif role != "note" and (one.holds_terms or (may_be_column and _has_rows(one))):
            yield from _cells(one, (*keys, key))
        else:
            yield (key,), None, one


def _parts(value: _Value, keys: Keys, is_row: bool) -> list[tuple[Keys, _Value]]:
    """Return the cells in a row, or in one of its values. A list inside a row is one cell."""
    role, items, is_list = role_of(keys[-1]), value.items, value.text.startswith("[")
    is_one_cell = role == "note" or (role in (*REMARKS, "sites", "index") and not value.holds_terms)
    if is_list and len(items) == 2 and role in ("coefficient", "term") and not value.holds_terms:
        items = [("real", items[0][1]), ("imag", items[1][1])]
    elif not items or is_one_cell or (is_list and not is_row):
        return [(keys, value)]
    # The real part of a complex number goes into the column in which plain numbers stand.
    named = [(keys if k == "real" and not value.holds_terms else (*keys, k), v) for k, v in items]
    return [part for column, one in named for part in _parts(one, column, False)]


def _has_rows(value: _Value) -> bool:
    """Whether this is a list, or a map in which pandas has numbered rows and not columns."""
    if not _is_numbered(value):
        return False
    first = value.items[0][1]
    texts = [one.text for _, one in first.items]
    is_a_row = any(map(is_term, texts)) and any(map(is_number, texts))
    return is_a_row or not (first.text.startswith("{") and _is_numbered(first))


def _is_numbered(value: _Value) -> bool:
    return bool(value.items) and all(key.isdecimal() for key, _ in value.items)


def _value(node: ast.expr | ast.stmt) -> _Value:
    match node:
        case ast.Expr(value=inner):
            return _value(inner)
        case ast.Call(func=function, args=[inner]) if _is_wrapper(ast.unparse(function)):
            return _value(inner)
        case ast.Constant(value=value) if value is not ...:
            return _Value(str(value).strip(), node.lineno)
        case ast.List(elts=elements) | ast.Tuple(elts=elements):
            return _list(list(map(_value, elements)), node.lineno)
        case ast.Dict(keys=keys, values=values) if all(keys):
            return _map(zip(map(_key, keys), map(_value, values), strict=True), node.lineno)
        case ast.Call(func=function) if ast.unparse(function).startswith("SparsePauliOp"):
            names = "paulis", "num_qubits" if isinstance(function, ast.Attribute) else "coeffs"
            named = [(str(one.arg), _value(one.value)) for one in node.keywords]
            return _map([*zip(names, map(_value, node.args), strict=False), *named], node.lineno)
    return _Value(re.sub("^null$", "", ast.unparse(node)), node.lineno)


def _list(values: list[_Value], line: int) -> _Value:
    # A list such as [{"XX": 1}, {"ZZ": 2}] stands for one map.
    if values and all(len(one.items) == 1 and is_term(one.items[0][0]) for one in values):
        return _map((one.items[0] for one in values), line)
    return _map(((str(index), one) for index, one in enumerate(values)), line, is_list=True)


def _map(entries: Iterable[tuple[str, _Value]], line: int, is_list: bool = False) -> _Value:
    items = list(entries)
    holds_terms = any(
        is_term(key)
        or one.holds_terms
        or (one.text != "[]" and not one.items and is_term(one.text))
        for key, one in items
    )
    inside = ", ".join(one.text if is_list else f"{key}: {one.text}" for key, one in items)
    return _Value(f"[{inside}]" if is_list else f"{{{inside}}}", line, items, holds_terms)


def _key(node: Any) -> str:
    """Return a key as text, and OpenFermion's ``((0, 'X'), (1, 'Y'))`` as ``[X0 Y1]``."""
    return re.sub(r"\[(\d+), ([XYZ])\],?", r"\2\1", _value(node).text)
