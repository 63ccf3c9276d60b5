"""Correlators of any order, against dense matrices."""

import json
from itertools import product

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp, random_clifford, random_unitary
from qiskit.transpiler import CouplingMap
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_butterfly import YKYOTOC, Correlator
from qiskit_butterfly.estimator.packed_run import read
from test import truth
from test.otoc.analysis.test_statistics import assert_coverage
from test.otoc.coherent import CoherentSampler, to_cz
from test.otoc.helpers import EstimatorTestCase, RecordingSampler, line, random_circuit
from test.otoc.test_states import brickwall, density


def weak_kick(size, angle, sites):
    kick = QuantumCircuit(size)
    kick.rx(angle, sites)
    return kick


def entangling_kick():
    kick = QuantumCircuit(4)
    kick.rzz(0.6, 0, 3)
    kick.cx(2, 1)
    kick.unitary(random_unitary(4, seed=1), [2, 3])
    return kick


def exact(circuit, correlator, state=None):
    v, w = (
        Operator(Pauli(one) if isinstance(one, str) else one).data
        for one in (correlator.observable, correlator.perturbation)
    )
    rho = None if state is None else density(state, circuit.num_qubits)
    return truth.correlator(Operator(circuit).data, v, w, correlator.order, rho)


class CorrelatorTestCase(EstimatorTestCase):
    def check(self, estimator, circuit, correlators, state=None, shots=20_000, moved=None):
        pub = circuit if moved is None else moved, correlators
        (result,) = estimator.run([pub], shots=shots, initial_state=state).result()
        data, expected = result.data, [exact(circuit, one, state) for one in correlators]
        beyond = np.maximum(abs(data.otoc - expected) - data.device_error / 2, 0)
        self.assert_within_bars(beyond, data.otoc_std, 0)
        self.assertLess((data.otoc_std + data.device_error).max(), 0.05)
        return result


