"""Ordinary inputs that are easy to get wrong, and bad ones."""

import pickle
import warnings
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import CCXGate, HamiltonianGate, PauliEvolutionGate, RZZGate
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp, random_unitary
from qiskit.transpiler import CouplingMap

from qiskit_butterfly import ButterflyWarning, RTRSynthesis
from test import truth
from test.drawing import examples
from test.synthesis.common import SynthesisTestCase, anisotropic_xy, mixed_ising

TERMS = st.lists(
    st.tuples(
        st.sampled_from(["", "X", "Z", "XX", "YY", "ZZ", "XY"]),
        st.permutations(range(4)),
        st.sampled_from([0.0, 0.3, -0.8, 1.0]),
    ),
    min_size=1,
    max_size=6,
)


class TestTargets(SynthesisTestCase):
    def fit(self, target, **options):
        result = RTRSynthesis(**options).fit(target)
        self.assertHonest(result, Operator(target).data)
        return result

    def test_every_kind_of_target(self):
        circuit = QuantumCircuit(3, global_phase=0.4)
        circuit.h(0)
        circuit.cx(0, 1)
        circuit.barrier()
        circuit.rzz(0.3, 1, 2)
        toffoli = CCXGate().to_matrix().real
        targets = {
            "circuit": circuit,
            "operator": Operator(circuit),
            "gate": CCXGate(),
            "integer": toffoli.astype(int),
            "nested lists": toffoli.tolist(),
            "determinant -1": np.diag([1.0] * 7 + [-1.0]),
            "HamiltonianGate": HamiltonianGate(mixed_ising(3).to_matrix(), 0.4),
        }
        for name, target in targets.items():
            with self.subTest(name):
                self.assertEqual(self.fit(target).stop_reason, "tolerance")

    def test_transpiled_measured_and_boxed_circuits_mean_what_was_written(self):
        written = QuantumCircuit(3)
        written.ry(0.4, 0)
        written.cx(0, 2)
        written.swap(0, 1)
        written.rzx(0.7, 1, 2)
        device = {"coupling_map": CouplingMap.from_line(3), "initial_layout": [2, 1, 0]}
        forms = [transpile(written, optimization_level=2)]
        forms += [transpile(written, optimization_level=1, seed_transpiler=0, **device)]
        forms += [form.measure_all(inplace=False) for form in (written, *forms)]
        forms.append(QuantumCircuit(3))
        with forms[-1].box():
            forms[-1].compose(written, inplace=True)
        forms.append(QuantumCircuit(3))
        with forms[-1].for_loop(range(1)):
            forms[-1].compose(written, inplace=True)
        for index, form in enumerate(forms):
            with self.subTest(index):
                result = RTRSynthesis().fit(form)
                self.assertHonest(result, written)
                self.assertLessEqual(result.error, 1e-3)

    def test_one_and_two_qubits_are_exact_at_once(self):
        targets = [random_unitary(2, seed=0), random_unitary(4, seed=0), RZZGate(1e-5)]
        targets += [PauliEvolutionGate(mixed_ising(2), 3), PauliEvolutionGate(SparsePauliOp("Y"))]
        for index, target in enumerate(targets):
            for options in ({}, {"layers": 4}, {"share_gates": True}, {"max_iterations": 0}):
                with self.subTest(index, **options):
                    result = self.fit(target, **options)
                    self.assertLess(result.error, 1e-13)
                    self.assertEqual((result.circuit.size(), len(result.history)), (1, 1))

    def test_identity_needs_no_gate(self):
        targets = [1j * np.eye(16), PauliEvolutionGate(SparsePauliOp("III", 2.0))]
        targets += [PauliEvolutionGate(model(4), 0) for model in (mixed_ising, anisotropic_xy)]
        for index, target in enumerate(targets):
            for options in ({}, {"layers": 5}, {"layers": 5, "tolerance": 0, "share_gates": True}):
                with self.subTest(index, **options):
                    result = self.fit(target, **options)
                    self.assertEqual((result.circuit.size(), len(result.history)), (0, 1))

    def test_optimal_start_returns_at_once(self):
        for options in ({}, {"layers": 6}):
            with self.subTest(**options):
                first = self.fit_evolution(mixed_ising(5), 1, **options)
                again = self.fit_evolution(mixed_ising(5), 1, initial=first, **options)
                self.assertEqual(len(again.history), 1)
                self.assertLessEqual(again.circuit.size(), first.circuit.size())

    @examples(60)
    @given(TERMS, st.sampled_from([-0.7, 0.2, 0.9]))
    def test_identity_zero_and_repeated_terms_idle_qubits_and_negative_time(self, terms, time):
        listed = [(paulis, sites[: len(paulis)], value) for paulis, sites, value in terms]
        result = self.fit_evolution(SparsePauliOp.from_sparse_list(listed, 4), time)
        self.assertLessEqual(result.error, 1e-3)

    def test_other_forms_of_hamiltonian(self):
        whole = mixed_ising(3)
        wanted = truth.evolution(whole, 0.5)
        for form in (SparseObservable.from_sparse_pauli_op(whole), [whole[:2], whole[2:]]):
            self.assertHonest(RTRSynthesis().fit(PauliEvolutionGate(form, 0.5)), wanted)

    def test_rounded_matrix_gives_unitary_gates(self):
        result = self.fit(truth.evolution(mixed_ising(4), 0.5).round(9))
        for gate in result.circuit.data:
            np.testing.assert_allclose(gate.matrix.conj().T @ gate.matrix, np.eye(4), atol=1e-12)

    def test_hopeless_target_gives_up_and_warns(self):
        with self.assertWarnsRegex(ButterflyWarning, r"error of 0\.\d+ .*tolerance of 0.001"):
            result = self.fit(random_unitary(32, seed=1))
        self.assertEqual(result.stop_reason, "no_progress")


