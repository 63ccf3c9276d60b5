"""What the name of a column or a key says that it holds."""

import re
from functools import lru_cache

# The name that is given to pandas' index, which has none.
UNNAMED = "unnamed"
# The roles of what is left out, however it varies.
REMARKS = "note", "remark", "error"
_DESCRIPTIONS = (
    "name title model type kind category class tag group family source origin author by citation "
    "reference ref doi url file path license version format date time timestamp created updated "
    "modified exported generated year seed sample realization realisation molecule basis mapping "
    "encoding geometry lattice shape dimension periodic energy energies eigenvalue "
    "spectrum charge electron length distance page symmetry"
)
_CHANGES = (
    "constant const offset shift identity field scale scaling factor prefactor multiplier "
    "multiplicity normalization normalisation sign phase power exponent"
)
# Each pattern is matched against the words of a name, in lower case. The first match counts.
_ROLES = [
    ("index", r"^(#|id|no|nr|row|index|idx|unnamed.*)$|(?<!site)(?<!qubit) (id|no|number)$"),
    ("width", r"^(n|num|number of) ?(qubits|sites)$"),
    ("note", r"note|comment|remark|descr|^(meta|info|about|param|schema|setting|config)"),
    ("note", r"^columns$"),
    ("error", r"(\b(std|sd|err|sigma)\w*|uncertaint\w+)( (coef|value|dev)\w*)?$"),
    ("remark", r"^(n|num|number of) ?terms$"),
    ("unit", r"^(\w+ )?units?$"),
    ("change", rf"^(\w+ )?({'|'.join(_CHANGES.split())})s?$"),
    ("imaginary", r"imag(?!e)|\bim\b"),
    ("coefficient", r"[ck]oef|weight|(?<!eigen)value|strength|amplitude|coupling(?! map)"),
    ("coefficient", r"real(?!i[sz])|^(re|c)$"),
    ("remark", r" (type|kind|name|group)$"),
    ("term", r"pauli|term|label|string|operator|hamilton|^ops?$"),
    ("sites", r"^(site|qubit|wire|target|qarg|edge)s?( (ids?|index|no|number))?$"),
    ("sites", r"indices|coupling map"),
    ("remark", rf"\b({'|'.join(_DESCRIPTIONS.split())})s?( (at|on))?$"),
]


@lru_cache(1024)
def role_of(name: str) -> str | None:
    """Return what a column or a key of that name holds, if the name says."""
    words = " ".join(re.findall(r"[^\W\d_]+|#", name[:200].lower()))
    return next((role for role, pattern in _ROLES if re.search(pattern, words)), None)
