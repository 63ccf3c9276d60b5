"""The errors of a fake device, derived from its calibration as Aer derives them.

Aer takes a tenth of a second for each coupler, so the channels are written out here.
"""

import math
from functools import reduce

import numpy as np
from qiskit.circuit import Delay
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix
from qiskit_aer.noise.device import basic_device_readout_errors


class DeviceNoise:
    """Channels are Pauli transfer matrices. Twirling leaves only their diagonals."""

    def __init__(self, target: Target) -> None:
        self._target = target
        errors = basic_device_readout_errors(target=target)
        self._readout = {qubits[0]: error.probabilities.T for qubits, error in errors}
        self._channels: dict[tuple[str, tuple[int, ...]], np.ndarray] = {}

    def readout(self, qubit: int) -> np.ndarray:
        """Return the probabilities of each bit that is read, indexed [read, true]."""
        return self._readout.get(qubit, np.eye(2))

    def after_gate(self, name: str, qubits: tuple[int, ...]) -> np.ndarray:
        """Return the channel of a gate: depolarising noise, and then relaxation for its duration.

        As in Aer, the depolarising part makes up what relaxation leaves of the calibrated error.
        """
        if (name, qubits) not in self._channels:
            seconds, dimension = self.seconds_of_gate(name, qubits), 2 ** len(qubits)
            relaxation = reduce(np.kron, (self.while_idle(q, seconds) for q in reversed(qubits)))
            properties = self._target[name].get(qubits)
            error = min((properties and properties.error) or 0.0, dimension / (dimension + 1))
            # A channel of the average error e keeps 1 − e d/(d − 1) of a Pauli, on average.
            kept = (1 - error * dimension / (dimension - 1)) / relaxation.diagonal()[1:].mean()
            kept = np.clip(kept, -1 / (dimension**2 - 1), 1)
            self._channels[name, qubits] = relaxation * np.r_[1, [kept] * (dimension**2 - 1)]
        return self._channels[name, qubits]

    def while_idle(self, qubit: int, seconds: float) -> np.ndarray:
        """Return the channel of a qubit that relaxes and dephases for so long."""
        known = self._target.qubit_properties and self._target.qubit_properties[qubit]
        t1, t2 = ((known and getattr(known, name)) or math.inf for name in ("t1", "t2"))
        across, along = math.exp(-seconds / min(t2, 2 * t1)), math.exp(-seconds / t1)
        channel = np.diag([1, across, across, along])
        channel[3, 0] = 1 - along
        return channel

    def seconds_of_gate(self, name: str, qubits: tuple[int, ...]) -> float:
        """Return a gate's duration, or zero if it is unknown."""
        properties = self._target[name].get(qubits)
        return (properties and properties.duration) or 0.0

    def seconds_of_delay(self, delay: Delay) -> float:
        """Return a delay's duration."""
        if delay.unit == "dt":
            return delay.duration * self._target.dt
        return apply_prefix(delay.duration, delay.unit)
