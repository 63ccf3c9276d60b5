from unittest import TestCase

import numpy as np
from numpy.testing import assert_allclose
from qiskit.quantum_info import Operator, SparsePauliOp

from qiskit_butterfly import ButterflyWarning, NoSpreadingError, models, reference
from test.systems import bond_chain, complex_chain, dual_unitary_period
from test.truth import commutators, evolution


class TestCommutator(TestCase):
    def check(self, hamiltonian, source):
        times = [0.8, -0.3, 0, 2.5]
        expected = [commutators(evolution(hamiltonian, time), source) for time in times]
        found = reference.exact_commutator(hamiltonian, times, source=source)
        assert_allclose(found, expected, atol=1e-11)

    def test_interacting_chains(self):
        self.check(complex_chain(), 1)
        self.check(models.ising_chain(5, 1.05, 0.5), 0)
        self.check(models.xy_chain(4, 2.1, 0.8), 2)
        self.check(SparsePauliOp("X"), 0)

    def test_free_fermions_from_either_end(self):
        twist = SparsePauliOp.from_sparse_list([("XY", [1, 2], 0.6), ("XZY", [2, 3, 4], 0.3)], 5)
        disordered = bond_chain([1, 0.4, -1.3, 0.8], [0.2, -1, 0, 0.5, 0.9]) + twist
        for hamiltonian in (disordered, models.ising_chain(5, 0.7)):
            self.check(hamiltonian, 0)
            self.check(hamiltonian, 4)

    def test_direction_of_time(self):
        found = reference.exact_commutator(complex_chain(), [0.8], source=1)
        assert_allclose(found, [[0.968469, 1.235749, 0.848583, 0.534527]], atol=1e-6)

    def test_a_long_chain_starts_like_a_short_one(self):
        found = reference.exact_commutator(models.xy_chain(300, 2.1, 0.8), [0.2])[0]
        expected = commutators(evolution(models.xy_chain(7, 2.1, 0.8), 0.2))
        assert_allclose(found[:3], expected[:3], atol=1e-7)
        self.assertLess(found[20:].max(), 1e-12)

    def test_floquet_periods(self):
        period = dual_unitary_period(4)
        expected = [commutators(Operator(period).power(count).data, 1) for count in (1, 3)]
        assert_allclose(reference.exact_commutator(period, [1, 3], source=1), expected, atol=1e-11)

    def test_size_limits_are_stated(self):
        with self.assertRaisesRegex(ValueError, "stop at 12"):
            reference.exact_commutator(models.xxz_chain(13, 1), [1])
        with self.assertRaisesRegex(ValueError, "stop at 3,500"):
            reference.exact_commutator(models.xy_chain(3600, 0, 0), [1])
        with self.assertRaisesRegex(ValueError, "times may hold at most 50,000"):
            reference.exact_commutator(models.xy_chain(1000, 0, 0), range(50_001))


class TestVelocity(TestCase):
    def test_the_papers_numbers(self):
        grid = np.arange(0, 3, 0.01)
        for r, h, published in [(0, 0, 2.066), (2.1, 0.8, 3.717)]:
            chain = models.xy_chain(5, r, h)
            result = reference.exact_velocity(chain, times=grid, interpolate=False, fit="linear")
            self.assertAlmostEqual(result.velocity, published, places=3)

    def test_crossings_lie_on_the_threshold(self):
        for chain, velocity in [
            (models.xy_chain(5, 0, 0), 2.06226),
            (models.xy_chain(5, 2.1, 0.8), 3.72777),
            (models.ising_chain(5, 1.05, 0.5), 1.89002),
        ]:
            for times in (None, np.linspace(0.3, 2.4, 8), range(4)):
                result = reference.exact_velocity(chain, times=times, threshold=0.1)
                self.assertAlmostEqual(result.velocity, velocity, places=5)
                self.assertEqual((result.velocity_std, result.shots), (0, 0))
            for probe, time in zip(result.probes, result.spreading_times, strict=True):
                self.assertAlmostEqual(commutators(evolution(chain, time))[probe], 0.1, places=7)

    def test_a_peak_that_only_just_crosses_is_the_first_crossing(self):
        chain = models.xy_chain(5, 0.7, 0)
        times = np.linspace(0, 6, 6001)
        curve = reference.exact_commutator(chain, times)[:, 3]
        peak = np.flatnonzero(np.diff(curve) < -1e-9)[0]
        threshold = curve[peak] * (1 - 1e-4)
        result = reference.exact_velocity(chain, probes=[1, 2, 3], threshold=threshold)
        self.assertAlmostEqual(result.spreading_times[2], times[np.argmax(curve > threshold)], 2)

    def test_a_probe_that_never_crosses_is_left_out(self):
        with self.assertWarnsRegex(ButterflyWarning, r"probes \[4\]"):
            result = reference.exact_velocity(models.xy_chain(5, 0.7, 0))
        self.assertAlmostEqual(result.velocity / 0.6, 1.162, places=3)

    def test_nothing_spreads(self):
        for hamiltonian in (models.xy_chain(5, 1, 0), SparsePauliOp("ZZZ", 0), bond_chain([0, 1])):
            with self.assertRaisesRegex(NoSpreadingError, "No velocity"):
                reference.exact_velocity(hamiltonian)
