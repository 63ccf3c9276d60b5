"""What users' programs and files depend on. A failure here is a break, unless it only adds."""

import inspect
import json
import shutil
from dataclasses import fields, is_dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import qiskit_butterfly
from qiskit_butterfly import ButterflyVelocityResult, models
from test.velocity.helpers import algorithm, assert_same

FIXTURES = Path(__file__).parent / "fixtures"
ARRAYS = ("spreading_times", "times", "commutator", "commutator_std")


def signature(function):
    full = inspect.signature(function)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in full.parameters.values()]
    return str(inspect.Signature(bare))


def public_api(module=qiskit_butterfly, prefix=""):
    for name in sorted(module.__all__):
        item = getattr(module, name)
        if inspect.ismodule(item):
            yield from public_api(item, f"{name}.")
        elif inspect.isfunction(item):
            yield f"{prefix}{name}{signature(item)}"
        else:
            yield from class_api(item)


def class_api(cls):
    # Users receive results, plans, jobs and errors; they do not construct them.
    is_received = is_dataclass(cls) or cls.__name__.endswith(("Job", "Error", "Warning"))
    bases = ", ".join(base.__name__ for base in cls.__bases__)
    yield f"{cls.__name__}{'' if is_received else signature(cls.__init__)} < {bases}"
    names = {*vars(cls), *(field.name for field in (fields(cls) if is_dataclass(cls) else ()))}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(cls, name, None)
        yield f"{cls.__name__}.{name}{signature(member) if inspect.isroutine(member) else ''}"


class TestPromises(TestCase):
    maxDiff = None

    def test_public_names_and_signatures(self):
        self.assertEqual(list(public_api()), (FIXTURES / "public_api.txt").read_text().splitlines())

    def test_a_result_of_each_format_opens_whole(self):
        for version in (1, 2, 3, 4):
            path = FIXTURES / f"result-format-{version}.json"
            saved, result = json.loads(path.read_text("utf-8")), ButterflyVelocityResult.load(path)
            with self.subTest(version), TemporaryDirectory() as folder:
                for name in ARRAYS:
                    assert_array_equal(getattr(result, name), np.array(saved[name], float), name)
                for name in ("velocity", "velocity_std", "systematic_error"):
                    self.assertAlmostEqual(getattr(result, name), saved["fit"][name], places=12)
                if version < 4:
                    covariance = saved["spreading_times_covariance"]
                    assert_array_equal(result.spreading_times_covariance, covariance)
                self.assertEqual(len(result.branches), len(saved["branches"]))
                self.assertEqual(result.metadata, saved["metadata"])
                # The same spreading times, fitted by today's code.
                again = result.refit()
                self.assertLess(abs(again.velocity - result.velocity), result.velocity_std / 10)
                assert_allclose(again.velocity_std, result.velocity_std, rtol=0.05)
                assert_allclose(again.device_error, result.device_error, rtol=0.05)
                result.save(copy := Path(folder, "result.json"))
                assert_same(ButterflyVelocityResult.load(copy), result)
            if result.positions is not None:
                assert_allclose(result.along((1, 0)).velocity, result.branches[0].velocity)
        self.assertEqual(result.refit(threshold=0.3, probes=[1, 2, 3]).fit.probes, (1, 2, 3))

    def test_a_checkpoint_of_each_format_goes_on(self):
        for version in (1, 2, 3):
            reports = []
            with self.subTest(version), TemporaryDirectory() as folder:
                path = shutil.copy(FIXTURES / f"checkpoint-format-{version}.json", folder)
                resumed = algorithm(precision=0.03, callback=reports.append)
                result = resumed.estimate(models.xy_chain(3, 0, 0), checkpoint=path)
                # Each file holds three measurements of 2,000 shots.
                self.assertEqual(result.shots - sum(report["shots"] for report in reports), 6000)
                self.assertEqual(result.device_error, 0)
