import re
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest import TestCase

from qiskit.transpiler.passes.synthesis.plugin import (
    high_level_synthesis_plugin_names,
    unitary_synthesis_plugin_names,
)

HERE = Path(__file__).parent

# Lists the modules that loading the plugins adds to those of Qiskit itself.
ADDED_MODULES = """
import sys
from importlib.metadata import entry_points

import qiskit

ours = [*entry_points(name="rtr"), *entry_points(name="PauliEvolution.rtr")]
before = set(sys.modules)
for point in ours:
    point.load()()
print(len(ours), *sorted(set(sys.modules) - before))
"""


class TestPackaging(TestCase):
    def test_qiskit_lists_both_plugins(self):
        self.assertIn("rtr", unitary_synthesis_plugin_names())
        self.assertIn("rtr", high_level_synthesis_plugin_names("PauliEvolution"))

    def test_loading_the_plugins_imports_nothing_heavy(self):
        printed = subprocess.check_output([sys.executable, "-c", ADDED_MODULES], text=True)
        count, *added = printed.split()
        self.assertEqual(count, "2")
        packages = {name.split(".")[0] for name in added} - sys.stdlib_module_names
        self.assertEqual(packages, {"qiskit_butterfly"})
        self.assertNotIn("qiskit_butterfly.synthesis.solver.trust_region", added)

    def test_the_minimum_versions_are_the_lower_bounds(self):
        project = tomllib.loads((HERE.parent / "pyproject.toml").read_text())["project"]
        extras = project["optional-dependencies"]
        optional = (one for name in extras.keys() - {"test"} for one in extras[name])
        required = [*project["dependencies"], *optional]
        pins = {re.sub(",.*", "", requirement).replace(">=", "==") for requirement in required}
        self.assertEqual(set((HERE / "minimum-versions.txt").read_text().splitlines()[1:]), pins)
