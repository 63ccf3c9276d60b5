"""The search, on curves whose crossings are known by construction."""

from unittest import TestCase

import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import binom

from qiskit_butterfly import models
from qiskit_butterfly.velocity.log import Log, Measurement
from qiskit_butterfly.velocity.problem import Problem
from qiskit_butterfly.velocity.search.rounds import Aims, next_requests
from test.velocity.helpers import result_of

CROSSINGS = np.array([0.3, 0.8, 1.3, 1.8])


def front(time, probe):
    """Reaches 0.1 at CROSSINGS, which is a velocity of 2."""
    return 1.2 / (1 + 11 * np.exp(-6 * (time - CROSSINGS[probe]))) * min(time / 0.2, 1)


def follow(curve, seed=0, times=None, correlation=0.0, noise=0.0):
    """``noise`` is what a device adds to the spread of one shot."""
    rng = np.random.default_rng(seed)
    problem = Problem.of(models.xy_chain(5, 0, 0), 0, None, 0.1, times)
    log, aims = Log(4), Aims("auto", 0.005, 2_000_000)
    while log.executions < 3_000_000:
        requests = next_requests(problem, log, aims)
        if not requests or (noise and log.executions >= 2_000_000):
            return result_of(problem, log, aims)
        for request in requests:
            values = np.array([curve(request.time, probe) for probe in request.probes])
            stds = np.sqrt((2 * (np.nan_to_num(values) + 1e-3) + noise**2) / request.shots)
            covariance = np.outer(stds, stds) * np.where(np.eye(len(stds)), 1, correlation)
            noisy = values + rng.multivariate_normal(0 * stds, covariance)
            log.add(Measurement(request, noisy, covariance, request.cost, "test"))
    raise AssertionError("The search does not end.")


class TestSearch(TestCase):
    def check(self, found, expected=CROSSINGS):
        assert_allclose((found.spreading_times - expected) / found.spreading_times_std, 0, atol=4)

    def test_error_bars_hold(self):
        runs = 40
        fits = [follow(front, seed).fit for seed in range(runs)]
        low, high = binom.interval(0.995, runs, 0.6827)
        self.assertTrue(low <= sum(abs(f.velocity - 2) < f.velocity_std for f in fits) <= high)
        self.assertLessEqual(max(f.velocity_std / f.velocity for f in fits), 0.005)

    def test_refining_in_heavy_noise_loses_no_crossing(self):
        for seed in range(30):
            self.assertTrue(np.isfinite(follow(front, seed, noise=3.5).spreading_times).all())

    def test_shared_shots_correlate_the_crossings(self):
        def side_by_side(time, probe):
            return front(time, min(probe, 2))

        times = np.arange(1, 20) / 10
        self.assertEqual(follow(side_by_side, times=times).spreading_times_covariance[2, 3], 0)
        self.assertGreater(
            follow(side_by_side, times=times, correlation=0.9).spreading_times_covariance[2, 3], 0
        )

    def test_the_first_crossing_counts(self):
        def falls_back(time, probe):
            if probe != 1:
                return front(time, probe)
            return 0.1 * np.exp(((0.8 - 0.95) ** 2 - (time - 0.95) ** 2) / 0.06) + front(
                time - 1.5, 1
            ) * (time > 1.5)

        for times in (None, np.arange(1, 50) / 16):
            self.check(follow(falls_back, times=times))

    def test_one_lifted_point_is_not_the_crossing(self):
        for times in (None, np.arange(1, 25) / 10):
            for lasts in (False, True):
                lifted = []

                def glitch(time, probe, lifted=lifted, lasts=lasts):
                    if probe == 2 and time > 0.55 and (not lifted or (lasts and time in lifted)):
                        lifted.append(time)
                        return 0.3
                    return front(time, probe)

                with self.subTest(search=times is None, lasts=lasts):
                    self.check(follow(glitch, times=times))
                    self.assertLess(lifted[0], CROSSINGS[2] - 0.25)

    def test_points_without_an_estimate_are_skipped(self):
        found = follow(lambda time, probe: np.nan if probe == 3 else front(time, probe))
        self.assertEqual(found.fit.probes, (1, 2, 3))

    def test_a_curve_that_hovers_at_the_threshold_ends(self):
        found = follow(lambda time, probe: min(front(time, probe), 0.098 if probe == 2 else 2))
        self.assertLess(abs(found.spreading_times[3] - 1.8), 4 * found.spreading_times_std[3])
