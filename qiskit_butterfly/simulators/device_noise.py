"""The one noise model of a fake device, derived from its calibration as Aer derives it.

A gate brings depolarising noise, and relaxation by T1 and T2 for its duration. A delay brings
relaxation alone. Aer takes a tenth of a second for each coupler, so the channels are written out.
"""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Parameter
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix
from qiskit_aer.noise.device import basic_device_readout_errors

from qiskit_butterfly.circuits.gates import Step
from qiskit_butterfly.circuits.matrices import rotation, transfer_matrix
from qiskit_butterfly.otoc.protocol.twirling import bound_matrices, matrix_of

# A rotation about Z by θ has the transfer matrix that these three make with 1, cos θ and sin θ.
_RZ = (
    np.linalg.solve(
        [[1, 1, 0], [1, 0, 1], [1, -1, 0]],
        transfer_matrix(rotation(3, np.arange(3) * np.pi / 2)).reshape(3, 16),
    )
    .round()
    .reshape(3, 4, 4)
)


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

        A matrix that may differ between the rows of ``values`` has a leading axis for those rows.
        """
        index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
        columns = dict(zip((one.name for one in circuit.parameters), values.T, strict=True))
        waves = dict(zip(columns, _waves(values.T), strict=True))
        runs: dict[tuple[int, ...], np.ndarray] = {}
        for item in (item for item in circuit.data if item.name not in ("measure", "barrier")):
            qubits = tuple([index[qubit] for qubit in item.qubits])
            if (key := (item.name, qubits, is_twirled)) not in self._known or item.name == "delay":
                noise = self._noise_of(item, qubits)
                noise = np.diag(noise.diagonal()) if is_twirled else noise
                self._known[key] = (
                    noise if item.params else noise @ transfer_matrix(matrix_of(item))
                )
            channel = self._known[key]
            if item.name == "rz" and isinstance(angle := item.params[0], Parameter):
                # Most gates of a twirled circuit are this one, and the general conversion is slow.
                turned = waves[angle.name] @ (channel @ _RZ).reshape(3, 16)
                channel = turned.reshape(*turned.shape[:-1], 4, 4)
            elif item.is_parameterized():
                channel = channel @ transfer_matrix(bound_matrices(item, columns))
            elif item.name != "delay" and item.params:
                channel = channel @ transfer_matrix(matrix_of(item))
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


def _waves(angles: np.ndarray) -> Iterator[np.ndarray]:
    """Yield 1, cos θ and sin θ for each row of angles, by [angle, 3] unless they are all equal."""
    waves = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=-1)
    return (
        one if varies else one[0] for one, varies in zip(waves, np.ptp(angles, axis=1), strict=True)
    )
