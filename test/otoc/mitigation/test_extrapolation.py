"""Twirling and extrapolation against exact answers, and the reading of earlier jobs."""

from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_butterfly import ButterflyVelocity, ButterflyWarning, models, reference
from qiskit_butterfly.estimator.ykyotoc import YKYOTOC
from qiskit_butterfly.otoc.mitigation.budget import Pool
from qiskit_butterfly.otoc.mitigation.correction import Table
from qiskit_butterfly.otoc.protocol.base import measured_qubits
from qiskit_butterfly.otoc.protocol.bindings import Bindings, Cell
from qiskit_butterfly.otoc.protocol.folding import folded_circuits
from qiskit_butterfly.otoc.protocol.twirling import Twirl
from qiskit_butterfly.simulators.noisy import DeviceSimulator
from test.devices.layout.test_device import couplers
from test.otoc.analysis.test_statistics import assert_coverage
from test.otoc.coherent import CoherentSampler, to_cz
from test.otoc.helpers import (
    EstimatorTestCase,
    RecordingSampler,
    fake,
    ising_wall,
    line,
    measure,
    random_circuit,
    true_commutator,
)

FORMS = {"echo": {"copies": 1}, "pairs": {"reference_qubits": False}, "references": {}}


class TestTwirl(EstimatorTestCase):
    def test_every_randomisation_is_the_same_circuit(self):
        plain = random_circuit(3, seed=1, layers=1)
        plain.rzz(0.4, 0, 2)
        plain.iswap(0, 1)
        plain.barrier()
        plain.cx(2, 1)
        expected = Statevector(plain).probabilities()
        plain.measure_all()
        bindings = Bindings(((Cell(None),),), 8, is_random=True)
        others = "rx ry", "rx rz", "p sx", "r", "u3"
        flips = bindings.readout_flips(3) @ [1, 2, 4]
        for basis in (
            None,
            ["ecr", "rz", "sx"],
            ["cx", "u"],
            *(["cz", *o.split()] for o in others),
        ):
            manager = basis and generate_preset_pass_manager(1, basis_gates=basis)
            circuit = manager.run(plain) if basis else plain
            for folded in (False, True):
                own = basis and set(circuit.count_ops())
                twirl = Twirl(folded_circuits(circuit, 1)[0][0] if folded else circuit, own)
                values = twirl.values(bindings, np.random.default_rng(1))
                self.assertEqual(len(np.unique(values.round(6), axis=0)), 8)
                for row, flip in zip(values, flips, strict=True):
                    bound = twirl.circuit.assign_parameters(row).remove_final_measurements(False)
                    found = Statevector(bound).probabilities()[np.arange(8) ^ flip]
                    np.testing.assert_allclose(found, expected, atol=1e-9)
                if basis:
                    self.assertLessEqual(set(bound.count_ops()), {*basis, "barrier"})
                    self.assertEqual(
                        len(couplers(bound)), (1 + 2 * folded) * len(couplers(circuit))
                    )

    def test_only_samplers_that_may_be_noisy_are_twirled(self):
        noise = NoiseModel()
        noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
        noisy = AerSimulator(noise_model=noise)
        for estimator, count in [
            (YKYOTOC(), 1),
            (YKYOTOC(AerSampler()), 1),
            (YKYOTOC.from_backend(AerSimulator(), reference_qubits=True), 1),
            (YKYOTOC(RecordingSampler(), mitigation=False), 1),
            (YKYOTOC(RecordingSampler()), 2),
            (YKYOTOC(AerSampler.from_backend(noisy)), 2),
            (YKYOTOC.from_backend(noisy, reference_qubits=True), 2),
        ]:
            circuits = estimator.plan([(ising_wall(2, 1), (0, 1))]).circuits
            self.assertEqual((len(circuits), circuits[0].num_parameters > 0), (count, count > 1))

    def test_the_fake_device_simulates_the_mean_over_randomisations(self):
        backend, rng = fake("ManilaV2"), np.random.default_rng(1)
        aer = AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(backend))
        for copies, cell in [(1, Cell(2, 1)), (2, Cell(2))]:
            engine = YKYOTOC.from_backend(backend, copies=copies).otoc_engine
            packed = engine.design(engine.coerce([(ising_wall(4 - copies, 1, steps=1), (0, 1))]))
            setting = packed.experiments[0].settings[0]
            circuit, measured = setting.circuit, measured_qubits(setting.circuit)
            simulator = DeviceSimulator(backend.target)
            values = setting.values_for(Bindings(((cell,),)), rng)
            if copies == 2:
                (found,) = simulator.probabilities(circuit, values, is_twirled=True)
            else:
                sign = simulator.echo(circuit, values, [cell], [measured], True, 1, rng).values
                found = (1 + sign.item() * np.array([1, -1])) / 2

            body, drawn = circuit.copy(), Bindings(((cell,),), 128, is_random=True)
            body.data = [item for item in body.data if item.name != "measure"]
            body.save_probabilities(measured)
            binds = dict(
                zip(body.parameters, setting.twirl.values(drawn, rng).T.tolist(), strict=True)
            )
            result = aer.run(body, parameter_binds=[binds], shots=1).result()
            masks = (drawn.readout_flips(copies) ^ drawn.signs[:, None]) @ [1, 2][:copies]
            reading = np.ones((1, 1))
            for flip in (backend.target["measure"][(qubit,)].error for qubit in measured):
                reading = np.kron([[1 - flip, flip], [flip, 1 - flip]], reading)
            odds = [
                (reading @ result.data(k)["probabilities"])[np.arange(2**copies) ^ mask]
                for k, mask in enumerate(masks)
            ]
            # The simulator twirls each pulse's noise apart, where a real twirl ties them together.
            np.testing.assert_allclose(np.mean(odds, axis=0), found, atol=3e-4)


