"""Jobs stay within IBM's payload, as Runtime encodes them."""

from dataclasses import replace
from unittest import mock

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import PrimitiveResult, SamplerPubResult
from qiskit_ibm_runtime import SamplerV2

from qiskit_butterfly import YKYOTOC
from qiskit_butterfly.devices.jobs.billing import Billing
from qiskit_butterfly.estimator.platforms import Platform, runtime_sampler
from test.otoc.helpers import EstimatorTestCase, RecordingSampler, fake, needs_executor, xy_wall

PUB = xy_wall(3, 0.9, steps=2), (0, 2)


def payload_limit(max_bytes):
    billing = Platform.billing
    return mock.patch.object(
        Platform, "billing", lambda self: replace(billing(self), max_bytes=max_bytes)
    )


class ForgetfulSampler(RecordingSampler):
    """Returns no metadata."""

    def run(self, pubs, *, shots=None):
        job = super().run(pubs, shots=shots)
        bare = PrimitiveResult([SamplerPubResult(one.data) for one in job.result()])
        job.result = lambda: bare
        return job


@needs_executor
class TestPayload(EstimatorTestCase):
    def setUp(self):
        from test.devices.cloud import Cloud

        super().setUp()
        self.cloud = Cloud(fake("GuadalupeV2"), quiet=True)
        self.backend = self.cloud.backend()
        self.estimator = YKYOTOC.from_backend(self.backend, copies=1, seed=1)

    def test_the_plan_bounds_what_is_sent(self):
        for twirling in {}, {"enable_gates": True}, {"enable_measure": True}:
            with self.subTest(twirling):
                self.cloud.jobs.clear()
                options = {"twirling": twirling, "dynamical_decoupling": {"enable": True}}
                sampler = SamplerV2(self.backend, options=options)
                estimator = YKYOTOC.from_backend(self.backend, sampler=sampler, seed=1)
                plan = estimator.plan([PUB])
                (job,) = estimator.run([PUB]).job_ids
                self.assertGreater(plan.payload, self.cloud.payload(job))
                if not twirling:
                    self.assertEqual(plan.parameter_sets, self.cloud.parameter_sets(job))
                    self.assertRegex(str(plan), rf"sets +{plan.parameter_sets}\npayload .* MB")

    def test_the_bound_is_close_for_values_that_do_not_compress(self):
        circuit = QuantumCircuit(16)
        for index in range(1000):
            circuit.rz(Parameter(f"t{index:07d}"), index % 16)
            circuit.sx(index % 16)
        circuit.measure_all()
        values = np.random.default_rng(1).uniform(-np.pi, np.pi, (100, 1000))
        job = runtime_sampler(self.backend).run([(circuit, values, 1)])
        ratio = Billing().payload(circuit, 100) / self.cloud.payload(job.job_id())
        self.assertTrue(1 < ratio < 1.25, ratio)

    def test_one_circuit_is_split_over_jobs_and_resumed(self):
        whole = self.estimator.plan([PUB])
        with payload_limit(whole.payload // 6):
            plan, job = self.estimator.plan([PUB]), self.estimator.run([PUB])
            self.assertGreater(plan.num_jobs, len(plan.circuits))
            self.assertEqual(plan.num_jobs, len(job.job_ids))
            self.assertEqual(plan.parameter_sets, whole.parameter_sets)
            for lost in job.job_ids[1:3]:
                self.cloud.jobs[lost]["status"] = "FAILED"
        # The jobs are read, and the rest is bought, whatever the limit is now.
        (result,) = self.estimator.run([PUB], resume=job.job_ids[::-1]).result()
        self.assert_agrees(result.data, *PUB)
        self.assertEqual(result.metadata["executions"], whole.executions)
        self.assertEqual(self.cloud.billed, whole.executions)
        (unsplit,) = self.estimator.run([PUB]).result()
        self.assertLess(abs(np.log2(result.data.otoc_std / unsplit.data.otoc_std)), 1)

    def test_parts_are_joined_without_metadata(self):
        estimator = YKYOTOC(sampler := ForgetfulSampler(), copies=1, mitigation=False, seed=1)
        whole = estimator.plan([PUB], shots=2000)
        with payload_limit(whole.payload - 1000):
            (result,) = estimator.run([PUB], shots=2000).result()
        self.assertGreater(len(sampler.calls), 1)
        self.assertEqual(result.metadata["executions"], whole.executions)
        self.assert_agrees(result.data, *PUB)

    def test_what_cannot_be_split_is_refused_before_anything_is_bought(self):
        with payload_limit(5000), self.assertRaisesRegex(ValueError, "Use a shallower circuit"):
            self.estimator.run([PUB])
        self.assertEqual(self.cloud.jobs, {})

    def test_packing_walks_each_circuit_once(self):
        options = {"max_execution_time": 30}
        estimator = YKYOTOC(SamplerV2(self.backend, options=options), mitigation=False)
        with mock.patch.object(Billing, "instructions", return_value=1) as walk:
            plan = estimator.plan([PUB], shots=1_000_000)
        self.assertGreater(plan.num_jobs, 5)
        self.assertEqual(walk.call_count, len(plan.circuits))
