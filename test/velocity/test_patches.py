"""Only the sites that matter are compiled and run."""

from unittest import TestCase, mock

import numpy as np
import rustworkx as rx
from numpy.testing import assert_array_less
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import SuzukiTrotter

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, NoSpreadingError, models
from qiskit_butterfly.circuits.terms import PauliSum
from qiskit_butterfly.velocity.cutting import cut_error
from qiskit_butterfly.velocity.problem import Problem
from test.truth import commutators, evolution
from test.velocity.helpers import algorithm

ISING = {"ZZ": 1}, {"X": 0.9}


def grid(rows, columns, terms=ISING):
    return models.lattice(rx.generators.grid_graph(rows, columns), *terms)


class TestPatches(TestCase):
    def test_near_probes_on_a_large_lattice(self):
        # Dense SciPy gives these on the 3×3 corner, to which further sites add under 0.001.
        expected = [0.162, 0.736]
        for synthesis in (None, SuzukiTrotter(reps=6)):
            # The far corner is the same, but its patch has another numbering than the lattice.
            result = ButterflyVelocity(YKYOTOC(seed=1), synthesis, precision=0.02).estimate(
                grid(8, 8), source=63, probes=[62, 61]
            )
            assert_array_less(
                abs(result.spreading_times - expected), 4 * result.spreading_times_std
            )
            self.assertIn("on a patch", result.method)
            self.assertLess(result.synthesis_error, 0.05 if synthesis else 1e-3)

    def test_the_estimate_covers_what_a_cut_changes(self):
        for terms, time in [(ISING, 0.8), (({"XX": 1, "YY": 1, "ZZ": 0.5}, {"Z": 0.3}), 0.3)]:
            whole = PauliSum.of(grid(2, 4, terms)).on_sites(range(7))
            problem = Problem.of(whole.to_operator(), 0, [1, 2], 0.1, None)
            truth = commutators(evolution(whole.to_operator(), time), 0)[2]
            for sites in ([0, 1, 2, 3], [0, 1, 2, 4, 5, 6], [0, 1, 2, 3, 5, 6]):
                cut = commutators(evolution(whole.on_sites(sites).to_operator(), time), 0)
                # A synthesis error stands for a quarter of itself in C.
                self.assertLess(abs(cut[2] - truth), cut_error(problem, sites, time) / 4)
            self.assertLess(cut_error(problem, range(7), time), 1e-12)

    def test_in_a_state_the_mean_field_of_a_dropped_site_counts(self):
        def commutator(size):
            unitary = evolution(models.ising_chain(size, 1.05, 0.5), 1.2)
            vs, ws = (
                [SparsePauliOp.from_sparse_list([(p, [site], 1)], size).to_matrix() for p in "XYZ"]
                for site in (0, 2)
            )
            ws = [unitary.conj().T @ w @ unitary for w in ws]
            return sum(np.linalg.norm((w @ v - v @ w)[:, 0]) ** 2 for v in vs for w in ws) / 16

        chain = models.ising_chain(7, 1.05, 0.5)
        problem = Problem.of(chain, 0, [1, 2], 0.1, None, initial_state="0" * 7)
        change = abs(commutator(4) - commutator(7))
        self.assertGreater(change, 0.005)
        # A synthesis error stands for a quarter of itself in C.
        self.assertAlmostEqual(np.log2(cut_error(problem, range(4), 1.2) / 4 / change), 0, delta=1)

    def test_a_cut_that_could_move_the_front_leaves_no_velocity(self):
        with (
            mock.patch("qiskit_butterfly.velocity.cutting.patch_for", return_value=[0, 1, 2]),
            self.assertRaisesRegex(NoSpreadingError, "error could move the front") as caught,
        ):
            algorithm(precision=0.05).estimate(grid(5, 5), probes=[1, 2])
        self.assertGreater(caught.exception.result.synthesis_error, 0.1)

    def test_what_cannot_fit_is_refused_before_any_work(self):
        with mock.patch("qiskit_butterfly.synthesis.stepper.compile_target") as compiler:
            for options in ({}, {"source": 24, "probes": [25, 26], "times": [0, 4]}):
                with self.assertRaisesRegex(ValueError, "would scramble"):
                    algorithm().estimate(grid(7, 7), **options)
        compiler.assert_not_called()
