"""What a file holds beside its terms. It is left out only if it cannot change the operator."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

from .names import role_of
from .spelling import FACTOR, FLAGS, PRODUCT, is_number
from .text import Field, Unreadable, quoted

_TERM = rf"(?<![a-z_]){PRODUCT}(?!\w)"
_DECIMAL = r"(?:\d[.,]\d++|\de[+-]?\d++)j?"
_shows_a_term = re.compile(
    # A number before or after a term, a product, a quoted label, and a term before a sign.
    rf"(?:^\W*+\d++|{_DECIMAL}|\dj)\W*+{_TERM}|(?<![\w/])\d++\W++{_TERM}\W*+$"
    rf"|{_TERM}\W++(?:[a-z]++ )?\d*{_DECIMAL}|^\W*+{_TERM}\W++\d++(?! ?[a-z])"
    rf"|(?<![a-z]){FACTOR}\W*+{FACTOR}|'{PRODUCT}'"
    rf"|{_TERM}[\]) ]*+ [-+*](?: *+$| ++{_TERM})",
    FLAGS,
).search
_LETTER = r"[^\W\d_IXYZixyz]"
_is_damaged_row = re.compile(
    # A term beside one other word or cell; and Paulis or a lone decimal in a line without a word.
    rf"(?i:{PRODUCT}\s*+[,;\t|:]\s*+\S*+|[^\s,;|]*+\s*+[,;\t|]\s*+{PRODUCT}|\S++ ++{FACTOR})$"
    rf"|(?!.*{_LETTER}[IXYZixyz]?{_LETTER})(?:.*(?<![a-z_])[IXYZ]|\W*+\d*+\.\d++\W*+$)"
).match
_LABEL_AND_NUMBER = re.compile(r"([IXYZ]++)\W++\d", FLAGS)
_NAMED_NUMBER = re.compile(r"([^\W\d][\w ]*?)\s*+([=:,;\t])\s*+(\S+?)[,;\s]*+")
# A cell with a site, a Pauli or a sign, or one that switches its row off.
_may_be_part_of_a_term = re.compile(
    r".*\d.*|[ixyz]+|-|fals\w*|faux|no?|non|nein|off|disabled|inactive|skip"
).fullmatch
# An order of the qubits that is not said to be Qiskit's.
_may_reverse_labels = re.compile(
    r"(?!.*(?:little|qiskit|\d$)).*(?:endian|order|convention)", re.IGNORECASE
).match


def check_titles(
    titles: Sequence[Field], *, has_header: bool = False, label_lengths: Collection[int] = ()
) -> list[Field]:
    """Refuse a title that may be part of the operator, and return those such as ``J = 0.5``.

    A title such as ``XXZ 8 sites`` may be a row if its first word has one of the ``label_lengths``.
    """
    named = []
    for _, title, line in titles:
        text = re.sub(r"(?<=\d) ?x ?(?=\d)", " by ", title.strip().replace('"', ""))[:1000]
        is_cut_off = text.endswith(("*", "(", " +", " -")) and not text.startswith(("*", "-", "+"))
        start = _LABEL_AND_NUMBER.match(text)
        may_be_row = _is_damaged_row(text) or (start and len(start[1]) in label_lengths)
        if _shows_a_term(text) or (not has_header and (is_cut_off or may_be_row)):
            raise Unreadable(
                f"{quoted(title)} may hold a term, but is not written as the terms below it are. "
                "Write it as they are, or start its line with #.",
                line,
            )
        if (found := _NAMED_NUMBER.fullmatch(text)) and is_number(found[3]):
            name = "constant" if found[1] == "H" else found[1]
            if found[2] in "=:" or role_of(name) in ("width", "sites", "change"):
                named.append(Field(name, found[3], line))
    return named


def unused_numbers(values: Sequence[Field]) -> list[Field]:
    """Refuse a named value that may change the terms, and return the numbers that are left out."""
    values = [one for one in values if role_of(one.name) not in ("note", "error", "remark")]
    for value in values:
        is_list = value.text.startswith(("[", "{")) and len(value.text) > 2
        is_reversed = _may_reverse_labels(f"{value.name} {value.text}")
        if role_of(value.name) == "change" or is_list or is_reversed or _shows_a_term(value.text):
            raise _may_matter(value, "Write it into the terms.")
    return [value for value in values if is_number(value.text)]


def check_further_columns(further: Sequence[Field], num_rows: int, terms_repeat: bool) -> None:
    """Refuse the cells beside a term and its coefficient, unless they cannot change the operator.

    Args:
        further: Those cells, without the empty ones.
        num_rows: The number of rows.
        terms_repeat: Whether some term stands in more than one row.
    """
    columns: dict[str, list[Field]] = defaultdict(list)
    for cell in (one for one in further if role_of(one.name) != "error"):
        columns[cell.name].append(cell)
    for name, cells in columns.items():
        role, first = role_of(name), cells[0].text.lower()
        others = [cell for cell in cells if cell.text.lower() != first]
        if role == "note":
            # Such a cell has spilled over from its neighbour, or an open quote has swallowed rows.
            odd = [
                cell
                for cell in cells
                if re.fullmatch(FACTOR, cell.text)
                or ("\n" in cell.text and _shows_a_term(cell.text))
            ]
        elif role in ("index", "remark"):
            # A column that sorts repeated terms into groups tells several operators apart.
            odd = others if terms_repeat and len({one.text for one in cells}) < len(cells) else []
        elif role != "unit" and (_may_be_part_of_a_term(first) or unused_numbers(cells[:1])):
            odd = cells
        else:
            odd = others if len(cells) == num_rows else cells
        if odd:
            raise _may_matter(
                odd[0],
                "Keep the terms of one operator, in one unit. Put a term's sites into one column "
                "named 'sites', and quotes around a cell that holds a comma.",
            )


def _may_matter(value: Field, cure: str) -> Unreadable:
    where = f"under {quoted(value.name)}" if value.name else "in a column without a name"
    return Unreadable(
        f"{quoted(value.text)} {where} may change the operator. {cure} If it is only a remark, "
        "name it 'note', or start its line with #.",
        value.line,
    )
