"""The estimator in a chosen state, against the trace formula."""

from unittest import TestCase

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    SparsePauliOp,
    Statevector,
    partial_trace,
    random_density_matrix,
    random_statevector,
    random_unitary,
)
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.fake_provider import FakeTorino
from scipy.linalg import expm

from qiskit_butterfly import YKYOTOC, models
from test.otoc.helpers import RecordingSampler, line
from test.truth import evolution, otoc_table

ISING = models.ising_chain(5, 1.05, 0.5)
MANY = 1_200_000
# Five standard errors of one entry, which gets a twelfth of the shots.
CLOSE = 5 / np.sqrt(MANY / 12)


def exactly(hamiltonian, time):
    circuit = QuantumCircuit(hamiltonian.num_qubits)
    circuit.unitary(evolution(hamiltonian, time), circuit.qubits)
    return circuit


def brickwall(size, layers, seed):
    circuit, rng = QuantumCircuit(size), np.random.default_rng(seed)
    for layer in range(layers):
        for site in range(layer % 2, size - 1, 2):
            circuit.unitary(random_unitary(4, seed=rng), [site, site + 1])
    return circuit


def density(state, size):
    if isinstance(state, list):
        return np.mean([density(one, size) for one in state], axis=0)
    whole = DensityMatrix.from_label(state) if isinstance(state, str) else DensityMatrix(state)
    return partial_trace(whole, range(size, whole.num_qubits)).data


def every_kind(size, seed):
    initialized = QuantumCircuit(size)
    initialized.initialize(random_statevector(4, seed), [0, size - 1])
    label = "r1-l+0"[:size]
    return [
        label,
        Statevector.from_label(label),
        random_statevector(2**size, seed),
        random_density_matrix(2**size, seed=seed),
        random_density_matrix(2**size, rank=2, seed=seed),
        random_circuit(size + 2, 3, max_operands=3, seed=seed),
        initialized,
        [label, "0" * size, random_density_matrix(2**size, seed=seed)],
    ]


def measured(estimator, circuit, sites, state, shots=MANY):
    return estimator.run([(circuit, sites)], shots=shots, initial_state=state).result()[0].data


