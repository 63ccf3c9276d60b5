"""The terms in JSON or in a printed list: two lists, a list of terms, or a map of them."""

import re
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from .entries import Contents, Leftover
from .literals import Value, values_in
from .names import Role, columns_of, role_of
from .spelling import is_number, is_term
from .text import Unreadable, quoted

# A key, and its value.
Member: TypeAlias = tuple[str, Value]

# A text of this many characters is parsed within a second.
_SMALL = 100_000
_FORMS = 'Write {"paulis": ["XX", "IZ"], "coeffs": [1, 0.5]}, or [["XX", 1], ["IZ", 0.5]].'
_ONE = f"It must hold one Hamiltonian. {_FORMS}"


def document_contents(text: str, line: int) -> Contents:
    """Read one value that holds all terms, or one value for each term."""
    # This spares the parser a large file of other data.
    if not re.search(r"""["'“‘][\[( ]*+[IXYZ\]"']""", text, re.IGNORECASE) and len(text) > _SMALL:
        raise Unreadable(f"It holds no terms. {_FORMS}", line)
    contents = Contents()
    first, *more = values = values_in(text, line)
    if _is_one_term(first) or (more and len(first.items) == 1 and first.items[0].text):
        for value in values:
            _read_term(value, contents)
    elif more:
        raise Unreadable(f"A second value starts here. {_ONE}", more[0].line)
    else:
        _read_operator(first, contents)
    return contents


def _is_one_term(value: Value) -> bool:
    if value.keys is None:
        return any(is_term(item.text or "") or item.text == "" for item in value.items)
    has_number = any(is_number(item.text or "") for item in value.items)
    return any(
        (role_of(key) == "term" or (key.isdecimal() and has_number)) and is_term(item.text or "")
        for key, item in _members(value)
    )


def _members(value: Value) -> list[Member]:
    return list(zip(map(_text, value.keys or ()), value.items, strict=False))


def _text(value: Value) -> str:
    """Return a value as a table's cell would hold it."""
    if value.text is not None:
        return value.text
    if value.keys is not None:
        return f"{{{', '.join(f'{key}: {_text(item)}' for key, item in _members(value))}}}"
    text = f"[{', '.join(map(_text, value.items))}]"
    # OpenFermion keeps a term as pairs of a site and a Pauli.
    if re.fullmatch(r"\[(?:\[\d++, [XYZ]\](?:, )?)++\]", text):
        return " ".join(pauli + site for site, pauli in re.findall(r"(\d+), (\w)", text))
    return text


def _read_operator(value: Value, contents: Contents) -> None:
    if value.keys is None:
        for item in value.items:
            _read_term(item, contents)
        return
    members = []
    for key, item in _members(value):
        is_count = role_of(key) == "width" or key.lower() in ("qubits", "sites")
        if is_count and item.text and item.text.lower() not in ("null", "none"):
            contents.state_width(key, item.text, item.line)
        else:
            members.append((key, item))
    used = _read_members(members, contents, value.line)
    for index, (key, item) in enumerate(members):
        if index not in used:
            contents.leftovers += _leftovers(key, item)


def _read_members(members: list[Member], contents: Contents, line: int) -> set[int]:
    """Read the members of a map that hold the terms, and return their positions."""
    keys = [key for key, _ in members]
    nested = [index for index, (_, item) in enumerate(members) if item.text is None]
    named = [index for index in nested if role_of(keys[index]) == "term"]
    if "data" in keys and {"index", "columns"} & set(keys) and not named:
        return _read_split(members, contents)
    if used := _read_columns(members, contents):
        return used
    if not named and any(map(is_term, keys)):
        used = {i for i, key in enumerate(keys) if role_of(key) != "remark"}
        for key, item in (members[index] for index in sorted(used)):
            _read_record([("term", Value(item.line, key)), ("coefficient", item)], contents)
        return used
    if keys and all(map(str.isdecimal, keys)) and _is_one_term(members[0][1]):
        for key, item in members:
            _read_term(item, contents, ("index", Value(item.line, key)))
        return set(range(len(keys)))
    found = named or [index for index in nested if role_of(keys[index]) != "remark"] or nested
    if len(found) != 1:
        second = members[found[1]] if found else None
        cause = (
            f"Both {quoted(keys[found[0]])} and {quoted(second[0])} could hold terms. "
            if second
            else ""
        )
        raise Unreadable(cause + _ONE, second[1].line if second else line)
    key, item = members[found[0]]
    # pandas calls a column 0 if it has no name.
    if is_number(key) and key != "0":
        raise Unreadable(f"The key {quoted(key)} could be a site or a factor. {_FORMS}", item.line)
    _read_operator(item, contents)
    return set(found)


def _read_columns(members: list[Member], contents: Contents) -> set[int]:
    """Read lists that stand side by side, if there are any. pandas keys them by the row."""
    columns = {
        index: (key, item)
        for index, (key, item) in enumerate(members)
        if item.text is None and all(_text(row).isdecimal() for row in item.keys or ())
    }
    roles = {index: role_of(key) for index, (key, _) in columns.items()}
    terms = [
        item
        for index, (key, item) in columns.items()
        if (roles[index] == "term" and "coefficient" in roles.values())
        or (item.keys and len(columns) > 1 and all(is_term(_text(one)) for one in item.items))
    ]
    if not terms:
        return set()
    count, rows = len(terms[0].items), list(map(_text, terms[0].keys or ()))
    for index, (key, item) in list(columns.items()):
        if len(item.items) == count and list(map(_text, item.keys or ())) == rows:
            continue
        if roles[index] in ("coefficient", "imaginary"):
            cause = (
                f"There are {count} terms, but {len(item.items)} rows of {quoted(key)} to match."
            )
            raise Unreadable(cause, item.line)
        del columns[index]
    for row in range(count):
        record = [(key, item.items[row]) for key, item in columns.values()]
        if rows:
            record.append(("index", Value(record[0][1].line, rows[row])))
        _read_record(record, contents)
    return set(columns)


