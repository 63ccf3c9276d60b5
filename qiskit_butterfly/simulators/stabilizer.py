"""Clifford circuits of any width, on Stim.

Without noise, V grows into a single Pauli string, which fixes every bit. On a fake device the
compiled circuit runs with the device's gate, idle and readout errors as Pauli channels, which is
what twirling makes of them.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import stim
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Parameter

from qiskit_butterfly.circuits.clifford import one_qubit_cliffords, pauli_images
from qiskit_butterfly.circuits.gates import fuse
from qiskit_butterfly.circuits.matrices import PAULIS, kron
from qiskit_butterfly.otoc.analysis.statistics import SIGNS
from qiskit_butterfly.otoc.protocol.base import measured_qubits
from qiskit_butterfly.otoc.protocol.experiments import Protocol

from .device_noise import DeviceNoise

# The strings of an ensemble are followed in chunks of this many shots, which stay
# in the processor's cache.
_STRINGS_AT_ONCE = 2**16
# For each kind of rotation, the Clifford gate that it is at each number of quarter turns.
_BY_QUARTER_TURNS: dict[str, np.ndarray] = {}


def grown_paulis(protocol: Protocol, paulis: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the letter of U V U† on each probe, indexed [shot, probe], given each shot's V."""
    if protocol.members is not None:
        chunks = np.split(paulis, range(_STRINGS_AT_ONCE, len(paulis), _STRINGS_AT_ONCE))
        return np.concatenate([_grown_in_members(protocol, chunk, rng) for chunk in chunks])
    index = {site: qubit for qubit, site in enumerate(protocol.sites)}
    lines = (
        _instructions(block.matrix).format(*map(index.get, block.sites))
        for block in fuse(protocol.steps)
    )
    circuit, letters = stim.Circuit("\n".join(lines)), []
    for pauli in range(4):
        string = stim.PauliString(len(index))
        string[index[protocol.source]] = pauli
        grown = string.after(circuit)
        letters.append([grown[index[probe]] for probe in protocol.probes])
    return np.array(letters, dtype=np.uint8)[paulis]


