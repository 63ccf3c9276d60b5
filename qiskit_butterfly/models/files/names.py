"""What the name of a column or a key says that it holds, and which columns make a term."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Literal, TypeAlias

from .spelling import is_number, is_term
from .text import Unreadable

Role: TypeAlias = Literal[
    "term", "coefficient", "imaginary", "sites", "width", "index", "counter", "change", "remark"
]

_NOTES = "note|comment|remark|descr"
_REMARKS = (
    "name title model type kind category class tag group family source origin author by citation "
    "reference ref doi url file path license version format schema date time timestamp created "
    "updated modified exported generated year seed sample realization realisation unit molecule "
    "basis mapping encoding geometry lattice shape dimension boundary periodic energy energies "
    "eigenvalue spectrum charge electron orbital length page meta metadata info about parameter "
    "param setting config status symmetry"
)
_CHANGES = (
    "constant const offset shift identity field scale scaling factor prefactor multiplier "
    "multiplicity normalization normalisation sign phase power exponent"
)
# Matched against a name's words, in lower case. The first that matches counts.
_ROLES: list[tuple[Role, str]] = [
    ("counter", r"^(#|id|no|nr|row|unnamed.*)$|(?<!site)(?<!qubit) id$"),
    ("index", r"^(index|idx)$"),
    ("width", r"^(n|num|number of) ?(qubits|sites)$"),
    ("remark", rf"{_NOTES}|\b(err|std)|uncert|^(n|num|number of) ?terms$"),
    ("imaginary", r"imag(?!e)|\bim\b"),
    ("coefficient", r"[ck]oef|weight|(?<!eigen)value|strength|amplitude|coupling(?! map)"),
    ("coefficient", r"real(?!i[sz])|^(re|c)$"),
    ("term", r"pauli|term|label|string|operator|hamilton|^ops?$"),
    ("sites", r"^(site|qubit|wire|target|qarg|edge)s?( ids?)?$|indices|coupling map"),
    ("change", rf"\b({'|'.join(_CHANGES.split())})s?\b"),
    ("remark", rf"\b({'|'.join(_REMARKS.split())})s?( (at|on))?$"),
]
_NEEDED: dict[Role, Callable[[str], object]] = {"term": is_term, "coefficient": is_number}
_is_site_list = re.compile(r"\[\d[\d, ]*+\]").fullmatch


@lru_cache(1024)
def role_of(name: str) -> Role | None:
    """Return what a column or a key of that name holds, if the name says."""
    words = " ".join(re.findall(r"[^\W\d_]+|#", name[:200].lower()))
    return next((role for role, pattern in _ROLES if re.search(pattern, words)), None)


def is_note(name: str) -> bool:
    """Whether the name is that of free text, which may even quote terms."""
    return bool(re.search(_NOTES, name, re.IGNORECASE))


def names_both(names: Sequence[str]) -> bool:
    """Whether there is a name for the term and one for the coefficient."""
    return set(_NEEDED) <= set(map(role_of, names))


def columns_of(names: Sequence[str], cells: Sequence[str], line: int) -> dict[Role, int]:
    """Find the columns of a term by their names, and else by what one row holds."""
    roles = [role_of(name) for name in names] + [None] * len(cells)
    columns: dict[Role, int] = {}
    for role in ("imaginary", "sites"):
        if role in roles:
            columns[role] = roles.index(role)
    for role, fits in _NEEDED.items():
        free = [i for i, cell in enumerate(cells) if fits(cell) and i not in columns.values()]
        # A row's number is no coefficient, but pandas may keep the terms as its index.
        last: tuple[Role, ...] = ("index", "counter") if role == "term" else ()
        found = [i for i in free if roles[i] == role]
        if not found and role in roles and len(names) > 2:
            found = [roles.index(role)]
        found = found or [i for i in free if roles[i] in (None, "change", *_NEEDED)]
        found = found or [i for i in free if roles[i] in ("remark", *last)]
        if len(found) != 1:
            raise Unreadable(
                f"{len(found)} cells could be the {role}. Keep one, or name it {role!r}. "
                "A cell that holds the separator, as with a decimal comma, needs quotes.",
                line,
            )
        columns[role] = found[0]
    for index, cell in enumerate(cells):
        is_nameless = index >= len(names) or not names[index]
        if _is_site_list(cell) and (is_nameless or roles[index] == "index"):
            columns.setdefault("sites", index)
    return columns
