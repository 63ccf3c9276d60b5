import json
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase, mock

from hypothesis import given
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit.library import CXGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator

from qiskit_butterfly.cli.reading import read_dynamics
from test.cli.test_commands import run
from test.drawing import examples, seeds

QASM2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
QASM3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'


def as_qpy(circuits):
    qpy.dump(circuits, stream := BytesIO())
    return stream.getvalue()


class TestFiles(TestCase):
    def setUp(self):
        self.path = Path(self.enterContext(TemporaryDirectory()), "system")

    def written(self, content):
        self.path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(self.path)

    def measure(self, content):
        status, out, err = run("file --seed 1 --precision 0.05 --json", self.written(content))
        self.assertEqual((status, err), (0, ""))
        return json.loads(out)

    def check_refused(self, cases):
        for content, text in cases:
            with self.subTest(text):
                status, out, err = run("file", self.written(content))
                self.assertEqual((status, out, err.count("\n")), (2, "", 1))
                self.assertRegex(err, text)

    def check_read_back(self, seed, write):
        circuit = random_circuit(3, 3, max_operands=2, seed=seed)
        read = read_dynamics(self.written(write(circuit)))
        self.assertTrue(Operator(read).equiv(Operator(circuit)))

    def test_a_table_of_the_papers_chain(self):
        printed = self.measure("".join(f"0,5;{p}{i} {p}{i + 1}\n" for i in range(4) for p in "XY"))
        self.assertAlmostEqual(printed["exact_velocity"], 2.06226, 5)
        self.assertLess(abs(printed["velocity"] - 2.06226), 4 * printed["velocity_std"])

    def test_a_dual_unitary_period(self):
        period = QuantumCircuit(7)
        for site in (0, 2, 4, 1, 3, 5):
            period.swap(site, site + 1)
            period.rzz(0.7, site, site + 1)
            period.rx(1.0, [site, site + 1])
        period.measure_all()
        printed = self.measure(qasm2.dumps(period))
        self.assertEqual(printed["model"]["kind"], "period")
        self.assertAlmostEqual(printed["velocity"], 2)

    @examples(20)
    @given(seeds)
    def test_qasm2_and_qpy_are_read_back(self, seed):
        self.check_read_back(
            seed, lambda one: f"// a period\r\n{qasm2.dumps(one)}".encode("utf-16")
        )
        self.check_read_back(seed, as_qpy)

    @examples(10)
    @given(seeds)
    def test_qasm3_is_read_back(self, seed):
        self.check_read_back(seed, lambda one: f"/* a\nperiod */{qasm3.dumps(one)}")

    def test_a_defined_gate_takes_its_arguments_as_declared(self):
        expected = QuantumCircuit(1)
        expected.rx(0.3, 0)
        expected.rz(1.1, 0)
        kick = "gate kick(hx, dz) a { rx(hx) a; rz(dz) a; }"
        many = ", ".join(f"p{k}" for k in range(11))
        for definitions, call in [
            (kick, "kick(0.3, 1.1)"),
            (kick + "gate outer(dz, hx) a { kick(dz, hx / 2) a; }", "outer(0.3, 2.2)"),
            ("gate g(z, idle, b) a { rx(z) a; gphase(z); inv @ rz(-b) a; }", "g(0.3, 9, 1.1)"),
            (f"gate g({many}) a {{ rx(p2) a; rz(p10) a; }}", f"g(0, 0, 0.3, {'0, ' * 7}1.1)"),
        ]:
            with self.subTest(call):
                read = read_dynamics(self.written(f"{QASM3}{definitions} qubit q; {call} q;"))
                self.assertTrue(Operator(read).equiv(Operator(expected)))

    def test_a_division_of_whole_numbers_is_refused_in_qasm3_alone(self):
        self.check_refused(
            [
                (QASM3 + "qubit[2] q;\nrx(1/2) q[0];", "line 4: '1 / 2' divides"),
                (QASM3 + "gate g(t) a {\nrz(-(1 + 2) / 4 * t) a; }", "line 4: .*/ 4' divides"),
            ]
        )
        for text in QASM3 + "qubit[1] q; rx(1.0/2) q;", QASM2 + "qreg q[1]; rx(1/2) q;":
            self.assertAlmostEqual(read_dynamics(self.written(text)).data[0].params[0], 0.5)

    def test_physical_qubits_keep_their_numbers(self):
        layers = "".join(f"swap ${site}, ${site + 1};" for site in (4, 2, 0, 5, 3, 1))
        printed = self.measure(f"{QASM3}{layers}")
        self.assertEqual(printed["spreading_times"][1::2], [1, 2, 3])

    def test_a_files_own_gate_is_not_replaced_by_qiskits(self):
        text = QASM2 + "gate swap a, b { cx a, b; }\nqreg q[2];\nswap q[0], q[1];"
        self.assertEqual(Operator(read_dynamics(self.written(text))), Operator(CXGate()))

    def test_refusals(self):
        whole = as_qpy(QuantumCircuit(2))
        self.check_refused(
            [
                ("1,X0\n1,Q1", "system, line 2: 'Q1' is not a Pauli term"),
                (QASM2 + "qreg q[2];\nwarp q[0];", "line 4: .*warp"),
                (QASM2 + 'include "gates.inc";', "line 3: .*gates.inc"),
                (QASM3 + 'include "gates.inc";', "line 3: .*stdgates"),
                (QASM2 + "qreg q[4000000000];", "line 3: .*5,000 qubits"),
                (QASM3 + "x $4000000000;", "line 3: .*5,000 qubits"),
                (whole[:6] + bytes([12]) + whole[7:], "QPY 12"),
                (whole[:40], "damaged"),
                (as_qpy([QuantumCircuit(2)] * 2), "2 circuits"),
            ]
        )

    def test_qasm3_errors_have_their_line(self):
        self.check_refused(
            [
                (QASM3 + "qubit[2] q;\nwarp q[0];", "line 4: .*warp"),
                (QASM3 + "qubit[2] q;\ncx q[0],, q[1];", "line 4: "),
                (QASM3 + "qubit[2] q;\n\nx ` q[0];", "line 5: "),
                (QASM3 + "qubit[2000000 * 2000000] q;", "line 3: .*plain number"),
            ]
        )

    def test_qasm3_without_its_reader(self):
        with mock.patch("qiskit_butterfly.cli.reading.HAS_QASM3_IMPORT", False):
            self.check_refused([(QASM3 + "qubit[2] q;", "pip install qiskit-qasm3-import")])
