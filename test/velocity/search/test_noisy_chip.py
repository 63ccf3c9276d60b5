"""The search on a chip's exact front, with noise that grows with depth as a fake Heron's does."""

from unittest import TestCase

import numpy as np
from qiskit.circuit.library import CZGate

from qiskit_butterfly import models, reference
from qiskit_butterfly.velocity.log import Log, Measurement
from qiskit_butterfly.velocity.measuring import affordable
from qiskit_butterfly.velocity.problem import Problem
from qiskit_butterfly.velocity.search.rounds import Aims, next_requests
from test.otoc.helpers import fake
from test.velocity.helpers import result_of

AIMS = Aims("auto", 0.03, 4_000_000, shares_shots=True, reads_all=True)


class TestNoisyChip(TestCase):
    def test_shots_go_where_noise_hides_the_next_rises(self):
        backend, rng = fake("Kingston"), np.random.default_rng(0)
        ensemble = models.random_circuits(backend, CZGate(), clifford=True)
        positions = backend.configuration().coords
        exact = reference.exact_commutator(ensemble, range(40), source=67)
        problem = Problem.of(ensemble, 67, None, "auto", None, None, positions)
        log = Log(len(problem.probes))
        while wanted := affordable(next_requests(problem, log, AIMS), AIMS, 4e6 - log.executions):
            for request in wanted:
                values = exact[int(request.time), np.take(problem.probes, request.probes)]
                one_shot = np.interp(request.time, [0, 10, 14, 20, 30], [8, 16, 30, 58, 300])
                stds = one_shot * np.sqrt((0.3 + values) / request.shots)
                noisy = rng.normal(values, stds)
                noisy[rng.random(len(noisy)) < (request.time - 19) / 6] = np.nan
                log.add(Measurement(request, noisy, np.diag(stds**2), request.shots, "test"))
        result = result_of(problem, log, AIMS)
        # The same chip without noise, watched to the end, has 0.278.
        self.assertAlmostEqual(result.velocity / 0.278, 1, delta=0.15)
        self.assertLess(result.systematic_error + 2 * result.velocity_std, 0.3 * result.velocity)
        self.assertIn("The velocity is the mean over all directions", str(result))
        # From layer 25 on, no probe has a signal.
        self.assertLess(result.times[-1], 25)
