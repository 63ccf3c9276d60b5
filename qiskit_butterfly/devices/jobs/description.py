"""Options as plain values or a short hash, by which a checkpoint notices that they have changed."""

import hashlib
import inspect
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.transpiler import Layout, PassManager, Target

from .billing import attribute

# These options leave the distribution of the outcomes as it is.
_IRRELEVANT = {"seed", "seed_simulator", "shots", "default_shots", "environment", "executor", "id"}
# Of Runtime's options only these change the data. Each has the value that it takes if it is unset,
# since Runtime's releases differ in which options they have, and in how they write an unset one.
_RUNTIME_DEFAULTS = {
    "dynamical_decoupling.enable": False,
    "dynamical_decoupling.sequence_type": "XX",
    "execution.init_qubits": True,
    "execution.rep_delay": None,
    "twirling.enable_gates": False,
    "twirling.enable_measure": False,
}


def runtime_options(options: Any) -> dict[str, Any]:
    """Return those options of Runtime's sampler that change the data."""
    found = {name: attribute(options, name) for name in _RUNTIME_DEFAULTS}
    given = {k: v for k, v in found.items() if isinstance(v, bool | float | str)}
    models = [attribute(options, f"simulator.{name}noise_model") for name in ("", "layer_")]
    return _RUNTIME_DEFAULTS | given | {"simulator": digest([one for one in models if one])}


def passes_of(transpiler: Any) -> str | None:
    """Hash a pass manager's passes and their arguments, but not a calibration, which drifts."""
    if not isinstance(transpiler, PassManager):
        return None
    return digest(_arguments(transpiler.to_flow_controller()))


def _arguments(task: Any) -> Any:
    if hasattr(task, "tasks"):
        return list(map(_arguments, task.tasks))
    arguments = []
    for name in inspect.signature(type(task).__init__).parameters:
        value = vars(task).get(name, vars(task).get(f"_{name}"))
        if isinstance(value, Target):
            value = set(value.operation_names)
        if isinstance(value, Layout):
            value = list(value.get_physical_bits())
        if isinstance(value, list | set | tuple) and all(isinstance(one, str) for one in value):
            value = sorted(value)  # Names of gates come in an order that varies between processes.
        arguments.append(value)
    return [type(task).__name__, arguments]


def digest(*parts: Any) -> str:
    """Hash options, however they are nested."""
    return hashlib.sha256(json.dumps(_plain(parts), sort_keys=True).encode()).hexdigest()[:16]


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
        return {
            key: _plain(one) for key, one in items if key not in _IRRELEVANT and key[:4] != "max_"
        }
    if hasattr(value, "duration") and hasattr(value, "error"):
        return [value.duration, value.error]
    for method in ("model_dump", "to_dict", "get_edges"):
        if callable(getattr(value, method, None)):
            found = getattr(value, method)()
            return _plain(list(found) if method == "get_edges" else found)
    if hasattr(value, "__dataclass_fields__"):
        return _plain({name: getattr(value, name) for name in value.__dataclass_fields__})
    return type(value).__name__
