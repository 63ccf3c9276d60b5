"""The baseline: the paper's circuit on 8 shared layers, unpruned and post-selected."""

import time
from functools import cache
from unittest import mock

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_ibm_runtime import SamplerV2

from qiskit_butterfly import RTRSynthesis, yky_circuit
from qiskit_butterfly.simulators import noisy

LAYERS = 8


class PlainProtocol:
    """One chain on one device."""

    def __init__(self, hamiltonian, backend):
        self._hamiltonian = hamiltonian
        self._backend = backend
        self._simulator = noisy.DeviceSimulator(backend.target)
        self._transpiler = generate_preset_pass_manager(3, backend, seed_transpiler=1)
        self.circuit = cache(self._circuit)
        self.limit = cache(self._limit)

    def _circuit(self, duration, probe):
        synthesis = RTRSynthesis(layers=LAYERS, share_gates=True, tolerance=0)
        wall = synthesis.fit(PauliEvolutionGate(self._hamiltonian, duration)).circuit
        return self._transpiler.run(yky_circuit(wall, 0, probe))

    def _limit(self, duration, probe):
        """C with unlimited shots, and its error bar times the root of the shots."""
        with mock.patch.object(noisy, "MAX_LIVE_QUBITS", 14):
            odds = self._simulator.probabilities(self.circuit(duration, probe), np.empty((1, 0)))
        accepted = odds.reshape(4, 4)[:, 0]
        fidelity = accepted[0] / accepted.sum()
        spread = np.sqrt(fidelity * (1 - fidelity) / accepted.sum())
        return 2 - 1 / (2 * fidelity), spread / (2 * fidelity**2)

    def crossing(self, start, probe):
        """Where C with unlimited shots is 0.1, from a parabola through points around ``start``."""
        times = start + np.array([0, 0.05, 0.1]) * start**0.5
        values = [self.limit(duration, probe)[0] for duration in times]
        return np.polyval(np.polyfit(np.log(values), times, 2), np.log(0.1))

    def seconds_in_local_mode(self, duration, probe, shots):
        circuit = self.circuit(duration, probe)
        start = time.perf_counter()
        SamplerV2(self._backend).run([circuit], shots=shots).result()
        return time.perf_counter() - start
