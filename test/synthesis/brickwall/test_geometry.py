"""Rings, ladders and grids, and terms that fit in no gate."""

import unittest
from functools import partial
from itertools import product

import numpy as np
import rustworkx as rx
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly import ButterflyWarning, RTRSynthesis, models
from qiskit_butterfly.circuits.terms import PauliSum
from qiskit_butterfly.synthesis.brickwall.assembly import compact
from qiskit_butterfly.synthesis.brickwall.circuits import wall_circuit
from qiskit_butterfly.synthesis.brickwall.geometry import brick_layout, colour_edges
from qiskit_butterfly.synthesis.brickwall.wall import Layout
from qiskit_butterfly.synthesis.starting_walls.routing import gates_of, route
from qiskit_butterfly.synthesis.starting_walls.splitting import (
    BLANES_MOAN,
    FOURTH_ORDER,
    STRANG,
    product_formula,
    sweep_weights,
)
from test import truth
from test.synthesis.common import (
    SynthesisTestCase,
    distance,
    line,
    mixed_ising,
    pairs_of,
    random_hamiltonian,
)


def edges_of(graph):
    return sorted(tuple(sorted(edge)) for edge in graph.edge_list())


LATTICES = {
    "even ring": (6, edges_of(rx.generators.cycle_graph(6)), 2),
    "odd ring": (5, edges_of(rx.generators.cycle_graph(5)), 3),
    "ladder": (6, edges_of(rx.generators.grid_graph(2, 3)), 3),
    "shuffled chain": (5, [(0, 3), (1, 3), (1, 4), (2, 4)], 2),
    "grid": (9, edges_of(rx.generators.grid_graph(3, 3)), 4),
}


def splitting(layout, hamiltonian, lengths, time):
    weights = sweep_weights(layout, lengths)
    return wall_circuit(product_formula(layout, PauliSum.of(hamiltonian), time, weights), 0.0)


def order_of(circuit_at, hamiltonian, time):
    """The order in time of a formula's error."""
    coarse, fine = (
        distance(circuit_at(t), truth.evolution(hamiltonian, t)) for t in (time, time / 2)
    )
    return np.log2(coarse / fine) - 1


class TestFormulas(unittest.TestCase):
    def test_colours_are_disjoint_complete_and_few(self):
        for name, (size, edges, count) in LATTICES.items():
            with self.subTest(name):
                colours = colour_edges(size, edges)
                self.assertEqual(len(colours), count)
                self.assertEqual(sorted(tuple(sorted(e)) for c in colours for e in c), edges)
                for colour in colours:
                    self.assertEqual(len({q for edge in colour for q in edge}), 2 * len(colour))

    def test_orders_of_the_splittings(self):
        size, edges, count = LATTICES["odd ring"]
        hamiltonian = random_hamiltonian(size, edges, 0)
        for lengths, order in ((np.tile(STRANG, 2), 2), *((each, 4) for each in FOURTH_ORDER)):
            layout = brick_layout(size, colour_edges(size, edges), len(lengths) * (count - 1) + 1)
            formula = partial(splitting, layout, hamiltonian, lengths)
            self.assertAlmostEqual(order_of(formula, hamiltonian, 0.1), order, delta=0.1)

    @settings(derandomize=True, database=None, deadline=None, max_examples=25)
    @given(
        st.lists(st.text("IXYZ", min_size=5, max_size=5), max_size=5),
        st.sampled_from(["line", "ring"]),
    )
    def test_routed_step_is_of_second_order_on_the_allowed_pairs(self, labels, shape):
        edges = line(5) if shape == "line" else LATTICES["odd ring"][1]
        labels = [label for label in labels if label != "IIIII"]
        hamiltonian = mixed_ising(5) + SparsePauliOp(["IXIYI", *labels])
        sweeps = route(PauliSum.of(hamiltonian), tuple(colour_edges(5, edges)))
        self.assertTrue(sweeps)
        for sweep in sweeps:

            def step(time, sweep=sweep):
                gates = gates_of(sweep.formula(np.full(2, 0.5)), time)
                return wall_circuit(compact(Layout(5), gates), 0.0)

            self.assertLessEqual(set(pairs_of(step(1))), set(edges))
            self.assertAlmostEqual(order_of(step, hamiltonian, 0.02), 2, delta=0.05)


class TestFits(SynthesisTestCase):
    def test_lattices_with_random_couplings(self):
        for name, (size, edges, _) in LATTICES.items():
            with self.subTest(name):
                result = self.fit_evolution(
                    random_hamiltonian(size, edges, 1), 0.15, tolerance=3e-3
                )
                self.assertEqual(set(pairs_of(result.circuit)), set(edges))

    def test_line_takes_next_neighbour_and_three_site_terms(self):
        for paulis, offsets in (("ZZ", (0, 2)), ("XZY", (0, 1, 2))):
            with self.subTest(paulis):
                terms = [(paulis, [site + k for k in offsets], 0.4) for site in range(3)]
                hamiltonian = mixed_ising(5) + SparsePauliOp.from_sparse_list(terms, 5)
                result = self.fit_evolution(hamiltonian, 0.3, connectivity=line(5), tolerance=5e-3)
                self.assertEqual(set(pairs_of(result.circuit)), set(line(5)))

    def test_term_across_a_gap_in_the_connectivity_is_named(self):
        synthesis = RTRSynthesis(connectivity=[(0, 1), (2, 3)])
        with self.assertRaisesRegex(ValueError, r"term ZZ on sites \[1, 2\]"):
            synthesis.fit(PauliEvolutionGate(mixed_ising(4)))


class TestLongRange(SynthesisTestCase):
    def test_on_a_line_each_pair_meets_once_in_a_pass_of_commuting_bonds(self):
        hamiltonian = PauliSum.of(models.power_law_chain(9, 1.5, {"ZZ": 1}, {"X": 1}))
        sweep = route(hamiltonian, tuple(colour_edges(9, line(9))))[0]
        wall = compact(Layout(9), gates_of(sweep.formula(BLANES_MOAN), 1.0))
        self.assertLessEqual(len(wall.gates), 6 * 36)

    def test_a_routed_formula_keeps_to_the_layers_allowed(self):
        gate = PauliEvolutionGate(models.power_law_chain(11, 1, {"ZZ": 1}, {"X": 1}), 1)
        synthesis = RTRSynthesis(connectivity=line(11), max_layers=50, max_iterations=0)
        with self.assertWarns(ButterflyWarning):
            self.assertLessEqual(synthesis.fit(gate).layers, 50)

    def test_networks_of_swaps_are_of_fourth_order_on_a_line_and_on_a_tree(self):
        fields = {"X": [1, 0.2, -0.7, 0.5, 1.3]}
        for bonds, edges, lengths in product(
            [{"ZZ": 1}, {"XX": 1, "YY": 1}],
            [line(5), [(0, 1), (1, 2), (1, 3), (3, 4)]],
            FOURTH_ORDER,
        ):
            hamiltonian = models.power_law_chain(5, 1, bonds, fields)
            sweep = route(PauliSum.of(hamiltonian), tuple(colour_edges(5, edges)))[0]

            def step(time, moves=sweep.formula(lengths)):  # noqa: B008
                return wall_circuit(compact(Layout(5), gates_of(moves, time)), 0.0)

            with self.subTest(bonds, edges=edges, sweeps=len(lengths)):
                self.assertLessEqual(set(pairs_of(step(1))), set(edges))
                self.assertAlmostEqual(order_of(step, hamiltonian, 0.05), 4, delta=0.1)
