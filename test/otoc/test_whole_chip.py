"""One echo for all probes, Clifford circuits, and ensembles, against independent truths."""

import warnings
from dataclasses import replace
from itertools import product
from unittest import mock

import numpy as np
from numpy.random import SeedSequence
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import random_clifford

from qiskit_butterfly import YKYOTOC, ButterflyWarning, models, reference
from qiskit_butterfly.otoc.members import Members
from qiskit_butterfly.otoc.protocol.bindings import Bindings, Cell
from test.otoc.helpers import EstimatorTestCase, fake, line, measure, random_circuit
from test.otoc.stabilizer import StimSampler, clifford_commutators


def from_source(source, count):
    return [(source, probe) for probe in range(count)]


def statevector():
    return StatevectorSampler(seed=np.random.default_rng(1))


class TestOneEcho(EstimatorTestCase):
    def test_all_probes_share_their_executions(self):
        circuit, sites = QuantumCircuit(6), from_source(1, 6)
        circuit.compose(random_circuit(4, seed=3), range(4), inplace=True)
        for estimator in (
            YKYOTOC(copies=1, seed=1),
            YKYOTOC(statevector(), copies=1, seed=1),
            YKYOTOC.from_backend(line(0.002), copies=1, seed=1),
        ):
            result = measure(estimator, circuit, sites, 20_000)
            self.assert_agrees(result.data, circuit, sites)
            self.assertLessEqual(result.metadata["executions"], 20_000)

    def test_the_covariance_is_that_of_repeated_runs(self):
        # Whatever reaches site 1 is copied to site 2, so their shots agree.
        circuit = QuantumCircuit(3)
        circuit.rxx(0.8, 0, 1)
        circuit.cx(1, 2)
        runs, pub = 100, (circuit, from_source(0, 3))
        results = YKYOTOC(copies=1, seed=1).run([pub] * runs, shots=1200).result()
        seen = np.cov([one.data.commutator for one in results], rowvar=False)
        given = np.mean([one.metadata["commutator_covariance"] for one in results], axis=0)
        scale = np.sqrt(np.outer(np.diag(given), np.diag(given)))
        self.assert_within_bars(seen, np.sqrt((given**2 + scale**2) / runs), given)
        self.assertGreater(np.abs(np.triu(given / scale, 1)).max(), 4 / np.sqrt(runs))

    def test_probes_that_are_too_wide_together_still_run(self):
        circuit, sites = models.random_brickwall(16).circuit(7, seed=1), from_source(8, 16)
        ideal = measure(YKYOTOC(copies=1, seed=1), circuit, sites, 10_000).data
        backend = line(0.0, 16)
        noisy = measure(YKYOTOC.from_backend(backend, copies=1, seed=1), circuit, sites, 10_000)
        self.assertGreater(noisy.metadata["num_qubits"], 12)
        std = np.hypot(ideal.commutator_std, noisy.data.commutator_std)
        self.assert_within_bars(noisy.data.commutator, std, ideal.commutator)


class TestCliffordCircuits(EstimatorTestCase):
    def test_a_chip_on_either_stabilizer_sampler(self):
        backend = fake("GuadalupeV2")
        circuit = QuantumCircuit(16)
        for seed, pair in enumerate(models.random_circuits(backend).pairs(9)):
            circuit.unitary(random_clifford(2, seed=seed).to_matrix(), pair)
        for options in ({}, {"sampler": StimSampler(backend.target)}):
            estimator = YKYOTOC.from_backend(backend, copies=1, seed=1, **options)
            result = measure(estimator, circuit, from_source(7, 16), 100_000)
            data, truth = result.data, clifford_commutators(circuit, 7)
            self.assert_within_bars(data.commutator, data.commutator_std, truth)
            self.assertLess(data.commutator_std.max(), 0.05)
            self.assertGreater(np.count_nonzero(truth), 4)

    def test_two_copies_stay_clifford_through_their_swaps(self):
        backend, circuit = fake("GuadalupeV2"), random_clifford(3, seed=2).to_circuit()
        estimator = YKYOTOC.from_backend(backend, sampler=StimSampler(backend.target), seed=1)
        data = measure(estimator, circuit, from_source(0, 3), 20_000).data
        self.assert_within_bars(
            data.commutator, data.commutator_std, clifford_commutators(circuit, 0)
        )

    def test_hundreds_of_sites_without_noise(self):
        circuit = models.random_brickwall(200, clifford=True).circuit(16, seed=1)
        for copies in (1, 2):
            data = measure(YKYOTOC(copies=copies, seed=1), circuit, from_source(99, 200)).data
            truth = clifford_commutators(circuit, 99)
            self.assert_within_bars(data.commutator, data.commutator_std, truth)

    def test_working_couplers_need_no_swap_and_dead_ones_warn(self):
        backend = fake("Fez")
        estimator = YKYOTOC.from_backend(backend, copies=1, mitigation=False)
        every = list(backend.coupling_map.get_edges())
        dead = {tuple(sorted(pair)) for pair in every} - set(models.working_couplers(backend))
        source = min(dead)[0]
        circuit = models.random_circuits(backend, CZGate(), clifford=True).circuit(18, seed=1)
        (compiled,) = estimator.plan([(circuit, from_source(source, 156))]).circuits
        self.assertEqual(compiled.count_ops()["cz"], 2 * gates_in_cone(circuit, source))
        with warnings.catch_warnings(action="ignore"):
            circuit = models.random_circuits(every, CZGate(), clifford=True).circuit(30, seed=1)
        with self.assertWarnsRegex(ButterflyWarning, "dead couplers.*working_couplers"):
            estimator.plan([(circuit, from_source(source, 156))])


