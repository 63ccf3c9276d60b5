"""Every example of the README and the manual runs."""

import doctest
import re
import shlex
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase

import matplotlib.pyplot as plt

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, ButterflyWarning, RTRSynthesis
from qiskit_butterfly.cli import main

ROOT = Path(__file__).parents[1]
# A whole chip takes a minute, so that page's code runs on a device of five qubits.
SMALLER = {
    "whole-chip.md": {
        "FakeFez": "FakeManilaV2",
        "fake_fez": "fake_manila",
        " 87": " 0",
        # Every second layer is too coarse for a front that crosses so few sites.
        "range(2, 21, 2)": "range(1, 11)",
        "precision=0.03": "precision=0.3",
        "--shots 4000000": "--precision 0.3",
    }
}


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


class TestExamples(TestCase):
    def run_page(self, page):
        namespace = {"__name__": "__main__"}
        for language, code in examples(page):
            for large, small in SMALLER.get(page.name, {}).items():
                code = code.replace(large, small)
            if language == "python":
                exec(compile(code, str(page), "exec"), namespace)
                continue
            for program, *arguments in map(shlex.split, code.strip().splitlines()):
                if program == "qiskit-butterfly":
                    self.assertEqual(main(arguments), 0)

    def check(self, pattern):
        plt.switch_backend("agg")
        self.addCleanup(plt.close, "all")
        pages = sorted(ROOT.glob(pattern))
        self.assertTrue(any(map(examples, pages)))
        for page in pages:
            with (
                self.subTest(page.name),
                TemporaryDirectory() as folder,
                chdir(folder),
                redirect_stdout(StringIO()),
                redirect_stderr(StringIO()),
                warnings.catch_warnings(action="error", category=ButterflyWarning),
            ):
                self.run_page(page)

    def test_main_classes(self):
        for cls in (RTRSynthesis, YKYOTOC, ButterflyVelocity):
            with self.subTest(cls.__name__):
                test = doctest.DocTestParser().get_doctest(cls.__doc__, {}, cls.__name__, None, 0)
                failed, attempted = doctest.DocTestRunner().run(test)
                self.assertEqual((failed, attempted > 0), (0, True))

    def test_readme(self):
        self.check("README.md")

    def test_tutorials(self):
        self.check("docs/tutorials/*.md")

    def test_how_to_guides(self):
        self.check("docs/how-to/*.md")
