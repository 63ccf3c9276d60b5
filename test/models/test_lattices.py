import warnings
from collections.abc import Mapping, Set
from types import SimpleNamespace
from unittest import TestCase

import numpy as np
import rustworkx as rx
from numpy.testing import assert_allclose
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties

from qiskit_butterfly import ButterflyWarning, models
from test.truth import placed

STAR = [(0, 1), (1, 2), (1, 3)]


class EdgeView(Set, Mapping):
    """What NetworkX's ``edges()`` gives for an undirected graph."""

    def __init__(self, data):
        self.data = data

    def __iter__(self):
        return iter(self.data)

    def __len__(self):
        return len(self.data)

    def __contains__(self, edge):
        return edge in self.data or edge[::-1] in self.data

    def __getitem__(self, edge):
        return self.data[edge]


class TestWhatIsTold(TestCase):
    def setUp(self):
        self.enterContext(warnings.catch_warnings(action="error"))

    def test_dead_couplers_are_kept_and_named(self):
        backend = GenericBackendV2(4, ["cz", "sx", "rz"], coupling_map=CouplingMap(STAR), seed=0)
        whole = models.lattice(backend, {"ZZ": 1})
        backend.target.update_instruction_properties("cz", (1, 2), InstructionProperties(error=1))
        with self.assertWarnsRegex(ButterflyWarning, r"\(1, 2\).*working_couplers"):
            self.assertEqual(models.lattice(backend, {"ZZ": 1}), whole)
        self.assertEqual(models.working_couplers(backend), [(0, 1), (1, 3)])

    def test_weights_that_are_not_read(self):
        graph = rx.PyGraph()
        graph.extend_from_weighted_edge_list([(0, 1, 2.0), (1, 2, None)])
        triples = [(0, 1, {"weight": 2.0}), (1, 2, {})]
        networkx = SimpleNamespace(
            nodes=range(3),
            edges=lambda data=False: [edge[: 2 + data] for edge in triples],
            get_edge_data=None,
        )
        for given in (graph, networkx, EdgeView({edge[:2]: edge[2] for edge in triples})):
            with self.assertWarnsRegex(ButterflyWarning, "weighted_edge_list"):
                self.assertEqual(list(models.lattice(given, {"ZZ": 1}).coeffs), [1, 1])
        for given in (graph.weighted_edge_list(), triples):
            self.assertEqual(list(models.lattice(given, {"ZZ": 1}).coeffs), [2, 1])

    def test_a_view_of_the_edges_is_taken(self):
        view = EdgeView({edge: {} for edge in STAR})
        self.assertEqual(models.lattice(view, {"ZZ": 1}), models.lattice(STAR, {"ZZ": 1}))

    def test_a_bond_that_needs_a_direction(self):
        ring = [(0, 1), (1, 2), (2, 0)]
        view = EdgeView({edge: {} for edge in ring})
        for given in (CouplingMap.from_ring(3), rx.generators.cycle_graph(3), view):
            with self.assertWarnsRegex(ButterflyWarning, "'XY' is not symmetric"):
                models.lattice(given, {"XY": 1, "YX": -1})
            models.lattice(given, {"XY": 1, "YX": 1})
        for given in (ring, set(ring), CouplingMap.from_ring(3, bidirectional=False)):
            built = models.lattice(given, {"XY": 1}).to_matrix()
            assert_allclose(built, sum(placed(3, "XY", edge) for edge in ring))


class TestLattice(TestCase):
    def test_every_kind_of_graph_gives_each_bond_once(self):
        both_ways = CouplingMap([(b, a) for a, b in STAR] + STAR)
        graph = rx.PyGraph()
        graph.extend_from_edge_list(STAR)
        # What NetworkX's graphs offer, with nodes that are not numbers.
        named = SimpleNamespace(nodes="dcba", edges=lambda: ["dc", "cb", "ca"])
        backend = GenericBackendV2(4, coupling_map=both_ways, seed=0)
        expected = sum(placed(4, "ZZ", edge) - 0.5 * placed(4, "XY", edge) for edge in STAR)
        expected += sum(0.9 * placed(4, "Y", [site]) for site in range(4))
        graphs = STAR, STAR * 2, iter(STAR), np.array(STAR), both_ways, graph, named, backend
        for given in (*graphs, backend.target):
            with self.subTest(type(given).__name__), warnings.catch_warnings(action="ignore"):
                built = models.lattice(given, bonds={"ZZ": 1, "xy": -0.5}, fields={"Y": 0.9})
                assert_allclose(built.to_matrix(), expected, atol=1e-14)

    def test_weights_directions_and_a_field_for_each_site(self):
        built = models.lattice([(0, 1, 2.0), (2, 0)], {"XZ": 0.5}, {"Z": np.array([1, 0, 3])})
        expected = placed(3, "XZ", [0, 1]) + 0.5 * placed(3, "XZ", [2, 0])
        assert_allclose(built.to_matrix(), expected + placed(3, "Z", [0]) + 3 * placed(3, "Z", [2]))

    def test_a_site_without_an_edge_is_kept(self):
        graph = rx.generators.path_graph(2)
        graph.add_node(None)
        self.assertEqual(models.lattice(graph, {"ZZ": 1}).num_qubits, 3)

    def test_bad_arguments_are_named(self):
        zz = {"ZZ": 1}
        for text, arguments in [
            ("graph must be", (5, zz)),
            ("graph has no edges", ([], zz)),
            ("graph holds 0", ([0, 1], zz)),
            ("to itself", ([(1, 1)], zz)),
            ("graph's sites", ([(0, -1)], zz)),
            ("at most 5,000", ([(0, 10**12)], zz)),
            ("two weights", ([(0, 1, 1), (1, 0, 2)], zz)),
            ("without a coupling map", (BasicSimulator(), zz)),
            ("bonds must be a dict", (STAR, "ZZ")),
            ("bonds has the key 'ZI'", (STAR, {"ZI": 1})),
            (r"bonds\['ZZ'\]", (STAR, {"ZZ": np.nan})),
            ("fields has the key 'XX'", (STAR, zz, {"XX": 1})),
            ("each of the 4 sites", (STAR, zz, {"X": [1, 2]})),
        ]:
            with self.subTest(text), self.assertRaisesRegex((TypeError, ValueError), text):
                models.lattice(*arguments)
