"""Ordinary targets for which the compiler must do no worse than Qiskit does without it."""

import warnings
from itertools import combinations

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate, phase_estimation
from qiskit.quantum_info import (
    Operator,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_pauli_list,
    random_unitary,
)
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit.transpiler.passes import HLSConfig
from scipy.linalg import expm

from qiskit_butterfly import (
    ButterflyWarning,
    RTRSynthesis,
    RTRSynthesisPass,
    SynthesisError,
    models,
)
from qiskit_butterfly.circuits.terms import with_real_coefficients
from qiskit_butterfly.synthesis.baseline import lie_trotter_error
from qiskit_butterfly.synthesis.targets import evolution_terms
from test import truth
from test.synthesis.common import (
    BASIS,
    SynthesisTestCase,
    anisotropic_xy,
    cz_count,
    distance,
    line,
    mixed_ising,
    pairs_of,
    random_hamiltonian,
    xy_rotation_error,
)
from test.synthesis.test_transpile import holding


def weak_bonds(size, strength=0.01):
    terms = [("ZZ", edge, strength) for edge in line(size)]
    return SparsePauliOp.from_sparse_list(terms + [("X", [j], 1) for j in range(size)], size)


def clauses(size, count, seed):
    """Max-3-SAT: each clause is a product of three projectors."""
    rng = np.random.default_rng(seed)
    terms = []
    for _ in range(count):
        sites, signs = rng.choice(size, 3, replace=False), rng.choice([-1, 1], 3)
        for part in (list(each) for k in (1, 2, 3) for each in combinations(range(3), k)):
            terms.append(("Z" * len(part), sites[part], signs[part].prod() / 8))
    return SparsePauliOp.from_sparse_list(terms, size).simplify()


def dense_terms(size, count, seed):
    coefficients = np.random.default_rng(seed).normal(0, 0.05, count)
    return SparsePauliOp(random_pauli_list(size, count, seed=seed, phase=False), coefficients)


def transpiled(circuit, rtr=None, **options):
    config = None if rtr is None else HLSConfig(PauliEvolution=[("rtr", rtr)])
    return transpile(circuit, basis_gates=BASIS, hls_config=config, seed_transpiler=0, **options)


def error_of(circuit, unitary):
    return distance(Operator.from_circuit(circuit), unitary)


def controlled(unitary, state=1):
    """The control is the lowest qubit."""
    on = np.diag([1 - state, state])
    return np.kron(unitary, on) + np.kron(np.eye(len(unitary)), np.eye(2) - on)


