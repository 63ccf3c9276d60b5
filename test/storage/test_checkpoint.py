import json
import os
import shutil
import signal
import subprocess
import sys
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase, mock

import numpy as np
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2

from qiskit_butterfly import (
    YKYOTOC,
    ButterflyVelocity,
    ResultFileError,
    RTRSynthesis,
    models,
    reference,
)
from qiskit_butterfly.storage import checkpoint
from test.velocity.helpers import algorithm, assert_agrees, assert_same, data_of

CHAIN = models.ising_chain(4, 1.05, 0.5)


def after(count, action):
    """A callback that acts once that many measurements are done."""
    reports = []

    def callback(report):
        reports.append(report)
        if len(reports) == count:
            action()

    return callback


def interrupt():
    raise KeyboardInterrupt


def run_until_killed(path):
    die = after(9, lambda: os.kill(os.getpid(), signal.SIGKILL))
    algorithm(precision=0.02, callback=die).estimate(CHAIN, checkpoint=path)


class CheckpointCase(TestCase):
    def setUp(self):
        self.path = Path(self.enterContext(TemporaryDirectory()), "run.json")


class TestCheckpoint(CheckpointCase):
    @classmethod
    def setUpClass(cls):
        cls.reports = []
        cls.whole = algorithm(precision=0.02, callback=cls.reports.append).estimate(CHAIN)

    def resume(self, **options):
        reports = []
        resumed = algorithm(**{"precision": 0.02, "callback": reports.append, **options})
        return resumed.estimate(CHAIN, checkpoint=self.path), reports

    def test_a_killed_run_goes_on(self):
        process = get_context("spawn").Process(target=run_until_killed, args=(self.path,))
        process.start()
        process.join()
        self.assertEqual(process.exitcode, -signal.SIGKILL)
        result, reports = self.resume()
        assert_same(result, self.whole)
        self.assertEqual([r["time"] for r in reports], [r["time"] for r in self.reports[9:]])

    def test_ctrl_c_in_the_last_round(self):
        with self.assertRaises(KeyboardInterrupt):
            self.resume(callback=after(len(self.reports) - 1, interrupt))
        result, reports = self.resume()
        assert_same(result, self.whole)
        self.assertEqual(len(reports), 1)

    def test_a_finished_run_costs_nothing_and_can_be_taken_further(self):
        self.resume()
        with mock.patch.object(RTRSynthesis, "fit", side_effect=AssertionError):
            result, reports = self.resume()
        assert_same(result, self.whole)
        self.assertEqual(reports, [])
        finer, reports = self.resume(precision=0.004)
        self.assertEqual(finer.shots, result.shots + sum(report["shots"] for report in reports))
        self.assertLessEqual(finer.velocity_std, 0.004 * finer.velocity)

    def test_an_unseeded_run_records_its_seed(self):
        with self.assertRaises(KeyboardInterrupt):
            self.resume(seed=None, callback=after(3, interrupt))
        result, _ = self.resume(seed=None)
        again = algorithm(seed=result.metadata["seed"], precision=0.02).estimate(CHAIN)
        assert_same(result, again)

    def test_large_circuits_go_beside_the_checkpoint(self):
        options = {"synthesis": SuzukiTrotter(reps=15), "precision": 0.05}
        result, _ = self.resume(**options)
        assert_same(self.resume(**options)[0], result)
        next(Path(f"{self.path}.gates").iterdir()).unlink()
        with self.assertRaisesRegex(ResultFileError, "missing"):
            self.resume(**options)

    def test_unusable_files_are_named_and_left_alone(self):
        self.resume()
        text = self.path.read_text()
        self.path.unlink()
        self.whole.save(self.path)
        for message, content, chain, options in [
            ("not a qiskit-butterfly checkpoint", self.path.read_text(), CHAIN, {}),
            (r"another problem.*hamiltonian", text, 2 * CHAIN, {}),
            (r"another problem.*seed", text, CHAIN, {"seed": 2}),
            (r"another problem.*layers", text, CHAIN, {"synthesis": RTRSynthesis(layers=3)}),
            ("truncated", text[:-40], CHAIN, {}),
            ("newer format", text.replace('_version": 4', '_version": 9'), CHAIN, {}),
        ]:
            self.path.write_text(content)
            with self.subTest(message), self.assertRaisesRegex(ResultFileError, message):
                algorithm(**options).estimate(chain, checkpoint=self.path)
            self.assertEqual(self.path.read_text(), content)

    def test_another_threshold_buys_only_what_is_missing(self):
        first, _ = self.resume()
        higher, reports = self.resume(threshold=0.3)
        self.assertEqual(higher.shots, first.shots + sum(report["shots"] for report in reports))
        assert_agrees(higher, reference.exact_velocity(CHAIN, threshold=0.3))
        self.assertLess(len(reports), len(self.reports))
        self.assertEqual(self.resume(threshold=0.3)[1], [])

    def test_other_probes_buy_only_what_is_missing(self):
        chain, reports = models.xy_chain(6, 0, 0), []
        search = algorithm(precision=0.02, callback=reports.append)
        near = search.estimate(chain, probes=[2, 1, 3], checkpoint=self.path)
        reports.clear()
        far = search.estimate(chain, probes=[5, 3, 2], checkpoint=self.path)
        assert_agrees(far, reference.exact_velocity(chain, probes=[5, 3, 2]))
        self.assertEqual(far.shots, near.shots + sum(report["shots"] for report in reports))
        self.assertIn(near.times[np.isfinite(near.commutator[:, 0])][0], far.times)
        reports.clear()
        # The probe that the second run left out is still there.
        again = search.estimate(chain, probes=[1, 2, 3], checkpoint=self.path)
        self.assertLess(sum(report["shots"] for report in reports), near.shots / 4)
        assert_agrees(again, reference.exact_velocity(chain, probes=[1, 2, 3]))

    def test_a_circuit_that_was_cut_to_some_probes_does_not_serve_others(self):
        chain, sites = models.ising_chain(30, 1.05, 0.5), []
        search = algorithm(precision=0.2, synthesis=SuzukiTrotter(reps=2))
        for probes in [16, 17], [14, 13]:
            options = {"source": 15, "probes": probes, "times": [0.4, 0.6]}
            data_of(search.estimate, chain, checkpoint=self.path, **options)
            saved = json.loads(self.path.read_text())["circuits"][-1]
            sites.append([site for gate in saved["qubits"] for site in gate])
        self.assertGreater(np.mean(sites[0]), 15)
        self.assertLess(np.mean(sites[1]), 15)

    def test_what_release_0_3_measured_wrongly_is_spent_and_left_out(self):
        ensemble, search = models.random_brickwall(5, clifford=True), algorithm(precision=0.1)
        first = data_of(search.estimate, ensemble, paulis="XZ", checkpoint=self.path)
        self.path.write_text(self.path.read_text().replace('_version": 4', '_version": 3'))
        with self.assertWarnsRegex(UserWarning, "wrongly.*format-3"):
            again = search.estimate(ensemble, paulis="XZ", checkpoint=self.path)
        saved = json.loads(self.path.read_text())["measurements"]
        self.assertEqual(again.shots - first.shots, sum(one["executions"] for one in saved))

    def test_an_old_product_formula_gets_its_error(self):
        search, chain = (
            algorithm(precision=0.1, synthesis=LieTrotter()),
            models.xy_chain(4, 2.1, 0.8),
        )
        first = data_of(search.estimate, chain, checkpoint=self.path)
        saved = json.loads(self.path.read_text())
        circuits = [one | {"error": None} for one in saved["circuits"]]
        self.path.write_text(json.dumps(saved | {"circuits": circuits, "format_version": 3}))
        again = data_of(search.estimate, chain, checkpoint=self.path)
        self.assertAlmostEqual(again.synthesis_error, first.synthesis_error)

    def test_the_saved_checkpoint_of_format_4_goes_on(self):
        shutil.copy(Path(__file__).parents[1] / "fixtures" / "checkpoint-format-4.json", self.path)
        before, reports = json.loads(self.path.read_text())["executions"], []
        search = algorithm(precision=0.03, callback=reports.append)
        result = search.estimate(models.xy_chain(3, 0, 0), checkpoint=self.path)
        self.assertEqual(result.shots - sum(report["shots"] for report in reports), before)
        assert_agrees(result, reference.exact_velocity(models.xy_chain(3, 0, 0)))

    def test_measurements_in_files_of_their_own_go_on_from_format_3(self):
        with mock.patch.object(checkpoint, "_MOST_INLINE", 0):
            result, _ = self.resume(precision=0.1)
        self.path.write_text(self.path.read_text().replace('_version": 4', '_version": 3'))
        again, reports = self.resume(precision=0.1)
        assert_same(again, result)
        self.assertEqual(reports, [])

    def test_a_link_to_the_checkpoint_resumes(self):
        options = {"synthesis": SuzukiTrotter(reps=15), "precision": 0.05}
        result, _ = self.resume(**options)
        real, self.path = self.path, Path(self.enterContext(TemporaryDirectory()), "link.json")
        self.path.symlink_to(real)
        self.assertEqual(self.resume(**options)[0].shots, result.shots)
        self.assertTrue(self.path.is_symlink())

    def test_another_pass_manager_is_another_problem(self):
        backend = GenericBackendV2(8, coupling_map=CouplingMap.from_line(8), seed=1)

        def manager(level=1, **options):
            return generate_preset_pass_manager(level, backend, seed_transpiler=1, **options)

        def estimate(transpiler):
            estimator = YKYOTOC(transpiler=transpiler, reference_qubits=False, seed=1)
            search = ButterflyVelocity(estimator, callback=after(1, interrupt))
            search.estimate(models.xy_chain(3, 0, 0), checkpoint=self.path)

        for same in 2 * [manager(2)] + [manager(2)]:
            self.assertRaises(KeyboardInterrupt, estimate, same)
        for other in (
            manager(1),
            manager(2, routing_method="basic"),
            manager(2, initial_layout=[1, 0]),
        ):
            self.assertRaisesRegex(ResultFileError, "another problem.*passes", estimate, other)

    def test_a_pass_manager_is_the_same_in_every_process(self):
        code = (
            "from qiskit.providers.fake_provider import GenericBackendV2 as Backend\n"
            "from qiskit.transpiler import generate_preset_pass_manager as preset\n"
            "from qiskit_butterfly.devices.jobs.description import passes_of\n"
            "print([passes_of(preset(level, Backend(5, seed=1))) for level in range(4)])"
        )
        first, second = (
            subprocess.check_output(
                [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed}
            )
            for seed in "12"
        )
        self.assertEqual(first, second)

    def test_a_result_replaces_only_an_earlier_result(self):
        self.resume()
        other = self.path.with_name("terms.csv")
        other.write_text("term,coeff\nX0 X1,0.5\n")
        for path in self.path, other:
            before = path.read_bytes()
            self.assertRaisesRegex(ResultFileError, "not an earlier result", self.whole.save, path)
            self.assertEqual(path.read_bytes(), before)
        os.mkfifo(pipe := self.path.with_name("pipe"))
        self.assertRaisesRegex(ValueError, "pipe", self.whole.save, pipe)
        self.whole.save(earlier := self.path.with_name("result.json"))
        earlier.write_text(
            json.dumps(json.loads(earlier.read_text()), indent=2, sort_keys=True), "utf-16"
        )
        self.whole.save(earlier)
        self.assertEqual(json.loads(earlier.read_text())["shots"], self.whole.shots)

    def test_a_missing_folder_is_found_before_any_measurement(self):
        self.path /= "deeper.json"
        with self.assertRaisesRegex(FileNotFoundError, "checkpoint"):
            self.resume(callback=after(1, self.fail))

    def test_whatever_decides_the_numbers_is_compared(self):
        chain, noise = models.xy_chain(3, 1, 1), NoiseModel()
        noise.add_all_qubit_readout_error([[0.9, 0.1], [0.1, 0.9]])

        def estimate(hamiltonian=chain, estimator=None):
            estimator = estimator or YKYOTOC.from_backend(AerSimulator(), seed=1)
            formula = SuzukiTrotter(reps=2)
            search = ButterflyVelocity(estimator, formula, callback=after(1, interrupt))
            search.estimate(hamiltonian, checkpoint=self.path)

        self.assertRaises(KeyboardInterrupt, estimate)
        self.assertRaises(KeyboardInterrupt, estimate)
        with self.assertRaisesRegex(ResultFileError, "another problem.*term_order"):
            estimate(chain[::-1])
        with self.assertRaisesRegex(ResultFileError, "another problem.*options"):
            estimate(estimator=YKYOTOC.from_backend(AerSimulator(noise_model=noise), seed=1))

        def sampled(probability):
            model = NoiseModel()
            model.add_all_qubit_quantum_error(depolarizing_error(probability, 2), "cx")
            return YKYOTOC(SamplerV2(options={"backend_options": {"noise_model": model}}))

        self.path.unlink()
        for _ in range(2):
            self.assertRaises(KeyboardInterrupt, estimate, estimator=sampled(0.01))
        with self.assertRaisesRegex(ResultFileError, "another problem.*options"):
            estimate(estimator=sampled(0.02))
