"""Sparse lattices: the cluster expansion against dense matrices, and fits beyond 16 qubits."""

from itertools import product
from unittest import mock

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import LieTrotter
from qiskit.transpiler.passes import HLSConfig

from qiskit_butterfly import ButterflyWarning, RTRSynthesis, RTRSynthesisPass, models
from qiskit_butterfly.circuits.terms import PauliSum
from qiskit_butterfly.synthesis.brickwall.circuits import wall_circuit
from qiskit_butterfly.synthesis.brickwall.geometry import Bricks, brick_layout, colour_edges
from qiskit_butterfly.synthesis.objectives import choice
from qiskit_butterfly.synthesis.objectives.lattice.clusters import Clusters
from qiskit_butterfly.synthesis.objectives.lattice.estimates import Judge
from qiskit_butterfly.synthesis.objectives.lattice.model import Lattice, lattice_of
from qiskit_butterfly.synthesis.objectives.lattice.objective import LatticeObjective
from qiskit_butterfly.synthesis.objectives.lattice.remainder import Remainder
from qiskit_butterfly.synthesis.starting_walls.guesses import InitialGuesses
from qiskit_butterfly.synthesis.starting_walls.splitting import (
    BLANES_MOAN,
    product_formula,
    sweep_weights,
)
from qiskit_butterfly.synthesis.starting_walls.tuning import tuned_starts
from qiskit_butterfly.synthesis.targets import Evolution
from test import truth
from test.benchmarks.synthesis_lattices import cheapest_suzuki, state_error
from test.synthesis.common import (
    BASIS,
    XXZ,
    SynthesisTestCase,
    cz_count,
    distance,
    line,
    pairs_of,
    random_hamiltonian,
    ring,
    sampled_error,
)

# A square with a diagonal, a triangle and a tail.
IRREGULAR = [(0, 1), (1, 2), (2, 3), (0, 3), (0, 2), (3, 4), (4, 5), (4, 6), (5, 6), (6, 7)]


def ising(edges):
    return models.lattice(edges, {"ZZ": 1}, {"X": 0.9, "Z": 0.4})


def strang(hamiltonian, time, two_cz=False):
    """An objective, and a wall for it."""
    terms = PauliSum.of(hamiltonian)
    colours = colour_edges(terms.num_sites, terms.edges())
    layout = brick_layout(terms.num_sites, colours, 2 * len(colours) - 1)
    objective = LatticeObjective(Lattice(terms), two_cz, Evolution(terms, time))
    return objective, objective.adopt(product_formula(layout, terms, time))


def piece_errors(circuit, parts, sites, time):
    """The dense error on each of several systems that are not joined."""
    errors = []
    for part, qubits in zip(parts, map(list, sites), strict=True):
        piece = QuantumCircuit(len(qubits))
        for gate in circuit.data:
            where = [circuit.find_bit(qubit).index for qubit in gate.qubits]
            if where[0] in qubits:
                piece.append(gate.operation, [qubits.index(site) for site in where])
        overlap = np.vdot(truth.evolution(part, time), Operator(piece).data) / 2 ** len(qubits)
        errors.append(np.sqrt(2 - 2 * abs(overlap)))
    return errors


