"""Circuits beyond a small state vector, without noise."""

import pickle
from unittest.mock import patch
from warnings import catch_warnings

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Operator, random_clifford
from qiskit_aer.primitives import SamplerV2 as AerSampler
from threadpoolctl import threadpool_limits

from qiskit_butterfly import YKYOTOC, ButterflyWarning, Correlator, models
from qiskit_butterfly.circuits.network import Network
from qiskit_butterfly.simulators import ideal
from test.otoc.helpers import (
    EstimatorTestCase,
    X,
    Z,
    ising_wall,
    measure,
    random_circuit,
    trotter_wall,
    xy_wall,
)
from test.truth import placed


def hopping_commutator(circuit, probe):
    """C from site 0 of a number-conserving wall, from the one-particle amplitudes alone."""
    amplitudes = np.eye(circuit.num_qubits, dtype=complex)[0]
    for item in circuit.data:
        pair = [circuit.find_bit(qubit).index for qubit in item.qubits]
        amplitudes[pair] = Operator(item.operation).data[1:3, 1:3] @ amplitudes[pair]
    weights = np.abs(amplitudes) ** 2
    before, beyond = weights[:probe].sum(), weights[probe + 1 :].sum()
    # X and Y leave the probe alone if their fermion is before it; Z, if both are on one side.
    return (3 - 2 * before - before**2 - beyond**2) / 2


def true_tables(circuit, source):
    """The OTOCs by [probe, V, W], with three products of large matrices in all."""
    unitary, size, tables = Operator(circuit).data, circuit.num_qubits, []
    for operator in (unitary @ placed(size, v, [source]) @ unitary.conj().T for v in "XYZ"):
        for probe in range(size):
            blocks = operator.reshape([2 ** (size - probe - 1), 2, 2**probe] * 2)
            (a, b), (c, d) = blocks.transpose(1, 4, 0, 2, 3, 5)
            weights = [
                np.linalg.norm(one) ** 2 / 2 ** (size + 1) for one in (a + d, b + c, b - c, a - d)
            ]
            tables.append(2 * (weights[0] + np.array(weights[1:])) - 1)
    tables = np.reshape(tables, (3, size, 3, 1))[..., 0].swapaxes(0, 1)
    return np.pad(tables, [(0, 0), (1, 0), (1, 0)], constant_values=1)


def kicked(bonds, periods, size=None):
    circuit = QuantumCircuit(size or 1 + max(map(max, bonds)))
    for _ in range(periods):
        circuit.rx(1.2, circuit.qubits)
        circuit.rz(0.7, circuit.qubits)
        for bond in bonds:
            circuit.rzz(1.1, *bond)
    return circuit


def chain(size):
    return [(site, site + 1) for first in (0, 1) for site in range(first, size - 1, 2)]


def square(side):
    rows = [(side * row + a, side * row + b) for a, b in chain(side) for row in range(side)]
    return rows + [(side * a + k, side * b + k) for a, b in chain(side) for k in range(side)]


def from_site(source, size):
    return [(source, probe) for probe in range(size)]


def network_only():
    return patch.object(ideal, "MAX_SITES", 0)


