"""Legal jobs, their status, plans, and recovery without resubmitting."""

import json
from pathlib import Path
from unittest import mock

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import JobStatus
from qiskit_ibm_runtime import Batch, RuntimeInvalidStateError, RuntimeJobFailureError, Session

from qiskit_butterfly.devices.jobs import batching
from qiskit_butterfly.estimator.ykyotoc import YKYOTOC
from test.otoc.helpers import (
    EstimatorTestCase,
    RecordingSampler,
    fake,
    needs_executor,
    on_fake,
    random_circuit,
    xy_wall,
)

PUBS = [
    (xy_wall(3, 0.5), [(0, 1), (0, 2)], None, 2000),
    (random_circuit(2, seed=1), (1, 0), None, 3000),
    (xy_wall(3, 0.9), (0, 2), None, 2000),
]


class JobTestCase(EstimatorTestCase):
    def assert_same(self, first, second):
        for one, other in zip(first, second, strict=True):
            np.testing.assert_equal(dict(one.data.items()), dict(other.data.items()))
            np.testing.assert_equal(one.metadata, other.metadata)

    def assert_answers(self, results):
        for (circuit, sites, _, shots), result in zip(PUBS, results, strict=True):
            self.assert_agrees(result.data, circuit, sites)
            # Every parameter set of a twirl gets the same shots, which leaves a few over.
            self.assertTrue(0.95 * shots < result.metadata["shots"] <= shots)


class TestSplitting(JobTestCase):
    def test_jobs_have_one_shot_count_and_respect_the_limit(self):
        for limit, count in [(10**7, 2), (1500, 6)]:
            sampler = RecordingSampler()
            estimator = YKYOTOC(sampler, reference_qubits=False)
            with mock.patch.object(batching, "MAX_JOB_EXECUTIONS", limit):
                plan = estimator.plan(PUBS)
                self.assertEqual(sampler.calls, [])
                job = estimator.run(PUBS)
            self.assert_answers(job.result())
            self.assertEqual(job.job_ids, [one.job_id() for one in sampler.jobs])
            self.assertEqual((len(sampler.jobs), plan.num_jobs), (count, count))
            shots = [[r.data.bell.num_shots for r in one.result()] for one in sampler.jobs]
            totals = [sum(r.data.bell.array.size for r in one.result()) for one in sampler.jobs]
            self.assertTrue(all(len(set(row)) == 1 for row in shots) and max(totals) <= limit)
            self.assertEqual(sum(totals), plan.executions)

    def test_more_than_ten_million_executions(self):
        circuit = xy_wall(2, 0.3)
        job = YKYOTOC(seed=1).run([(circuit, (0, 1))], shots=21_000_000)
        self.assertEqual(len(job.job_ids), 3)
        self.assertEqual(job.result()[0].metadata["executions"], 21_000_000)
        self.assert_agrees(job.result()[0].data, circuit, (0, 1))
        self.assertEqual((job.cancel(), job.done(), job.cancelled()), (False, True, False))


class TestPlan(JobTestCase):
    def test_plan_matches_the_run(self):
        estimator = on_fake("Torino")
        plan, results = estimator.plan(PUBS), estimator.run(PUBS).result()
        self.assertEqual(plan.executions, sum(r.metadata["executions"] for r in results))
        for name in ("num_qubits", "two_qubit_gates"):
            self.assertEqual(getattr(plan, name), max(r.metadata[name] for r in results))
        self.assertEqual(plan.two_qubit_gates, max(c.count_ops()["cz"] for c in plan.circuits))
        self.assertEqual([signal.shape for signal in plan.signal], [(2,), (), ()])
        # Two jobs to load, and a quarter of a millisecond between shots.
        self.assertAlmostEqual(plan.device_time, 2 * 2 + 9000 * 250e-6, delta=0.2)
        self.assertAlmostEqual(plan.executions, 9000, delta=90)
        self.assertRegex(str(plan), f"executions +{plan.executions:,}")

    def test_unknown_device(self):
        plan = YKYOTOC().plan(PUBS)
        self.assertIsNone(plan.device_time)
        self.assertTrue(np.isnan(plan.signal[0]).all())


