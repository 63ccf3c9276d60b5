"""Velocities for which one echo reads every probe."""

from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase

import numpy as np
from qiskit.circuit.library import CZGate

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, models, reference
from test.systems import kicked_ising
from test.velocity.helpers import assert_agrees, assert_same


class Killed(BaseException):
    pass


def echo(**options):
    return ButterflyVelocity(YKYOTOC(copies=1, seed=1), **options)


class TestSharedShots(TestCase):
    def test_every_time_reads_every_probe_and_is_paid_once(self):
        chain, reports = models.ising_chain(5, 1.05, 0.5), []
        result = echo(precision=0.01, callback=reports.append).estimate(chain)
        assert_agrees(result, reference.exact_velocity(chain))
        self.assertFalse(np.isnan(result.commutator).any())
        self.assertLessEqual(reports[0]["shots"], 2000)

    def test_a_wide_clifford_period(self):
        for copies in (1, 2):
            result = ButterflyVelocity(YKYOTOC(copies=copies, seed=1)).estimate(kicked_ising(26))
            self.assertAlmostEqual(result.velocity, 1)

    def test_a_wide_ensemble_resumes_and_buys_nothing_twice(self):
        ensemble, reports = models.random_brickwall(18, CZGate(), clifford=True), []

        def die(report):
            reports.append(report)
            if len(reports) == 20:
                raise Killed

        with TemporaryDirectory() as folder:
            path = Path(folder, "run.json")
            self.assertRaises(Killed, echo(callback=die).estimate, ensemble, checkpoint=path)
            resumed = echo(callback=reports.append).estimate(ensemble, checkpoint=path)
            assert_same(echo(callback=self.fail).estimate(ensemble, checkpoint=path), resumed)
        self.assertEqual(resumed.shots, sum(report["shots"] for report in reports))
        # The infinite chain's velocity, from the Markov chain of Pauli strings.
        truth, _ = reference.brickwall_front(ensemble)
        self.assertLess(
            abs(resumed.velocity - truth), resumed.systematic_error + 3 * resumed.velocity_std
        )
