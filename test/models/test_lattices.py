from unittest import TestCase

import networkx as nx
import numpy as np
import rustworkx as rx
from numpy.testing import assert_allclose
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties

from qiskit_butterfly import models
from test.truth import placed

STAR = [(0, 1), (1, 2), (1, 3)]
WEIGHTED = [(0, 1, 2.0), (1, 2, -0.5), (1, 3, 1.0)]


def weighted(kind, key="weight", edges=WEIGHTED):
    graph = kind()
    graph.add_weighted_edges_from(edges, weight=key)
    return graph


def in_rustworkx(edges):
    graph = rx.PyGraph()
    graph.extend_from_weighted_edge_list(edges)
    return graph


class TestGraphsAsTheirLibrariesMeanThem(TestCase):
    def assert_bonds(self, graph, edges, size=4):
        expected = sum(weight * placed(size, "ZZ", [a, b]) for a, b, weight in edges)
        assert_allclose(models.lattice(graph, {"ZZ": 1}).to_matrix(), expected, atol=1e-14)

    def test_a_backend_gives_its_working_couplers(self):
        backend = GenericBackendV2(4, ["cz", "sx", "rz"], coupling_map=CouplingMap(STAR), seed=0)
        backend.target.update_instruction_properties("cz", (1, 3), InstructionProperties(error=1))
        self.assert_bonds(backend, [(0, 1, 1), (1, 2, 1)])
        self.assertEqual(models.working_couplers(backend), [(0, 1), (1, 2)])

    def test_weights_scale_the_bonds(self):
        graph, multigraph = weighted(nx.Graph), weighted(nx.MultiGraph)
        for given in (
            graph,
            graph.edges,
            graph.edges(data=True),
            graph.to_directed(),
            weighted(nx.Graph, "J").edges(data="J"),
            multigraph,
            multigraph.edges,
            in_rustworkx(WEIGHTED),
            in_rustworkx([(0, 1, {"weight": 2}), (1, 2, -0.5), (1, 3, None)]),
            np.array(WEIGHTED),
            WEIGHTED * 2,
        ):
            with self.subTest(type(given).__name__):
                self.assert_bonds(given, WEIGHTED)

    def test_a_number_under_another_key_is_refused(self):
        for given in (
            weighted(nx.Graph, "J"),
            nx.Graph([(0, 1, {"J": "-0.5"})]),
            weighted(nx.DiGraph, "J").edges,
            in_rustworkx([(0, 1, {"weight": 1, "J": np.float32(2)})]),
        ):
            with self.assertRaisesRegex(ValueError, "'J'.*only 'weight'"):
                models.lattice(given, {"ZZ": 1})
        self.assert_bonds(nx.Graph([(0, 1, {"colour": "red"})]), [(0, 1, 1)], size=2)

    def test_the_keys_of_a_multigraph_are_no_weights(self):
        keyed = nx.MultiDiGraph([(a, b, 7, {}) for a, b in STAR])
        for given in (nx.MultiGraph(STAR).edges, nx.MultiGraph(STAR).edges(), keyed.edges):
            self.assert_bonds(given, [(a, b, 1) for a, b in STAR])
        with self.assertRaisesRegex(ValueError, "MultiGraph's keys"):
            models.lattice(list(nx.MultiGraph(STAR).edges), {"ZZ": 1})

    def test_parallel_edges_with_weights_are_refused(self):
        parallel = [(0, 1, 0.5), (1, 0, 0.5)]
        multigraph = weighted(nx.MultiGraph, edges=parallel)
        for given in (multigraph, multigraph.edges, in_rustworkx(parallel)):
            with self.assertRaisesRegex(ValueError, "two weights"):
                models.lattice(given, {"ZZ": 1})

    def test_a_node_that_spells_a_number_is_that_site(self):
        graph = nx.parse_edgelist(["1 3", "2 1", "0 1"])
        through_graphml = nx.parse_graphml("".join(nx.generate_graphml(graph)))
        floats = nx.relabel_nodes(graph, float)
        for given in (
            graph,
            graph.edges,
            through_graphml,
            floats,
            nx.relabel_nodes(graph, "0{}".format),
        ):
            self.assert_bonds(given, [(a, b, 1) for a, b in STAR])

    def test_other_nodes_are_numbered_in_order(self):
        for names in ("dcba", ["00", "01", "10", "11"], [(0, 0), (0, 1), (1, 0), (1, 1)]):
            graph = nx.relabel_nodes(nx.Graph(STAR), dict(enumerate(names)))
            self.assert_bonds(graph, [(a, b, 1) for a, b in STAR])

    def test_a_bond_that_needs_a_direction(self):
        ring, cycle = [(0, 1), (1, 2), (2, 3), (3, 0)], nx.cycle_graph(4)
        for given in (CouplingMap.from_ring(4), rx.generators.cycle_graph(4), cycle, cycle.edges):
            with self.assertRaisesRegex(ValueError, "'XY'.*no direction"):
                models.lattice(given, {"XY": 1, "YX": -1})
            models.lattice(given, {"XY": 1, "YX": 1})
        one_way = CouplingMap.from_ring(4, bidirectional=False)
        for given in (ring, set(ring), one_way, nx.DiGraph(ring), nx.DiGraph(ring).edges):
            built = models.lattice(given, {"XY": 1}).to_matrix()
            assert_allclose(built, sum(placed(4, "XY", edge) for edge in ring))


class TestLattice(TestCase):
    def test_every_kind_of_graph_gives_each_bond_once(self):
        both_ways = CouplingMap([(b, a) for a, b in STAR] + STAR)
        graph = rx.PyGraph()
        graph.extend_from_edge_list(STAR)
        backend = GenericBackendV2(4, coupling_map=both_ways, seed=0)
        expected = sum(placed(4, "ZZ", edge) - 0.5 * placed(4, "XX", edge) for edge in STAR)
        expected += sum(0.9 * placed(4, "Y", [site]) for site in range(4))
        graphs = STAR, STAR * 2, iter(STAR), np.array(STAR), both_ways, graph, backend
        for given in (*graphs, backend.target, backend.coupling_map):
            with self.subTest(type(given).__name__):
                built = models.lattice(given, bonds={"ZZ": 1, "xx": -0.5}, fields={"Y": 0.9})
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
