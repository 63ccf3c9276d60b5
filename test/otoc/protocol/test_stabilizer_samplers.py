"""Aer's stabilizer method runs the circuits that are submitted for a Clifford circuit."""

import warnings

import numpy as np
from qiskit_aer.primitives import SamplerV2

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, models, reference
from test.otoc.helpers import EstimatorTestCase, measure, true_commutator


def on_stabilizers(**options):
    sampler = SamplerV2(seed=1, options={"backend_options": {"method": "stabilizer"}})
    return YKYOTOC(sampler, seed=1, **options)


class TestStabilizerMethod(EstimatorTestCase):
    def test_each_protocol_gives_the_exact_commutator(self):
        circuit = models.random_brickwall(5, clifford=True).circuit(3, seed=1)
        sites = [(1, probe) for probe in range(5)]
        for options in {"copies": 1}, {"reference_qubits": False}:
            data = measure(on_stabilizers(**options), circuit, sites, 600).data
            np.testing.assert_allclose(data.commutator, true_commutator(circuit, sites), atol=1e-9)

    def test_the_angles_of_an_ensemble_are_whole_quarter_turns(self):
        ensemble, times = models.random_brickwall(4, clifford=True), [1, 2, 3]
        algorithm = ButterflyVelocity(on_stabilizers(copies=1), precision=0.5)
        with warnings.catch_warnings(action="ignore"):  # Aer repeats its seed in each job.
            result = algorithm.estimate(ensemble, times=times)
        exact = reference.exact_commutator(ensemble, times)[:, 1:]
        self.assert_within_bars(result.commutator, result.commutator_std, exact)
