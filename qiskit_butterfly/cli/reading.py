"""The file that the command measures: a Hamiltonian, or a circuit through Qiskit's readers."""

import re
from contextlib import redirect_stderr
from io import BytesIO, StringIO

from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.quantum_info import SparsePauliOp
from qiskit.utils.optionals import HAS_QASM3_IMPORT

from qiskit_butterfly.models.files.loading import parse_hamiltonian
from qiskit_butterfly.models.files.text import Unreadable, decoded, quoted, read_bytes
from qiskit_butterfly.models.operators import MAX_SITES

# Older files hold their parameters as SymEngine's or SymPy's own objects, which are not plain data.
_OLDEST_QPY = 13
_COMMENT = re.compile(r"//[^\n]*+|/\*.*?(?:\*/|\Z)", re.DOTALL)
_QASM_START = re.compile(
    r'\s*+(?:OPENQASM\s++(\d)|include\s*+["\']|qreg\s++\w++\s*+\[|qubit\s*+\[)'
)
_INCLUDE = re.compile(r"""\binclude\s*+["']([^"'\n]*+)""")
_REGISTER = re.compile(r"(?:\A|[;{}])\s*+(?:[qc]reg\s++\w++|qubit|bit)\s*+\[([^\]\[]*+)\]|\$(\d++)")
_POSITION = re.compile(r"(?:<input>:|L)?(\d+)[,:]C?\d+: (.*)", re.DOTALL)


def read_dynamics(path: str) -> SparsePauliOp | QuantumCircuit:
    """Return what the file holds, whatever its name."""
    try:
        data = read_bytes(path)
        if data.startswith(b"QISKIT") and b"\0" in data[:32]:
            return _from_qpy(data)
        text = decoded(data)
        code = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
        if start := _QASM_START.match(code):
            is_second = start[1] == "2" if start[1] else "qelib1.inc" in code
            return _from_qasm(code, is_second)
        return parse_hamiltonian(text, path)
    except Unreadable as error:
        raise error.in_file(path) from None
    except OSError as error:
        raise OSError(f"Cannot read {path}: {error.strerror}.") from None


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
    _check_includes(code, "qelib1.inc" if is_second else "stdgates.inc")
    _check_registers(code)
    if not (is_second or HAS_QASM3_IMPORT):
        raise ImportError(
            "OpenQASM 3 needs qiskit-qasm3-import. Run 'pip install qiskit-qasm3-import', or "
            "install qiskit-butterfly with its 'qasm3' extra."
        )
    try:
        if is_second:
            # Qiskit writes gates such as rzz, which its default reader does not know.
            known = [
                gate
                for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
                if not re.search(rf"\bgate\s++{gate.name}\b", code)
            ]
            return qasm2.loads(code, include_path=(), custom_instructions=known)
        with redirect_stderr(StringIO()):  # The parser prints what it then raises.
            return qasm3.loads(code)
    except Exception as error:  # Each layer of the readers has errors of its own.
        raise _located(error) from None


def _check_includes(code: str, allowed: str) -> None:
    for found in _INCLUDE.finditer(code):
        if found[1] != allowed:
            raise Unreadable(
                f"It includes {quoted(found[1])}, but no file is opened besides this one. Paste "
                f"those gates in; only {allowed} is built in.",
                _line(found),
            )


def _check_registers(code: str) -> None:
    """Refuse a width that would fill the memory before the reader returns."""
    total = 0
    for found in _REGISTER.finditer(code):
        size = (found[1] or found[2] or "").strip().replace("_", "")
        if not size.isdecimal():
            cause = f"The size {quoted(size)} must be a plain number."
            raise Unreadable(cause, _line(found))
        total += int(size[:20]) if found[1] else 0
        if int(size[:20]) > MAX_SITES or total > 2 * MAX_SITES:
            raise Unreadable(f"It has more than {MAX_SITES:,} qubits or bits.", _line(found))


def _line(found: re.Match[str]) -> int:
    return 1 + found.string.count("\n", 0, found.end())


def _located(error: BaseException) -> Unreadable:
    """Return a reader's error with its line, which each reader reports in its own way."""
    message = str(getattr(error, "message", error))
    if found := _POSITION.match(message):
        return Unreadable(f"It is not OpenQASM that Qiskit reads: {found[2]}.", int(found[1]))
    for cause in getattr(error.__cause__, "args", ()):
        if token := getattr(cause, "offendingToken", None):
            return Unreadable(
                f"It is not OpenQASM 3 at or before {quoted(token.text)}.", token.line
            )
    return Unreadable(f"It is not OpenQASM that Qiskit reads: {message}.")
