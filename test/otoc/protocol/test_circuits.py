"""The conjugate of a circuit, and the paper's circuit."""

import unittest

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import (
    HamiltonianGate,
    MCXGate,
    PauliEvolutionGate,
    QFTGate,
    RZGate,
    SGate,
    get_standard_gate_name_mapping,
)
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_clifford
from qiskit.synthesis import LieTrotter

from qiskit_butterfly.otoc.protocol.conjugation import conjugate_circuit
from qiskit_butterfly.otoc.protocol.copies import yky_circuit
from test.otoc.helpers import all_pairs, random_circuit, true_tables


class MatrixOnlyGate(Gate):
    def __init__(self):
        super().__init__("s", 1, [])

    def __array__(self, dtype=None, copy=None):
        return np.array([[0, 1j], [np.exp(0.4j), 0]])


def holding(operation):
    circuit = QuantumCircuit(operation.num_qubits + 1, global_phase=0.7)
    circuit.append(operation, circuit.qubits[:0:-1])
    return circuit


class TestConjugateCircuit(unittest.TestCase):
    def assert_conjugate(self, found, circuit):
        np.testing.assert_allclose(Operator(found).data, Operator(circuit).data.conj(), atol=1e-9)

    def test_every_standard_gate_keeps_its_parameters(self):
        for name, gate in get_standard_gate_name_mapping().items():
            if isinstance(gate, Gate):
                with self.subTest(name):
                    circuit = holding(gate)
                    values = dict(zip(circuit.parameters, [0.3, 1.1, -0.8, 2.3], strict=False))
                    conjugate = conjugate_circuit(circuit).assign_parameters(values)
                    self.assert_conjugate(conjugate, circuit.assign_parameters(values))

    def test_composite_operations(self):
        inner = random_circuit(2, seed=1)
        inner.name = "rx"
        for operation in [
            inner.to_gate(),
            inner.to_instruction(),
            random_circuit(2, seed=2).to_gate().control(1, annotated=False),
            RZGate(0.4).control(1, ctrl_state=0),
            SGate().control(2, annotated=True),
            MCXGate(3),
            QFTGate(3),
            HamiltonianGate(SparsePauliOp(["XY", "ZI"]), 0.4),
            MatrixOnlyGate(),
        ]:
            with self.subTest(operation.name):
                self.assert_conjugate(conjugate_circuit(holding(operation)), holding(operation))

    def test_clifford_up_to_its_undefined_phase(self):
        circuit = holding(random_clifford(3, seed=1))
        self.assertTrue(Operator(conjugate_circuit(circuit)).equiv(Operator(circuit).conjugate()))

    def test_registers_barriers_and_expressions_are_kept(self):
        angle = Parameter("angle")
        circuit = QuantumCircuit(QuantumRegister(1, "a"), QuantumRegister(1, "b"))
        circuit.global_phase = angle / 2
        circuit.rz(2 * angle + 1, 0)
        circuit.barrier()
        circuit.cp(angle.sin(), 0, 1)
        conjugate = conjugate_circuit(circuit)
        self.assertEqual(conjugate.qregs, circuit.qregs)
        self.assertEqual(conjugate.count_ops(), circuit.count_ops())
        self.assert_conjugate(conjugate.assign_parameters([0.4]), circuit.assign_parameters([0.4]))

    def test_evolution_gives_the_conjugate_of_its_synthesis(self):
        operator, time = SparsePauliOp(["XY", "ZI", "IY"]), Parameter("t")
        circuit = holding(PauliEvolutionGate(operator, time, synthesis=LieTrotter(reps=2)))
        conjugate = conjugate_circuit(circuit).assign_parameters([0.9])
        self.assert_conjugate(conjugate, circuit.assign_parameters([0.9]).decompose())
        exact = holding(PauliEvolutionGate(operator, 0.9))
        self.assert_conjugate(conjugate_circuit(exact), exact)
        with self.assertRaisesRegex(ValueError, "Bind the time"):
            conjugate_circuit(holding(PauliEvolutionGate(operator, time)))

    def test_refuses_what_is_not_a_circuit(self):
        with self.assertRaisesRegex(TypeError, "QuantumCircuit"):
            conjugate_circuit(np.eye(2))


class TestYkyCircuit(unittest.TestCase):
    def test_post_selection_gives_the_papers_fidelity(self):
        circuit = random_circuit(3, seed=4)
        for source, probe in all_pairs(3).reshape(-1, 2):
            protocol = yky_circuit(circuit, source, probe)
            state = Statevector(protocol.remove_final_measurements(inplace=False))
            odds = state.probabilities([probe + 1, 6 - probe, 0, 7]).reshape(4, 4)
            otoc = true_tables(circuit, (source, probe)).mean()
            self.assertAlmostEqual(odds[:, 0].sum(), otoc)
            self.assertAlmostEqual(odds[0, 0] / odds[:, 0].sum(), 1 / (4 * otoc))

    def test_qubits_stand_in_the_order_of_the_figure(self):
        circuit = QuantumCircuit(3)
        circuit.rz(Parameter("a"), 1)
        protocol = yky_circuit(circuit, 0, 2)

        def qubits_of(name):
            items = protocol.get_instructions(name)
            return [[protocol.find_bit(qubit).index for qubit in item.qubits] for item in items]

        self.assertEqual(qubits_of("cx"), [[0, 1], [2, 5], [3, 4], [6, 7], [3, 4], [0, 7]])
        self.assertEqual(qubits_of("rz"), [[2], [5]])
        self.assertEqual(qubits_of("measure"), [[3], [4], [0], [7]])
        self.assertEqual([register.name for register in protocol.cregs], ["probe", "reference"])
        self.assertEqual(protocol.parameters, circuit.parameters)

    def test_site_out_of_range(self):
        with self.assertRaisesRegex(ValueError, "probe must be at most 1"):
            yky_circuit(QuantumCircuit(2), 0, 2)
