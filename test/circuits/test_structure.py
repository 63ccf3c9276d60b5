from functools import reduce
from unittest import TestCase

import numpy as np
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparseObservable, SparsePauliOp, random_unitary

from qiskit_butterfly import models
from qiskit_butterfly.circuits.majorana import majorana_form
from qiskit_butterfly.circuits.terms import PauliSum
from test.truth import placed


class TestPauliSum(TestCase):
    def test_merges_and_drops_terms(self):
        operator = SparsePauliOp(["IXY", "III", "IXY", "ZIZ", "ZII"], [1 + 1j, 2, 0.5 - 1j, 0, 3])
        merged = PauliSum.of(operator)
        self.assertEqual(merged.terms, (((0, 1), "YX", 1.5), ((2,), "Z", 3.0)))
        np.testing.assert_allclose(merged.to_operator().to_matrix(), operator.to_matrix())

    def test_expands_projectors(self):
        merged = PauliSum.of(SparseObservable("1X"))
        self.assertEqual(merged.terms, (((0,), "X", 0.5), ((0, 1), "XZ", -0.5)))

    def test_long_terms_join_only_unconnected_sites(self):
        listed = [
            ("XX", [0, 2], 1),
            ("XX", [1, 2], 1),
            ("ZZZ", [0, 1, 2], 1),
            ("XZX", [2, 3, 4], 1),
        ]
        edges = PauliSum.of(SparsePauliOp.from_sparse_list(listed, 5)).edges()
        self.assertEqual(edges, [(0, 2), (1, 2), (2, 3), (3, 4)])

    def test_bad_hamiltonians(self):
        for message, operator in [
            ("not Hermitian", SparsePauliOp("XX", 1e-12j)),
            ("NaN", SparsePauliOp("XX", np.nan)),
            ("unbound parameters: g", SparsePauliOp(["XX"], np.array([Parameter("g")]))),
            ("SparsePauliOp", np.eye(4)),
        ]:
            with self.subTest(message), self.assertRaisesRegex((TypeError, ValueError), message):
                PauliSum.of(operator)


class TestMajoranaForm(TestCase):
    def test_form_rebuilds_the_hamiltonian(self):
        strings = [("XY", [0, 1], 0.3), ("YZX", [1, 2, 3], -0.7), ("YZZY", [0, 1, 2, 3], 0.2)]
        chain = models.xy_chain(4, 2.1, 0.8) + SparsePauliOp.from_sparse_list(strings, 4)
        basis = reduce(np.kron, [random_unitary(2, seed=seed).data for seed in range(4)])
        rotated = SparsePauliOp.from_operator(basis @ chain.to_matrix() @ basis.conj().T, 0, 1e-13)
        gammas = [placed(4, "Z" * j + p, range(j + 1)) for j in range(4) for p in "XY"]
        for hamiltonian in (chain, rotated, models.ising_chain(4, 0.7), models.ising_chain(4, 0)):
            generator, bases = majorana_form(PauliSum.of(hamiltonian))
            quadratic = 0.25j * np.einsum("ab,aij,bjk->ik", generator, gammas, gammas)
            frame = reduce(np.kron, bases[::-1])
            rebuilt = frame @ quadratic @ frame.conj().T
            np.testing.assert_allclose(rebuilt, hamiltonian.to_matrix(), atol=1e-11)

    def test_interacting_chains_and_rings_have_none(self):
        for hamiltonian in (
            models.ising_chain(4, 1.05, 1e-6),
            models.xxz_chain(4, 0.5),
            models.xy_chain(4, 0, 0, periodic=True),
        ):
            self.assertIsNone(majorana_form(PauliSum.of(hamiltonian)))
