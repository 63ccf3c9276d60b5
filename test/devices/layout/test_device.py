"""Placement, simulation and mitigation on fake devices."""

import copy
import pickle
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

from qiskit_butterfly.estimator.ykyotoc import YKYOTOC
from qiskit_butterfly.otoc.protocol.base import measured_qubits
from qiskit_butterfly.otoc.protocol.bindings import V_ANGLES, V_PARAMETERS
from qiskit_butterfly.simulators.noisy import DeviceSimulator
from test.otoc import helpers
from test.otoc.helpers import (
    EstimatorTestCase,
    all_pairs,
    fake,
    ising_wall,
    on_fake,
    random_circuit,
    true_commutator,
    xy_wall,
)

measure = partial(helpers.measure, seed=1)
CROSSINGS = {1: 0.09814, 2: 0.39138, 3: 0.62933, 4: 0.91302}


def generic(coupling, gate="cz", noisy=True):
    basis = [gate, "rz", "sx", "x"]
    return GenericBackendV2(coupling.size(), basis, coupling_map=coupling, noise_info=noisy, seed=1)


def operands(circuit):
    return [(i.name, tuple(circuit.find_bit(q).index for q in i.qubits)) for i in circuit.data]


def couplers(circuit):
    return [frozenset(qubits) for _, qubits in operands(circuit) if len(qubits) == 2]


class DeviceTestCase(EstimatorTestCase):
    def assert_isa(self, circuit, target):
        for name, qubits in set(operands(circuit)):
            self.assertTrue(target.instruction_supported(name, qubits), (name, qubits))
            self.assertLess(target[name][qubits].error, 0.5)


class TestPlacement(DeviceTestCase):
    def test_routing_keeps_the_answer(self):
        circuit = random_circuit(3, seed=6)
        circuit.unitary(Operator(random_circuit(3, seed=7)), [1, 2, 0])
        for gate, coupling, reference_qubits in [
            ("cz", CouplingMap.from_line(8), True),
            ("ecr", CouplingMap.from_ring(7, bidirectional=False), False),
            ("cx", CouplingMap.from_grid(3, 3, bidirectional=False), False),
        ]:
            with self.subTest(gate):
                backend, sites = generic(coupling, gate, noisy=False), all_pairs(3)[1]
                estimator = YKYOTOC.from_backend(backend, reference_qubits=reference_qubits)
                self.assert_agrees(measure(estimator, circuit, sites, 10**6).data, circuit, sites)

    def test_wide_routing_keeps_the_answer(self):
        circuit, sites = xy_wall(9, 3.6, 0.3, 0.5), [(0, 7)]
        for coupling in (CouplingMap.from_grid(5, 5), CouplingMap.from_heavy_hex(5)):
            estimator = YKYOTOC.from_backend(generic(coupling, noisy=False))
            found, ideal = (measure(e, circuit, sites, 10**6).data for e in (estimator, YKYOTOC()))
            std = np.hypot(found.commutator_std, ideal.commutator_std)
            self.assert_within_bars(found.commutator, std, ideal.commutator)

    def test_circuits_are_isa_on_cz_ecr_and_cx_devices(self):
        for name in ("Torino", "Sherbrooke", "GuadalupeV2"):
            for circuit in on_fake(name).plan([(xy_wall(4, 1), (0, 2))]).circuits:
                self.assert_isa(circuit, fake(name).target)

    def test_fractional_gates_are_left_unused(self):
        backend = GenericBackendV2(
            4, ["cz", "rzz", "rx", "rz", "sx", "x"], control_flow=True, seed=1
        )
        for circuit in YKYOTOC.from_backend(backend).plan([(xy_wall(2, 1), (0, 1))]).circuits:
            self.assertLessEqual(set(circuit.count_ops()), {"cz", "rz", "sx", "x", "measure"})

    def test_dead_and_poor_couplers_are_avoided(self):
        pubs = [(xy_wall(3, 1), (0, 2))]
        for error in (1.0, 0.1):
            backend = generic(CouplingMap.from_ring(12))
            used = couplers(YKYOTOC.from_backend(backend).plan(pubs).circuits[0])[0]
            for pair in (tuple(used), tuple(used)[::-1]):
                properties = InstructionProperties(1e-7, error)
                backend.target.update_instruction_properties("cz", pair, properties)
            self.assertNotIn(used, couplers(YKYOTOC.from_backend(backend).plan(pubs).circuits[0]))

    def test_square_lattice_needs_no_swap_and_shares_shots(self):
        sites = [(0, probe) for probe in range(1, 5)]
        result = measure(on_fake("Nighthawk"), xy_wall(5, 1.5), sites, 9600)
        # Five Bell pairs, four matchgates in each copy and four Bell measurements.
        self.assertEqual(result.metadata["two_qubit_gates"], 5 + 2 * 4 * 2 + 4)
        self.assertEqual(result.metadata["shots"], 9600)
        self.assertEqual(result.metadata["executions"], 9600)

    def test_fifty_sites_fit_on_large_devices(self):
        pubs = [(xy_wall(50, 25, steps=26), (0, 49))]
        square, heavy_hex = (on_fake(name).plan(pubs) for name in ("Nighthawk", "Fez"))
        self.assertLessEqual(square.two_qubit_gates, 400)
        self.assertGreaterEqual(square.num_qubits, 100)
        self.assert_isa(square.circuits[0], fake("Nighthawk").target)
        self.assert_isa(heavy_hex.circuits[0], fake("Fez").target)
        self.assertFalse(heavy_hex.keeps_signal[0])

    def test_too_wide_gives_both_widths(self):
        with self.assertRaisesRegex(ValueError, "needs 20 qubits.* device has 16"):
            on_fake("GuadalupeV2").run([(xy_wall(10, 5), (0, 9))])
        with self.assertRaisesRegex(ValueError, "alive at once.* simulator holds 12"):
            on_fake("Nighthawk").run([(ising_wall(8, 4, steps=8), (0, 7))])

    def test_an_idle_probe_reads_no_spreading(self):
        data = measure(on_fake("Torino"), QuantumCircuit(3), [(0, 2), (1, 1)], 10**5).data
        self.assert_within_bars(data.commutator, data.commutator_std + 2e-3, [0, 1.5])


