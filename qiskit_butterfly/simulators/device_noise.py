"""The one noise model of a fake device, derived from its calibration as Aer derives it.

A gate brings depolarising noise, and relaxation by T1 and T2 for its duration. A delay brings
relaxation alone. Aer takes a tenth of a second for each coupler, so the channels are written out.
"""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Parameter, ParameterExpression
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix
from qiskit_aer.noise.device import basic_device_readout_errors

from qiskit_butterfly.circuits.gates import Step
from qiskit_butterfly.circuits.matrices import rotation, transfer_matrix

# A rotation about Z by θ has the transfer matrix that these three make with 1, cos θ and sin θ.
_RZ = np.linalg.solve(
    [[1, 1, 0], [1, 0, 1], [1, -1, 0]],
    transfer_matrix(rotation(3, np.arange(3) * np.pi / 2)).reshape(3, 16),
).round()


class DeviceNoise:
    """Channels are Pauli transfer matrices. Twirling leaves only their diagonals."""

    def __init__(self, target: Target) -> None:
        self._target = target
        errors = basic_device_readout_errors(target=target)
        self._readout = {qubits[0]: error.probabilities.T for qubits, error in errors}
        self._known: dict[tuple, np.ndarray] = {}

    def readout(self, qubit: int, is_twirled: bool = True) -> np.ndarray:
        """Return the probabilities of each bit that is read, indexed [read, true]."""
        errors = self._readout.get(qubit, np.eye(2))
        return (errors + errors[::-1, ::-1]) / 2 if is_twirled else errors

    def read(self, qubit: int) -> float:
        """Return the share of a qubit's Z that its twirled readout leaves."""
        return max(np.trace(self.readout(qubit)) - 1, 1e-9)

    def channels(
        self, circuit: QuantumCircuit, values: np.ndarray, is_twirled: bool
    ) -> Iterator[Step]:
        """Yield a compiled circuit's noisy gates, with consecutive one-qubit gates multiplied.

        A matrix that differs between the rows of ``values`` has a leading axis for those rows.
        """
        index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
        columns = {
            parameter.name: column if varies else column[0]
            for parameter, column, varies in zip(
                circuit.parameters, values.T, np.ptp(values, axis=0) > 0, strict=True
            )
        }
        runs: dict[tuple[int, ...], np.ndarray] = {}
        for item in (item for item in circuit.data if item.name not in ("measure", "barrier")):
            qubits = tuple([index[qubit] for qubit in item.qubits])
            angles = [_value(angle, columns) for angle in item.params]
            if (key := (item.name, qubits, is_twirled)) not in self._known or item.name == "delay":
                noise = self._noise_of(item, qubits)
                noise = np.diag(noise.diagonal()) if is_twirled else noise
                self._known[key] = noise if angles else noise @ _turn(item, [])
            channel = self._known[key]
            if angles and item.name != "delay":
                channel = channel @ _turn(item, angles)
            if len(qubits) == 1:
                runs[qubits] = channel @ runs[qubits] if qubits in runs else channel
            else:
                yield from (Step((q,), runs.pop((q,))) for q in qubits if (q,) in runs)
                yield Step(qubits, channel)
        yield from map(Step, runs, runs.values())

    def _noise_of(self, item: CircuitInstruction, qubits: tuple[int, ...]) -> np.ndarray:
        """As in Aer, the depolarising part makes up what relaxation leaves of a gate's error."""
        if item.name == "delay":
            length, unit = item.operation.duration, item.operation.unit
            seconds = length * self._target.dt if unit == "dt" else apply_prefix(length, unit)
            return self._relaxation(qubits[0], seconds)
        properties, dimension = self._target[item.name].get(qubits), 2 ** len(qubits)
        seconds, error = (getattr(properties, name, None) or 0.0 for name in ("duration", "error"))
        relaxation = reduce(np.kron, (self._relaxation(q, seconds) for q in reversed(qubits)))
        # A channel of the average error e keeps 1 − e d/(d − 1) of a Pauli, on average. A dead gate
        # keeps a trace, by which it can still be told which gate it was.
        kept = (1 - error * dimension / (dimension - 1)) / relaxation.diagonal()[1:].mean()
        return relaxation * np.r_[1, [np.clip(kept, 1e-4, 1)] * (dimension**2 - 1)]

    def _relaxation(self, qubit: int, seconds: float) -> np.ndarray:
        known = self._target.qubit_properties and self._target.qubit_properties[qubit]
        t1, t2 = (getattr(known, name, None) or math.inf for name in ("t1", "t2"))
        across, along = math.exp(-seconds / min(t2, 2 * t1)), math.exp(-seconds / t1)
        return np.diag([1, across, across, along]) + np.diag([1 - along], -3)


def _value(angle: Any, columns: dict[str, Any]) -> Any:
    """Return an angle as a number, or as an array if it differs between the parameter sets."""
    if isinstance(angle, Parameter):
        return columns[angle.name]
    if not isinstance(angle, ParameterExpression):
        return angle
    free = list(angle.parameters)
    bind = np.vectorize(lambda *row: float(angle.bind(dict(zip(free, row, strict=True)))))
    return bind(*(columns[parameter.name] for parameter in free))


def _turn(item: CircuitInstruction, angles: list[Any]) -> np.ndarray:
    """Return the transfer matrix of a gate without its noise."""
    if item.name == "rz":
        # Most gates are this one, and the general conversion is slow.
        waves = np.array([angles[0] ** 0, np.cos(angles[0]), np.sin(angles[0])]).T
        return (waves @ _RZ).reshape(*waves.shape[:-1], 4, 4)

    def matrix(*row: float) -> np.ndarray:
        gate = item.operation.to_mutable()
        gate.params = list(map(float, row))
        return transfer_matrix(Operator(gate).data)

    signature = ",".join(["()"] * len(angles)) + "->(n,n)"
    return np.vectorize(matrix, signature=signature)(*angles) if angles else matrix()
