import ast
from importlib.util import resolve_name
from pathlib import Path
from unittest import TestCase

import qiskit_butterfly

ROOT = Path(qiskit_butterfly.__file__).parent
BASE = {"models", "exceptions", "validation", "__version__"}
MAY_IMPORT = {
    "models": BASE,
    "synthesis": BASE,
    "otoc": BASE,
    "velocity": BASE | {"synthesis", "otoc"},
    "reference": BASE | {"velocity"},
}


def parts_imported(path):
    """The top-level names of the package that a module imports."""
    package = ".".join(path.relative_to(ROOT.parent).parent.parts)
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return {f"{name}.".split(".")[1] for name in names if name.startswith("qiskit_butterfly")}


class TestImports(TestCase):
    def test_imports_run_one_way(self):
        for part, allowed in MAY_IMPORT.items():
            with self.subTest(part):
                imported = set().union(*map(parts_imported, (ROOT / part).rglob("*.py")))
                self.assertTrue(imported)
                self.assertLessEqual(imported, allowed | {part})
