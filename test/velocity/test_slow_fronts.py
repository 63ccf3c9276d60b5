"""Fronts that start late or move slowly, against crossings from dense matrices."""

import warnings
from unittest import TestCase

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from qiskit_butterfly import ButterflyWarning, NoSpreadingError, models, reference
from qiskit_butterfly.velocity.problem import Problem
from test import truth
from test.velocity.helpers import algorithm, data_of


def step(dt, coupling=1.0, hx=1.0, hz=0.5):
    circuit = QuantumCircuit(4)
    if coupling:
        circuit.rzz(2 * coupling * dt, [0, 1, 2], [1, 2, 3])
    circuit.rx(2 * hx * dt, range(4))
    circuit.rz(2 * hz * dt, range(4))
    return circuit


def dense_crossings(steps):
    unitary, crossings = np.eye(16), np.full(3, np.nan)
    for count, circuit in enumerate(steps, 1):
        unitary = Operator(circuit).data @ unitary
        crossings = np.fmin(
            crossings, np.where(truth.commutators(unitary)[1:] >= 0.1, count, np.nan)
        )
    return crossings


class TestSlowFronts(TestCase):
    def setUp(self):
        self.enterContext(warnings.catch_warnings(action="ignore", category=ButterflyWarning))

    def test_a_list_is_watched_to_its_end(self):
        idle, strong = step(0.2, coupling=0), step(0.2)
        for steps in ([idle] * 50 + [strong] * 15, [strong] + [idle] * 300 + [strong] * 15):
            expected = dense_crossings(steps)
            self.assertGreater(expected[1], 50)
            for find in (algorithm().estimate, reference.exact_velocity):
                result = data_of(find, steps)
                assert_array_equal(result.spreading_times, expected)

    def test_a_ramp(self):
        steps = [step(0.05, k / 400, hz=0) for k in range(130)]
        assert_array_equal(reference.exact_velocity(steps).spreading_times, [61, 107, np.nan])
        result = algorithm(precision=0.02).estimate(steps)
        miss = abs(result.spreading_times - dense_crossings(steps))
        self.assertTrue((miss <= 4 * result.spreading_times_std)[:2].all())
        self.assertEqual(result.times[-1], 130)
        self.assertNotRegex(str(result), "ballistic|localised")

    def test_weak_gates_move_a_front_as_their_hamiltonian_does(self):
        evolution = reference.exact_velocity(models.ising_chain(4, 1, 0.5))
        for dt in (0.004, 0.01):
            result = algorithm(precision=0.01).estimate(step(dt))
            # Each of two crossings is rounded up by as much as a step.
            allowed = 4 * result.velocity_std + result.velocity / np.ptp(result.spreading_times)
            self.assertLess(abs(result.velocity - dt * evolution.velocity), allowed)
            self.assertEqual((result.fit.probes, result.warnings), ((1, 2, 3), ()))
            self.assertLess(len(result.times), 40)

    def test_the_wait_follows_a_weak_field(self):
        chain = models.ising_chain(4, 0.02, 0)
        times = np.arange(0.16, 45, 0.02)
        dense = np.array([truth.commutators(truth.evolution(chain, t))[1:] for t in times[::4]])
        expected = times[::4][np.argmax(dense >= 0.099, axis=0)]
        for result in (algorithm(precision=0.02).estimate(chain), reference.exact_velocity(chain)):
            # C ripples with the period π/2, and a peak near 43 only grazes the threshold.
            assert_allclose(result.spreading_times, expected, atol=1.1 * np.pi / 2)
            self.assertNotRegex(str(result), "ballistic|localised")

    def test_a_run_that_gives_up_claims_only_what_it_saw(self):
        # A strong field along the bonds lets the weak one turn no spin by much.
        with self.assertRaisesRegex(NoSpreadingError, "watched until t = .*pass times") as caught:
            algorithm().estimate(models.ising_chain(3, 0.5, 12))
        self.assertNotIn("localised", str(caught.exception))

    def test_a_clean_chain_is_not_held_up_at_a_bond_that_the_terms_call_quick(self):
        result = reference.exact_velocity(models.xxz_chain(8, 3), paulis="XZ", threshold=0.1)
        self.assertNotIn("not ballistic", str(result))


class TestTypicalTimes(TestCase):
    def typical(self, system):
        return Problem.of(system, 0, None, 0.1, None).timing.typical

    def test_a_path_runs_through_the_terms_that_do_not_commute(self):
        lengths = np.array([1, 1 + 50 + 1, 1 + 50 + 1 + 50 + 1])
        typical = self.typical(models.ising_chain(4, 0.02, 0))
        assert_allclose(typical / typical[0], lengths)
        self.assertTrue(np.isinf(self.typical(models.ising_chain(4, 0, 1))[1:]).all())

    def test_weak_gates_give_their_hamiltonians_times(self):
        of_terms = self.typical(models.ising_chain(4, 0.3, 0.5))
        assert_allclose(0.001 * self.typical(step(0.001, hx=0.3)), of_terms, rtol=0.01)
