"""No reply of the service or failure of the disk makes a run give up a job that it can read."""

import errno
import json
import os
import shutil
import time
import warnings
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
from filelock import FileLock
from qiskit.synthesis import LieTrotter
from qiskit_ibm_runtime import Batch, RuntimeJobMaxTimeoutError, SamplerV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

from qiskit_butterfly import (
    YKYOTOC,
    ButterflyError,
    ButterflyVelocity,
    NoSpreadingError,
    ResultFileError,
    models,
)
from qiskit_butterfly.devices.jobs import ledger
from qiskit_butterfly.estimator import design
from test.otoc.helpers import RecordingSampler, fake
from test.velocity.test_paid_jobs import CHAIN, FIXTURES, Death, PaidCase


def refusal(code):
    return RequestsApiError("The service says no.", status_code=code)


class QuickCase(PaidCase):
    def estimate(self, sampler=None, **options):
        options = {"checkpoint": self.path, **options}
        return self.algorithm(sampler, False, precision=0.1).estimate(CHAIN, **options)

    def at(self, call, error, times=range(1)):
        """Raise the error when that call is made for these times, counted from now."""
        start = self.cloud.calls.count(call) + 1

        def fault(name, _):
            if name == call and self.cloud.calls.count(call) - start in times:
                raise error

        self.cloud.fault = fault

    def stop_with_pending_jobs(self, **options):
        self.at("job_results", Death)
        self.assertRaises(Death, self.estimate, **options)
        self.assertTrue(self.cloud.jobs)


class TestReplies(QuickCase):
    def test_one_empty_reply_or_one_404_is_asked_again(self):
        self.enterContext(mock.patch.object(ledger, "RETRY_PAUSES", (0, 0)))
        answer = self.cloud.job_results
        self.cloud.job_results = mock.Mock()
        self.cloud.job_results.side_effect = lambda job_id: (
            answer(job_id=job_id) if self.cloud.job_results.call_count > 1 else ""
        )
        self.at("job_get", refusal(404))
        result = self.estimate({"environment": {"private": True}})
        self.assert_right(result)
        self.assertEqual(result.shots, self.measured())

    def test_a_job_that_is_not_private_is_never_given_up(self):
        for code in 204, 404:
            with self.subTest(code):
                self.renew()
                with mock.patch.object(self.cloud, "job_results") as results:
                    results.side_effect = refusal(404) if code == 404 else lambda job_id: ""
                    for _ in range(2):
                        self.assertRaises((ButterflyError, RequestsApiError), self.estimate)
                self.assertEqual(self.estimate().shots, self.measured())
                self.assertEqual(self.measured(), self.cloud.billed)

    def test_a_failed_job_without_a_result_is_struck_once(self):
        self.cloud.state = "TIMED_OUT"
        self.at("job_results", refusal(404))
        self.assertRaises(RuntimeJobMaxTimeoutError, self.estimate)
        self.cloud.state = "COMPLETED"
        self.assert_right(self.estimate())

    def test_an_unknown_id_counts_as_spent_and_the_run_goes_on(self):
        self.stop_with_pending_jobs()
        self.cloud.forgotten.add("job-0")
        with self.assertWarnsRegex(UserWarning, "does not know the job job-0"):
            result = self.estimate()
        self.assert_right(result)
        self.assertEqual(result.shots - self.measured(), self.cloud.executions("job-0"))

    def test_an_id_that_is_unknown_for_a_moment_is_not_bought_again(self):
        self.stop_with_pending_jobs()
        self.at("job_get", refusal(404))
        self.assertEqual(self.estimate().shots, self.measured())

    def test_a_mistyped_id_buys_nothing(self):
        estimator = YKYOTOC.from_backend(self.cloud.backend())
        with self.assertRaisesRegex(ValueError, "knows no job 'job-7'"):
            estimator.run([(models.random_brickwall(2).circuit(1), (0, 1))], resume=["job-7"])
        self.assertEqual(self.cloud.jobs, {})


