"""The reported error is the true one, and the user's limits hold."""

import warnings
from itertools import count
from unittest import mock

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, random_statevector
from qiskit.synthesis import QDrift
from scipy.sparse.linalg import expm_multiply

from qiskit_butterfly import ButterflyWarning, RTRSynthesis, models
from qiskit_butterfly.circuits.terms import PauliSum
from qiskit_butterfly.synthesis.objectives import choice
from qiskit_butterfly.synthesis.solver import progress
from test.synthesis.common import (
    ISING,
    XXZ,
    SynthesisTestCase,
    grid,
    line,
    mixed_ising,
    pairs_of,
    random_hamiltonian,
    ring,
    rydberg,
    sampled_error,
)


def fit(hamiltonian, time, **options):
    return RTRSynthesis(**options).fit(PauliEvolutionGate(hamiltonian, time, label="U"))


def side_by_side(*parts):
    whole = parts[0]
    for part in parts[1:]:
        left, right = ("I" * each.num_qubits for each in (part, whole))
        whole = SparsePauliOp(left).tensor(whole) + part.tensor(SparsePauliOp(right))
    return whole


def error_of_parts(circuit, parts, time):
    """The error on systems that are not joined, from a random state of each."""
    first, overlap = 0, 1.0
    for part in parts:
        piece = QuantumCircuit(part.num_qubits)
        for gate in circuit.data:
            where = [circuit.find_bit(qubit).index - first for qubit in gate.qubits]
            if 0 <= where[0] < part.num_qubits:
                piece.append(gate.operation, where)
        state = random_statevector(2**part.num_qubits, seed=0)
        wanted = expm_multiply(-1j * time * part.to_matrix(sparse=True), state.data)
        overlap *= abs(np.vdot(wanted, state.evolve(piece).data))
        first += part.num_qubits
    return np.sqrt(2 - 2 * overlap)


