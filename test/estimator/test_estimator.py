"""Pubs in, results out, on the default simulator."""

import copy
import json
import pickle

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate
from qiskit.primitives import BasePrimitiveJob, DataBin, PrimitiveResult, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter

from qiskit_butterfly.estimator.ykyotoc import YKYOTOC
from test.otoc.helpers import (
    EstimatorTestCase,
    RecordingSampler,
    all_pairs,
    measure,
    random_circuit,
    true_commutator,
    true_tables,
)


def tunable():
    circuit = QuantumCircuit(2)
    circuit.rxx(Parameter("a"), 0, 1)
    circuit.ry(2 * Parameter("v_x"), 1)
    circuit.cz(0, 1)
    return circuit


class CountingTrotter(LieTrotter):
    calls = 0

    def synthesize(self, evolution):
        type(self).calls += 1
        return super().synthesize(evolution)


class TestResults(EstimatorTestCase):
    def test_known_two_qubit_values(self):
        for gate, otoc in [("barrier", 1), ("cx", 0.5), ("swap", 0.25)]:
            circuit = QuantumCircuit(2)
            getattr(circuit, gate)(0, 1)
            data = measure(YKYOTOC(reference_qubits=False), circuit, (0, 1)).data
            found = [data.otoc, data.commutator, data.f_epr, data.acceptance]
            np.testing.assert_allclose(found, [otoc, 2 - 2 * otoc, 0.25 / otoc, otoc])

    def test_every_field_in_every_mode(self):
        circuit, sites, shots = random_circuit(3, seed=8), all_pairs(3), 4 * 10**5
        tables = true_tables(circuit, sites)
        for reference_qubits, mitigation in np.ndindex(2, 2):
            options = {"reference_qubits": reference_qubits == 1, "mitigation": mitigation == 1}
            with self.subTest(**options):
                data = measure(YKYOTOC(seed=1, **options), circuit, sites, shots).data
                self.assert_agrees(data, circuit, sites)
                self.assert_within_bars(data.pauli_otoc, (4 / shots) ** 0.5, tables)
                self.assert_within_bars(data.acceptance, 0.5 / shots**0.5, tables.mean((2, 3)))
                otoc = data.pauli_otoc.mean((2, 3)) if mitigation else 1 / (4 * data.f_epr)
                np.testing.assert_allclose(data.otoc, otoc)

    def test_containers_and_metadata(self):
        circuit = QuantumCircuit(3)
        circuit.cx(0, 1)
        job = YKYOTOC().run([(circuit, [(0, 0), (0, 1)])], shots=1000)
        self.assertIsInstance(job, BasePrimitiveJob)
        self.assertIsInstance(job.result(), PrimitiveResult)
        (result,) = job.result()
        self.assertIsInstance(result.data, DataBin)
        self.assertEqual(result.metadata.pop("commutator_covariance").shape, (2, 2))
        sizes = {"shots": 1000, "executions": 1000, "num_qubits": 6, "two_qubit_gates": 8}
        self.assertEqual(result.metadata, {**sizes, "method": "light cone, state vector"})
        self.assertEqual(len(YKYOTOC().run([]).result()), 0)

    def test_sites_broadcast_against_parameter_values(self):
        circuit, values = tunable(), np.array([[0.2, 0.3], [0.9, -0.5], [1.4, 1.0]])
        sites = np.array([[(0, 1)], [(1, 1)]])
        truth = np.hstack([true_commutator(circuit.assign_parameters(v), sites) for v in values])
        for bindings in (values, {"v_x": values[:, 1:], "a": values[:, :1]}):
            data = YKYOTOC(seed=2).run([(circuit, sites, bindings)]).result()[0].data
            self.assertEqual((data.shape, data.pauli_otoc.shape), ((2, 3), (2, 3, 4, 4)))
            self.assert_within_bars(data.commutator, data.commutator_std, truth)

    def test_shots_of_the_pub_then_the_run_then_the_estimator(self):
        estimator, pub = YKYOTOC(default_shots=300), (random_circuit(1, 0), (0, 0))
        results = [*estimator.run([(*pub, None, 100), pub], shots=200).result()]
        results += estimator.run([pub]).result()
        self.assertEqual([result.metadata["shots"] for result in results], [100, 200, 300])

    def test_several_registers_and_wide_gates(self):
        circuit = QuantumCircuit(QuantumRegister(1, "a"), QuantumRegister(2, "b"))
        circuit.append(HamiltonianGate(SparsePauliOp(["XYZ", "ZZI", "IYI"]), 0.5), [2, 0, 1])
        circuit.y(0)
        circuit.ccx(0, 2, 1)
        circuit.iswap(1, 0)
        data = measure(YKYOTOC(seed=3), circuit, all_pairs(3)).data
        self.assert_agrees(data, circuit, all_pairs(3))

    def test_an_evolution_is_synthesised_once(self):
        hamiltonian = SparsePauliOp(["XYI", "IZZ", "IYI", "IIX"])
        circuit, trotter = QuantumCircuit(3), QuantumCircuit(3)
        circuit.append(PauliEvolutionGate(hamiltonian, 0.9, synthesis=CountingTrotter()), range(3))
        trotter.append(PauliEvolutionGate(hamiltonian, 0.9), range(3))
        before = CountingTrotter.calls
        data = measure(YKYOTOC(seed=4), circuit, all_pairs(3), 10**5).data
        self.assertEqual(CountingTrotter.calls - before, 1)
        self.assert_agrees(data, trotter.decompose(), all_pairs(3))