class TestDisk(QuickCase):
    def failing_replace(self, fails):
        def replace(*paths, replace=os.replace):
            if fails():
                raise PermissionError(errno.EACCES, "A scanner holds the file.")
            replace(*paths)

        return mock.patch.object(os, "replace", replace)

    def test_a_replace_that_fails_once_after_each_job_is_tried_again(self):
        seen = {0}
        with self.failing_replace(
            lambda: (n := len(self.cloud.jobs)) not in seen and not seen.add(n)
        ):
            self.assert_right(self.estimate())
        self.assertEqual(len(seen), len(self.cloud.jobs) + 1)

    def test_a_job_whose_id_cannot_be_saved_is_neither_cancelled_nor_bought_again(self):
        self.cloud.job_cancel = mock.Mock()
        with self.failing_replace(lambda: self.cloud.jobs), self.assertRaises(OSError) as caught:
            self.estimate()
        self.assertIn("job-0", " ".join(caught.exception.__notes__))
        self.assert_right(self.estimate())
        self.cloud.job_cancel.assert_not_called()

    def test_ctrl_c_while_an_id_is_saved_loses_no_job(self):
        def fsync(_):
            if self.cloud.jobs:
                raise KeyboardInterrupt

        with mock.patch.object(os, "fsync", fsync):
            self.assertRaises(KeyboardInterrupt, self.estimate)
        self.assert_right(self.estimate())
        self.assertFalse(Path(f"{self.path}.issued").exists())

    def test_a_disk_without_modes_serves(self):
        with mock.patch.object(os, "chmod", side_effect=PermissionError):
            self.assert_right(self.estimate())

    def test_a_disk_that_cannot_lock_or_replace_is_refused_before_buying(self):
        no_locks = OSError(errno.ENOLCK, "No locks available")
        with mock.patch.object(FileLock, "acquire", side_effect=no_locks):
            self.assertRaisesRegex(ResultFileError, "cannot lock.*local disk", self.estimate)
        with self.failing_replace(lambda: True):
            self.assertRaises(OSError, self.estimate)
        self.assertEqual(self.cloud.jobs, {})


class TestDefaultCheckpoint(QuickCase):
    def test_the_same_call_resumes_after_ctrl_c_and_measures_anew_after_the_end(self):
        self.at("job_results", KeyboardInterrupt)
        with self.assertRaises(KeyboardInterrupt) as caught, self.assertLogs() as logs:
            self.estimate(checkpoint=None)
        (path,) = self.state.glob("qiskit-butterfly/*/*/run.json")
        for told in " ".join(caught.exception.__notes__), logs.output[0]:
            self.assertRegex(told, f"{path}.*same call again")
        first = self.estimate(checkpoint=None)
        self.assert_right(first)
        self.assertEqual(self.estimate(checkpoint=path).shots, self.cloud.billed)
        self.assertEqual(self.estimate(checkpoint=None).shots, self.cloud.billed - first.shots)

    def test_a_larger_budget_buys_only_the_difference(self):
        for most in 30_000, 40_000:
            algorithm = self.algorithm(None, False, precision=0.001, max_shots=most)
            with self.assertWarnsRegex(UserWarning, "max_shots"):
                self.assertEqual(algorithm.estimate(CHAIN).shots, self.cloud.billed)

    def test_a_wrapped_sampler_is_paid_and_billed_as_the_one_inside(self):
        twirling = {"enable_gates": True, "num_randomizations": 8, "shots_per_randomization": 500}
        wrapper = RecordingSampler(SamplerV2(self.cloud.backend(), options={"twirling": twirling}))
        estimator = YKYOTOC(wrapper, mitigation=False, reference_qubits=False)
        self.at("job_results", Death)
        self.assertRaises(Death, ButterflyVelocity(estimator, precision=0.1).estimate, CHAIN)
        (path,) = self.state.glob("qiskit-butterfly/*/*/run.json")
        (pending,) = json.loads(path.read_text())["pending"]
        self.assertEqual(pending["job_ids"], list(self.cloud.jobs))
        self.assertEqual(sum(pending["executions"].values()), self.cloud.billed)

    def test_a_simulator_keeps_none(self):
        for estimator in YKYOTOC(), YKYOTOC.from_backend(fake("GuadalupeV2")):
            ButterflyVelocity(estimator, precision=0.2).estimate(CHAIN)
        self.assertEqual(list(self.state.iterdir()), [])


