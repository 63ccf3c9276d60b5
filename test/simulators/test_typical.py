"""Random states stand in for the second copy, and their scatter is in the error bar."""

from unittest import TestCase

import numpy as np
from qiskit.quantum_info import Operator

from qiskit_butterfly import YKYOTOC, models
from test import truth


class TestRandomStates(TestCase):
    def test_unbiased_with_bars_that_hold(self):
        circuit = models.random_brickwall(9).circuit(13, seed=4)
        exact = 2 - 2 * truth.otoc_table(Operator(circuit).data, 0, 8).mean()
        estimator = YKYOTOC(reference_qubits=False, seed=2)
        # So many shots that the states' scatter is most of the error.
        results = estimator.run([(circuit, (0, 8))] * 30, shots=400_000).result()
        self.assertIn("random state", results[0].metadata["method"])
        pulls = np.array([(r.data.commutator - exact) / r.data.commutator_std for r in results])
        self.assertLess(abs(pulls.mean()), 4 / np.sqrt(30))
        self.assertAlmostEqual(pulls.std(ddof=1), 1, delta=4 / np.sqrt(2 * 29))
