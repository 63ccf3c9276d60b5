"""Chaotic systems, from the input to the velocity."""

import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase

import numpy as np
from distributed import Client
from qiskit.quantum_info import Operator

from qiskit_butterfly import ButterflyVelocityResult, models, reference
from test import truth
from test.systems import dual_unitary_period
from test.velocity.helpers import algorithm, assert_same

ISING = models.ising_chain(8, 1.05, 0.5)
FIXTURES = Path(__file__).parents[1] / "fixtures"


def dense_centre(unitary, probe, guess):
    """When C passes 9/16, by two secant steps on the trace formula."""
    times = [guess - 0.1, guess + 0.1]
    values = [2 - 2 * truth.otoc_table(unitary(time), 0, probe).mean() for time in times]
    return np.interp(9 / 16, values, times, np.nan, np.nan)


class TestHamiltonians(TestCase):
    @classmethod
    def setUpClass(cls):
        cls.result = algorithm(precision=0.02).estimate(ISING)

    def test_the_centre_is_followed(self):
        result = self.result
        self.assertEqual((result.threshold, result.fit.method), (9 / 16, "centre"))
        self.assertIn("rule      the front's centre", str(result))
        exact = reference.exact_velocity(ISING)
        self.assertLess(abs(result.velocity - exact.velocity), 4 * result.velocity_std)
        arrival = exact.spreading_times[3]
        crossing = dense_centre(lambda time: truth.evolution(ISING, time), 4, arrival)
        self.assertAlmostEqual(arrival, crossing, delta=0.03)

    def test_the_file_keeps_the_new_fields(self):
        with TemporaryDirectory() as folder:
            self.result.save(path := Path(folder, "result.json"))
            loaded = ButterflyVelocityResult.load(path)
        assert_same(loaded, self.result)
        self.assertGreater(loaded.fit.diffusion, 0)
        self.assertEqual(loaded.refit().fit, self.result.fit)

    def test_a_low_level_gets_a_bar_that_holds_the_centre(self):
        centre = reference.exact_velocity(ISING).velocity
        for sites, options in [(4, {}), (8, {"threshold": 0.1}), (8, {"fit": "linear"})]:
            result = reference.exact_velocity(models.ising_chain(sites, 1.05, 0.5), **options)
            self.assertEqual(result.threshold, 0.1)
            self.assertTrue(0.15 < result.velocity - centre < result.systematic_error)

    def test_a_checkpoint_of_format_1_goes_on_to_the_centre(self):
        reports = []
        with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            path = shutil.copy(FIXTURES / "checkpoint-format-1-chaotic.json", folder)
            resumed = algorithm(precision=0.05, callback=reports.append)
            result = resumed.estimate(ISING, checkpoint=path)
        self.assertEqual(result.threshold, 9 / 16)
        # The file holds three measurements of 2,000 shots.
        self.assertEqual(result.shots - sum(report["shots"] for report in reports), 6000)
        self.assertLess(abs(result.velocity - self.result.velocity), 4 * result.velocity_std)


class TestCircuits(TestCase):
    def test_an_ensemble(self):
        ensemble = models.random_brickwall(8)
        result = algorithm(precision=0.05).estimate(ensemble)
        exact = reference.exact_velocity(ensemble)
        self.assertLess(abs(result.velocity - exact.velocity), 4 * result.velocity_std)
        means = reference.exact_commutator(ensemble, result.times)[:, 1:]
        pulls = ((result.commutator - means) / result.commutator_std)[means > 0.2]
        pulls = pulls[np.isfinite(pulls)]
        self.assertAlmostEqual(np.mean(pulls**2), 1, delta=4 * np.sqrt(2 / len(pulls)))

    def test_haar_random_circuits_wider_than_a_state_vector(self):
        result = algorithm(precision=0.01).estimate(models.random_brickwall(40))
        self.assertAlmostEqual(result.velocity, 3 / 5, delta=4 * result.velocity_std)

    def test_two_directions_of_unequal_length(self):
        result = reference.exact_velocity(models.random_brickwall(20), source=8)
        self.assertAlmostEqual(result.velocity, 0.6, delta=0.015)

    def test_executors_give_the_same_numbers(self):
        def measure(**options):
            # In a state each member has a pub of its own, which is what an executor runs.
            ensemble = models.random_brickwall(4)
            options |= {"times": [1, 2, 3], "initial_state": "0000"}
            return algorithm(threshold=0.1, precision=0.2).estimate(ensemble, **options)

        plain = measure()
        with ThreadPoolExecutor(2) as pool:
            assert_same(measure(executor=pool), plain)
        with Client(processes=False, n_workers=1, dashboard_address=None) as client:
            assert_same(measure(executor=client.get_executor()), plain)

    def test_steps_that_differ(self):
        steps = [models.random_brickwall(6).circuit(2, seed) for seed in range(3)]
        result = algorithm(threshold=0.1).estimate(steps, times=[1, 2, 3])
        unitary = np.eye(64)
        for step, values, stds in zip(steps, result.commutator, result.commutator_std, strict=True):
            unitary = Operator(step).data @ unitary
            miss = abs(values - truth.commutators(unitary)[1:])
            np.testing.assert_array_less(miss, 4 * stds + 1e-9)

    def test_a_dual_unitary_front_is_exact(self):
        result = algorithm().estimate(dual_unitary_period(8))
        self.assertAlmostEqual(result.velocity, 2)
        self.assertIn("does not broaden", result.metadata["rule"])