class TestValues(CorrelatorTestCase):
    circuit = brickwall(4, 3, 1)

    def test_every_order_kick_and_state_on_every_sampler(self):
        kicks = "XIYI", weak_kick(4, 0.5, [1, 3]), entangling_kick()
        # The first state fixes IIYZ, and the others need a meter.
        states = None, "+0l1", random_circuit(5, seed=2, layers=1), ["00r1", "1+-0"]
        for name, make in {
            "built-in": lambda seed: YKYOTOC(seed=seed),
            "Aer": lambda seed: YKYOTOC(AerSampler(seed=seed), seed=seed),
            "fake device": lambda seed: YKYOTOC.from_backend(line(1e-4, 7), seed=seed),
        }.items():
            for seed, state in enumerate(states):
                correlators = [Correlator("IIYZ", kicks[(k + seed) % 3], k) for k in (1, 2, 3)]
                with self.subTest(name, state=seed):
                    self.check(make(seed), self.circuit, correlators, state, 80_000)

    def test_twirled_circuits_under_coherent_errors(self):
        estimator = YKYOTOC(CoherentSampler(0.03), transpiler=to_cz(), seed=1)
        correlators = [
            Correlator(v, weak_kick(3, 0.9, [2]), k) for v, k in [("IXZ", 1), ("IIY", 2)]
        ]
        for state in (None, "0-r"):
            result = self.check(estimator, brickwall(3, 2, 3), correlators, state, 200_000)
            self.assertIn("twirled", result.metadata["method"])

    def test_higher_orders_under_noise_where_the_otoc_is_near_one_in_size(self):
        def kicked(periods, bond, kick):
            circuit = QuantumCircuit(4)
            for _ in range(periods):
                circuit.rzz(bond, [0, 2, 1], [1, 3, 2])
                circuit.rx(kick, range(4))
                circuit.rz(0.5, range(4))
            return circuit

        for circuit, correlator in [
            (kicked(3, 1.1, 1.3), Correlator("IIIZ", "IZII", 2)),
            (kicked(4, 1.4, 1.5), Correlator("IIIZ", "XIII", 3)),
        ]:
            truth = 2 - 2 * exact(circuit, correlator)
            for mitigation, shots in (True, 10**5), (True, 10**7), (False, 10**5):
                estimator = YKYOTOC.from_backend(line(0.004), mitigation=mitigation, seed=2)
                data = estimator.run([(circuit, correlator)], shots=shots).result()[0].data
                miss = abs(data.commutator - truth)
                self.assertLess(miss, data.device_error + 3 * data.commutator_std)
                self.assertLess(miss, 0.05 if shots > 10**6 else 0.3)

    def test_clifford_circuits_at_any_width(self):
        small, kick = random_clifford(4, seed=5).to_circuit(), QuantumCircuit(4)
        kick.s(1)
        kick.cz(2, 3)
        wide, wide_kick = QuantumCircuit(40), QuantumCircuit(40).compose(kick)
        # These gates grow V over 40 sites, and leave the first four to the small circuit.
        wide.cx(range(3, 39), range(4, 40))
        wide.compose(small, inplace=True)
        wide_kick.x(range(4, 40))
        for estimator, order in product([YKYOTOC(), YKYOTOC.from_backend(line(1e-4, 40))], (1, 2)):
            correlator = Correlator("I" * 36 + "XIZI", wide_kick, order)
            (result,) = estimator.run([(wide, correlator)]).result()
            expected = exact(small, Correlator("XIZI", kick, order))
            self.assertAlmostEqual(result.data.otoc, expected, delta=0.08)
            self.assertGreaterEqual(result.metadata["num_qubits"], 40)

    def test_operators_follow_a_layout(self):
        circuit, coupling = random_circuit(3, seed=3), CouplingMap.from_line(5)
        moved = transpile(
            circuit, coupling_map=coupling, initial_layout=[4, 2, 3], seed_transpiler=1
        )
        correlators = [Correlator("XIZ", weak_kick(3, 1, [0])), Correlator("IYI", "ZXI", 2)]
        self.check(YKYOTOC(seed=1), circuit, correlators, "r01", moved=moved)

    def test_every_way_to_write_an_operator(self):
        turn = QuantumCircuit(4)
        turn.append(PauliEvolutionGate(SparsePauliOp(["XZ", "ZI"]), 0.4), [1, 2])
        forms = Pauli("-IIYZ"), SparsePauliOp("IIYZ", -1)
        correlators = [Correlator(v, w) for v in forms for w in (Pauli("iXIII"), "IIII", turn)]
        self.check(YKYOTOC(seed=1), self.circuit, correlators)

    def test_correlators_broadcast_against_parameter_values(self):
        circuit, angles = QuantumCircuit(2), np.array([0.3, 0.8, 1.2])
        circuit.rxx(Parameter("a"), 0, 1)
        correlators = [[Correlator("IZ", "ZI", order)] for order in (1, 2)]
        data = YKYOTOC(seed=1).run([(circuit, correlators, angles[:, None])]).result()[0].data
        self.assert_within_bars(data.otoc, data.otoc_std, np.cos(np.outer([2, 4], angles)))
        np.testing.assert_allclose(data.commutator, 2 - 2 * data.otoc)
        self.assertCountEqual(
            data, ["otoc", "otoc_std", "commutator", "commutator_std", "device_error"]
        )

    def test_bars_hold_the_scatter_of_the_random_bits(self):
        circuit, correlator = brickwall(3, 2, 1), Correlator("IZX", weak_kick(3, 1, [1, 2]))
        sampler = CoherentSampler(0, misread=(0, 0))
        estimator = YKYOTOC(sampler, transpiler=to_cz(), mitigation=False, seed=1)
        results = estimator.run([(circuit, correlator)] * 50, shots=20_000).result()
        values, stds = np.transpose([(one.data.otoc, one.data.otoc_std) for one in results])
        assert_coverage(self, values, stds, exact(circuit, correlator))


