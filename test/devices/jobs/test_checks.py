"""What is told, or refused, before a user's sampler gets a job."""

import itertools
from unittest import mock

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import PauliLindbladMap
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2

from qiskit_butterfly import YKYOTOC, ButterflyWarning
from qiskit_butterfly.devices.jobs.batching import ShotBlock
from qiskit_butterfly.devices.jobs.checks import check_rzz_angles
from test.otoc.helpers import EstimatorTestCase, fake, measure, needs_executor, xy_wall

PUB = xy_wall(2, 0.5), (0, 1)


def noisy_aer(*gates):
    model = NoiseModel(basis_gates=[*gates, "cx"])
    model.add_all_qubit_quantum_error(depolarizing_error(1e-3, 2), ["cx"])
    model.add_all_qubit_quantum_error(depolarizing_error(1e-4, 1), gates)
    return AerSimulator(noise_model=model)


class TestAer(EstimatorTestCase):
    def test_any_basis_runs(self):
        for gates, copies in itertools.product([["u"], ["p", "sx"]], [1, 2]):
            with self.subTest(gates=gates, copies=copies):
                estimator = YKYOTOC.from_backend(noisy_aer(*gates), copies=copies, seed=1)
                self.assert_agrees(measure(estimator, *PUB, 3000).data, *PUB)

    def test_seed_simulator_is_told_wherever_it_is_set(self):
        seed = {"seed_simulator": 1}
        for sampler in [
            AerSampler(options={"run_options": seed}),
            AerSampler(options={"backend_options": seed}),
            AerSampler.from_backend(AerSimulator(**seed)),
            BackendSamplerV2(backend=AerSimulator(**seed)),
        ]:
            with self.subTest(sampler.options):
                estimator = YKYOTOC(sampler, mitigation=False)
                first = measure(estimator, *PUB, 500)
                with self.assertWarnsRegex(ButterflyWarning, "seed_simulator"):
                    self.assertEqual(measure(estimator, *PUB, 500).data.otoc, first.data.otoc)

    def test_our_own_sampler_overrides_the_backends_seed(self):
        estimator = YKYOTOC.from_backend(AerSimulator(seed_simulator=1), seed=1)
        first, second = (measure(estimator, *PUB).data.pauli_otoc for _ in range(2))
        self.assertFalse(np.array_equal(first, second))

    def test_a_slow_run_is_told_once_and_before_it_starts(self):
        backend, pubs = noisy_aer("rz", "sx"), [(xy_wall(4, 0.9, steps=2), (0, 3))]
        with mock.patch.object(AerSampler, "run") as run:
            YKYOTOC(AerSampler.from_backend(backend), mitigation=False).run(pubs)
            run.reset_mock()
            estimator = YKYOTOC(AerSampler.from_backend(backend))
            self.assertRaisesRegex(ButterflyWarning, "one by one", estimator.run, pubs)
            run.assert_not_called()
            with self.assertWarnsRegex(ButterflyWarning, "one by one"):
                estimator.run(pubs)
            estimator.run(pubs)


@needs_executor
class TestRuntime(EstimatorTestCase):
    def test_a_layer_noise_model_is_mitigated(self):
        layer, sampler = QuantumCircuit(2), SamplerV2(AerSimulator())
        with layer.box():
            layer.cx(0, 1)
        clean = YKYOTOC(sampler).plan([PUB])
        noise = PauliLindbladMap.from_list([("XX", 0.01)])
        sampler.options.simulator.layer_noise_model = [(layer.data[0], noise)]
        noisy, unknown = (YKYOTOC(one).plan([PUB]) for one in (sampler, SamplerV2(noisy_aer("u"))))
        self.assertGreater(noisy.parameter_sets, clean.parameter_sets)
        self.assertEqual(noisy.parameter_sets, unknown.parameter_sets)

    def test_an_illegal_rzz_angle_is_not_submitted(self):
        from test.devices.cloud import Cloud

        def transpile(circuit):
            circuit = circuit.decompose(reps=3)
            circuit.rzz(circuit.parameters[0] - 1.52, 0, 1)
            return circuit

        cloud = Cloud(fake("GuadalupeV2"))
        estimator = YKYOTOC.from_backend(
            cloud.backend(), transpiler=mock.Mock(run=transpile), mitigation=False
        )
        with (
            mock.patch.object(Target, "instruction_supported", return_value=True),
            self.assertRaisesRegex(ValueError, r"RZZ\(-1.52\)"),
        ):
            estimator.run([PUB])
        self.assertEqual(cloud.jobs, {})


class TestBoundAngles(EstimatorTestCase):
    def test_the_values_that_will_be_drawn_are_checked(self):
        circuit = QuantumCircuit(2)
        circuit.rx(Parameter("a"), 0)
        circuit.rzz(2 * Parameter("b"), 0, 1)

        def blocks(most):
            setting = mock.Mock(circuit=circuit, repeats=50)
            setting.values_for = lambda _, rng: rng.uniform(0, [3, most], (50, 2))
            return [ShotBlock(0, setting, 1, range(50))]

        rng = np.random.default_rng(1)
        check_rzz_angles(blocks(np.pi / 4), rng)
        self.assertRaisesRegex(ValueError, "RZZ", check_rzz_angles, blocks(np.pi / 2), rng)
        self.assertEqual(rng.random(), np.random.default_rng(1).random())
