"""A whole velocity against the stand-in for IBM's servers."""

import json
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase, mock

import numpy as np
from qiskit_ibm_runtime import Batch, RuntimeJobFailureError, SamplerV2

from qiskit_butterfly import (
    YKYOTOC,
    ButterflyError,
    ButterflyVelocity,
    NoSpreadingError,
    models,
    reference,
)
from qiskit_butterfly.devices.jobs import batching, ledger
from test.otoc.helpers import fake, needs_executor
from test.systems import dual_unitary_period

CHAIN = models.xy_chain(3, 0, 0)
FIXTURES = Path(__file__).parents[1] / "fixtures"


class Death(BaseException):
    """The process ends here."""


@needs_executor
class PaidCase(TestCase):
    def setUp(self):
        self.path = Path(self.enterContext(TemporaryDirectory()), "run.json")
        self.enterContext(mock.patch.object(ledger, "RETRY_PAUSES", (0,)))
        self.state = Path(self.enterContext(TemporaryDirectory()))
        self.enterContext(mock.patch.dict(os.environ, XDG_STATE_HOME=str(self.state)))
        self.renew()

    def measured(self):
        """The executions that have gone into the checkpoint's measurements."""
        return sum(one["executions"] for one in json.loads(self.path.read_text())["measurements"])

    def renew(self, device="GuadalupeV2"):
        from test.devices.cloud import Cloud

        self.cloud = Cloud(fake(device), quiet=True)
        self.path.unlink(missing_ok=True)

    def algorithm(self, sampler=None, mitigation=True, copies=2, **options):
        """What a new process would make."""
        backend = self.cloud.backend()
        sampler = None if sampler is None else SamplerV2(backend, options=sampler)
        estimator = YKYOTOC.from_backend(
            backend, sampler=sampler, mitigation=mitigation, copies=copies, seed=1
        )
        return ButterflyVelocity(estimator, **{"precision": 0.03, **options})

    def assert_right(self, result, system=CHAIN):
        exact = reference.exact_velocity(system).velocity
        self.assertLess(abs(result.velocity - exact), 4 * result.velocity_std + 1e-9)
        self.assertEqual(result.shots, self.cloud.billed)


class TestFaults(PaidCase):
    def estimate(self, **sampler):
        return self.algorithm(sampler, mitigation=False).estimate(CHAIN, checkpoint=self.path)

    def strike(self, index, kind):
        """Make the call with this index go wrong. A network stays down until the next run."""

        def fault(call, job_id):
            position = len(self.cloud.calls) - 1
            if kind == "failed job" and position == index:
                self.cloud.jobs[job_id]["status"] = "FAILED"
            elif kind != "failed job" and position >= index:
                raise Death if kind == "death" else ConnectionError

        self.cloud.fault = fault

    def test_a_fault_at_every_call(self):
        whole, calls = self.estimate(), self.cloud.calls
        self.assertGreater(calls.count("program_run"), 2)
        for index, call in enumerate(calls):
            is_first_look = call == "job_get" and calls[index - 1] != call
            for kind in ["network", "death"] + ["failed job"] * is_first_look:
                with self.subTest(index=index, call=call, kind=kind):
                    self.renew()
                    self.strike(index, kind)
                    with (
                        self.assertRaises((ConnectionError, Death, RuntimeJobFailureError)),
                        warnings.catch_warnings(action="ignore"),
                    ):
                        self.estimate()
                    self.cloud.fault = lambda *_: None
                    result = self.estimate()
                    # Every billed shot is in the result, and each point has only its own.
                    self.assert_right(result)
                    saved = json.loads(self.path.read_text())["measurements"]
                    for one in saved:
                        _, probes, shots = one["request"]
                        self.assertLessEqual(one["executions"], shots * len(probes))
                    self.assertLess(result.shots, 3 * whole.shots)

    def estimate_despite_deaths(self, system, calls, **options):
        """Kill the run once at each of these calls for each job, and resume it until it ends."""
        deaths, result = set(), None

        def fault(call, job_id):
            if call in calls and (place := (call, job_id, len(self.cloud.jobs))) not in deaths:
                deaths.add(place)
                raise Death

        self.cloud.fault = fault
        while result is None:
            with suppress(Death):
                result = self.algorithm(**options).estimate(system, checkpoint=self.path)
        self.assertGreaterEqual(len(deaths), len(calls) * len(self.cloud.jobs))
        # A job that was bought twice would be billed, and not be in the result.
        self.assertEqual(result.shots, self.cloud.billed)
        return result

    def test_a_twirled_run_ends_as_if_it_had_never_been_killed(self):
        found = []
        for calls in (), ("program_run", "job_get", "job_results"):
            self.renew()
            self.cloud.quiet = False
            found.append(self.estimate_despite_deaths(CHAIN, calls, precision=0.1))
        whole, resumed = found
        self.assertIn("twirled", self.path.read_text())
        self.assertEqual(resumed.shots, whole.shots)
        np.testing.assert_array_equal(resumed.commutator, whole.commutator)
        self.assert_right(resumed)

    def test_a_killed_run_draws_the_same_circuits_of_an_ensemble_again(self):
        ensemble = models.random_brickwall(3)
        self.estimate_despite_deaths(ensemble, ["job_results"], mitigation=False, precision=0.3)
        self.assertEqual(self.cloud.calls.count("program_run"), self.cloud.waits)

    def test_a_killed_echo_of_all_probes_buys_nothing_twice(self):
        ensemble = models.random_brickwall(3, clifford=True)
        options = {"mitigation": False, "copies": 1, "precision": 0.3}
        result = self.estimate_despite_deaths(ensemble, ["job_results"], **options)
        self.assertEqual(result.shots, self.cloud.billed)
        self.assertFalse(np.isnan(result.commutator).any())

    def test_private_results_are_kept_on_disk_and_a_lost_one_is_named(self):
        self.enterContext(mock.patch.object(batching, "MAX_JOB_EXECUTIONS", 8000))

        def fault(call, *_):
            if call == "job_results" and self.cloud.calls.count(call) == 2:
                raise Death

        self.cloud.fault = fault
        self.assertRaises(Death, self.estimate, environment={"private": True})
        self.assertEqual(len(list(Path(f"{self.path}.jobs").iterdir())), 1)
        self.cloud.jobs["job-1"]["is_gone"] = True
        with self.assertRaisesRegex(ButterflyError, "job-1 is gone"):
            self.estimate(environment={"private": True})
        self.assert_right(self.estimate(environment={"private": True}))
        self.assertFalse(Path(f"{self.path}.jobs").exists())

    def test_a_sweep_names_the_jobs_that_it_paid_for(self):
        self.cloud.job_results = mock.Mock(side_effect=ConnectionError)
        with self.assertWarnsRegex(UserWarning, "Point 0: .*job-0"):
            (result,) = self.algorithm().sweep([CHAIN])
        self.assertEqual(result.shots, self.cloud.billed)

    def test_a_sweep_stays_in_the_open_batch(self):
        backend = self.cloud.backend()
        algorithm = ButterflyVelocity(YKYOTOC.from_backend(backend), precision=0.2)
        with Batch(backend), self.assertLogs("qiskit_ibm_runtime"), ThreadPoolExecutor(1) as pool:
            algorithm.sweep([CHAIN], executor=pool)
        self.assertEqual({job["session"] for job in self.cloud.jobs.values()}, {"batch"})


