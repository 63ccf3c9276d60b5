"""How people and programs write a number and a Pauli term."""

import cmath
import re
from collections.abc import Sequence

from ..operators import MAX_SITES
from .text import Field, Unreadable, quoted

FLAGS = re.ASCII | re.IGNORECASE
_DIGITS = r"(?:\d{1,3}(?:[ ']\d{3}){1,8}+(?!\d)(?:[.,]\d++)?|[.,]?\d(?:[\d.]|,(?=\d))*+)"
_REAL = rf"(?:{_DIGITS}(?:[ed][+-]?\d++)?|(?:nan|inf(?:inity)?)(?![a-hk-z]))"
_COMPLEX = rf"{_REAL}(?:(?: ?[+-] ?{_REAL})?(?:j|(?-i:i))(?![\w(]))?"
UNSIGNED = rf"(?:{_COMPLEX}|\([+-]?{_COMPLEX}\))"
is_number = re.compile(rf"[+-]?{UNSIGNED}|{_REAL}-", FLAGS).fullmatch
_MANTISSA = re.compile(r"[\d.,]+")
# Thousands set off by one mark, and perhaps decimals after the other.
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*+(?:(?!\1)([.,])\d*)?")

# X0, X_0, X_{0}, X[0], PennyLane's X(0) and Cirq's X(q(0)).
FACTOR = r"[IXYZ](?:_?\d++|_\{\d++\}|\[\d++\]|\(\d++\)|\(q\(\d++\)\))"
PRODUCT = rf"(?:{FACTOR}(?:[ \t*@,]*+{FACTOR})*+|[IXYZ]++)"
TERM = rf"(?:{PRODUCT}|\[ *+{PRODUCT}? *+\])"
is_term = re.compile(TERM, FLAGS).fullmatch
# Such as [1, 2], 1 2 or 1-2. Spreadsheets and pandas may give whole numbers a point.
is_sites = re.compile(r"[\[( ]*+(?:\d++(?:\.0++)?(?:-(?=\d)|[ ,;]*+))*+[\]) ]*+").fullmatch
# What is written in place of a Pauli term, and how to make one of it.
_CURES = {
    r"\d\^": "Map fermions to qubits first, with OpenFermion's jordan_wigner for example.",
    r"[IXYZ]\((['\"]|q\()": "Number the qubits 0, 1, 2 and so on.",
    r"(?:^|[-+01rl])_\d": "Turn projectors into Paulis with SparsePauliOp.from_sparse_observable.",
    r"\.\.\.": "The printing left terms out. Print the operator's to_list(), or write it to CSV.",
    "": "Write a term such as X0 Z2 or ZIX, and I for the identity.",
}


def numbers_of(fields: Sequence[Field]) -> list[complex]:
    """Read all of a file's numbers together, since one such as 0,5 shows what 1,125 means."""
    marks: set[str] = set()
    for digits in _MANTISSA.findall(";".join(field.text for field in fields)):
        grouped = _GROUPED.fullmatch(digits)
        marks |= {".", ","}.intersection((grouped[2] or "") if grouped else digits)
    return [_number(text, line, marks or {"."}) for text, line in fields]


def _number(text: str, line: int, decimal_marks: set[str]) -> complex:
    def with_point(found: re.Match[str]) -> str:
        digits, grouped = found[0], _GROUPED.fullmatch(found[0])
        if grouped and (grouped[2] or digits.count(grouped[1]) > 1):
            digits = digits.replace(grouped[1], "")
        elif grouped and decimal_marks != {grouped[1]}:
            raise Unreadable(
                f"{digits!r} may mean {digits.replace(grouped[1], '')} or "
                f"{digits.replace(',', '.')}. Write the first without a mark, or the second as "
                f"{digits}0.",
                line,
            )
        return digits.replace(",", ".")

    if re.fullmatch(r"\([\d.,]+\)", text):
        raise Unreadable(
            f"{quoted(text)} may be negative, as in accounts. Leave out the brackets.", line
        )
    spelled = _MANTISSA.sub(with_point, re.sub("[ ']", "", text.lower())) if is_number(text) else ""
    # Fortran writes D for the exponent, and accounts put the sign last.
    spelled = re.sub(r"i\b", "j", re.sub(r"(.*)-$", r"-\1", spelled)).replace("d", "e")
    try:
        value = complex(spelled)
    except ValueError:
        what = f"{quoted(text)} is not a number" if text else "A number is missing"
        cure = "Write one such as -0.5 or 1e-3; formulas are not evaluated."
        raise Unreadable(f"{what}. {cure_for(text) if '...' in text else cure}", line) from None
    if not cmath.isfinite(value):
        raise Unreadable(f"{quoted(text)} is not finite. Write the number.", line)
    return value


def term_of(text: str, line: int, sites: str | None) -> tuple[list[tuple[int, str]], int | None]:
    """Return each site with its Pauli, in ascending order, and the length of a whole label.

    Args:
        text: A label such as ZIX, or Paulis with their sites such as X0 Z2.
        line: Where it stands.
        sites: The site of each letter. If the term says where it acts, they must agree with it.
    """
    if not is_term(text) and (text or sites != "[]"):
        what = f"{quoted(text)} is not a Pauli term" if text else "The term is missing"
        raise Unreadable(f"{what}. {cure_for(text)}", line)
    letters = text.upper().strip("[] ")
    length = None
    factors = re.findall(r"([IXYZ])[_({\[Q]*+(\d+)", letters)
    listed = [_site(site, line) for site in re.findall(r"(?<![.\d])\d+", sites or "")]
    placed = [(_site(site, line), pauli) for pauli, site in factors]
    if not factors and len(listed) == len(letters):
        placed = list(zip(listed, letters, strict=True))
    elif not factors and letters not in ("", "I"):
        length = _site(len(letters) - 1, line) + 1
        placed = [pair for pair in enumerate(reversed(letters)) if pair[1] != "I"]
    agrees = set(listed) <= dict(placed).keys() and (factors or len(listed) == len(placed))
    if sites is not None and not (is_sites(sites) and agrees):
        raise Unreadable(
            f"{quoted(text)} needs one site for each letter, not {quoted(sites)}.", line
        )
    if len(dict(placed)) < len(placed):
        raise Unreadable(
            f"{quoted(text)} acts twice on one qubit. Multiply those Paulis out.", line
        )
    return sorted(placed), length


def cure_for(text: str) -> str:
    """Return advice on a piece of a file that should have been a Pauli term."""
    return next(cure for pattern, cure in _CURES.items() if re.search(pattern, text))


def _site(digits: str | int, line: int) -> int:
    if float(digits) >= MAX_SITES:
        raise Unreadable(
            f"Qubit {str(digits)[:20]} is beyond the limit of {MAX_SITES:,} sites. Number from 0.",
            line,
        )
    return int(float(digits))