class TestRecovery(JobTestCase):
    def setUp(self):
        super().setUp()
        self.sampler = RecordingSampler()
        self.result = YKYOTOC(self.sampler).run(PUBS).result()

    def test_jobs_in_any_order(self):
        idle = RecordingSampler()
        self.assert_same(YKYOTOC(idle).recover(PUBS, self.sampler.jobs[::-1]), self.result)
        self.assertEqual(idle.calls, [])

    def test_jobs_of_other_pubs_are_refused(self):
        circuit, sites, _, shots = PUBS[2]
        for changed in [(xy_wall(3, 0.91), sites, None, shots), (circuit, (0, 1), None, shots)]:
            with self.assertRaisesRegex(ValueError, "did not run the circuits of these pubs"):
                YKYOTOC(self.sampler).recover([*PUBS[:2], changed], self.sampler.jobs)
        with self.assertRaisesRegex(ValueError, "did not run"):
            YKYOTOC(self.sampler, reference_qubits=False).recover(PUBS, self.sampler.jobs)

    def test_missing_repeated_or_unknown_jobs_are_refused(self):
        first = self.sampler.jobs[0]
        for jobs, pattern in [([first], "2 different"), ([first] * 2, "once"), (["id"], "service")]:
            with self.assertRaisesRegex(ValueError, pattern):
                YKYOTOC(self.sampler).recover(PUBS, jobs)

    def test_batch_in_local_mode(self):
        with Batch(fake("ManilaV2")) as batch:
            pubs = [(QuantumCircuit(1), (0, 0))]
            (result,) = YKYOTOC.from_backend(batch).run(pubs, shots=2000).result()
        self.assertAlmostEqual(result.data.commutator, 1.5, delta=0.2)
        self.assertGreater(result.data.f_epr_std, 0.001)


@needs_executor
class TestRemoteService(JobTestCase):
    def setUp(self):
        from test.devices.cloud import Cloud

        super().setUp()
        self.cloud = Cloud(fake("GuadalupeV2"))
        self.backend = self.cloud.backend()
        self.estimator = YKYOTOC.from_backend(self.backend)

    def sessions(self):
        return [job["session"] for job in self.cloud.jobs.values()]

    def test_a_new_process_recovers_from_ids_after_a_new_calibration(self):
        job = self.estimator.run(PUBS)
        self.assertEqual(job.job_ids, ["job-0", "job-1"])
        self.assert_answers(job.result())
        self.cloud.dead = {1, 14}
        backend = self.cloud.backend()
        self.assert_same(YKYOTOC.from_backend(backend).recover(PUBS, job.job_ids), job.result())
        self.assertEqual(len(self.cloud.jobs), 2)

    def test_jobs_join_a_batch_or_session(self):
        with Batch(self.backend) as batch:
            YKYOTOC.from_backend(batch).run(PUBS)
        with Session(self.backend), self.assertLogs("qiskit_ibm_runtime", "WARNING"):
            self.estimator.run(PUBS[:1])
        self.estimator.run(PUBS[:1])
        self.assertEqual(self.sessions(), ["batch", "batch", "dedicated", None])

    def test_a_failed_job_raises_its_error(self):
        self.cloud.state = "QUEUED"
        job = self.estimator.run(PUBS)
        self.assertEqual((job.status(), job.in_final_state()), (JobStatus.QUEUED, False))
        self.cloud.jobs["job-0"]["status"] = "RUNNING"
        self.assertTrue(job.running())
        self.cloud.jobs["job-0"]["status"], self.cloud.jobs["job-1"]["status"] = (
            "COMPLETED",
            "FAILED",
        )
        self.assertEqual((job.status(), job.done()), (JobStatus.ERROR, False))
        with self.assertRaisesRegex(RuntimeJobFailureError, "fridge"):
            job.result()

    def test_cancel_stops_what_has_not_finished(self):
        self.cloud.state = "QUEUED"
        job = self.estimator.run(PUBS)
        self.cloud.jobs["job-0"]["status"] = "COMPLETED"
        self.assertTrue(job.cancel())
        self.assertEqual(
            [j["status"] for j in self.cloud.jobs.values()], ["COMPLETED", "CANCELLED"]
        )
        self.assertTrue(job.cancelled())
        with self.assertRaises(RuntimeInvalidStateError):
            job.result()

    def test_a_failed_submission_names_the_jobs_already_paid_for(self):
        self.cloud.capacity = 1
        with self.assertRaises(ConnectionError) as caught:
            self.estimator.run(PUBS)
        self.assertIn("job-0", caught.exception.__notes__[0])

    def test_jobs_of_release_0_2_are_refused_and_not_misread(self):
        fixture = Path(__file__).parents[2] / "fixtures" / "jobs-of-0.2.json"
        pubs = [(xy_wall(3, 0.7, steps=2), [(0, 1), (0, 2)], None, 2000)]
        for copies in 2, 1:
            replies = json.loads(fixture.read_text())[f"copies={copies}"]["jobs"]
            self.cloud.jobs = {job: {"status": "COMPLETED"} for job in replies}
            self.cloud.job_results = lambda job_id, replies=replies: replies[job_id]
            with self.assertRaisesRegex(ValueError, "can be read with release 0.3"):
                YKYOTOC.from_backend(self.backend, copies=copies).recover(pubs, list(replies))
