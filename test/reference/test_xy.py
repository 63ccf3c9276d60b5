from unittest import TestCase

import numpy as np
from numpy.testing import assert_allclose

from qiskit_butterfly import reference


class TestClosedForms(TestCase):
    def test_the_papers_velocities(self):
        self.assertAlmostEqual(reference.xy_butterfly_velocity(0, 0), 2, places=9)
        self.assertAlmostEqual(reference.xy_butterfly_velocity(2.1, 0.8), 3.750314, places=6)

    def test_isotropic_and_ising_lines(self):
        h = np.array([-3, -1, -0.4, 0, 0.999, 1, 1.001, 2])
        velocities = reference.xy_butterfly_velocity([[0], [1]], h, coupling=-1.5)
        assert_allclose(velocities, [np.full(8, 3), 3 * np.minimum(1, abs(h))], atol=1e-7)

    def test_velocity_is_the_steepest_slope_of_the_dispersion(self):
        k = np.linspace(0, np.pi, 200_001)
        for r, h in np.random.default_rng(0).uniform(-2.5, 2.5, (10, 2)):
            slopes = np.gradient(reference.xy_dispersion(k, r, h), k)
            assert_allclose(reference.xy_group_velocity(k, r, h)[1:-1], slopes[1:-1], atol=1e-4)
            assert_allclose(reference.xy_butterfly_velocity(r, h), abs(slopes).max(), rtol=1e-6)

    def test_dispersion_has_the_papers_sign(self):
        self.assertAlmostEqual(reference.xy_dispersion(np.pi / 2, 3, 4, coupling=2), -20)

    def test_closed_gap_gives_the_limit_from_above(self):
        for k, r, h in [(0, 1.5, 1), (np.pi, 0.4, -1), (np.pi / 2, 0, 0), (np.arccos(0.3), 0, 0.3)]:
            above = reference.xy_group_velocity(k + 1e-6, r, h)
            self.assertAlmostEqual(reference.xy_group_velocity(k, r, h), above, places=4)

    def test_nan_is_named(self):
        with self.assertRaisesRegex(ValueError, "^h must"):
            reference.xy_butterfly_velocity(0, np.nan)
