"""Circuits mean the same however they were written or transpiled."""

import unittest
import warnings

import numpy as np
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import CouplingMap

from qiskit_butterfly import YKYOTOC, ButterflyWarning, RTRSynthesis, models, reference
from qiskit_butterfly.circuits.user_circuits import read_circuit
from qiskit_butterfly.otoc.protocol.conjugation import conjugate_circuit
from test import truth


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

    def test_moved_sites_are_told(self):
        cx, swap = QuantumCircuit(3), QuantumCircuit(2)
        cx.cx(0, 1)
        swap.swap(0, 1)
        line = CouplingMap.from_line(3)
        for circuit, expected in [
            (transpile(cx, coupling_map=line, initial_layout=[2, 1, 0]), 1),
            (transpile(swap, basis_gates=["u", "cx"], optimization_level=2), 1.5),
        ]:
            with self.assertWarnsRegex(ButterflyWarning, "follow_layout=True") as caught:
                self.assert_measures(0, circuit, (0, 1))
            self.assertEqual(caught.filename, __file__)
            self.assert_measures(0, circuit, (0, 1), follow_layout=False)
            self.assert_measures(expected, circuit, (0, 1), follow_layout=True)
        self.assert_measures(1, transpile(cx, coupling_map=line, initial_layout=[0, 1, 2]), (0, 1))

    def test_one_trotter_step_by_default_is_told(self):
        chain = models.ising_chain(3, 1, 0)
        plain = holding(PauliEvolutionGate(chain, 1))
        boxed = QuantumCircuit(3)
        with boxed.box():
            boxed.compose(plain, inplace=True)
        for circuit in (plain, holding(plain.to_gate()), holding(plain.to_gate().control()), boxed):
            with self.assertWarnsRegex(ButterflyWarning, "one Lie-Trotter step"):
                YKYOTOC().plan([(circuit, (0, 2))])
        with self.assertWarnsRegex(ButterflyWarning, "one Lie-Trotter step"):
            reference.exact_commutator(plain, [1])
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