def _grown_in_members(
    protocol: Protocol, paulis: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Give each shot a member of its own. Stim would need a circuit for each, so NumPy does it."""
    assert protocol.members is not None
    # A random Clifford gate turns a Pauli other than I into any other, all with equal chance.
    if (gate := protocol.members.gate) is None:
        table = np.outer(np.arange(16) > 0, np.arange(1, 16))
    else:
        images = pauli_images(gate)
        assert images is not None
        turned = np.outer(np.arange(4) > 0, np.arange(1, 4))
        table = images[0][(4 * turned[:, None, :, None] + turned[:, None]).reshape(16, 9)]
    choices, entries = table.shape[1], table.astype(np.uint8).ravel()
    letters: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(paulis), np.uint8))
    letters[protocol.source] = paulis.astype(np.uint8)
    for first, second in (step.sites for step in protocol.steps):
        pairs = letters[first] + 4 * letters[second]
        if pairs.any():
            pairs = entries.take(
                choices * pairs + rng.integers(choices, size=len(pairs), dtype="u1")
            )
            letters[first], letters[second] = pairs & 3, pairs >> 2
    for probe in {site for step in protocol.steps for site in step.sites} & {*protocol.probes}:
        letters[probe] = (letters[probe] > 0) * rng.integers(1, 4, len(paulis), dtype="u1")
    return np.transpose([letters[probe] for probe in protocol.probes])


def noisy_bits(
    circuit: QuantumCircuit,
    values: np.ndarray,
    shots: np.ndarray,
    noise: DeviceNoise,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Yield the bits of each parameter set, indexed [shot, bit].

    Args:
        circuit: A compiled circuit whose gates are each Clifford.
        values: Its parameters' values, indexed [parameter set, parameter].
        shots: For each parameter set.
        noise: The device's errors.
        rng: Seeds Stim.
    """
    turns = dict(zip((one.name for one in circuit.parameters), _quarters(values.T), strict=True))
    text, gates = _program(circuit, turns, noise)
    names = np.array([_instructions(gate).split()[0] for gate in one_qubit_cliffords()], object)
    columns = np.array([np.broadcast_to(gate, len(shots)) for gate in gates], np.uint8)
    for row, count in zip(columns.reshape(-1, len(shots)).T, shots, strict=True):
        program = stim.Circuit(text % tuple(names[row]))
        yield program.compile_sampler(seed=int(rng.integers(2**63))).sample(count)


def _program(
    circuit: QuantumCircuit, turns: dict[str, np.ndarray], noise: DeviceNoise
) -> tuple[str, list[Any]]:
    """Return Stim's text with a blank for each run of one-qubit gates, and those runs' products.

    As on IBM's devices, every gate runs as late as it can. So the circuit is read backwards, and a
    qubit does not idle before its first gate. The errors of a run act at its start.
    """
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    measured = measured_qubits(circuit)
    lines = [f"M({np.trace(noise.readout(q)[::-1]) / 2:.6g}) {q}" for q in reversed(measured)]
    gates: list[Any] = []
    runs: dict[int, Any] = {}
    kept: dict[int, np.ndarray] = defaultdict(lambda: np.ones(4))
    before_the_end: dict[int, float] = defaultdict(float)

    idle = cache(lambda qubit, seconds: noise.while_idle(qubit, seconds).diagonal())

    def close_run(qubit: int) -> None:
        if qubit in runs:
            lines.append(f"%s {qubit}")
            gates.append(runs.pop(qubit))
        lines.append(_channel(kept.pop(qubit, np.ones(4)).tobytes()).format(qubit))

    for item in reversed(circuit.data):
        if (name := item.name) in ("measure", "barrier"):
            continue
        qubits = tuple([index[qubit] for qubit in item.qubits])
        if name == "delay":
            seconds = noise.seconds_of_delay(item.operation)
            kept[qubits[0]] *= idle(qubits[0], seconds)
        elif len(qubits) == 1:
            seconds = noise.seconds_of_gate(name, qubits)
            runs[qubits[0]] = _products()[runs.get(qubits[0], 0), _which(item, turns)]
            kept[qubits[0]] *= noise.after_gate(name, qubits).diagonal()
        else:
            seconds, end = (
                noise.seconds_of_gate(name, qubits),
                max(map(before_the_end.__getitem__, qubits)),
            )
            for qubit in qubits:
                kept[qubit] *= idle(qubit, round(end - before_the_end[qubit], 12))
                before_the_end[qubit] = end
                close_run(qubit)
            errors = _channel(noise.after_gate(name, qubits).diagonal().tobytes())
            lines += [errors.format(*qubits), _instructions(item.matrix).format(*qubits)]
        for qubit in qubits:
            before_the_end[qubit] += seconds
    for qubit in {*runs, *kept}:
        close_run(qubit)
    return "\n".join(reversed(lines)), gates[::-1]


@cache
def _channel(diagonal: bytes) -> str:
    """Return the Pauli channel that shrinks each Pauli by these factors, with blanks for qubits."""
    kept = np.frombuffer(diagonal)
    chances = np.maximum((SIGNS if len(kept) == 4 else kron(SIGNS, SIGNS)) @ kept / len(kept), 0)
    # Rounding down keeps their sum at or below 1.
    listed = ",".join(f"{chance:.7g}" for chance in np.floor(chances[1:] * 1e7) / 1e7)
    # Stim's first qubit is the more significant one, and Qiskit's the less.
    return (
        f"PAULI_CHANNEL_1({listed}) {{0}}"
        if len(kept) == 4
        else f"PAULI_CHANNEL_2({listed}) {{1}} {{0}}"
    )


def _which(item: CircuitInstruction, turns: dict[str, np.ndarray]) -> Any:
    """Return a one-qubit gate's place among the 24 Clifford gates, for each parameter set."""
    if not item.is_parameterized():
        return _index_of(item.matrix.tobytes())
    angles = tuple(
        turns[angle.name] if isinstance(angle, Parameter) else _quarters_of(angle, turns)
        for angle in item.params
    )
    if item.name not in _BY_QUARTER_TURNS:
        _BY_QUARTER_TURNS[item.name] = _tabulated(item.operation.base_class, len(angles))
    return _BY_QUARTER_TURNS[item.name][angles]


def _quarters(angles: Any) -> np.ndarray:
    return np.rint(np.asarray(angles) / (np.pi / 2)).astype(np.int8, order="C") % 4


def _quarters_of(angle: Any, turns: dict[str, np.ndarray]) -> np.ndarray:
    """Return a number or an expression of the parameters, in quarter turns."""
    free = list(getattr(angle, "parameters", ()))
    rows = np.pi / 2 * np.array(list(product(range(4), repeat=len(free))))
    table = [
        float(angle.bind(dict(zip(free, row, strict=True))) if free else angle) for row in rows
    ]
    return _quarters(table).reshape([4] * len(free))[tuple(turns[one.name] for one in free)]


def _tabulated(gate_class: type, num_angles: int) -> np.ndarray:
    turns = np.indices((4,) * num_angles).reshape(num_angles, -1).T
    indices = [_index_of(gate_class(*np.pi / 2 * row).to_matrix().tobytes()) for row in turns]
    return np.reshape(indices, (4,) * num_angles).astype(np.uint8)


@cache
def _index_of(entries: bytes) -> int:
    overlaps = one_qubit_cliffords().reshape(-1, 4).conj() @ np.frombuffer(entries, dtype=complex)
    return int(np.abs(overlaps).argmax())


@cache
def _products() -> np.ndarray:
    """Return the multiplication table of the 24 gates, indexed [later, earlier]."""
    gates = one_qubit_cliffords()
    return np.array([[_index_of((a @ b).tobytes()) for b in gates] for a in gates], np.uint8)


def _instructions(matrix: np.ndarray) -> str:
    """Return a Clifford gate in Stim's language, with a numbered blank for each qubit."""
    images = pauli_images(matrix)
    assert images is not None
    return _written(images.tobytes())


@cache
def _written(entries: bytes) -> str:
    indices, signs = np.frombuffer(entries, dtype=int).reshape(2, -1).tolist()
    shifts = [0] if len(indices) == len(PAULIS) else [0, 2]

    def image(index: int) -> stim.PauliString:
        return signs[index] * stim.PauliString([indices[index] >> shift & 3 for shift in shifts])

    xs, zs = ([image(letter << shift) for shift in shifts] for letter in (1, 3))
    tableau = stim.Tableau.from_conjugated_generators(xs=xs, zs=zs)
    for gate in stim.gate_data().values():
        if (
            gate.is_unitary
            and (gate.is_single_qubit_gate or gate.is_two_qubit_gate)
            and gate.tableau == tableau
        ):
            return " ".join([gate.name, *(f"{{{k}}}" for k in range(len(shifts)))])
    return "\n".join(
        " ".join([one.name, *(f"{{{target.value}}}" for target in one.targets_copy())])
        for one in tableau.to_circuit()
    )
