"""Circuits mean the same however they were written or transpiled."""

import unittest
import warnings

import numpy as np
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import CXGate, HamiltonianGate, PauliEvolutionGate, UnitaryGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit.transpiler import CouplingMap

from qiskit_butterfly import YKYOTOC, ButterflyWarning, RTRSynthesis, models, reference
from qiskit_butterfly.circuits.user_circuits import read_circuit
from qiskit_butterfly.otoc.protocol.conjugation import conjugate_circuit
from test import truth
from test.otoc.helpers import line


def holding(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


class TestCircuits(unittest.TestCase):
    def setUp(self):
        self.enterContext(warnings.catch_warnings())
        warnings.simplefilter("error", ButterflyWarning)

    def assert_measures(self, expected, circuit, sites, values=None, **options):
        data = YKYOTOC(seed=1, **options).run([(circuit, sites, values)]).result()[0].data
        np.testing.assert_array_less(
            abs(data.commutator - expected), 4 * data.commutator_std + 1e-9
        )

    def test_a_layout_is_read_as_qiskit_reads_it(self):
        for seed in range(8):
            circuit = random_circuit(4, 4, max_operands=2, seed=seed)
            circuit.swap(0, 2)
            circuit.cx(0, 1)
            transpiled = transpile(
                circuit,
                basis_gates=["u", "cx"],
                coupling_map=CouplingMap.from_line(5) if seed > 1 else None,
                optimization_level=(seed + 2) % 4,
                seed_transpiler=seed,
            )
            unitary = Operator.from_circuit(transpiled)
            self.assertEqual(Operator(read_circuit(transpiled)), unitary)
            expected = truth.commutators(Operator(circuit).data, 2)
            sites = [(2, probe) for probe in range(4)]
            self.assert_measures(expected, transpiled, sites, follow_layout=True)

    def test_sites_are_the_original_qubits(self):
        cx, swap = QuantumCircuit(3), QuantumCircuit(2)
        cx.cx(0, 1)
        swap.swap(0, 1)
        coupling = CouplingMap.from_line(3)
        for circuit, expected in [
            (transpile(cx, coupling_map=coupling, initial_layout=[2, 1, 0]), 1),
            (transpile(swap, basis_gates=["u", "cx"], optimization_level=2), 1.5),
        ]:
            self.assert_measures(expected, circuit, (0, 1))
            self.assert_measures(0, circuit, (0, 1), follow_layout=False)
            self.assert_measures(expected, circuit, (0, 1), follow_layout=True)
        self.assert_measures(
            1, transpile(cx, coupling_map=coupling, initial_layout=[0, 1, 2]), (0, 1)
        )

    def test_a_wire_that_is_no_original_qubit_is_refused(self):
        coupling = CouplingMap.from_line(5)
        moved = transpile(holding(CXGate()), coupling_map=coupling, initial_layout=[3, 4])
        with self.assertRaisesRegex(ValueError, "Site 3 is out of range.*follow_layout=False"):
            YKYOTOC().run([(moved, (3, 4))])
        self.assert_measures(1, moved, (3, 4), follow_layout=False)

    def test_the_default_synthesis_means_the_evolution(self):
        chain = models.ising_chain(5, 1.05, 0.5)
        circuit, expected = holding(PauliEvolutionGate(chain, 2)), [1.191, 1.232, 0.804, 0.252]
        self.assert_measures(expected, circuit, [(0, probe) for probe in range(1, 5)])
        found = reference.exact_commutator(circuit, [1])[0, 1:]
        np.testing.assert_allclose(found, expected, atol=1e-3)

    def test_so_does_a_gate_inside_others(self):
        operator = SparsePauliOp(["XYI", "IZZ", "IYI", "IIX"], [1, 0.8, 0.6, -0.9])
        plain = holding(PauliEvolutionGate(operator, 0.9))
        exact, boxed = UnitaryGate(truth.evolution(operator, 0.9)), QuantumCircuit(3)
        with boxed.box():
            boxed.compose(plain, inplace=True)
        for circuit, gate in [
            (boxed, exact),
            (holding(plain.to_gate()), exact),
            (holding(plain.to_gate().inverse(annotated=True)), exact.inverse()),
            (holding(plain.to_gate().control(ctrl_state=0)), exact.control(ctrl_state=0)),
        ]:
            expected = truth.commutators(Operator(gate).data)
            self.assert_measures(expected, circuit, [(0, probe) for probe in range(len(expected))])
        free = holding(PauliEvolutionGate(operator, Parameter("t")))
        expected = truth.commutators(exact.to_matrix())[2]
        for estimator in YKYOTOC(seed=1), YKYOTOC.from_backend(line(0.0), copies=1, seed=1):
            data = estimator.run([(free, (0, 2), [0.9])], shots=10**5).result()[0].data
            self.assertAlmostEqual(data.commutator, expected, delta=4 * data.commutator_std)

    def test_any_other_synthesis_is_kept(self):
        chain = models.ising_chain(3, 1, 0)
        steps = holding(PauliEvolutionGate(chain, 1, synthesis=LieTrotter(reps=2)))
        self.assert_measures(truth.commutators(Operator(steps.decompose()).data)[2], steps, (0, 2))
        expected = truth.commutators(truth.evolution(chain, 1))[2]
        self.assertAlmostEqual(expected, 0.398, 3)
        for synthesis in (RTRSynthesis(), SuzukiTrotter(reps=20)):
            gate = PauliEvolutionGate(chain, 1, synthesis=synthesis)
            self.assert_measures(expected, holding(gate), (0, 2))
        commuting = SparsePauliOp(["XX", "YY", "ZZ"])
        expected = truth.commutators(truth.evolution(commuting, 0.3))[1]
        self.assert_measures(expected, holding(PauliEvolutionGate(commuting, 0.3)), (0, 1))

    def test_only_final_measurements_are_dropped(self):
        circuit = QuantumCircuit(3, 3)
        circuit.cx(0, 1)
        circuit.measure(0, 0)
        circuit.cx(1, 2)
        circuit.barrier()
        circuit.measure([1, 2], [1, 2])
        self.assert_measures(1, circuit, (0, 2))
        circuit.h(0)
        with self.assertRaisesRegex(ValueError, "must be unitary, but holds 'measure'"):
            YKYOTOC().run([(circuit, (0, 2))])

    def test_a_period_may_not_measure_only_some_qubits(self):
        period = QuantumCircuit(4)
        period.rx(0.9, range(4))
        period.rzz(1.2, range(3), range(1, 4))
        whole, expected = period.measure_all(inplace=False), reference.exact_commutator(period, [2])
        for circuit in whole, transpile(whole, coupling_map=CouplingMap.from_line(6)):
            np.testing.assert_allclose(
                reference.exact_commutator(circuit, [2]), expected, atol=1e-9
            )
        for measured in [1], [0, 1, 3]:
            monitored = QuantumCircuit(4, 3).compose(period)
            monitored.measure(measured, range(len(measured)))
            with self.assertRaisesRegex(ValueError, "monitored circuit"):
                reference.exact_commutator(monitored, [2])

    def test_a_matrix_that_is_not_unitary_is_refused(self):
        first_order = np.eye(8) - 0.5j * models.ising_chain(3, 1.05, 0.5).to_matrix()
        for matrix in first_order, np.diag([1, 0.999]), np.full((2, 2), np.nan):
            with self.assertRaisesRegex(ValueError, "matrix of a UnitaryGate is not"):
                YKYOTOC().run([(holding(UnitaryGate(matrix, check_input=False)), (0, 0))])

    def test_boxes_and_loops_are_unrolled(self):
        angle = Parameter("angle")
        circuit, plain = QuantumCircuit(3, 1), QuantumCircuit(3)
        with circuit.for_loop(range(1, 4)) as index, circuit.box():
            circuit.rx(0.3 * index, 2)
            circuit.rzz(angle, 2, 1)
            circuit.cx(1, 0)
        with circuit.box():
            circuit.measure(0, 0)
        for index in range(1, 4):
            plain.rx(0.3 * index, 2)
            plain.rzz(0.8, 2, 1)
            plain.cx(1, 0)
        unitary = Operator(plain)
        self.assert_measures(truth.commutators(unitary.data, 2)[0], circuit, (2, 0), [0.8])
        conjugate = conjugate_circuit(circuit).assign_parameters([0.8])
        self.assertEqual(Operator(conjugate), unitary.conjugate())

    def test_an_unbound_hamiltonian_gate_is_named(self):
        circuit = holding(HamiltonianGate(np.diag([1.0, 2, 3, 5]), Parameter("t")))
        with self.assertRaisesRegex(ValueError, "'hamiltonian' .* assign_parameters"):
            conjugate_circuit(circuit)

    def test_physical_qubits_of_openqasm_3_are_sites(self):
        circuit = qasm3.loads('OPENQASM 3; include "stdgates.inc"; cx $1, $3; h $0;')
        self.assertEqual(Operator(read_circuit(circuit)), Operator(circuit))
        data = YKYOTOC(seed=1).run([(circuit, (1, 3))]).result()[0].data
        self.assertLess(abs(data.commutator - 1), 4 * data.commutator_std)
