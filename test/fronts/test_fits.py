import warnings
from unittest import TestCase

import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import binom, chi2, linregress

from qiskit_butterfly import ButterflyWarning, fit_velocity, models, reference


class TestFits(TestCase):
    def test_the_line_is_unweighted_least_squares(self):
        distances, times = [1, 2, 3, 4], [0.1, 0.4, 0.62, 0.93]
        fit = fit_velocity(distances, times, [0.001, 0.1, 0.01, 0.02], method="linear")
        line = linregress(distances, times)
        assert_allclose([1 / fit.velocity, fit.intercept], [line.slope, line.intercept])
        self.assertEqual(fit_velocity(distances, times).velocity, fit.velocity)

    def test_correlated_noise_is_propagated(self):
        rng, draws = np.random.default_rng(0), 400
        for method, count in [("linear", 4), ("broadened", 40)]:
            distances = np.arange(1, count + 1)
            times = distances / 2 + 0.3 * distances ** (1 / 3)
            covariance = 1e-6 * 0.8 ** abs(distances - distances[:, None])
            samples = rng.multivariate_normal(times, covariance, draws)
            seen = np.var([fit_velocity(distances, one, method=method).velocity for one in samples])
            claimed = fit_velocity(distances, times, covariance, method=method).velocity_std ** 2
            low, high = chi2.interval(0.999, draws - 1)
            self.assertTrue(low < draws * seen / claimed < high)

    def test_broadening_is_told_from_the_data(self):
        distances = np.arange(1, 60)
        for exponent in (1 / 3, 1 / 2):
            for broadening in (-0.5, 0.5):
                fit = fit_velocity(distances, distances / 3 + broadening * distances**exponent + 1)
                found = fit.velocity, fit.exponent, fit.broadening, fit.intercept
                assert_allclose(found, [3, exponent, broadening, 1], rtol=1e-8)

    def test_a_chaotic_front_is_recognised_in_shot_noise(self):
        rng, sites = np.random.default_rng(0), np.arange(1.0, 41)
        times = sites / 0.6 - 2.2 * np.sqrt(sites) + 3
        stds = 0.0015 * np.sqrt(times * times[-1])
        fits = [fit_velocity(sites, rng.normal(times, stds), stds) for _ in range(21)]
        # With the exponent of free fermions, the velocity would be 5% off.
        self.assertAlmostEqual(np.median([fit.velocity for fit in fits]), 0.6, delta=0.006)

    def test_systematic_error_holds_nine_times_in_ten(self):
        pairs = np.random.default_rng(3).uniform(0, 2.5, (90, 2))
        truths = reference.xy_butterfly_velocity(*pairs.T)
        chains = [(*pair, v) for pair, v in zip(pairs, truths, strict=True) if v >= 0.5]
        for sites, widest in [(5, 0.2), (20, 0.08)]:
            with self.subTest(sites), warnings.catch_warnings(action="ignore"):
                fits = [
                    reference.exact_velocity(models.xy_chain(sites, r, h)) for r, h, _ in chains
                ]
                held = [
                    abs(f.velocity - c[2]) <= f.systematic_error
                    for f, c in zip(fits, chains, strict=True)
                ]
                self.assertGreaterEqual(sum(held), binom.ppf(0.001, len(held), 0.9))
                self.assertLess(np.median([f.systematic_error / f.velocity for f in fits]), widest)

    def test_long_chains_reach_the_analytic_value(self):
        for r, h in [(2.1, 0.8), (1, 0.5), (2, 0.2)]:
            result = reference.exact_velocity(models.xy_chain(200, r, h))
            assert_allclose(result.velocity, reference.xy_butterfly_velocity(r, h), rtol=0.01)

    def test_a_power_law(self):
        distances = np.arange(1, 50)
        for unit in (1, 4e-10):
            fit = fit_velocity(unit * distances, 3 * distances**0.6, method="power")
            assert_allclose([fit.exponent, fit.broadening], [0.6, 3 / unit**0.6])
            self.assertTrue(np.isnan(fit.velocity))

    def test_nan_is_left_out(self):
        with self.assertWarnsRegex(ButterflyWarning, r"distances \[4.0\]"):
            fit = fit_velocity(range(1, 5), [0.5, 1, 1.5, np.nan], [0.1, 0.1, 0.1, np.nan])
        self.assertAlmostEqual(fit.velocity, 2)

    def test_bad_input(self):
        for message, arguments, method in [
            ("equally long", ([1, 2], [1, 2, 3]), "auto"),
            ("two different distances", ([1, 1], [1, 2]), "auto"),
            ("grow", ([1, 2, 3], [1, 1, 1]), "auto"),
            ("times_std", ([1, 2], [1, 2], [0.1, -0.1]), "auto"),
            ("times_std", ([1, 2], [1, 2], [0.1] * 3), "auto"),
            ("at most 5,000", (range(10**12), range(10**12)), "auto"),
            ("6 distances", ([1, 2, 3, 4], [1, 2, 3, 4]), "broadened"),
            ("method", ([1, 2], [1, 2]), "cubic"),
        ]:
            with self.subTest(message), self.assertRaisesRegex(ValueError, message):
                fit_velocity(*arguments, method=method)
