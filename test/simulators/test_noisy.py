"""A fake device's three routes against each other. The density matrix is held to Aer elsewhere."""

from unittest.mock import patch

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_clifford
from scipy.linalg import expm

from qiskit_butterfly import YKYOTOC, Correlator
from qiskit_butterfly.circuits.clifford import one_qubit_cliffords
from qiskit_butterfly.circuits.gates import Step
from qiskit_butterfly.circuits.matrices import commutation_signs, transfer_matrix
from qiskit_butterfly.otoc.protocol.base import measured_qubits
from qiskit_butterfly.otoc.protocol.bindings import Bindings
from qiskit_butterfly.simulators import noisy
from qiskit_butterfly.simulators.density import distribution
from qiskit_butterfly.simulators.stabilizer import noisy_bits
from test.otoc.helpers import EstimatorTestCase, fake, ising_wall, measure, measured_signal

from .test_wide import chain, from_site, kicked


def signs(estimator, circuit, asked, on_network, noise=0.003):
    """For each of a run's circuits, the simulator's answer by [cell, string]."""
    engine, rng = estimator.otoc_engine, np.random.default_rng(1)
    simulator = noisy.DeviceSimulator(engine.platform.backend.target)
    simulator.quick_sites = 0 if on_network else 12
    for setting in engine.design(engine.coerce([(circuit, asked)], 10**6)).experiments[0].settings:
        cells, measured = setting.bindings.distinct_cells[0], measured_qubits(setting.circuit)
        strings = [[measured[bit] for bit in bits] for bits in setting.protocol.read_bits]
        values = setting.values_for(Bindings((cells,)), rng)
        with patch.object(noisy, "MAX_LIVE_QUBITS", 0):
            answer = simulator.echo(setting.circuit, values, cells, strings, True, noise, rng)
        yield answer


class TestNoisyRoutes(EstimatorTestCase):
    def test_the_network_gives_the_exact_signal_and_table(self):
        estimator, kick = YKYOTOC.from_backend(fake("Torino"), copies=1), QuantumCircuit(6)
        kick.rx(0.9, [0, 3, 4])
        for asked in [[(1, 4), (1, 5)], Correlator("IXIZII", kick)]:
            both = (signs(estimator, kicked(chain(6), 6), asked, one) for one in (True, False))
            for found, exact in zip(*both, strict=True):
                self.assertEqual(found.method, "noisy operator network")
                self.assertEqual(exact.method, "noisy operator")
                self.assertLess(exact.values.max(), 0.9)
                np.testing.assert_allclose(found.values, exact.values, atol=0.01)

    def test_a_wide_echo_is_mitigated_to_the_noise_free_one(self):
        circuit, sites = kicked(chain(30), 7), from_site(15, 30)[9:22:3]
        result = measure(
            YKYOTOC.from_backend(fake("Kingston"), copies=1, seed=1), circuit, sites, 10**5
        )
        truth = measure(YKYOTOC(seed=1), circuit, sites, 10**6).data.commutator
        self.assertIn("operator network", result.metadata["method"])
        excess = np.maximum(abs(result.data.commutator - truth) - result.data.device_error, 0)
        self.assert_within_bars(excess, result.data.commutator_std + 0.001, 0)

    def test_stim_and_the_operator_have_one_noise_model(self):
        estimator, circuit = YKYOTOC.from_backend(fake("Osaka"), copies=1), QuantumCircuit(5)
        for _ in range(2):
            circuit.h(range(5))
            for site in range(4):
                circuit.cz(site, site + 1)
        on_stim = measured_signal(estimator, circuit, (0, 4))
        with patch.object(noisy, "is_clifford_circuit", return_value=False):
            exact = measured_signal(estimator, circuit, (0, 4))
        self.assertLess(exact, 0.95)
        self.assert_within_bars(np.array(on_stim), (2 * (1 - exact**2) / 600_000) ** 0.5, exact)

    def test_a_clifford_kick_that_entangles_is_read_at_infinite_temperature(self):
        circuit, kick = QuantumCircuit(3), QuantumCircuit(3)
        circuit.cz([0, 1], [1, 2])
        kick.cx(0, 1)
        # The kick turns Z on site 1 into ZZ, whose further Z has the mean 0. It keeps Z on site 0.
        asked = [Correlator(label, kick) for label in ("IZI", "IIZ")]
        data = measure(YKYOTOC.from_backend(fake("Torino"), seed=1), circuit, asked).data
        self.assert_within_bars(data.otoc, data.otoc_std + data.device_error, [0, 1])

    def test_pauli_frames_give_the_density_matrix_for_each_parameter_set(self):
        rng, shots = np.random.default_rng(1), 50_001
        singles, steps = transfer_matrix(one_qubit_cliffords()), []
        for pair in [(0, 1), (2, 1), (4, 2), (1, 0), (1, 2)]:
            chances = rng.dirichlet([30, *[0.1] * 15])
            noise = expm(np.diag(commutation_signs(2) @ chances - 1))
            gate = transfer_matrix(random_clifford(2, rng).to_matrix())
            steps += [Step(pair, noise @ gate), Step(pair[:1], singles[rng.integers(24, size=3)])]
        measured = [4, 0, 1, 2]
        for kind, bits in enumerate(noisy_bits(steps, measured, (3, shots), rng)):
            own = [Step(s.sites, s.matrix[kind]) if s.matrix.ndim > 2 else s for s in steps]
            exact = distribution(own, dict.fromkeys(measured, np.eye(2)))
            found = np.bincount(bits @ 2 ** np.arange(4), minlength=16) / shots
            self.assert_within_bars(found, np.sqrt(exact / shots), exact)

    def test_the_forecast_follows_small_trotter_steps(self):
        estimator = YKYOTOC.from_backend(fake("Torino"), copies=1, mitigation=False)
        circuit = ising_wall(7, 3, steps=30)
        (forecast,) = estimator.plan([(circuit, (0, 4))]).signal
        self.assertAlmostEqual(forecast / measured_signal(estimator, circuit, (0, 4)), 1, delta=0.2)
