"""Velocities of interacting systems under noise, against the same systems' exact ones."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorSampler
from qiskit.transpiler import CouplingMap

from qiskit_butterfly import (
    YKYOTOC,
    ButterflyVelocity,
    ButterflyVelocityResult,
    ButterflyWarning,
    NoSpreadingError,
    RTRSynthesis,
    models,
    reference,
)
from qiskit_butterfly.velocity.log import Log, Measurement, Request
from qiskit_butterfly.velocity.problem import Problem
from qiskit_butterfly.velocity.search.rounds import Aims
from qiskit_butterfly.velocity.tradeoff import commutator_error
from test.otoc.helpers import fake, ising_wall, line
from test.velocity.helpers import algorithm, assert_same, result_of

CHAIN = models.ising_chain(3, 1.05, 0.5)


def on(backend, synthesis=None, copies=1, **options):
    estimator = YKYOTOC.from_backend(backend, copies=copies, seed=1)
    return ButterflyVelocity(estimator, synthesis, **{"precision": 0.03, **options})


class TestDeviceError(TestCase):
    def setUp(self):
        self.enterContext(warnings.catch_warnings(action="error", category=ButterflyWarning))

    def assert_holds(self, result, exact):
        bar = result.device_error + 4 * result.velocity_std
        self.assertLess(abs(result.velocity - exact.velocity), bar)
        self.assertGreater(result.device_error, 0)
        self.assertLess(bar, 0.25 * exact.velocity)

    def test_it_holds_the_truth_and_survives_saving(self):
        exact = reference.exact_velocity(CHAIN)
        with TemporaryDirectory() as folder:
            checkpoint, saved = Path(folder, "run.json"), Path(folder, "result.json")
            result = on(line(0.02)).estimate(CHAIN, checkpoint=checkpoint)
            assert_same(on(line(0.02)).estimate(CHAIN, checkpoint=checkpoint), result)
            result.save(saved)
            assert_same(ButterflyVelocityResult.load(saved).refit(), result)
        self.assert_holds(result, exact)
        self.assertRegex(str(result), r"device +± 0\.\d+")
        # A level on a short chain has a bar of its own, in proportion to the velocity.
        own = exact.systematic_error * result.velocity / exact.velocity
        self.assertAlmostEqual(result.systematic_error, np.hypot(own, result.device_error), 3)

    def test_it_is_zero_without_noise(self):
        sampler = StatevectorSampler(seed=np.random.default_rng(1))
        for measuring in algorithm(precision=0.2), ButterflyVelocity(YKYOTOC(sampler), precision=1):
            self.assertEqual(measuring.estimate(CHAIN, times=np.arange(9) / 10).device_error, 0)
        self.assertEqual(reference.exact_velocity(CHAIN).device_error, 0)

    def test_a_line_of_probes_in_a_lattice(self):
        ladder = models.lattice(CouplingMap.from_grid(2, 3), {"ZZ": 1}, {"X": 1.05, "Z": 0.5})
        result = on(fake("GuadalupeV2"), precision=0.05).estimate(ladder, probes=[1, 2])
        self.assert_holds(result, reference.exact_velocity(ladder, probes=[1, 2]))

    def test_whole_steps_move_only_if_a_value_is_in_doubt(self):
        period = QuantumCircuit(3)
        period.rx(np.pi / 2, range(3))
        period.rzz(np.pi / 2, [0, 1], [1, 2])
        exact, result = reference.exact_velocity(period), on(line(0.02)).estimate(period)
        self.assertEqual((result.velocity, result.device_error), (exact.velocity, 0))

        for first, moves in [(0.09, True), (0.07, False)]:
            problem, log = Problem.of(period, 0, None, 0.1, None), Log(2)
            for time, values in [(1, [first, 0]), (2, [1, 0]), (7, [1, 0.05]), (8, [1, 1])]:
                request = Request(time, (0, 1), 1000)
                log.add(Measurement(request, np.array(values), np.eye(2) / 1e6, 1000, "", 0.02))
            found = result_of(problem, log, Aims("auto", 0.01, 10**6))
            self.assertEqual(found.device_error > 0, moves)


class TestLostSignal(TestCase):
    def test_a_probe_behind_a_bad_coupler_is_left_out(self):
        chain, backend = models.ising_chain(4, 1.05, 0.5), line(0.001, 4)
        for pair in [(2, 3), (3, 2)]:
            backend.target["cz"][pair].error = 0.24
        with self.assertWarnsRegex(ButterflyWarning, r"signal is lost at probes \[3\]") as caught:
            result = on(backend, RTRSynthesis(tolerance=0.01)).estimate(chain)
        self.assertEqual(result.fit.probes, (1, 2))
        self.assertNotRegex(" ".join(str(one.message) for one in caught.warnings), "ballistic|pub")
        # It crosses at 1.22, and is not awaited for long.
        self.assertLess(result.times[-1], 2.5)

    def test_no_velocity_is_blamed_on_the_noise(self):
        with self.assertRaisesRegex(NoSpreadingError, "signal is lost"):
            on(line(0.24, 3), RTRSynthesis(tolerance=0.01)).estimate(CHAIN)


class TestCompilingForTheDevice(TestCase):
    def test_the_default_trades_error_for_gates_and_a_given_synthesis_does_not(self):
        chain, backend = models.ising_chain(4, 1.05, 0.5), line(0.02)
        default, given = (on(backend, one).plan(chain) for one in (None, RTRSynthesis()))
        self.assertGreater(np.mean(np.log(given.signal) / np.log(default.signal)), 1.1)

    def test_the_bar_for_a_wall_holds_what_its_error_does(self):
        chain, held = models.ising_chain(5, 0.9, 0.8), []
        for time in np.linspace(0.5, 2, 8):
            wall = RTRSynthesis(tolerance=0.03).fit(PauliEvolutionGate(chain, time))
            truth = reference.exact_commutator(chain, [time])[0]
            found = reference.exact_commutator(wall.circuit, [1])[0]
            held += list((abs(found - truth) <= commutator_error(wall.error, truth))[truth > 0.03])
        # Nine in ten, less three standard errors.
        self.assertGreater(np.mean(held), 0.9 - 3 * 0.3 / len(held) ** 0.5)

    def test_a_plan_names_the_echo_where_it_keeps_much_more(self):
        deep, shallow = (ising_wall(5, 8, steps=16), (0, 4)), (ising_wall(2, 0.2, steps=1), (0, 1))
        two, one = (YKYOTOC.from_backend(fake("Torino"), copies=copies) for copies in (2, 1))
        self.assertIn("copies=1", str(two.plan([shallow, deep])))
        self.assertEqual(two.plan([shallow]).advice + one.plan([deep]).advice, "")
