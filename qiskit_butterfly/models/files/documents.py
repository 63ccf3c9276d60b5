"""JSON, and the lists and operators that Python prints.

JSON is nearly a subset of Python's literals, so ``ast`` parses both, and gives every value its
line. Nothing is evaluated.
"""

import ast
import re
import warnings
from itertools import chain, repeat, zip_longest
from typing import Any, TypeAlias

from .names import UNNAMED, role_of
from .spelling import is_number, is_term
from .sums import NAME
from .text import Field, Unreadable, quoted

# Where a document starts, perhaps behind a name.
START = re.compile(
    rf"""^(?:{NAME}|[A-Za-z][\w ]{{0,200}}? (?=Sparse))??[ \t]*+"""
    r"""(?=\{|\[\s*+[\[{("']|\(++\s*+["']|\[[-+.\deE]++,\s*+["']|SparsePauliOp[.\w]*+\()""",
    re.MULTILINE,
)
# What NumPy and Qiskit print around a plain value.
_is_wrapper = re.compile(r"(np\.)?(array|str_|(int|float|complex)\d*)|Pauli(List)?").fullmatch
# The keys that pandas writes with orient="split", for a Series and for a DataFrame.
_SPLIT_KEYS = [{"index", "data"}, {"columns", "data"}, {"columns", "index", "data"}]
# A syntax tree takes about a kilobyte for each value.
MAX_VALUES = 1_500_000

Rows: TypeAlias = list[list[Field]]
Items: TypeAlias = list[tuple[str, ast.expr]]


def read_document(text: str) -> tuple[Rows, list[Field]]:
    """Return a row of cells for each term, and the values that stand beside the terms."""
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
    # A statement that is no value is refused later, as a row without a term.
    values: list[Any] = [one.value if isinstance(one, ast.Expr) else one for one in body]
    beside: list[Field] = []
    rows = _rows(values[0], beside) if len(values) == 1 else list(map(_row, values))
    return rows, beside


def _rows(node: ast.expr, beside: list[Field]) -> Rows:
    """Find the terms in a list or a map. What stands beside them is added to ``beside``."""
    if (items := _items(node)) is None:
        entries = _elements(node) or []
        return list(map(_row, entries)) if all(map(_children, entries)) else [_row(node)]
    if any(is_term(name) for name, _ in items):
        aside = [item for item in items if role_of(item[0]) in ("width", "note", "remark", "unit")]
        beside += [_cell(*item) for item in aside]
        return [_entry(*item) for item in items if item not in aside]
    if dict(items).keys() - {"name"} in _SPLIT_KEYS:
        return _split_frame(dict(items))
    if items and all(name.isdecimal() for name, _ in items):
        # pandas numbers rows, and also columns that have no names.
        first = [cell.text for cell in _cells("", items[0][1])]
        if any(map(is_term, first)) and any(map(is_number, first)):
            return [_cells("", value) for _, value in items]
        return _columns(items, beside)
    single = {role_of(name) for name, value in items if isinstance(value, ast.Constant)}
    several = {role_of(name) for name, value in items if not isinstance(value, ast.Constant)}
    if {"term", "coefficient"} <= several:
        return _columns(items, beside)
    if "term" in single - several and "coefficient" in single | several:
        return [_row(node)]
    return _rows_under_one_key(items, beside)


def _rows_under_one_key(items: Items, beside: list[Field]) -> Rows:
    """Return the rows of the one entry that holds terms. The others stand beside them."""
    holders = [item for item in items if role_of(item[0]) != "note" and _holds_terms(item[1])]
    if len(holders) > 1:
        raise Unreadable(
            f"Both {quoted(holders[0][0])} and {quoted(holders[1][0])} hold terms. Put all terms "
            "of one Hamiltonian into one list.",
            holders[1][1].lineno,
        )
    beside += [_cell(*item) for item in items if item not in holders]
    return _rows(holders[0][1], beside) if holders else []


