"""Twirled jobs that release 0.2 bought give the same numbers today."""

import json
from pathlib import Path
from unittest import TestCase

import numpy as np

from qiskit_butterfly import YKYOTOC
from test.otoc.helpers import fake, needs_executor, xy_wall

# What the stand-in for IBM's service returned to release 0.2, and what that release made of it.
FIXTURE = Path(__file__).parents[2] / "fixtures" / "jobs-of-0.2.json"


@needs_executor
class TestJobsOfTheSecondRelease(TestCase):
    def test_they_are_recovered_and_resumed_without_a_new_job(self):
        from test.devices.cloud import Cloud

        pubs = [(xy_wall(3, 0.7, steps=2), [(0, 1), (0, 2)], None, 2000)]
        for copies in (2, 1):
            saved = json.loads(FIXTURE.read_text())[f"copies={copies}"]
            cloud, ids = Cloud(fake("GuadalupeV2")), list(saved["jobs"])
            cloud.jobs = {job: {"status": "COMPLETED"} for job in ids}
            cloud.job_results = lambda job_id, jobs=saved["jobs"]: jobs[job_id]
            estimator = YKYOTOC.from_backend(cloud.backend(), copies=copies)
            for (result,) in estimator.recover(pubs, ids), estimator.run(pubs, resume=ids).result():
                with self.subTest(copies=copies):
                    self.assertIn("twirled", result.metadata["method"])
                    self.assertEqual(result.metadata["method"], saved["method"])
                    for name in ("commutator", "commutator_std"):
                        np.testing.assert_allclose(result.data[name], saved[name], rtol=1e-9)
            self.assertEqual(list(cloud.jobs), ids)