class TestAgainstQiskitsDefault(SynthesisTestCase):
    def assertNoHarm(self, ours, default, unitary):
        costs = [cz_count(circuit) for circuit in (ours, default)]
        errors = [error_of(circuit, unitary) for circuit in (ours, default)]
        self.assertTrue(costs[0] <= costs[1] or errors[0] <= errors[1] + 1e-12, (costs, errors))

    def test_commuting_terms(self):
        hamiltonian = clauses(5, 5, seed=0) + SparsePauliOp("IIIII", 0.7)
        circuit, unitary = holding(PauliEvolutionGate(hamiltonian)), truth.evolution(hamiltonian, 1)
        result = self.fit_evolution(hamiltonian, 1, max_iterations=20)
        self.assertNoHarm(result.circuit, transpiled(circuit), unitary)
        for level in range(4):
            with self.subTest(level=level):
                ours = transpiled(circuit, {}, optimization_level=level)
                self.assertLess(error_of(ours, unitary), 1e-12)
                self.assertLessEqual(cz_count(ours), cz_count(circuit))

    def test_commuting_terms_at_any_width(self):
        size, rng = 24, np.random.default_rng(0)
        bonds = [("ZZ", edge, rng.normal()) for edge in combinations(range(size), 2)][::3]
        cost = SparsePauliOp.from_sparse_list([*bonds, ("", [], 0.3)], size)
        for hamiltonian in (cost, cost + clauses(size, 6, seed=1)):
            result = RTRSynthesis().fit(PauliEvolutionGate(hamiltonian, 0.8))
            self.assertEqual(result.error, 0)
            bits = rng.integers(2, size=size).astype(bool)
            energy = hamiltonian.coeffs @ (-1) ** (hamiltonian.paulis.z @ bits.astype(int))
            self.assertAlmostEqual(amplitude(result.circuit, bits), np.exp(-0.8j * energy))

    def test_dense_terms_and_a_missed_tolerance(self):
        hamiltonian = dense_terms(5, 14, seed=0)
        circuit, unitary = holding(PauliEvolutionGate(hamiltonian)), truth.evolution(hamiltonian, 1)
        with self.assertWarnsRegex(ButterflyWarning, "above the tolerance"):
            result = self.fit_evolution(hamiltonian, 1, max_iterations=0)
        self.assertNoHarm(result.circuit, transpiled(circuit), unitary)
        with self.assertRaises(SynthesisError):
            transpiled(circuit, {"max_iterations": 0})

    def test_a_gates_own_formula_is_its_default(self):
        hamiltonian = SparsePauliOp(["XXXX", "ZYII", "IIIZ"], [0.5, 0.3, 0.2])
        formula = SuzukiTrotter(order=4, reps=1)
        circuit = holding(PauliEvolutionGate(hamiltonian, 0.6, synthesis=formula))
        unitary = truth.evolution(hamiltonian, 0.6)
        self.assertNoHarm(transpiled(circuit, {}), transpiled(circuit), unitary)

    def test_matrices(self):
        for unitary in (random_unitary(8, seed=0).data, np.diag(np.exp(1j * np.arange(8) ** 3))):
            circuit = holding(UnitaryGate(unitary))
            ours = transpiled(circuit, unitary_synthesis_method="rtr")
            self.assertNoHarm(ours, transpiled(circuit), unitary)

    def test_connectivity_and_depth_bar_the_default(self):
        hamiltonian = SparsePauliOp(["ZIZ", "ZZZ"], [0.4, 0.3])
        result = self.fit_evolution(hamiltonian, 1, connectivity=line(3))
        self.assertEqual(set(pairs_of(result.circuit)), set(line(3)))
        with self.assertWarns(ButterflyWarning):
            self.assertEqual(self.fit_evolution(hamiltonian, 1, layers=1).layers, 1)

    def test_a_circuit_keeps_its_pairs_and_gains_no_gate(self):
        ring = [(j, (j + 1) % 5) for j in range(5)]
        star = [(2, 0), (2, 4), (2, 1)]
        for edges in (ring, star):
            circuit = QuantumCircuit(5)
            for _ in range(3):
                for edge in edges:
                    circuit.rzz(0.4, *edge)
                circuit.rx(0.3, range(5))
            for target in (circuit, circuit.to_gate()):
                result = RTRSynthesis().fit(target)
                self.assertHonest(result, circuit)
                self.assertLessEqual(set(pairs_of(result.circuit)), set(pairs_of(circuit)))
                self.assertLessEqual(cz_count(result.circuit), cz_count(circuit))

    def test_a_circuit_of_wider_gates_gains_none(self):
        circuit = QuantumCircuit(4)
        circuit.ccx(3, 0, 2)
        circuit.cx(1, 3)
        result = RTRSynthesis().fit(circuit)
        self.assertHonest(result, circuit)
        self.assertLessEqual(cz_count(result.circuit), cz_count(circuit))


def amplitude(circuit, bits):
    """⟨bits|circuit|bits⟩, following the few basis states that the circuit reaches."""
    start = sum(int(bit) << site for site, bit in enumerate(bits))
    state = {start: np.exp(1j * circuit.global_phase)}
    for gate in circuit.data:
        sites, after = [circuit.find_bit(qubit).index for qubit in gate.qubits], {}
        for basis, value in state.items():
            column = sum((basis >> site & 1) << k for k, site in enumerate(sites))
            rest = basis & ~sum(1 << site for site in sites)
            for row, entry in enumerate(gate.matrix[:, column]):
                key = rest | sum((row >> k & 1) << site for k, site in enumerate(sites))
                after[key] = after.get(key, 0) + entry * value
        state = {basis: value for basis, value in after.items() if abs(value) > 1e-12}
    return state.get(start, 0)


