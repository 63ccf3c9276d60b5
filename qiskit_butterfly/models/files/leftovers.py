"""Whether a title, a further cell or a further key may be left out of the operator.

Words may, and so may whatever the file itself calls a remark. What could be a term, a site or a
part of a coefficient is refused. That leaves single numbers with a name of their own, such as a
model's parameters beside its terms, and the user is told of those.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .entries import Contents, Entry, Leftover
from .names import is_note, role_of
from .spelling import (
    FACTOR,
    FLAGS,
    NUMBER,
    TERM,
    check_not_fermions,
    factors_in,
    is_number,
    is_term,
    term_of,
)
from .text import Unreadable, quoted

_PAULIS = re.compile(rf"(?<![a-z_])(?:(?:{FACTOR})++|[IXYZ]++)(?!\w)|\[ *+\]", FLAGS)
# A term whatever the file's labels are: quoted in a list, a constant, or a misspelt row.
_PLAIN_TERM = re.compile(
    rf"""[\[({{] *+["']{TERM}["']|\d[j) *,;]++I$|^{NUMBER}[ *,;|\t]++[IXYZ]{{2}}\w*+$""", FLAGS
)
_LATTICE = re.compile(r"(?<![\w.])\d++(?:x\d++)++(?!\w)")
# Enough of the text on either side of a term to see whether a number touches it.
_NEARBY = 40
_NUMBER_BEFORE = re.compile(r"(?<![\w/.])[\d.]*\d\.?(?:[ed][+-]?\d+)?j?\W*$", FLAGS)
_NUMBER_AFTER = re.compile(r"\W*\d[\d.]*+(?:[ed][+-]?\d+)?j?(?!\w)", FLAGS)
_WORD = re.compile(r"[^\W\d_]{3,}")
# A title that is one name and its value, as in "J = 0.5".
_SETTING = re.compile(
    r'\W*+((?:[^\W\d]\w*+ ?){1,3}?)[ "]*+([:=,;|]?)[ "]*+([^a-z].*?)[ ,;|"]*', re.I
)
# These name no Paulis, and so describe a model without adding to it.
_PARAMETER = re.compile(r"coupling|strength|field$", FLAGS)
_is_summand = re.compile(rf"{NUMBER}[ *]*+{TERM} *+(?:$|[-+] )", FLAGS).match
# Digits among no letters but those of an exponent, a Pauli or a qubit's name.
_is_numeric = re.compile(r"(?=.*\d)[\W\d_deijqxyz]++", FLAGS).fullmatch
_is_date = re.compile(r"(\d{4}-\d\d-\d\d|\d\d?([./])\d\d?\2\d{4})([ T][\d:.+Z-]+)?").fullmatch
_is_version = re.compile(r"\d++(?:\.\d++){2}").fullmatch
_DIGITS = re.compile(r"\d+(?:\.\d*)?(?:e[+-]?\d+)?", FLAGS)
# Nothing that a person writes above or beside a term is longer.
_MAX_LENGTH = 50_000
_NAME_SITES = "Give a term's sites as one list, named 'sites'"


class _Style(NamedTuple):
    """How a file says where its terms act.

    Attributes:
        length: The length of its labels, or None if it numbers its qubits.
        is_placed: False if the labels have no I, so that further numbers may be their sites.
        has_sites: Whether the sites stand apart, so that a label may have any length.
    """

    length: int | None
    is_placed: bool
    has_sites: bool = False


def title(contents: Contents, line: int, text: str) -> None:
    """Note a line above the terms. One that states the number of qubits is used."""
    if len(text) > _MAX_LENGTH:
        raise Unreadable(f"{quoted(text)} is neither a term nor a title.", line)
    setting = _SETTING.fullmatch(" ".join(text.split())[: 4 * _NEARBY])
    contents.leftovers.append(Leftover(line, text.strip()))
    if setting and is_number(setting[3]):
        name = setting[1].strip()
        if role_of(name) == "width":
            contents.state_width(name, setting[3], line)
        # "Table 3" and "Ising chain, 2024" set nothing.
        elif role_of(name) == "change" or setting[2] == "=" or (setting[2] and " " not in name):
            contents.leftovers.append(Leftover(line, setting[3], name))


def is_prose(text: str) -> bool:
    """Whether the text has several words, which a damaged term has not."""
    return sum(not is_term(word) for word in _WORD.findall(text)) > 1


def checked_leftovers(contents: Contents) -> list[Leftover]:
    """Refuse what may belong to the operator, and return what the user should be told of."""
    style = _style(contents.entries)
    told: dict[str | None, Leftover] = {}
    counts: Counter[int] = Counter()
    for left in contents.leftovers:
        if left.name is None:
            _check_title(left, style)
        elif _needs_telling(left, left.name, style):
            told.setdefault(left.name, left)
            # One whole number for each letter may be its site, even if the label has an I.
            if left.beside and left.text.isdecimal():
                counts[id(left.beside)] += 1
                if counts[id(left.beside)] == style.length:
                    raise _refusal(left, "sites", _NAME_SITES)
    return list(told.values())


def _style(entries: Sequence[Entry]) -> _Style:
    labels = [
        entry.term.strip("[]() ").upper()
        for entry in entries
        if entry.sites is None and not factors_in(entry.term)
    ]
    labels = [label for label in labels if label.isalpha() and label != "I"]
    if not labels:
        return _Style(None, True, any(entry.sites for entry in entries))
    return _Style(len(labels[0]), any("I" in label for label in labels))


def _could_be_a_term(text: str, style: _Style) -> bool:
    # A model's name, such as XXZ, is seldom as long as the labels.
    return bool(is_term(text) and (not text.isalpha() or len(text) == style.length))


def _terms_in(text: str, style: _Style) -> list[re.Match[str]]:
    text = _LATTICE.sub(" ", text)
    return [one for one in _PAULIS.finditer(text) if _could_be_a_term(one[0], style)]


def _touches_a_number(term: re.Match[str]) -> bool:
    text, (start, end) = term.string, term.span()
    return bool(
        _NUMBER_BEFORE.search(text, max(0, start - _NEARBY), start)
        or _NUMBER_AFTER.match(text, end, end + _NEARBY)
    )


def _check_title(left: Leftover, style: _Style) -> None:
    text = left.text
    check_not_fermions(text, left.line)
    terms = _terms_in(text, style)
    has_digit = re.search(r"\d", text)
    if (
        any(map(_touches_a_number, _PAULIS.finditer(text) if style.has_sites else terms))
        or _could_be_a_term(text.strip("\"',;| \t"), style)
        or _PLAIN_TERM.search(text)
        or _could_be_a_term(text.rpartition("=")[2].strip(), style)
        # It takes two of these three signs: "Z2 symmetric chain" and "XXZ chain" have one each.
        or (terms and (len(terms) > 1) + bool(has_digit) + (not is_prose(text)) > 1)
    ):
        raise not_a_title(text, left.line)


def not_a_title(text: str, line: int) -> Unreadable:
    """Return the refusal of a line above the terms."""
    return Unreadable(
        f"{quoted(text)} could hold a term, but a part of it is not a number or not a Pauli term. "
        "Write it like the terms below, or start the line with # if it is a title.",
        line,
    )


def _needs_telling(left: Leftover, name: str, style: _Style) -> bool:
    """Judge a cell or a key's value, and raise if the operator may depend on it."""
    text, role = left.text, role_of(name)
    if _is_date(text) or (_is_version(text) and not left.beside):
        return False
    numbers = [float(digits) for digits in _DIGITS.findall(text)]
    if role == "remark" and (is_note(name) or not _is_summand(text)):
        is_one_each = left.beside and len(numbers) == style.length and "." not in text
        if is_one_each and not style.is_placed and (_is_numeric(text) or text[0] == "{"):
            raise _refusal(left, "sites", _NAME_SITES)
        return False
    if _holds_a_term(left, name, style):
        raise _refusal(left, "a term", "Put all Paulis of a term in one place, with the others")
    if (role == "change" or not name) and left.beside and text in ("-", "minus", "negative"):
        raise _refusal(left, "a sign", "Write it into the coefficient")
    if not re.search(r"\d", text):
        return bool(re.search(r"endian|qubit.?order", f"{name} {text}", FLAGS))
    if role in ("counter", "index") and _counts_rows(left, name, style):
        return False
    return _numbers_need_telling(left, name, numbers, style)


def _numbers_need_telling(left: Leftover, name: str, numbers: list[float], style: _Style) -> bool:
    """Judge a value that holds numbers but no term, under a name that is no remark's."""
    text, role, are_whole = left.text, role_of(name), all(map(float.is_integer, numbers))
    is_list = len(numbers) > 1 or text[0] in "[{"
    if are_whole and not style.is_placed and (left.beside or (is_list and _is_numeric(text))):
        raise _refusal(left, "sites", _NAME_SITES)
    if not (_is_numeric(text) or text[0] in "[{"):
        return False
    if not name:
        cure = "Name its column in a header, or put quotes around a cell that holds the separator"
        raise _refusal(left, "a part of the term or its coefficient", cure)
    if is_list and not (are_whole and _repeats_sites(left, numbers, style)):
        raise _refusal(left, "sites or coefficients", "Write it into the terms")
    is_parameter = not left.beside and _PARAMETER.search(name)
    is_constant = role == "term" and _neutral(name) is not None
    if (is_constant or role in ("coefficient", "imaginary", "change")) and not is_parameter:
        if numbers != [_neutral(name)] or "-" in text:
            raise _refusal(left, "a part of the operator", "Write it into the terms")
        return False
    return not is_list and not (role == "sites" and style.is_placed)


def _neutral(name: str) -> float | None:
    """Return the value that changes nothing, for a name such as offset or scale."""
    if re.search("const|offset|shift|identity|field|imag", name, FLAGS):
        return 0
    return 1 if re.search("scal|factor|multipl|norm|sign", name, FLAGS) else None


def _holds_a_term(left: Leftover, name: str, style: _Style) -> bool:
    text = left.text
    if left.beside and is_term(text) and text != "[]":
        # A label beside numbered Paulis may say the same again, as XX does beside X0 X1.
        own = sorted(pauli.upper() for pauli, _ in factors_in(left.beside.term))
        is_again = name and own and own == sorted(text.upper().replace("I", ""))
        return not (is_again or (name and text == left.beside.term and "I" in text))
    if text != "[]" and _could_be_a_term(text, style):
        return True
    if is_term(name) and (not left.beside or factors_in(name)):
        return bool(re.search(r"\d", text))
    terms = _terms_in(text, style)
    is_damaged = left.beside and not is_prose(text) and any(factors_in(one[0]) for one in terms)
    return bool(is_damaged) or any(map(_touches_a_number, terms))


def _counts_rows(left: Leftover, name: str, style: _Style) -> bool:
    if not (entry := left.beside):
        return left.text[0] not in "[{"
    # The index of a single letter may be its site.
    may_be_a_site = role_of(name) == "index" and style.length == len(entry.term) == 1
    return not may_be_a_site and (left.text.isdecimal() or not _is_numeric(left.text))


def _repeats_sites(left: Leftover, numbers: list[float], style: _Style) -> bool:
    """Whether the numbers only say again where the terms act."""
    if left.beside:
        try:
            factors, _ = term_of(left.beside.term, left.beside.sites)
        except Unreadable as error:
            raise Unreadable(str(error), left.beside.lines[0]) from None
        return set(numbers) == {site for site, _ in factors}
    is_graph = left.text.startswith("[[")
    is_plain = numbers == list(range(len(numbers))) or not style.length
    return role_of(left.name or "") == "sites" and (is_graph or is_plain)


def _refusal(left: Leftover, what: str, cure: str) -> Unreadable:
    if role_of(left.name or "") != "remark":
        cure += ". If it is only a remark, name it 'note'"
    under = f" under {quoted(left.name)}" if left.name else ""
    return Unreadable(
        f"{quoted(left.text)}{under} is neither a coefficient nor a term that is read, but could "
        f"be {what}. {cure}.",
        left.line,
    )
