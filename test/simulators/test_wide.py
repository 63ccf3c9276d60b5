"""Circuits beyond a small state vector."""

import numpy as np
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Operator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_butterfly.estimator.ykyotoc import YKYOTOC
from test.otoc.helpers import EstimatorTestCase, ising_wall, measure, random_circuit, xy_wall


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


class TestWideSimulation(EstimatorTestCase):
    def test_the_closed_form_of_this_file(self):
        circuit, sites = xy_wall(4, 0.9), [(0, probe) for probe in range(4)]
        data = measure(YKYOTOC(seed=1), circuit, sites, 10**6).data
        truth = [hopping_commutator(circuit, probe) for probe in range(4)]
        self.assert_agrees(data, circuit, sites)
        self.assert_within_bars(data.commutator, data.commutator_std, truth)

    def test_fifty_free_fermion_sites(self):
        circuit, probes = xy_wall(50, 23, steps=40), [0, 20, 43, 45, 47, 49]
        truth = [hopping_commutator(circuit, probe) for probe in probes]
        for reference_qubits in (True, False):
            estimator = YKYOTOC(reference_qubits=reference_qubits, seed=2)
            result = measure(estimator, circuit, [(0, probe) for probe in probes], 10**5)
            self.assertEqual(result.metadata["method"], "staircase, matrix product state")
            self.assertEqual(result.metadata["num_qubits"], 100 + 2 * reference_qubits)
            self.assert_within_bars(result.data.commutator, result.data.commutator_std, truth)

    def test_large_state_vector(self):
        circuit, sites = random_circuit(7, seed=3, layers=3), [(2, 0), (2, 6), (5, 5)]
        circuit.unitary(Operator(random_circuit(6, seed=4)), [6, 0, 2, 3, 1, 5])
        for reference_qubits in (True, False):
            result = measure(
                YKYOTOC(reference_qubits=reference_qubits, seed=3), circuit, sites, 10**6
            )
            self.assertEqual(result.metadata["method"], "light cone, state vector")
            self.assert_agrees(result.data, circuit, sites)

    def test_weakly_entangling_wall_runs_in_stages(self):
        wide, narrow = (ising_wall(size, 0.6, steps=12) for size in (24, 6))
        result = measure(YKYOTOC(reference_qubits=False, seed=4), wide, [(0, 1), (0, 2)], 10**6)
        self.assertEqual(result.metadata["method"], "light cone, matrix product state")
        self.assertGreater(result.metadata["num_qubits"], 26)
        # In this time the far sites change C by far less than the error bar.
        self.assert_agrees(result.data, narrow, [(0, 1), (0, 2)])

    def test_too_wide_gives_both_widths(self):
        circuit = ising_wall(26, 10, steps=15)
        for sampler in (None, StatevectorSampler(), AerSampler()):
            with self.subTest(sampler), self.assertRaisesRegex(ValueError, r"54 qubits.* \d\d\b"):
                YKYOTOC(sampler).run([(circuit, (0, 25))])