class TestShortSteps(SynthesisTestCase):
    def test_the_estimate_of_lie_trotters_error(self):
        for seed in range(5):
            hamiltonian = dense_terms(4, 12, seed)
            gate = PauliEvolutionGate(hamiltonian, 0.1)
            wanted = distance(LieTrotter().synthesize(gate), truth.evolution(hamiltonian, 0.1))
            estimate = lie_trotter_error(evolution_terms(gate), 0.1)
            self.assertAlmostEqual(estimate / wanted, 1, delta=0.02)

    def test_a_step_has_a_tenth_of_lie_trotters_error(self):
        cases = [(weak_bonds(3), 0.05), (weak_bonds(4, 1e-5), 2.0), (mixed_ising(4), -1e-3)]
        cases += [(anisotropic_xy(4), 1e-4), (random_hamiltonian(4, line(4), 0), 0.01)]
        for hamiltonian, time in cases:
            with self.subTest(time=time):
                gate, unitary = (
                    PauliEvolutionGate(hamiltonian, time),
                    truth.evolution(hamiltonian, time),
                )
                replaced = distance(LieTrotter().synthesize(gate), unitary)
                self.assertLess(distance(RTRSynthesisPass()(holding(gate)), unitary), replaced / 10)

    def test_many_steps_keep_their_bonds(self):
        hamiltonian = weak_bonds(3)
        step, unitary = (
            holding(PauliEvolutionGate(hamiltonian, 0.05)),
            truth.evolution(hamiltonian, 5),
        )
        default = distance(Operator.from_circuit(transpiled(step)).power(100), unitary)
        matrix = holding(UnitaryGate(truth.evolution(hamiltonian, 0.05)))
        for ours in (transpiled(step, {}), transpiled(matrix, unitary_synthesis_method="rtr")):
            self.assertLess(distance(Operator.from_circuit(ours).power(100), unitary), default)

    def test_a_looser_tolerance_is_taken_at_its_word(self):
        step = holding(PauliEvolutionGate(weak_bonds(3), 0.05))
        self.assertEqual(cz_count(transpiled(step, {"tolerance": 1e-2})), 0)


class TestControls(SynthesisTestCase):
    def setUp(self):
        super().setUp()
        self.hamiltonian = models.ising_chain(2, 1.0) + SparsePauliOp("II", 0.4)
        self.unitary = truth.evolution(self.hamiltonian, 1)
        self.evolution = PauliEvolutionGate(self.hamiltonian, 1)

    def test_the_pass_finds_every_form(self):
        gate, once = holding(self.evolution).to_gate(), controlled(self.unitary)
        cases = {
            "controlled": (gate.control(annotated=False), once),
            "open": (gate.control(ctrl_state=0, annotated=False), controlled(self.unitary, 0)),
            "twice": (
                gate.control(annotated=False).control(ctrl_state=0, annotated=False),
                controlled(once, 0),
            ),
            "inverse": (gate.control(annotated=False).inverse(), once.conj().T),
            "annotated": (gate.control(annotated=True), once),
            "power": (
                gate.control(annotated=True).power(-2, annotated=True),
                (once @ once).conj().T,
            ),
            "circuit": (holding(self.evolution).control(annotated=False).to_gate(), once),
        }
        for name, (operation, wanted) in cases.items():
            with self.subTest(name):
                compiled = transpiled(RTRSynthesisPass()(holding(operation)), optimization_level=0)
                self.assertLess(error_of(compiled, wanted), 1e-3)

    def test_time_bound_after_the_control(self):
        time = Parameter("time")
        gate = holding(PauliEvolutionGate(self.hamiltonian, time)).to_gate()
        circuit = holding(gate.control(annotated=False)).assign_parameters([1.0])
        compiled = transpiled(RTRSynthesisPass()(circuit))
        self.assertLess(error_of(compiled, controlled(self.unitary)), 1e-3)

    def test_phase_estimation(self):
        exact = phase_estimation(2, holding(UnitaryGate(self.unitary)))
        walls = RTRSynthesisPass()(phase_estimation(2, holding(self.evolution)))
        self.assertLess(error_of(transpiled(walls, qubits_initially_zero=False), exact), 1e-3)

    def test_the_ways_that_work_with_transpile(self):
        wrapped = holding(self.evolution).to_gate().control(annotated=True)
        for gate in (self.evolution.control(), wrapped):
            compiled = transpiled(holding(gate), {})
            self.assertLess(error_of(compiled, controlled(self.unitary)), 1e-3)

    def test_what_qiskit_controls_exactly_is_left_alone(self):
        commuting = PauliEvolutionGate(SparsePauliOp(["ZZI", "IZZ"]), 0.3)
        for gate in (commuting, UnitaryGate(expm(1j * mixed_ising(3).to_matrix()))):
            circuit = holding(holding(gate).to_gate().control(annotated=False))
            self.assertEqual(RTRSynthesisPass()(circuit).count_ops(), circuit.count_ops())


