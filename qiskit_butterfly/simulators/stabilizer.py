"""Clifford circuits of any width, on Stim.

Without noise, a Pauli grows into a single Pauli string, which fixes every bit. On a fake device the
compiled circuit runs with the Pauli channels that twirling makes of the device's errors.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, reduce
from operator import mul
from typing import NamedTuple, Self

import numpy as np
import stim

from qiskit_butterfly.circuits.clifford import pauli_images, signed_images, standard_gates
from qiskit_butterfly.circuits.gates import Step, fuse, in_layers, sites_of
from qiskit_butterfly.circuits.matrices import commutation_signs, transfer_matrix
from qiskit_butterfly.circuits.strings import ensemble_chances, walked
from qiskit_butterfly.otoc.protocol.base import Question

# Stim's gates on one or two qubits, by the signed images of their Paulis.
_NAMES = {
    tuple(signed_images(transfer_matrix(gate.unitary_matrix)).tolist()): gate.name
    for gate in stim.gate_data().values()
    if gate.is_unitary and not gate.takes_pauli_targets
}


class _Noisy(NamedTuple):
    """A gate's signed image of each Pauli, by [set, Pauli], and what its noise keeps of each."""

    sites: tuple[int, ...]
    images: np.ndarray
    kept: np.ndarray

    @classmethod
    def of(cls, sites: tuple[int, ...], transfers: np.ndarray) -> Self:
        transfers = transfers.reshape(-1, *transfers.shape[-2:])
        kept = abs(np.ones(transfers.shape[-1]) @ transfers)
        return cls(sites, signed_images(transfers), kept.sum(axis=0) / len(kept))


def grown_paulis(asked: Question, paulis: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the letter of U V U† on each probe, indexed [shot, probe], given each shot's V."""
    if asked.members is None:
        circuit = _circuit(asked.steps)
        grown = [_string(asked, [asked.source], letter).after(circuit) for letter in range(4)]
        return np.array([[one[probe] for probe in asked.probes] for one in grown], np.uint8)[paulis]
    # Each shot has a member of its own.
    letters = dict.fromkeys(asked.sites, np.zeros(len(paulis), np.uint8))
    letters[asked.source] = paulis.astype(np.uint8)
    chances = ensemble_chances(asked.members.gate)
    for a, b in (step.sites for step in asked.steps):
        letters[a], letters[b] = walked(letters[a], letters[b], chances, rng)
    return np.transpose([letters[probe] for probe in asked.probes])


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
    lines = (_written(pauli_images(matrix)).format(*sites) for sites, matrix, _ in fuse(steps))
    return stim.Circuit("\n".join(lines))


@cache
def _written(images: tuple[int, ...]) -> str:
    """Return the gate with these signed images in Stim's language, with blanks for qubits."""
    blanks = ["{0}"] if len(images) == 4 else ["{0}", "{1}"]
    if images in _NAMES:
        return " ".join([_NAMES[images], *blanks])
    return "\n".join(
        _written(pauli_images(matrix)).format(*(blanks[site] for site in sites))
        for sites, matrix, _ in standard_gates(images)
    )


def noisy_bits(
    channels: Iterable[Step],
    measured: list[int],
    shape: tuple[int, int],
    rng: np.random.Generator,
    *,
    is_mixed: bool = False,
) -> Iterator[np.ndarray]:
    """Yield the bits of each parameter set, indexed [shot, bit].

    Stim runs each set once without noise. A shot differs from that run by a Pauli string, its
    *frame*. Stim would follow the frames of one set at a time, so NumPy follows them all.

    Args:
        channels: Transfer matrices, each of Pauli noise and a Clifford gate. One on a single qubit
            may have a leading axis for the parameter sets, which then share its noise.
        measured: The qubit behind each bit.
        shape: The number of parameter sets, and the shots of each.
        rng: Draws the faults.
        is_mixed: Whether each shot starts from random bits, which are added to those it reads.
    """
    sets, shots = shape
    gates = [_Noisy.of(sites, matrix) for sites, matrix, _ in channels]
    lines = (
        ("%s {0}" if len(images) > 1 else _written(tuple(images[0].tolist()))).format(*sites)
        for sites, images, _ in gates
    )
    text = "\n".join([*lines, *(f"M {qubit}" for qubit in measured)])
    varying = np.reshape([gate.images for gate in gates if len(gate.images) > 1], (-1, sets, 4))
    # A random Z leaves the initial zeros alone, and randomises the bits that nothing fixes.
    size = 1 + max(sites_of(gates)), sets, -(-shots // 8)
    z, x = (rng.integers(bound, size=size, dtype=np.uint8) for bound in (256, 256**is_mixed))
    frames = _moved(np.stack([z ^ x, z], axis=1), gates, rng)
    # Just X and Y flip a bit, and those are the letters whose two binary digits differ.
    flips = (frames[:, 0] ^ frames[:, 1] ^ x)[measured]
    for index in range(sets):
        names = map(_NAMES.get, zip(*varying[:, index].T.tolist(), strict=True))
        reference = stim.Circuit(text % tuple(names)).reference_sample()
        yield np.unpackbits(flips[:, index], axis=1, count=shots).T ^ reference


def _moved(frames: np.ndarray, gates: list[_Noisy], rng: np.random.Generator) -> np.ndarray:
    """Take frames through the gates, in place. They are indexed [qubit, digit, set, packed shots].

    With the letters I, X, Y, Z as 0 to 3, a product of Paulis is the XOR of their binary digits.
    """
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
