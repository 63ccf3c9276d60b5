"""What a file holds beside its terms. It is left out only if it cannot change the operator."""

import re
from collections.abc import Sequence

from .names import REMARKS, UNNAMED, role_of
from .spelling import FACTOR, FLAGS, PRODUCT, is_number
from .tables import Column
from .text import Field, Unreadable, quoted

_TERM = rf"(?<![a-z_]){PRODUCT}(?!\w)"
_DECIMAL = r"(?:\d[.,]\d++|\de[+-]?\d++)j?"
_shows_a_term = re.compile(
    # A number beside a term, a product, a term in quotes or brackets, and one before a sign.
    rf"(?:(?:^|=)\W*+\d++|{_DECIMAL}|\dj|\d ?\*)\W*+{_TERM}|(?<![\w/])\d++\W++{_TERM}\W*+$"
    rf"|{_TERM}\W++(?:[a-z]++ )?\d*{_DECIMAL}|^\W*+{_TERM}\W++\d++(?! ?[a-z])"
    rf"|(?<![a-z]){FACTOR}\W*+{FACTOR}|'{PRODUCT}'|\[{FACTOR}"
    rf"|{_TERM}[\]) ]*+ [-+*](?: *+$| ++{_TERM})",
    FLAGS,
).search
_LETTER = r"[^\W\d_IXYZixyz]"
_may_be_a_row = re.compile(
    # A term beside one other word or cell.
    rf"(?i:{PRODUCT}\s*+[,;\t|:]\s*+\S*+|[^\s,;|]*+\s*+[,;\t|]\s*+{PRODUCT}|\S++ ++{FACTOR})$"
    # Paulis or a lone decimal in a line without a word.
    rf"|(?!.*{_LETTER}[IXYZixyz]?{_LETTER})(?:.*(?<![a-z_])[IXYZ]|\W*+\d*+\.\d++\W*+$)"
    # A term before a number, and a long label.
    rf"|(?i:[IXYZ]++\W++\d|.*{_TERM}(?:[,;\t|:][-+]?| [-+])[\d.,]++$|.*\b[IXYZ]{{4,}}+\b)"
    # A number in the first cell, or a decimal in the second of two.
    r"|[-+]?(?:\d*+\.\d++[,;\t|]|\d++[,;\t|][^\s\d])|[^,;\t|]*+[,;\t|][-+]?\d++\.\d++$"
    # A number times something, and a sum that breaks off.
    r"|.*\d ?\* ?+[^\d*]|(?![-+*]).*(?:[*(]| [-+])$"
).match
# Such as 4x4 or 8 sites, which is no number beside a term.
_SIZE = re.compile(r"(?<![\w.,])\d++(?:(?:x\d++)++|(?: x \d++)++|[ -](?=(?i:site|qubit|spin)))")
_NAMED_NUMBER = re.compile(r"([^\W\d][\w ]*?)\s*+([=:,;\t])\s*+(\S+?)[,;\s]*+")
# A cell with a site, a Pauli or a sign, or one that switches its row off.
_may_be_part_of_a_term = re.compile(
    r".*\d.*|[ixyz]+|-|fals\w*|faux|no?|non|nein|off|disabled|inactive|skip"
).fullmatch
# An order of the qubits that is not said to be Qiskit's.
_may_reverse_labels = re.compile(
    r"(?!.*(?:little|qiskit|\d$)).*(?:endian|order|convention)", re.IGNORECASE
).match


def check_titles(titles: Sequence[Field], *, has_header: bool = False) -> list[tuple[str, Field]]:
    """Refuse a title that may be part of the operator, and return those such as ``J = 0.5``."""
    named = []
    for title, line in titles:
        text = _SIZE.sub("some ", title.strip().replace('"', "")[:1000])
        if _shows_a_term(text) or (not has_header and _may_be_a_row(text)):
            raise Unreadable(
                f"{quoted(title)} may hold a term, but is not written as the terms below it are. "
                "Write it as they are, or start its line with #.",
                line,
            )
        if (found := _NAMED_NUMBER.fullmatch(text)) and is_number(found[3]):
            name = "constant" if found[1] == "H" else found[1]
            if found[2] in "=:" or role_of(name) in ("width", "sites", "change"):
                named.append((name, Field(found[3], line)))
    return named


def check_value(name: str, value: Field) -> None:
    """Refuse a named value beside the terms if it may change them."""
    is_list = value.text.startswith(("[", "{")) and len(value.text) > 2
    if role_of(name) not in REMARKS and (is_list or _may_change_terms(name, value.text)):
        raise _may_matter(name, value, "Write it into the terms.")


def check_column(column: Column, terms: Sequence[tuple[str, str | None]], numbers: str) -> None:
    """Refuse a column beside the terms and their coefficients, unless it cannot change them.

    Args:
        column: The column.
        terms: The Paulis and the sites of each row.
        numbers: The text of all coefficients.
    """
    name, cells = column.name, list(column.cells.values())
    role, first = role_of(name), cells[0].text.lower()
    # The case counts, since MHz is not mHz.
    odd = [cell for cell in cells if cell.text != cells[0].text]
    if role == "note":
        # Such a cell has spilled over from its neighbour, as the decimals of 1,25 may. Or an open
        # quote has swallowed rows.
        spilled = FACTOR if re.search("[.,]", numbers) else rf"{FACTOR}|\d+"
        odd = [
            cell
            for cell in cells
            if re.fullmatch(spilled, cell.text) or ("\n" in cell.text and _shows_a_term(cell.text))
        ]
    elif role == "remark" or (role == "index" and not _may_be_sites(name, terms)):
        # A column that sorts repeated terms into groups tells several operators apart.
        has_groups = len(set(terms)) < len(terms) and len({k.text for k in cells}) < len(cells)
        odd = odd if has_groups else []
    elif len(cells) != len(terms) or (
        role != "unit" and (_may_be_part_of_a_term(first) or _may_change_terms(name, first))
    ):
        odd = cells
    if odd and role != "error":
        raise _may_matter(
            name,
            odd[0],
            "Keep the terms of one operator, in one unit. Put a term's sites into one column "
            "named 'sites', and quotes around a cell that holds a comma.",
        )


def _may_be_sites(name: str, terms: Sequence[tuple[str, str | None]]) -> bool:
    """Labels such as X and ZZ need sites, so a column such as atom_id may hold those."""
    need_sites = all(not sites and re.fullmatch("(?i)[XYZ]{1,2}", text) for text, sites in terms)
    return need_sites and name.lower() not in ("row", "id", UNNAMED)


def _may_change_terms(name: str, text: str) -> bool:
    is_reversed = _may_reverse_labels(f"{name} {text}")
    return bool(role_of(name) == "change" or is_reversed or _shows_a_term(text))


def _may_matter(name: str, value: Field, cure: str) -> Unreadable:
    where = f"under {quoted(name)}" if name else "in a column without a name"
    return Unreadable(
        f"{quoted(value.text)} {where} may change the operator. {cure} If it is only a remark, "
        "name it 'note', or start its line with #.",
        value.line,
    )
