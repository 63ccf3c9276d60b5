"""The rules of docs/explanation/architecture.md."""

import ast
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path
from unittest import TestCase

import qiskit_butterfly

PACKAGE = "qiskit_butterfly"
ROOT = Path(qiskit_butterfly.__file__).parent
BASE = {"circuits", "exceptions", "version"}
MAY_IMPORT = {
    "circuits": BASE,
    "models": BASE,
    "synthesis": BASE,
    "otoc": BASE | {"devices", "synthesis"},
    "devices": BASE | {"otoc"},
    "simulators": BASE | {"otoc"},
    "estimator": BASE | {"devices", "otoc", "simulators"},
    "geometry": BASE | {"otoc"},
    "fronts": BASE | {"geometry"},
}
# Each module's tree, by its dotted name within the package. The root's name is empty.
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix("__init__").strip("."): (
        ast.parse(path.read_text(encoding="utf-8"))
    )
    for path in ROOT.rglob("*.py")
}
FOLDERS = {".".join(path.parent.relative_to(ROOT).parts) for path in ROOT.rglob("*.py")}


def within(module, folder):
    return f"{module}.".startswith(f"{folder}.")


def modules_in(*folders):
    assert set(folders) <= FOLDERS
    return {module for module in TREES if any(within(module, folder) for folder in folders)}


@cache
def names_imported(module):
    """Everything that a module imports, in functions and for type checking too."""
    package = f"{PACKAGE}.{module if module in FOLDERS else module.rpartition('.')[0]}".strip(".")
    names = []
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{home}.{alias.name}" for alias in node.names]
    return names


def imports(*modules):
    """The package's own modules among those."""
    names = [name for module in modules for name in names_imported(module)]
    own = (name[len(PACKAGE) + 1 :] for name in names if within(name, PACKAGE))
    return {name if name in TREES else name.rpartition(".")[0] for name in own}


def reached_from(*folders):
    reached = modules_in(*folders)
    while more := imports(*reached) - reached:
        reached |= more
    return reached


def attributes_in(tree):
    return (node for node in ast.walk(tree) if isinstance(node, ast.Attribute))


def private_reads(tree):
    """Each use of a private member of anything but ``self``, ``cls`` or ``super()``."""
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(value=owner, attr=name):
                pass
            case ast.Call(
                func=ast.Name(id="getattr" | "setattr" | "hasattr"),
                args=[owner, ast.Constant(value=str(name)), *_],
            ):
                pass
            case _:
                continue
        # A named tuple's public methods start with an underscore.
        is_public = name.endswith("__") or name in ("_replace", "_asdict", "_fields", "_make")
        is_own = ast.unparse(owner) in ("self", "cls", "super()")
        if name.startswith("_") and not (is_public or is_own):
            yield ast.unparse(node)


class TestImports(TestCase):
    def test_imports_run_one_way(self):
        for part, allowed in MAY_IMPORT.items():
            with self.subTest(part):
                imported = {name.split(".")[0] for name in imports(*modules_in(part))}
                self.assertTrue(imported)
                self.assertLessEqual(imported, allowed | {part})

    def test_no_circle_of_modules(self):
        TopologicalSorter({module: imports(module) for module in TREES}).prepare()

    def test_no_estimate_can_see_a_noise_model(self):
        blind = reached_from("otoc") | imports(*modules_in("velocity", "fronts"))
        self.assertFalse(blind & modules_in("simulators"))

    def test_no_measurement_can_see_the_exact_answer(self):
        self.assertFalse(reached_from("velocity", "estimator") & modules_in("reference"))

    def test_the_solver_knows_nothing_of_qiskit(self):
        for module in reached_from("synthesis.solver"):
            self.assertNotIn("qiskit", {name.split(".")[0] for name in names_imported(module)})


class TestArgumentsAreInTheOpen(TestCase):
    def test_no_context_variable_or_thread_local_state(self):
        for module in TREES:
            used = [*names_imported(module), *map(ast.unparse, attributes_in(TREES[module]))]
            self.assertFalse({"contextvars.ContextVar", "threading.local"} & set(used), module)

    def test_no_object_reads_the_private_members_of_another(self):
        found = {(module, read) for module in TREES for read in private_reads(TREES[module])}
        # Aer's sampler shows its noise model in no other way.
        self.assertEqual(found, {("estimator.platforms", "getattr(sampler, '_backend', None)")})

    def test_private_reads_are_recognised(self):
        code = "a._b; self._c; self._d._e; f._replace(); g.__name__; getattr(h, '_i'); cls._j"
        self.assertCountEqual(
            private_reads(ast.parse(code)), ["a._b", "self._d._e", "getattr(h, '_i')"]
        )


class TestSizes(TestCase):
    def test_no_class_has_more_than_twelve_methods(self):
        nodes = (node for tree in TREES.values() for node in ast.walk(tree))
        methods = {
            node.name: sum(isinstance(member, ast.FunctionDef) for member in node.body)
            for node in nodes
            if isinstance(node, ast.ClassDef)
        }
        self.assertIn("YKYOTOC", methods)
        self.assertEqual([name for name, count in methods.items() if count > 12], [])


class TestFolders(TestCase):
    def test_each_folder_names_the_module_to_read_first(self):
        for folder in FOLDERS - {""}:
            with self.subTest(folder):
                first = ast.get_docstring(TREES[folder]).split("Read ``")[1].split("``")[0]
                self.assertTrue(f"{folder}.{first}" in TREES, first)
