"""What other programs print is read back.

printed.json holds one operator as each program printed it, under the version that did.
"""

import json
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from qiskit.quantum_info import SparseObservable, SparsePauliOp, random_pauli_list

from test.models.files.test_loading import FileTest
from test.truth import placed

PRINTED = json.loads(Path(__file__).with_name("printed.json").read_text(encoding="utf-8"))
QISKIT_FORMS = [
    lambda op: op,
    lambda op: op.to_list(),
    lambda op: dict(op.to_list()),
    lambda op: list(zip(op.paulis, op.coeffs, strict=True)),
    lambda op: "\n".join(map(str, op.to_list())),
    lambda op: f"SparsePauliOp.from_sparse_list({op.to_sparse_list()}, num_qubits={op.num_qubits})",
    SparseObservable,
]


class TestPrinted(FileTest):
    def test_pennylane_cirq_openfermion_and_pandas(self):
        expected = 0.5 * placed(4, "XX", [0, 1]) - 1.25 * placed(4, "Z", [2])
        expected = expected + placed(4, "YZY", [0, 1, 3]) + 2 * np.eye(16)
        for program, samples in PRINTED.items():
            for name, text in samples.items():
                with self.subTest(f"{program}: {name}"):
                    assert_allclose(self.load(text).to_matrix(), expected, atol=1e-14)

    def test_the_installed_qiskit(self):
        rng = np.random.default_rng(0)
        for width, count in (1, 1), (1, 5), (2, 1), (3, 2), (5, 30), (40, 100):
            paulis = random_pauli_list(width, count, seed=rng, phase=False)
            # NumPy prints eight decimals.
            values = rng.normal(size=count).round(4) * 10.0 ** rng.integers(-3, 4, count)
            operator = SparsePauliOp(paulis, values)
            for form in QISKIT_FORMS if width > 3 else QISKIT_FORMS[:2] + QISKIT_FORMS[3:]:
                for name in "", "H = ", "run 7\n2026-01-05 10:00:01 INFO Hamiltonian: ":
                    text = f"{name}{form(operator.simplify(atol=0, rtol=0))}\n"
                    with self.subTest(text[:80]):
                        self.assertTrue(self.load(text).equiv(operator, atol=1e-10))

    def test_what_was_not_printed_whole_or_in_paulis_is_refused(self):
        for printed, cause in [
            (SparsePauliOp(["XX"] * 1001), r"line 2: .*to_list\(\)"),
            (SparseObservable.from_list([("XX", 1), ("X+", 1)]), "from_sparse_observable"),
            ("1.000*X(q(0))+1.000*Z(q(1, 1))", "Number the qubits"),
            ("0.5 * X(0) + Z('a')", "Number the qubits"),
            ("X(0) @ (Y(1) + Z(1))", "Multiply it out"),
        ]:
            with self.subTest(cause), self.assertRaisesRegex(ValueError, cause):
                self.load(str(printed))
