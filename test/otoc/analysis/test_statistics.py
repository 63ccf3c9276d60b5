"""Error bars that hold, and gaps that show."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray
from scipy.stats import binom, chi2

from qiskit_butterfly import ButterflyWarning
from qiskit_butterfly.estimator.ykyotoc import YKYOTOC
from test.otoc.helpers import (
    EstimatorTestCase,
    RecordingSampler,
    measure,
    true_commutator,
    true_tables,
    xy_wall,
)

ONE_SIGMA = 0.6827


def assert_coverage(case, values, stds, truth, rate=ONE_SIGMA):
    """One sigma holds the truth as often as a binomial allows, 999 times in 1,000."""
    low, high = binom.interval(0.999, len(values), rate)
    hits = int((np.abs(np.subtract(values, truth)) <= stds).sum())
    case.assertTrue(low <= hits <= high, f"{hits} of {len(values)}")


def exact_coverage(otoc, shots):
    """How often the mean of so many signs lies within its bar, which includes one stray shot."""
    flips = np.arange(shots + 1)
    means = 1 - 2 * flips / shots
    holds = (means - otoc) ** 2 <= (1 - means**2) / shots + (2 / shots) ** 2
    return binom.pmf(flips[holds], shots, (1 - otoc) / 2).sum()


class TestCoverage(EstimatorTestCase):
    circuit = xy_wall(3, 0.7, steps=1)

    def repeated(self, sites, shots, runs, **options):
        return YKYOTOC(seed=1, **options).run([(self.circuit, sites)] * runs, shots=shots).result()

    def test_one_sigma_holds_the_truth(self):
        truth = true_commutator(self.circuit, (0, 2))
        for reference_qubits, mitigation, shots in [
            (True, True, 10_000),
            (False, True, 500),
            (True, False, 500),
            (False, False, 10_000),
        ]:
            options = {"reference_qubits": reference_qubits, "mitigation": mitigation}
            data = [result.data for result in self.repeated((0, 2), shots, 200, **options)]
            for name, value in [("commutator", truth), ("f_epr", 1 / (4 - 2 * truth))]:
                with self.subTest(name, **options):
                    stds = [item[f"{name}_std"] for item in data]
                    assert_coverage(self, [item[name] for item in data], stds, value)
            with self.subTest("pauli_otoc", **options):
                values = [item.pauli_otoc[1, 3] for item in data]
                stds = [item.pauli_otoc_std[1, 3] for item in data]
                entry = true_tables(self.circuit, (0, 2))[1, 3]
                # A row with a fixed number of shots may hold so few flips that no bar covers 68%.
                rate = ONE_SIGMA if reference_qubits else exact_coverage(entry, shots // 4)
                assert_coverage(self, values, stds, entry, rate)

    def test_covariance_of_probes_that_share_shots(self):
        sites, runs = [(0, 0), (0, 1), (0, 2)], 200
        for mitigation in (True, False):
            results = self.repeated(sites, 4000, runs, mitigation=mitigation)
            claimed = np.mean([result.metadata["commutator_covariance"] for result in results], 0)
            errors = [r.data.commutator for r in results] - true_commutator(self.circuit, sites)
            variances, directions = np.linalg.eigh(claimed)
            scores = ((errors @ directions) ** 2 / variances).sum(axis=0)
            low, high = chi2.interval(0.9999, runs)
            self.assertTrue(((low < scores) & (scores < high)).all(), scores)
            self.assertGreater(abs(claimed[0, 1]), 0.1 * np.sqrt(claimed[0, 0] * claimed[1, 1]))


class RejectingSampler(RecordingSampler):
    """Reads 1 on every bit."""

    def run(self, pubs, *, shots=None):
        job = super().run(pubs, shots=shots)
        for result in job.result():
            bits: BitArray = result.data.bell
            bits.array[:] = 2**bits.num_bits - 1
        return job


class TestEdges(EstimatorTestCase):
    def test_no_spreading_still_has_an_error_bar(self):
        for reference_qubits in (True, False):
            estimator = YKYOTOC(reference_qubits=reference_qubits, seed=1)
            data = measure(estimator, QuantumCircuit(2), [(0, 1), (0, 0)], 400).data
            np.testing.assert_allclose(data.commutator, [0, 1.5])
            # About one shot in 400, which moves C by 2 / 400.
            np.testing.assert_allclose(data.commutator_std, 2 / 400, rtol=0.3)
            self.assertTrue((data.f_epr_std > 0).all())

    def test_no_survivor_gives_nan(self):
        for reference_qubits in (True, False):
            options = {"reference_qubits": reference_qubits, "mitigation": False}
            estimator = YKYOTOC(RejectingSampler(), **options)
            with self.subTest(**options), self.assertWarnsRegex(ButterflyWarning, "post-selection"):
                data = measure(estimator, QuantumCircuit(2), (0, 1), 100).data
                self.assertEqual(data.acceptance, 0)
                self.assertTrue(np.isnan([data.f_epr, data.f_epr_std, data.commutator]).all())

    def test_stuck_bits_give_nan_when_twirled(self):
        for options in ({}, {"reference_qubits": False}, {"copies": 1}):
            estimator = YKYOTOC(RejectingSampler(), **options)
            with self.subTest(**options), self.assertWarnsRegex(ButterflyWarning, "signal is lost"):
                data = measure(estimator, QuantumCircuit(2), (0, 1), 400).data
                self.assertTrue(np.isnan([data.commutator, data.device_error]).all())

    def test_one_shot_cannot_fill_the_table(self):
        with self.assertWarnsRegex(ButterflyWarning, "too few shots"):
            data = measure(YKYOTOC(seed=1), QuantumCircuit(2), (0, 1), 1).data
        self.assertTrue(np.isnan(data.commutator))
