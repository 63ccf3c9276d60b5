"""Targets that come without their Hamiltonian."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, random_hermitian, random_unitary
from qiskit.synthesis import SuzukiTrotter
from scipy.linalg import expm

from qiskit_butterfly import RTRSynthesis, models
from qiskit_butterfly.synthesis.starting_walls.logarithm import local_logarithm
from qiskit_butterfly.synthesis.targets import Matrix
from test import truth
from test.synthesis.common import (
    SynthesisTestCase,
    anisotropic_xy,
    cz_count,
    line,
    mixed_ising,
    pairs_of,
    random_hamiltonian,
)


class TestMatrices(SynthesisTestCase):
    def fit(self, target, **options):
        result = RTRSynthesis(**options).fit(target)
        self.assertHonest(result, Operator(target).data)
        return result

    def test_hamiltonian_is_recovered_where_the_logarithm_wraps(self):
        chains = {
            "chaotic": mixed_ising(5),
            "complex": random_hamiltonian(4, line(4), 0),
            "one more charge": models.xxz_chain(5, 0.5) + models.ising_chain(5, 0, 0.3, coupling=0),
            "charges that do not commute": models.xxz_chain(5, 1),
        }
        for name, hamiltonian in chains.items():
            for time in (0.1, 1, -2.5):
                with self.subTest(name, time=time):
                    matrix = Matrix(np.exp(0.7j) * truth.evolution(hamiltonian, time))
                    found = local_logarithm(matrix, line(hamiltonian.num_qubits)).hamiltonian
                    np.testing.assert_allclose(
                        found.to_operator().to_matrix(), time * hamiltonian.to_matrix(), atol=1e-9
                    )
        self.assertIsNone(local_logarithm(Matrix(random_unitary(32, seed=0).data), line(5)))

    def test_mixed_ising_on_five_seeds(self):
        unitary = truth.evolution(mixed_ising(5), 1)
        for seed in range(5):
            self.assertLessEqual(self.fit(unitary, layers=7, seed=seed).error, 1e-3)

    def test_free_fermions_keep_two_cz_a_gate(self):
        result = self.fit(truth.evolution(anisotropic_xy(5), 1), tolerance=1e-6)
        self.assertLessEqual(cz_count(result.circuit), 20)

    def test_matrix_that_only_resembles_an_evolution(self):
        noise = expm(-2e-5j * random_hermitian(32, seed=1).data)
        self.assertLessEqual(self.fit(truth.evolution(mixed_ising(5), 1) @ noise).layers, 7)

    def test_deep_trotter_circuit_is_compressed(self):
        circuit = SuzukiTrotter(reps=10).synthesize(PauliEvolutionGate(mixed_ising(5), 1))
        self.assertLessEqual(self.fit(circuit).layers, 7)

    def test_product_needs_no_two_qubit_gate(self):
        self.assertEqual(self.fit(Operator.from_label("XHIS")).layers, 0)

    def test_idle_qubits_get_no_gate(self):
        result = self.fit(np.kron(np.eye(4), truth.evolution(mixed_ising(3), 1)))
        self.assertEqual(set(pairs_of(result.circuit)), set(line(3)))

    def test_hidden_wall_is_found_and_a_circuit_is_never_made_deeper(self):
        circuit = QuantumCircuit(5)
        for seed, pair in enumerate([(0, 1), (3, 2), (1, 2), (3, 4), (0, 1), (2, 3)]):
            circuit.unitary(random_unitary(4, seed=seed), pair)
        self.assertEqual(self.fit(Operator(circuit), layers=3, tolerance=1e-8).layers, 3)
        self.assertEqual(self.fit(circuit, max_iterations=0).layers, 3)

    def test_wide_circuit(self):
        circuit = QuantumCircuit(11)
        for qubit in range(0, 10, 2):
            circuit.rzz(0.4, qubit, qubit + 1)
            circuit.rx(0.3, qubit)
        result = RTRSynthesis().fit(circuit)
        self.assertEqual((result.layers, result.stop_reason), (1, "tolerance"))
