import warnings
from unittest import TestCase

import numpy as np
from qiskit.circuit.library import CZGate

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, models
from test.otoc.helpers import line


class TestSecondLooks(TestCase):
    def test_a_weak_signal_is_found_and_a_dead_one_is_given_up(self):
        seen, estimator = [], YKYOTOC.from_backend(line(0.022, size=4), copies=1, seed=1)
        algorithm = ButterflyVelocity(estimator, precision=0.9, callback=seen.append)
        ensemble = models.random_brickwall(4, CZGate(), clifford=True)
        with warnings.catch_warnings(action="ignore"):
            result = algorithm.estimate(ensemble, times=[1, 2, 3, 5, 20, 44])
        first = next(one for one in seen if one["time"] == 20)
        self.assertTrue(np.isnan(first["commutator"]).any())
        self.assertTrue(np.isfinite(result.commutator[-2]).all())
        self.assertTrue(np.isnan(result.commutator[-1]).all())
        self.assertEqual(sum(one["time"] == 44 for one in seen), 2)
