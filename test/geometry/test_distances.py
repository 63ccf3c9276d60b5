"""Distances come from the couplings that carry the front. Truths are from dense SciPy."""

import unittest
import warnings
from itertools import combinations
from unittest import mock

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import DiagonalGate, MSGate, PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Operator, SparsePauliOp, random_unitary
from qiskit.transpiler import CouplingMap
from scipy.optimize import brentq

from qiskit_butterfly import YKYOTOC, ButterflyWarning, NoSpreadingError, RTRSynthesis, models
from qiskit_butterfly.reference import exact_commutator, exact_velocity
from test import truth
from test.systems import dual_unitary_period
from test.velocity.helpers import algorithm, data_of


def operator(num_sites, terms):
    return SparsePauliOp.from_sparse_list(terms, num_sites)


def ising(num_sites, edges, extra=()):
    fields = [("X", [site], 1) for site in range(num_sites)]
    return operator(num_sites, [*(("ZZ", edge, 1) for edge in edges), *fields, *extra])


def chain(num_sites):
    return [(site, site + 1) for site in range(num_sites - 1)]


def ring(num_sites):
    return [*chain(num_sites), (0, num_sites - 1)]


def power_law(num_sites, exponent):
    pairs = combinations(range(num_sites), 2)
    terms = [("XX", [a, b], (b - a) ** -exponent) for a, b in pairs]
    return operator(num_sites, terms + [("Z", [site], 1) for site in range(num_sites)])


def hubbard():
    terms = [(p, [i, i + 1, i + 2], -0.5) for i in range(4) for p in ("XZX", "YZY")]
    onsite = [("ZZ", 0.5), ("ZI", -0.5), ("IZ", -0.5)]
    return operator(6, terms + [(p, [i, i + 1], c) for i in (0, 2, 4) for p, c in onsite])


def kicked(num_sites, edges):
    period = QuantumCircuit(num_sites)
    period.rx(np.pi / 2, range(num_sites))
    period.rz(0.6, range(num_sites))
    for edge in edges:
        period.rzz(np.pi / 2, *edge)
    return period


def dense_velocity(hamiltonian, probes, distances):
    def crossing(probe):
        def excess(time):
            return 1.9 - 2 * truth.otoc_table(truth.evolution(hamiltonian, time), 0, probe).mean()

        late = next(time for time in np.arange(0.2, 9, 0.2) if excess(time) > 0)
        return brentq(excess, late - 0.2, late, xtol=1e-6)

    return 1 / np.polyfit(distances, list(map(crossing, probes)), 1)[0]


class Silent(unittest.TestCase):
    def setUp(self):
        self.enterContext(warnings.catch_warnings())
        warnings.simplefilter("error", ButterflyWarning)

    def refused(self, function, *arguments, **options):
        with self.assertRaisesRegex(ValueError, "ambiguous.*with distances"):
            function(*arguments, **options)


