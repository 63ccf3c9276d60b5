"""The one-copy echo against the dense trace formula."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_butterfly.estimator.ykyotoc import YKYOTOC
from test.devices.layout.test_device import couplers, generic
from test.otoc.analysis.test_statistics import assert_coverage
from test.otoc.coherent import CoherentSampler, to_cz
from test.otoc.helpers import (
    EstimatorTestCase,
    all_pairs,
    fake,
    ising_wall,
    measure,
    random_circuit,
    true_commutator,
    true_tables,
    xy_wall,
)


class TestEcho(EstimatorTestCase):
    def test_the_default_simulator_gives_the_whole_table(self):
        circuit, sites, shots = random_circuit(3, seed=8), all_pairs(3), 1_200_000
        for mitigation in (True, False):
            result = measure(
                YKYOTOC(copies=1, mitigation=mitigation, seed=1), circuit, sites, shots
            )
            self.assert_agrees(result.data, circuit, sites)
            tables = true_tables(circuit, sites)
            self.assert_within_bars(result.data.pauli_otoc, (12 / shots) ** 0.5, tables)
            self.assertFalse(result.data.device_error.any())
        self.assertEqual(result.metadata["num_qubits"], 3)
        self.assertEqual(result.metadata["f_epr"], "computed from the table")

    def test_samplers_that_run_the_random_bits(self):
        circuit, sites = random_circuit(3, seed=2), [(0, 2), (1, 1)]
        line = generate_preset_pass_manager(2, generic(CouplingMap.from_line(4)), seed_transpiler=1)
        for options in [
            {"sampler": StatevectorSampler(seed=np.random.default_rng(1))},
            {"sampler": AerSampler(seed=1), "transpiler": line},
        ]:
            data = measure(YKYOTOC(copies=1, seed=1, **options), circuit, sites, 20_000).data
            self.assert_agrees(data, circuit, sites)
            self.assertLess(data.commutator_std.max(), 0.03)

    def test_bars_hold_the_scatter_of_the_bits(self):
        circuit, sampler = random_circuit(3, seed=4, layers=1), CoherentSampler(0, misread=(0, 0))
        estimator = YKYOTOC(sampler, transpiler=to_cz(), copies=1, mitigation=False, seed=1)
        data = [r.data for r in estimator.run([(circuit, (0, 1))] * 60, shots=50_000).result()]
        values, stds = np.transpose([(one.commutator, one.commutator_std) for one in data])
        assert_coverage(self, values, stds, true_commutator(circuit, (0, 1)))

    def test_wide_systems_agree_with_two_copies(self):
        for circuit, probe in [(xy_wall(30, 7, steps=16), 14), (ising_wall(10, 4, steps=6), 8)]:
            one, two = (
                measure(YKYOTOC(copies=k, seed=k), circuit, (0, probe), 10**5).data for k in (1, 2)
            )
            std = np.hypot(one.commutator_std, two.commutator_std)
            self.assert_within_bars(one.commutator, std, two.commutator)
            self.assertGreater(one.commutator, 10 * std)

    def test_routing_keeps_the_answer(self):
        circuit, sites = random_circuit(4, seed=6), all_pairs(4)[1, 1:3]
        circuit.unitary(Operator(random_circuit(3, seed=7)), [3, 2, 0])
        for gate, mitigation in [("ecr", True), ("cz", False)]:
            backend = generic(CouplingMap.from_ring(7, bidirectional=False), gate, noisy=False)
            estimator = YKYOTOC.from_backend(backend, copies=1, mitigation=mitigation, seed=1)
            self.assert_agrees(measure(estimator, circuit, sites, 10**5).data, circuit, sites)

    def test_gates_that_rounding_has_left_not_quite_unitary(self):
        rng, circuit = np.random.default_rng(1), QuantumCircuit(3)
        for pair in [(0, 1), (1, 2)]:
            gate = Operator(random_circuit(2, seed=rng)).data
            circuit.unitary(gate + 1e-10 * rng.standard_normal((4, 4)), pair)
        backend = generic(CouplingMap.from_line(3), noisy=False)
        data = measure(YKYOTOC.from_backend(backend, copies=1, seed=1), circuit, (0, 2)).data
        self.assert_agrees(data, circuit, (0, 2))

    def test_an_idle_circuit_on_a_device(self):
        estimator = YKYOTOC.from_backend(fake("ManilaV2"), copies=1, seed=1)
        data = measure(estimator, QuantumCircuit(3), [(0, 2), (1, 1)], 10**5).data
        self.assert_within_bars(data.commutator, data.commutator_std + 2e-3, [0, 1.5])

    def test_a_chain_takes_a_line_and_no_swap(self):
        estimator = YKYOTOC.from_backend(fake("Fez"), copies=1, mitigation=False)
        plan = estimator.plan([(xy_wall(50, 25, steps=26), (0, 49))])
        self.assertEqual((plan.num_qubits, len(set(couplers(plan.circuits[0])))), (50, 49))
        # Two native gates for each matchgate of the staircase, there and back.
        self.assertLessEqual(plan.two_qubit_gates, 49 * 2 * 2)

    def test_bad_input(self):
        for copies in (0, 3, 1.5, "one"):
            with self.assertRaisesRegex((TypeError, ValueError), "copies"):
                YKYOTOC(copies=copies)
        with self.assertRaisesRegex(ValueError, "shots must be at least 12"):
            measure(YKYOTOC(copies=1), QuantumCircuit(2), (0, 1), 11)