def _columns(items: Items, beside: list[Field]) -> Rows:
    """Return the rows of a map that has a list, or a pandas column, for each part of a term."""
    columns = []
    for name, value in items:
        cells = _items(value) or [(str(row), one) for row, one in enumerate(_elements(value) or ())]
        if cells and role_of(name) not in ("note", "remark", "error"):
            columns.append((name, value.lineno, cells))
        else:
            beside.append(_cell(name, value))
    rows: dict[str, list[Field]] = {}
    for name, line, cells in columns:
        for key, one in cells:
            rows.setdefault(key, []).extend(_cells(name, one))
        if not len(cells) == len(columns[0][2]) == len(rows):
            raise Unreadable(
                f"{quoted(name)} has {len(cells)} entries, but needs one for each term. If NumPy "
                "has shortened it with '...', print the operator's to_list().",
                line,
            )
    return list(rows.values())


def _split_frame(parts: dict[str, ast.expr]) -> Rows:
    """Return the rows that pandas writes with ``orient="split"``."""
    names, index, data = (_elements(parts.get(key)) or [] for key in ("columns", "index", "data"))
    header = [_cell("", name).text for name in names]
    rows = []
    for label, entry in zip_longest(index, data):
        values = (_elements(entry) or []) if names else [entry]
        named = [(UNNAMED, label), *zip(chain(header, repeat("")), values, strict=False)]
        rows.append([cell for name, value in named if value for cell in _cells(name, value)])
    return rows


def _row(node: ast.expr) -> list[Field]:
    items = _items(node) or [("", one) for one in _elements(node) or [node]]
    if len(items) == 1 and is_term(items[0][0]):
        return _entry(*items[0])
    return [cell for item in items for cell in _cells(*item)]


def _entry(term: str, value: ast.expr) -> list[Field]:
    """Return the row for one entry of a map from terms to coefficients."""
    return [Field("term", term, value.lineno), *_cells("coefficient", value)]


def _cells(name: str, node: ast.expr) -> list[Field]:
    """Return a value as cells. A complex number may be a pair, or a map of its two parts."""
    if (items := _items(node)) and role_of(name) != "note":
        return [cell for item in items for cell in _cells(*item)]
    if role_of(name) == "coefficient" and len(pair := _elements(node) or ()) == 2:
        return list(map(_cell, ("real", "imag"), pair))
    return [_cell(name, node)]


def _cell(name: str, node: ast.expr) -> Field:
    match node:
        case ast.Constant(value=value) if value is not ...:
            text = str(value).strip()
        case ast.Call(func=function, args=[inner]) if _is_wrapper(ast.unparse(function)):
            text = _cell(name, inner).text
        case _:
            text = re.sub("^null$", "", ast.unparse(node))
    return Field(name, text, node.lineno)


def _items(node: ast.expr) -> Items | None:
    """Return the entries of a map, with repeated keys, or the arguments of a ``SparsePauliOp``."""
    if isinstance(node, ast.Dict) and all(node.keys):
        keys = (_cell("", key).text for key in node.keys if key)
        return [(_from_openfermion(key), one) for key, one in zip(keys, node.values, strict=True)]
    if isinstance(node, ast.Call) and ast.unparse(node.func).startswith("SparsePauliOp"):
        names = "paulis", "num_qubits" if isinstance(node.func, ast.Attribute) else "coeffs"
        named = [(one.arg or "", one.value) for one in node.keywords]
        return [*zip(names, node.args, strict=False), *named]
    return None


def _from_openfermion(key: str) -> str:
    """Return ``((0, 'X'), (1, 'Y'))`` as ``[X0 Y1]``, and any other key as it is."""
    factors = re.sub(r"\((\d+), '([XYZ])'\),?", r"\2\1", key)
    return f"[{factors[1:-1]}]" if factors != key or key == "()" else key


def _elements(node: ast.expr | None) -> list[ast.expr] | None:
    if isinstance(node, ast.Call) and len(node.args) == 1 and _is_wrapper(ast.unparse(node.func)):
        return _elements(node.args[0])
    return node.elts if isinstance(node, ast.List | ast.Tuple) else None


def _children(node: ast.expr) -> list[ast.expr]:
    return _elements(node) or [value for _, value in _items(node) or ()]


def _holds_terms(node: ast.expr) -> bool:
    """Whether a list or a map has a Pauli term anywhere inside it."""
    inside = (one.value for one in ast.walk(node) if isinstance(one, ast.Constant))
    return bool(_children(node)) and any(isinstance(one, str) and is_term(one) for one in inside)
