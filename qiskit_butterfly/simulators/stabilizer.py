"""Clifford circuits of any width, on Stim.

Without noise, a Pauli grows into a single Pauli string, which fixes every bit. On a fake device the
compiled circuit runs with the Pauli channels that twirling makes of the device's errors.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, reduce
from operator import mul
from typing import NamedTuple

import numpy as np
import stim

from qiskit_butterfly.circuits.clifford import one_qubit_cliffords, pauli_images
from qiskit_butterfly.circuits.gates import Step, in_layers, sites_of
from qiskit_butterfly.circuits.matrices import commutation_signs, transfer_matrix
from qiskit_butterfly.circuits.network import transfers
from qiskit_butterfly.otoc.protocol.base import Question

# The strings of an ensemble are followed in chunks of this many shots, which stay
# in the processor's cache.
_STRINGS_AT_ONCE = 2**16


class _Noisy(NamedTuple):
    """A gate's signed image of each Pauli, by [set, Pauli], and what its noise keeps of each."""

    sites: tuple[int, ...]
    images: np.ndarray
    kept: np.ndarray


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
    gates = ((sites, _signed_images(matrix)[0]) for sites, matrix, _ in transfers(steps))
    lines = (_written(tuple(images.tolist())).format(*sites) for sites, images in gates)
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
    channels: Iterable[Step],
    measured: list[int],
    kinds: np.ndarray,
    shots: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Yield the bits of each parameter set, indexed [shot, bit].

    Stim runs each kind of set once without noise. A shot differs from that run by a Pauli string,
    its *frame*. Stim would follow the frames of one set at a time, so NumPy follows them all.

    Args:
        channels: Transfer matrices, each of Pauli noise and a Clifford gate. One on a single qubit
            may have a leading axis for the kinds of parameter sets, which then share its noise.
        measured: The qubit behind each bit.
        kinds: The kind of each parameter set.
        shots: For each parameter set.
        rng: Draws the faults.
    """
    lines, choices, noisy = [], [], []
    for qubits, matrix, _ in channels:
        images, kept = _signed_images(matrix)
        noisy.append(_Noisy(qubits, images[kinds] if matrix.ndim > 2 else images[None], kept))
        if matrix.ndim > 2:
            choices.append(_one_qubit_names()[images[:, 1], images[:, 3]])
        gate = "%s {0}" if matrix.ndim > 2 else _written(tuple(images.tolist()))
        lines.append(gate.format(*qubits))
    text = "\n".join([*lines, *(f"M {qubit}" for qubit in measured)])
    names = np.reshape(choices, (-1, kinds.max() + 1)).T
    references = [stim.Circuit(text % tuple(row)).reference_sample() for row in names]
    frames = _frames(noisy, len(kinds), shots, rng)[measured]
    # Just X and Y flip a bit, and those are the letters whose two binary digits differ.
    for kind, flips in zip(kinds, (frames[:, 0] ^ frames[:, 1]).swapaxes(0, 1), strict=True):
        yield np.unpackbits(flips, axis=1, count=shots).T ^ references[kind]


def _frames(gates: list[_Noisy], sets: int, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Return the two binary digits of each frame's letters, by [qubit, digit, set, packed shots].

    With the letters I, X, Y, Z as 0 to 3, a product of Paulis is the XOR of their digits.
    """
    shape = 1 + max(sites_of(gates)), 1, sets, -(-shots // 8)
    # Z leaves the initial zeros alone, and randomises the bits that the circuit does not fix.
    frames = rng.integers(256, size=shape, dtype=np.uint8).repeat(2, axis=1)
    for layer in in_layers(gates):
        for shape in dict.fromkeys(gate.images.shape for gate in layer):
            alike = [gate for gate in layer if gate.images.shape == shape]
            qubits, images, kept = map(np.array, zip(*alike, strict=True))
            before = frames[qubits].reshape(len(alike), -1, *frames.shape[2:])
            _add_faults(before, kept, rng)
            digits, after = np.arange(before.shape[1]), np.zeros_like(before)
            for digit in digits:
                is_in_image = abs(images[:, None, :, 2**digit]) >> digits[:, None] & 1
                after ^= before[:, digit, None] * is_in_image[..., None].astype(np.uint8)
            frames[qubits] = after.reshape(*qubits.shape, *frames.shape[1:])
    return frames


def _add_faults(frames: np.ndarray, kept: np.ndarray, rng: np.random.Generator) -> None:
    """Multiply frames, indexed [gate, digit, ...], by faults that leave ``kept`` of each Pauli.

    Each Pauli fault strikes at random, at a rate r, and so shrinks the Paulis that anticommute with
    it by exp(−2r).
    """
    num_digits, size = frames.shape[1], frames[0, 0].size
    rates = np.log(kept) @ commutation_signs(num_digits // 2) / kept.shape[1]
    counts = rng.poisson(8 * size * rates.clip(0))
    gate, fault = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), kept.shape[1])
    byte, bit = np.divmod(rng.integers(8 * size, size=len(gate)), 8)
    for digit in range(num_digits):
        hit = np.flatnonzero(fault >> digit & 1)
        places = (gate[hit] * num_digits + digit) * size + byte[hit]
        np.bitwise_xor.at(frames.reshape(-1), places, (1 << bit[hit]).astype(np.uint8))


def _signed_images(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index of each Pauli's image times its sign, and the mean share of it that is kept.

    The matrix must have one entry in each column, as that of a Clifford gate with Pauli noise does.
    """
    size = matrix.shape[-1]
    kept = abs(np.ones(size) @ matrix)
    images = np.rint(np.arange(size) @ matrix / kept).astype(np.int8)
    return images, kept if kept.ndim == 1 else kept.mean(axis=0)


@cache
def _one_qubit_names() -> np.ndarray:
    """Return Stim's name for each one-qubit Clifford gate, by the signed images of X and of Z."""
    names = np.empty((7, 7), object)
    for images in _signed_images(transfer_matrix(one_qubit_cliffords()))[0].tolist():
        names[images[1], images[3]] = _written(tuple(images)).split()[0]
    return names


@cache
def _written(images: tuple[int, ...]) -> str:
    """Return the gate with these signed images in Stim's language, with blanks for qubits."""
    width = 1 if len(images) == 4 else 2

    def image(letter: int, qubit: int) -> stim.PauliString:
        index = images[letter * 4**qubit]
        letters = [abs(index) >> 2 * k & 3 for k in range(width)]
        return stim.PauliString(letters) * (1 if index > 0 else -1)

    xs, zs = ([image(letter, qubit) for qubit in range(width)] for letter in (1, 3))
    tableau = stim.Tableau.from_conjugated_generators(xs=xs, zs=zs)
    named = (
        [(gate.name, list(range(width)))]
        for gate in stim.gate_data().values()
        if gate.is_unitary and not gate.takes_pauli_targets and gate.tableau == tableau
    )
    parts = [(one.name, [t.value for t in one.targets_copy()]) for one in tableau.to_circuit()]
    return "\n".join(
        " ".join([name, *(f"{{{k}}}" for k in targets)]) for name, targets in next(named, parts)
    )
