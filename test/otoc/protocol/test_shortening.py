"""Pruning and the staircase leave the noise-free table as it is."""

import unittest

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, Statevector, random_unitary
from qiskit.synthesis import SuzukiTrotter
from scipy.linalg import expm

from qiskit_butterfly.circuits.gates import flatten
from qiskit_butterfly.otoc.protocol.bindings import V_ANGLES, V_PARAMETERS
from qiskit_butterfly.otoc.protocol.copies import TwoCopies
from qiskit_butterfly.otoc.protocol.pruning import SourceCone, elementary
from test.drawing import examples, seeds
from test.otoc.helpers import ising_wall, random_circuit, true_tables, xy_wall
from test.truth import placed

# Row W, column x + 2z of the outcome: whether they commute.
SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]])


def shortened(circuit, source, probe):
    return SourceCone(elementary(flatten(circuit)), source).towards([probe])


def exact_table(steps, source, probe, reference_qubits):
    """Run the estimator's circuit on Qiskit's Statevector."""
    protocol = TwoCopies(steps, source, (probe,), reference_qubits=reference_qubits)
    body = protocol.circuit().remove_final_measurements(inplace=False)
    if reference_qubits:
        odds = 4 * Statevector(body).probabilities(protocol.measured).reshape(4, 4)[[0, 1, 3, 2]]
    else:
        bound = (body.assign_parameters(dict(zip(V_PARAMETERS, v, strict=True))) for v in V_ANGLES)
        odds = np.array([Statevector(one).probabilities(protocol.measured) for one in bound])
    return odds @ SIGNS.T


def random_matchgates(order, seed, rotated):
    """A chain through the qubits in ``order``, perhaps with its own basis on each."""
    rng = np.random.default_rng(seed)
    bases = [random_unitary(2, seed=rng).data if rotated else np.eye(2) for _ in order]
    circuit = QuantumCircuit(len(order))
    for bond in [*range(len(order) - 1)] * 2 + rng.integers(len(order) - 1, size=6).tolist():
        terms = ("XX", "XY", "YX", "YY", "ZI", "IZ")
        gate = expm(1j * sum(rng.normal() * placed(2, term, [0, 1]) for term in terms))
        basis = np.kron(bases[bond + 1], bases[bond])
        circuit.unitary(basis @ gate @ basis.conj().T, order[bond : bond + 2])
    return circuit


class TestShortening(unittest.TestCase):
    def assert_unchanged(self, circuit, source, probe, reference_qubits=False):
        form, steps = shortened(circuit, source, probe)
        table = exact_table(steps, source, probe, reference_qubits)
        truth = true_tables(circuit.decompose("PauliEvolution"), (source, probe))
        np.testing.assert_allclose(table, truth, atol=1e-9)
        return form, sum(len(step.sites) == 2 for step in steps)

    @examples(60)
    @given(st.integers(1, 4), seeds, st.booleans(), st.data())
    def test_any_circuit(self, size, seed, reference_qubits, data):
        source, probe = data.draw(st.tuples(*[st.integers(0, size - 1)] * 2))
        self.assert_unchanged(random_circuit(size, seed), source, probe, reference_qubits)

    @examples(60)
    @given(st.permutations(range(4)), seeds, st.booleans(), st.integers(0, 3))
    def test_matchgates_in_any_basis_and_order(self, order, seed, rotated, distance):
        circuit = random_matchgates(order, seed, rotated)
        form, gates = self.assert_unchanged(circuit, order[0], order[distance])
        self.assertEqual((form, gates), ("staircase", min(distance + 1, 3)))

    def test_physical_chains_become_staircases_from_either_end(self):
        terms = [("ZZ", [i, i + 1], 1) for i in range(3)] + [("X", [i], 0.7) for i in range(4)]
        trotter = QuantumCircuit(4)
        hamiltonian = SparsePauliOp.from_sparse_list(terms, 4)
        trotter.append(
            PauliEvolutionGate(hamiltonian, 1, synthesis=SuzukiTrotter(reps=4)), range(4)
        )
        circuits = [xy_wall(4, 1), xy_wall(4, 1, 2.1, 0.8), ising_wall(4, 1, hz=0), trotter]
        for index, circuit in enumerate(circuits):
            for source in (0, 3):
                with self.subTest(circuit=index, source=source):
                    found = self.assert_unchanged(circuit, source, 3 - source)
                    self.assertEqual(found, ("staircase", 3))

    def test_any_one_site_gates_may_stand_at_the_ends(self):
        ends = QuantumCircuit(4)
        for qubit in range(4):
            ends.unitary(random_unitary(2, seed=qubit), qubit)
        circuit = ends.compose(xy_wall(4, 1, 0.5, 0.3)).compose(ends)
        self.assertEqual(self.assert_unchanged(circuit, 0, 2), ("staircase", 3))

    def test_near_misses_are_only_pruned(self):
        interacting, ring = xy_wall(4, 1), xy_wall(4, 1)
        interacting.rzz(1e-4, 1, 2)
        ring.rxx(0.5, 0, 3)
        for circuit, source in [(interacting, 0), (ring, 0), (xy_wall(4, 1), 1)]:
            self.assertEqual(self.assert_unchanged(circuit, source, 2)[0], "light cone")

    def test_only_gates_in_both_cones_are_kept(self):
        circuit = ising_wall(8, 1, steps=1)
        kept = [step.sites for step in shortened(circuit, 0, 2)[1]]
        self.assertEqual(kept, [(0, 1), (1, 2), (2, 3)])
        self.assertEqual(shortened(circuit, 0, 6)[1], [])
