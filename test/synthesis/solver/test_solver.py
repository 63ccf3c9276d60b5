"""The manifold, the derivatives and the trust region."""

import unittest
from itertools import islice, pairwise

import numpy as np
from qiskit.quantum_info import Operator, random_unitary
from scipy.linalg import expm

from qiskit_butterfly.circuits.matrices import PAIR_PAULIS
from qiskit_butterfly.synthesis.brickwall.circuits import cz_count, wall_circuit
from qiskit_butterfly.synthesis.brickwall.geometry import brick_layout, colour_edges
from qiskit_butterfly.synthesis.brickwall.simulation import apply_wall, random_states
from qiskit_butterfly.synthesis.brickwall.wall import COUPLINGS, Layout, Wall
from qiskit_butterfly.synthesis.objectives.fermions.cost import LocalBases, RotationCost
from qiskit_butterfly.synthesis.objectives.states.cost import StateCost, WholeCost
from qiskit_butterfly.synthesis.solver import manifold
from qiskit_butterfly.synthesis.solver.trust_region import Linearization, descend
from test.benchmarks.synthesis_peers import error_of
from test.synthesis.common import fermion_objective, line, random_hamiltonian

GRAPHS = {
    "chain": (5, line(5)),
    "odd ring": (5, [*line(5), (0, 4)]),
    "ladder": (6, [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]),
    "idle qubit": (4, [(0, 1), (1, 3)]),
}


def random_wall(num_qubits, edges, depth, shared=False):
    layout = brick_layout(num_qubits, colour_edges(num_qubits, edges), depth, shared)
    coordinates = np.random.default_rng(1).normal(size=layout.directions.shape)
    return Wall(layout, manifold.exponentiate(coordinates * layout.directions))


def dense(model):
    if not model.banded:
        return model.normal
    size = model.normal.shape[1]
    lower = sum(np.diag(row[: size - k], -k) for k, row in enumerate(model.normal))
    return lower + np.tril(lower, -1).T


class TestManifold(unittest.TestCase):
    def test_retraction_follows_the_geodesic_to_second_order(self):
        gate = random_unitary(4, seed=0).data
        direction = np.random.default_rng(0).normal(size=16)
        generator = np.tensordot(direction, PAIR_PAULIS, axes=1)
        gaps = [
            np.linalg.norm(
                manifold.retract(gate[None], h * direction[None])[0]
                - gate @ expm(1j * h * generator)
            )
            for h in (1e-2, 1e-3)
        ]
        self.assertAlmostEqual(np.log10(gaps[0] / gaps[1]), 3, delta=0.05)

    def test_a_long_cayley_step_leaves_a_gate_at_two_cz(self):
        coordinates = np.zeros((2, 16))
        coordinates[:, COUPLINGS] = [0.9, 0.4, 0], [0.9, 0.4, 0.1]
        counts = [cz_count([((0, 1), gate)]) for gate in manifold.cayley(coordinates)]
        self.assertEqual(counts, [2, 3])

    def test_gates_stay_unitary(self):
        rng = np.random.default_rng(0)
        gates = np.eye(4)[None]
        for _ in range(2000):
            gates = manifold.retract(gates, rng.normal(size=(1, 16)))
        np.testing.assert_allclose(gates[0].conj().T @ gates[0], np.eye(4), atol=1e-14)


