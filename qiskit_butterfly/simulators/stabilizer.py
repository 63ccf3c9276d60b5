"""Clifford circuits of any width, on Stim.

Without noise, a Pauli grows into a single Pauli string, which fixes every bit. On a fake device the
compiled circuit runs with the Pauli channels that twirling makes of the device's errors.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, reduce
from operator import mul

import numpy as np
import stim

from qiskit_butterfly.circuits.clifford import one_qubit_cliffords, pauli_images
from qiskit_butterfly.circuits.gates import Step, sites_of
from qiskit_butterfly.circuits.matrices import pauli_basis, transfer_matrix
from qiskit_butterfly.circuits.network import transfers
from qiskit_butterfly.otoc.protocol.base import Question

# The strings of an ensemble are followed in chunks of this many shots, which stay
# in the processor's cache.
_STRINGS_AT_ONCE = 2**16


def grown_paulis(asked: Question, paulis: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the letter of U V U† on each probe, indexed [shot, probe], given each shot's V."""
    if asked.members is not None:
        chunks = np.split(paulis, range(_STRINGS_AT_ONCE, len(paulis), _STRINGS_AT_ONCE))
        return np.concatenate([_grown_in_members(asked, chunk, rng) for chunk in chunks])
    circuit = _circuit(asked.steps)
    grown = [_string(asked, [asked.source], letter).after(circuit) for letter in range(4)]
    return np.array([[one[probe] for probe in asked.probes] for one in grown], np.uint8)[paulis]


def clifford_correlators(asked: Question) -> np.ndarray:
    """Return Re tr(ρ (B† V B V)^order) by [string, row, basis]."""
    values = np.ones((len(asked.strings), 4, 4))
    circuit = _circuit(asked.steps)
    state = stim.TableauSimulator()
    state.do(_circuit(asked.state or []))
    for index, row, basis in np.ndindex(values.shape):
        if row in asked.rows and basis in asked.bases:
            read = _string(asked, asked.strings[index], basis)
            kicked = read.before(circuit).before(_circuit(asked.kick_of(row))).after(circuit)
            power = reduce(mul, [kicked * read] * asked.order)
            # At infinite temperature only the identity has a mean, and i times a string has none.
            is_zero = power.sign.imag or (power.weight and asked.state is None)
            values[index, row, basis] = 0 if is_zero else state.peek_observable_expectation(power)
    return values


def _string(asked: Question, sites: Sequence[int], letter: int) -> stim.PauliString:
    width = 1 + max(sites_of(asked.state or []).union(asked.sites))
    return stim.PauliString([letter if site in sites else 0 for site in range(width)])


def _circuit(steps: Iterable[Step]) -> stim.Circuit:
    lines = (_gate(matrix).format(*sites) for sites, matrix, _ in transfers(steps))
    return stim.Circuit("\n".join(lines))


