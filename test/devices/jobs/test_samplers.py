"""The estimator against a dense trace formula, on every kind of sampler."""

import itertools

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from scipy.stats import binom

from qiskit_butterfly import ButterflyWarning
from qiskit_butterfly.estimator.ykyotoc import YKYOTOC
from test.otoc.helpers import (
    EstimatorTestCase,
    RecordingSampler,
    all_pairs,
    measure,
    random_circuit,
    true_tables,
)


def runtime_sampler(seed):
    return RuntimeSampler(AerSimulator(), options={"simulator": {"seed_simulator": seed}})


class TestEverySampler(EstimatorTestCase):
    def check(self, make_sampler, forms=(True, False)):
        for size, reference_qubits in itertools.product(range(1, 6), forms):
            with self.subTest(size=size, reference_qubits=reference_qubits):
                circuit, sites = random_circuit(size, seed=size), all_pairs(size)
                sampler = make_sampler(10**6 * size)
                estimator = YKYOTOC(sampler, reference_qubits=reference_qubits, seed=size)
                self.assert_agrees(measure(estimator, circuit, sites, 2000).data, circuit, sites)

    def test_default(self):
        self.check(lambda seed: None)

    def test_statevector_sampler(self):
        self.check(lambda seed: StatevectorSampler(seed=np.random.default_rng(seed)))

    def test_aer_sampler(self):
        self.check(lambda seed: AerSampler(seed=seed))

    def test_runtime_sampler_in_local_mode(self):
        # A seeded Runtime sampler replays its stream for each pub, so each pub gets its own.
        for size in range(1, 6):
            circuit = random_circuit(size, seed=size)
            for source, sites in enumerate(all_pairs(size)):
                with self.subTest(size=size, source=source):
                    estimator = YKYOTOC(runtime_sampler(10**6 * size + 10**5 * source))
                    self.assert_agrees(
                        measure(estimator, circuit, sites, 2000).data, circuit, sites
                    )

    def test_runtime_sampler_takes_the_parametrised_form(self):
        circuit, sites = random_circuit(3, seed=1), all_pairs(3)
        estimator = YKYOTOC(RuntimeSampler(AerSimulator()), reference_qubits=False)
        self.assert_agrees(measure(estimator, circuit, sites, 20_000).data, circuit, sites)

    def test_transpiler_and_its_options_are_used(self):
        backend = GenericBackendV2(8, coupling_map=CouplingMap.from_line(8), seed=1)
        passes, sampler = [], RecordingSampler(AerSampler(seed=3))
        estimator = YKYOTOC(
            sampler,
            transpiler=generate_preset_pass_manager(1, backend, seed_transpiler=1),
            transpiler_options={"callback": lambda **step: passes.append(step["pass_"])},
            reference_qubits=False,
        )
        circuit, sites = random_circuit(3, seed=2), all_pairs(3)
        self.assert_agrees(measure(estimator, circuit, sites).data, circuit, sites)
        self.assertTrue(passes)
        names = {name for pub in sampler.calls[0] for name in pub[0].count_ops()}
        self.assertLessEqual(names, set(backend.operation_names))

    def test_transpiler_with_the_default_sampler(self):
        backend = GenericBackendV2(40, coupling_map=CouplingMap.from_line(40), seed=1)
        transpiler = generate_preset_pass_manager(1, backend, seed_transpiler=1)
        circuit, sites = random_circuit(2, seed=2), all_pairs(2)
        estimator = YKYOTOC(transpiler=transpiler, reference_qubits=False, seed=1)
        self.assert_agrees(measure(estimator, circuit, sites).data, circuit, sites)


class TestReplayedStreams(EstimatorTestCase):
    circuit = random_circuit(2, seed=3)

    def test_bars_hold_with_an_integer_seed(self):
        truth, runs = true_tables(self.circuit, (0, 1)).mean(), 200
        estimator = YKYOTOC(StatevectorSampler(seed=1), reference_qubits=False)
        results = estimator.run([(self.circuit, (0, 1))] * runs, shots=400).result()
        values, stds = np.transpose([(one.data.otoc, one.data.otoc_std) for one in results])
        low, high = binom.interval(0.999, runs, 0.6827)
        self.assertTrue(low <= (abs(values - truth) < stds).sum() <= high)

    def test_a_seed_that_cannot_be_changed_is_refused_before_any_job(self):
        hidden = RecordingSampler(StatevectorSampler(seed=1))
        for sampler in runtime_sampler(1), hidden:
            with self.subTest(sampler), self.assertRaisesRegex(ValueError, "replays.*unset"):
                YKYOTOC(sampler).run([(self.circuit, (0, 1))] * 2, shots=300)
        self.assertEqual(hidden.calls, [])

    def test_a_wrapped_aer_sampler_with_a_seed_serves_one_job(self):
        estimator = YKYOTOC(RecordingSampler(AerSampler(seed=1)))
        first, second = estimator.run([(self.circuit, (0, 1))] * 2).result()
        self.assertGreater(abs(first.data.otoc - second.data.otoc), 1e-9)
        self.assertRaisesRegex(ValueError, "replays", measure, estimator, self.circuit, (0, 1))


def depolarising_sampler(strength, seed):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(strength, 2), ["cx", "rzz"])
    options = {"backend_options": {"noise_model": noise, "method": "density_matrix"}}
    return AerSampler(seed=seed, options=options)


class TestDepolarisingNoise(EstimatorTestCase):
    def setUp(self):
        super().setUp()
        self.circuit = QuantumCircuit(3)
        for _ in range(2):
            self.circuit.rzz(0.9, 0, 1)
            self.circuit.rzz(0.9, 1, 2)
            self.circuit.rx(1.1, range(3))
        self.truth = true_tables(self.circuit, (0, 1)).mean()

    def test_the_papers_estimate_is_an_upper_bound(self):
        excesses = []
        for strength in (0.01, 0.03, 0.08, 0.2):
            estimator = YKYOTOC(depolarising_sampler(strength, seed=1), mitigation=False)
            data = measure(estimator, self.circuit, (0, 1), 60_000).data
            self.assertAlmostEqual(data.otoc, 1 / (4 * data.f_epr))
            excesses.append((data.otoc - self.truth) / data.otoc_std)
        self.assertGreater(min(excesses), -3)
        self.assertGreater(min(excesses[-2:]), 3)

    def test_mitigation_comes_closer_than_post_selection(self):
        estimator = YKYOTOC(depolarising_sampler(0.05, seed=2), reference_qubits=False)
        data = measure(estimator, self.circuit, (0, 1), 200_000).data
        self.assertLess(abs(data.otoc - self.truth), abs(1 / (4 * data.f_epr) - self.truth) / 2)

    def test_erased_calibration_gives_nan(self):
        for reference_qubits in (True, False):
            estimator = YKYOTOC(depolarising_sampler(1, seed=3), reference_qubits=reference_qubits)
            with self.assertWarnsRegex(ButterflyWarning, "erased the calibration"):
                data = measure(estimator, self.circuit, (0, 1)).data
            self.assertTrue(np.isnan([data.otoc, data.commutator, data.commutator_std]).all())
            self.assertTrue(np.isnan(data.pauli_otoc).all())
            self.assert_within_bars(data.f_epr, data.f_epr_std, 0.25)