class TestExactRoutes(EstimatorTestCase):
    def test_fifty_free_fermion_sites(self):
        circuit, probes = xy_wall(50, 23, steps=40), [0, 20, 43, 45, 47, 49]
        truth = [hopping_commutator(circuit, probe) for probe in probes]
        for reference_qubits in (True, False):
            estimator = YKYOTOC(reference_qubits=reference_qubits, seed=2)
            result = measure(estimator, circuit, [(0, probe) for probe in probes], 10**5)
            self.assertIn("staircase, free fermions", result.metadata["method"])
            self.assert_within_bars(result.data.commutator, result.data.commutator_std, truth)

    def test_free_fermions_with_the_source_inside(self):
        # The second chain's fermions lie about X.
        walls = xy_wall(9, 1.5, 2.1, 0.8), trotter_wall(9, 2, 5, np.kron(Z, Z), 0.7 * X)
        for circuit, source, copies in zip(walls, (3, 6), (2, 1), strict=True):
            result = measure(YKYOTOC(copies=copies, seed=1), circuit, from_site(source, 9), 10**5)
            self.assertIn("free fermions", result.metadata["method"])
            # An entry has a standard deviation of at most 0.011.
            np.testing.assert_allclose(
                result.data.pauli_otoc, true_tables(circuit, source), atol=0.05
            )

    def test_large_state_vector(self):
        circuit, sites = random_circuit(7, seed=3, layers=3), [(2, 0), (2, 6), (5, 5)]
        circuit.unitary(Operator(random_circuit(6, seed=4)), [6, 0, 2, 3, 1, 5])
        for reference_qubits in (True, False):
            estimator = YKYOTOC(reference_qubits=reference_qubits, seed=3)
            result = measure(estimator, circuit, sites, 10**6)
            self.assertEqual(result.metadata["method"], "light cone, state vector")
            self.assert_agrees(result.data, circuit, sites)

    def test_random_states_are_unbiased_with_bars_that_hold(self):
        circuit = models.random_brickwall(9).circuit(13, seed=4)
        exact = 2 - 2 * true_tables(circuit, 0)[8].mean()
        estimator = YKYOTOC(reference_qubits=False, seed=2)
        results = estimator.run([(circuit, (0, 8))] * 30, shots=4000).result()
        self.assertIn("random state", results[0].metadata["method"])
        pulls = np.array([(r.data.commutator - exact) / r.data.commutator_std for r in results])
        self.assertLess(abs(pulls.mean()), 4 / np.sqrt(30))
        self.assertAlmostEqual(pulls.std(ddof=1), 1, delta=4 / np.sqrt(2 * 29))

    def test_clifford_correlators_of_any_order_and_width(self):
        narrow, wide, kick = (
            random_clifford(4, seed=5).to_circuit(),
            QuantumCircuit(40),
            QuantumCircuit(40),
        )
        wide.compose(narrow, range(4), inplace=True)
        # These gates make the light cone wide, and then cancel.
        for site in [*range(3, 39), *range(38, 2, -1)]:
            wide.cx(site, site + 1)
        kick.s(1)
        kick.cx(1, 2)
        small = QuantumCircuit(4)
        small.s(1)
        small.cx(1, 2)
        u, values = Operator(narrow).data, set()
        b = u.conj().T @ Operator(small).data @ u
        for letter, site, order in np.ndindex(3, 4, 2):
            v = placed(4, "XYZ"[letter], [site])
            truth = np.trace(np.linalg.matrix_power(b.conj().T @ v @ b @ v, order + 1)).real / 16
            label = "I" * (39 - site) + "XYZ"[letter] + "I" * site
            data = measure(YKYOTOC(seed=1), wide, Correlator(label, kick, order + 1)).data
            self.assert_within_bars(data.otoc, data.otoc_std, truth)
            values.add(round(truth))
        self.assertEqual(values, {-1, 0, 1})

    def test_too_wide_is_refused_with_the_cure(self):
        circuit = ising_wall(26, 10, steps=15)
        for sampler in (StatevectorSampler(), AerSampler()):
            with self.subTest(sampler), self.assertRaisesRegex(ValueError, r"54 qubits.* \d\d\b"):
                YKYOTOC(sampler).run([(circuit, (0, 25))])
        with self.assertRaisesRegex(ValueError, "26 qubits.* holds 24 .*order above 1"):
            YKYOTOC().run([(circuit, Correlator("Z" + "I" * 25, "I" * 25 + "X", order=2))])
        with self.assertRaisesRegex(ValueError, "more than 15 partners"):
            YKYOTOC().run([(kicked([(0, site) for site in range(1, 30)], 2), (0, 5))])


