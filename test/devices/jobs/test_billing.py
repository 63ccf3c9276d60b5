"""The plan is the bill, and jobs go where they were meant to."""

from types import SimpleNamespace
from unittest import mock

from qiskit.transpiler import CouplingMap, PassManager
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Batch, RuntimeJobFailureError, SamplerV2

from qiskit_butterfly import YKYOTOC, ButterflyError, ButterflyWarning
from qiskit_butterfly.devices.jobs import batching, ledger
from test.devices.jobs.test_jobs import PUBS, JobTestCase
from test.otoc.helpers import RecordingSampler, fake, measure, needs_executor, xy_wall

PUB = xy_wall(2, 0.4), (0, 1)


class FixedShotsSampler(RecordingSampler):
    """Runs 8 randomisations of 64 shots whatever it is asked for, as Runtime's does."""

    options = SimpleNamespace(
        twirling=SimpleNamespace(
            enable_gates=True, num_randomizations=8, shots_per_randomization=64
        )
    )

    def run(self, pubs, *, shots=None):
        return super().run([(circuit, values, 512) for circuit, values, _ in pubs])


class TestLimits(JobTestCase):
    def test_fixed_shots_are_repeated_until_there_are_enough(self):
        estimator = YKYOTOC(FixedShotsSampler(), mitigation=False)
        result = measure(estimator, *PUB, shots=2000)
        self.assert_agrees(result.data, *PUB)
        self.assertEqual(result.metadata["executions"], 4 * 512)
        self.assertEqual(estimator.plan([PUB], shots=2000).executions, 4 * 512)

    def test_jobs_end_within_three_hours(self):
        plan = YKYOTOC.from_backend(fake("Miami")).plan([PUB], shots=10_000_000)
        self.assertAlmostEqual(plan.device_time, 40_000, delta=1000)
        self.assertEqual(plan.num_jobs, 5)

    def test_jobs_fit_the_control_system(self):
        estimator = YKYOTOC.from_backend(fake("GuadalupeV2"), mitigation=False)
        self.assertEqual(estimator.plan([PUB] * 3).num_jobs, 1)
        with mock.patch.object(batching, "MAX_JOB_INSTRUCTIONS", 100):
            self.assertEqual(estimator.plan([PUB] * 3).num_jobs, 3)

    def test_a_simulator_with_a_coupling_map(self):
        line = CouplingMap.from_line(6)
        estimator = YKYOTOC.from_backend(AerSimulator(coupling_map=line), seed=1)
        circuit, sites = xy_wall(3, 0.9, steps=1), (0, 2)
        self.assert_agrees(measure(estimator, circuit, sites).data, circuit, sites)
        for one in estimator.plan([(circuit, sites)]).circuits:
            pairs = [[one.find_bit(qubit).index for qubit in item.qubits] for item in one.data]
            self.assertEqual({max(pair) - min(pair) for pair in pairs if len(pair) < 3}, {0, 1})


