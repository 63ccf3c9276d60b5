"""Each term of the systematic error, on a front whose miss only that term can hold."""

from unittest import TestCase

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm
from scipy.special import ndtr

from qiskit_butterfly import fit_front, fit_velocity, models, reference


def ramp(arrivals, widths, dimension=1):
    """The fit of rises that are centred on those times, from distance 1 on."""
    times = np.arange(0.05, 2 * arrivals.max() + 10, 0.1)
    values = 9 / 8 * ndtr((times[:, None] - arrivals) / widths)
    return fit_front(np.arange(1, len(arrivals) + 1), times, values, dimension=dimension)


def relative(fit):
    return fit.systematic_error / fit.velocity


class TestFreeFermions(TestCase):
    def holds(self, sites, r, h, **options):
        result = reference.exact_velocity(models.xy_chain(sites, r, h), **options)
        miss = abs(result.velocity - reference.xy_butterfly_velocity(r, h))
        self.assertLess(miss, result.systematic_error)

    def test_a_short_span(self):
        self.holds(5, 1, 1)
        straight = np.arange(1, 40)
        self.assertGreater(relative(fit_velocity(straight, straight / 2, method="broadened")), 0.01)

    def test_a_threshold_that_settles_late(self):
        self.holds(12, 0, 0, threshold=0.01)

    def test_a_finite_threshold_on_the_longest_chains(self):
        self.holds(260, 0, 0)

    def test_scatter_and_bend(self):
        for count in (12, 50):
            distances = np.arange(1, count)
            smooth = relative(fit_velocity(distances, distances / 2))
            rough = relative(fit_velocity(distances, distances / 2 + 0.25 * (-1) ** distances))
            self.assertGreater(rough, 1.5 * smooth)
        bent = fit_velocity(distances, distances / 2 + 1.5 * np.cbrt(distances))
        self.assertGreater(relative(bent), 0.1)


class TestCentres(TestCase):
    def test_the_source_is_near(self):
        self.assertGreater(relative(ramp(np.arange(1.0, 9), 4.0)), 0.02)

    def test_a_narrow_front_may_slow_down_unseen(self):
        arrivals = 3 + np.arange(1.0, 16)
        self.assertGreater(relative(ramp(arrivals, 0.3)), 3 * relative(ramp(arrivals + 9, 4.0)))

    def test_scatter(self):
        arrivals = 12 + np.arange(1.0, 24)
        ripple = 0.5 * np.cos(np.pi * np.arange(23))
        self.assertGreater(relative(ramp(arrivals + ripple, 4.0)), 0.04)

    def test_the_bar_holds_on_short_chains_of_weak_and_strong_gates(self):
        for angles in ([0.3, 0, 0], [0.5, 0.2, 0.1], [0.7, 0.5, 0.1]):
            gate = expm(1j * SparsePauliOp(["XX", "YY", "ZZ"], angles).to_matrix())
            truth, _ = reference.brickwall_front(models.random_brickwall(2, gate))
            for sites in (5, 7, 10):
                result = reference.exact_velocity(models.random_brickwall(sites, gate))
                self.assertLess(abs(result.velocity - truth), result.systematic_error)

    def test_a_hamiltonian_goes_on_slowing_down(self):
        # The operator network gives 1.24 ± 0.05 between the sites 8 and 32.
        result = reference.exact_velocity(models.ising_chain(8, 1.4, 0.9045))
        self.assertGreater(result.systematic_error, 0.19)


class TestPlanes(TestCase):
    def test_the_lag_the_span_and_the_scatter(self):
        distances = np.arange(1.0, 21)
        narrow = relative(ramp(2 * distances, 0.1, 2))
        self.assertGreater(narrow, 0.008)
        self.assertGreater(relative(ramp(2 * distances + 9, 2 * np.cbrt(distances), 2)), 2 * narrow)
        self.assertGreater(relative(ramp(2 * distances + (-1) ** distances, 0.1, 2)), 2 * narrow)
