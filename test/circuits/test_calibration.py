"""One rule for what works, on calibrations as IBM's service sends them."""

from unittest import TestCase

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RXGate, RZZGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.models import BackendProperties
from qiskit_ibm_runtime.utils.backend_converter import convert_to_target

from qiskit_butterfly import YKYOTOC, models
from qiskit_butterfly.circuits.calibration import working_device

LINE = [(0, 1), (1, 2), (2, 3), (3, 4)]


def manila(down=(), unlisted=()):
    """A line of five qubits, with some of them down and some couplers without figures."""

    class Recalibrated(FakeManilaV2):
        target = None

    backend = Recalibrated()
    figures = backend.properties().to_dict()
    for qubit in down:
        figures["qubits"][qubit].append(
            figures["qubits"][qubit][0] | {"name": "operational", "unit": "", "value": 0}
        )
    figures["gates"] = [g for g in figures["gates"] if tuple(sorted(g["qubits"])) not in unlisted]
    properties = BackendProperties.from_dict(figures)
    Recalibrated.target = convert_to_target(backend.configuration(), properties)
    return backend


def down_in(device):
    return np.flatnonzero(np.isinf(device.readout)).tolist()


def qubits_used(backend, circuit, sites, copies):
    plan = YKYOTOC.from_backend(backend, copies=copies).plan([(circuit, sites)])
    items = [(one, item) for one in plan.circuits for item in one.data if item.name != "barrier"]
    return {one.find_bit(qubit).index for one, item in items for qubit in item.qubits}


class TestWhatWorks(TestCase):
    def test_a_qubit_that_is_down(self):
        device = working_device(manila(down=[1]).target)
        self.assertEqual((down_in(device), device.couplers), ([1], LINE[2:]))

    def test_a_qubit_that_cannot_be_measured_or_pulsed(self):
        for name, properties in [
            ("measure", InstructionProperties(error=1)),
            ("measure", None),
            ("sx", InstructionProperties(error=1)),
        ]:
            target = manila().target
            target.update_instruction_properties(name, (3,), properties)
            device = working_device(target)
            self.assertEqual(down_in(device), [3])
            self.assertEqual((device.couplers, device.dead_couplers), (LINE[:2], LINE[2:]))

    def test_a_coupler_without_figures(self):
        device = working_device(manila(unlisted=[(3, 4)]).target)
        self.assertEqual((device.couplers, device.dead_couplers), (LINE[:3], [(3, 4)]))

    def test_a_device_without_any_figures_works_but_where_it_says_not(self):
        line = CouplingMap.from_line(5)
        target = GenericBackendV2(5, coupling_map=line, noise_info=False).target
        self.assertEqual(models.working_couplers(target), LINE)
        target.update_instruction_properties("cx", (1, 0), InstructionProperties(error=1))
        self.assertEqual(models.working_couplers(target), LINE[1:])

    def test_fractional_gates_revive_no_coupler_and_drop_no_lifetime(self):
        target = manila(unlisted=[(0, 1)]).target
        plain, angle = working_device(target), Parameter("angle")
        good = InstructionProperties(error=1e-3)
        target.add_instruction(RZZGate(angle), dict.fromkeys(LINE, good))
        target.add_instruction(RXGate(angle), {(qubit,): good for qubit in range(5)})
        device = working_device(target)
        self.assertEqual(device.couplers, LINE[1:])
        self.assertFalse({"rzz", "rx"} & set(device.target))
        np.testing.assert_allclose(device.errors, plain.errors)
        lifetimes = [[(q.t1, q.t2) for q in t.qubit_properties] for t in (device.target, target)]
        np.testing.assert_allclose(*lifetimes)

    def test_the_estimator_keeps_off_what_does_not_work(self):
        circuit = QuantumCircuit(3)
        circuit.rxx(0.7, 0, 1)
        # Site 2 is idle, so any qubit would serve for it.
        for broken in ({"down": [1]}, {"down": [1], "unlisted": [(0, 1)]}):
            self.assertNotIn(1, qubits_used(manila(**broken), circuit, [(0, 1), (0, 2)], 1))
        self.assertEqual(qubits_used(manila(unlisted=[(0, 1)]), circuit, (0, 1), 2), {1, 2, 3, 4})