class TestCoherentErrors(EstimatorTestCase):
    circuit, sites = ising_wall(3, 0.7, steps=1), (0, 2)

    def test_all_forms_come_back_to_the_truth(self):
        truth = true_commutator(self.circuit, self.sites)
        for name, options in FORMS.items():
            with self.subTest(name):
                estimator = YKYOTOC(CoherentSampler(), transpiler=to_cz(), seed=1, **options)
                found = measure(estimator, self.circuit, self.sites, 3_000_000)
                self.assertIn("extrapolated", found.metadata["method"])
                self.assertLess(found.data.commutator_std, 0.003)
                self.assert_within_bars(found.data.commutator, found.data.commutator_std, truth)
        raw = YKYOTOC(CoherentSampler(), transpiler=to_cz(), mitigation=False)
        self.assertGreater(
            abs(measure(raw, self.circuit, self.sites, 10**5).data.commutator - truth), 0.01
        )

    def test_bars_hold_the_scatter_between_randomisations(self):
        sampler = CoherentSampler(0.3, misread=(0, 0))
        estimator = YKYOTOC(sampler, transpiler=to_cz(), reference_qubits=False, seed=1)
        pubs = [(ising_wall(2, 0.4, steps=1), (0, 1))] * 40
        data = [result.data for result in estimator.run(pubs, shots=100_000).result()]
        values, stds = np.transpose([(one.commutator, one.commutator_std) for one in data])
        # Unfolded, shot noise is about 1 / √shots, and the scatter must be well above that.
        assert_coverage(self, values, stds, values.mean())
        self.assertGreater(values.std(), 2 / 100_000**0.5)


