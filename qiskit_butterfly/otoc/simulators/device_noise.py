"""The errors of a fake device, as Aer derives them from its calibration."""

import numpy as np
from qiskit.circuit import Delay
from qiskit.quantum_info import PTM
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors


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
        """Return the channel that follows a gate."""
        if (name, qubits) not in self._channels:
            device = self._target
            alone = Target(num_qubits=device.num_qubits, qubit_properties=device.qubit_properties)
            properties = {qubits: device[name].get(qubits)}
            alone.add_instruction(device.operation_from_name(name), properties, name=name)
            relaxes = device.qubit_properties is not None
            errors = basic_device_gate_errors(target=alone, thermal_relaxation=relaxes)
            self._channels[name, qubits] = (
                PTM(errors[0][2].to_quantumchannel()).data.real
                if errors
                else np.eye(4 ** len(qubits))
            )
        return self._channels[name, qubits]

    def while_idle(self, qubit: int, seconds: float) -> np.ndarray:
        """Return the channel of a qubit that relaxes and dephases for so long."""
        known = self._target.qubit_properties and self._target.qubit_properties[qubit]
        if not (known and known.t1 and known.t2):
            return np.eye(4)
        across, along = np.exp(-seconds / np.array([min(known.t2, 2 * known.t1), known.t1]))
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
