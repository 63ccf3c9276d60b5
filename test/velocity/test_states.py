"""Velocities in a chosen state, and of one pair of Paulis."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase

import numpy as np
from numpy.testing import assert_allclose, assert_array_less
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, random_density_matrix
from qiskit_ibm_runtime.fake_provider import FakeTorino

from qiskit_butterfly import (
    YKYOTOC,
    ButterflyVelocity,
    ButterflyVelocityResult,
    ButterflyWarning,
    NoSpreadingError,
    ResultFileError,
    models,
    reference,
)
from test.otoc.helpers import RecordingSampler
from test.truth import evolution, otoc_table
from test.velocity.helpers import algorithm, assert_agrees, assert_same


def ising(size):
    return models.ising_chain(size, 1.05, 0.5)


class StatesTestCase(TestCase):
    def setUp(self):
        self.enterContext(warnings.catch_warnings(action="ignore", category=ButterflyWarning))

    def assert_follows(self, result, system, slack=0.0, **options):
        exact = reference.exact_commutator(system, result.times, **options)[:, result.probes]
        assert_array_less(abs(result.commutator - exact), 4.5 * result.commutator_std + slack)


class TestReference(StatesTestCase):
    def test_reference_values(self):
        states = None, "00000", "01010", "+++++", models.thermal_state(ising(5), 1)
        expected = {
            None: [0.935214, 0.891159, 0.923513, 0.882860, 0.898027],
            "ZZ": [1.475595, 1.121947, 1.554820, 1.335602, 1.531967],
        }
        for paulis, values in expected.items():
            found = [
                reference.exact_commutator(ising(5), [1.5], initial_state=one, paulis=paulis)[0, 2]
                for one in states
            ]
            assert_allclose(found, values, atol=1e-6)

    def test_a_mixture_on_a_renumbered_chain_with_an_idle_site(self):
        terms = [("XY", [3, 0], 1), ("ZZ", [0, 2], 0.7), ("Y", [0], 0.4), ("X", [2], 0.6)]
        hamiltonian, rho = (
            SparsePauliOp.from_sparse_list(terms, 4),
            random_density_matrix(16, seed=1),
        )
        mean = (rho.data + DensityMatrix.from_label("r+1l").data) / 2
        tables = np.array([otoc_table(evolution(hamiltonian, 0.9), 3, j, mean) for j in range(4)])
        for paulis, otocs in ((None, tables.mean(axis=(1, 2))), ("YX", tables[:, 2, 1])):
            found = reference.exact_commutator(
                hamiltonian, [0.9], source=3, initial_state=[rho, "r+1l"], paulis=paulis
            )
            assert_allclose(found[0], 2 - 2 * otocs, atol=1e-9)

    def test_a_conserved_charge_slows_the_front(self):
        def arrival(state, times):
            chain = models.xxz_chain(8, 3)
            values = reference.exact_commutator(chain, times, initial_state=state, paulis="XZ")
            return (values[:, 5] >= 0.4).tolist()

        self.assertEqual(arrival(None, [0.74, 0.77]), [False, True])
        self.assertEqual(arrival("01" * 4, [0.58, 0.61]), [False, True])
        self.assertFalse(any(arrival("0" * 8, np.arange(1, 9) / 2)))


class TestVelocity(StatesTestCase):
    def test_a_level_in_a_thermal_state(self):
        options = {"initial_state": models.thermal_state(ising(5), 1)}
        result = algorithm(threshold=0.1, precision=0.02).estimate(ising(5), **options)
        assert_agrees(result, reference.exact_velocity(ising(5), threshold=0.1, **options))

    def test_the_centre_lies_at_half_of_the_measured_plateau(self):
        for options in ({"initial_state": "01" * 4}, {"paulis": "ZZ"}):
            result = algorithm(precision=0.02).estimate(ising(8), **options)
            late = reference.exact_commutator(ising(8), [5, 6, 7, 8], **options)[:, 1:3].mean()
            self.assertAlmostEqual(2 * result.threshold / late, 1, delta=0.06)
            exact = reference.exact_velocity(ising(8), **options)
            self.assertAlmostEqual(result.velocity, exact.velocity, delta=4 * result.velocity_std)
            with TemporaryDirectory() as folder:
                result.save(path := Path(folder, "result.json"))
                loaded = ButterflyVelocityResult.load(path)
            assert_same(loaded, result)
            self.assertAlmostEqual(loaded.refit().velocity, result.velocity)

    def test_a_pair_that_keeps_fluctuating_in_a_pure_state_has_a_plateau(self):
        options = {"initial_state": "01" * 4, "paulis": "XZ"}
        result = reference.exact_velocity(ising(8), **options)
        # Later, once the front has come back from the far end, C rises again.
        behind = reference.exact_commutator(ising(8), np.linspace(3, 6, 7), **options)[:, 1:3]
        # C fluctuates by about 2/√256 of its value.
        self.assertAlmostEqual(2 * result.threshold / behind.mean(), 1, delta=0.125)

    def test_without_a_plateau_there_is_no_centre(self):
        times = np.linspace(0.25, 2, 8)
        with self.assertRaisesRegex(NoSpreadingError, "level off"):
            reference.exact_velocity(ising(8), probes=range(2, 8), times=times, paulis="XX")

    def test_a_pair_pays_for_its_own_circuits(self):
        for copies, state in ((1, None), (2, None), (2, "r+0")):
            sampler = RecordingSampler()
            estimator = YKYOTOC(sampler, copies=copies, mitigation=False)
            options = {"paulis": "YZ", "initial_state": state}
            measuring = ButterflyVelocity(estimator, threshold=0.1, precision=1, max_shots=20_000)
            result = measuring.estimate(ising(3), times=[0.4, 0.8, 1.3], **options)
            self.assert_follows(result, ising(3), **options)
            if (copies, state) != (1, None):
                sets = {len(*pub[1].values()) for call in sampler.calls for pub in call}
                self.assertEqual(sets, {2})

    def test_a_pair_on_a_fake_device(self):
        for copies, state in ((2, None), (1, "010")):
            estimator = YKYOTOC.from_backend(FakeTorino(), copies=copies, seed=1)
            options = {"paulis": "XZ", "initial_state": state}
            period = models.random_brickwall(3).circuit(2, seed=5)
            result = ButterflyVelocity(estimator, threshold=1.5).sweep(
                [period], times=[1, 2], **options
            )[0]
            self.assert_follows(result, period, 0.04, **options)

    def test_random_circuits(self):
        ensemble = models.random_brickwall(4, clifford=True)
        for options in ({"paulis": "XZ"}, {"initial_state": "0000", "paulis": "ZZ"}):
            measuring = algorithm(threshold=1.5, max_shots=10_000)
            result = measuring.sweep([ensemble], times=[1, 2, 3], **options)[0]
            self.assert_follows(result, ensemble, 0.05, **options)

    def test_a_checkpoint_knows_its_state_and_pair(self):
        options = {"initial_state": ["010", "+-+"], "paulis": "ZZ"}
        with TemporaryDirectory() as folder:
            path, reports = Path(folder, "run.json"), []
            first = algorithm(precision=0.05).estimate(ising(3), checkpoint=path, **options)
            resumed = algorithm(precision=0.05, callback=reports.append)
            assert_same(resumed.estimate(ising(3), checkpoint=path, **options), first)
            self.assertEqual(reports, [])
            for name, other in (("initial_state", ["010", "+++"]), ("paulis", None)):
                with self.assertRaisesRegex(ResultFileError, name):
                    resumed.estimate(ising(3), checkpoint=path, **options | {name: other})

    def test_a_plan_pays_for_each_probe(self):
        # C never comes near this threshold, so no point is repeated.
        planning = ButterflyVelocity(YKYOTOC.from_backend(FakeTorino(), copies=1), threshold=1.5)
        period = models.random_brickwall(4).circuit(2, seed=1)
        plans = [planning.plan(period, times=[1, 2], initial_state=s) for s in (None, "0101")]
        self.assertAlmostEqual(plans[1].executions / plans[0].executions, 3, delta=0.3)

    def test_a_plan_for_one_pair_of_random_circuits_reaches_the_centre(self):
        ensemble = models.random_brickwall(10, clifford=True)
        mean, own = (algorithm().plan(ensemble, paulis=one) for one in (None, "XZ"))
        self.assertEqual(own.rounds, mean.rounds)
        self.assertAlmostEqual(own.precision, mean.precision, delta=0.001)

    def test_wide_random_clifford_circuits_are_told_to_leave_the_state_out(self):
        ensemble = models.random_brickwall(60, clifford=True)
        for times in (None, [10, 40]):
            with self.assertRaisesRegex(ValueError, "same C in every state"):
                algorithm().estimate(ensemble, initial_state="01" * 30, times=times)

    def test_bad_input_costs_no_shot(self):
        sampler = RecordingSampler(StatevectorSampler())
        cases = [({"paulis": one}, "paulis must") for one in ("Z", "IZ", "zz", ("X", "Z"))]
        for options, message in [*cases, ({"initial_state": "01"}, "has 2 qubits")]:
            with self.assertRaisesRegex((TypeError, ValueError), message):
                ButterflyVelocity(YKYOTOC(sampler)).estimate(ising(3), **options)
        self.assertEqual(sampler.calls, [])
