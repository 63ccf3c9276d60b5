"""How good the walls are, against dense exponentials."""

import warnings
from unittest import mock

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Operator, SparsePauliOp

from qiskit_butterfly import models
from qiskit_butterfly.synthesis.objectives.states.objective import StateObjective
from test import truth
from test.benchmarks.synthesis_peers import error_of, strang_circuit
from test.drawing import examples, seeds
from test.synthesis.common import (
    SynthesisTestCase,
    anisotropic_xy,
    cz_count,
    line,
    mixed_ising,
    pairs_of,
    random_hamiltonian,
    xyz_chain,
)


class TestBestAtDepth(SynthesisTestCase):
    def check_table(self, hamiltonian, bounds, **options):
        """Each bound is a reference figure, with half a unit of its last digit added."""
        for layers, bound in zip((3, 5, 7, 9), bounds, strict=False):
            with self.subTest(layers=layers):
                # The deeper walls stop at the bound, which saves most of the time.
                tolerance = bound if layers > 5 else 0
                result = self.fit_evolution(
                    hamiltonian, 1, layers=layers, tolerance=tolerance, **options
                )
                self.assertLessEqual(result.error, bound)
                self.assertLessEqual(result.layers, layers)

    def test_free_gates(self):
        self.check_table(models.xy_chain(5, 0, 0), (0.1335, 1e-12))
        self.check_table(anisotropic_xy(5), (0.545, 1e-12))
        self.check_table(mixed_ising(5), (0.1255, 1.65e-3, 4.55e-5, 3e-6))

    def test_shared_gates(self):
        self.check_table(models.xy_chain(5, 0, 0), (0.1335, 1.25e-2, 2.4e-3), share_gates=True)
        self.check_table(anisotropic_xy(5), (0.72, 0.18, 0.047, 1.2e-3), share_gates=True)
        self.check_table(mixed_ising(5), (0.435, 1.355e-2, 2.6e-3), share_gates=True)

    def test_ring_beats_the_published_gates_of_rqcopt(self):
        published = 1.05 * np.array([0.1148, 9.67e-4, 6.06e-6, 1.62e-6])
        self.check_table(models.ising_chain(6, 0.75, periodic=True), published, share_gates=True)

    def test_shared_gates_are_equal_along_a_layer(self):
        result = self.fit_evolution(mixed_ising(6, periodic=True), 0.5, layers=5, share_gates=True)
        matrices = np.array([gate.matrix for gate in result.circuit.data]).reshape(5, 3, 4, 4)
        np.testing.assert_array_equal(matrices, matrices[:, [0, 0, 0]])

    def test_a_wall_that_misses_the_tolerance_is_no_worse_than_strang(self):
        for size, time, layers in ((4, 0.02, 5), (5, 1, 3), (5, 3, 5), (4, 1, 41)):
            hamiltonian = mixed_ising(size)
            strang = strang_circuit(hamiltonian, time, layers)
            bound = error_of(Operator(strang).data, truth.evolution(hamiltonian, time))
            for options in ({}, {"max_iterations": 0}, {"share_gates": True}):
                with self.subTest(time=time, **options), warnings.catch_warnings(action="ignore"):
                    result = self.fit_evolution(hamiltonian, time, layers=layers, **options)
                    self.assertLessEqual(result.error, max(bound * (1 + 1e-9), 1e-3))

    def test_deep_walls_start_from_fourth_order_splittings(self):
        ring = models.xxz_chain(6, -0.5, periodic=True) + models.ising_chain(6, 0.75, coupling=0)
        # From Strang's splitting the fit ends ten times higher.
        self.fit_evolution(ring, 0.25, layers=13, share_gates=True, tolerance=3.2e-5)


class TestFewIterations(SynthesisTestCase):
    def test_no_seed_stalls_just_above_the_best_wall(self):
        ring = models.ising_chain(6, 0.75, periodic=True)
        for seed in range(20):
            with self.subTest(seed=seed):
                self.fit_evolution(ring, 1, layers=5, share_gates=True, seed=seed, max_iterations=8)

    def test_three_couplings_reach_the_final_error_of_ceres(self):
        for size, error in {4: 7.15e-4, 5: 9.16e-4, 6: 1.04e-3}.items():
            with self.subTest(size=size):
                self.fit_evolution(
                    xyz_chain(size), 0.3, layers=7, tolerance=error, max_iterations=4
                )