class TestExtrapolation(EstimatorTestCase):
    pub = (ising_wall(3, 0.9), (0, 2))

    def test_it_is_bought_where_the_bias_would_exceed_the_shot_noise(self):
        for copies in (1, 2):
            estimator = YKYOTOC.from_backend(line(0.01), copies=copies, seed=1)
            few, many = (estimator.plan([self.pub], shots=shots) for shots in (10**3, 10**7))
            counts = [[len(couplers(circuit)) for circuit in plan.circuits] for plan in (few, many)]
            gates = few.two_qubit_gates
            self.assertEqual(counts, [[gates], [gates, 3 * gates]])
            self.assertEqual((many.two_qubit_gates, many.depth), (gates, few.depth))
            result = measure(estimator, *self.pub, 10**7)
            self.assertEqual(result.metadata["executions"], many.executions)
            self.assertEqual(result.metadata["two_qubit_gates"], gates)
            data, truth = result.data, true_commutator(*self.pub)
            self.assert_within_bars(data.commutator, data.commutator_std, truth)
            self.assertTrue(0 < data.device_error < 0.03 * truth)

    def test_device_error_holds_what_each_correction_leaves(self):
        truth = true_commutator(*self.pub)
        for options in ({"mitigation": False}, {"reference_qubits": True}, {"copies": 1}):
            estimator = YKYOTOC.from_backend(line(0.02, 8), seed=1, **options)
            data = measure(estimator, *self.pub, 30_000).data
            self.assertLess(
                abs(data.commutator - truth), data.device_error + 3 * data.commutator_std
            )
            self.assertLess(data.device_error, truth)

    def test_device_error_covers_the_miss_on_iswap_without_extrapolation(self):
        backend = line(0.015, 8, "iswap")
        for periods, kick, bond in (4, 0.9, 0.5), (3, 0.9, np.pi / 2):
            circuit = QuantumCircuit(3)
            for _ in range(periods):
                circuit.rx(kick, range(3))
                circuit.rzz(bond, [0, 1], [1, 2])
            for options in {"reference_qubits": True}, {}, {"copies": 1}:
                # An average of so few shots makes extrapolation useless, and many show the bias.
                engine = YKYOTOC.from_backend(backend, seed=1, **options).otoc_engine
                (pub,) = engine.coerce([(circuit, (0, 2))], 10**6)
                (result,) = engine.run([replace(pub, pool=Pool(100))]).result()
                data, miss = result.data, true_commutator(circuit, (0, 2)) - result.data.commutator
                self.assertNotIn("noise_gain", result.metadata)
                self.assertGreater(miss, max(4 * data.commutator_std, data.device_error / 4))
                self.assertLess(miss, data.device_error + 2 * data.commutator_std)

    def test_a_velocity_on_a_noisy_eagle(self):
        for size, field, device in (5, 0.4, fake("Osaka")), (4, 0.7, line(0.008)):
            bonds, estimator = (
                {"XX": 0.5, "YY": 0.5, "ZZ": 0.35},
                YKYOTOC.from_backend(device, copies=1, seed=1),
            )
            chain = models.lattice(CouplingMap.from_line(size), bonds=bonds, fields={"X": field})
            algorithm = ButterflyVelocity(
                estimator, threshold=0.1, precision=0.01, max_shots=8_000_000
            )
            result, exact = (
                algorithm.estimate(chain),
                reference.exact_velocity(chain, threshold=0.1),
            )
            bar = result.device_error + 2 * result.velocity_std
            self.assertLess(abs(result.velocity - exact.velocity), bar)
            self.assertLess(bar, 0.05 * exact.velocity)

    def test_a_noisy_divisor_brings_no_bias_of_first_order(self):
        signal, shots, runs = 0.6, 60, 20_000
        kept = np.random.default_rng(1).binomial(shots, (1 + signal) / 2, (runs, 2))
        counts = np.stack([kept, shots - kept], axis=-1)
        table = Table(counts, np.array([[1], [-1]]), np.full(2, shots))
        found, plain = table.calibrated()[:, 1, 0], table.correlators[..., 0]
        std = found.std() / runs**0.5
        # A plain quotient is high by the divisor's relative variance. A few times its square stays.
        variance = (signal**-2 - 1) / shots
        self.assertGreater((plain[:, 1] / plain[:, 0]).mean(), 1 + variance - 4 * std)
        self.assertLess(abs(found.mean() - 1), 4 * variance**2 + 4 * std)

    def test_a_weak_signal_is_left_out_however_many_the_shots(self):
        with self.assertWarnsRegex(ButterflyWarning, "signal is lost"):
            data = measure(YKYOTOC.from_backend(line(0.08), seed=1), *self.pub, 10**6).data
        self.assertTrue(np.isnan([data.commutator, data.device_error]).all())
        self.assertTrue(np.isfinite(data.f_epr))


class TestEarlierJobs(EstimatorTestCase):
    def test_a_new_calibration_does_not_change_how_a_job_is_read(self):
        pubs = [(ising_wall(3, 0.6, steps=1), (0, 2), None, 50_000)]
        sampler = RecordingSampler(CoherentSampler())
        before, after = (
            YKYOTOC.from_backend(line(error, 3), sampler=sampler, copies=1)
            for error in (0.04, 1e-5)
        )
        pooled = [replace(pub, pool=Pool(10**8)) for pub in before.otoc_engine.coerce(pubs)]
        (result,) = before.otoc_engine.run(pooled).result()
        self.assertIn("extrapolated", result.metadata["method"])
        self.assertEqual(len({len(couplers(one)) for one in after.plan(pubs).circuits}), 1)
        (again,) = after.recover(pubs, sampler.jobs)
        np.testing.assert_equal(dict(again.data.items()), dict(result.data.items()))
