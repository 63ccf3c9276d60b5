"""The estimator's input, checked once."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.bindings_array import BindingsArray

from qiskit_butterfly.circuits.user_circuits import (
    on_wires,
    original_width,
    warn_of_single_steps,
    wires_of,
)
from qiskit_butterfly.circuits.validation import caller_level, checked_shots
from qiskit_butterfly.exceptions import ButterflyWarning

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
        requests: The binding, source and probe of each estimate, flattened.
        shape: The broadcast shape of the estimates.
        shots: The executions behind each estimate.
        inputs: The wire on which each qubit starts that the circuit had before it was transpiled.
        state: The initial state. ``None`` is infinite temperature.
        pair: V and W, from 1 to 3, if their OTOC is wanted in place of the mean over all pairs.
        members: The ensemble to average over, if the circuit is only one of its members.
        pool: How an algorithm will average the estimates. ``None`` if each stands alone.
    """

    circuit: QuantumCircuit
    values: np.ndarray
    requests: np.ndarray
    shape: tuple[int, ...]
    shots: int
    inputs: tuple[int, ...] = ()
    state: State | None = None
    pair: tuple[int, int] | None = None
    members: Members | None = None
    pool: Pool | None = None

    def bound(self, binding: int) -> QuantumCircuit:
        """Return the circuit with one row of values in place."""
        if not self.circuit.num_parameters:
            return self.circuit
        return self.circuit.assign_parameters(self.values[binding])


def coerce_pubs(pubs: Any, shots: int, follow_layout: bool | None = None) -> list[Pub]:
    """Check a list of pubs. ``shots`` serves those that name none."""
    if isinstance(pubs, Iterable) and not isinstance(pubs, (QuantumCircuit, str, Mapping)):
        pubs = list(pubs)
        if not (pubs and isinstance(pubs[0], QuantumCircuit)):
            return [_coerce(pub, shots, follow_layout) for pub in pubs]
    raise ValueError(f"pubs must be a list of pubs, even if there is only one: {_USAGE}.")


def _coerce(pub: Any, default_shots: int, follow_layout: bool | None) -> Pub:
    if not isinstance(pub, (tuple, list)) or not 2 <= len(pub) <= 4:
        raise ValueError(
            "A pub is (circuit, sites, parameter_values, shots), of which the last two are "
            f"optional: {_USAGE}."
        )
    given, sites, *optional = pub
    values, shots = (*optional, None, None)[:2]
    circuit = on_wires(given)
    warn_of_single_steps(circuit)
    shots = default_shots if shots is None else checked_shots("shots", shots)
    sites, values = _sites(sites), _values(values, circuit)
    shape = _broadcast_shape(sites.shape[:-1], values.shape[:-1])
    outside = sites[(sites < 0) | (sites >= circuit.num_qubits)]
    if outside.size:
        raise ValueError(
            f"Site {outside[0]} is out of range: the circuit has sites 0 to "
            f"{circuit.num_qubits - 1}."
        )
    if not np.isfinite(values).all():
        raise ValueError("parameter_values must be finite.")
    bindings = np.arange(math.prod(values.shape[:-1])).reshape(values.shape[:-1])
    columns = np.broadcast_arrays(bindings, *_wires(given, sites.astype(int), follow_layout))
    requests = np.stack(columns, axis=-1).reshape(-1, 3)
    rows = values.reshape(bindings.size, values.shape[-1])
    inputs = tuple(wires_of(given)[0][: original_width(given)])
    return Pub(circuit, rows, requests, shape, shots, inputs)


def in_state(pubs: list[Pub], initial_state: Any, follow_layout: bool | None) -> list[Pub]:
    """Check a user's initial state, and return the pubs with it. Its sites count as theirs do."""
    if initial_state is None:
        return pubs
    if follow_layout is None and any(pub.inputs != tuple(range(len(pub.inputs))) for pub in pubs):
        _warn_of_wires("the sites of initial_state")
    checked, placed = cache(partial(State.of, initial_state)), []
    for pub in pubs:
        width = pub.circuit.num_qubits
        wires = pub.inputs if follow_layout else range(width)
        placed.append(replace(pub, state=checked(len(wires)).on_wires(wires, width)))
    return placed


def _wires(
    circuit: QuantumCircuit, sites: np.ndarray, follow_layout: bool | None
) -> list[np.ndarray]:
    """Return the sources' wires at the circuit's start, and the probes' at its end."""
    plain = list(np.moveaxis(sites, -1, 0))
    moved = [np.array(wires)[end] for wires, end in zip(wires_of(circuit), plain, strict=True)]
    if follow_layout is None and not np.array_equal(plain, moved):
        _warn_of_wires("these sites")
    return moved if follow_layout else plain


def _warn_of_wires(sites: str) -> None:
    warnings.warn(
        f"The transpiler has moved {sites} to other wires, as circuit.layout records, and "
        "they are read as wires. Use YKYOTOC(follow_layout=True) for the original qubits, or "
        "follow_layout=False if you mean the wires.",
        ButterflyWarning,
        stacklevel=caller_level(),
    )


def _sites(sites: Any) -> np.ndarray:
    expected = "sites must be (source, probe) pairs, in an array of shape (..., 2)"
    try:
        array = np.asarray(sites)
    except ValueError as error:
        raise ValueError(f"{expected}.") from error
    if array.shape[-1:] != (2,) or not array.size:
        raise ValueError(f"{expected}, not {array.shape}.")
    if array.dtype.kind not in "iu":
        raise TypeError(f"sites must be integers, not {array.dtype}.")
    return array


def _values(values: Any, circuit: QuantumCircuit) -> np.ndarray:
    parameters = tuple(circuit.parameters)
    if values is None and not parameters:
        return np.empty(0)
    names = ", ".join(parameter.name for parameter in parameters) or "it has none"
    expected = (
        f"parameter_values must give a real number for each parameter of the circuit ({names})"
    )
    if values is None:
        raise ValueError(f"{expected}.")
    try:
        if not isinstance(values, BindingsArray):
            named = values if isinstance(values, Mapping) else {parameters: values}
            if any(np.iscomplexobj(value) for value in named.values()):
                raise TypeError("they are complex")
            values = BindingsArray.coerce(named)
        return values.as_array(parameters)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{expected}: {error}") from error


def _broadcast_shape(sites: tuple[int, ...], values: tuple[int, ...]) -> tuple[int, ...]:
    try:
        shape = np.broadcast_shapes(sites, values)
    except ValueError as error:
        raise ValueError(
            f"The pairs in sites, of shape {sites}, do not broadcast against the bindings in "
            f"parameter_values, of shape {values}."
        ) from error
    if not 0 < math.prod(shape) <= MAX_ESTIMATES:
        raise ValueError(
            f"A pub must ask for 1 to {MAX_ESTIMATES:,} estimates, not {math.prod(shape):,}. "
            "Split it into several pubs."
        )
    return shape