class TestTables(TestCase):
    def check(self, estimator, circuit, source, probes, state, shots=MANY):
        data = measured(estimator, circuit, [(source, probe) for probe in probes], state, shots)
        rho, unitary = density(state, circuit.num_qubits), Operator(circuit).data
        expected = [otoc_table(unitary, source, probe, rho) for probe in probes]
        np.testing.assert_allclose(data.pauli_otoc, expected, atol=5 / np.sqrt(shots / 12))
        self.assertTrue(np.isnan(data.f_epr).all())

    def test_every_kind_of_state_on_the_default_sampler(self):
        for seed, state in enumerate(every_kind(5, 1)):
            with self.subTest(seed):
                self.check(YKYOTOC(seed=seed), brickwall(5, 3, seed), seed % 5, range(5), state)

    def test_the_circuits_themselves(self):
        estimator = YKYOTOC(StatevectorSampler(seed=np.random.default_rng(1)))
        for seed, state in enumerate(every_kind(3, 2)):
            with self.subTest(seed):
                self.check(estimator, brickwall(3, 3, seed), seed % 3, [2], state, 12_000)

    def test_routed_circuits(self):
        line = GenericBackendV2(7, coupling_map=CouplingMap.from_line(7), noise_info=False, seed=1)
        sampler = StatevectorSampler(seed=np.random.default_rng(2))
        circuit, state = brickwall(3, 2, 3), random_circuit(4, 3, max_operands=2, seed=4)
        idle = QuantumCircuit(3)
        idle.ry(0.7, 1)
        for one, probes in ((circuit, [0, 2]), (idle, [1, 2])):
            for given in (state, "r+1"):
                estimator = YKYOTOC.from_backend(line, sampler=sampler, mitigation=False)
                self.check(estimator, one, 1, probes, given, 12_000)

    def test_the_state_follows_a_transpiled_circuits_layout(self):
        circuit, line = brickwall(3, 3, 1), CouplingMap.from_line(5)
        moved = transpile(circuit, coupling_map=line, initial_layout=[3, 1, 2], seed_transpiler=1)
        for state in ("r+1", brickwall(4, 3, 2)):
            data = measured(YKYOTOC(seed=1), moved, (0, 2), state)
            expected = otoc_table(Operator(circuit).data, 0, 2, density(state, 3))
            np.testing.assert_allclose(data.pauli_otoc, expected, atol=CLOSE)

    def test_clifford_circuits_of_any_width(self):
        small = models.random_brickwall(4, clifford=True).circuit(4, seed=3)
        self.check(YKYOTOC(seed=1), small, 1, range(4), random_density_matrix(16, seed=1))
        wide, sites = models.random_brickwall(30, clifford=True).circuit(30, seed=1), (0, 9)
        plain, in_state = (
            measured(YKYOTOC(copies=1, seed=1), wide, sites, state, 1200)
            for state in (None, "0+" * 15)
        )
        np.testing.assert_allclose(in_state.pauli_otoc, plain.pauli_otoc)
        self.assertGreater(in_state.commutator, 0)
        plan = YKYOTOC.from_backend(FakeTorino()).plan([(small, (1, 2))], initial_state="0+r1")
        self.assertLessEqual(plan.num_qubits, 5)

    def test_reference_values(self):
        states = "00000", "01010", "+++++", models.thermal_state(ISING, 1)
        values = [0.891159, 0.923513, 0.882860, 0.898027], [1.121947, 1.554820, 1.335602, 1.531967]
        for state, mean, of_zz in zip(states, *values, strict=True):
            data = measured(YKYOTOC(seed=1), exactly(ISING, 1.5), (0, 2), state)
            self.assertAlmostEqual(data.commutator, mean, delta=4 * data.commutator_std)
            self.assertAlmostEqual(2 - 2 * data.pauli_otoc[3, 3], of_zz, delta=2 * CLOSE)

    def test_a_complex_hamiltonian_tells_v_from_w(self):
        hamiltonian = SparsePauliOp.from_sparse_list(
            [(p, [i, i + 1], c) for i in range(3) for p, c in (("XY", 1), ("ZZ", 0.5))]
            + [(p, [i], c) for i in range(4) for p, c in (("Y", 0.7), ("X", 0.3), ("Z", 0.4))],
            4,
        )
        data = measured(YKYOTOC(seed=1), exactly(hamiltonian, 0.8), (1, 3), "0r+1")
        self.assertAlmostEqual(data.commutator, 0.619743, delta=4 * data.commutator_std)
        np.testing.assert_allclose(
            data.pauli_otoc[[1, 3], [3, 1]], [0.643136, 0.003156], atol=CLOSE
        )

    def test_error_bars_of_a_mixture_hold_two_times_in_three(self):
        circuit, state = exactly(models.ising_chain(3, 1.05, 0.5), 1), ["000", "+1-", "rl1"]
        truth = 2 - 2 * otoc_table(Operator(circuit).data, 0, 1, density(state, 3)).mean()
        results = YKYOTOC(seed=1).run([(circuit, (0, 1))] * 120, initial_state=state).result()
        errors = [(one.data.commutator - truth) / one.data.commutator_std for one in results]
        # Three standard errors of the standard deviation of 120 values.
        self.assertAlmostEqual(np.sqrt(np.mean(np.square(errors))), 1, delta=0.2)