def gates_in_cone(circuit, source):
    reached, count = {circuit.qubits[source]}, 0
    for item in circuit.data:
        if item.name == "cz" and not reached.isdisjoint(item.qubits):
            reached, count = reached | set(item.qubits), count + 1
    return count


class TestMembersAsParameters(EstimatorTestCase):
    def test_a_circuit_is_compiled_once_and_runs_new_members_each_time(self):
        engine = YKYOTOC.from_backend(line(0.003), copies=1).otoc_engine
        template = QuantumCircuit(2)
        template.unitary(np.eye(4), [0, 1])
        (pub,) = engine.coerce([(template, (0, 1))])

        def values(gate, seed):
            members = Members(gate, True, (seed,), 128)
            setting = engine.design([replace(pub, members=members)]).experiments[0].settings[0]
            return setting.values(np.random.default_rng(1))

        with mock.patch.object(engine.compiler, "compile", wraps=engine.compiler.compile) as spy:
            first, other, again = (values(None, seed) for seed in (1, 2, 1))
            self.assertEqual(spy.call_count, 1)
            values(CZGate().to_matrix(), 1)
            self.assertEqual(spy.call_count, 2)
        np.testing.assert_allclose(first, again)
        self.assertFalse(np.allclose(first, other))

    def test_circuits_of_every_gain_run_the_same_members(self):
        groups = ((Cell(0, 1),), (Cell(1, 1),))
        for gate, clifford in product([None, CZGate().to_matrix()], [False, True]):
            members = Members(gate, clifford, (1,))
            plain = members.drawn(3, Bindings(groups, 4, True, range(2)))
            folded = members.drawn(3, Bindings(groups, 2, True, range(1, 2)))
            np.testing.assert_allclose(plain[[2, 3, 6, 7]], folded)
            self.assertEqual(len(np.unique(plain.round(6), axis=0)), 8)

    def test_one_circuit_gives_the_mean_of_the_ensemble(self):
        noisy = line(0.003)
        on_stim = {"sampler": StimSampler(noisy.target), "copies": 1}
        for gate, clifford, estimator, shots in [
            (None, True, YKYOTOC.from_backend(noisy, copies=1), 200_000),
            (CZGate(), True, YKYOTOC.from_backend(noisy, **on_stim), 200_000),
            (None, False, YKYOTOC(statevector(), copies=1), 20_000),
        ]:
            with self.subTest(gate=gate, clifford=clifford):
                ensemble = models.random_brickwall(4, gate, clifford=clifford)
                engine = estimator.otoc_engine
                template = QuantumCircuit(4)
                for pair in ensemble.pairs(3):
                    template.unitary(np.eye(4), pair)
                (pub,) = engine.coerce([(template, from_source(0, 4))], shots)
                pubs = [replace(pub, members=Members(ensemble.gate, clifford, (1,), 128))]
                (result,) = engine.run(pubs, seed=SeedSequence(1)).result()
                truth = reference.exact_commutator(ensemble, [3])[0]
                self.assert_within_bars(result.data.commutator, result.data.commutator_std, truth)
                self.assertLess(result.data.commutator_std.max(), 0.06)
