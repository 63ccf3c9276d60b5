"""The exact solvers, against dense SciPy."""

from unittest import TestCase

import numpy as np
from numpy.testing import assert_allclose
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly import models, reference
from test.systems import bond_chain
from test.truth import commutators, evolution


class TestFreeFermions(TestCase):
    def test_the_source_may_be_anywhere(self):
        twist = SparsePauliOp.from_sparse_list([("XY", [1, 2], 0.6), ("XZY", [2, 3, 4], 0.3)], 6)
        disordered = bond_chain([1, 0.4, -1.3, 0.8, 0.5], [0.2, -1, 0, 0.5, 0.9, 0.3]) + twist
        # At π/8 the OTOCs of the bare Ising chain pass through zero.
        times = [0.8, -0.3, 0, np.pi / 8]
        for chain in (disordered, models.ising_chain(5, 0.7), models.ising_chain(5, 0)):
            for source in range(chain.num_qubits):
                expected = [commutators(evolution(chain, time), source) for time in times]
                found = reference.exact_commutator(chain, times, source=source)
                assert_allclose(found, expected, atol=1e-10)

    def test_the_middle_of_a_long_chain(self):
        found = reference.exact_commutator(models.xy_chain(41, 2.1, 0.8), [0.1, 3], source=20)
        expected = commutators(evolution(models.xy_chain(7, 2.1, 0.8), 0.1), 3)
        assert_allclose(found[0, 19:22], expected[2:5], atol=1e-7)
        assert_allclose(found[1], found[1, ::-1], atol=1e-10)
        self.assertLess(found[0, :10].max(), 1e-12)

    def test_the_limit_is_stated(self):
        with self.assertRaisesRegex(ValueError, "360 with the source in the middle"):
            reference.exact_commutator(models.xy_chain(400, 0, 0), [1], source=200)
