"""Every ansatz in through Qiskit."""

import os
import subprocess
import sys
from itertools import product
from textwrap import dedent
from unittest import mock

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, InverseModifier
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, QFTGate, UnitaryGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp, random_unitary
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import HLSConfig
from qiskit_aer import AerSimulator

from qiskit_butterfly import ButterflyWarning, RTRSynthesis, RTRSynthesisPass, SynthesisError
from test import truth
from test.synthesis.common import (
    BASIS,
    SynthesisTestCase,
    anisotropic_xy,
    distance,
    line,
    mixed_ising,
    pairs_of,
    random_hamiltonian,
)


def devices():
    star = CouplingMap([(0, 1), (0, 2), (0, 3)])
    backend = GenericBackendV2(4, coupling_map=CouplingMap.from_line(4), seed=0)
    return {
        "basis only": {"basis_gates": BASIS},
        "one-ansatz map": {"basis_gates": ["cx", "u"], "coupling_map": star, "seed_transpiler": 0},
        "backend": {"backend": backend, "initial_layout": [3, 1, 0, 2], "seed_transpiler": 0},
        "target": {"target": backend.target, "seed_transpiler": 0},
    }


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

    def test_qubits_in_any_order_on_any_device_at_every_level(self):
        unitary = truth.evolution(random_hamiltonian(3, line(3), 0), 0.6)
        circuit = holding(UnitaryGate(unitary), [2, 0, 1], width=4)
        circuit.unitary(random_unitary(4, seed=1), [3, 0])
        circuit.unitary(random_unitary(2, seed=1), [1])
        config = {"tolerance": 1e-5, "connectivity": line(3)}
        for level, (name, device) in product(range(4), devices().items()):
            with self.subTest(name, level=level):
                compiled = transpile(
                    circuit,
                    optimization_level=level,
                    unitary_synthesis_method="rtr",
                    unitary_synthesis_plugin_config=config,
                    **device,
                )
                self.assertLess(distance(Operator.from_circuit(compiled), circuit), 1e-4)

    def test_no_basis_gates(self):
        for size in (1, 2, 3):
            for level in range(4):
                with self.subTest(size=size, level=level):
                    unitary = truth.evolution(random_hamiltonian(size, line(size), 0), 0.3)
                    compiled = transpile(
                        holding(UnitaryGate(unitary)),
                        optimization_level=level,
                        unitary_synthesis_method="rtr",
                    )
                    self.assertLess(distance(compiled, unitary), 1e-3)

    def test_hopeless_matrix_falls_back_to_an_exact_circuit(self):
        circuit = holding(UnitaryGate(random_unitary(32, seed=2)))
        with self.assertWarnsRegex(ButterflyWarning, "exact decomposition"):
            compiled = transpile(circuit, basis_gates=BASIS, unitary_synthesis_method="rtr")
        self.assertLess(distance(compiled, circuit), 1e-6)

    def test_fixed_depth_is_handed_over_with_a_warning(self):
        unitary = truth.evolution(mixed_ising(4), 1)
        with self.assertWarnsRegex(ButterflyWarning, "with 2 layers"):
            dag = RTRSynthesis().run(unitary, config={"layers": 2})
        self.assertEqual(dag.depth(), 2)

    def test_misspelt_option(self):
        with self.assertRaisesRegex(ValueError, "'tolerence'.*valid options are layers, tolerance"):
            transpile(
                holding(UnitaryGate(np.eye(8))),
                basis_gates=BASIS,
                unitary_synthesis_method="rtr",
                unitary_synthesis_plugin_config={"tolerence": 1e-3},
            )