@needs_executor
class TestService(JobTestCase):
    def setUp(self):
        from test.devices.cloud import Cloud

        super().setUp()
        self.cloud = Cloud(fake("GuadalupeV2"))
        self.backend = self.cloud.backend()
        self.estimator = YKYOTOC.from_backend(self.backend)
        self.enterContext(mock.patch.object(ledger, "RETRY_PAUSES", (0, 0)))

    def with_options(self, **options):
        return YKYOTOC.from_backend(self.backend, sampler=SamplerV2(self.backend, options=options))

    def test_the_plan_is_what_the_service_receives(self):
        for twirling in [
            {},
            {"enable_gates": True},
            {"enable_measure": True, "num_randomizations": 7},
            {"enable_gates": True, "shots_per_randomization": 90},
            {"enable_gates": True, "num_randomizations": 300, "shots_per_randomization": 100},
            {"enable_gates": True, "num_randomizations": 8, "shots_per_randomization": 64},
        ]:
            with self.subTest(twirling):
                self.cloud.jobs.clear()
                estimator = self.with_options(twirling=twirling)
                plan = estimator.plan([PUB])
                estimator.run([PUB])
                self.assertEqual(plan.executions, self.cloud.billed)
                self.assertEqual(plan.num_jobs, len(self.cloud.jobs))
                self.assertGreater(plan.executions, 9000)

    def test_time_follows_the_options(self):
        options = {"execution": {"rep_delay": 5e-4}, "max_execution_time": 30}
        estimator = self.with_options(**options)
        plan = estimator.plan([PUB], shots=200_000)
        self.assertAlmostEqual(plan.device_time - 2 * plan.num_jobs, 100, delta=5)
        estimator.run([PUB], shots=200_000)
        self.assertLess(max(map(self.cloud.executions, self.cloud.jobs)) * 5e-4, 30 - 2)
        with self.assertRaisesRegex(ValueError, "Raise max_execution_time"):
            self.with_options(max_execution_time=1).run([PUB])

    def test_only_a_failed_job_is_bought_again(self):
        job = self.estimator.run(PUBS)
        count, last = len(job.job_ids), job.job_ids[-1]
        self.cloud.jobs[last]["status"] = "FAILED"
        self.assertRaises(RuntimeJobFailureError, job.result)
        with self.assertRaisesRegex(ValueError, "resume=jobs"):
            self.estimator.recover(PUBS, job.job_ids)
        resumed = YKYOTOC.from_backend(self.cloud.backend()).run(PUBS, resume=job.job_ids)
        self.assert_answers(resumed.result())
        self.assertEqual(resumed.job_ids, [*job.job_ids[:-1], f"job-{count}"])
        self.assertEqual(self.cloud.billed, self.estimator.plan(PUBS).executions)
        self.assert_same(self.estimator.recover(PUBS, list(self.cloud.jobs)), resumed.result())

    def test_a_private_result_survives_an_error_on_its_neighbour(self):
        def fault(call, *arguments):
            if call == "job_results" and self.cloud.calls.count(call) in range(2, 6):
                raise ConnectionError

        self.cloud.fault = fault
        job = self.with_options(environment={"private": True}).run(PUBS)
        self.assertRaises(ConnectionError, job.result)
        self.assert_answers(job.result())
        with self.assertRaisesRegex(ButterflyError, "job-0 is gone"):
            self.estimator.recover(PUBS, job.job_ids)

    def test_states_are_told_truly(self):
        self.cloud.state = "QUEUED"
        job = self.estimator.run(PUBS)
        self.cloud.jobs["job-0"]["status"] = "WARMING_UP"
        self.assertTrue(job.running())
        self.cloud.jobs["job-0"]["status"] = "FAILED"
        self.cloud.jobs["job-1"]["status"] = "QUEUED"
        self.assertFalse(job.in_final_state())

    def test_a_sampler_elsewhere_is_refused(self):
        with self.assertRaisesRegex(ValueError, "sampler runs on fake_manila"):
            YKYOTOC.from_backend(self.backend, sampler=SamplerV2(fake("ManilaV2")))
        outside = SamplerV2(self.backend)
        with Batch(self.backend) as batch:
            YKYOTOC.from_backend(batch, sampler=SamplerV2(batch))
            with self.assertRaisesRegex(ValueError, "outside this batch"):
                YKYOTOC.from_backend(batch, sampler=outside)

    def test_circuits_that_the_device_cannot_run_are_not_submitted(self):
        with self.assertRaisesRegex(ValueError, "transpiler returned"):
            YKYOTOC.from_backend(self.backend, transpiler=PassManager()).run([PUB])
        self.assertEqual(self.cloud.jobs, {})

    def pulsed(self, job):
        circuit = self.cloud.program(job.job_ids[0]).items[0].circuit
        gates = (item for item in circuit.data if item.name not in ("delay", "barrier"))
        return {circuit.find_bit(qubit).index for item in gates for qubit in item.qubits}

    def test_only_working_qubits_in_use_are_pulsed(self):
        first = self.estimator.run([PUB])
        self.assertEqual(len(self.pulsed(first)), self.estimator.plan([PUB]).num_qubits)
        self.cloud.dead = self.pulsed(first)
        second = self.estimator.run([PUB])
        self.assertFalse(self.pulsed(second) & self.cloud.dead)
        self.assert_agrees(self.estimator.recover([PUB], first.job_ids)[0].data, *PUB)

        self.cloud.backend_configuration = mock.Mock(side_effect=ConnectionError)
        with self.assertWarnsRegex(ButterflyWarning, "could not be refreshed"):
            self.assertEqual(self.pulsed(self.estimator.run([PUB])), self.pulsed(second))
