"""How good the walls are, against dense exponentials."""

import numpy as np

from qiskit_butterfly import models

from .common import SynthesisTestCase, anisotropic_xy, mixed_ising


class TestBestAtDepth(SynthesisTestCase):
    def check_table(self, hamiltonian, bounds, **options):
        """Each bound is a reference figure, with half a unit of its last digit added."""
        for layers, bound in zip((3, 5, 7, 9), bounds, strict=False):
            with self.subTest(layers=layers):
                result = self.fit_evolution(hamiltonian, 1, layers=layers, tolerance=0, **options)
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
