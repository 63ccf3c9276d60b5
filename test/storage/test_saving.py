import json
import pickle
from dataclasses import FrozenInstanceError
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase, mock

from qiskit_butterfly import ButterflyVelocityResult, ResultFileError, models, reference
from qiskit_butterfly.storage.files import MAX_FILE_BYTES
from test.systems import dual_unitary_period
from test.velocity.helpers import algorithm, assert_same


class TestSaving(TestCase):
    @classmethod
    def setUpClass(cls):
        cls.result = algorithm(seed=7, precision=0.03).estimate(models.xy_chain(4, 0.3, 0.5))

    def setUp(self):
        self.folder = Path(self.enterContext(TemporaryDirectory()))
        self.path = self.folder / "result.json"
        self.result.save(self.path)

    def test_round_trip(self):
        for result in (self.result, algorithm().estimate(dual_unitary_period(5))):
            result.save(str(self.path))
            loaded = ButterflyVelocityResult.load(self.path)
            assert_same(loaded, result)
            assert_same(loaded.refit("auto"), result)
            self.assertEqual(loaded.metadata, result.metadata)

    def test_the_file_says_how_it_was_made(self):
        saved = json.loads(self.path.read_text())
        self.assertEqual((saved["format_version"], saved["metadata"]["seed"]), (4, 7))
        self.assertEqual(saved["metadata"]["options"]["precision"], 0.03)
        self.assertIn(["XX", [0, 1], 0.65], saved["metadata"]["problem"]["hamiltonian"])
        self.assertIn("qiskit-aer", saved["metadata"]["versions"])

    def test_refit_after_loading(self):
        chain = models.xy_chain(40, 1, 1)
        reference.exact_velocity(chain).save(self.path)
        loaded = ButterflyVelocityResult.load(self.path)
        self.assertEqual(loaded.fit.method, "broadened")
        assert_same(loaded.refit(fit="linear"), reference.exact_velocity(chain, fit="linear"))

    def test_result_is_immutable(self):
        for result in (self.result, pickle.loads(pickle.dumps(self.result))):
            with self.assertRaises(FrozenInstanceError):
                result.velocity = 3
            with self.assertRaisesRegex(ValueError, "read-only"):
                result.spreading_times[0] = 0

    def test_summary_shows_both_errors_and_the_short_chain(self):
        self.assertRegex(str(self.result), r"± [\d.]+ \(shot noise\) ± [\d.]+ \(systematic\)")
        self.assertIn("too short", str(self.result))
        self.assertNotIn("too short", str(reference.exact_velocity(models.xy_chain(60, 0, 0))))

    def test_windows_editors(self):
        text = self.path.read_text().replace("\n", "\r\n")
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252"):
            self.path.write_bytes(text.encode(encoding))
            assert_same(ButterflyVelocityResult.load(self.path), self.result)

    def test_bad_files_are_named_and_left_alone(self):
        text = self.path.read_text()
        for message, content in [
            ("truncated", text[: len(text) // 2]),
            ("truncated", ""),
            ("newer format version 5", text.replace('"format_version": 4', '"format_version": 5')),
            ("not a qiskit-butterfly result", "[1, 2]"),
            ("'times' is missing", text.replace('\n"times"', '\n"time"')),
            ("shape", text.replace('\n"probes": [1, ', '\n"probes": [')),
        ]:
            self.path.write_text(content)
            with self.subTest(message), self.assertRaisesRegex(ResultFileError, message):
                ButterflyVelocityResult.load(self.path)
            self.assertEqual(self.path.read_text(), content)

    def test_an_oversized_file_is_refused_unread(self):
        with self.path.open("r+b") as stream:
            stream.truncate(MAX_FILE_BYTES + 1)
        with self.assertRaisesRegex(ResultFileError, "256 MiB"):
            ButterflyVelocityResult.load(self.path)

    def test_a_failed_write_keeps_the_old_file(self):
        before = self.path.read_bytes()
        with mock.patch("os.fsync", side_effect=OSError("disk full")), self.assertRaises(OSError):
            self.result.refit("linear").save(self.path)
        self.assertEqual(self.path.read_bytes(), before)
        self.assertEqual(list(self.folder.iterdir()), [self.path])