class TestDerivatives(unittest.TestCase):
    def check(self, cost, wall, at_optimum):
        """Compare the gradient, or at a zero of the residual the Hessian, with differences."""
        model = cost.linearize(wall)
        gradient = 2 * model.pull_back(cost.residual(wall))
        for direction in np.random.default_rng(2).normal(size=(4, len(gradient))):
            h = 1e-5
            up, down = (
                np.sum(cost.residual(cost.retract(wall, s * direction)) ** 2) for s in (h, -h)
            )
            if at_optimum:
                curvature = direction @ dense(model) @ direction
                np.testing.assert_allclose((up + down) / (2 * h**2), curvature, rtol=1e-6)
            else:
                np.testing.assert_allclose((up - down) / (2 * h), gradient @ direction, rtol=1e-4)

    def test_state_cost(self):
        for name, (size, edges) in GRAPHS.items():
            for shared in (False, True):
                with self.subTest(name, shared=shared):
                    wall = random_wall(size, edges, 5, shared)
                    inputs = random_states(size, 3, np.random.default_rng(0))
                    other = random_unitary(2**size, seed=3).data @ inputs
                    own = 1j * apply_wall(wall, inputs)
                    self.check(StateCost(inputs, other), wall, at_optimum=False)
                    self.check(StateCost(inputs, own), wall, at_optimum=True)

    def test_whole_cost(self):
        for name, (size, edges) in GRAPHS.items():
            for shared in (False, True):
                with self.subTest(name, shared=shared):
                    wall = random_wall(size, edges, 5, shared)
                    own = Operator(wall_circuit(wall, 0.7)).data
                    self.check(WholeCost(own.conj().T), wall, at_optimum=True)
                    other = random_unitary(2**size, seed=3).data
                    cost = WholeCost(other.conj().T)
                    self.check(cost, wall, at_optimum=False)
                    self.assertAlmostEqual(
                        np.linalg.norm(cost.residual(wall)), error_of(own, other)
                    )

    def test_rotation_cost(self):
        for size in (4, 13):
            with self.subTest(size=size):
                hamiltonian = random_hamiltonian(size, line(size), 0, ("ZZ", "YZ", "YY"), "X")
                objective = fermion_objective(hamiltonian, 0.8)
                exact = objective.exact_wall(0)
                other = objective.adopt(random_wall(size, line(size), 3))
                self.check(objective.cost(other.layout), other, at_optimum=False)
                self.check(objective.cost(exact.layout), exact, at_optimum=True)

    def test_rotation_cost_of_a_wall_much_wider_than_deep(self):
        objective = fermion_objective(random_hamiltonian(40, line(40), 0, ("XX",), "Z"), 0.8)
        wall = objective.adopt(random_wall(40, line(40), 4))
        self.check(objective.cost(wall.layout), wall, at_optimum=False)
        bases = LocalBases(wall.layout, np.tile(np.eye(2), (40, 1, 1)))
        self.check(RotationCost(bases, bases.rotation(wall, 80)[:-2]), wall, at_optimum=True)

    def test_fixing_the_gauge_loses_no_direction(self):
        wall = random_wall(4, line(4), 4)
        inputs = np.eye(16) / 4
        everything = np.tile(np.arange(16) > 0, (len(wall.gates), 1))
        unfixed = type("Unfixed", (Layout,), {"directions": everything})(4, wall.layout.layers)
        fixed, full = (
            StateCost(inputs, apply_wall(wall, inputs)).linearize(Wall(layout, wall.gates)).normal
            for layout in (wall.layout, unfixed)
        )
        self.assertEqual(np.linalg.matrix_rank(full, tol=1e-10), len(fixed))
        self.assertEqual(np.linalg.matrix_rank(fixed, tol=1e-10), len(fixed))

    def test_simulation_agrees_with_qiskit(self):
        for name, (size, edges) in GRAPHS.items():
            with self.subTest(name):
                wall = random_wall(size, edges, 4)
                expected = Operator(wall_circuit(wall, 0.0)).data
                np.testing.assert_allclose(apply_wall(wall, np.eye(2**size)), expected, atol=1e-13)


class Rosenbrock:
    def __init__(self, banded=False):
        self.banded = banded

    def residual(self, point):
        return np.array([100 * (point[1] - point[0] ** 2), 1 - point[0]])

    def linearize(self, point):
        jacobian = np.array([[-200 * point[0], 100], [-1, 0]])
        normal = jacobian.T @ jacobian
        if self.banded:
            normal = np.array([normal.diagonal(), [normal[1, 0], 0]])
        return Linearization(normal, lambda residual: residual @ jacobian, self.banded)

    def retract(self, point, step):
        return point + step


class TestTrustRegion(unittest.TestCase):
    def test_follows_a_curved_valley(self):
        for banded in (False, True):
            with self.subTest(banded=banded):
                iterates = list(islice(descend(Rosenbrock(banded), np.array([-1.2, 1.0])), 25))
                np.testing.assert_allclose(iterates[-1].point, [1, 1], atol=1e-10)
                self.assertTrue(all(a.error > b.error for a, b in pairwise(iterates)))

    def test_ends_at_once_at_a_minimum(self):
        self.assertEqual(len(list(descend(Rosenbrock(), np.ones(2)))), 1)
