"""Free-fermion chains, against dense matrices and the rotation of Majorana operators."""

from unittest import mock

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly import RTRSynthesis, models
from qiskit_butterfly.synthesis.brickwall.circuits import wall_circuit
from qiskit_butterfly.synthesis.objectives.fermions import sign
from test.synthesis.common import (
    SynthesisTestCase,
    anisotropic_xy,
    cz_count,
    fermion_objective,
    line,
    random_hamiltonian,
    sampled_error,
    xy_rotation_error,
)


class TestShortChains(SynthesisTestCase):
    def test_exact_in_as_many_layers_as_sites_with_the_right_sign(self):
        for size in range(3, 8):
            chains = {
                "anisotropic": anisotropic_xy(size),
                "zero modes": models.xy_chain(size, 0, 0),
                "field along X": models.ising_chain(size, 0.7),
                "random": random_hamiltonian(size, line(size), size, ("XX", "XY", "YX"), "Z"),
                "cut": random_hamiltonian(size, line(size)[1:], size, ("XX", "YY"), "Z"),
            }
            for name, hamiltonian in chains.items():
                for time in (1, np.pi / 2, -7.3):
                    with self.subTest(name, size=size, time=time):
                        result = self.fit_evolution(hamiltonian, time, layers=size, tolerance=0)
                        self.assertLess(result.error, 1e-12)
                        # One bond and a loose site are a single gate.
                        method = "dense" if (name, size) == ("cut", 3) else "free fermions"
                        self.assertEqual(result.method, method)

    def test_error_and_phase_of_a_poor_wall(self):
        for time in (0.5, 2, 5, 11):
            with self.subTest(time=time):
                result = self.fit_evolution(anisotropic_xy(6), time, layers=2, tolerance=0)
                self.assertGreater(result.error, 0.1)

    def test_two_cz_a_gate_on_chains_and_rings(self):
        chains = [anisotropic_xy(5), models.ising_chain(5, 0.7)]
        rings = [anisotropic_xy(5, periodic=True), models.ising_chain(6, 0.7, periodic=True)]
        for index, hamiltonian in enumerate(chains + rings):
            for time in (0.2, 1):
                with self.subTest(index, time=time):
                    circuit = self.fit_evolution(hamiltonian, time).circuit
                    self.assertLessEqual(cz_count(circuit), 2 * circuit.num_nonlocal_gates())

    def test_twenty_cz_for_five_sites(self):
        result = self.fit_evolution(anisotropic_xy(5), 1, tolerance=1e-6)
        self.assertLessEqual(cz_count(result.circuit), 20)

    def test_strings_of_three_sites(self):
        strings = [("XZY", [site, site + 1, site + 2], 0.6) for site in range(4)]
        hamiltonian = anisotropic_xy(6) + SparsePauliOp.from_sparse_list(strings, 6)
        result = self.fit_evolution(hamiltonian, 2, tolerance=1e-9)
        self.assertEqual((result.method, result.layers), ("free fermions", 6))


class TestLongChains(SynthesisTestCase):
    def fit(self, hamiltonian, time, **options):
        return RTRSynthesis(**options).fit(PauliEvolutionGate(hamiltonian, time))

    def test_fifty_sites(self):
        for time, tolerance, most_layers in ((15, 1e-6, 50), (0.2, 1e-3, 7)):
            with self.subTest(time=time):
                result = self.fit(anisotropic_xy(50), time, tolerance=tolerance)
                actual = xy_rotation_error(result.circuit, anisotropic_xy(50), time)
                self.assertLessEqual(actual, 1.001 * tolerance)
                self.assertAlmostEqual(result.error, actual, delta=0.01 * actual + 1e-12)
                self.assertLessEqual(result.layers, most_layers)

    def test_sign_against_state_vectors(self):
        for seed, time in enumerate((0.3, 1.7, 3.1, 4.4, 6.0)):
            with self.subTest(time=time):
                hamiltonian = random_hamiltonian(11, line(11), seed, ("XX", "YY", "XY"), "Z")
                circuit = self.fit(hamiltonian, time, layers=11, tolerance=0).circuit
                self.assertLess(sampled_error(circuit, hamiltonian, time, count=1), 1e-11)

    def test_sign_through_many_diamonds(self):
        with mock.patch.object(sign, "_DIAMOND", 3):
            self.test_sign_against_state_vectors()

    def test_a_fit_to_a_chain_far_longer_than_its_light_cone(self):
        chain = anisotropic_xy(150)
        result = self.fit(chain, 0.2, layers=7)
        self.assertAlmostEqual(result.error / xy_rotation_error(result.circuit, chain, 0.2), 1, 3)
        self.assertLessEqual(result.error, 1e-3)


class TestBlocks(SynthesisTestCase):
    def test_error_and_sign_against_state_vectors(self):
        # Strong fields wind the phase, and these sizes leave last blocks of one to four sites.
        for size in (9, 10, 11, 12, 13):
            hamiltonian = random_hamiltonian(size, line(size), size, ("XX", "YY", "XY"), "")
            hamiltonian += random_hamiltonian(size, [], size, (), "Z") * 80
            for time in (0.05, -0.07):
                with self.subTest(size=size, time=time):
                    objective = fermion_objective(hamiltonian, time)
                    wall = objective.exact_wall(3e-3)
                    self.assertLess(wall.layout.depth, size)
                    circuit = wall_circuit(wall, objective.phase(wall))
                    actual = sampled_error(circuit, hamiltonian, time, count=2)
                    self.assertLess(actual, 3e-3)
                    self.assertAlmostEqual(objective.judge(wall).error, actual, delta=0.1 * actual)

    def test_depth_follows_the_light_cone_and_not_the_length(self):
        depths = []
        for size in (90, 131):
            chain = anisotropic_xy(size)
            synthesis = RTRSynthesis(tolerance=1e-9, max_iterations=0)
            result = synthesis.fit(PauliEvolutionGate(chain, 1.5))
            self.assertLessEqual(xy_rotation_error(result.circuit, chain, 1.5), 1e-9)
            depths.append(result.layers)
        self.assertLess(max(depths), 80)
