"""The rounds on a queue, on known fronts with Gaussian shot noise."""

from unittest import TestCase

import numpy as np
from scipy.special import erfc

from qiskit_butterfly import models, reference
from qiskit_butterfly.velocity.log import Log, Measurement
from qiskit_butterfly.velocity.problem import Problem
from qiskit_butterfly.velocity.search.rounds import Aims, next_requests
from test.velocity.helpers import result_of

AIMS = Aims("auto", 0.01, 10**7, has_queue=True)


def chain(sites):
    return models.ising_chain(sites, 1.05, 0.5)


def follow(system, threshold, commutator, seed=0):
    """Return the result, the rounds and the executions."""
    problem = Problem.of(system, 0, None, threshold, None)
    log, rng = Log(system.num_qubits - 1), np.random.default_rng(seed)
    for rounds in range(30):
        requests = next_requests(problem, log, AIMS)
        if not requests:
            return result_of(problem, log, AIMS), rounds, log.executions
        for request in requests:
            values = commutator(request.time, np.array(request.probes) + 1)
            stds = np.sqrt((values * (2 - values) + 1e-3) / request.shots)
            log.add(
                Measurement(request, rng.normal(values, stds), np.diag(stds**2), request.cost, "")
            )
    raise AssertionError("The search does not end.")


def moving(velocity):
    """A front of fixed shape, all of whose levels move at that velocity.

    It takes about a bond's own time to rise, as the fronts of such bonds do.
    """
    return lambda time, sites: 9 / 16 * erfc(((sites - 1) / velocity + 0.65 - time) / 0.4)


class TestRounds(TestCase):
    def test_fronts_far_from_the_first_guess(self):
        for velocity in (0.7, 2, 4):
            for sites, threshold in [(4, 0.1), (8, 0.1), (8, "auto"), (6, 0.5)]:
                with self.subTest(velocity=velocity, sites=sites, threshold=threshold):
                    front, rounds, _ = follow(chain(sites), threshold, moving(velocity))
                    fit = front.fit
                    self.assertLessEqual(fit.velocity_std, 0.01 * fit.velocity)
                    self.assertLess(abs(fit.velocity - velocity), 4 * fit.velocity_std)
                    self.assertLessEqual(rounds, 5)

    def test_a_front_that_dies_is_not_chased(self):
        def blocked(time, sites):
            return moving(2)(time, sites) * (sites < 4)

        front, _, executions = follow(chain(30), 0.1, blocked)
        self.assertEqual(np.isfinite(front.spreading_times).sum(), 3)
        self.assertLess(executions, 700_000)

    def test_slow_chains_take_at_most_five_rounds(self):
        for r, h in [(0.7, 0), (1, 0.5)]:
            slow = models.xy_chain(8, r, h)
            exact = reference.exact_velocity(slow)

            def commutator(time, sites, slow=slow):
                return reference.exact_commutator(slow, [time])[0, sites]

            for seed in range(3):
                front, rounds, _ = follow(slow, 0.1, commutator, seed)
                self.assertLessEqual(rounds, 5)
                # The last probe of XY(0.7, 0) passes the threshold by only 0.0003.
                pulls = (front.spreading_times - exact.spreading_times) / front.spreading_times_std
                self.assertLess(np.abs(pulls[:-1]).max(), 4)
