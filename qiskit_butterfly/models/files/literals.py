"""Nested lists and maps, as JSON holds them or Python prints them. No name is looked up or called.

Python's own readers will not do: ``json`` keeps no lines, and ``ast.literal_eval`` refuses the
names that NumPy and Qiskit print around their values.
"""

import json
import re
from typing import NamedTuple

from .text import Unreadable, plain, quoted

# Deeper than any file's metadata, and well within Python's limit on recursion.
_MAX_DEPTH = 100
_REAL = r"(?:(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?|nan|inf(?:inity)?)"
_TOKEN = re.compile(
    r"(?:\s++|(?:\#|//)[^\n]*+)*+(?:(?P<mark>[\[\](){},:=])"
    r"""|(?P<string>"(?:[^"\\\n]++|\\.)*+"|'(?:[^'\\\n]++|\\.)*+'|[“‘][^”’\n]*+[”’])"""
    rf"|(?P<number>[-+−]?{_REAL}(?:j| *+[+-] *+{_REAL}j)?(?![\w.]))"
    r"|(?P<name>[a-z_][\w.]*+)|(?P<end>\Z)|(?P<other>[^\n]{1,60}))",
    re.IGNORECASE,
)
_CLOSING = {"[": "]", "(": ")", "{": "}"}
# Names that only say which type their one argument has.
_is_wrapper = re.compile(
    r"(?:(?:np|numpy)\.)?(?:(?:complex|float|u?int)\d*|str_|array)|Pauli(?:List)?", re.I
).fullmatch
# The keys that stand for the arguments of Qiskit's operator.
_ARGUMENTS = {
    "sparsepauliop": ("paulis", "coeffs"),
    "sparsepauliop.from_list": ("terms",),
    "sparsepauliop.from_sparse_list": ("terms", "num_qubits"),
}


class Value(NamedTuple):
    """A string or number, which stays text; a list; or a map, whose keys may repeat.

    Attributes:
        line: Where it starts.
        text: What a string or number says, and None for a list or map.
        items: The values in a list or map.
        keys: The key of each item of a map, and None for anything else.
    """

    line: int
    text: str | None
    items: "tuple[Value, ...]" = ()
    keys: "tuple[Value, ...] | None" = None


def values_in(text: str, line: int) -> list[Value]:
    """Return the values that follow each other in a text, which starts on that line."""
    return _Parser(text, line).whole()


class _Parser:
    """Reads by recursive descent, looking one token ahead."""

    def __init__(self, text: str, line: int) -> None:
        self._tokens = _TOKEN.finditer(text)
        self._line, self._kind, self._text = line, "", ""
        self._advance()

    def whole(self) -> list[Value]:
        """Return the values up to the end of the text."""
        values = []
        while self._kind != "end":
            if self._kind not in (*_CLOSING, "name"):
                raise self._unexpected()
            values.append(self._value(0))
            if self._kind == ",":
                self._advance()
        return values

    def _advance(self) -> str:
        """Move on, and return the token that was passed."""
        passed, token = self._text, next(self._tokens)
        kind = str(token.lastgroup)
        self._text = token[kind]
        self._kind = self._text if kind == "mark" else kind
        self._line += token[0].count("\n") if kind != "end" else 0
        return passed

    def _value(self, depth: int) -> Value:
        line, kind = self._line, self._kind
        if kind == "number":
            return Value(line, plain(self._advance()).replace(" ", ""))
        if kind == "string":
            return Value(line, " ".join(plain(self._unescaped(self._advance())).split()))
        if kind == "name":
            name = self._advance()
            if self._kind == "(":
                return self._call(name, line, depth)
            if self._kind != "=" and name.lower() not in ("true", "false", "null", "none"):
                raise self._unexpected(name, line)
            return Value(line, name)
        if kind not in _CLOSING:
            raise self._unexpected()
        keys, items, has_comma = self._items(depth, ":" if kind == "{" else "")
        if kind == "(" and len(items) == 1 and not has_comma:
            return items[0]
        if kind == "{" and len(keys) != len(items):
            raise Unreadable("It is not valid JSON: a value in braces has no key.", line)
        return Value(line, None, tuple(items), tuple(keys) if kind == "{" else None)

    def _items(self, depth: int, after_key: str) -> tuple[list[Value], list[Value], bool]:
        """Read up to the closing bracket. Return the keys, the items, and whether a comma came."""
        if depth > _MAX_DEPTH:
            raise Unreadable("Its brackets are nested too deeply.", self._line)
        closing, has_comma = _CLOSING[self._advance()], False
        keys, items = list[Value](), list[Value]()
        while self._kind != closing:
            item = self._value(depth + 1)
            if self._kind == after_key:
                self._advance()
                keys.append(item)
                item = self._value(depth + 1)
            items.append(item)
            if self._kind != closing:
                if self._kind != ",":
                    raise self._unexpected()
                has_comma = bool(self._advance())
        self._advance()
        return keys, items, has_comma

    def _call(self, name: str, line: int, depth: int) -> Value:
        keys, items, _ = self._items(depth, "=")
        if _is_wrapper(name) and len(items) == 1 and not keys:
            return items[0]
        known, count = _ARGUMENTS.get(name.lower(), ()), len(items) - len(keys)
        if not 0 < count <= len(known):
            raise Unreadable(f"{quoted(name + '(...)')} is code, which is not evaluated.", line)
        return Value(line, None, tuple(items), (*(Value(line, k) for k in known[:count]), *keys))

    def _unescaped(self, string: str) -> str:
        try:
            return json.loads(string) if "\\" in string else string[1:-1]
        except json.JSONDecodeError:
            return string[1:-1]

    def _unexpected(self, text: str = "", line: int | None = None) -> Unreadable:
        text = text or self._text
        if not text:
            cause = "It is not valid JSON: a bracket is not closed, so it may be cut short."
        elif text.startswith("..."):
            cause = "The '...' stands for numbers that were not printed. Print to_list() instead."
        else:
            cause = f"It is not valid JSON or a printed list at {quoted(text)}."
        return Unreadable(cause, line or self._line)
