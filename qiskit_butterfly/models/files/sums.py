"""A sum of Paulis, as OpenFermion, PennyLane, Cirq and Qiskit print it or a person types it.

    file    = title lines, [name (":" | "=")], sum
    sum     = product {("+" | "-" | line end) product}
    product = {"+" | "-"} factor {["*" | "@"] factor}
    factor  = number | Paulis | "[" [Paulis] "]" | "(" [sum] ")"

A product has Paulis, and at most one number. Line ends join either all of the terms or none.
"""

import re
from collections.abc import Iterator
from itertools import chain, pairwise

from .entries import Contents, Entry
from .leftovers import is_prose, not_a_title, title
from .names import names_both
from .spelling import FLAGS, NUMBER, PRODUCT, TERM, UNSIGNED, check_not_fermions, factors_in
from .text import Unreadable, bare, quoted

# Programs nest two or three brackets. The limit keeps the recursion short.
_MAX_DEPTH = 20
_OPEN = r"[-+( ]*+"
_SCALED = rf"{UNSIGNED}[-*( ]*+(?:{TERM}|(?<=\()\))"
# A line on which a sum starts or goes on. "Model: XXZ" is none, nor a table's row "X0 -0.5".
sum_line = re.compile(
    rf"(?P<name>(?:.{{0,200}}:|(?:.{{0,200}}[:\]])? *[a-z][\w ]{{0,80}}(?:\(\w*\))? *=)?)"
    rf"(?=[-+( ]{{0,200}}?(?:{_SCALED}|{TERM}[ )]*+[-+*@]{_OPEN}(?:{_SCALED}|{TERM})"
    rf"|{TERM} ?\* ?{NUMBER}|(?=[IXYZ]\(){PRODUCT}(?=[ )]*+$)|{TERM}(?= ?\+ *+$)"
    rf"|(?<=\+ ){TERM}(?= *+$)|(?:{UNSIGNED}[ *]*+)?\((?= *+$))"
    rf" *+(?:$|[*@)>]|(?![-+]{UNSIGNED} *+$)[-+]|(?<=\] ){UNSIGNED} ?\[))",
    FLAGS,
).match
_TOKEN = re.compile(
    rf" *+(?:(?P<number>{UNSIGNED})|(?P<paulis>{PRODUCT}(?!\w)|\( *+\))"
    rf"|(?P<bracket>\[ *+{PRODUCT}? *+\])|(?P<newline>\n\s*+)|(?P<mark>[-+*@()])"
    rf"|(?P<end>\Z)|(?P<other>[^\n]{{1,60}}))",
    FLAGS,
)
_RULE = re.compile(r"^ *+[-=_]{3}[-=_ ]*+$", re.MULTILINE)
_is_continuation = re.compile(r" *+[-+] ").match
_CUT_TERM = r"(?:^H|hamiltonian) *[=:][^a-z]*\d$|\d[j) ]*[*\[+]|\b(?-i:[IXYZ]++)[ )+*]*$"
_OBSERVABLE = re.compile(r"<SparseObservable with (\d{1,9}) terms? on (\d+) qubits?:$", FLAGS)
_HINTS = {
    r"[-+01rl]_\d": "Convert projectors with SparsePauliOp.from_sparse_observable",
    r"[IXYZ]\((?:q\(|['\"a-z])": "Number the qubits 0, 1, 2 and so on",
    r"": "Write terms such as 0.5 * X0 X1, and start a remark with #; formulas are not evaluated",
}