class TestLimits(SynthesisTestCase):
    def test_each_limit_is_kept_and_reported(self):
        cases = {
            "max_iterations": {"max_iterations": 2},
            "time_limit": {"time_limit": 1e-9},
            "max_layers": {"max_layers": 4},
            "converged": {"layers": 3},
        }
        for reason, options in cases.items():
            with self.subTest(reason):
                with self.assertWarns(ButterflyWarning):
                    result = self.fit_evolution(mixed_ising(5), 1, tolerance=1e-7, **options)
                self.assertEqual(result.stop_reason, reason)
                self.assertLessEqual(len(result.history) - 1, options.get("max_iterations", 999))
                self.assertLessEqual(result.layers, options.get("max_layers", 99))

    def test_history_and_callback(self):
        calls = []
        result = self.fit_evolution(mixed_ising(5), 1, callback=lambda *call: calls.append(call))
        self.assertEqual([call[0] for call in calls], list(range(1, len(result.history))))
        self.assertTrue(all(a >= b for a, b in pairwise(result.history)))
        self.assertEqual(result.history[-1], result.error)

    def test_same_seed_same_circuit_also_after_pickling(self):
        synthesis = RTRSynthesis(seed=5, connectivity=CouplingMap.from_line(4))
        target = truth.evolution(mixed_ising(4), 0.6)
        copy = pickle.loads(pickle.dumps(synthesis))
        self.assertEqual((copy.seed, copy.connectivity), (5, ((0, 1), (1, 2), (2, 3))))
        results = [synthesis.fit(target), synthesis.fit(target), copy.fit(target)]
        results.append(pickle.loads(pickle.dumps(results[0])))
        for result in results[1:]:
            for gate, expected in zip(result.circuit.data, results[0].circuit.data, strict=True):
                np.testing.assert_array_equal(gate.matrix, expected.matrix)


class TestRefusals(SynthesisTestCase):
    def test_bad_targets(self):
        measured = QuantumCircuit(2)
        measured.measure_all()
        measured.h(0)
        reset, opaque = QuantumCircuit(2), QuantumCircuit(12)
        reset.reset(1)
        opaque.append(Gate("oracle", 1, []), [0])
        dense = SparsePauliOp.from_sparse_list(
            [("ZZ", edge, 1) for edge in CouplingMap.from_full(36)] + [("X", [0], 1)], 36
        )
        with warnings.catch_warnings(action="ignore"):
            skewed = PauliEvolutionGate(mixed_ising(3))
            skewed.operator = 1j * skewed.operator
        cases = [
            (2 * np.eye(4), "not unitary"),
            (np.eye(6), "power of two"),
            (np.ones((2, 4)), "square"),
            (np.diag([1, np.nan]), "NaN"),
            (skewed, "not Hermitian"),
            (PauliEvolutionGate(mixed_ising(3), Parameter("tau")), "tau"),
            (PauliEvolutionGate(mixed_ising(3), float("inf")), "time must be finite"),
            (RZZGate(Parameter("angle")), "angle"),
            (measured, "measure"),
            (reset, "must be unitary.*reset"),
            (opaque, "'oracle' has no definition"),
            (np.broadcast_to(0.0, (2**20, 2**20)), "limited to 13 qubits"),
            (QuantumCircuit(40), "limited to 16 qubits"),
            (PauliEvolutionGate(dense), "limit is 16.*too dense"),
        ]
        for target, message in cases:
            with self.subTest(message), self.assertRaisesRegex(ValueError, message):
                RTRSynthesis().fit(target)
        for target, message in (("cx", "not str"), (mixed_ising(3), "PauliEvolutionGate")):
            with self.subTest(message), self.assertRaisesRegex(TypeError, message):
                RTRSynthesis().fit(target)

    def test_bad_options(self):
        bad = {
            "layers": (0, 2.5, True, 10**9),
            "tolerance": (-1, float("nan"), "tight"),
            "max_layers": (0,),
            "share_gates": ("yes",),
            "connectivity": ([(0, 0)], [(0, 1, 2)], [(0, -1)], 3),
            "seed": (-1, 0.5),
            "max_iterations": (-1,),
            "time_limit": (-1,),
            "callback": (3,),
        }
        for name, values in bad.items():
            for value in values:
                with self.subTest(name), self.assertRaisesRegex((TypeError, ValueError), name):
                    RTRSynthesis(**{name: value})
        with self.assertRaisesRegex(ValueError, "max_layers=3"):
            RTRSynthesis(layers=5, max_layers=3)
        with self.assertRaisesRegex(ValueError, r"connectivity has the pair \(0, 7\)"):
            RTRSynthesis(connectivity=[(0, 7)]).fit(np.eye(8))
        with self.assertRaisesRegex(AttributeError, "read-only"):
            RTRSynthesis().layers = 3

    def test_bad_starts(self):
        with self.assertRaisesRegex(ValueError, "initial has 2 qubits"):
            RTRSynthesis().fit(np.eye(8), initial=QuantumCircuit(2))
        with self.assertRaisesRegex(TypeError, "initial must be"):
            RTRSynthesis().fit(np.eye(8), initial=np.eye(8))
