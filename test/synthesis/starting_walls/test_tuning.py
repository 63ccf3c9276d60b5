"""Product formulas that are tuned on a patch, against state vectors and published errors."""

from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly import ButterflyWarning, RTRSynthesis
from qiskit_butterfly.circuits.terms import PauliSum
from qiskit_butterfly.synthesis.brickwall.geometry import Bricks
from qiskit_butterfly.synthesis.objectives.states.objective import StateObjective
from qiskit_butterfly.synthesis.starting_walls.guesses import InitialGuesses
from qiskit_butterfly.synthesis.starting_walls.tuning import is_tunable, tuned_starts
from qiskit_butterfly.synthesis.targets import Evolution
from test.synthesis.common import (
    SynthesisTestCase,
    heisenberg_chain,
    line,
    mixed_ising,
    random_hamiltonian,
    repeated_along,
    sampled_error,
    xyz_chain,
)


def guesses_for(hamiltonian, time):
    evolution, size = Evolution(PauliSum.of(hamiltonian), time), hamiltonian.num_qubits
    return InitialGuesses.of(evolution, Bricks.on(size, line(size)), evolution)


class TestPatch(SynthesisTestCase):
    def test_holds_the_strongest_bond(self):
        strong = SparsePauliOp.from_sparse_list([("ZZ", [30, 31], 4)], 40)
        patch = guesses_for(mixed_ising(40) + strong, 1).patch
        self.assertEqual(patch.evolution.num_qubits, 7)
        self.assertIn(5, [term.coefficient for term in patch.evolution.hamiltonian.terms])

    def test_counts_couplings_in_any_local_basis(self):
        rotated = [(a + b, bond, 0.5) for bond in line(8) for a in "XZ" for b in "XZ"]
        chains = [SparsePauliOp.from_sparse_list(rotated, 8) + mixed_ising(8) / 1e3, xyz_chain(8)]
        self.assertEqual([is_tunable(guesses_for(one, 1)) for one in chains], [False, True])


class TestTunedFormulas(SynthesisTestCase):
    def test_beat_the_textbook_formulas_on_the_whole_chain(self):
        drawn = random_hamiltonian(10, line(10), 0, ("XX", "YY", "ZZ"))
        for name, chain in {"XYZ": xyz_chain(10), "random": drawn}.items():
            guesses = guesses_for(chain, 0.5)
            judge = StateObjective(guesses.target, 0)
            for depth in (9, 15):
                with self.subTest(name, depth=depth):
                    textbook = min(judge.judge(wall).error for wall in guesses.formulas(depth))
                    (tuned,) = tuned_starts(guesses, depth)
                    self.assertLess(judge.judge(tuned).error, 0.8 * textbook)

    def test_shared_gates_for_terms_that_are_no_bonds(self):
        chain = repeated_along(9, ZXZ=1, X=0.5)
        with self.assertWarnsRegex(ButterflyWarning, "Raise max_iterations"):
            self.fit_evolution(chain, 0.2, layers=7, share_gates=True, max_iterations=1)

    def test_the_error_from_clusters_is_true(self):
        chain = heisenberg_chain(16)
        result = RTRSynthesis(layers=15, tolerance=0).fit(PauliEvolutionGate(chain, 0.25))
        self.assertEqual(result.method, "long chain, product formula")
        actual = sampled_error(result.circuit, chain, 0.25, count=1)
        self.assertAlmostEqual(result.error, actual, delta=0.05 * actual)

    def test_fifty_sites_beat_the_published_errors_of_rqcopt_mpo(self):
        gate = PauliEvolutionGate(heisenberg_chain(50), 0.25)
        for layers, published in {13: 1.3e-3, 21: 1.1e-4}.items():
            self.assertLess(RTRSynthesis(layers=layers, tolerance=0).fit(gate).error, published / 5)
