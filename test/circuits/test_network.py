"""The operator network, against dense matrices."""

from functools import reduce
from unittest import TestCase

import numpy as np
from qiskit.quantum_info import Operator, random_unitary

from qiskit_butterfly.circuits.gates import Step, circuit_of, flatten
from qiskit_butterfly.circuits.matrices import transfer_matrix
from qiskit_butterfly.circuits.network import Network, layers_of, resample, spreading, transfers
from test.otoc.helpers import ising_wall
from test.truth import commutators, placed

# Site 1 has three bonds, and the gates name their sites in either order.
TREE = [(0, 1), (2, 1), (3, 2), (1, 4), (5, 4)]


def random_gates(bonds, periods):
    return [Step(bond, random_unitary(4, seed).data) for seed, bond in enumerate(bonds * periods)]


def evolved(matrices, strings, bond):
    network, rng = Network.of(strings, bond), np.random.default_rng(1)
    for layer in layers_of(matrices):
        network = network.after(layer, rng)
    return network


def dense(steps, size=6):
    return Operator(circuit_of(steps, size)).data


class TestNetwork(TestCase):
    def test_exact_on_a_tree_while_no_bond_is_full(self):
        steps = random_gates(TREE, 3)
        network = evolved(transfers(steps), [{3: letter} for letter in (1, 2, 3)], 64)
        found = 1.5 * (1 - network.densities(range(6))[..., 0, 0].mean(axis=0))
        np.testing.assert_allclose(found, commutators(dense(steps), 3), atol=1e-4)
        self.assertFalse(any(network.resampled.values()))

    def test_overlap_of_a_string_with_its_kicked_copy(self):
        steps = random_gates(TREE, 1)
        kicks = {site: random_unitary(2, site).data for site in (0, 2, 4, 5)}
        network = evolved(transfers(steps), [{0: 1, 3: 3}], 64)
        operator = dense(steps) @ placed(6, "XZ", [0, 3]) @ dense(steps).conj().T
        for sites in [(), (2,), (0, 2, 4, 5)]:
            kick = dense([Step((site,), kicks[site]) for site in sites])
            truth = np.trace(operator @ kick @ operator @ kick.conj().T).real / 64
            found = network.overlap({site: transfer_matrix(kicks[site]) for site in sites})
            self.assertAlmostEqual(found.item(), truth, delta=1e-6)

    def test_damped_gates_leave_the_right_signal_and_weights(self):
        damping = np.diag([1, *np.linspace(0.7, 1, 15)])
        bonds = [(0, 1), (2, 3), (1, 2)] * 3
        matrices = [
            Step(s.sites, damping @ transfer_matrix(s.matrix)) for s in random_gates(bonds, 1)
        ]
        # One gate to a layer, as the messages are only swept between layers.
        network, vector = Network.of([{0: 2}], 16), np.eye(256)[2]
        for (low, high), matrix, _ in matrices:
            network = network.after([Step((low, high), matrix)], np.random.default_rng(1))
            vector = reduce(np.kron, [np.eye(4 ** (3 - high)), matrix, np.eye(4**low)]) @ vector
        weights = np.square(vector).reshape(4, -1).sum(axis=1)
        self.assertAlmostEqual(network.signal.item(), weights.sum(), delta=1e-6)
        found = network.densities([3])[0, 0].diagonal()
        np.testing.assert_allclose(found, weights / weights.sum(), atol=1e-6)

    def test_resampling_keeps_every_mean_and_the_sum(self):
        weights, count = np.array([0.5, 0.2, 0.1, 0.08, 0.07, 0.04, 0.01]), 1000
        offsets = (np.arange(count)[:, None] + 0.5) / count
        chosen, new, lost = resample(np.tile(weights, (count, 1)), 4, offsets)
        np.testing.assert_allclose(new.sum(axis=1), 1)
        np.testing.assert_allclose(new[:, :2], np.tile(weights[:2], (count, 1)))
        means = np.bincount(chosen.ravel(), new.ravel()) / count
        np.testing.assert_allclose(means, weights, atol=1 / count)
        self.assertAlmostEqual(lost, 1 - weights[chosen].sum(axis=1).mean(), delta=1 / count)

    def test_small_bonds_keep_the_front(self):
        steps = random_gates([(0, 1), (2, 3), (4, 5), (1, 2), (3, 4), (5, 6)], 4)
        network = evolved(transfers(steps), [{0: letter} for letter in (1, 2, 3)] * 100, 4)
        runs = 1.5 * (1 - network.densities(range(7))[..., 0, 0].reshape(100, 3, 7).mean(axis=1))
        miss = abs(runs.mean(axis=0) - commutators(dense(steps, 7)))
        # Cutting these bonds would miss by 0.4. Resampling has a bias of its own, which is small.
        np.testing.assert_array_less(miss, 4 * runs.std(axis=0) / 10 + 0.03)

    def test_a_forecast_goes_on_from_period_to_period(self):
        period = flatten(ising_wall(5, 0.5))
        for count, found in enumerate(spreading([period] * 3, 5, 0, bond=16), 1):
            np.testing.assert_allclose(found, commutators(dense(period * count, 5)), atol=1e-4)
