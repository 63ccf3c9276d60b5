from unittest import TestCase

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from qiskit_algorithms import AlgorithmResult
from qiskit_ibm_runtime.fake_provider import FakeTorino

from qiskit_butterfly import (
    YKYOTOC,
    ButterflyVelocity,
    ButterflyWarning,
    NoSpreadingError,
    models,
    reference,
)
from test.systems import bond_chain
from test.velocity.helpers import algorithm, assert_agrees

CHAIN = models.xy_chain(5, 0, 0)


class TestEstimate(TestCase):
    def test_the_papers_chains(self):
        for r, h, exact in [(0, 0, 2.06226), (2.1, 0.8, 3.72777)]:
            result = ButterflyVelocity(YKYOTOC(seed=1)).estimate(models.xy_chain(5, r, h))
            self.assertIsInstance(result, AlgorithmResult)
            self.assertLess(abs(result.velocity - exact), 3.5 * result.velocity_std)
            self.assertLessEqual(result.velocity_std, 0.005 * result.velocity)
            self.assertLessEqual(result.synthesis_error, 1e-3)

    def test_on_a_noisy_device(self):
        estimator = YKYOTOC.from_backend(FakeTorino(), seed=1)
        result = ButterflyVelocity(estimator, precision=0.01).estimate(CHAIN)
        assert_allclose(result.velocity, 2.06226, rtol=0.05)

    def test_interacting_chain_and_its_table(self):
        chain = models.ising_chain(4, 1.05, 0.5)
        result = algorithm().estimate(SparseObservable(chain))
        assert_agrees(result, reference.exact_velocity(chain))
        truth = reference.exact_commutator(chain, result.times)[:, result.probes]
        self.assertLess(np.nanmax(abs(result.commutator - truth) / result.commutator_std), 4.5)
        self.assertTrue(np.isnan(result.commutator).any())

    def test_velocity_scales_with_the_hamiltonian(self):
        plain = algorithm().estimate(CHAIN)
        for factor in (1000, 0.001, -1):
            scaled = algorithm().estimate(factor * CHAIN)
            self.assertLess(abs(scaled.velocity / abs(factor) - 2.06226), 4 * plain.velocity_std)
            self.assertLess(abs(np.log2(scaled.shots / plain.shots)), 1)

    def test_a_product_formula_can_stand_in(self):
        result = algorithm(synthesis=SuzukiTrotter(reps=8), precision=0.01).estimate(CHAIN)
        assert_agrees(result, reference.exact_velocity(CHAIN))
        self.assertLess(result.synthesis_error, 0.1)

    def test_given_times_are_cleaned_and_kept(self):
        times = np.arange(21) / 10
        clean = algorithm().estimate(CHAIN, times=times, probes=[1, 2, 4])
        assert_array_equal(clean.times, times)
        self.assertFalse(np.isnan(clean.commutator).any())
        assert_agrees(clean, reference.exact_velocity(CHAIN, probes=[1, 2, 4]))
        messy = algorithm().estimate(
            CHAIN, times=[*times[::-1], 0.5], source=np.int8(0), probes=np.array([1, 2, 2, 4])
        )
        self.assertEqual(messy.velocity, clean.velocity)

    def test_shots_are_counted_and_capped(self):
        reports = []
        capped = algorithm(precision=1e-4, max_shots=60_000, callback=reports.append)
        with self.assertWarnsRegex(ButterflyWarning, "max_shots=60,000"):
            result = capped.estimate(CHAIN)
        self.assertEqual(result.shots, sum(report["shots"] for report in reports))
        self.assertTrue(55_000 < result.shots <= 60_000)

    def test_a_probe_that_never_crosses_is_left_out(self):
        chain = models.xy_chain(5, 0.7, 0)
        with self.assertWarnsRegex(ButterflyWarning, r"probes \[4\]"):
            result = algorithm(precision=0.02).estimate(chain)
        self.assertEqual(result.fit.probes, (1, 2, 3))
        self.assertLess(abs(result.velocity - 0.6974), 4 * result.velocity_std)

    def test_nothing_spreads(self):
        for hamiltonian, crossings in [
            (models.xy_chain(5, 1, 0), 1),
            (bond_chain([0, 0], [1, 2, 3]), 0),
            (bond_chain([1, 0, 1, 1]), 1),
        ]:
            with self.assertRaisesRegex(NoSpreadingError, "No velocity") as caught:
                algorithm().estimate(hamiltonian)
            data = caught.exception.result
            self.assertEqual(np.isfinite(data.spreading_times).sum(), crossings)
            self.assertEqual(data.shots > 0, crossings > 0)
            self.assertLess(data.shots, 300_000)
            self.assertTrue(np.isnan(data.velocity))

    def test_a_system_too_large_to_simulate_is_refused_before_any_measurement(self):
        two_copies = ButterflyVelocity(YKYOTOC.from_backend(FakeTorino()), callback=self.fail)
        with self.assertRaisesRegex(ValueError, "40 sites.*copies=1"):
            two_copies.estimate(models.ising_chain(40, 1.05, 0.5))

    def test_rounding_noise_in_the_coefficients_is_dropped(self):
        chain = models.xy_chain(3, 0, 0)
        dusty = chain + SparsePauliOp("IXY", 1e-17j)
        for synthesis in (None, SuzukiTrotter(reps=3)):
            search = algorithm(synthesis=synthesis, precision=0.05)
            self.assertAlmostEqual(search.estimate(dusty).velocity, search.estimate(chain).velocity)

    def test_bad_arguments_are_named(self):
        for name, call in [
            ("estimator", lambda: ButterflyVelocity(FakeTorino)),
            ("synthesis", lambda: ButterflyVelocity(synthesis="rtr")),
            ("threshold", lambda: ButterflyVelocity(threshold=5)),
            ("fit", lambda: ButterflyVelocity(fit="cubic")),
            ("precision", lambda: ButterflyVelocity(precision=0)),
            ("max_shots", lambda: ButterflyVelocity(max_shots=10**12)),
            ("callback", lambda: ButterflyVelocity(callback=3)),
            ("hamiltonian", lambda: algorithm().estimate("XX")),
            ("source", lambda: algorithm().estimate(CHAIN, source=5)),
            ("probes", lambda: algorithm().estimate(CHAIN, probes=[0, 1, 2])),
            ("probes", lambda: algorithm().estimate(CHAIN, probes=[1, 2.5])),
            ("probes", lambda: algorithm().estimate(CHAIN, probes=range(1, 10**12))),
            ("times", lambda: algorithm().estimate(CHAIN, times=[-1, 1])),
            ("times", lambda: algorithm().estimate(CHAIN, times=[1, np.nan])),
            ("times", lambda: algorithm().estimate(CHAIN, times=range(10**12))),
            ("max_shots", lambda: algorithm(max_shots=100).estimate(CHAIN, times=[1, 2])),
        ]:
            with self.subTest(name), self.assertRaisesRegex((TypeError, ValueError), f"^{name}"):
                call()
