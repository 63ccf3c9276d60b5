"""Sums as people type them, and as Qiskit, OpenFermion, PennyLane and Cirq print them."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

from .names import role_of
from .spelling import FLAGS, TERM, UNSIGNED, cure_for, is_term, numbers_of
from .terms import Term
from .text import Field, Unreadable, quoted

# A name such as "H =" or "Out[3]:", or what a log puts before its message.
NAME = r"(?:[^\n#]{0,200}?:(?!\d\d)|[ \t]*+[A-Za-z][\w ]{0,200}?=)"
_TOKEN = re.compile(
    rf"(?P<number>{UNSIGNED})|(?P<term>{TERM}(?![\w(]))|(?P<sign>(?:\+?-|\+) ?)|(?P<times>[*@])"
    r'|(?P<open>\()|(?P<close>\))|(?P<other>[^\s"]++)',
    FLAGS,
)
_FACTOR_STARTS, _FACTOR_ENDS = {"number", "term", "open"}, {"number", "term", "close"}
# The kinds of token that may come after each kind.
_MAY_FOLLOW = {
    "sign": _FACTOR_STARTS | {"sign"},
    "open": _FACTOR_STARTS | {"sign"},
    "times": _FACTOR_STARTS,
    "number": {"sign", "times", "open", "close", "term"},
    "close": {"sign", "times", "open", "close", "term"},
    "term": {"sign", "times", "open", "close"},
}
# PennyLane's identity on no wire or on several, and that of a SparseObservable.
_IDENTITY = re.compile(r"I\((?:\[([\d, ]*+)\])?\)|(?<=\))\(\)")
# An indented line that starts with a negative number may go on with a sum, or with a list.
_INDENTED_MINUS = re.compile(r"^\s++-(?! )")
_OBSERVABLE = re.compile(r"<SparseObservable with \d+ terms? on (\d{1,9}) qubits?:(.*)>$")
# A negative cell after a row's number, or at the end of a row, is no subtraction.
_is_spaced_row = re.compile(r'^[\s"]*+\d++[\s"]++-[\d.]|\s"?[+-][\d.][^\sXYZI]*+$', FLAGS).search


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def start_of_sum(lines: list[Field]) -> int | None:
    """Return the index of the first line that holds a piece of a sum, perhaps after a name."""
    for index, (text, line) in enumerate(lines):
        name, rest = _name_and_rest(text)
        kinds = [token.kind for token in _tokens(rest, line)]
        is_piece = all(kind in _MAY_FOLLOW[before] for before, kind in pairwise(["sign", *kinds]))
        is_remark = role_of(name) in ("remark", "note") and is_term(rest.strip())
        has_start = "term" in kinds or rest.endswith("(")
        if is_piece and has_start and not is_remark and not _is_spaced_row(text):
            return index
    return None


def read_sum(lines: list[Field]) -> list[Term]:
    """Return the terms of a sum. Signs join all its products, or else each has its own line."""
    lines = [Field(_name_and_rest(lines[0].text)[1], lines[0].line), *lines[1:]]
    rows = list(filter(None, (_tokens(*line) for line in lines)))
    # A line that starts with 0.5 or -0.5 is listed, one with "- 0.5" joined, and +0.5 either.
    for above, (first, *_) in pairwise(rows):
        if above[-1].kind in _FACTOR_ENDS and (first.kind in _FACTOR_STARTS or first.text == "-"):
            rows = _joined(rows, first.line)
            break
    tokens = [*chain(*rows), _Token("close", "", lines[-1].line)]
    numbers = [Field(text.strip("()"), line) for kind, text, line in tokens if kind == "number"]
    terms = _sum(iter(tokens), iter(numbers_of(numbers)), "")
    if bare := next((term for term in terms if not term.text), None):
        raise Unreadable(
            f"The number {bare.value.real:g} has no term. For a constant, write I after it.",
            bare.line,
        )
    return terms


def _joined(rows: list[list[_Token]], line: int) -> list[list[_Token]]:
    """Put a plus before each line of a list, in which each is one product with a coefficient."""
    for first, *rest in rows:
        if first.kind == "term" or first.text.endswith(" ") or any(k.kind == "sign" for k in rest):
            raise Unreadable(
                "No sign joins this line to the one above, so the file may hold two operators. "
                "Start the line with '+ ' or '- ', or keep only one operator.",
                line,
            )
    return [[_Token("sign", "+", line), *row] for row in rows]


def _name_and_rest(text: str) -> tuple[str, str]:
    # A term that is zero keeps a SparseObservable's width.
    text = _OBSERVABLE.sub(lambda found: f"{found[2]} + 0 I{int(found[1]) - 1}", text)
    found = re.match(NAME, text)
    name = found[0] if found and not is_term(found[0][:-1].strip()) else ""
    return name, text[len(name) :]


def _tokens(text: str, line: int) -> list[_Token]:
    found = _TOKEN.finditer(_IDENTITY.sub(_idle_sites, _INDENTED_MINUS.sub("+-", text)))
    return [_Token(str(one.lastgroup), one[0], line) for one in found]


def _idle_sites(identity: re.Match[str]) -> str:
    return "[" + " ".join(f"I{site}" for site in re.findall(r"\d+", identity[1] or "")) + "]"


def _sum(tokens: Iterator[_Token], values: Iterator[complex], end: str) -> list[Term]:
    """Multiply a sum out, up to its ``end``: a closing bracket, or nothing for the whole sum."""
    products = [[Term(1, "", 0)]]
    before = "sign"
    for kind, text, line in tokens:
        if kind not in _MAY_FOLLOW[before] or (kind == "close" and text != end):
            raise Unreadable(
                f"{quoted(text)} is not a Pauli term, or has no place here. {cure_for(text)}"
                if text
                else "The sum ends in a sign or an open bracket. Check that the file is whole.",
                line,
            )
        if kind == "close":
            break
        if kind == "sign" and before != "sign":
            products.append([Term(1, "", line)])
        value = next(values) if kind == "number" else (-1) ** text.count("-")
        factor = [Term(value, text if kind == "term" else "", line)]
        products[-1] = _multiplied(
            products[-1], _sum(tokens, values, ")") if kind == "open" else factor
        )
        before = "close" if kind == "open" else kind
    return list(chain(*products))


def _multiplied(left: list[Term], right: list[Term]) -> list[Term]:
    if len(left) + len(right) > 2 and left[0].text and right[0].text:
        raise Unreadable("It holds a product of sums. Multiply it out.", right[0].line)
    return [
        Term(a.value * b.value, f"{a.text} {b.text}".strip(), b.line) for a in left for b in right
    ]
