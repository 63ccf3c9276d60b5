"""Free-fermion chains, against dense matrices and the rotation of Majorana operators."""

import numpy as np
from qiskit import transpile

from qiskit_butterfly import models

from .common import BASIS, SynthesisTestCase, anisotropic_xy, line, random_hamiltonian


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
                        self.assertEqual(result.method, "free fermions")

    def test_error_and_phase_of_a_poor_wall(self):
        for time in (0.5, 2, 5, 11):
            with self.subTest(time=time):
                result = self.fit_evolution(anisotropic_xy(6), time, layers=2, tolerance=0)
                self.assertGreater(result.error, 0.1)

    def test_two_cz_a_gate(self):
        for hamiltonian in (anisotropic_xy(5), models.ising_chain(5, 0.7)):
            for time in (0.2, 1):
                circuit = self.fit_evolution(hamiltonian, time).circuit
                count = transpile(circuit, basis_gates=BASIS).count_ops()["cz"]
                self.assertLessEqual(count, min(2 * circuit.num_nonlocal_gates(), 20))
