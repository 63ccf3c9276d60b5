"""A whole chip has qubits whose couplers are all dead."""

import warnings
from unittest import TestCase

from numpy.testing import assert_allclose
from qiskit.circuit.library import CZGate
from qiskit.transpiler import InstructionProperties

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, models
from test.otoc.helpers import line, measure


class TestCutOffQubits(TestCase):
    def setUp(self):
        backend = line(0.001, size=5)
        for pair in [(3, 4), (4, 3)]:
            backend.target.update_instruction_properties("cz", pair, InstructionProperties(0, 1))
        self.ensemble = models.random_circuits(backend, CZGate(), clifford=True)
        self.estimator = YKYOTOC.from_backend(backend, copies=1, seed=1)

    def test_a_light_cone_may_fill_the_working_part(self):
        circuit, sites = self.ensemble.circuit(8, seed=1), [(0, probe) for probe in range(5)]
        result = measure(self.estimator, circuit, sites)
        self.assertEqual(result.metadata["num_qubits"], 5)
        self.assertEqual(result.data.commutator[4], 0)

    def test_given_times_are_not_bought_again_for_a_cut_off_probe(self):
        algorithm = ButterflyVelocity(self.estimator, precision=0.5, max_shots=200_000)
        with warnings.catch_warnings(action="ignore"):
            result = algorithm.estimate(self.ensemble, times=[1, 3, 5, 7])
        assert_allclose(result.commutator[:, -1], 0, atol=1e-9)
        self.assertLess(result.shots, 100_000)
        self.assertIn("No bond leads to probes [4]", str(result))
        self.assertNotIn("did not reach", str(result))
