import csv
import json
import re
import subprocess
import sys
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase, mock

from numpy.testing import assert_allclose

from qiskit_butterfly import ButterflyVelocity, ButterflyVelocityResult, ButterflyWarning, reference
from qiskit_butterfly.cli import main
from qiskit_butterfly.cli.flags import parsed


def run(line, *more):
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        try:
            status = main([*line.split(), *more])
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue(), err.getvalue()


class TestCommandLine(TestCase):
    def test_paper_prints_both_chains_beside_the_table(self):
        status, out, err = run("paper --seed 1")
        self.assertEqual((status, err), (0, ""))
        for text in ("2.06226", "3.72777", "3.75031", "1.972", "shot noise", "systematic"):
            self.assertIn(text, out)

    def test_states_pairs_and_disorder(self):
        chain = "ising --hx 1.05 --sites 3 --precision 0.05 --seed 1"
        for more in "--state 010 --state=-+- --paulis xz", "--beta -1", "--disorder 1 --samples 3":
            status, out, _ = run(f"{chain} {more} --json")
            found = json.loads(out)
            delta = 4 * found["velocity_std"]
            self.assertAlmostEqual(found["velocity"], found["exact_velocity"], delta=delta)
        self.assertEqual((status, found["model"]["samples"]), (0, 3))
        with TemporaryDirectory() as folder:
            paths = [Path(folder, f"{value}.csv") for value in (0.4, 0.6)]
            for path in paths:
                path.write_text(f"{path.stem},X0 X1\n0.5,Y0 Y1\n0.5,X1 X2\n0.5,Y1 Y2\n")
            out = run("file --precision 0.3", str(paths[0]), "--members", str(paths[1]))[1]
        self.assertIn("members   2", out)
        for more, message in [
            ("--state 01", "--state has 2 qubits"),
            ("--beta inf", "--beta must be finite"),
            ("--beta 1 --disorder 1", "--beta needs one Hamiltonian"),
            ("--paulis X", "--paulis must be two"),
        ]:
            status, _, err = run(f"{chain} {more}")
            self.assertEqual(status, 2)
            self.assertIn(message, err)

    def test_any_negative_number_is_a_value(self):
        for word in "-1e-3", "-1E+3", "-2.", "-.5e1", "-1_000", "-inf":
            with self.subTest(word):
                flags = parsed(f"xy --coupling {word} --h {word} --save {word}".split())
                self.assertEqual((flags.coupling, flags.h), (float(word), float(word)))
                self.assertEqual(flags.save, word)
                flags = parsed(f"random --angles {word} 1 {word} --threshold {word}".split())
                self.assertEqual(flags.angles, [float(word), 1, flags.threshold])
        self.assertIn("invalid int value: '-1e3'", run("xy --sites -1e3")[2])
        status, out, _ = run("xy --coupling -1e-3 --sites 3 --seed 1 --precision 0.05 --json")
        self.assertEqual(status, 0)
        self.assertAlmostEqual(json.loads(out)["analytic_velocity"], 2e-3)

    def test_json_and_saving(self):
        with TemporaryDirectory() as folder:
            path = Path(folder, "result.json")
            line = "ising --hx 0.5 --coupling -2 --sites 4 --seed 3 --precision 0.02 --json --save"
            status, out, _ = run(line, str(path))
            saved = ButterflyVelocityResult.load(path)
        printed = json.loads(out)
        self.assertEqual((status, printed["velocity"]), (0, saved.velocity))
        self.assertAlmostEqual(printed["analytic_velocity"], 1)
        self.assertLess(abs(saved.velocity - printed["exact_velocity"]), 4 * saved.velocity_std)
        front = [printed[name] for name in ("threshold", "diffusion", "settled")]
        self.assertEqual(front, [0.1, None, None])
        self.assertIn("free fermions", printed["rule"])

    def test_a_chaotic_chain_follows_the_centre(self):
        path = Path(self.enterContext(TemporaryDirectory()), "result.json")
        line = "ising --hx 1.05 --hz 0.5 --sites 8 --precision 0.05 --seed 1 --json --save"
        status, out, _ = run(line, str(path))
        printed = json.loads(out)
        self.assertEqual((status, printed["threshold"]), (0, 9 / 16))
        self.assertIn("centre", printed["rule"])
        fit = ButterflyVelocityResult.load(path).fit
        self.assertEqual((printed["diffusion"], printed["settled"]), (fit.diffusion, fit.settled))
        self.assertGreater(printed["diffusion_std"], 0)
        error = abs(printed["velocity"] - printed["exact_velocity"])
        self.assertLess(error, 4 * printed["velocity_std"])

    def test_random_circuits_beside_their_closed_form(self):
        printed = json.loads(run("random --sites 4 --precision 0.2 --seed 1 --json")[1])
        self.assertAlmostEqual(printed["analytic_velocity"], 3 / 5, 4)
        self.assertAlmostEqual(printed["analytic_diffusion"], 8 / 25, 4)
        self.assertEqual(printed["unit"], "bonds per layer")

    def test_a_named_gate_with_a_threshold(self):
        # Up to one-qubit gates, this is CZ.
        line = "random --gate RZZ --angles 1.5707963 --sites 4 --threshold 0.2 --precision 0.2"
        status, out, _ = run(line, "--seed", "1")
        self.assertEqual(status, 0)
        self.assertRegex(out, r"(?s)rzz\(1.5708\).*the level C = 0.2\n.*analytic  0.42[45]")

    def test_distances_in_the_users_unit(self):
        _, out, _ = run("xy --probes 4 2 --distances 20 10 --precision 0.05 --seed 1 --json")
        printed = json.loads(out)
        self.assertEqual((printed["probes"], printed["distances"]), ([4, 2], [20, 10]))
        self.assertAlmostEqual(printed["exact_velocity"], 10 / (1.67865 - 0.70402), 3)
        self.assertLess(abs(printed["velocity"] - 10.26), 4 * printed["velocity_std"])

    def test_the_exact_velocity_can_be_skipped(self):
        with mock.patch.object(reference, "exact_velocity") as exact:
            status, out, _ = run("xy --sites 3 --precision 0.2 --no-exact --json")
        self.assertEqual((status, exact.call_count), (0, 0))
        self.assertIsNone(json.loads(out)["exact_velocity"])

    def test_a_plan_runs_nothing(self):
        with mock.patch.object(ButterflyVelocity, "estimate") as submit:
            status, out, _ = run("xy --sites 3 --backend fake_guadalupe --plan --json")
            _, text, _ = run("paper --plan")
        printed = json.loads(out)
        self.assertEqual((status, submit.call_count, printed["probes"]), (0, 0, [1, 2]))
        self.assertGreater(min(printed[k] for k in ("device_time", "payload", "parameter_sets")), 0)
        self.assertTrue(all(0.5 < signal < 1 for signal in printed["signal"]))
        self.assertEqual(text.count("executions"), 2)

    def test_a_bad_flag_gets_one_line(self):
        for line, text in [
            ("", "required"),
            ("xy --sites many", "--sites"),
            ("xy --sites 1", "--sites must be at least 2"),
            ("xy --shots -5", "--shots"),
            ("xy --delta 1", "--delta"),
            ("xy --r nan", "--r must be finite"),
            ("xy --threshold centre", "auto or a number"),
            ("xy --threshold 2", "--threshold must be at most"),
            ("xy --probes 1 9", "--probes must be at most 4"),
            ("random --gate h", "--gate must be one of haar"),
            ("random --gate rzz", "--angles must be 1 finite number"),
            ("random --angles 1", "--angles must be 0"),
            ("file no/such/file", "No such file or directory: 'no/such/file'"),
            ("xy --backend Sherbrooke", "Try fake_sherbrooke"),
            ("xy --save no/such/folder/file", "--save"),
            ("xy --precision 5", "--precision must be above 0 and below 1"),
            ("paper --precision nan", "--precision must be"),
            ("xy --samples 5", "--samples has no effect without --disorder"),
            ("xy --disorder 1 --samples 0", "--samples must be at least 2"),
            ("xy --plan --save result.json", "--save has no effect with --plan"),
            ("paper --plan --figures here", "--figures has no effect"),
            ("xy --state 01010 --copies 2", "--copies 2 has no effect"),
            ("xy --state 01010 --beta 0", "give only one"),
        ]:
            with self.subTest(line):
                status, out, err = run(line)
                self.assertEqual((status, out, err.count("\n")), (2, "", 1))
                self.assertIn(text, err)

    def test_no_velocity_exits_with_one_and_keeps_the_data(self):
        with TemporaryDirectory() as folder:
            status, out, err = run("xy --r 1 --h 0 --sites 4 --save", f"{folder}/result.json")
            self.assertIsNone(ButterflyVelocityResult.load(f"{folder}/result.json").fit)
        self.assertEqual((status, out, err.count("\n")), (1, "", 1))
        self.assertRegex(err, r"No velocity.*The seed was \d+")

    def test_the_printed_seed_repeats_the_run(self):
        for line in "xy --sites 3 --precision 0.1", "xy --sites 3 --precision 0.2 --disorder 0.3":
            first = run(line)[1]
            self.assertEqual(run(line, "--seed", re.search(r"seed +(\d+)", first)[1])[1], first)

    def test_each_warning_prints_once(self):
        with warnings.catch_warnings(action="always", category=ButterflyWarning):
            status, out, err = run("paper --precision 0.0001 --shots 300000 --seed 1 --copies 1")
        self.assertEqual((status, err.count("warning: ")), (0, len(set(err.splitlines()))))
        self.assertIn("precision", err)
        self.assertNotIn("asked", out)

    def test_the_exact_velocity_is_watched_to_the_end(self):
        line = "xy --sites 5 --precision 0.1 --seed 1 --json --times"
        printed = json.loads(run(line, *(f"{k / 10}" for k in range(15)))[1])
        self.assertIsNone(printed["spreading_times"][-1])
        self.assertAlmostEqual(printed["exact_velocity"], 2.06226, 4)

    def test_a_power_law_has_an_exponent_and_no_velocity(self):
        line = "xy --sites 6 --fit power --precision 0.02 --seed 1"
        printed = json.loads(run(line, "--json")[1])
        self.assertIsNone(printed["velocity"])
        miss = abs(printed["exponent"] - printed["exact_exponent"])
        self.assertLess(miss, 4 * printed["exponent_std"])
        self.assertRegex(run(line)[1], r"exact +exponent 1\.")

    def test_an_interruption_says_how_to_resume(self):
        interruption = KeyboardInterrupt()
        interruption.add_note("Run it again to resume.")
        with mock.patch.object(ButterflyVelocity, "estimate", side_effect=interruption):
            status, _, err = run("xy")
        self.assertEqual(status, 130)
        self.assertIn("again to resume", err)

    def test_the_examples_in_the_help_are_accepted(self):
        for command in "", "xy", "ising", "xxz", "random", "chip", "file", "paper":
            examples = re.findall(r"^  qiskit-butterfly (.*)", run(f"{command} --help")[1], re.M)
            self.assertTrue(examples)
            for example in examples:
                self.assertTrue(parsed(example.split()).command.startswith(command))

    def test_runs_as_a_module(self):
        command = [sys.executable, "-m", "qiskit_butterfly", "xxz", "--help"]
        self.assertIn("--delta", subprocess.check_output(command, text=True))


