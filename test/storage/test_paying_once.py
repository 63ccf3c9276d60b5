"""Whatever goes wrong, the checkpoint records what is billed, and that stays within max_shots."""

import errno
import json
import multiprocessing
import os
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from unittest import mock, skipUnless

from qiskit_ibm_runtime import Batch, RuntimeInvalidStateError, RuntimeJobMaxTimeoutError, SamplerV2

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, NoSpreadingError, ResultFileError
from qiskit_butterfly.storage import files
from test.otoc.helpers import RecordingSampler
from test.velocity.helpers import algorithm
from test.velocity.test_paid_jobs import CHAIN, Death, PaidCase


@contextmanager
def disk(is_full):
    """Fail each write for whose size in bytes ``is_full`` is true."""

    def fsync(descriptor):
        if is_full(os.fstat(descriptor).st_size):
            raise OSError(errno.ENOSPC, "No space left on device")

    with mock.patch.object(files.os, "fsync", fsync):
        yield


def wait_for_ever(path, started):
    def wait(_):
        started.set()
        time.sleep(60)

    algorithm(callback=wait).estimate(CHAIN, checkpoint=path)


class TestPayingOnce(PaidCase):
    def estimate(self, mode=None, sampler=None, **options):
        estimator = YKYOTOC.from_backend(
            mode or self.cloud.backend(), sampler=sampler, mitigation=False, seed=1
        )
        options = {"precision": 0.1, **options}
        return ButterflyVelocity(estimator, **options).estimate(CHAIN, checkpoint=self.path)

    def assert_recorded(self):
        saved = json.loads(self.path.read_text()) if self.path.exists() else {}
        waiting = (
            one["executions"][job] for one in saved.get("pending", []) for job in one["job_ids"]
        )
        self.assertEqual(saved.get("executions", 0) + sum(waiting), self.cloud.billed)

    def test_a_full_disk_buys_nothing(self):
        sampler = RecordingSampler()
        with disk(lambda size: True):
            self.assertRaisesRegex(OSError, "No space", self.estimate)
            with self.assertRaisesRegex(OSError, "No space"):
                ButterflyVelocity(YKYOTOC(sampler)).estimate(CHAIN, checkpoint=self.path)
        self.assertEqual((self.cloud.jobs, sampler.calls), ({}, []))

    def test_a_disk_that_fills_during_the_run(self):
        self.cloud.job_cancel = mock.Mock()
        room, result = 4000, None
        while result is None:
            with disk(lambda size, room=room: size > room), suppress(OSError):
                result = self.estimate()
            self.assert_recorded()
            room += room // 2
        self.assertGreater(room, 10_000)
        self.cloud.job_cancel.assert_not_called()
        self.assert_right(result)

    def test_a_private_result_needs_no_room_for_its_shots(self):
        def write(path, kind, *arguments, write=files.write):
            if kind == "job":
                raise OSError(errno.ENOSPC, "No space left on device")
            write(path, kind, *arguments)

        backend = self.cloud.backend()
        sampler = SamplerV2(backend, options={"environment": {"private": True}})
        with mock.patch.object(files, "write", write):
            self.assert_right(self.estimate(backend, sampler))

    def test_a_checkpoint_that_bought_nothing_blocks_no_other_problem(self):
        self.cloud.capacity = 0
        self.assertRaises(ConnectionError, self.estimate)
        self.assertTrue(self.path.exists())
        algorithm(precision=0.1).estimate(CHAIN, checkpoint=self.path)
        self.assertRaisesRegex(ResultFileError, "another problem", self.estimate)

    def test_jobs_that_are_billed_without_a_result_count(self):
        errors = {"TIMED_OUT": RuntimeJobMaxTimeoutError, "STOPPED": RuntimeInvalidStateError}
        for state, error in errors.items():
            with self.subTest(state):
                self.renew()
                self.cloud.state = state
                if state == "TIMED_OUT":
                    self.cloud.job_metadata = lambda job_id: {}
                with self.assertRaises(NoSpreadingError) as caught:
                    for _ in range(12):
                        with suppress(error):
                            self.estimate(max_shots=20_000)
                        self.assert_recorded()
                self.assertEqual(caught.exception.result.shots, self.cloud.billed)
                self.assertTrue(10_000 < self.cloud.billed <= 20_000)

    def test_a_second_run_is_refused(self):
        def second_run(_):
            bought = len(self.cloud.jobs)
            with ThreadPoolExecutor(1) as pool:
                self.assertRaisesRegex(ResultFileError, "in use", pool.submit(self.estimate).result)
            self.assertEqual(len(self.cloud.jobs), bought)
            raise Death

        self.assertRaises(Death, self.estimate, callback=second_run)
        self.assert_right(self.estimate())

    def test_a_second_sweep_is_refused(self):
        def second_sweep(_):
            with self.assertRaisesRegex(ResultFileError, "in use"):
                algorithm().sweep([CHAIN], checkpoint=self.path)
            with self.assertRaisesRegex(ResultFileError, "in use"):
                algorithm().estimate(CHAIN, checkpoint=self.path / "point-00000.json")
            raise Death

        with self.assertRaises(Death):
            algorithm(callback=second_sweep).sweep([CHAIN], checkpoint=self.path)

    @skipUnless("fork" in multiprocessing.get_all_start_methods(), "needs fork")
    def test_a_killed_process_leaves_no_lock(self):
        context = multiprocessing.get_context("fork")
        started = context.Event()
        process = context.Process(target=wait_for_ever, args=(self.path, started))
        process.start()
        try:
            self.assertTrue(started.wait(30))
            with self.assertRaisesRegex(ResultFileError, "in use"):
                algorithm().estimate(CHAIN, checkpoint=self.path)
        finally:
            process.kill()
            process.join()
        self.assertGreater(algorithm(precision=0.1).estimate(CHAIN, checkpoint=self.path).shots, 0)

    def test_other_sampler_options_are_still_another_problem(self):
        self.cloud.job_results = mock.Mock(side_effect=Death)
        backend = self.cloud.backend()
        self.assertRaises(Death, self.estimate, Batch(backend))
        with self.assertRaisesRegex(ResultFileError, r"another problem.*\(runtime_options\)"):
            self.estimate(backend, SamplerV2(backend, options={"execution": {"rep_delay": 1e-4}}))
        self.assertRaises(Death, self.estimate, backend)

    def test_every_fault_in_one_run(self):
        batch, options = Batch(self.cloud.backend()), {"max_shots": 40_000, "precision": 0.001}

        def expire(_):
            with self.assertRaisesRegex(ResultFileError, "in use"):
                self.estimate(**options)
            self.cloud.expired_sessions.add("batch")

        self.cloud.state = "TIMED_OUT"
        self.assertRaises(RuntimeJobMaxTimeoutError, self.estimate, batch, **options)
        self.assert_recorded()
        self.cloud.state = "COMPLETED"
        with disk(lambda size: True):
            self.assertRaises(OSError, self.estimate, batch, **options)
        self.assert_recorded()
        self.assertRaises(ConnectionError, self.estimate, batch, callback=expire, **options)
        self.assert_recorded()
        with warnings.catch_warnings(action="ignore"):
            result = self.estimate(**options)
        self.assert_recorded()
        self.assert_right(result)
        self.assertLessEqual(result.shots, 40_000)
        self.assertEqual({job["session"] for job in self.cloud.jobs.values()}, {"batch", None})