class TestUselessRuns(QuickCase):
    def test_a_run_whose_plan_foresees_no_velocity_buys_nothing(self):
        for system, probes in (models.xy_chain(3, 0, 0), None), (models.xy_chain(8, 0, 0), [6, 7]):
            with self.subTest(probes):
                self.cloud.quiet, self.cloud.gate_error = False, 0.2 if probes is None else 0.06
                self.assertTrue(np.isnan(self.algorithm().plan(system, probes=probes).precision))
                with self.assertRaisesRegex(
                    NoSpreadingError, "Nothing was bought.*times"
                ) as caught:
                    self.algorithm().estimate(system, probes=probes)
                self.assertEqual((self.cloud.jobs, caught.exception.result.shots), ({}, 0))

    def test_circuits_too_crude_for_a_velocity_are_not_bought(self):
        with self.assertRaisesRegex(NoSpreadingError, "Nothing was bought"):
            self.algorithm(synthesis=LieTrotter()).estimate(models.xy_chain(5, 2.1, 0.8))
        self.assertEqual(self.cloud.jobs, {})

    def test_times_ask_for_c_itself(self):
        self.cloud.quiet, self.cloud.gate_error = False, 0.2
        self.stop_with_pending_jobs(times=[0.3, 0.6])


class TestSweeps(QuickCase):
    chains = (CHAIN, models.xy_chain(3, 0.5, 0), 2 * CHAIN)

    def sweep(self, chains, executor=None, **options):
        algorithm = self.algorithm(None, False, **options)
        with warnings.catch_warnings(action="ignore"):
            return algorithm.sweep(chains, executor=executor)

    def test_the_total_is_shown_and_bounded(self):
        with self.assertLogs() as logs:
            results = self.sweep(self.chains, precision=0.001, max_shots=150_000)
        self.assertRegex(" ".join(logs.output), "at most 150,000 .* 50,000 for each of its 3")
        self.assertEqual(sum(one.shots for one in results), self.cloud.billed)
        self.assertTrue(120_000 < self.cloud.billed <= 150_000)

    def test_points_that_are_added_share_what_is_left(self):
        algorithm = self.algorithm(None, False, precision=0.001, max_shots=100_000)
        with warnings.catch_warnings(action="ignore"):
            for count in 1, 2:
                algorithm.sweep(self.chains[:count], checkpoint=self.path)
        self.assertTrue(80_000 < self.cloud.billed <= 100_000)

    def test_a_sweep_with_a_failed_point_resumes_by_itself(self):
        self.at("job_results", ConnectionError, range(2))
        failed, measured = self.sweep(self.chains[:2], precision=0.1)
        self.assertTrue(np.isnan(failed.velocity) and np.isfinite(measured.velocity))
        results = self.sweep(self.chains[:2], precision=0.1)
        self.assertEqual(sum(one.shots for one in results), self.cloud.billed)

    def test_ctrl_c_ends_the_threads_that_wait_in_the_queue(self):
        def interrupt(_):
            while not self.cloud.jobs:
                time.sleep(0.05)
            raise KeyboardInterrupt

        self.cloud.state = "QUEUED"
        # Leaving the pool waits for its thread, which would otherwise wait for the job.
        with ThreadPoolExecutor(1) as pool, mock.patch.object(Future, "result", interrupt):
            self.assertRaises(KeyboardInterrupt, self.sweep, [CHAIN], pool, precision=0.1)
        self.cloud.state = self.cloud.jobs["job-0"]["status"] = "COMPLETED"
        self.assert_right(*self.sweep([CHAIN], precision=0.1))

    def test_workers_compile_and_the_client_submits_in_its_batch(self):
        backend = self.cloud.backend()
        algorithm = ButterflyVelocity(
            YKYOTOC.from_backend(backend, mitigation=False), precision=0.2
        )
        with (
            mock.patch.object(type(self.cloud), "__reduce_ex__", side_effect=AssertionError),
            ProcessPoolExecutor(1) as pool,
            mock.patch.object(pool, "submit", wraps=pool.submit) as submit,
            Batch(backend),
        ):
            results = algorithm.sweep(self.chains[:2], executor=pool)
        self.assertGreater(submit.call_count, 4)
        self.assertTrue(np.isfinite([one.velocity for one in results]).all())
        self.assertEqual(sum(one.shots for one in results), self.cloud.billed)
        self.assertEqual({job["session"] for job in self.cloud.jobs.values()}, {"batch"})