def drawn_problem(seed, sizes=(7, 9)):
    """A graph, its couplings, a time and the options, all from one seed."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(*sizes))
    tree = [(int(rng.integers(max(site - 3, 0), site)), site) for site in range(1, size)]
    edges = [line(size), line(size), ring(size), tree, grid(2, size // 2)][seed % 5]
    size = 1 + max(map(max, edges))
    kinds = [(("ZZ",), "XZ"), (("XX", "YY"), "Z"), (("XX", "YY", "ZZ"), "Z"), (("XX", "YZ"), "XYZ")]
    hamiltonian = random_hamiltonian(size, edges, seed, *kinds[rng.integers(len(kinds))])
    is_field = (hamiltonian.paulis.x | hamiltonian.paulis.z).sum(axis=1) == 1
    hamiltonian.coeffs[is_field] *= rng.choice([1, 1, 5])
    limits = [
        {},
        {},
        {"max_iterations": 3},
        {"max_layers": 12},
        {"layers": int(rng.integers(3, 60))},
    ]
    options = {"tolerance": 10 ** rng.uniform(-3.5, -1), **limits[rng.integers(len(limits))]}
    return hamiltonian, rng.choice([-1, 1]) * 10 ** rng.uniform(-1.3, 0.8), options


def reported_and_true(hamiltonian, time, options):
    """Yield the result and the true error, through every objective that takes the problem."""
    for objective in choice.METHODS:
        with (
            mock.patch.object(choice, "METHODS", (objective,)),
            mock.patch.object(choice, "MAX_DENSE_CHAIN", 0),
            warnings.catch_warnings(record=True, action="always") as told,
        ):
            try:
                result = fit(hamiltonian, time, **options)
            except ValueError as refusal:
                assert "The limit is" in str(refusal) or "too long" in str(refusal), refusal
                continue
        is_told = any(each.category is ButterflyWarning for each in told)
        assert is_told == (result.error > options["tolerance"])
        yield result, sampled_error(result.circuit, hamiltonian, time)


class TestReportedError(SynthesisTestCase):
    def test_the_truth_is_never_far_above_it(self):
        methods = set()
        for seed in range(1, 7):
            hamiltonian, time, options = drawn_problem(seed)
            for result, true in reported_and_true(hamiltonian, time, options):
                with self.subTest(seed=seed, method=result.method):
                    methods.update(result.method.split(", "))
                    # At the ceiling no phase is better than another, and the distance can reach 2.
                    self.assertLessEqual(min(true, 2**0.5), 1.25 * result.error + 1e-12)
                    most = options.get("layers") or options.get("max_layers", 10_000)
                    self.assertLessEqual(result.layers, most)
        wanted = {"dense", "free fermions", "long chain", "lattice"}
        self.assertLessEqual(wanted | {"product formula"}, methods)

    def test_a_tolerance_finer_than_any_truncation(self):
        # A chain takes clusters, or with a set depth matrix-product operators.
        with mock.patch.object(choice, "MAX_DENSE_CHAIN", 0):
            for time, options in ((0.1, {}), (0.01, {"layers": 13, "max_iterations": 10})):
                with self.subTest(**options), warnings.catch_warnings(action="ignore"):
                    result = fit(mixed_ising(7), time, tolerance=1e-10, **options)
                    true = sampled_error(result.circuit, mixed_ising(7), time)
                    self.assertLessEqual(true, 1.25 * result.error)

    def test_quiet_regions_add_their_errors_coherently(self):
        strong = SparsePauliOp.from_sparse_list([("Z", [site], 10) for site in range(4)], 12)
        parts = [
            models.lattice(ring(12), {"ZZ": 1}, {"X": 0.3}) + strong,
            models.lattice(ring(6), {"ZZ": 0.01}),
        ]
        with warnings.catch_warnings(action="ignore"):
            result = fit(side_by_side(*parts), 60, tolerance=0.05, max_iterations=1)
        self.assertAlmostEqual(
            result.error / error_of_parts(result.circuit, parts, 60), 1, delta=0.2
        )

    def test_a_deep_formula_in_strong_random_fields(self):
        fields = {"Z": np.random.default_rng(0).uniform(-5, 5, 12)}
        parts = [models.lattice(ring(12), XXZ[0], fields), models.lattice(ring(6), {"ZZ": 0.01})]
        result = fit(side_by_side(*parts), 6, layers=229, tolerance=0.2)
        ratio = result.error / error_of_parts(result.circuit, parts, 6)
        self.assertTrue(0.8 < ratio < 2, ratio)

    def test_commuting_terms_are_exact_whatever_synthesis_the_gate_carries(self):
        terms = [("ZXZ", [site, site + 1, site + 2], 1) for site in range(15)]
        hamiltonian = SparsePauliOp.from_sparse_list(terms, 17)
        result = RTRSynthesis().fit(PauliEvolutionGate(hamiltonian, 0.3, synthesis=QDrift(seed=0)))
        self.assertEqual(result.error, 0)
        self.assertLess(sampled_error(result.circuit, hamiltonian, 0.3, count=1), 1e-10)


class TestWeakBonds(SynthesisTestCase):
    def test_they_are_left_out_and_count_in_the_error(self):
        for shape, is_bound in (((2, 4), False), ((1, 17), True)):
            with self.subTest(shape):
                atoms = rydberg(*shape)
                result = fit(atoms, 0.05, tolerance=2e-2)
                true = sampled_error(result.circuit, atoms, 0.05, count=1)
                self.assertTrue(0.5 * result.error < true < 1.1 * result.error)
                self.assertEqual(result.error_is_bound, is_bound)
                self.assertLess(len(set(pairs_of(result.circuit))), len(PauliSum.of(atoms).edges()))


class TestLimits(SynthesisTestCase):
    def test_few_iterations_give_no_enormous_wall(self):
        with self.assertWarnsRegex(ButterflyWarning, "Raise max_iterations"):
            result = self.fit_evolution(models.lattice(line(6), *XXZ), 3, max_iterations=5)
        self.assertLessEqual(result.layers, 61)

    def test_every_method_is_back_within_twice_the_time_limit_and_three_seconds(self):
        cases = [
            (models.lattice(line(20), *XXZ), 3, {"time_limit": 0.01}),
            (models.lattice(grid(6, 6), *ISING), 1, {"time_limit": 1}),
            (mixed_ising(30), 1, {"time_limit": 1, "layers": 9, "tolerance": 1e-6}),
            (models.lattice(ring(12), *XXZ), 30, {"time_limit": 1}),
        ]
        for hamiltonian, time, options in cases:
            # This clock gains a twentieth of a second whenever it is read.
            clock = mock.Mock(monotonic=count(step=0.05).__next__)
            with self.subTest(**options), mock.patch.object(progress, "time", clock):
                with self.assertWarnsRegex(ButterflyWarning, "at most .*Raise time_limit"):
                    result = fit(hamiltonian, time, **options)
                self.assertLess(clock.monotonic(), 2 * options["time_limit"] + 3)
                self.assertEqual((result.stop_reason, result.error_is_bound), ("time_limit", True))

    def test_a_wall_that_there_was_no_time_to_judge_is_still_near_its_target(self):
        # An odd ring has a third colour, which the patch around the stronger field lacks.
        for size, field in ((12, 0), (13, 0), (13, 1)):
            stronger = SparsePauliOp.from_sparse_list([("Z", [6], field)], size)
            hamiltonian = models.lattice(ring(size), *XXZ) + stronger
            clock = mock.Mock(monotonic=count(step=10).__next__)
            with self.subTest(size=size, field=field), mock.patch.object(progress, "time", clock):
                with self.assertWarns(ButterflyWarning):
                    result = fit(hamiltonian, 2, tolerance=1e-2, time_limit=1)
                self.assertEqual(result.error, 2**0.5)
                self.assertLess(sampled_error(result.circuit, hamiltonian, 2, count=1), 2e-2)
                with self.assertWarns(ButterflyWarning):
                    self.assertLessEqual(
                        fit(hamiltonian, 2, max_layers=30, time_limit=1).layers, 30
                    )

    def test_a_formula_that_is_exact_on_its_patch_still_keeps_to_the_layers(self):
        pair = SparsePauliOp.from_sparse_list([("ZZ", [0, 1], 4), ("X", [0], 3)], 12)
        hamiltonian = models.lattice(line(10), *XXZ).tensor(SparsePauliOp("II")) + pair
        clock = mock.Mock(monotonic=count(step=10).__next__)
        with mock.patch.object(progress, "time", clock), self.assertWarns(ButterflyWarning):
            self.assertLessEqual(fit(hamiltonian, 2, max_layers=5, time_limit=1).layers, 5)