class TestExpansion(SynthesisTestCase):
    def test_every_connected_set_counts_once(self):
        graph = rx.PyGraph()
        graph.extend_from_edge_list(IRREGULAR)
        clusters = Clusters([set(graph.neighbors(site)) for site in range(8)], 4)
        counted = [
            (set(sites), count)
            for batch in clusters.batches(1000)
            for sites, count in zip(batch.sites.tolist(), batch.counts, strict=True)
        ]
        for size in range(1, 5):
            for part in rx.connected_subgraphs(graph, size):
                self.assertEqual(sum(count for sites, count in counted if sites >= set(part)), 1)

    def test_error_and_phase_are_those_of_the_matrices(self):
        couplings = ["".join(pair) for pair in product("XYZ", repeat=2)]
        for seed, time in enumerate((0.05, -0.1)):
            hamiltonian = random_hamiltonian(8, IRREGULAR, seed, couplings, "XYZ")
            objective, wall = strang(hamiltonian, time)
            circuit = wall_circuit(wall, objective.phase(wall))
            wanted = distance(circuit, truth.evolution(hamiltonian, time))
            self.assertAlmostEqual(objective.judge(wall).error / wanted, 1, delta=0.01)

    def test_a_sample_of_the_sites_stands_for_the_largest_clusters(self):
        # Backward sweeps spread the error over many sites, so that small clusters miss some of it.
        part = models.lattice(ring(8), {"XX": 1, "YY": 1, "ZZ": 0.6}, {"Z": 0.3})
        whole = sum(part.apply_layout(range(first, first + 8), 48) for first in range(0, 48, 8))
        terms, time = PauliSum.of(whole), 0.5
        layout = brick_layout(48, colour_edges(48, terms.edges()), 13)
        wall = product_formula(layout, terms, time, sweep_weights(layout, BLANES_MOAN))
        (wanted,) = piece_errors(wall_circuit(wall, 0.0), [part], [range(8)], time)
        remainder = Remainder(Lattice(terms), time)
        small = remainder.generator(wall, 4).norm
        self.assertGreater(abs(small / (6**0.5 * wanted) - 1), 0.08)
        self.assertAlmostEqual(
            Judge(remainder, 3).estimate(wall).error / (6**0.5 * wanted), 1, delta=0.03
        )

    def test_a_time_too_long_for_clusters_never_understates_the_error(self):
        hamiltonian = ising(IRREGULAR)
        for time in (0.6, 1.0, np.pi / 2, np.pi, 30):
            objective, wall = strang(hamiltonian, time)
            unitary = truth.evolution(hamiltonian, time)
            circuit = wall_circuit(wall, 0.0)
            least = min(distance(circuit, np.exp(0.4j * k) * unitary) for k in range(16))
            self.assertGreater(objective.judge(wall).error, 0.8 * least)

    def test_the_bound_on_a_long_step_of_a_tuned_formula_is_near_the_truth(self):
        hamiltonian = models.lattice(line(10), *XXZ)
        evolution = Evolution(PauliSum.of(hamiltonian), 1)
        guesses = InitialGuesses.of(evolution, Bricks.on(10, line(10)), evolution)
        fit = LatticeObjective(Lattice(evolution.hamiltonian), False, evolution).judge(
            next(tuned_starts(guesses, 23))
        )
        true = sampled_error(wall_circuit(fit.wall, fit.phase), hamiltonian, 1)
        self.assertTrue(fit.is_bound)
        self.assertTrue(0.95 < fit.error / true < 1.5, fit.error / true)

    def test_derivatives_are_those_of_the_residual(self):
        for couplings, two_cz in ((("XX", "YZ", "ZY"), False), (("XX", "YZ"), True)):
            objective, wall = strang(random_hamiltonian(8, IRREGULAR, 0, couplings), 0.05, two_cz)
            cost = objective.cost(wall.layout)
            model = cost.linearize(wall)
            step = np.random.default_rng(0).normal(size=len(model.pull_back(cost.residual(wall))))
            ahead, behind = (cost.residual(cost.retract(wall, h * step)) for h in (1e-6, -1e-6))
            slope = (ahead - behind) / 2e-6
            pulled = model.pull_back(slope)
            self.assertAlmostEqual(step @ pulled / (slope @ slope), 1, delta=1e-3)
            solved = model.normal(0.01)(pulled + 0.01 * step)
            self.assertLess(np.linalg.norm(solved - step), 0.05 * np.linalg.norm(step))


class TestSmallLattices(SynthesisTestCase):
    """The whole search, on lattices so small that SciPy knows the answer."""

    def check(self, hamiltonian, time, method="lattice", **options):
        with mock.patch.object(choice, "METHODS", (choice.lattice,)):
            result = RTRSynthesis(**options).fit(PauliEvolutionGate(hamiltonian, time))
        self.assertEqual(result.method, method)
        wanted = sampled_error(result.circuit, hamiltonian, time)
        self.assertAlmostEqual(result.error / wanted, 1, delta=0.2)
        return result

    def test_random_couplings_on_an_irregular_graph(self):
        hamiltonian = random_hamiltonian(8, IRREGULAR, 0) + SparsePauliOp("I" * 8, 0.7)
        result = self.check(hamiltonian, 0.15, tolerance=3e-3)
        self.assertEqual(set(pairs_of(result.circuit)), set(IRREGULAR))

    def test_a_long_time_repeats_a_step(self):
        self.check(ising(ring(10)), 5, "lattice, repeated step", tolerance=3e-2)

    def test_a_set_depth_is_kept_and_a_miss_reported(self):
        with self.assertWarnsRegex(ButterflyWarning, "Raise layers"):
            self.assertEqual(self.check(ising(ring(8)), 0.5, layers=3).layers, 3)

    def test_what_other_times_left_behind_changes_no_result(self):
        hamiltonian = random_hamiltonian(7, ring(7), 0, ("ZZ",))
        lattice_of.cache_clear()
        first = self.check(hamiltonian, 0.5, tolerance=1e-2)
        lattice_of.cache_clear()
        self.check(hamiltonian, 0.2, tolerance=1e-2)
        second = self.check(hamiltonian, 0.5, tolerance=1e-2)
        self.assertEqual(lattice_of.cache_info().misses, 1)
        self.assertEqual(first.history, second.history)

    def test_a_very_short_step(self):
        self.check(ising(ring(9)), 1e-4, tolerance=1e-10)