class TestOtherReleases(QuickCase):
    def other_circuits(self):
        """Give every circuit a fingerprint that no earlier job has."""
        fingerprint = design.fingerprint
        return mock.patch.object(design, "fingerprint", lambda *parts: fingerprint(*parts) + "!")

    def test_only_runtime_options_that_change_the_data_identify_a_run(self):
        self.stop_with_pending_jobs(sampler={"twirling": {"enable_gates": False}})
        other = {"default_shots": 7, "experimental": {"new": 1}, "twirling": {"strategy": "all"}}
        self.assert_right(self.estimate(other))
        with self.assertRaisesRegex(ResultFileError, "another problem.*runtime_options"):
            self.estimate({"dynamical_decoupling": {"enable": True}})

    def test_an_old_hash_of_runtime_options_is_not_compared(self):
        self.stop_with_pending_jobs()
        saved = json.loads(self.path.read_text())
        del saved["estimator"]["runtime_options"], saved["pending"][0]["readings"]
        saved["estimator"]["options"] = "the hash of Runtime 0.43's options"
        self.path.write_text(json.dumps(saved | {"format_version": 3}))
        self.assertEqual(self.estimate().shots, self.measured())

    def test_a_release_with_other_circuits_reads_pending_jobs_by_their_readings(self):
        whole = self.estimate()
        self.renew()
        self.stop_with_pending_jobs()
        with self.other_circuits():
            resumed = self.estimate()
        self.assertEqual((resumed.shots, self.cloud.billed), (whole.shots, whole.shots))
        np.testing.assert_allclose(resumed.commutator, whole.commutator)

    def test_a_saved_job_of_release_0_4_is_read_without_its_circuits(self):
        saved = json.loads((FIXTURES / "jobs-of-0.4.json").read_text())
        self.cloud.jobs = {job: {"status": "COMPLETED"} for job in saved["replies"]}
        self.cloud.job_results = lambda job_id: saved["replies"][job_id]
        shutil.copy(FIXTURES / "checkpoint-format-4-jobs.json", self.path)
        with self.other_circuits(), self.assertRaises(Death):
            search = self.algorithm(copies=1, callback=mock.Mock(side_effect=Death))
            search.estimate(CHAIN, times=[0.3, 0.8], checkpoint=self.path)
        found = json.loads(self.path.read_text())["measurements"]
        for name in "commutator", "covariance":
            np.testing.assert_allclose([one[name] for one in found], saved[name], atol=1e-9)

    def test_a_job_of_release_0_1_keeps_its_id_and_counts_as_spent(self):
        replies = json.loads((FIXTURES / "jobs-of-0.1.json").read_text())
        self.cloud.jobs = {job: {"status": "COMPLETED"} for job in replies}
        fresh = self.cloud.job_results
        self.cloud.job_results = lambda job_id: replies.get(job_id) or fresh(job_id)
        old = FIXTURES / "checkpoint-format-1-jobs.json"
        shutil.copy(old, self.path)
        (pending,) = json.loads(old.read_text())["pending"]
        (job,), ((_, probes, shots),) = pending["job_ids"], pending["requests"]
        with self.assertWarnsRegex(UserWarning, f"{job}.*count as spent.*Release 0.1"):
            result = self.algorithm(precision=0.1).estimate(CHAIN, checkpoint=self.path)
        self.assertEqual(result.shots - self.measured(), shots * len(probes))
        self.assertIn(job, str(json.loads(self.path.read_text())["finished"]))
        self.assertEqual(Path(f"{self.path}.format-1").read_text(), old.read_text())