class TestNetwork(EstimatorTestCase):
    def assert_covered(self, data, truth):
        """Fail if a miss exceeds the device's error by what chance gives once in 10,000 calls."""
        excess = np.maximum(abs(data.commutator - truth) - data.device_error, 0)
        self.assert_within_bars(excess, data.commutator_std, 0)

    def test_chains_and_trees_in_both_forms(self):
        tree = [(0, 1), (2, 3), (4, 5), (7, 8), (1, 2), (3, 4), (6, 7), (3, 6)]
        for circuit, copies in [(ising_wall(9, 3.5, steps=12), 2), (kicked(tree, 6), 1)]:
            with network_only():
                result = measure(YKYOTOC(copies=copies, seed=1), circuit, from_site(1, 9), 40_000)
            tables = true_tables(circuit, 1)
            self.assertIn("operator network", result.metadata["method"])
            self.assert_covered(result.data, 2 - 2 * tables.mean(axis=(1, 2)))
            self.assertLess(result.data.device_error.max(), 0.01)
            np.testing.assert_allclose(result.data.pauli_otoc, tables, atol=0.09)

    def test_scatter_and_bias_are_reported_when_the_work_runs_out(self):
        circuit = ising_wall(9, 4, steps=16)
        with network_only(), patch.object(ideal, "MAX_WORK", 1):
            data = measure(YKYOTOC(seed=1), circuit, from_site(0, 9), 10**6).data
        self.assert_covered(data, 2 - 2 * true_tables(circuit, 0).mean(axis=(1, 2)))
        # The shots alone would give 0.001.
        self.assertGreater(np.median(data.commutator_std), 0.004)
        self.assertGreater(np.median(data.device_error), 0.004)

    def test_the_bias_behind_a_hamiltonians_front_is_in_the_error(self):
        circuit, holds = trotter_wall(9, 8, 20, np.kron(Z, Z), 1.4 * X + 0.9045 * Z), []
        truth = 2 - 2 * true_tables(circuit, 0).mean(axis=(1, 2))
        for seed in range(3):
            with network_only(), patch.object(ideal, "MAX_WORK", 1e7):
                data = measure(YKYOTOC(seed=seed), circuit, from_site(0, 9), 10**5).data
            holds.append(
                abs(data.commutator - truth) <= data.device_error + 2 * data.commutator_std
            )
        self.assertGreater(np.mean(holds), 0.9)

    def test_a_loop_is_in_the_error_and_short_loops_give_no_value(self):
        ring = kicked([*chain(8), (0, 7), (4, 8)], 5)
        with network_only():
            data = measure(YKYOTOC(seed=1), ring, from_site(0, 9), 10**5).data
        truth = 2 - 2 * true_tables(ring, 0).mean(axis=(1, 2))
        self.assertGreater(abs(data.commutator - truth)[4], 5 * data.commutator_std[4])
        self.assert_covered(data, truth)
        with self.assertWarnsRegex(ButterflyWarning, "short loops"):
            data = measure(YKYOTOC(seed=1), kicked(square(6), 5), [(0, 14), (0, 35)], 500).data
        self.assertTrue(np.isnan(data.commutator[0]))
        self.assertLess(data.commutator[1], 0.01)

    def test_a_long_time_gives_no_value(self):
        with patch.object(ideal, "MAX_WORK", 1), self.assertWarnsRegex(ButterflyWarning, "χ = 8"):
            data = measure(YKYOTOC(seed=1), ising_wall(30, 18, steps=45), (0, 26)).data
        self.assertTrue(np.isnan(data.commutator))

    def test_a_circuit_that_undoes_itself_is_exact_or_gives_no_value(self):
        there, sites = kicked(chain(26), 16), [(0, 2), (0, 25)]
        mirror = there.compose(there.inverse())
        with network_only(), patch.object(ideal, "MAX_WORK", 1e8):
            data = measure(YKYOTOC(seed=1), mirror, sites).data
            self.assert_covered(data, 0)
            # After this the gates no longer cancel, though the operator still shrinks.
            there.rx(0.01, there.qubits)
            mirror = there.compose(kicked(chain(26), 16).inverse())
            with self.assertWarnsRegex(ButterflyWarning, "undo"):
                self.assertTrue(np.isnan(measure(YKYOTOC(seed=1), mirror, sites).data.otoc[0]))

    def test_state_vectors_take_over_where_the_network_is_worse(self):
        circuit = kicked(square(3), 4)
        with patch.object(ideal, "LEAST_NETWORK_WORK", 0):
            data = measure(YKYOTOC(seed=1), circuit, from_site(0, 9), 10**4).data
        self.assert_covered(data, 2 - 2 * true_tables(circuit, 0).mean(axis=(1, 2)))
        self.assertLess(data.device_error.max(), 0.025)

    def test_a_loschmidt_echo(self):
        circuit, kick = kicked(chain(9), 4), QuantumCircuit(9)
        kick.rx(0.5, [1, 4, 5, 8])
        u = Operator(circuit).data
        b = u.conj().T @ Operator(kick).data @ u
        strings = {"IIIZIXIII": placed(9, "XZ", [3, 5]), "IIIIIIIIY": placed(9, "Y", [0])}
        truth = [np.trace(b.conj().T @ v @ b @ v).real / 512 for v in strings.values()]
        with network_only():
            asked = [Correlator(label, kick) for label in strings]
            result = measure(YKYOTOC(seed=1), circuit, asked, 10**6)
        self.assertIn("operator network", result.metadata["method"])
        self.assert_covered(result.data, 2 - 2 * np.array(truth))

    def test_a_conserved_kick_on_all_sites_gives_no_wrong_value(self):
        circuit, kick = QuantumCircuit(10), QuantumCircuit(10)
        for bond in chain(10) * 14:
            circuit.rxx(0.6, *bond)
            circuit.ryy(0.6, *bond)
            circuit.rzz(0.2, *bond)
        kick.rz(0.3, kick.qubits)
        asked = [Correlator("IIIIZIIIII", one) for one in (kick, "Z" * 10)]
        with network_only(), patch.object(ideal, "MAX_WORK", 2e7), catch_warnings(action="ignore"):
            data = measure(YKYOTOC(seed=1), circuit, asked, 40_000).data
        # The kicks commute with the circuit and with V, so C is 0.
        self.assertFalse((data.commutator > data.device_error + 4 * data.commutator_std).any())

    def test_a_later_time_goes_on_and_equals_a_fresh_run_on_other_threads(self):
        sites, found, layers = from_site(0, 26), [], []
        used = YKYOTOC(seed=4)
        with patch.object(ideal, "MAX_WORK", 3e7):
            measure(used, kicked(chain(26), 13), sites, seed=3)
            for threads, estimator in [(1, used), (2, pickle.loads(pickle.dumps(used)))]:
                counting = patch.object(Network, "after", autospec=True, side_effect=Network.after)
                with counting as after, threadpool_limits(threads):
                    found.append(measure(estimator, kicked(chain(26), 14), sites, seed=3).data.otoc)
                layers.append(after.call_count)
        np.testing.assert_allclose(*found, atol=1e-9)
        self.assertLess(4 * layers[0], layers[1])