class TestWideLattices(SynthesisTestCase):
    def test_gates_that_follow_each_other_on_one_pair_are_merged(self):
        # The third colour of an odd ring is one bond, so most of the second meets itself.
        gate = PauliEvolutionGate(ising(ring(17)), 0.3)
        latest = {}
        for pair in pairs_of(RTRSynthesis(tolerance=1e-2).fit(gate).circuit):
            self.assertNotEqual([latest.get(site) for site in pair], [pair, pair])
            latest |= dict.fromkeys(pair, pair)

    def test_a_heavy_hexagon_takes_a_third_of_the_formulas_gates(self):
        hamiltonian = ising([*ring(12), (0, 12), (4, 13), (8, 14), (12, 15), (13, 16)])
        result = RTRSynthesis(tolerance=3e-3).fit(PauliEvolutionGate(hamiltonian, 0.5))
        wanted = state_error(result.circuit, hamiltonian, 0.5)
        self.assertEqual(result.method, "lattice")
        self.assertAlmostEqual(result.error / wanted, 1, delta=0.05)
        self.assertLessEqual(
            3 * cz_count(result.circuit), cheapest_suzuki(hamiltonian, 0.5, 3e-3).cz
        )

    def test_through_the_plugin_and_the_pass(self):
        # Rings that are not joined evolve by themselves, so each has a dense truth.
        sites = np.random.default_rng(0).permutation(20).reshape(4, 5).tolist()
        parts = [random_hamiltonian(5, ring(5), seed, ("ZZ",)) for seed in range(4)]
        whole = sum(
            part.apply_layout(qubits, 21) for part, qubits in zip(parts, sites, strict=True)
        )
        circuit = QuantumCircuit(21)
        circuit.append(PauliEvolutionGate(whole, 0.3), range(21))
        config = HLSConfig(PauliEvolution=[("rtr", {})])
        plugin = transpile(circuit, basis_gates=BASIS, hls_config=config, optimization_level=1)
        for compiled in (plugin, RTRSynthesisPass()(circuit)):
            self.assertLess(np.linalg.norm(piece_errors(compiled, parts, sites, 0.3)), 1.01e-3)

    def test_a_wall_that_limits_cut_short_does_no_harm(self):
        hamiltonian = ising(ring(17))
        gate = PauliEvolutionGate(hamiltonian, 0.02)
        default = LieTrotter().synthesize(gate)
        with self.assertWarns(ButterflyWarning):
            result = RTRSynthesis(tolerance=1e-9, max_iterations=0).fit(gate)
        errors = [state_error(each, hamiltonian, 0.02) for each in (result.circuit, default)]
        self.assertAlmostEqual(result.error / errors[0], 1, delta=0.05)
        self.assertTrue(cz_count(result.circuit) <= cz_count(default) or errors[0] <= errors[1])

    def test_refusals_name_the_obstacle(self):
        three = SparsePauliOp.from_sparse_list([("ZXZ", [0, 1, 2], 1)], 20)
        cases = [
            (ising(ring(20)), {"share_gates": True}, "share_gates=False"),
            (ising(ring(20)) + three, {}, r"ZXZ on sites \[0, 1, 2\]"),
            (ising(ring(20)), {"connectivity": ring(20)[:-1]}, r"Add \(0, 19\)"),
            (ising(ring(2001)), {}, "2000 for another sparse lattice. Use fewer"),
        ]
        for hamiltonian, options, message in cases:
            with self.subTest(message), self.assertRaisesRegex(ValueError, message):
                RTRSynthesis(**options).fit(PauliEvolutionGate(hamiltonian, 0.1, label="U"))

    def test_a_time_beyond_the_deepest_wall_is_refused(self):
        with self.assertRaisesRegex(ValueError, "too long.*Shorten the time"):
            RTRSynthesis().fit(PauliEvolutionGate(ising(ring(100)), -1e5))

    def test_a_patch_finds_the_depth_so_that_the_whole_is_fitted_once(self):
        # Six equal rings that are not joined: the whole's squared error is six times one's.
        part, depths = random_hamiltonian(9, ring(9), 0, ("ZZ",)), []
        whole = sum(part.apply_layout(range(first, first + 9), 54) for first in range(0, 54, 9))
        synthesis = RTRSynthesis(tolerance=1e-2, callback=lambda _, depth, __: depths.append(depth))
        result = synthesis.fit(PauliEvolutionGate(whole, 0.5))
        errors = piece_errors(result.circuit, [part] * 6, np.arange(54).reshape(6, 9), 0.5)
        self.assertAlmostEqual(result.error / np.linalg.norm(errors), 1, delta=0.05)
        self.assertEqual(len(set(depths)), 1)