class TestSeeds(EstimatorTestCase):
    pub = (random_circuit(3, seed=5), all_pairs(3))

    def numbers(self, estimator):
        return [result.data.otoc.tolist() for result in estimator.run([self.pub] * 2).result()]

    def test_equal_pubs_differ_and_the_whole_run_repeats(self):
        estimator = YKYOTOC(seed=0)
        first, second = self.numbers(estimator), self.numbers(estimator)
        self.assertNotEqual(first[0], first[1])
        self.assertNotEqual(first, second)
        self.assertEqual(self.numbers(YKYOTOC(seed=0)), first)

    def test_copies_go_on_alike_only_if_seeded(self):
        for seed in (1, None):
            estimator = YKYOTOC(seed=seed)
            self.numbers(estimator)
            copies = [copy.deepcopy(estimator), pickle.loads(pickle.dumps(estimator))]
            expected = self.numbers(estimator)
            for other in copies:
                self.assertEqual(self.numbers(other) == expected, seed is not None)

    def test_an_algorithms_seed_overrides_the_history(self):
        estimator, found = YKYOTOC(seed=1), []
        for _ in range(2):
            self.numbers(estimator)
            engine, seed = estimator.otoc_engine, np.random.SeedSequence(9)
            (result,) = engine.run(engine.coerce([self.pub]), seed=seed).result()
            found.append(result.data.otoc.tolist())
        self.assertEqual(found[0], found[1])

    def test_description_is_json_and_tells_options_apart(self):
        first, second = (
            json.dumps(YKYOTOC(mitigation=m).otoc_engine.describe()) for m in (True, False)
        )
        self.assertNotEqual(first, second)


class TestBadInput(EstimatorTestCase):
    def assert_refused(self, pattern, bad_pub, error=ValueError):
        sampler = RecordingSampler()
        with self.assertRaisesRegex(error, pattern):
            YKYOTOC(sampler, reference_qubits=False).run([(QuantumCircuit(1), (0, 0)), bad_pub])
        self.assertEqual(sampler.calls, [])

    def test_circuits_that_are_not_unitary(self):
        circuits = {n: QuantumCircuit(2, 1) for n in ("measure", "reset", "if_else", "initialize")}
        circuits["measure"].measure(1, 0)
        circuits["measure"].h(1)
        circuits["reset"].reset(1)
        circuits["initialize"].initialize([0, 1], 1)
        with circuits["if_else"].if_test((0, True)):
            circuits["if_else"].x(1)
        circuits["mystery"] = QuantumCircuit(2)
        circuits["mystery"].append(Gate("mystery", 1, []), [1])
        for name, circuit in circuits.items():
            self.assert_refused(f"'{name}'", (circuit, (0, 0)))
        nested = QuantumCircuit(2, 1)
        nested.append(circuits["reset"].to_instruction(), [0, 1], [0])
        self.assert_refused("'reset'", (nested, (0, 0)))

    def test_bad_pubs(self):
        plain, broken = QuantumCircuit(2), QuantumCircuit(2)
        broken.rx(np.nan, 0)
        for pattern, pub in [
            ("Site 2 is out of range", (plain, (0, 2))),
            ("Site -1 is out of range", (plain, (-1, 0))),
            (r"shape \(\.\.\., 2\)", (plain, [0, 1, 1])),
            (r"shape \(\.\.\., 2\)", (plain, [(0, 1), (1,)])),
            ("A pub is", (plain,)),
            ("finite", (broken, (0, 1))),
            ("a, v_x", (tunable(), (0, 1))),
            ("a, v_x", (tunable(), (0, 1), [1, 2, 3])),
            ("complex", (tunable(), (0, 1), [1j, 2])),
            ("finite", (tunable(), (0, 1), [np.inf, 2])),
            ("it has none", (plain, (0, 1), [0.5])),
            ("broadcast", (tunable(), [(0, 1)] * 2, [[1, 2]] * 3)),
            ("10,000 estimates", (plain, np.broadcast_to([0, 1], (10**9, 2)))),
            ("shots must be at least 1", (plain, (0, 1), None, 0)),
            ("shots must be at least 4", (plain, (0, 1), None, 3)),
            ("shots must be at most", (plain, (0, 1), None, 10**12)),
        ]:
            with self.subTest(pattern):
                self.assert_refused(pattern, pub)
        self.assert_refused("integers", (plain, (0, 1.0)), TypeError)
        self.assert_refused("QuantumCircuit", (np.eye(4), (0, 1)), TypeError)

    def test_a_bare_pub_shows_the_right_call(self):
        for pubs in [(QuantumCircuit(2), (0, 1)), QuantumCircuit(2), None]:
            with self.assertRaisesRegex(ValueError, r"run\(\[\(circuit, \(source, probe\)\)\]\)"):
                YKYOTOC().run(pubs)

    def test_bad_options(self):
        for name, value in [
            ("sampler", StatevectorEstimator()),
            ("transpiler", "fast"),
            ("transpiler_options", {"seed": 1}),
            ("default_shots", 0),
            ("mitigation", "no"),
            ("seed", -1),
        ]:
            with self.subTest(name), self.assertRaisesRegex((TypeError, ValueError), name):
                YKYOTOC(**{name: value})
        with self.assertRaisesRegex(TypeError, "backend must be a backend object"):
            YKYOTOC.from_backend("ibm_torino")