def sum_contents(text: str) -> Contents:
    """Read the titles, and the sum that runs from the first term to the end of the file."""
    contents = Contents()
    lines = _RULE.sub("", bare(text)).split("\n")
    first, start = _start(lines)
    above = [i for i in range(first) if lines[i].strip()]
    name, lines[first] = start["name"].strip(), lines[first][start.end() :]
    for index in above:
        _check_above(lines[index].strip(), index + 1, lines[first] if index == above[-1] else "")
        title(contents, index + 1, lines[index])
    # A listing may repeat its header on each page.
    headers = {lines[index] for index in above if names_both(lines[index].split())}
    body = "\n".join("" if line in headers else line for line in lines[first:]).rstrip()
    if observable := _OBSERVABLE.search(name):
        contents.state_width("qubits", observable[2], first + 1)
        name = name[: observable.start()]
        if not body.endswith(">"):
            raise Unreadable("The closing > is not last, so the file may be cut short.", first + 1)
        body = body[:-1]
    _check_above(name, first + 1, "")
    title(contents, first + 1, name)
    contents.entries = _Parser(body, first + 1).whole()
    if observable and int(observable[1]) != len(contents.entries):
        cause = f"It states {observable[1]} terms, but holds {len(contents.entries)}."
        raise Unreadable(cause, first + 1)
    return contents


def _start(lines: list[str]) -> tuple[int, re.Match[str]]:
    """Return the line on which the sum starts, and the name before it."""
    filled = chain((pair for pair in enumerate(lines) if pair[1].strip()), [(0, "")])
    for (index, line), (_, below) in pairwise(filled):
        if start := sum_line(line):
            return index, start
        # A term without a coefficient shows itself by the sign below it, unless it is "Model: XY".
        start = sum_line(f"{line.rstrip()} +") if _is_continuation(below) else None
        if start and not start["name"].endswith(":"):
            return index, start
    raise Unreadable("It holds no terms.")


def _check_above(text: str, line: int, below: str) -> None:
    """Refuse a title that starts like a term, or that the sum seems to continue."""
    is_continued = _is_continuation(below) or text.endswith(("+", "*"))
    if (
        (re.match(rf"[-+ ]*+{UNSIGNED}(?![-/:]\d|D )", text, FLAGS) and not is_prose(text))
        or (is_continued and re.search(_CUT_TERM, text[:1000], FLAGS))
        or re.search(r"=[- ]*+(?:(?<=-)|\w++ *+\*)$", text)
    ):
        check_not_fermions(text, line)
        raise not_a_title(text, line)