def _read_split(members: list[Member], contents: Contents) -> set[int]:
    """Read a table that pandas has split into its columns' names, its index and its data."""
    keys = [key for key, _ in members]
    used = {key: keys.index(key) for key in ("columns", "index", "data") if key in keys}
    parts = {key: members[index][1].items for key, index in used.items()}
    names = list(map(_text, parts.get("columns", ()))) or ["coefficient"]
    for number, row in enumerate(parts["data"]):
        cells = row.items if "columns" in parts else (row,)
        index = parts.get("index", parts["data"])
        if len(cells) != len(names) or len(index) != len(parts["data"]):
            raise Unreadable("The data do not match the columns and the index.", row.line)
        more = [("row", index[number])] if "index" in parts else []
        _read_record([*zip(names, cells, strict=True), *more], contents)
    return set(used.values())


def _read_term(value: Value, contents: Contents, *more: Member) -> None:
    """Read one item of a list of terms."""
    items = value.items
    if value.keys is not None:
        _read_record([*_members(value), *more], contents)
        return
    if len(items) not in (2, 3):
        cause = f"{quoted(_text(value))} needs its Paulis and a coefficient. {_FORMS}"
        raise Unreadable(cause, value.line)
    if len(items) == 3 and items[1].text is not None:
        raise Unreadable('A term of three parts must be like ["XX", [0, 1], 0.5].', value.line)
    names = ["term", "coefficient"] if len(items) == 2 else ["term", "sites", "coefficient"]
    if len(items) == 2 and (is_number(_text(items[0])) or is_term(items[1].text or "")):
        names.reverse()
    _read_record([*zip(names, items, strict=True), *more], contents)


def _read_record(record: Sequence[Member], contents: Contents) -> None:
    """Read the named parts of one term, as a table's row."""
    record = [part for member in record for part in _parts(*member)]
    names = ["" if key.isdecimal() else key for key, _ in record]
    cells, lines = [_text(item) for _, item in record], [item.line for _, item in record]
    roles = [role_of(name) for name in names]
    columns: dict[Role, int] = {}
    for index, role in enumerate(roles):
        if role in ("term", "coefficient", "imaginary", "sites"):
            if role in columns:
                cause = f"{quoted(names[index])} is a second key for the {role}. Keep one."
                raise Unreadable(cause, lines[index])
            columns[role] = index
        elif role == "index" and record[index][1].items and "sites" not in roles:
            columns["sites"] = index
    if missing := [role for role in ("term", "coefficient") if role not in columns]:
        # Only pandas leaves parts without names, and keeps terms in an index.
        if "" not in names and not (missing == ["term"] and {"index", "counter"} & set(roles)):
            raise Unreadable(f"No key is named for the {missing[0]}. {_FORMS}", lines[0])
        columns = columns_of(names, cells, lines[0])
    contents.add_row(columns, names, cells, lines)
    for role, (key, item) in zip(roles, record, strict=True):
        if role == "remark":
            contents.leftovers += _terms_within(key, item)


def _parts(key: str, value: Value) -> list[Member]:
    """Split a coefficient that is written as its real and its imaginary part."""
    if value.text is None and value.items:
        members = _members(value)
        if role_of(key) == "coefficient" and value.keys is None and len(value.items) == 2:
            return list(zip(("real", "imaginary"), value.items, strict=True))
        if members and (role_of(key) == "coefficient" or key.isdecimal()):
            return [part for member in members for part in _parts(*member)]
    return [(key, value)]


def _leftovers(key: str, value: Value) -> Iterator[Leftover]:
    """Yield what stands beside the terms."""
    if role_of(key) == "remark" and value.text is None:
        yield from _terms_within(key, value)
    elif value.keys is None or is_term(key):
        yield Leftover(value.line, _text(value), key)
    else:
        members = _members(value)
        for member in members:
            yield from _leftovers(*member)
        if role_of(key) or any(inner.isdecimal() for inner, _ in members):
            yield Leftover(value.line, _text(value), key)


def _terms_within(key: str, value: Value) -> Iterator[Leftover]:
    """Yield the Paulis in a remark that stand where terms do: as keys, by name or by a number."""
    members = _members(value) or [(key, item) for item in value.items]
    has_number = value.keys is None and any(is_number(item.text or "") for item in value.items)
    for inner, item in members:
        if value.keys and is_term(inner):
            yield Leftover(item.line, inner, "")
        elif item.text is None:
            yield from _terms_within(inner, item)
        elif is_term(item.text) and (has_number or role_of(inner) == "term"):
            # Sites that follow make a term of a label of any length.
            has_sites = value.keys is None and len(value.items) == 3 and value.items[1].items
            yield Leftover(item.line, _text(value) if has_sites else item.text, "")