class TestNoise(TestCase):
    def setUp(self):
        gate = PauliEvolutionGate(ISING, 1.2, synthesis=SuzukiTrotter(reps=4))
        self.circuit = QuantumCircuit(5).compose(gate.definition)

    def test_a_fake_device_is_corrected(self):
        for state in ("01010", ["01010", "+-+-+"]):
            rho = density(state, 5)
            truth = 2 - 2 * otoc_table(Operator(self.circuit).data, 0, 2, rho).mean()
            data = measured(YKYOTOC.from_backend(FakeTorino(), seed=1), self.circuit, (0, 2), state)
            self.assertAlmostEqual(data.commutator, truth, delta=0.02)
            bars = 3 * data.commutator_std + data.device_error
            self.assertAlmostEqual(data.commutator, truth, delta=bars)

    def test_twirled_circuits_are_read_and_recovered(self):
        sampler = RecordingSampler()
        estimator = YKYOTOC(sampler, seed=1)
        circuit, state = brickwall(2, 1, 1), ["r1", "0+"]
        pubs = [(circuit, (0, 1), None, 2000)]
        job = estimator.run(pubs, initial_state=state)
        data = job.result()[0].data
        truth = 2 - 2 * otoc_table(Operator(circuit).data, 0, 1, density(state, 2)).mean()
        self.assertAlmostEqual(data.commutator, truth, delta=4 * data.commutator_std)
        again = estimator.recover(pubs, sampler.jobs, initial_state=state)
        self.assertEqual(again[0].data.commutator, data.commutator)
        with self.assertRaisesRegex(ValueError, "did not run"):
            estimator.recover(pubs, sampler.jobs, initial_state=["r1", "1+"])

    def test_the_device_error_covers_the_noise_of_the_preparation(self):
        # Without noise, the CX gates leave the zeros as they are.
        circuit, state = QuantumCircuit(2), QuantumCircuit(3)
        circuit.unitary(evolution(models.xy_chain(2, 0.5, 1.5), 0.4), [0, 1])
        for _ in range(8):
            state.cx([0, 1], [1, 2])
        truth = 2 - 2 * otoc_table(Operator(circuit).data, 0, 1, density("00", 2)).mean()
        estimator = YKYOTOC.from_backend(line(0.02), seed=1)
        short, long = (measured(estimator, circuit, (0, 1), one, 10**7) for one in ("00", state))
        self.assertGreater(
            abs(long.commutator - truth), short.device_error + 3 * long.commutator_std
        )
        self.assertLess(abs(long.commutator - truth), long.device_error)

    def test_a_device_prepares_only_a_short_thermal_state(self):
        estimator = YKYOTOC.from_backend(FakeTorino(), seed=1)
        with self.assertRaisesRegex(ValueError, "product states of the same energy"):
            estimator.plan([(self.circuit, (0, 2))], initial_state=models.thermal_state(ISING, 1))
        rho, circuit = models.thermal_state(models.ising_chain(2, 1.05, 0.5), 1), brickwall(2, 1, 2)
        data = measured(estimator, circuit, (0, 1), rho)
        expected = otoc_table(Operator(circuit).data, 0, 1, rho.data)
        np.testing.assert_allclose(data.pauli_otoc, expected, atol=0.05)


class TestInput(TestCase):
    def test_thermal_state(self):
        for beta in (0, 0.7, -2):
            expected = expm(-beta * ISING.to_matrix())
            found = models.thermal_state(ISING, beta).data
            np.testing.assert_allclose(found, expected / np.trace(expected), atol=1e-12)
        self.assertAlmostEqual(models.thermal_state(ISING, 1e6).purity(), 1)
        for beta in (np.inf, np.nan):
            with self.assertRaisesRegex(ValueError, "beta must be finite"):
                models.thermal_state(ISING, beta)

    def test_an_array_of_labels_is_a_mixture(self):
        first, second = (
            measured(YKYOTOC(seed=1), brickwall(2, 1, 1), (0, 1), kind(["0r", "+1"]))
            for kind in (list, np.array)
        )
        self.assertEqual(first.commutator, second.commutator)

    def test_a_state_too_large_to_prepare_is_refused(self):
        # These arrays take no memory, so only a refusal before any arithmetic can pass.
        for kind, size, axes in (Statevector, 25, 1), (DensityMatrix, 13, 2):
            state = kind(np.broadcast_to(0j, [2**size] * axes))
            with self.assertRaisesRegex(
                ValueError, f"too large to prepare: the limit is {size - 1}"
            ):
                YKYOTOC().run([(QuantumCircuit(size), (0, 1))], initial_state=[state, state])

    def test_bad_states(self):
        measuring = QuantumCircuit(2)
        measuring.h(0)
        measuring.reset(0)
        cases = [
            ("010", "has 3 qubits"),
            (QuantumCircuit(1), "has 1 qubits"),
            (["00", Statevector([1, 0])], "has 1 qubits"),
            ("0x", "no label"),
            (Statevector([1, 1, 0, 0]), "not normalised"),
            (Statevector([np.nan, 1, 0, 0]), "not normalised"),
            (DensityMatrix(np.eye(4)), "not normalised"),
            (DensityMatrix(np.diag([1.5, -0.5, 0, 0])), "negative"),
            (measuring, "must be unitary"),
            (measuring.measure_all(inplace=False), "remove_final_measurements"),
            (Statevector([1, 0, 0]), "of qubits"),
            ([], "empty"),
            ([1, 0, 0, 0], "Wrap amplitudes"),
        ]
        for state, message in cases:
            with self.assertRaisesRegex((TypeError, ValueError), f"^initial_state .*{message}"):
                YKYOTOC().run([(QuantumCircuit(2), (0, 1))], initial_state=state)
