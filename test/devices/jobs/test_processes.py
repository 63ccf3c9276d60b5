"""The same numbers in forked workers, whose parent has already used its thread pools."""

import multiprocessing
import os
import subprocess
import sys
import unittest
from pathlib import Path

SCRIPT = """
import copy, multiprocessing
from qiskit_butterfly import YKYOTOC, ButterflyVelocity, models
from test.otoc.helpers import fake, ising_wall, measure

def otocs(estimators):
    ideal, noisy = estimators
    small, large = (ising_wall(3, 1), (0, 2)), (ising_wall(8, 2, steps=4), (0, 6))
    runs = [(ideal, *small), (ideal, *large), (noisy, *small)]
    # This compiles an evolution before the estimator has run.
    chain, measuring = models.ising_chain(3, 1.05, 0.5), ButterflyVelocity(noisy, precision=1)
    velocity = measuring.estimate(chain, times=[0.1, 0.2, 0.4, 0.6, 0.8, 1.0]).velocity
    return [velocity] + [float(measure(*run).data.otoc) for run in runs]

estimators = [YKYOTOC(seed=1), YKYOTOC.from_backend(fake("GuadalupeV2"), seed=1)]
print(otocs(copy.deepcopy(estimators)))
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(otocs, [estimators]).get(timeout=30))
"""


@unittest.skipUnless("fork" in multiprocessing.get_all_start_methods(), "Needs fork.")
class TestFork(unittest.TestCase):
    def test_forked_worker_repeats_its_parent(self):
        threads = dict.fromkeys(
            ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "2"
        )
        output = subprocess.run(
            [sys.executable, "-c", SCRIPT],
            cwd=Path(__file__).parents[3],
            env=os.environ | threads,
            capture_output=True,
            text=True,
            check=False,
        )
        self.assertEqual(output.returncode, 0, output.stderr)
        parent, worker = output.stdout.splitlines()
        self.assertEqual(parent, worker)
