"""The file that the command measures: a Hamiltonian, or a circuit through Qiskit's readers."""

import re
from collections.abc import Iterator
from contextlib import redirect_stderr
from dataclasses import is_dataclass
from io import BytesIO, StringIO
from typing import Any, cast

from qiskit import QuantumCircuit, qasm2, qpy
from qiskit.quantum_info import SparsePauliOp
from qiskit.utils.optionals import HAS_QASM3_IMPORT

from qiskit_butterfly.models.files.loading import parse_hamiltonian
from qiskit_butterfly.models.files.text import (
    Unreadable,
    naming_the_file,
    quoted,
    read_bytes,
    text_of,
)
from qiskit_butterfly.models.operators import MAX_SITES

# Older files hold their parameters as SymEngine's or SymPy's own objects, which are not plain data.
_OLDEST_QPY = 13
_COMMENT = re.compile(r"//[^\n]*+|/\*.*?(?:\*/|\Z)", re.DOTALL)
_QASM_START = re.compile(
    r'\s*+(?:OPENQASM\s++(\d)|include\s*+["\']|qreg\s++\w++\s*+\[|qubit\s*+\[)'
)
_REGISTER = re.compile(r"(?:\A|[;{}])\s*+(?:[qc]reg\s++\w++|qubit|bit)\s*+\[([^\]\[]*+)\]|\$(\d++)")
# Where a statement in a gate's body keeps its expressions.
_ANGLE_FIELDS = "arguments", "argument", "modifiers"
_POSITION = re.compile(r"(?:<input>:|L)?(\d+)[,:]C?\d+: (.*)", re.DOTALL)


def read_dynamics(path: str) -> SparsePauliOp | QuantumCircuit:
    """Return what the file holds, whatever its name."""
    with naming_the_file(path):
        data = read_bytes(path)
        if data.startswith(b"QISKIT") and b"\0" in data[:32]:
            return _from_qpy(data)
        text = text_of(data)
        code = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
        if start := _QASM_START.match(code):
            return _from_qasm(code, start[1] == "2" if start[1] else "qelib1.inc" in code)
        return parse_hamiltonian(text, path)


def _from_qpy(data: bytes) -> QuantumCircuit:
    if (version := qpy.get_qpy_version(BytesIO(data))) < _OLDEST_QPY:
        raise Unreadable(
            f"It is QPY {version}, and versions before {_OLDEST_QPY} are not safe to open. If you "
            "trust it, load it with qiskit.qpy and dump it again."
        )
    try:
        circuits = qpy.load(BytesIO(data))
    except Exception as error:  # A damaged file raises whatever its reader trips over.
        raise Unreadable(f"Qiskit finds it damaged or too new: {error}") from None
    if len(circuits) != 1:
        raise Unreadable(f"It holds {len(circuits)} circuits. Save the period alone.")
    return circuits[0]


def _from_qasm(code: str, is_second: bool) -> QuantumCircuit:
    _check_registers(code)
    if not (is_second or HAS_QASM3_IMPORT):
        raise ImportError(
            "OpenQASM 3 needs qiskit-qasm3-import. Run 'pip install qiskit-qasm3-import', or "
            "install qiskit-butterfly with its 'qasm3' extra."
        )
    try:
        if not is_second:
            return _from_qasm3(code)
        # Qiskit writes gates such as rzz, which its default reader does not know.
        legacy = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
        known = [gate for gate in legacy if not re.search(rf"\bgate\s++{gate.name}\b", code)]
        return qasm2.loads(code, include_path=(), custom_instructions=known)
    except Exception as error:  # Each layer of the readers has errors of its own.
        raise _located(error) from None


def _from_qasm3(code: str) -> QuantumCircuit:
    import openqasm3
    from openqasm3 import ast
    from qiskit_qasm3_import import convert

    with redirect_stderr(StringIO()):  # The parser prints what it then raises.
        program = openqasm3.parse(code)
    for node in _nodes(program):
        is_division = isinstance(node, ast.BinaryExpression) and node.op.name == "/"
        if is_division and re.fullmatch(r"[-+*/()\d ]+", written := openqasm3.dumps(node)):
            raise Unreadable(
                f"{quoted(written)} divides whole numbers, and OpenQASM 3 drops the remainder, so "
                "that 1/2 is 0. Write a decimal point, as in 1.0/2.",
                node.span.start_line,
            )
    for gate in (one for one in program.statements if isinstance(one, ast.QuantumGateDefinition)):
        # The importer binds only the arguments that a gate uses, in the alphabetical order of
        # their names. So they are renamed in order, and an unused one gets two phases that cancel.
        names = {one.name: f"_{gate.name.name}_{k:04}" for k, one in enumerate(gate.arguments)}
        used = {one.name for one in _nodes(gate.body) if isinstance(one, ast.Identifier)}
        for name in names.keys() - used:
            pair = f"U(0, 0, {name}) {gate.qubits[0].name}; U(0, 0, -{name}) {gate.qubits[0].name};"
            gate.body += cast(list, openqasm3.parse(pair).statements)
        angles = [getattr(one, key, None) for one in gate.body for key in _ANGLE_FIELDS]
        for one in _nodes([gate.arguments, angles]):
            if isinstance(one, ast.Identifier):
                one.name = names.get(one.name, one.name)
    return convert(program)


def _nodes(tree: object) -> Iterator[Any]:
    """Yield every node of an OpenQASM 3 syntax tree, or of a list of them."""
    if is_dataclass(tree):
        yield tree
        tree = list(vars(tree).values())
    for branch in tree if isinstance(tree, list) else ():
        yield from _nodes(branch)


def _check_registers(code: str) -> None:
    """Refuse a width that would fill the memory before the reader returns."""
    total = 0
    for found in _REGISTER.finditer(code):
        size = (found[1] or found[2] or "").strip().replace("_", "")
        total += int(size[:20]) if size.isdecimal() and found[1] else 0
        if not size.isdecimal() or int(size[:20]) > MAX_SITES or total > 2 * MAX_SITES:
            raise Unreadable(
                f"A register's size must be a plain number, with at most {MAX_SITES:,} qubits in "
                f"all. This one is {quoted(size)}.",
                1 + code.count("\n", 0, found.end()),
            )


def _located(error: Exception) -> Unreadable:
    """Return a reader's error with its line, which each reader reports in its own way."""
    message = str(getattr(error, "message", error))
    if found := _POSITION.match(message):
        return Unreadable(f"It is not OpenQASM that Qiskit reads: {found[2]}.", int(found[1]))
    for cause in getattr(error.__cause__, "args", ()):
        if token := getattr(cause, "offendingToken", None):
            return Unreadable(
                f"It is not OpenQASM 3 at or before {quoted(token.text)}.", token.line
            )
    general = Unreadable(f"It is not OpenQASM that Qiskit reads: {message}.")
    return error if isinstance(error, Unreadable) else general