class TestFilesThatAreWritten(TestCase):
    def setUp(self):
        self.enterContext(chdir(self.enterContext(TemporaryDirectory())))
        Path("=1+1.csv").write_text("0.5,X0 X1\n0.5,Y0 Y1\n0.5,X1 X2\n0.5,Y1 Y2\n")

    def test_the_table_holds_the_result_and_text_stays_text(self):
        line = "file =1+1.csv --precision 0.1 --seed 1 --state=-+- --save r.json --csv table.csv"
        for _ in range(2):  # The second run replaces the first one's files.
            self.assertEqual(run(line)[0], 0)
        saved = ButterflyVelocityResult.load("r.json")
        rows = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
        values = [float(row["commutator"] or "nan") for row in rows]
        assert_allclose(values, saved.commutator.ravel())
        self.assertAlmostEqual(float(rows[0]["systematic_error"]), saved.systematic_error)
        self.assertEqual((rows[0]["system"][:9], rows[0]["state"]), ("'=1+1.csv", "|-+->"))

    def test_no_other_file_is_replaced(self):
        Path("notes.txt").write_text("time,probe\n1,2\n")
        Path("link").symlink_to("=1+1.csv")
        before = {path: path.read_bytes() for path in Path().iterdir()}
        for flags in [
            "--save notes.txt",
            "--csv notes.txt",
            "--checkpoint notes.txt",
            "--save link",
            "--csv ./=1+1.csv",
            "--checkpoint run.json --save run.json",
            "--save new --csv ./new",
        ]:
            with self.subTest(flags):
                self.assertEqual(run(f"file =1+1.csv {flags}")[:2], (2, ""))
                self.assertEqual({path: path.read_bytes() for path in before}, before)
