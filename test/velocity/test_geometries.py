from unittest import TestCase

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import brentq

from qiskit_butterfly import NoSpreadingError, models, reference
from test.systems import bond_chain, dual_unitary_period
from test.truth import commutators, evolution
from test.velocity.helpers import algorithm, assert_agrees


class TestHamiltonians(TestCase):
    def test_each_direction_has_its_own_velocity(self):
        chain = bond_chain([0.5, 0.5, 1, 1])

        def crossing(probe, latest):
            return brentq(lambda t: commutators(evolution(chain, t), 2)[probe] - 0.1, 0, latest)

        truths = [1 / (crossing(0, 2) - crossing(1, 1)), 1 / (crossing(4, 1.2) - crossing(3, 0.6))]
        exact = reference.exact_velocity(chain, source=2)
        assert_allclose([fit.velocity for fit in exact.branches], truths, rtol=1e-6)
        result = algorithm(precision=0.02).estimate(chain, source=2)
        self.assertEqual([fit.probes for fit in result.branches], [(1, 0), (3, 4)])
        for fit, truth in zip(result.branches, truths, strict=True):
            self.assertLess(abs(fit.velocity - truth), 4 * fit.velocity_std)
        self.assertIn("towards site 4", str(result))

    def test_ring(self):
        ring = models.ising_chain(5, 1.0, periodic=True)
        result = algorithm(precision=0.02).estimate(ring)
        assert_array_equal(result.distances, [1, 2, 2, 1])
        self.assertEqual([fit.probes for fit in result.branches], [(1, 2), (4, 3)])
        assert_agrees(result, reference.exact_velocity(ring))

    def test_a_line_of_probes_in_a_ladder(self):
        edges = [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]
        terms = [("ZZ", edge, 1) for edge in edges] + [("X", [site], 1) for site in range(6)]
        ladder = SparsePauliOp.from_sparse_list(terms, 6)
        result = algorithm(precision=0.02).estimate(ladder, probes=[1, 2])
        assert_agrees(result, reference.exact_velocity(ladder, probes=[1, 2]))
        other_leg = reference.exact_velocity(ladder, probes=[5, 3, 4])
        assert_array_equal(other_leg.distances, [3, 1, 2])
        self.assertEqual(len(other_leg.branches), 1)

    def test_disorder_and_a_weak_bond(self):
        chain = bond_chain([1.2, 0.25, 0.9, 1.4], [0.1, -0.2, 0.3, 0, 0.2])
        assert_agrees(algorithm(precision=0.02).estimate(chain), reference.exact_velocity(chain))


class TestFloquet(TestCase):
    def test_dual_unitary_velocity_is_two(self):
        for sites, first, source in [(5, 0, 0), (6, 0, 0), (6, 1, 0), (7, 1, 0), (8, 0, 3)]:
            with self.subTest(sites=sites, first=first, source=source):
                period = dual_unitary_period(sites, first)
                for result in (
                    algorithm().estimate(period, source=source),
                    reference.exact_velocity(period, source=source),
                ):
                    assert_allclose([fit.velocity for fit in (result.fit, *result.branches)], 2)
                    self.assertEqual(result.velocity_std, 0)
                    self.assertEqual(result.refit("linear").velocity, result.velocity)

    def test_a_slow_circuit(self):
        period = QuantumCircuit(5)
        for site in (0, 2, 1, 3):
            period.rxx(0.2, site, site + 1)
            period.ryy(0.2, site, site + 1)
        exact = reference.exact_velocity(period)
        for times in (None, range(12)):
            result = algorithm().estimate(period, times=times)
            assert_array_equal(result.spreading_times, exact.spreading_times)
        self.assertLess(exact.velocity, 0.6)

    def test_a_circuit_that_spreads_nothing(self):
        period = QuantumCircuit(4)
        for site in range(3):
            period.cz(site, site + 1)
        with self.assertRaisesRegex(NoSpreadingError, r"at probes \[1\]"):
            algorithm().estimate(period)

    def test_bad_periods(self):
        measured, unbound = QuantumCircuit(3), QuantumCircuit(3)
        measured.measure_all()
        measured.h(0)
        unbound.rx(Parameter("kick"), 0)
        for message, period, times in [
            ("measure", measured, None),
            ("kick", unbound, None),
            ("whole", dual_unitary_period(4), np.array([0.5, 1])),
        ]:
            with self.subTest(message), self.assertRaisesRegex(ValueError, message):
                algorithm().estimate(period, times=times)
