"""Random walks of Pauli strings, against dense matrices."""

from unittest import TestCase

import numpy as np
from qiskit.quantum_info import random_unitary

from qiskit_butterfly.circuits.matrices import PAIR_PAULIS
from qiskit_butterfly.circuits.strings import ensemble_chances, walked


class TestWalks(TestCase):
    def test_a_string_goes_where_a_gate_between_random_ones_takes_it(self):
        gate, count = random_unitary(4, seed=3).data, 100_000
        # The weight of each Pauli in the image of X, Y and Z on the first site.
        images = gate @ PAIR_PAULIS[1:4] @ gate.conj().T
        weights = abs(np.einsum("pij,qji->pq", images, PAIR_PAULIS) / 4) ** 2
        weights = weights.mean(axis=0).reshape(4, 4)
        expected = weights[0, 1:].sum(), weights[1:, 0].sum()
        start = np.ones(count, np.uint8), np.zeros(count, np.uint8)
        first, second = walked(*start, ensemble_chances(gate), np.random.default_rng(1))
        np.testing.assert_allclose(
            [np.mean(second == 0), np.mean(first == 0)], expected, atol=0.007
        )
        shares = np.bincount(first)[1:] / np.count_nonzero(first)
        np.testing.assert_allclose(shares, 1 / 3, atol=0.01)
