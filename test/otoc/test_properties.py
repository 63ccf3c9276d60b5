"""Conjugation and broadcasting, on drawn circuits and shapes."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import mutually_broadcastable_shapes
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator

from qiskit_butterfly import YKYOTOC, conjugate_circuit
from test.drawing import examples, seeds
from test.otoc.helpers import EstimatorTestCase, true_commutator


class TestProperties(EstimatorTestCase):
    @examples(50)
    @given(st.integers(1, 4), st.integers(0, 5), seeds)
    def test_the_conjugate_circuit_has_the_conjugate_matrix(self, size, depth, seed):
        circuit = random_circuit(size, depth, seed=seed)
        conjugate = Operator(conjugate_circuit(circuit)).data
        np.testing.assert_allclose(conjugate, Operator(circuit).data.conj(), atol=1e-9)

    @examples(20)
    @given(mutually_broadcastable_shapes(num_shapes=2, max_dims=3, max_side=2), seeds)
    def test_sites_and_values_broadcast_as_arrays_do(self, shapes, seed):
        rng = np.random.default_rng(seed)
        circuit = QuantumCircuit(2)
        circuit.crx(Parameter("a"), 0, 1)
        circuit.rxx(Parameter("b"), 0, 1)
        sites = rng.integers(2, size=(*shapes.input_shapes[0], 2))
        values = rng.uniform(0.5, 2.5, size=(*shapes.input_shapes[1], 2))
        data = YKYOTOC(seed=seed).run([(circuit, sites, values)]).result()[0].data
        self.assertEqual(data.shape, shapes.result_shape)
        sites, values = np.broadcast_arrays(sites, values)
        for index in np.ndindex(data.shape):
            truth = true_commutator(circuit.assign_parameters(values[index]), sites[index])
            self.assert_within_bars(data.commutator[index], data.commutator_std[index], truth)