class TestNumbering(SynthesisTestCase):
    def test_a_long_chain_in_any_order_among_idle_qubits(self):
        chain, rng = anisotropic_xy(20) / 4, np.random.default_rng(0)
        plain = RTRSynthesis().fit(PauliEvolutionGate(chain, 0.5))
        orders = [*range(0, 20, 2), *range(1, 20, 2)], range(3, 23), rng.permutation(40)[:20]
        for sites in map(list, orders):
            width = max(sites) + 3
            moved = PauliEvolutionGate(chain.apply_layout(sites, width), 0.5)
            for target in (moved, holding(PauliEvolutionGate(chain, 0.5), sites, width)):
                result = RTRSynthesis().fit(target)
                self.assertEqual((result.method, result.layers), (plain.method, plain.layers))
                back = QuantumCircuit(20)
                for gate in result.circuit.data:
                    pair = [sites.index(result.circuit.find_bit(q).index) for q in gate.qubits]
                    matrix = Operator(gate.operation)
                    back.unitary(
                        matrix if pair[0] < pair[1] else matrix.reverse_qargs(), sorted(pair)
                    )
                self.assertLess(xy_rotation_error(back, chain, 0.5), 1.01e-3)

    def test_fields_on_loose_qubits_a_start_and_connectivity(self):
        edges = [(5, 0), (0, 3), (3, 2)]
        hamiltonian = random_hamiltonian(6, edges, 0) + SparsePauliOp("IIIIII", 0.2)
        first = self.fit_evolution(hamiltonian, 0.4, connectivity=edges)
        self.assertEqual(set(pairs_of(first.circuit)), {(0, 5), (0, 3), (2, 3)})
        self.assertEqual(len(self.fit_evolution(hamiltonian, 0.4, initial=first).history), 1)

    def test_an_idle_qubit_may_carry_a_bond(self):
        hamiltonian = SparsePauliOp(["IZIZ", "IIIX"], [0.5, 0.3])
        result = self.fit_evolution(hamiltonian, 0.5, connectivity=line(4))
        self.assertLessEqual(set(pairs_of(result.circuit)), set(line(4)))

    def test_a_small_circuit_on_a_whole_device(self):
        small = QuantumCircuit(3, global_phase=0.3)
        small.rxx(0.7, 0, 2)
        small.h(1)
        wide = QuantumCircuit(127).compose(small, [90, 4, 17])
        wide.barrier()
        result = RTRSynthesis().fit(wide)
        bits = np.zeros(127, dtype=bool)
        self.assertEqual(pairs_of(result.circuit), [(17, 90)])
        self.assertAlmostEqual(amplitude(result.circuit, bits), Statevector(small)[0])


class TestRounding(SynthesisTestCase):
    def test_imaginary_rounding_is_dropped_in_order(self):
        noisy = SparsePauliOp(["ZZ", "XI", "XY", "IX"], [1 + 1e-17j, 0.5, 1e-17j, 0.25])
        for form in (noisy, SparseObservable.from_sparse_pauli_op(noisy)):
            with warnings.catch_warnings(action="error"):
                gate = PauliEvolutionGate(with_real_coefficients(form), 0.7)
            self.assertEqual([term.coefficient for term in evolution_terms(gate)], [1, 0.5, 0.25])
            self.assertHonest(RTRSynthesis().fit(gate), truth.evolution(noisy, 0.7))