class TestCost(CorrelatorTestCase):
    def test_strings_that_agree_share_their_shots(self):
        circuit, labels = brickwall(3, 3, 2), ["IIZ", "IXI", "IXZ", "YXZ", "IIZ"]
        correlators = [Correlator(label, weak_kick(3, 0.8, [2])) for label in labels]
        for seed, state in enumerate([None, "r-1"]):
            for estimator in YKYOTOC(seed=1), YKYOTOC(AerSampler(seed=seed)):
                result = self.check(estimator, circuit, correlators, state, 12_000)
                self.assertLessEqual(result.metadata["executions"], 12_000)
        other = Correlator("IIX", correlators[0].perturbation)
        result = self.check(YKYOTOC(seed=1), circuit, [*correlators, other], shots=12_000)
        self.assertEqual(result.metadata["executions"], 24_000)

    def test_idle_qubits_and_gates_that_cannot_matter(self):
        circuit, kick = brickwall(30, 2, 1), weak_kick(30, 0.5, range(2, 30))
        for order, state in product((1, 2), (None, "0" * 30)):
            pub = circuit, Correlator("I" * 29 + "Z", kick, order)
            plan = YKYOTOC(AerSampler()).plan([pub], initial_state=state)
            # V meets the gates on (0, 1) and (1, 2). Only a state depends on the one on (2, 3).
            expected = 3 + bool(state), 4 * order + bool(state)
            self.assertEqual((plan.num_qubits, plan.two_qubit_gates), expected)

    def test_a_run_is_recovered_and_can_be_read_from_plain_values(self):
        sampler, circuit = RecordingSampler(), brickwall(2, 1, 1)
        estimator = YKYOTOC(sampler, seed=1)
        pubs = [(circuit, [Correlator("XZ", "YI"), Correlator("IZ", "YI", 2)], None, 500)]
        (result,) = estimator.run(pubs).result()
        np.testing.assert_allclose(
            estimator.recover(pubs, sampler.jobs)[0].data.otoc, result.data.otoc
        )
        for other in Correlator("XZ", "XI"), Correlator("XY", "YI"), Correlator("XZ", "YI", 2):
            with self.assertRaisesRegex(ValueError, "did not run"):
                estimator.recover([(circuit, [other, pubs[0][1][1]], None, 500)], sampler.jobs)
        packed = estimator.otoc_engine.design(estimator.otoc_engine.coerce(pubs))
        (again,) = read(json.loads(json.dumps(packed.readings)), [j.result() for j in sampler.jobs])
        np.testing.assert_allclose(again.data.otoc, result.data.otoc)


class TestBadInput(EstimatorTestCase):
    def test_a_correlator_is_checked_when_it_is_made(self):
        resets, shrinks, free = (QuantumCircuit(1) for _ in range(3))
        resets.reset(0)
        shrinks.append(UnitaryGate(np.diag([1, 0.5]), check_input=False), [0])
        free.rx(Parameter("a"), 0)
        for pattern, arguments in [
            ("observable .* a sum cannot be split", (SparsePauliOp(["X", "Z"]), "X")),
            ("perturbation .* a sum cannot be split", ("X", SparsePauliOp(["X", "Z"]))),
            ("observable .* coefficient 1 or -1", (SparsePauliOp("X", 2), "X")),
            ("observable .* coefficient 1 or -1", ("iX", "X")),
            ("observable must be a Pauli string", ("A", "X")),
            ("observable must be a Pauli string", (np.eye(2), "X")),
            ("identity", ("I", "X")),
            ("perturbation .* must be unitary", ("X", resets)),
            ("perturbation .* must be unitary", ("X", shrinks)),
            ("perturbation measures", ("X", QuantumCircuit(1).measure_all(inplace=False))),
            ("perturbation .* assign_parameters", ("X", free)),
            ("2 qubits, but perturbation has 1", ("XI", "X")),
            ("order must be at least 1", ("X", "X", 0)),
            ("order must be an integer", ("X", "X", 1.5)),
        ]:
            with self.subTest(pattern), self.assertRaisesRegex((TypeError, ValueError), pattern):
                Correlator(*arguments)

    def test_a_pub_is_checked_against_it(self):
        with self.assertRaisesRegex(ValueError, "Correlator has 1 qubits.* sites 0 to 1"):
            YKYOTOC().run([(QuantumCircuit(2), Correlator("X", "Z"))])
        with self.assertRaisesRegex((TypeError, ValueError), "Correlators"):
            YKYOTOC().run([(QuantumCircuit(1), [Correlator("X", "Z"), (0, 0)])])
