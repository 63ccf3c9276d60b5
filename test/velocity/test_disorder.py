"""Averages over samples of a disordered system."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase

import numpy as np
from numpy.testing import assert_allclose, assert_array_less
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import SuzukiTrotter

from qiskit_butterfly import (
    ButterflyVelocityResult,
    ButterflyWarning,
    ResultFileError,
    models,
    reference,
)
from test.truth import commutators, evolution
from test.velocity.helpers import algorithm, assert_same, data_of


def chains(count, size=4, seed=0):
    """Ising chains with random couplings, which move each member's front as a whole."""
    rng = np.random.default_rng(seed)
    fields = [(p, [i], c) for i in range(size) for p, c in (("X", 1.05), ("Z", 0.5))]
    return [
        SparsePauliOp.from_sparse_list(
            fields + [("ZZ", [i, i + 1], rng.uniform(0.6, 1.4)) for i in range(size - 1)], size
        )
        for _ in range(count)
    ]


def kicked(seed, bonds=(0, 2, 1), size=4):
    period, rng = QuantumCircuit(size), np.random.default_rng(seed)
    for site in bonds:
        period.rzz(rng.uniform(0.6, 1.2), site, site + 1)
    period.rx(1.2, period.qubits)
    period.rz(rng.uniform(0, 1), period.qubits)
    return period


class Copying(ThreadPoolExecutor):
    """Gives each task a copy of its arguments, as a process pool does, and counts the tasks."""

    count = 0

    def submit(self, *task):
        self.count += 1
        return super().submit(*pickle.loads(pickle.dumps(task)))


class TestDisorder(TestCase):
    def setUp(self):
        self.enterContext(warnings.catch_warnings(action="ignore", category=ButterflyWarning))

    def test_the_reference_is_the_dense_mean(self):
        members = chains(3)
        expected = np.mean([commutators(evolution(one, 0.9)) for one in members], axis=0)
        assert_allclose(reference.exact_commutator(models.ensemble(members), [0.9])[0], expected)

    def test_the_error_matches_the_scatter_over_fresh_sets(self):
        sets = (models.ensemble(chains(10, seed=seed)) for seed in range(40))
        results = [reference.exact_velocity(one) for one in sets]
        scatter = np.std([one.velocity for one in results], ddof=1)
        stated = np.sqrt(np.mean([one.velocity_std**2 for one in results]))
        # The scatter of 40 values is known to 11%.
        self.assertAlmostEqual(stated / scatter, 1, delta=0.33)

    def test_a_run_that_the_members_limit_stops_and_says_so(self):
        ensemble = models.ensemble(chains(5))
        result = algorithm(synthesis=SuzukiTrotter(reps=6), precision=0.001).estimate(ensemble)
        exact = reference.exact_velocity(ensemble)
        self.assertAlmostEqual(result.velocity, exact.velocity, delta=1.5 * exact.velocity_std)
        self.assertAlmostEqual(result.velocity_std / exact.velocity_std, 1, delta=0.5)
        self.assertLess(result.shots, 1_000_000)
        self.assertIn("scatter between the 5 members", " ".join(result.warnings))

    def test_floquet_periods_here_and_on_an_executor(self):
        periods = [kicked(seed) for seed in range(4)]
        ensemble, options = models.ensemble(periods), {"times": [1, 2, 3, 4, 5]}
        result = algorithm(max_shots=100_000).estimate(ensemble, **options)
        exact = [[commutators(Operator(p).power(t).data) for p in periods] for t in range(1, 6)]
        # Each point has at least 2,000 shots, and a shot's variance is at most 1.
        assert_array_less(abs(result.commutator - np.mean(exact, axis=1)[:, 1:]), 4 / 2000**0.5)
        with ThreadPoolExecutor(2) as pool:
            pooled = algorithm(max_shots=100_000).estimate(ensemble, executor=pool, **options)
        assert_same(pooled, result)

    def test_each_member_is_compiled_and_simulated_on_the_executor(self):
        ensemble, options = models.ensemble(chains(3, size=3)), {"times": [0.2, 0.5, 0.9]}
        estimate = algorithm(precision=1).estimate
        with Copying(1) as pool:
            pooled = data_of(estimate, ensemble, executor=pool, **options)
        assert_same(pooled, data_of(estimate, ensemble, **options))
        self.assertGreaterEqual(pool.count, 2 * 3 * 3)

    def test_members_that_scatter_widely_keep_every_probe(self):
        def period(angle):
            circuit = QuantumCircuit(8)
            for site in (0, 2, 4, 6, 1, 3, 5):
                circuit.rzz(angle, site, site + 1)
            circuit.rx(1.3, circuit.qubits)
            circuit.rz(0.9, circuit.qubits)
            return circuit

        ensemble = models.ensemble(map(period, (0.7, 0.8, 0.9, 1.1)))
        for result in (algorithm().estimate(ensemble), reference.exact_velocity(ensemble)):
            self.assertEqual(result.threshold, 9 / 16)
            self.assertTrue(np.isfinite(result.spreading_times).all())

    def test_floquet_members_whose_bonds_differ(self):
        periods = [kicked(1, bonds, 5) for bonds in ((0, 2, 3), (1, 0))]
        times = np.arange(1, 9)
        mean = [
            np.mean([commutators(Operator(p).power(t).data) for p in periods], 0) for t in times
        ]
        expected = times[(np.array(mean)[:, 1:3] >= 0.05).argmax(axis=0)]
        result = data_of(
            algorithm(threshold=0.05).estimate, models.ensemble(periods), probes=[1, 2]
        )
        assert_allclose(result.spreading_times, expected)

    def test_a_run_in_a_state_is_saved_and_resumed(self):
        def interrupt(report):
            reports.append(report)
            if len(reports) == 5:
                raise KeyboardInterrupt

        def run(members, callback=None, **more):
            measuring = algorithm(synthesis=SuzukiTrotter(reps=9), precision=0.2, callback=callback)
            return measuring.estimate(
                models.ensemble(members), initial_state="010", paulis="XZ", **more
            )

        members, reports = chains(3, size=3), []
        whole = run(members)
        with TemporaryDirectory() as folder:
            path = Path(folder, "run.json")
            with self.assertRaises(KeyboardInterrupt):
                run(members, interrupt, checkpoint=path)
            assert_same(run(members, checkpoint=path), whole)
            with self.assertRaisesRegex(ResultFileError, "members"):
                run(members[:2], checkpoint=path)
            whole.save(saved := Path(folder, "result.json"))
            assert_same(ButterflyVelocityResult.load(saved), whole)

    def test_too_few_shots_for_the_members(self):
        with self.assertRaisesRegex(ValueError, "at least 23,040 to measure all 40 members"):
            algorithm(max_shots=10_000).estimate(models.ensemble([kicked(0)] * 40), times=[1, 2, 3])

    def test_bad_members(self):
        cases = [
            (chains(1), "at least two"),
            (chains(1)[0], "must be a list"),
            ([*chains(1), kicked(0)], "all Hamiltonians or all circuits"),
            ([*chains(1), *chains(1, size=3)], "same width"),
        ]
        for members, message in cases:
            with self.assertRaisesRegex((TypeError, ValueError), message):
                models.ensemble(members)
