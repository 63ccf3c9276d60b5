"""The estimator's input, checked once."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.bindings_array import BindingsArray

from qiskit_butterfly.circuits.user_circuits import (
    on_wires,
    original_width,
    wires_of,
)
from qiskit_butterfly.circuits.validation import checked_shots

from .correlators import Checked, Correlator, checked
from .members import Members
from .mitigation.budget import Pool
from .states import State

# A pub's result holds the covariance of its estimates, which takes 800 MB at this many.
MAX_ESTIMATES = 10_000

_USAGE = "estimator.run([(circuit, (source, probe))])"


@dataclass(frozen=True)
class Pub:
    """A circuit with the estimates asked of it.

    Attributes:
        circuit: The unitary, perhaps with free parameters.
        values: One row for each binding, in the order of ``circuit.parameters``.
        requests: The binding, source and probe of each estimate, flattened. With correlators, the
            second column holds an index into those.
        shape: The broadcast shape of the estimates.
        shots: The executions behind each estimate.
        state: The initial state. ``None`` is infinite temperature.
        pair: V and W, from 1 to 3, if their OTOC is wanted in place of the mean over all pairs.
        members: The ensemble to average over, if the circuit is only one of its members.
        pool: How an algorithm will average the estimates. ``None`` if each stands alone.
        correlators: Those that are asked in place of sites, if any.
    """

    circuit: QuantumCircuit
    values: np.ndarray
    requests: np.ndarray
    shape: tuple[int, ...]
    shots: int
    state: State | None = None
    pair: tuple[int, int] | None = None
    members: Members | None = None
    pool: Pool | None = None
    correlators: tuple[Checked, ...] = ()


def coerce_pubs(pubs: Any, shots: int, follow_layout: bool, initial_state: Any) -> list[Pub]:
    """Check a list of pubs, and the state that they start from. ``shots`` is their default."""
    if isinstance(pubs, Iterable) and not isinstance(pubs, (QuantumCircuit, str, Mapping)):
        pubs = list(pubs)
        if not (pubs and isinstance(pubs[0], QuantumCircuit)):
            state_of = None if initial_state is None else cache(partial(State.of, initial_state))
            return [_coerce(pub, shots, follow_layout, state_of) for pub in pubs]
    raise ValueError(f"pubs must be a list of pubs, even if there is only one: {_USAGE}.")


def _coerce(
    pub: Any, default_shots: int, follow_layout: bool, state_of: Callable[[int], State] | None
) -> Pub:
    if not isinstance(pub, (tuple, list)) or not 2 <= len(pub) <= 4:
        raise ValueError(
            "A pub is (circuit, sites, parameter_values, shots), of which the last two are "
            f"optional: {_USAGE}."
        )
    given, asked, values, shots = (*pub, None, None)[:4]
    circuit = on_wires(given)
    shots = default_shots if shots is None else checked_shots("shots", shots)
    inputs = outputs = list(range(circuit.num_qubits))
    if follow_layout:
        inputs, outputs = (wires[: original_width(given)] for wires in wires_of(given))
    asked, values = _asked(asked), _values(values, circuit)
    sites = f"the circuit has sites 0 to {len(inputs) - 1}"
    if len(inputs) < circuit.num_qubits:
        sites += ", its qubits before it was transpiled. To count wires, use follow_layout=False"
    has_correlators = asked.dtype == object
    shape = _broadcast_shape(
        asked.shape if has_correlators else asked.shape[:-1], values.shape[:-1]
    )
    correlators: tuple[Checked, ...] = ()
    if has_correlators:
        correlators = tuple(checked(one, inputs, outputs, sites) for one in asked.flat)
        ends = np.arange(asked.size).reshape(asked.shape), np.array(0)
    elif (outside := asked[(asked < 0) | (asked >= len(inputs))]).size:
        raise ValueError(f"Site {outside[0]} is out of range: {sites}.")
    else:
        # A source is where its site starts, and a probe where its site ends.
        ends = np.array(inputs)[asked[..., 0]], np.array(outputs)[asked[..., 1]]
    bindings = np.arange(math.prod(values.shape[:-1])).reshape(values.shape[:-1])
    requests = np.stack(np.broadcast_arrays(bindings, *ends), axis=-1).reshape(-1, 3)
    rows = values.reshape(bindings.size, values.shape[-1])
    # A state's sites count as the circuit's do.
    state = state_of(len(inputs)).on_wires(inputs, circuit.num_qubits) if state_of else None
    return Pub(circuit, rows, requests, shape, shots, state, correlators=correlators)


def _asked(given: Any) -> np.ndarray:
    """Return an array of correlators, or one of integers with a last axis (source, probe)."""
    expected = (
        "sites must be (source, probe) pairs, in an array of shape (..., 2), or else Correlators"
    )
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise ValueError(f"{expected}.") from error
    if array.dtype == object and all(isinstance(one, Correlator) for one in array.flat):
        return array
    if array.shape[-1:] != (2,) or not array.size:
        raise ValueError(f"{expected}, not {array.shape}.")
    if array.dtype.kind not in "iu":
        raise TypeError(f"sites must be integers, or else all Correlators, not {array.dtype}.")
    return array


def _values(values: Any, circuit: QuantumCircuit) -> np.ndarray:
    parameters = tuple(circuit.parameters)
    if values is None and not parameters:
        return np.empty(0)
    try:
        if values is None:
            raise ValueError("none were given")
        if not isinstance(values, BindingsArray):
            named = values if isinstance(values, Mapping) else {parameters: values}
            if any(np.iscomplexobj(value) for value in named.values()):
                raise TypeError("they are complex")
            values = BindingsArray.coerce(named)
        if not np.isfinite(array := values.as_array(parameters)).all():
            raise ValueError("they must be finite")
    except (TypeError, ValueError) as error:
        names = ", ".join(parameter.name for parameter in parameters) or "it has none"
        raise ValueError(
            "parameter_values must give a real number for each parameter of the circuit "
            f"({names}): {error}"
        ) from error
    return array


def _broadcast_shape(sites: tuple[int, ...], values: tuple[int, ...]) -> tuple[int, ...]:
    try:
        shape = np.broadcast_shapes(sites, values)
    except ValueError as error:
        raise ValueError(
            f"The pairs or correlators, of shape {sites}, do not broadcast against the bindings in "
            f"parameter_values, of shape {values}."
        ) from error
    if not 0 < math.prod(shape) <= MAX_ESTIMATES:
        raise ValueError(
            f"A pub must ask for 1 to {MAX_ESTIMATES:,} estimates, not {math.prod(shape):,}. "
            "Split it into several pubs."
        )
    return shape