class TestNoise(DeviceTestCase):
    def test_simulation_equals_aer_on_the_whole_device(self):
        backend = FakeGuadalupeV2()
        estimator = YKYOTOC.from_backend(backend, mitigation=False)
        circuit = estimator.plan([(ising_wall(3, 0.7), (0, 1))]).circuits[0]
        measured = measured_qubits(circuit)
        circuit.delay(40_000, measured[0])
        circuit.delay(20, measured[1], unit="us")
        circuit.sx(measured[1])
        body = circuit.assign_parameters({V_PARAMETERS[0]: np.pi, V_PARAMETERS[1]: 0})
        body.data = [item for item in body.data if item.name != "measure"]
        body.save_probabilities(measured)
        aer = AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(backend))
        expected = aer.run(body, shots=1).result().data()["probabilities"]
        flips = [backend.target["measure"][(qubit,)].error for qubit in measured]
        readout = [[[1 - flip, flip], [flip, 1 - flip]] for flip in flips]
        found = DeviceSimulator(backend.target).probabilities(circuit, V_ANGLES[1:2])
        np.testing.assert_allclose(found[0], np.kron(*readout[::-1]) @ expected, atol=1e-8)

    def test_mitigation_removes_the_bias_at_the_crossings(self):
        for probe, time in CROSSINGS.items():
            circuit = xy_wall(5, time, 2.1, 0.8)
            truth = true_commutator(circuit, (0, probe))
            result = measure(on_fake("Torino"), circuit, (0, probe), 4 * 10**6)
            self.assertLess(abs(result.data.commutator - truth), 0.005)
            self.assertLessEqual(result.metadata["two_qubit_gates"], 50)
        self.assertGreater(truth - (2 - 1 / (2 * result.data.f_epr)), 0.01)

    def test_mitigation_helps_without_matchgates_and_with_shared_shots(self):
        circuit, sites = ising_wall(4, 1.2, steps=3), [(0, 2), (0, 3)]
        truth = true_commutator(circuit, sites)
        for name in ("Torino", "Miami"):
            data = measure(on_fake(name), circuit, sites, 4 * 10**6).data
            np.testing.assert_allclose(data.commutator, truth, rtol=0.05)
            raw = 2 - 1 / (2 * data.f_epr)
            self.assertTrue((abs(data.commutator - truth) < abs(raw - truth)).all())

    def test_forecast_follows_the_noisy_simulation(self):
        simulator = DeviceSimulator(fake("Torino").target)
        estimator = YKYOTOC.from_backend(fake("Torino"), mitigation=False)
        for probe, time in CROSSINGS.items():
            circuit = xy_wall(5, time, 2.1, 0.8)
            plan = estimator.plan([(circuit, (0, probe))])
            signal = (4 * simulator.probabilities(plan.circuits[0], V_ANGLES)[0, 0] - 1) / 3
            np.testing.assert_allclose(plan.signal[0], signal, rtol=0.1)
            self.assertTrue(plan.keeps_signal[0])

    def test_copies_give_the_same_numbers(self):
        estimator, pub = YKYOTOC.from_backend(fake("ManilaV2")), (xy_wall(2, 0.4), (0, 1))
        measure(estimator, *pub)
        found = set()
        for other in (estimator, copy.deepcopy(estimator), pickle.loads(pickle.dumps(estimator))):
            found.add(float(measure(other, *pub).data.otoc))
        self.assertEqual(len(found), 1)

    def test_aer_backends_keep_their_own_noise_and_follow_the_seed(self):
        pub = (xy_wall(2, 0.4), (0, 1))
        noisy = AerSimulator.from_backend(fake("ManilaV2"))
        first, second = (helpers.measure(YKYOTOC.from_backend(noisy), *pub).data for _ in range(2))
        ideal = helpers.measure(YKYOTOC.from_backend(AerSimulator()), *pub).data
        self.assert_agrees(ideal, *pub)
        self.assertLess(first.acceptance, ideal.acceptance - 0.02)
        self.assertNotEqual(first.otoc, second.otoc)
