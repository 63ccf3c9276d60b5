"""Sums as people type them, and as Qiskit, OpenFermion, PennyLane and Cirq print them."""

import re
from typing import NamedTuple, TypeAlias

from .names import role_of
from .spelling import FLAGS, TERM, UNSIGNED, cure_for, is_term, numbers_of
from .text import Field, Unreadable, quoted

# A name such as "H =" or "Out[3]:", or what a log puts before its message.
NAME = r"(?:[^\n#]{0,200}?:(?!\d\d)|[ \t]*+[A-Za-z][\w ]{0,200}?=)"
_TOKEN = re.compile(
    rf"(?P<number>{UNSIGNED})|(?P<term>{TERM}(?![\w(]))|(?P<sign>[+-] ?)|(?P<times>[*@])"
    r'|(?P<open>\()|(?P<close>\))|(?P<other>[^\s"]++)',
    FLAGS,
)
# PennyLane's identity on no wire or on several, and that of a SparseObservable.
_IDENTITY = re.compile(r"I\((?:\[([\d, ]*+)\])?\)|(?<=\))\(\)")
# An indented line that starts with a negative number may go on with a sum, or with a list.
_INDENTED_MINUS = re.compile(r"^\s++-(?! )")
_OBSERVABLE = re.compile(r"<SparseObservable with (\d+) terms? on (\d+) qubits?:(.*)>$")

# Each term's coefficient, and its Paulis as they are written.
Terms: TypeAlias = list[tuple[complex, Field]]


class _Token(NamedTuple):
    kind: str | None
    text: str
    line: int
    starts_line: bool


def start_of_sum(lines: list[Field]) -> int | None:
    """Return the index of the first line that holds a piece of a sum, perhaps after a name."""
    for index, line in enumerate(lines):
        name, rest = _name_and_rest(_OBSERVABLE.sub("1 I", line.text))
        kinds = {token.kind for token in _tokens(rest, line.line)}
        is_remark = role_of(name) in ("remark", "note") and is_term(rest.strip())
        if ("term" in kinds or rest.endswith("(")) and "other" not in kinds and not is_remark:
            return index
    return None


def read_sum(lines: list[Field]) -> tuple[Terms, list[Field]]:
    """Return the terms of the sum that starts in the first line, and its width if it states one."""
    observable = _OBSERVABLE.search(lines[0].text)
    width = [Field("num_qubits", observable[2], lines[0].line)] if observable else []
    first = observable[3] if observable else _name_and_rest(lines[0].text)[1]
    tokens = _tokens(first, lines[0].line) + [
        token for _, text, line in lines[1:] for token in _tokens(text, line)
    ]
    numbers = [token for token in tokens if token.kind == "number"]
    values = numbers_of([Field("", token.text.strip("()"), token.line) for token in numbers])
    stack = [_Token("end", "", lines[-1].line, False), *reversed(tokens)]
    terms = _sum(stack, values[::-1])
    if len(stack) > 1:
        raise _unexpected(stack[-1])
    if observable and int(observable[1]) != len(terms):
        raise Unreadable(
            f"It states {observable[1]} terms, but holds {len(terms)}. Print the operator again.",
            lines[0].line,
        )
    for value, term in terms:
        if not term.text:
            raise Unreadable(
                f"The number {value.real:g} has no term. For a constant, write I after it.",
                term.line,
            )
    return terms, width


def _tokens(text: str, line: int) -> list[_Token]:
    found = _TOKEN.finditer(_IDENTITY.sub(_idle_sites, _INDENTED_MINUS.sub("+-", text)))
    return [_Token(one.lastgroup, one[0], line, index == 0) for index, one in enumerate(found)]


def _name_and_rest(text: str) -> tuple[str, str]:
    found = re.match(NAME, text)
    name = found[0] if found and not is_term(found[0][:-1].strip()) else ""
    return name, text[len(name) :]


def _idle_sites(identity: re.Match[str]) -> str:
    return "[" + " ".join(f"I{site}" for site in re.findall(r"\d+", identity[1] or "")) + "]"


def _sum(stack: list[_Token], values: list[complex]) -> Terms:
    """Read products up to a closing bracket. Signs join all of them, or each has its own line."""
    # A term without a coefficient may stand in a sum, but not in a list of lines.
    is_joined = stack[-1].kind == "term"
    listed = None
    terms = _product(stack, values)
    while (token := stack[-1]).kind not in ("close", "end"):
        # A line that starts with 0.5 or -0.5 is listed, one with "- 0.5" joined, and +0.5 either.
        if token.starts_line and (token.kind != "sign" or token.text == "-"):
            listed = listed or token
        elif not token.starts_line or token.text != "+":
            is_joined = True
        if token.kind == "term" or (is_joined and listed):
            raise Unreadable(
                "No sign joins this line to the one above, so the file may hold two operators. "
                "Start the line with '+ ' or '- ', or keep only one operator.",
                (listed or token).line,
            )
        terms += _product(stack, values)
    return terms


def _product(stack: list[_Token], values: list[complex]) -> Terms:
    """Read signs and then factors, which are numbers, terms and sums in brackets."""
    sign = 1
    while stack[-1].kind == "sign":
        sign *= -1 if stack.pop().text[0] == "-" else 1
    terms: Terms = [(sign, Field("", "", stack[-1].line))]
    may_be_number = True
    while True:
        token = stack.pop()
        if token.kind == "number" and may_be_number:
            factor = [(values.pop(), Field("", "", token.line))]
        elif token.kind == "term":
            factor = [(1, Field("", token.text, token.line))]
        elif token.kind == "open":
            factor = _sum(stack, values)
            if (closing := stack.pop()).kind != "close":
                raise _unexpected(closing)
        else:
            raise _unexpected(token)
        terms = _multiplied(terms, factor)
        may_be_number = stack[-1].kind == "times"
        if may_be_number:
            stack.pop()
        elif stack[-1].kind in ("sign", "close", "end") or stack[-1].starts_line:
            return terms


def _multiplied(left: Terms, right: Terms) -> Terms:
    if len(left) + len(right) > 2 and left[0][1].text and right[0][1].text:
        raise Unreadable("It holds a product of sums. Multiply it out.", right[0][1].line)
    return [
        (a * b, Field("", f"{first.text} {second.text}".strip(), second.line))
        for a, first in left
        for b, second in right
    ]


def _unexpected(token: _Token) -> Unreadable:
    if token.kind == "end":
        return Unreadable(
            "The sum ends in a sign or an open bracket. Check that the file is whole.", token.line
        )
    return Unreadable(
        f"{quoted(token.text)} is not a Pauli term, or has no place here. {cure_for(token.text)}",
        token.line,
    )