def _grown_in_members(asked: Question, paulis: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give each shot a member of its own. Stim would need a circuit for each, so NumPy does it."""
    assert asked.members is not None
    # A random Clifford gate turns a Pauli other than I into any other, all with equal chance.
    table, turned = (np.outer(np.arange(size) > 0, np.arange(1, size)) for size in (16, 4))
    if asked.members.gate is not None and (images := pauli_images(asked.members.gate)) is not None:
        table = images[0][(4 * turned[:, None, :, None] + turned[:, None]).reshape(16, 9)]
    choices, entries = table.shape[1], table.astype(np.uint8).ravel()
    letters: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(paulis), np.uint8))
    letters[asked.source] = paulis.astype(np.uint8)
    for first, second in (step.sites for step in asked.steps):
        pairs = letters[first] + 4 * letters[second]
        if pairs.any():
            drawn = rng.integers(choices, size=len(pairs), dtype=np.uint8)
            letters[second], letters[first] = np.divmod(entries.take(choices * pairs + drawn), 4)
    # Random one-qubit gates follow the last gate on a site too.
    for probe in sorted(sites_of(asked.steps).intersection(asked.probes)):
        letters[probe] = (letters[probe] > 0) * rng.integers(1, 4, len(paulis), np.uint8)
    return np.transpose([letters[probe] for probe in asked.probes])


def noisy_bits(
    channels: Iterable[Step], flips: dict[int, float], shots: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield the bits of each parameter set, indexed [shot, bit].

    Args:
        channels: Transfer matrices, each of a Clifford gate and then Pauli noise. One on a single
            qubit may have a leading axis for the parameter sets, which then share its noise.
        flips: The qubit behind each bit, with the chance that it is misread.
        shots: For each parameter set.
        rng: Seeds Stim.
    """
    cliffords = transfer_matrix(one_qubit_cliffords())
    lines, choices = [], []
    for qubits, matrix, _ in channels:
        if matrix.ndim > 2:
            overlaps = matrix.reshape(-1, 16) @ cliffords.reshape(-1, 16).T
            choices.append(overlaps.argmax(axis=1).astype(np.uint8))
        kept = np.abs(matrix).max(axis=-1).reshape(-1, 4 ** len(qubits)).mean(axis=0)
        gate = "%s {0}" if matrix.ndim > 2 else _gate(matrix)
        lines += [gate.format(*qubits), _channel(kept.round(9).tobytes()).format(*qubits)]
    text = "\n".join(lines + [f"M({chance:.6g}) {qubit}" for qubit, chance in flips.items()])
    names = np.array([_gate(matrix).split()[0] for matrix in cliffords], object)
    for row, count in zip(
        np.array(choices, np.uint8).reshape(-1, len(shots)).T, shots, strict=True
    ):
        program = stim.Circuit(text % tuple(names[row]))
        yield program.compile_sampler(seed=int(rng.integers(2**63))).sample(count)


@cache
def _channel(diagonal: bytes) -> str:
    """Return the Pauli channel that shrinks each Pauli by these factors, with blanks for qubits."""
    kept = np.frombuffer(diagonal)
    width = 1 if len(kept) == 4 else 2
    signs = np.diagonal(transfer_matrix(pauli_basis(width)), axis1=1, axis2=2)
    # Rounding down keeps the sum of the chances at or below 1.
    chances = np.floor(np.maximum(signs @ kept / len(kept), 0)[1:] * 1e7) / 1e7
    # Stim's first qubit is the more significant one, and Qiskit's the less.
    blanks = "{0}" if width == 1 else "{1} {0}"
    return f"PAULI_CHANNEL_{width}({','.join(f'{chance:.7g}' for chance in chances)}) {blanks}"


def _gate(matrix: np.ndarray) -> str:
    """Return the Clifford gate of a transfer matrix in Stim's language, with blanks for qubits."""
    generators = [1, 3] if len(matrix) == 4 else [1, 4, 3, 12]
    images = np.abs(matrix[:, generators]).argmax(axis=0)
    return _written(tuple(images.tolist()), tuple((matrix[images, generators] < 0).tolist()))


@cache
def _written(images: tuple[int, ...], are_negative: tuple[bool, ...]) -> str:
    width = len(images) // 2
    strings = [
        (-1) ** is_negative * stim.PauliString([image >> 2 * k & 3 for k in range(width)])
        for image, is_negative in zip(images, are_negative, strict=True)
    ]
    tableau = stim.Tableau.from_conjugated_generators(xs=strings[:width], zs=strings[width:])
    named = (
        [(gate.name, list(range(width)))]
        for gate in stim.gate_data().values()
        if gate.is_unitary and not gate.takes_pauli_targets and gate.tableau == tableau
    )
    parts = [(one.name, [t.value for t in one.targets_copy()]) for one in tableau.to_circuit()]
    return "\n".join(
        " ".join([name, *(f"{{{k}}}" for k in targets)]) for name, targets in next(named, parts)
    )