class TestDrawnHamiltonians(SynthesisTestCase):
    @examples(12)
    @given(st.integers(3, 5), st.booleans(), st.floats(-1, 1), st.sampled_from([1e-2, 1e-3]), seeds)
    def test_the_error_is_true_and_within_the_tolerance(self, size, ring, time, tolerance, seed):
        hamiltonian = random_hamiltonian(size, line(size) + [(0, size - 1)] * ring, seed)
        result = self.fit_evolution(hamiltonian, time, tolerance=tolerance)
        self.assertLessEqual(result.error, tolerance)


class TestDeviceGates(SynthesisTestCase):
    def test_ising_gates_take_two_cz(self):
        for options in ({}, {"layers": 7, "tolerance": 2e-4}):
            circuit = self.fit_evolution(mixed_ising(5), 1, **options).circuit
            self.assertEqual(cz_count(circuit), 2 * circuit.num_nonlocal_gates())

    def test_bond_too_weak_to_matter_gets_no_gate(self):
        weakening = SparsePauliOp.from_sparse_list([("ZZ", [2, 3], 1e-5 - 1)], 6)
        for chain in (mixed_ising(6), models.ising_chain(6, 0.8)):
            for options in ({}, {"layers": 5}):
                with self.subTest(**options):
                    result = self.fit_evolution(chain + weakening, 0.5, **options)
                    self.assertNotIn((2, 3), pairs_of(result.circuit))

    def test_spare_gates_of_the_last_layer_go(self):
        result = self.fit_evolution(mixed_ising(5), 0.1)
        self.assertLess(result.circuit.size(), 2 * result.layers)


class TestAutomaticDepth(SynthesisTestCase):
    def test_one_layer_fewer_is_not_enough(self):
        for time, tolerance in ((0.3, 1e-3), (1, 1e-2), (1, 1e-4)):
            with self.subTest(time=time, tolerance=tolerance):
                found = self.fit_evolution(mixed_ising(5), time, tolerance=tolerance)
                self.assertLessEqual(found.error, tolerance)
                fewer = self.fit_evolution(
                    mixed_ising(5), time, layers=found.layers - 1, tolerance=0
                )
                self.assertGreater(fewer.error, tolerance)

    def test_only_the_product_of_time_and_energy_matters(self):
        depths = {
            self.fit_evolution(scale * mixed_ising(4), 0.7 / scale).layers
            for scale in (1e-3, 1, 1e3, -1)
        }
        self.assertEqual(len(depths), 1)

    def test_error_estimated_on_unseen_states(self):
        result = self.fit_evolution(mixed_ising(9), 0.6)
        self.assertLessEqual(result.error, 1e-3)

    def test_warm_start_from_any_time_finds_the_same_depth(self):
        cold = self.fit_evolution(mixed_ising(5), 0.8)
        for time in (0.0, 0.1, 0.7, 2.0):
            with self.subTest(time=time):
                initial = self.fit_evolution(mixed_ising(5), time)
                warm = self.fit_evolution(mixed_ising(5), 0.8, initial=initial)
                self.assertEqual(warm.layers, cold.layers)
                from_circuit = self.fit_evolution(mixed_ising(5), 0.8, initial=initial.circuit)
                self.assertEqual(from_circuit.circuit, warm.circuit)

    def test_long_time_repeats_a_step_and_merges_the_layers_that_meet(self):
        with mock.patch.object(StateObjective, "comfortable_work", 0):
            result = self.fit_evolution(mixed_ising(6), -8)
        self.assertEqual(result.method, "dense, repeated step")
        self.assertEqual(result.layers % 6, 1)
        self.assertEqual(result.circuit.size(), 3 + 5 * (result.layers // 2))

    def test_few_qubits_need_no_more_depth_however_long_the_time(self):
        self.assertLessEqual(self.fit_evolution(mixed_ising(3), 1000).layers, 7)
