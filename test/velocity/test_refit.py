"""Fitting the same data again, against the exact velocity for the same choices."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase

import numpy as np

from qiskit_butterfly import (
    YKYOTOC,
    ButterflyVelocity,
    ButterflyVelocityResult,
    NoSpreadingError,
    models,
    reference,
)
from test.velocity.helpers import algorithm, assert_same

CHAIN = models.ising_chain(6, 1.05, 0.5)


class TestRefit(TestCase):
    @classmethod
    def setUpClass(cls):
        echo = ButterflyVelocity(YKYOTOC(copies=1, seed=1), precision=0.02)
        cls.result = echo.estimate(CHAIN, times=np.arange(1, 25) / 6)

    def test_other_levels_and_probes(self):
        for threshold in (0.1, 0.3, "auto"):
            for probes in (None, [5, 2, 3, 4]):
                options = {"threshold": threshold, "probes": probes}
                found = self.result.refit(**options)
                exact = reference.exact_velocity(CHAIN, **options)
                self.assertLess(abs(found.velocity - exact.velocity), 4 * found.velocity_std)
                self.assertEqual(found.fit.probes, exact.fit.probes)
                self.assertEqual(found.shots, self.result.shots)

    def test_a_saved_result_keeps_the_correlations(self):
        with TemporaryDirectory() as folder:
            self.result.save(path := Path(folder, "result.json"))
            loaded = ButterflyVelocityResult.load(path)
        options = {"threshold": 0.2, "probes": [2, 3, 4]}
        assert_same(loaded.refit(**options), self.result.refit(**options))
        self.assertTrue(np.triu(loaded.refit(**options).spreading_times_covariance, 1).any())
        self.assertIn("stim", loaded.metadata["versions"])

    def test_a_level_that_the_data_do_not_bracket(self):
        result = algorithm(precision=0.03).estimate(models.xy_chain(6, 2.1, 0.8))
        for threshold in (0.35, 1.3):
            with self.assertRaisesRegex(NoSpreadingError, "left the probes.*call estimate"):
                result.refit(threshold=threshold)
        for probes in ([1], [0, 1], [1, 9]):
            with self.assertRaisesRegex(ValueError, "^probes"), warnings.catch_warnings():
                result.refit(probes=probes)
