from collections import Counter
from unittest import TestCase

import numpy as np
import rustworkx as rx
from qiskit.circuit.library import CXGate, CZGate, DCXGate, RXXGate, SwapGate, iSwapGate
from qiskit.quantum_info import Clifford, Operator
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_butterfly import models, reference
from test import truth

STAR = [[(0, 1)], [(3, 1)], [(1, 2), (0, 3)]]


class TestLayers(TestCase):
    def test_given_layers_repeat(self):
        circuit = models.random_circuits(STAR).circuit(4, seed=1)
        places = [tuple(circuit.find_bit(q).index for q in item.qubits) for item in circuit.data]
        self.assertEqual(places, [(0, 1), (3, 1), (1, 2), (0, 3), (0, 1)])

    def test_a_graph_is_split_into_few_layers_of_disjoint_pairs(self):
        for graph, most in [
            (CouplingMap.from_grid(5, 4).graph, 4),
            (CouplingMap.from_heavy_hex(5).graph, 3),
            (rx.generators.cycle_graph(7), 3),
            (rx.generators.complete_graph(6), 6),
        ]:
            layers = models.random_circuits(graph).layers
            self.assertLessEqual(len(layers), most)
            edges = {tuple(sorted(edge)) for edge in graph.edge_list()}
            self.assertCountEqual([pair for layer in layers for pair in layer], edges)
            for layer in layers:
                self.assertEqual(np.unique(layer).size, 2 * len(layer))

    def test_a_backend_gives_its_working_couplers(self):
        backend = FakeFez()
        errors = {tuple(sorted(pair)): gate.error for pair, gate in backend.target["cz"].items()}
        working = models.working_couplers(backend)
        self.assertEqual(working, sorted(pair for pair in errors if errors[pair] < 1))
        ensemble = models.random_circuits(backend)
        self.assertEqual((ensemble.num_qubits, len(ensemble.layers)), (156, 3))
        self.assertCountEqual(ensemble.pairs(3), working)

    def test_bad_arguments_are_named(self):
        for text, layers, options in [
            (r"layers\[1\] uses site 1 twice", [[(0, 1)], [(0, 1), (1, 2)]], {}),
            (r"layers\[1\] must be a list of pairs", [[(0, 1)], (1, 2)], {}),
            ("layers has no edges", [[], []], {}),
            ("layers has weights", [(0, 1, 0.5)], {}),
            ("layers must be", 3, {}),
            ("must be a Clifford gate", STAR, {"gate": RXXGate(1), "clifford": True}),
            ("clifford must be", STAR, {"clifford": "yes"}),
        ]:
            with self.subTest(text), self.assertRaisesRegex((TypeError, ValueError), text):
                models.random_circuits(layers, **options)


class TestCliffordMembers(TestCase):
    def test_each_gate_takes_its_fewest_cz(self):
        gates = np.eye(4), CXGate(), iSwapGate(), DCXGate(), SwapGate()
        for gate, expected in zip(gates, [0, 1, 2, 2, 3], strict=True):
            counts = models.random_brickwall(2, gate, clifford=True).circuit(1, 0).count_ops()
            self.assertEqual(counts.get("cz", 0), expected)
            self.assertLessEqual(set(counts), {"cz", "h", "s", "sx", "x", "y", "z"})

    def test_a_random_gate_takes_a_pauli_to_each_other_one_equally_often(self):
        ensemble, rng = models.random_brickwall(2, clifford=True), np.random.default_rng(0)
        drawn = (Clifford(ensemble.circuit(1, rng)) for _ in range(900))
        counts = np.array(list(Counter(one.to_labels()[0] for one in drawn).values()))
        # Fifteen Paulis with two signs. A χ² of 29 degrees passes 60 once in a thousand times.
        self.assertEqual(len(counts), 30)
        self.assertLess(((counts - 30) ** 2 / 30).sum(), 60)

    def test_the_mean_of_drawn_circuits_on_a_graph(self):
        for gate in (None, CZGate(), iSwapGate()):
            ensemble = models.random_circuits(STAR, gate, clifford=True)
            drawn = [Operator(ensemble.circuit(3, seed)).data for seed in range(64)]
            values = np.array([truth.commutators(unitary, 0) for unitary in drawn])
            miss = values.mean(axis=0) - reference.exact_commutator(ensemble, [3])[0]
            np.testing.assert_array_less(abs(miss), 4 * values.std(axis=0, ddof=1) / 8 + 1e-9)