class TestHamiltonians(Silent):
    def test_weak_bonds_shorten_no_distance(self):
        crosstalk = ising(4, chain(4), [("ZZ", [0, 2], 1e-6), ("ZZ", [1, 3], 1e-6)])
        for hamiltonian, quoted in [(crosstalk, 1.872), (power_law(5, 3), 1.963)]:
            sites = range(1, hamiltonian.num_qubits)
            expected = dense_velocity(hamiltonian, sites, sites)
            self.assertAlmostEqual(expected, quoted, 3)
            self.assertAlmostEqual(exact_velocity(hamiltonian, threshold=0.1).velocity, expected, 3)
            result = algorithm(precision=0.02, threshold=0.1).estimate(hamiltonian)
            self.assertLess(abs(result.velocity - expected), 4 * result.velocity_std)

    def test_the_couplings_show_the_lattice(self):
        legs = [(0, 1), (1, 2), (3, 4), (4, 5)]
        rungs = [("ZZ", [site, site + 3], 0.2) for site in range(3)]
        cluster = [("ZXZ", [i, i + 1, i + 2], 1) for i in range(3)]
        fields = [("Y", [site], 0.7) for site in range(5)]
        for hamiltonian, distances in [
            (ising(6, ring(6)), [1, 2, 3, 2, 1]),
            (ising(6, legs, rungs), [1, 2, 1, 2, 3]),
            (ising(5, chain(5), cluster), [1, 2, 3, 4]),
            (ising(5, [], [("XZX", *term[1:]) for term in cluster] + fields), [1, 2, 3, 4]),
            (ising(5, chain(5), [("ZZ", [i, i + 2], 0.6) for i in range(3)]), [1, 2, 3, 4]),
            (power_law(5, 1.6), [1, 2, 3, 4]),
            (ising(6, chain(6), [("ZZ", [0, 5], 0.15)]), [1, 2, 3, 4, 5]),
        ]:
            self.assertEqual(data_of(exact_velocity, hamiltonian).distances.tolist(), distances)

    def test_the_site_where_two_fronts_meet_is_left_out(self):
        hamiltonian = ising(6, ring(6))
        result = exact_velocity(hamiltonian)
        self.assertEqual(result.fit.probes, (1, 2, 4, 5))
        self.assertAlmostEqual(result.velocity, dense_velocity(hamiltonian, [1, 2], [1, 2]), 3)
        self.assertEqual(exact_velocity(hamiltonian, probes=[2, 3]).fit.probes, (2, 3))

    def test_rings_of_three_site_terms(self):
        triples = [[site, (site + 1) % 6, (site + 2) % 6] for site in range(6)]
        pxp = [(p, sites, 0.25) for sites in triples for p in ("IXI", "ZXI", "IXZ", "ZXZ")]
        cluster = [("ZXZ", sites, 1) for sites in triples] + [("Y", [i], 1) for i in range(6)]
        for terms in (pxp, cluster):
            with warnings.catch_warnings(action="ignore"):
                result = exact_velocity(operator(6, terms))
            self.assertEqual(result.distances.tolist(), [1, 2, 3, 2, 1])

    def test_equal_couplings_are_refused_before_any_shot(self):
        callback = mock.Mock()
        with self.assertRaisesRegex(NoSpreadingError, "with distances|power"):
            algorithm(callback=callback).estimate(power_law(4, 0.05))
        callback.assert_not_called()

    def test_jordan_wigner_strings(self):
        expected = dense_velocity(hubbard(), [2, 4], [1, 2])
        self.assertAlmostEqual(expected, 2.159, 3)
        options = {"probes": [2, 4], "distances": [1, 2]}
        result = exact_velocity(hubbard(), threshold=0.1, **options)
        self.assertAlmostEqual(result.velocity, expected, 3)
        self.assertIn("unit      the unit of distances per unit of time", str(result))
        self.refused(exact_velocity, hubbard(), probes=[2, 4])

    def test_positions_stand_in_for_bonds_that_are_ambiguous(self):
        # Each site of the Hubbard chain holds two qubits, side by side.
        positions = [(3 * (qubit // 2), qubit % 2 * 2.5) for qubit in range(6)]
        result = exact_velocity(hubbard(), probes=[4, 2], positions=positions, threshold=0.1)
        self.assertAlmostEqual(result.velocity, dense_velocity(hubbard(), [2, 4], [3, 6]), 3)
        self.assertEqual(result.directions, ((2, 4),))

    def test_an_ambiguous_geometry_is_refused_before_any_shot(self):
        closing = operator(6, [(f"{p}ZZZZ{p}", range(6), 0.05) for p in "XY"])
        callback = mock.Mock()
        for hamiltonian in (models.xy_chain(6, 0, 0) + closing, hubbard()):
            self.refused(algorithm(callback=callback).estimate, hamiltonian)
            self.refused(algorithm(callback=callback).sweep, [hamiltonian])
            # C itself needs no geometry.
            expected = truth.commutators(truth.evolution(hamiltonian, 0.7))
            np.testing.assert_allclose(exact_commutator(hamiltonian, [0.7])[0], expected, atol=1e-9)
        callback.assert_not_called()

    def test_a_unit_of_length_scales_the_velocity_and_its_errors(self):
        for hamiltonian in (models.xy_chain(20, 1, 2), models.ising_chain(8, 1.05, 0.5)):
            lengths = 4.5 * np.arange(1, hamiltonian.num_qubits)
            with warnings.catch_warnings(action="ignore"):
                plain, scaled = (exact_velocity(hamiltonian, distances=d) for d in (None, lengths))
            self.assertIn("unit      bonds per unit of time", str(plain))
            self.assertAlmostEqual(scaled.velocity, 4.5 * plain.velocity)
            self.assertAlmostEqual(scaled.systematic_error, 4.5 * plain.systematic_error)

    def test_bad_distances_are_named(self):
        for distances in ([1, 2], [1, 2, 3, 4], [1, 1, 1], [0, 1, 2], [1, 2, np.nan], "abc", 3):
            with self.subTest(distances), self.assertRaisesRegex(ValueError, "^distances must"):
                algorithm().estimate(ising(4, chain(4)), distances=distances)

    def test_renumbering_idle_qubits_and_negligible_terms_change_nothing(self):
        rng = np.random.default_rng(5)
        cluster = operator(6, [("ZXZ", [i, i + 1, i + 2], 1) for i in range(4)])
        for hamiltonian in (
            models.xy_chain(8, 0.4, 1.3),
            models.ising_chain(5, *rng.uniform(0.6, 1.4, 2)),
            power_law(5, 3),
            cluster + operator(6, [("Y", [site], 0.9) for site in range(6)]),
        ):
            size = hamiltonian.num_qubits
            order = rng.permutation(size + 1)[:size].tolist()
            dust = [("XZ", rng.permutation(size + 1)[:2], 1e-7) for _ in range(6)]
            moved = hamiltonian.apply_layout(order, size + 1) + operator(size + 1, dust)
            with warnings.catch_warnings(action="ignore"):
                plain, changed = exact_velocity(hamiltonian), exact_velocity(moved, source=order[0])
            self.assertAlmostEqual(changed.velocity, plain.velocity, 3)
            self.assertEqual(changed.threshold, plain.threshold)

    def test_a_long_free_chain_in_any_order_among_idle_qubits(self):
        plain = models.xy_chain(26, 0, 0)
        order = np.random.default_rng(1).permutation(30)[:26].tolist()
        options = {"source": order[0], "probes": order[1::12]}
        expected = exact_velocity(plain, probes=[1, 13, 25]).velocity
        moved = plain.apply_layout(order, 30)
        self.assertAlmostEqual(exact_velocity(moved, **options).velocity, expected)
        with self.assertRaises(StopIteration):
            algorithm(callback=lambda _: next(iter(()))).estimate(moved, **options)
        circuit = RTRSynthesis().fit(PauliEvolutionGate(moved, 13)).circuit
        data = YKYOTOC(seed=1).run([(circuit, (order[0], order[25]))]).result()[0].data
        miss = data.commutator - exact_commutator(plain, [13])[0, 25]
        self.assertLess(abs(miss), 4 * data.commutator_std)


class TestPeriods(Silent):
    def test_gates_that_do_nothing_make_no_bond(self):
        period = kicked(6, chain(6))
        for site in range(4):
            period.rzz(0, site, site + 2)
        period.cx(0, 5)
        period.cx(0, 5)
        period.measure_all()
        self.assertAlmostEqual(algorithm().estimate(period).velocity, 1)

    def test_a_ring(self):
        self.assertAlmostEqual(exact_velocity(kicked(6, ring(6))).velocity, 1)
        self.assertAlmostEqual(algorithm().estimate(kicked(6, ring(6))).velocity, 1)

    def test_wide_gates(self):
        bonds = QuantumCircuit(6)
        for edge in chain(6):
            bonds.rzz(np.pi / 2, *edge)
        matrix = Operator(bonds).data
        for gate in (DiagonalGate(np.diag(matrix)), UnitaryGate(matrix)):
            period = kicked(6, [])
            period.append(gate, range(6))
            self.refused(exact_velocity, period)
            self.assertAlmostEqual(exact_velocity(period, distances=range(1, 6)).velocity, 1)
        period = kicked(6, [])
        period.h(range(6))
        for edge in chain(6):
            period.append(MSGate(2, np.pi / 2), edge)
        period.h(range(6))
        self.assertAlmostEqual(exact_velocity(period).velocity, 1)

    def test_toffolis_are_refused_however_they_are_written(self):
        period = QuantumCircuit(7)
        period.ry(1.1, range(7))
        for site in (4, 2, 0):
            period.ccx(site, site + 1, site + 2)
        for written in (period, period.decompose()):
            self.refused(exact_velocity, written)

    def test_a_front_that_arrives_everywhere_at_once(self):
        period = QuantumCircuit(6)
        period.cx(range(5), range(1, 6))
        with self.assertRaisesRegex(NoSpreadingError, "all at once"):
            algorithm().estimate(period)

    def test_transpiling_changes_nothing(self):
        rng = np.random.default_rng(3)
        order = rng.permutation(6).tolist()
        period = QuantumCircuit(6)
        for site in (0, 2, 4, 1, 3):
            pair = order[site : site + 2]
            period.rzz(rng.uniform(1.2, 1.5), *pair)
            for qubit in pair:
                period.unitary(random_unitary(2, seed=rng), qubit)
        plain = exact_velocity(period, source=order[0])
        for level in range(4):
            for device in (None, CouplingMap.from_line(6), CouplingMap.from_ring(20)):
                with self.subTest(level=level, device=device):
                    transpiled = transpile(
                        period,
                        basis_gates=["cz", "rz", "sx"],
                        coupling_map=device,
                        optimization_level=level,
                        seed_transpiler=level,
                    )
                    result = exact_velocity(transpiled, source=order[0])
                    self.assertEqual(result.distances.tolist(), plain.distances.tolist())
                    np.testing.assert_allclose(result.commutator, plain.commutator, atol=1e-6)
                    self.assertAlmostEqual(result.velocity, plain.velocity)

    def test_elided_swaps_are_put_back(self):
        period = transpile(dual_unitary_period(6), basis_gates=["u", "cx"], optimization_level=2)
        self.assertNotEqual(period.layout.routing_permutation(), list(range(6)))
        self.refused(exact_velocity, period)
        self.assertAlmostEqual(exact_velocity(period, distances=range(1, 6)).velocity, 2)

    def test_a_measurement_between_steps_is_refused(self):
        step = kicked(4, chain(4)).measure_all(inplace=False)
        with self.assertRaisesRegex(ValueError, "before its last step"):
            exact_velocity([step, step])