class _Parser:
    """Reads the grammar above by recursive descent, looking one token ahead."""

    def __init__(self, text: str, line: int) -> None:
        self._tokens: Iterator[re.Match[str]] = _TOKEN.finditer(text)
        self._line, self._kind, self._text = line, "", ""
        # The first line on which each way of joining two terms is seen.
        self._joins: dict[str, int] = {}
        self._unscaled: Entry | None = None
        self._advance()

    def whole(self) -> list[Entry]:
        """Return the terms of a sum that takes up all of the text."""
        entries = self._sum(0)
        if self._kind != "end":
            raise self._unexpected()
        joins = self._joins
        if joins.keys() & {"after", "before"}:
            # Where a negative term follows a +, a minus that starts a line starts an operator.
            is_signed = joins.keys() & {"after", "plus minus"}
            if line := joins.get("nothing") or (is_signed and joins.get("minus")):
                raise Unreadable(
                    "No + joins this term to the one before it, so the file may hold two "
                    "operators. Keep one, or add the +.",
                    line,
                )
        elif self._unscaled and len(entries) > 1:
            cause = f"The coefficient of {quoted(self._unscaled.term)} is missing."
            raise Unreadable(cause, self._unscaled.lines[0])
        return entries

    def _advance(self) -> str:
        """Move on, and return the token that was passed."""
        passed = self._text
        if self._kind == "newline":
            self._line += passed.count("\n")
        self._token = next(self._tokens)
        kind = str(self._token.lastgroup)
        self._text = self._token[kind]
        self._kind = self._text if kind == "mark" else kind
        return passed

    def _skip_newline(self) -> bool:
        return self._kind == "newline" and bool(self._advance())

    def _sum(self, depth: int) -> list[Entry]:
        self._skip_newline()
        entries = self._product(depth)
        while True:
            is_new_line = self._skip_newline()
            if self._kind in ("end", ")"):
                return entries
            following = self._token.string[self._token.end() : self._token.end() + 2]
            if self._kind not in ("+", "-"):
                join = "nothing"
            elif not is_new_line:
                join = "after"
            elif following[:1].isspace() or following.startswith("-"):
                join = "before"
            else:
                join = "minus" if self._kind == "-" else "plus"
            if join == "nothing" and not is_new_line:
                raise self._unexpected()
            self._joins.setdefault(join, self._line)
            if self._kind == "+" and following.lstrip().startswith("-"):
                self._joins.setdefault("plus minus", self._line)
            entries += self._product(depth)

    def _product(self, depth: int) -> list[Entry]:
        is_negative = False
        for _ in range(2):
            if self._kind in ("+", "-"):
                is_negative ^= self._advance() == "-"
                self._skip_newline()
        line, number, is_bracketed = self._line, "", False
        factors: list[list[Entry]] = []
        is_expected = True
        while True:
            if self._kind == "number" and not number and is_expected:
                number = self._advance()
                # Before a bare term, a real number in brackets may be negative, as in accounts.
                if self._kind != "paulis" or self._text[0] == "(" or "-" in number:
                    number = number if number[-2:] in ("j)", "J)") else number.strip("() ")
            elif self._kind == "paulis" or (self._kind == "bracket" and number and not factors):
                if is_bracketed:
                    raise self._unexpected()
                is_bracketed = self._kind == "bracket"
                term = "I" if self._text[0] == "(" else self._text
                factors.append([Entry((self._line, line), term, "")])
                self._advance()
            elif self._kind == "(" and (is_expected or not factors):
                factors.append(self._group(depth + 1))
            elif is_expected:
                raise self._unexpected()
            else:
                break
            if is_expected := self._kind in ("*", "@"):
                self._advance()
                self._skip_newline()
        if not factors:
            if self._kind in ("other", "number"):
                raise self._unexpected()
            cause = f"The number {quoted(number)} has no term. Write I after it for a constant."
            raise Unreadable(cause, line)
        entries = _multiplied(factors, line)
        if not (number or entries[0].coefficient or depth):
            self._unscaled = self._unscaled or entries[0]
        if is_negative and number[:1].isdigit():
            number, is_negative = f"-{number}", False
        for scale in filter(None, (number, "-1" * is_negative)):
            entries = [_scaled(entry, scale) for entry in entries]
        return entries if depth else [e if e.coefficient else _scaled(e, "1") for e in entries]

    def _group(self, depth: int) -> list[Entry]:
        line = self._line
        if depth > _MAX_DEPTH:
            raise Unreadable("Its brackets are nested too deeply.", line)
        self._advance()
        entries = self._sum(depth)
        if self._kind != ")":
            raise Unreadable("A bracket is not closed, so the file may be cut short.", line)
        self._advance()
        return entries

    def _unexpected(self) -> Unreadable:
        if self._kind == "end":
            return Unreadable("The sum ends with a sign, so the file may be cut short.", self._line)
        text, at = self._token.string, self._token.start(str(self._token.lastgroup))
        rest = text[at : at + 200].strip().partition("\n")[0]
        check_not_fermions(rest, self._line)
        nearby = text[max(0, at - 1) : at + 8]
        hint = next(hint for sign, hint in _HINTS.items() if re.search(sign, nearby))
        return Unreadable(f"{quoted(rest)} is not a Pauli term of this sum. {hint}.", self._line)


def _scaled(entry: Entry, number: str) -> Entry:
    if entry.coefficient:
        return entry._replace(scales=(*entry.scales, number))
    return Entry(entry.lines, entry.term, number)


def _multiplied(factors: list[list[Entry]], line: int) -> list[Entry]:
    """Return the product of single terms that number their qubits. Sums are not expanded."""
    if len(factors) == 1:
        return factors[0]
    parts = [factor[0] for factor in factors]
    for (first, *more), (second, *others) in pairwise(factors):
        if more or others or not (factors_in(first.term) and factors_in(second.term)):
            raise Unreadable(
                f"{quoted(first.term)} and {quoted(second.term)} stand in a product of sums or of "
                "labels. Multiply it out, or put a + between them.",
                line,
            )
    numbers = [one for part in parts for one in (part.coefficient, *part.scales) if one] or [""]
    term = " ".join(part.term for part in parts)
    return [Entry((line, line), term, numbers[0], scales=tuple(numbers[1:]))]
