"""Folding, the extrapolation of a front's position, and the forecast that chooses the gain."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, DCXGate, RZZGate, XXPlusYYGate, iSwapGate
from qiskit.quantum_info import Clifford, Operator, random_clifford
from qiskit.transpiler import generate_preset_pass_manager
from scipy.stats import norm

from qiskit_butterfly import YKYOTOC
from qiskit_butterfly.devices.layout.forecast import Damping
from qiskit_butterfly.otoc.mitigation.budget import Pool, best_folds
from qiskit_butterfly.otoc.protocol.folding import folded_circuits
from qiskit_butterfly.otoc.protocol.twirling import Twirl
from test.benchmarks.deep import line_layers, random_layers
from test.devices.layout.test_device import couplers
from test.otoc.analysis.test_statistics import assert_coverage
from test.otoc.helpers import (
    EstimatorTestCase,
    RecordingSampler,
    echo_estimates,
    ising_wall,
    line,
    measure,
    measured_signal,
    true_commutator,
)


def wall_of(gate, layers=4):
    circuit = QuantumCircuit(3)
    for layer in range(layers):
        circuit.sx(range(3))
        circuit.append(gate, [layer % 2, layer % 2 + 1])
    return circuit


class TestFolding(EstimatorTestCase):
    def test_each_gate_is_folded_once_in_gates_of_the_same_kind_and_angle(self):
        for gate in (CZGate(), iSwapGate(), RZZGate(1.52), XXPlusYYGate(0.4, 0.3)):
            circuit, basis = wall_of(gate), {gate.name, "rz", "sx"}
            for count in (1, 2, 3):
                folds = folded_circuits(circuit, count)
                ran = [pair for folded, _ in folds for pair in couplers(folded)]
                self.assertCountEqual(ran, couplers(circuit) * (count + 2))
                for folded, gain in folds:
                    self.assertTrue(Operator(folded).equiv(circuit))
                    self.assertAlmostEqual(gain, len(couplers(folded)) / 4)
                    self.assertLessEqual(set(Twirl(folded, basis).circuit.count_ops()), basis)
                    pairs = [item.operation for item in folded if len(item.qubits) == 2]
                    self.assertEqual(pairs, [gate] * len(pairs))

    def test_a_clifford_circuit_stays_one_gate_by_gate(self):
        ((folded, _),) = folded_circuits(wall_of(iSwapGate()), 1)
        self.assertEqual(Clifford(folded), Clifford(wall_of(iSwapGate())))

    def test_gates_that_cannot_be_folded_are_not_counted(self):
        circuit = wall_of(CZGate(), 3)
        circuit.dcx(0, 1)
        ((_, gain),) = folded_circuits(circuit, 1)
        self.assertAlmostEqual(gain, 2.5)

    def test_the_tag_tells_the_share_of_gates_that_were_not_folded(self):
        class AddsDcx:
            def run(self, circuit):
                return wall_of(DCXGate(), 1).compose(circuit)

        estimator = YKYOTOC(RecordingSampler(), transpiler=AddsDcx(), copies=1)
        plan = estimator.plan([(ising_wall(3, 0.9), (0, 2))], shots=10**7)
        unfolded = plan.circuits[-1].metadata["qiskit_butterfly"]["unfolded"]
        self.assertAlmostEqual(unfolded, 1 / plan.two_qubit_gates)

    def test_the_reported_gain_is_the_one_that_ran_on_iswap(self):
        transpiler = generate_preset_pass_manager(1, basis_gates=["iswap", "u"], seed_transpiler=0)
        estimator = YKYOTOC(RecordingSampler(), transpiler=transpiler, copies=1)
        plain, *folded = estimator.plan([(ising_wall(3, 0.9), (0, 2))], shots=10**7).circuits
        counts = np.array([one.count_ops()["iswap"] for one in folded]) / plain.count_ops()["iswap"]
        self.assertGreater(counts.mean(), 1.5)
        np.testing.assert_allclose(
            [one.metadata["qiskit_butterfly"]["gain"] for one in folded], counts
        )

    def test_rzz_angles_are_legal_on_ibm_devices(self):
        circuit, basis = wall_of(RZZGate(0.9), 8), ["rzz", "rz", "sx", "x"]
        for angle in (-1.52, 2.5, -4, np.pi, -np.pi / 2):
            circuit.compose(wall_of(RZZGate(angle), 1), inplace=True)
        circuit.rz(0.3, 0)
        transpiler = generate_preset_pass_manager(0, basis_gates=basis)
        estimator = YKYOTOC(RecordingSampler(), transpiler=transpiler, copies=1, seed=1)
        _, *folded = circuits = estimator.plan([(circuit, (0, 2))], shots=10**6).circuits
        angles = [item.params[0] for one in circuits for item in one if item.name == "rzz"]
        self.assertTrue(folded and 0 <= min(angles) < max(angles) <= np.pi / 2)
        self.assertLessEqual(set(circuits[0].count_ops()), {*basis, "measure"})
        self.assert_agrees(measure(estimator, circuit, (0, 2), 3000).data, circuit, (0, 2))


def analysed(commutators, signals, shots, rng=None, **notes):
    """C, its shot noise and its device error, from calibrated values at the gains 1 and 2."""
    rows = [(s, s * (1 - c / 1.125)) for c, s in zip(commutators, signals, strict=True)]
    found = echo_estimates(*rows, 0.5, shots, rng, gain=2.0, **notes)
    return found["commutator"][0], found["commutator_std"][0], found["device_error"][0]


class TestAnalysis(EstimatorTestCase):
    def test_a_delayed_error_function_is_brought_back(self):
        for position in (-1.5, -0.5, 0, 0.5, 1.5):
            truth, *late = 1.125 * norm.cdf(position - 0.3 * np.arange(3))
            found, _, error = analysed(late, (0.3, 0.1), 10**10)
            self.assertLess(abs(found - truth), min(0.015, abs(late[0] - truth) / 3))
            self.assertLess(error, 0.03)

    def test_above_the_plateau(self):
        found, _, error = analysed((1.35, 1.3), (0.5, 0.25), 10**10)
        self.assertLessEqual(abs(found - 1.39), min(error + 0.01, 0.02))

    def test_bars_hold_the_scatter_where_the_correction_is_partly_taken(self):
        rng = np.random.default_rng(1)
        for late, shots in [((0.4, 0.3), 10**5), ((0.05, 0.03), 10**6)]:
            values, stds, _ = np.transpose(
                [analysed(late, (0.4, 0.16), shots, rng) for _ in range(80)]
            )
            assert_coverage(self, values, stds, values.mean())

    def test_no_noise_is_added_where_there_is_no_front(self):
        rng = np.random.default_rng(1)
        for value in (0, 1.5):
            found = [analysed((value, value), (0.2, 0.04), 10**6, rng)[0] for _ in range(50)]
            # A plain line through the same values would scatter by 0.07 or more.
            self.assertLess(np.sqrt(np.mean((np.array(found) - value) ** 2)), 0.03)

    def test_a_folded_table_without_a_signal_is_left_out(self):
        found, _, error = analysed((0.4, 0.0), (0.3, 0.001), 10**6)
        self.assertAlmostEqual(found, 0.4, 3)
        self.assertGreater(error, 0.1)

    def test_gates_that_were_not_folded_widen_the_error(self):
        whole, half = (analysed((0.4, 0.3), (0.4, 0.16), 10**9, unfolded=u)[2] for u in (0, 0.5))
        self.assertGreater(half, whole + 0.1)

    def test_noise_that_the_calibration_does_not_list_widens_the_error(self):
        excess = Damping(np.ones(1), np.zeros((1, 3, 64)), np.zeros(1)).excess()
        self.assertGreater(analysed((0.4, 0.0), (0.3, 0.001), 10**6, excess=excess)[2], 0.1)

    def test_zero_is_no_result_if_noise_would_hide_a_front(self):
        self.assertTrue(np.isnan(analysed((0, 0), (0.7, 0.5), 10**6, excess=[10])[0]))
        self.assertAlmostEqual(analysed((0, 0), (0.7, 0.5), 10**6, excess=[1])[0], 0, 3)


class TestOnADevice(EstimatorTestCase):
    circuit = random_layers(line_layers(5), 12, (0.45, 0.1, 0.05), np.random.default_rng(2))

    def test_a_deep_circuit(self):
        estimator = YKYOTOC.from_backend(line(0.016), copies=1, seed=1)
        self.assertLess(measured_signal(estimator, self.circuit, (0, 4)), 0.3)
        result = measure(estimator, self.circuit, (0, 4), 40_000_000)
        data, miss = (
            result.data,
            abs(result.data.commutator - true_commutator(self.circuit, (0, 4))),
        )
        self.assertLess(result.metadata["noise_gain"], 2.1)
        self.assertLess(miss, data.device_error + 3 * data.commutator_std)
        self.assertLess(data.device_error + 2 * data.commutator_std, 0.07)

    def test_the_plan_foresees_the_calibration_row(self):
        for circuit, factor in [(self.circuit, 1.15), (ising_wall(5, 2, steps=20), 1.3)]:
            for copies in (1, 2):
                estimator = YKYOTOC.from_backend(line(0.004, 10), copies=copies)
                planned = estimator.plan([(circuit, (0, 4))]).signal[0]
                ratio = planned / measured_signal(estimator, circuit, (0, 4))
                self.assertLess(abs(np.log(ratio)), np.log(factor))

    def test_a_clifford_circuit_is_not_folded(self):
        pubs = [(random_clifford(4, seed=1).to_circuit(), (0, 3), None, 10**8)]
        self.assertEqual(len(YKYOTOC.from_backend(line(0.01), copies=1).plan(pubs).circuits), 1)

    def test_lost_probes_do_not_decide_the_gain(self):
        def folds(*depths):
            exponents = np.multiply.outer(depths, np.tile(np.linspace(0.5, 1.5, 64), (3, 1)))
            damping = Damping(np.ones(len(depths)), exponents, np.zeros(len(depths)))
            return best_folds(damping, 1, 10**7, Pool(10**7))

        self.assertEqual((folds(8), folds(0)), (0, 0))
        self.assertGreater(folds(1), 0)
        self.assertEqual(folds(1, 8, 8, 8), folds(1))
