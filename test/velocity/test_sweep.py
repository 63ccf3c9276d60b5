import os
import signal
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase

import numpy as np
from distributed import Client, LocalCluster
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly import (
    YKYOTOC,
    ButterflyVelocity,
    ButterflyVelocityResult,
    ButterflyWarning,
    models,
)
from test.systems import bond_chain
from test.velocity.helpers import algorithm, assert_same

CHAINS = [models.xy_chain(4, r, 1.0) for r in (0, 0, 1.5)] + [models.ising_chain(3, 1.05, 0.5)]


def die_once(marker, report):
    """Kill the worker that is the first to get well into a point."""
    if report["time"] > 0.5:
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return
        os.kill(os.getpid(), signal.SIGKILL)


class TestSweep(TestCase):
    @classmethod
    def setUpClass(cls):
        cls.serial = algorithm(precision=0.03).sweep(iter(CHAINS))

    def setUp(self):
        self.folder = Path(self.enterContext(TemporaryDirectory()))

    def check(self, results):
        for result, expected in zip(results, self.serial, strict=True):
            assert_same(result, expected)

    def test_points_are_independent_and_the_first_is_a_plain_estimate(self):
        self.assertNotEqual(self.serial[0].velocity, self.serial[1].velocity)
        assert_same(self.serial[0], algorithm(precision=0.03).estimate(CHAINS[0]))

    def test_pools(self):
        for pool in (ProcessPoolExecutor, ThreadPoolExecutor):
            with self.subTest(pool.__name__), pool(2) as executor:
                self.check(algorithm(precision=0.03).sweep(CHAINS, executor=executor))

    def test_dask_with_a_worker_killed_midway(self):
        marker = self.folder / "killed"
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
            Client(cluster) as client,
        ):
            results = algorithm(precision=0.03, callback=partial(die_once, marker)).sweep(
                CHAINS, executor=client.get_executor(), checkpoint=self.folder / "points"
            )
        self.assertTrue(marker.exists())
        self.check(results)

    def test_unseeded_sweeps_on_one_dask_client_are_independent(self):
        unseeded = algorithm(seed=None, precision=0.1)
        with Client(processes=False, n_workers=1, dashboard_address=None) as client:
            executor, kept = client.get_executor(), []
            # Dask answers from its cache for as long as an equal task's future is alive.
            submit = client.submit
            client.submit = lambda *task, **options: (
                kept.append(submit(*task, **options)) or kept[-1]
            )
            first, second = (unseeded.sweep(CHAINS[:1], executor=executor)[0] for _ in range(2))
        self.assertEqual(len(kept), 2)
        self.assertNotEqual(first.velocity, second.velocity)

    def test_a_checkpointed_sweep_is_not_measured_again(self):
        algorithm(precision=0.03).sweep(CHAINS[:3], checkpoint=self.folder)
        reports = []
        again = algorithm(precision=0.03, callback=reports.append)
        self.check(again.sweep(CHAINS, checkpoint=self.folder))
        self.assertEqual(sum(report["shots"] for report in reports), self.serial[3].shots)

    def test_failed_points_do_not_lose_the_others(self):
        def fail_late(report):
            if report["time"] > 100:
                raise RuntimeError("the job failed")

        points = [CHAINS[0], bond_chain([1, 0, 1]), SparsePauliOp("XXII", 1j), 0.01 * CHAINS[0]]
        with warnings.catch_warnings(
            record=True, action="always", category=ButterflyWarning
        ) as caught:
            results = algorithm(precision=0.03, callback=fail_late).sweep(points)
        assert_same(results[0], self.serial[0])
        self.assertTrue(np.isnan([result.velocity for result in results[1:]]).all())
        causes = ["Point 1: No velocity", "Point 2: .*not Hermitian", "Point 3: .*the job failed"]
        for warning, cause in zip(caught, causes, strict=True):
            self.assertRegex(str(warning.message), cause)
        self.assertGreater(results[3].shots, 0)
        for result in results:
            result.save(self.folder / "point.json")
            assert_same(ButterflyVelocityResult.load(self.folder / "point.json"), result)

    def test_a_sweep_says_where_its_rule_changes(self):
        chains = [models.xxz_chain(5, delta) for delta in (0, 0.001, 0.7)]
        with warnings.catch_warnings(record=True, action="always") as caught:
            algorithm(precision=0.1).sweep(chains)
        (told,) = (str(one.message) for one in caught if "rule" in str(one.message))
        self.assertRegex(told, "from point 1, .*level.* to point 2, .*centre")

    def test_a_subclass_that_overrides_run_is_refused(self):
        class Watching(YKYOTOC):
            def run(self, pubs, **options):
                return super().run(pubs, **options)

        with self.assertRaisesRegex(TypeError, "Watching overrides run.*wrap the sampler"):
            ButterflyVelocity(Watching())
        ButterflyVelocity(type("Named", (YKYOTOC,), {})())

    def test_bad_calls(self):
        for message, points, options in [
            ("use estimate", CHAINS[0], {}),
            ("no option 'sorce'", CHAINS, {"sorce": 1}),
            ("source", CHAINS, {"source": 9}),
            ("executor", CHAINS, {"executor": 4}),
        ]:
            with self.subTest(message), self.assertRaisesRegex((TypeError, ValueError), message):
                algorithm().sweep(points, **options)
