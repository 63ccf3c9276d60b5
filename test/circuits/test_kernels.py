"""The linear algebra that the whole package shares, against Qiskit's."""

from unittest import TestCase

import numpy as np
from qiskit.quantum_info import PTM, Operator, SparsePauliOp, random_unitary

from qiskit_butterfly.circuits.gates import Step, apply_gates, circuit_of, inverted
from qiskit_butterfly.circuits.matrices import transfer_matrix
from qiskit_butterfly.circuits.terms import PauliSum

PLACES = [(0, 1), (2, 0), (1,), (1, 2), (0,), (2, 1, 0)]
STEPS = [Step(at, random_unitary(2 ** len(at), seed=k).data) for k, at in enumerate(PLACES)]
UNITARY = Operator(circuit_of(STEPS, 3))


class TestKernels(TestCase):
    def test_gates_act_on_a_batch_of_states(self):
        columns = apply_gates(np.eye(8, dtype=complex), STEPS)
        np.testing.assert_allclose(columns.T, UNITARY.data, atol=1e-12)
        np.testing.assert_allclose(apply_gates(columns, inverted(STEPS)), np.eye(8), atol=1e-12)

    def test_transfer_matrices_act_on_operators(self):
        channels = [Step(step.sites, transfer_matrix(step.matrix)) for step in STEPS]
        np.testing.assert_allclose(apply_gates(np.eye(64), channels).T, PTM(UNITARY), atol=1e-12)

    def test_transfer_matrices_of_a_batch(self):
        gates = np.array([STEPS[0].matrix, STEPS[1].matrix])
        expected = [PTM(Operator(gate)).data for gate in gates]
        np.testing.assert_allclose(transfer_matrix(gates), expected, atol=1e-12)

    def test_a_shuffled_cluster_chain_is_a_chain(self):
        order = [3, 0, 5, 1, 4, 2]
        terms = [("ZXZ", order[k : k + 3], 1) for k in range(4)]
        edges = PauliSum.of(SparsePauliOp.from_sparse_list(terms, 6)).edges()
        self.assertEqual(edges, sorted(tuple(sorted(order[k : k + 2])) for k in range(5)))
