"""Exact averages over random circuits, against closed forms and dense matrices."""

from unittest import TestCase

import numpy as np
from qiskit.circuit.library import CZGate, RXXGate, iSwapGate
from qiskit.quantum_info import Operator

from qiskit_butterfly import models, reference
from qiskit_butterfly.geometry.strings import NUM_STRINGS
from test import truth


class TestMarkovChain(TestCase):
    def test_known_fronts(self):
        for gate, expected in [(None, (3 / 5, 8 / 25)), (iSwapGate(), (1, 0))]:
            front = reference.brickwall_front(models.random_brickwall(4, gate))
            np.testing.assert_allclose(front, expected, atol=1e-6)
        for gate, expected in [(CZGate(), 0.425), (RXXGate(0.9), 0.202)]:
            velocity, _ = reference.brickwall_front(models.random_brickwall(4, gate))
            self.assertAlmostEqual(velocity, expected, delta=0.002)

    def test_the_mean_of_drawn_circuits(self):
        for gate in (None, CZGate()):
            ensemble = models.random_brickwall(4, gate)
            drawn = [Operator(ensemble.circuit(4, seed)).data for seed in range(100)]
            values = np.array([truth.commutators(unitary, 1) for unitary in drawn])
            miss = values.mean(axis=0) - reference.exact_commutator(ensemble, [4], source=1)[0]
            np.testing.assert_array_less(abs(miss), 4 * values.std(axis=0, ddof=1) / 10)

    def test_sampled_strings_agree_with_the_whole_chain_within_their_error(self):
        grid, times = [(i, i + step) for step in (1, 4) for i in range(12 - step)], np.arange(30)
        for gate in (None, RXXGate(0.9)):
            ensemble = models.random_circuits(grid, gate)
            exact = reference.exact_commutator(ensemble, times, source=5)
            # Further sites, which the source never reaches, make the system too wide to be exact.
            layers = [[*pairs, (30, 31)] for pairs in ensemble.layers]
            wide = reference.exact_commutator(models.random_circuits(layers, gate), times, source=5)
            miss = wide[:, :12] - exact
            std = np.sqrt(abs(exact * (1.5 - exact)) / NUM_STRINGS)
            np.testing.assert_array_less(abs(miss), 4.5 * std + 1e-9)
            self.assertAlmostEqual(np.std(miss[std > 1e-4] / std[std > 1e-4]), 1, delta=0.3)