class TestRounds(PaidCase):
    def test_a_qubit_that_is_down_is_avoided(self):
        self.cloud.down = {1, 12}
        result = self.algorithm(None, False, copies=1, precision=0.1).estimate(CHAIN)
        self.assert_right(result)
        circuits = (
            item.circuit for job in self.cloud.jobs for item in self.cloud.program(job).items
        )
        used = {
            c.find_bit(q).index
            for c in circuits
            for k in c.data
            if k.name in ("measure", "cx")
            for q in k.qubits
        }
        self.assertFalse(used & self.cloud.down)

    def test_few_waits_and_a_plan_that_holds(self):
        chain, algorithm = models.xy_chain(4, 2.1, 0.8), self.algorithm(precision=0.01)
        plan = algorithm.plan(chain)
        self.assertEqual(self.cloud.jobs, {})
        result = algorithm.estimate(chain)
        self.assert_right(result, chain)
        self.assertLessEqual(result.velocity_std, 0.01 * result.velocity)
        self.assertLessEqual(max(self.cloud.waits, plan.rounds), 5)
        self.assertLess(abs(np.log2(plan.executions / result.shots)), 1)
        self.assertGreater(plan.device_time, 250e-6 * plan.executions)
        sets = sum(map(self.cloud.parameter_sets, self.cloud.jobs))
        self.assertLess(abs(np.log2(plan.parameter_sets / sets)), 1)
        self.assertGreater(plan.payload, sum(map(self.cloud.payload, self.cloud.jobs)))
        self.assertRegex(str(plan), rf"parameter sets +{plan.parameter_sets:,}\npayload .* MB")

    def test_a_period(self):
        period = dual_unitary_period(5)
        self.assert_right(self.algorithm(mitigation=False).estimate(period), period)
        self.assertLessEqual(self.cloud.waits, 3)

    def test_max_shots_holds_whatever_the_sampler_rounds_to(self):
        twirling = {"enable_gates": True, "num_randomizations": 300, "shots_per_randomization": 100}
        self.cloud.job_results = mock.Mock(side_effect=Death)
        with self.assertRaises(NoSpreadingError):
            self.algorithm({"twirling": twirling}, False, max_shots=100_000).estimate(CHAIN)
        self.assertEqual(self.cloud.jobs, {})
        with self.assertRaises(Death):
            self.algorithm({"twirling": twirling}, False, max_shots=400_000).estimate(CHAIN)
        self.assertTrue(0 < self.cloud.billed <= 400_000)

    def test_a_plan_names_the_probes_that_noise_would_erase(self):
        algorithm = ButterflyVelocity(YKYOTOC.from_backend(fake("Sherbrooke")))
        plan = algorithm.plan(models.xy_chain(30, 0, 0), probes=[1, 2, 29])
        self.assertEqual(plan.keeps_signal.tolist(), [True, True, False])
        self.assertIn("2 of 3 probes, but not [29]", str(plan))
        self.assertLessEqual(plan.executions, 2_000_000)
        with self.assertRaisesRegex(TypeError, "plan has no option 'checkpoint'"):
            algorithm.plan(CHAIN, checkpoint=self.path)
