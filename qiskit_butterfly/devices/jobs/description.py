"""A short hash of options, by which a checkpoint notices that they have changed."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.transpiler import Target

# These options leave the distribution of the outcomes as it is.
_IRRELEVANT = {"seed", "seed_simulator", "shots", "default_shots", "environment", "executor", "id"}


def digest(*parts: Any) -> str:
    """Hash options, however they are nested."""
    return hashlib.sha256(json.dumps(_plain(parts), sort_keys=True).encode()).hexdigest()[:16]


def _matters(key: str) -> bool:
    return key not in _IRRELEVANT and not key.startswith("max_")


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Target):
        return _plain({name: dict(value[name]) for name in value.operation_names})
    if isinstance(value, np.ndarray | np.generic | complex):
        return repr(np.asarray(value).tolist())
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, Mapping):
        items = ((str(key), one) for key, one in value.items() if one is not None)
        return {key: _plain(one) for key, one in items if _matters(key)}
    if hasattr(value, "duration") and hasattr(value, "error"):
        return [value.duration, value.error]
    for method in ("model_dump", "to_dict", "get_edges"):
        if callable(getattr(value, method, None)):
            found = getattr(value, method)()
            return _plain(list(found) if method == "get_edges" else found)
    if hasattr(value, "__dataclass_fields__"):
        return _plain({name: getattr(value, name) for name in value.__dataclass_fields__})
    return type(value).__name__
