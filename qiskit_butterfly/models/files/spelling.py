"""How people and programs write a coefficient and a Pauli term."""

import re
from collections.abc import Iterable

from ..operators import MAX_SITES
from .text import Unreadable, quoted

FLAGS = re.ASCII | re.IGNORECASE
_DIGITS = r"(?:\d{1,3}(?:[ ']\d{3}){1,8}+(?:[.,]\d++|\.)?|[.,]?\d(?:[\d.]|,(?=\d))*+)"
_REAL = rf"(?:{_DIGITS}(?:[ed][+-]?\d++)?|(?:nan|inf(?:inity)?)(?![a-hk-z]))"
_COMPLEX = rf"{_REAL}(?:[ij](?![a-z\d])| *+[+-] *+{_REAL}[ij](?![a-z\d]))?"
UNSIGNED = rf"(?:{_COMPLEX}|\( *+(?:[+-] ?)?{_COMPLEX} *+\))"
NUMBER = rf"(?:[+-] ?(?!\())?{UNSIGNED}"
is_number = re.compile(rf"{NUMBER}|[+-]?\d++,", FLAGS).fullmatch
_MANTISSA = re.compile(r"[\d.,]+")
# Thousands set off by one mark, and perhaps decimals after the other.
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*+(?:(?!\1)([.,])\d*)?")

# PennyLane's identity, on no wire or on several.
_IDENTITY = r"I\((?:\[[\d, ]*+\])?\)"
# X0, X_0, X_{0}, X[0], PennyLane's X(0) and Cirq's X(q(0)).
FACTOR = r"[IXYZ](?:_?\d++|_\{\d++\}|\[\d++\]|\(\d++\)|\(q\(\d++\)\))"
PRODUCT = rf"(?:(?:{FACTOR}|{_IDENTITY})(?:[ *@,]*+(?:{FACTOR}|{_IDENTITY}))*+|[IXYZ]++)"
TERM = rf"(?:{PRODUCT}|\[ *+{PRODUCT}? *+\]|\({PRODUCT}\))"
is_term = re.compile(TERM, FLAGS).fullmatch
factors_in = re.compile(r"([IXYZ])[_({\[q]*+(\d+)", FLAGS).findall
_SITES = re.compile(r"[\[( ]*+(?:\d++(?:(?:[ ,;]++|-)\d++)*+,?)?[\]) ]*+", FLAGS)
_FERMIONS = re.compile(r"\[[\d ]*+\^[\d^ ]*+\]")


def decimal_marks(numbers: Iterable[str]) -> set[str]:
    """Return the marks that some number shows to be decimal, as the comma in 0,5 is."""
    marks = set()
    for digits in _MANTISSA.findall(";".join(numbers)):
        if grouped := _GROUPED.fullmatch(digits):
            marks.add(grouped[2])
        else:
            marks.update(digits)
    return marks & {".", ","}


def number_of(text: str, marks: set[str]) -> complex:
    """Read a coefficient, in a file that uses those decimal marks."""
    if not is_number(text):
        what = f"{quoted(text)} is not a number" if text else "The coefficient is missing"
        raise Unreadable(f"{what}. Write one such as -0.5 or 1e-3; formulas are not evaluated.")
    if text[0] == "(" and text[-2] not in "ijIJ ":
        raise Unreadable(f"{quoted(text)} may be negative, as in accounts. Leave out the brackets.")
    spelled = _MANTISSA.sub(lambda digits: _with_point(digits[0], marks), re.sub("[ ']", "", text))
    try:
        return complex(re.sub(r"i\b", "j", spelled.lower().replace("d", "e")))
    except ValueError:
        raise Unreadable(f"{quoted(text)} is not a number. Use one decimal mark.") from None


def _with_point(digits: str, marks: set[str]) -> str:
    if not (grouped := _GROUPED.fullmatch(digits)):
        return digits.replace(",", ".")
    mark = grouped[1]
    if grouped[2] or digits.count(mark) > 1:
        return digits.replace(mark, "").replace(",", ".")
    if (marks or {"."}) != {mark}:
        raise Unreadable(
            f"{digits!r} may mean {digits.replace(mark, '')} or {digits.replace(mark, '.')}. "
            f"Write the first without a mark, or the second as {digits}0."
        )
    return digits.replace(",", ".")


def term_of(text: str, sites: str | None = None) -> tuple[list[tuple[int, str]], int | None]:
    """Return each site with its Pauli, ascending, and the length if it is a whole label.

    Args:
        text: A label, or Paulis with their sites.
        sites: The site of each letter. If the term says where it acts, they must agree with it.
    """
    if not is_term(text) and (text or not sites):
        check_not_fermions(text)
        what = f"{quoted(text)} is not a Pauli term" if text else "The term is missing"
        raise Unreadable(f"{what}. Write one such as X0 Z2 or ZIX, and I for the identity.")
    letters = text.upper()
    if sites and "." in sites:
        # Spreadsheets and pandas give whole numbers a point.
        sites = re.sub(r"(?<=\d)\.0++(?![\d.])", "", sites)
    if "I(" in letters:
        letters = re.sub(_IDENTITY, lambda one: re.sub(r"\D*(\d+)|\D+", _idle, one[0]), letters)
    factors, letters = factors_in(letters), letters.strip("[]()*@, ")
    listed = [_site(site) for site in re.findall(r"\d+", sites)] if sites else []
    is_sound = not sites or bool(_SITES.fullmatch(sites))
    length = None
    if factors:
        placed = [(_site(site), pauli) for pauli, site in factors]
        is_sound = not listed or (is_sound and set(listed) <= dict(placed).keys())
    elif letters in ("", "I") and not listed:
        placed = []
    elif len(listed) == len(letters):
        placed = list(zip(listed, letters, strict=True))
    else:
        length = _site(str(max(len(letters) - 1, 0))) + 1
        placed = [pair for pair in enumerate(reversed(letters)) if pair[1] != "I"]
        is_sound = sites is None or (is_sound and sorted(listed) == [site for site, _ in placed])
    if not is_sound:
        raise Unreadable(f"{quoted(text)} needs one site for each letter, not {quoted(sites)}.")
    if len(dict(placed)) < len(placed):
        raise Unreadable(f"{quoted(text)} acts twice on one qubit. Multiply those Paulis out.")
    return sorted(placed), length


def _idle(wire: re.Match[str]) -> str:
    return f" I{wire[1]}" if wire[1] else " "


def check_not_fermions(text: str, line: int | None = None) -> None:
    """Raise if the text holds creation operators, as OpenFermion prints them."""
    if found := _FERMIONS.search(text):
        raise Unreadable(
            f"{quoted(found[0])} is a product of fermions. Map it to qubits first, with "
            "OpenFermion's jordan_wigner for example.",
            line,
        )


def _site(digits: str) -> int:
    if len(digits) > 20 or int(digits) >= MAX_SITES:
        raise Unreadable(
            f"Qubit {digits[:20]} is beyond the limit of {MAX_SITES:,} sites. Number them from 0."
        )
    return int(digits)
