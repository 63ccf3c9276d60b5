"""The fit of a chaotic front's centre, on fronts whose velocity is known."""

from contextlib import suppress
from unittest import TestCase

import numpy as np
from scipy.special import erfc

from qiskit_butterfly import fit_front, models, reference

DISTANCES, TIMES = np.arange(20), np.arange(0.25, 40, 0.25)


def front(centre, diffusion=0.3):
    return 9 / 16 * erfc((DISTANCES - centre[:, None]) / np.sqrt(4 * diffusion * TIMES[:, None]))


class TestFitFront(TestCase):
    def test_an_error_function(self):
        fit = fit_front(DISTANCES, TIMES, front(0.8 * TIMES))
        self.assertAlmostEqual(fit.velocity, 0.8, delta=0.004)
        self.assertAlmostEqual(fit.diffusion, 0.3, delta=0.02)
        self.assertEqual((fit.velocity_std, fit.settled), (0, True))

    def test_haar_random_circuits(self):
        times = np.arange(45)
        for sites, allowed in [(8, 0.1), (12, 0.025), (16, 0.01)]:
            exact = reference.exact_commutator(models.random_brickwall(sites), times)
            fit = fit_front(np.arange(sites), times, exact)
            self.assertLess(abs(fit.velocity - 0.6), min(0.6 * allowed, fit.systematic_error))
        self.assertAlmostEqual(fit.diffusion, 8 / 25, delta=0.25 * 8 / 25)

    def test_order_and_unit_do_not_matter(self):
        values, order = front(0.8 * TIMES), np.random.default_rng(0).permutation(len(TIMES))
        plain = fit_front(DISTANCES, TIMES, values)
        other = fit_front(0.3 * DISTANCES[::-1], TIMES[order], values[order, ::-1])
        self.assertAlmostEqual(other.velocity, 0.3 * plain.velocity)
        self.assertAlmostEqual(other.diffusion, 0.09 * plain.diffusion)

    def test_any_unit(self):
        values = front(0.8 * TIMES)
        plain = fit_front(DISTANCES, TIMES, values, 0.01)
        for length, time in [(4e-10, 1e-15), (5, 1e3)]:
            other = fit_front(length * DISTANCES, time * TIMES, values, 0.01)
            for name in ("velocity", "velocity_std", "systematic_error"):
                self.assertAlmostEqual(
                    getattr(other, name) / getattr(plain, name) * time / length, 1
                )

    def test_any_plateau_and_any_distances(self):
        values = front(0.8 * TIMES)
        plain = fit_front(DISTANCES, TIMES, values).velocity
        for height in (0.5, 2):
            scaled = values * height * 8 / 9
            self.assertAlmostEqual(fit_front(DISTANCES, TIMES, scaled).velocity, plain)
            early = fit_front(DISTANCES[9:], TIMES[:90], scaled[:90, 9:], plateau=height)
            self.assertAlmostEqual(early.velocity, plain, delta=0.01)
        for subset in ([4, 8, 12, 16], [7, 12], [3, 5, 11, 12, 19]):
            found = fit_front(subset, TIMES, values[:, subset])
            self.assertAlmostEqual(found.velocity, plain, delta=0.02)

    def test_one_pair_of_paulis(self):
        times, ensemble = np.arange(60), models.random_brickwall(14)
        values = reference.exact_commutator(ensemble, times, paulis="ZZ")
        self.assertAlmostEqual(fit_front(range(14), times, values).velocity, 0.6, delta=0.01)

    def test_shot_noise_is_propagated(self):
        rng, values = np.random.default_rng(1), front(0.8 * TIMES)
        noisy = (values + 0.02 * rng.standard_normal(values.shape) for _ in range(100))
        fits = [fit_front(DISTANCES, TIMES, one, 0.02) for one in noisy]
        scatter = np.std([fit.velocity for fit in fits], ddof=1)
        # The scatter of 100 values is known to 7%.
        self.assertAlmostEqual(scatter / np.mean([f.velocity_std for f in fits]), 1, delta=0.25)

    def test_a_drift_is_reported_or_held_by_the_bar(self):
        values = front(1.2 * TIMES**0.87)
        fit = fit_front(DISTANCES, TIMES, values)
        self.assertIs(fit.settled, False)
        final = 1.2 * 0.87 * (17 / 1.2) ** (-0.13 / 0.87)
        for found in (fit, fit_front(DISTANCES, TIMES, values, 0.15)):
            self.assertIsNot(found.settled, True)
            self.assertLess(abs(found.velocity - final), found.systematic_error)

    def test_bad_input_is_named(self):
        values = front(0.8 * TIMES)
        for name, arguments in [
            ("commutator must have a row", (DISTANCES, TIMES, values.T)),
            ("does not level off", (DISTANCES, TIMES[:6], values[:6])),
            ("distances", (-DISTANCES, TIMES, values)),
            ("times", (DISTANCES, 0 * TIMES, values)),
            ("commutator_std", (DISTANCES, TIMES, values, -1)),
        ]:
            with self.subTest(name), self.assertRaisesRegex(ValueError, name):
                fit_front(*arguments)


class TestNoisyPoints(TestCase):
    def test_one_lifted_point_does_not_end_the_rise(self):
        distances, times = np.arange(1, 13), np.arange(1, 40)
        values = 9 / 16 * erfc((distances - times[:, None] / 2) / 2)
        lifted = values.copy()
        lifted[5, 9] = 0.85
        plain, noisy = (fit_front(distances, times, one, 0.2) for one in (values, lifted))
        # The point takes one unit of time off the last of seven fitted probes, which moves 1/v = 2
        # by 3/28. Had it ended the rise, it would have taken 14.
        self.assertLess(abs(noisy.velocity - plain.velocity), 0.03)

    def test_a_rise_soon_after_the_first_time_is_not_moved_by_steadying(self):
        rng, distances, times = np.random.default_rng(0), np.arange(1, 13), np.arange(2, 42, 2)
        values = 9 / 16 * erfc((distances - times[:, None] / 2) / np.sqrt(0.6 * times[:, None]))
        pulls = []
        for noise in 0.12 * rng.standard_normal((100, *values.shape)):
            with suppress(ValueError):  # So much noise can hide the front altogether.
                fit = fit_front(distances, times, values + noise, 0.12)
                pulls.append((fit.velocity - 0.5) / fit.velocity_std)
        self.assertGreater(len(pulls), 90)
        # The median of 100 normal values is known to 0.125.
        self.assertLess(abs(np.median(pulls)), 3 * 0.125)

    def test_bars_hold_where_the_signal_fades_with_time(self):
        rng, distances, times = np.random.default_rng(2), np.arange(1, 25), np.arange(1, 46)
        values = 9 / 16 * erfc((distances - 0.45 * times[:, None]) / np.sqrt(times[:, None]))
        stds = 0.02 * np.exp((times[:, None] / 26) ** 2) * np.ones(len(distances))
        exact = fit_front(distances, times, values).velocity
        noisy = (values + stds * rng.standard_normal(values.shape) for _ in range(200))
        fits = [fit_front(distances, times, one, stds) for one in noisy]
        pulls = np.array([(fit.velocity - exact) / fit.velocity_std for fit in fits])
        # 68% lie within one bar. Of 200, that share is known to 3.3%.
        self.assertAlmostEqual(np.mean(abs(pulls) < 1), 0.68, delta=0.1)
        self.assertLess(abs(pulls).max(), 5)
