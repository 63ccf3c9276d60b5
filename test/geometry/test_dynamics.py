"""What is read off a system before it is measured: free or not, and whether it has a velocity."""

from itertools import combinations
from unittest import TestCase

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp

from qiskit_butterfly import models, reference
from qiskit_butterfly.velocity.problem import Problem


def problem(system, source=0, **options):
    return Problem.of(system, source, None, "auto", None, **options)


def coupled(points, strength):
    """XX between all pairs of points, in a Z field."""
    pairs = combinations(range(len(points)), 2)
    terms = [("XX", [a, b], strength(np.linalg.norm(points[a] - points[b]))) for a, b in pairs]
    fields = [("Z", [site], 1) for site in range(len(points))]
    return SparsePauliOp.from_sparse_list(terms + fields, len(points))


class TestWeakInteractions(TestCase):
    def test_a_chain_keeps_its_velocity(self):
        for free, nearly in [
            (models.xxz_chain(8, 0), models.xxz_chain(8, 0.001)),
            (models.ising_chain(7, 1.3), models.ising_chain(7, 1.3, 0.01)),
        ]:
            expected, found = (reference.exact_velocity(one).velocity for one in (free, nearly))
            self.assertAlmostEqual(found, expected, delta=2e-3)

    def test_an_interaction_counts_once_it_has_time_to_act(self):
        self.assertTrue(problem(models.xxz_chain(6, 0.03)).is_free)
        self.assertFalse(problem(models.xxz_chain(60, 0.03)).is_free)
        self.assertFalse(problem(models.xxz_chain(6, 0.3)).is_free)
        # The front waits for this weak field, so the other one has time to act.
        self.assertFalse(problem(models.ising_chain(6, 0.01, 0.01)).is_free)

    def test_periods(self):
        def period(angle):
            gate, circuit = QuantumCircuit(2), QuantumCircuit(8)
            gate.rxx(0.8, 0, 1)
            gate.ryy(0.8, 0, 1)
            gate.rzz(angle, 0, 1)
            for site in (0, 2, 4, 6, 1, 3, 5):
                circuit.unitary(Operator(gate), [site, site + 1])
            circuit.rzz(angle, 0, 2)
            return circuit

        found = [problem(period(angle)).is_free for angle in (0, 0.002, 0.25)]
        self.assertEqual(found, [True, True, False])


class TestLongRange(TestCase):
    def test_the_border_lies_at_the_dimension_and_a_half(self):
        chain, plane = np.arange(10)[:, None], np.argwhere(np.ones((6, 6)))
        for points, slow, quick in [
            (chain, (0, 0.7, 1.1, 1.45), (1.5, 2, 3)),
            (plane, (1, 2.4), (2.5, 3)),
        ]:
            for alpha in slow + quick:
                for source in (0, 4):
                    with self.subTest(dimension=points.shape[1], alpha=alpha, source=source):
                        found = problem(coupled(points, lambda r, a=alpha: r**-a), source)
                        self.assertEqual(found.falls_too_slowly, alpha in slow)

    def test_other_tails_leave_a_velocity(self):
        for tail in (
            lambda r: np.exp(-r / 2),
            lambda r: (r <= 6) / r,
            lambda r: 1 if r == 1 else 0.01,
        ):
            self.assertFalse(problem(coupled(np.arange(12)[:, None], tail)).falls_too_slowly)

    def test_a_slow_tail_under_a_stronger_nearest_bond(self):
        for alpha, is_slow in ((0.5, True), (1, True), (2, False)):
            chain = models.xxz_chain(8, 0) + 0.5 * models.power_law_chain(8, alpha, {"ZZ": 1})
            self.assertEqual(problem(chain).falls_too_slowly, is_slow)
        small = coupled(np.arange(5)[:, None], lambda r: 1 if r in (1, 4) else 0.5)
        self.assertFalse(problem(small).falls_too_slowly)

    def test_a_ring_and_random_signs(self):
        ring = models.power_law_chain(12, 1.2, {"XX": 1}, {"Z": 1}, periodic=True)
        rng = np.random.default_rng(1)
        glass = coupled(np.arange(12)[:, None], lambda r: rng.uniform(0.7, 1.3) * (-1) ** r / r)
        self.assertTrue(problem(ring).falls_too_slowly)
        self.assertTrue(problem(glass).falls_too_slowly)
