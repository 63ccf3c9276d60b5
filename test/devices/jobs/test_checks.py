"""What is told, or refused, before a user's sampler gets a job."""

import itertools
from unittest import mock

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import PauliLindbladMap
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2

from qiskit_butterfly import YKYOTOC
from test.otoc.helpers import (
    EstimatorTestCase,
    RecordingSampler,
    fake,
    ising_wall,
    measure,
    needs_executor,
    xy_wall,
)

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

    def test_seed_simulator_gives_fresh_shots_that_repeat_wherever_it_is_set(self):
        seed = {"seed_simulator": 1}
        for sampler in [
            AerSampler(seed=1),
            AerSampler(options={"run_options": seed}),
            AerSampler(options={"backend_options": seed}),
            AerSampler.from_backend(AerSimulator(**seed)),
            BackendSamplerV2(backend=AerSimulator(**seed)),
            BackendSamplerV2(backend=AerSimulator(), options=seed),
        ]:
            with self.subTest(sampler.options):
                one, other = (YKYOTOC(sampler, mitigation=False) for _ in range(2))
                first, second, again = (measure(k, *PUB, 500).data.otoc for k in (one, one, other))
                self.assertGreater(abs(first - second), 1e-9)
                self.assertAlmostEqual(first, again)

    def test_a_matrix_product_state_that_may_be_cut_is_refused(self):
        method, pub = {"method": "matrix_product_state"}, (ising_wall(4, 1.5), (0, 3))
        capped = method | {"matrix_product_state_max_bond_dimension": 2}
        loose = method | {"matrix_product_state_truncation_threshold": 0.01}
        for estimator in [
            YKYOTOC.from_backend(AerSimulator(**capped)),
            YKYOTOC.from_backend(AerSimulator(**loose), copies=1),
            YKYOTOC(AerSampler(options={"backend_options": capped})),
            YKYOTOC(AerSampler(options={"run_options": capped})),
            YKYOTOC(RecordingSampler(BackendSamplerV2(backend=AerSimulator(**capped)))),
            YKYOTOC(SamplerV2(AerSimulator(**capped))),
        ]:
            with self.assertRaisesRegex(ValueError, "matrix_product_state_max_bond_dimension"):
                estimator.run([pub])
        roomy = AerSimulator(**method, matrix_product_state_max_bond_dimension=16)
        self.assert_agrees(measure(YKYOTOC.from_backend(roomy, seed=1), *pub, 1000).data, *pub)

    def test_our_own_sampler_overrides_the_backends_seed(self):
        estimator = YKYOTOC.from_backend(AerSimulator(seed_simulator=1), seed=1)
        first, second = (measure(estimator, *PUB).data.pauli_otoc for _ in range(2))
        self.assertFalse(np.array_equal(first, second))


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
            self.assertRaisesRegex(ValueError, r"RZZ\(.*1.52"),
        ):
            estimator.run([PUB])
        self.assertEqual(cloud.jobs, {})
