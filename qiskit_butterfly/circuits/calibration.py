"""Which qubits and couplers of a device work, as its calibration tells.

The models, the layout, the noise model and the plots all ask :func:`working_device`, so a circuit
that is built on the working couplers runs on them without a SWAP.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from qiskit.transpiler import Target

# At this error a few gates erase the signal, so the gate is not used. IBM's dead ones have 1.
DEAD_ERROR = 0.25
# Assumed where a target gives no error. It is above zero so that shorter routes still win.
UNKNOWN_ERROR = 1e-3


class WorkingDevice(NamedTuple):
    """The parts of a device that may be used.

    Attributes:
        target: The device's target, without fractional gates if it has fixed ones too.
        couplers: The pairs of working qubits whose two-qubit gate works, in ascending order.
        dead_couplers: The target's other pairs.
        errors: The error of a two-qubit gate between each two qubits, with a one-qubit pulse on
            both. It is infinite where the target has no coupler.
        readout: Each qubit's readout error, which is infinite if the qubit is down.
    """

    target: Target
    couplers: list[tuple[int, int]]
    dead_couplers: list[tuple[int, int]]
    errors: np.ndarray
    readout: np.ndarray


def working_device(target: Target) -> WorkingDevice:
    """Return the qubits and couplers that work, with their errors.

    A qubit is down if its measurement or its SX pulse is missing from the target, has no figure,
    or fails. A coupler is dead if one of its qubits is down, or if its gate has no figure or an
    error of 0.25 or more, in either direction.
    """
    target = _without_fractional_gates(target)
    size = target.num_qubits
    pulse, readout = (
        np.array([errors[(qubit,)] for qubit in range(size)])
        for errors in (_errors(target, "sx"), _errors(target, "measure"))
    )
    is_down = (pulse >= DEAD_ERROR) | (readout >= 1)
    best = np.full((size, size), np.inf)
    for name in target.operation_names:
        own = np.full((size, size), np.nan)
        for qubits, error in _errors(target, name).items():
            if len(qubits) == 2:
                own[qubits] = error
        best = np.fmin(best, np.fmax(own, own.T))
    cost = np.where(is_down, 1.0, pulse)
    errors = best + cost[:, None] + cost
    works = errors < DEAD_ERROR
    return WorkingDevice(
        target,
        _pairs(works),
        _pairs(np.isfinite(errors) & ~works),
        errors,
        np.where(is_down, np.inf, readout),
    )


def error_of(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """Return the calibrated error of an instruction, or a typical one if the target gives none.

    A gate's is at least what its qubits' T1 and T2 allow, which may have been measured later.
    """
    properties = target[name].get(qubits) if name in target else None
    if properties is None or properties.error is None:
        return UNKNOWN_ERROR
    if name == "measure" or not (properties.duration and target.qubit_properties):
        return properties.error
    known = (target.qubit_properties[qubit] for qubit in qubits)
    rate = sum(1 / q.t1 + 2 / min(q.t2, 2 * q.t1) for q in known if q and q.t1 and q.t2) / 4
    dimension = 2 ** len(qubits)
    return max(properties.error, min(properties.duration * rate, 1) * dimension / (dimension + 1))


def _errors(target: Target, name: str) -> dict[tuple[int, ...], float]:
    """Return an instruction's error on any qubits. It is 1 where the instruction cannot be used."""
    if name not in target or None in target[name]:
        return defaultdict(lambda: UNKNOWN_ERROR)
    listed = target[name]
    measured = [qubits for qubits, one in listed.items() if one and one.error is not None]
    # Where most places have a figure, a place without one has failed its calibration.
    usable = measured if 2 * len(measured) > len(listed) else listed
    errors = defaultdict(lambda: 1.0, dict.fromkeys(listed, 1.0))
    return errors | {qubits: error_of(target, name, qubits) for qubits in usable}


def _pairs(is_chosen: np.ndarray) -> list[tuple[int, int]]:
    return [(a, b) for a, b in np.argwhere(np.triu(is_chosen)).tolist()]


def _without_fractional_gates(target: Target) -> Target:
    """Drop RZZ and RX if fixed gates will do, since IBM limits their angles and their options."""
    if "rzz" not in target or "sx" not in target or not {"cz", "cx", "ecr"} & set(target):
        return target
    fixed = Target(
        num_qubits=target.num_qubits, dt=target.dt, qubit_properties=target.qubit_properties
    )
    for name, properties in target.items():
        operation = target.operation_from_name(name)
        if name not in ("rzz", "rx") and not isinstance(operation, type):
            fixed.add_instruction(operation, dict(properties), name=name)
    return fixed
