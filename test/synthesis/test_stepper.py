"""One step that serves all times."""

from qiskit.quantum_info import Operator

from qiskit_butterfly import RTRSynthesis, models
from qiskit_butterfly.circuits.gates import circuit_of
from qiskit_butterfly.synthesis.stepper import Stepper
from test import truth
from test.benchmarks.synthesis_peers import error_of
from test.synthesis.common import SynthesisTestCase, line, random_hamiltonian


class TestStepper(SynthesisTestCase):
    def test_its_bound_holds_before_between_and_beyond_its_steps(self):
        ions = models.power_law_chain(6, 1.1, {"XX": 1}, {"Z": 1})
        for hamiltonian in (ions, random_hamiltonian(4, line(4), 0)):
            stepper = Stepper(hamiltonian, RTRSynthesis(), 0.6, horizon=3, effort="no fit")
            for time in (0.2, 0.6, 1.0, 1.6, 4.4):
                gates, bound, _ = stepper.gates(time)
                matrix = Operator(circuit_of(gates, hamiltonian.num_qubits)).data
                with self.subTest(sites=hamiltonian.num_qubits, time=time):
                    self.assertLessEqual(bound, 1e-3)
                    actual = error_of(matrix, truth.evolution(hamiltonian, time))
                    self.assertLessEqual(actual, 1.01 * bound)