class TestEvolutions(SynthesisTestCase):
    def test_plugin_and_synthesis_argument_on_any_device_at_every_level(self):
        hamiltonian = mixed_ising(4) + SparsePauliOp("IIII", 0.3)
        unitary = truth.evolution(hamiltonian, 0.5)
        ways = {
            "plugin": (None, {"hls_config": HLSConfig(PauliEvolution=[("rtr", {"seed": 1})])}),
            "argument": (RTRSynthesis(), {}),
        }
        for level, (name, device), ansatz in product(range(4), devices().items(), ways):
            with self.subTest(name, level=level, ansatz=ansatz):
                synthesis, options = ways[ansatz]
                circuit = holding(PauliEvolutionGate(hamiltonian, 0.5, synthesis=synthesis))
                compiled = transpile(circuit, optimization_level=level, **options, **device)
                self.assertNotIn("PauliEvolution", compiled.count_ops())
                self.assertLess(distance(Operator.from_circuit(compiled), unitary), 1.01e-3)

    def transpile(self, **options):
        config = HLSConfig(PauliEvolution=[("rtr", options)])
        circuit = holding(PauliEvolutionGate(mixed_ising(4), 1))
        return transpile(circuit, basis_gates=BASIS, hls_config=config)

    def test_missed_tolerance_raises_unless_the_depth_was_chosen(self):
        with self.assertRaisesRegex(SynthesisError, "Raise max_layers"):
            self.transpile(max_layers=2)
        with self.assertWarns(ButterflyWarning):
            self.assertLessEqual(self.transpile(layers=2).count_ops()["cz"], 9)

    def test_misspelt_option(self):
        with self.assertRaisesRegex(ValueError, "'depth'.*valid options are layers"):
            self.transpile(depth=3)


class TestPass(SynthesisTestCase):
    def test_reaches_the_gates_that_qiskit_skips(self):
        hamiltonian = mixed_ising(3)
        unitary = UnitaryGate(truth.evolution(hamiltonian, 0.4))
        nested = holding(holding(unitary, [1, 2, 0]).to_gate()).to_instruction()
        operations = {
            "plain": unitary,
            "nested": nested,
            "inverted": AnnotatedOperation(unitary, InverseModifier()),
            "HamiltonianGate": HamiltonianGate(hamiltonian.to_matrix(), 0.4),
            "evolution": PauliEvolutionGate(hamiltonian, 0.4),
        }
        for name, operation in operations.items():
            with self.subTest(name):
                circuit = holding(operation, [3, 0, 1], width=4)
                walls = RTRSynthesisPass(RTRSynthesis(tolerance=1e-5))(circuit)
                opened = walls.decompose() if name == "inverted" else walls
                self.assertEqual(max(len(gate.qubits) for gate in opened.data), 2)
                compiled = transpile(walls, AerSimulator(), optimization_level=0)
                self.assertLess(distance(compiled, circuit), 1e-5)

    def test_control_flow_and_other_gates(self):
        circuit = QuantumCircuit(3, 1)
        circuit.append(QFTGate(3), range(3))
        circuit.measure(0, 0)
        with circuit.if_test((0, 1)):
            circuit.append(PauliEvolutionGate(mixed_ising(3), 0.4), range(3))
        compiled = RTRSynthesisPass()(circuit)
        self.assertEqual([gate.name for gate in compiled.data], ["qft", "measure", "if_else"])
        (body,) = compiled.data[2].operation.blocks
        self.assertEqual(set(body.count_ops()), {"unitary"})
        self.assertLess(distance(body, truth.evolution(mixed_ising(3), 0.4)), 1e-3)


class TestProcesses(SynthesisTestCase):
    def run_python(self, script):
        environment = {
            **os.environ,
            "QISKIT_PARALLEL": "TRUE",
            "QISKIT_IGNORE_USER_SETTINGS": "TRUE",
        }
        done = subprocess.run(
            [sys.executable, "-c", dedent(script)], env=environment, capture_output=True, text=True
        )
        self.assertEqual(done.returncode, 0, done.stderr)
        return done.stdout.strip()

    def test_several_processes_give_the_same_circuits(self):
        script = """
            from qiskit import QuantumCircuit, transpile
            from qiskit.circuit.library import PauliEvolutionGate
            from qiskit_butterfly import RTRSynthesis, models
            from scipy.linalg import expm

            chain = models.ising_chain(4, 1.05, 0.5)
            circuits = [QuantumCircuit(4), QuantumCircuit(4)]
            circuits[0].unitary(expm(-0.5j * chain.to_matrix()), range(4))
            circuits[1].append(PauliEvolutionGate(chain, 0.7, synthesis=RTRSynthesis()), range(4))
            options = dict(basis_gates=["cz", "u"], unitary_synthesis_method="rtr")
            many, one = (transpile(circuits, num_processes=n, **options) for n in (2, 1))
            print(many == one)
        """
        self.assertEqual(self.run_python(script), "True")

    def test_plugins_load_no_numerical_code(self):
        script = """
            import sys
            import qiskit.transpiler.passes
            before = set(sys.modules)
            import qiskit_butterfly.synthesis.plugin
            added = set(sys.modules) - before
            print([name for name in added if "qiskit_butterfly" not in name or "wall" in name])
        """
        self.assertEqual(self.run_python(script), "[]")
