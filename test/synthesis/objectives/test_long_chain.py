"""Matrix-product operators, checked at sizes where state vectors still know the answer."""

from unittest import mock

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly import ButterflyWarning, RTRSynthesis, models
from qiskit_butterfly.circuits.terms import PauliSum
from qiskit_butterfly.synthesis.brickwall.circuits import wall_circuit
from qiskit_butterfly.synthesis.brickwall.geometry import Bricks
from qiskit_butterfly.synthesis.objectives import choice
from qiskit_butterfly.synthesis.objectives.long_chain.objective import ChainObjective
from qiskit_butterfly.synthesis.starting_walls.guesses import InitialGuesses
from qiskit_butterfly.synthesis.targets import Evolution
from test.synthesis.common import (
    ISING,
    XXZ,
    SynthesisTestCase,
    anisotropic_xy,
    cluster_chain,
    line,
    mixed_ising,
    pairs_of,
    pxp_chain,
    random_hamiltonian,
    repeated_along,
    sampled_error,
    strang_wall,
    xy_rotation_error,
)


class TestObjective(SynthesisTestCase):
    def test_derivatives(self):
        evolution = Evolution(PauliSum.of(random_hamiltonian(9, line(9), 0)), 0.2)
        for depth in (2, 7):
            with self.subTest(depth=depth):
                wall = strang_wall(depth, evolution)
                cost = ChainObjective(evolution).cost(wall.layout)
                residual, model = cost.residual(wall), cost.linearize(wall)
                step = 1e-4 * np.random.default_rng(0).normal(size=model.normal.shape[1])
                up, down = (
                    np.sum(cost.residual(cost.retract(wall, s)) ** 2) for s in (step, -step)
                )
                products = [
                    row[: len(step) - k] @ (step[k:] * step[: len(step) - k])
                    for k, row in enumerate(model.normal)
                ]
                np.testing.assert_allclose(
                    (up - down) / 4, model.pull_back(residual) @ step, rtol=1e-2
                )
                np.testing.assert_allclose(
                    (up + down) / 2 - residual @ residual,
                    2 * sum(products) - products[0],
                    rtol=1e-2,
                )

    def test_error_on_thirty_sites_agrees_with_free_fermions(self):
        evolution = Evolution(PauliSum.of(anisotropic_xy(30)), 0.1)
        wall = strang_wall(5, evolution)
        exact = xy_rotation_error(wall_circuit(wall, 0.0), anisotropic_xy(30), 0.1)
        self.assertAlmostEqual(
            ChainObjective(evolution).judge(wall).error, exact, delta=0.02 * exact
        )


class TestFits(SynthesisTestCase):
    def check(self, hamiltonian, time, method, **options):
        result = RTRSynthesis(**options).fit(PauliEvolutionGate(hamiltonian, time))
        actual = sampled_error(
            result.circuit, hamiltonian, time, count=max(2**12 >> hamiltonian.num_qubits, 1)
        )
        self.assertAlmostEqual(result.error, actual, delta=0.1 * actual + 1e-12)
        self.assertEqual(result.method, method)
        return result

    def test_fifteen_sites(self):
        self.check(random_hamiltonian(15, line(15), 0, ("ZZ",)), 0.5, "long chain")
        self.assertEqual(self.check(mixed_ising(15), 0, "long chain").circuit.size(), 0)

    def test_repeated_step(self):
        with mock.patch.object(choice, "MAX_DENSE_CHAIN", 0):
            for time in (3.5, 16):
                with self.subTest(time=time):
                    self.check(mixed_ising(8), time, "long chain, repeated step", tolerance=0.02)

    def test_separate_pairs_take_one_exact_layer(self):
        for model in (ISING, XXZ):
            pairs = models.lattice(line(8)[::2], *model)
            with self.subTest(model), mock.patch.object(choice, "MAX_DENSE_CHAIN", 0):
                result = self.check(pairs, 2, "long chain")
                self.assertEqual(result.layers, 1)
                self.assertLess(result.error, 1e-9)

    def test_what_clusters_fit_badly_is_still_shallow(self):
        strong = mixed_ising(7) + SparsePauliOp.from_sparse_list([("ZZ", [3, 4], 6)], 7)
        two_couplings = models.lattice(line(7), {"XX": 1, "YY": 1}, {"X": 0.6})
        with mock.patch.object(choice, "MAX_DENSE_CHAIN", 0):
            self.assertLessEqual(self.check(strong, 0.6, "long chain", tolerance=1e-2).layers, 4)
            fine = RTRSynthesis(tolerance=1e-5).fit(PauliEvolutionGate(two_couplings, 0.15))
        self.assertLessEqual(fine.layers, 11)
        self.assertLess(sampled_error(fine.circuit, two_couplings, 0.15), 1.1e-5)

    def test_too_few_layers_still_give_the_best_wall(self):
        with self.assertWarnsRegex(ButterflyWarning, "Raise max_layers"):
            result = RTRSynthesis(max_layers=3).fit(PauliEvolutionGate(mixed_ising(15), 1))
        self.assertLess(sampled_error(result.circuit, mixed_ising(15), 1, count=1), 0.35)

    def test_refusals(self):
        cases = [
            (mixed_ising(40), 1, {"share_gates": True}, "share_gates=False"),
            (mixed_ising(600), 1, {}, "512"),
            (mixed_ising(40), 30, {"layers": 3}, "bond dimension of 160"),
            (mixed_ising(100), 1, {"layers": 9000}, "150,000 gates"),
        ]
        for hamiltonian, time, options, message in cases:
            with self.subTest(message), self.assertRaisesRegex(ValueError, message):
                RTRSynthesis(**options).fit(PauliEvolutionGate(hamiltonian, time))


class TestLongerTerms(SynthesisTestCase):
    def test_three_and_four_sites_and_next_neighbours(self):
        cases = {
            "PXP": (pxp_chain(15), 0.5),
            "four sites": (repeated_along(15, XZZY=0.4, ZZ=1, X=0.7), 0.1),
            "next neighbours": (repeated_along(15, ZZ=1, ZIZ=0.4, X=0.7), 0.15),
        }
        for name, (hamiltonian, time) in cases.items():
            with self.subTest(name):
                synthesis = RTRSynthesis(tolerance=2e-2, connectivity=line(15))
                result = synthesis.fit(PauliEvolutionGate(hamiltonian, time))
                self.assertRegex(result.method, "^long chain")
                self.assertEqual(set(pairs_of(result.circuit)), set(line(15)))
                actual = sampled_error(result.circuit, hamiltonian, time, count=1)
                self.assertAlmostEqual(result.error / actual, 1, delta=0.15)

    def test_a_wall_too_deep_to_fit_is_judged_with_its_phase(self):
        evolution = Evolution(PauliSum.of(cluster_chain(10)), 1.2)
        guesses = InitialGuesses.of(evolution, Bricks.on(10, line(10)), evolution)
        fit = ChainObjective(evolution).judge(guesses.formula(np.full(12, 1 / 12)))
        actual = sampled_error(wall_circuit(fit.wall, fit.phase), cluster_chain(10), 1.2)
        self.assertAlmostEqual(fit.error / actual, 1, delta=0.15)
