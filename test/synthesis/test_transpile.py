"""Every way in through Qiskit."""

from unittest import mock

from qiskit import QuantumCircuit, transpile

from qiskit_butterfly import RTRSynthesis
from test import truth

from .common import BASIS, SynthesisTestCase, anisotropic_xy, distance, line, pairs_of


def holding(operation, qubits=None, width=None):
    circuit = QuantumCircuit(width or operation.num_qubits)
    circuit.append(operation, qubits or range(operation.num_qubits))
    return circuit


class TestUnitaryPlugin(SynthesisTestCase):
    def test_matrix_becomes_a_brick_wall(self):
        unitary = truth.evolution(anisotropic_xy(5), 1)
        circuit = QuantumCircuit(5)
        circuit.unitary(unitary, range(5))
        with mock.patch.object(
            RTRSynthesis, "run", autospec=True, side_effect=RTRSynthesis.run
        ) as run:
            compiled = transpile(circuit, basis_gates=BASIS, unitary_synthesis_method="rtr")
        self.assertEqual(run.call_args_list[0].args[1].shape, (32, 32))
        self.assertLessEqual(distance(compiled, unitary), 1e-3)
        self.assertLessEqual(set(compiled.count_ops()), set(BASIS))
        self.assertEqual(set(pairs_of(compiled)), set(line(5)))
        self.assertLessEqual(compiled.count_ops()["cz"], 30)
