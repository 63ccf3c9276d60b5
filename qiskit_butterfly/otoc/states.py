"""A user's initial state, checked once and held as the gates that prepare it."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Statevector
from qiskit.transpiler.passes import RemoveBarriers, RemoveResetInZeroState

from qiskit_butterfly.circuits.gates import CX, H, S, Step, X
from qiskit_butterfly.circuits.matrices import SINGLE_PRECISION

from .evolutions import unitary_gates

OneState: TypeAlias = QuantumCircuit | str | Statevector | DensityMatrix
StateLike: TypeAlias = OneState | Sequence[OneState]

# A dense gate on three qubits takes about 20 two-qubit gates, and one on four about 100. Their
# noise would change the state, and no calibration sees that.
_MAX_DENSE_QUBITS_ON_A_DEVICE = 3
# A vector on this many qubits, or a density matrix on half as many, takes 270 MB.
_MAX_DENSE_QUBITS = 24
# Entries are hashed to this resolution, so that another machine's last digits do not matter.
_RESOLUTION = 1e-8

_LETTERS = {"0": [], "1": [X], "+": [H], "-": [X, H], "r": [H, S], "l": [X, H, S]}


@dataclass(frozen=True, eq=False)
class State:
    """An equal mixture of states, each prepared from zeros.

    Attributes:
        preparations: The gates of each. Qubits beyond the system's sites are traced out.
        name: A label, or what was given with a hash of it. Jobs and checkpoints are matched by it.
        dense_qubits: The widest gate that was made up to prepare a vector or a density matrix.
    """

    preparations: tuple[list[Step], ...]
    name: str
    dense_qubits: int = 0

    @classmethod
    def of(cls, given: Any, num_sites: int) -> State:
        """Check whatever the caller passed as ``initial_state``."""
        if isinstance(given, np.ndarray) and given.dtype.kind in "UO":
            given = given.tolist()
        if not isinstance(given, list | tuple):
            return _one_state(given, num_sites)
        if not given:
            raise ValueError("initial_state is an empty list. For infinite temperature, use None.")
        parts = [_one_state(one, num_sites) for one in given]
        if len(parts) == 1:
            return parts[0]
        return cls(
            tuple(part.preparations[0] for part in parts),
            _named(f"mixture of {len(parts)} states", [part.name for part in parts], []),
            max(part.dense_qubits for part in parts),
        )

    def on_wires(self, wires: Sequence[int], num_wires: int) -> State:
        """Put site k on ``wires[k]``, and the qubits that are traced out beyond all wires."""

        def wire(site: int) -> int:
            return wires[site] if site < len(wires) else site - len(wires) + num_wires

        moved = ([step.on(map(wire, step.sites)) for step in one] for one in self.preparations)
        return replace(self, preparations=tuple(moved))

    def check_for_device(self) -> None:
        """Raise if the preparation is so long that a device would make another state."""
        if self.dense_qubits > _MAX_DENSE_QUBITS_ON_A_DEVICE:
            raise ValueError(
                f"initial_state takes a dense gate on {self.dense_qubits} qubits to prepare, which "
                f"is too long for a device; the limit is {_MAX_DENSE_QUBITS_ON_A_DEVICE}. Give a "
                "short circuit that prepares it. In place of a thermal state, give a list of "
                "product states of the same energy."
            )


def _one_state(given: Any, num_sites: int) -> State:
    if isinstance(given, QuantumCircuit):
        return _of_circuit(given, num_sites)
    if isinstance(given, str):
        if not set(given) <= set(_LETTERS):
            raise ValueError(
                f"initial_state {given!r} is no label. Use one of {''.join(_LETTERS)} for each "
                "site, with site 0 on the right."
            )
        _check_width(len(given), num_sites)
        letters = enumerate(reversed(given))
        return State(([g.on([site]) for site, one in letters for g in _LETTERS[one]],), given)
    if not isinstance(given, Statevector | DensityMatrix):
        raise TypeError(
            "initial_state must be a circuit, a label, a Statevector, a DensityMatrix or a list of "
            f"these, not {type(given).__name__}. Wrap amplitudes in Statevector."
        )
    if given.num_qubits is None:
        raise ValueError(
            f"initial_state has subsystems of the dimensions {given.dims()}. Give one of qubits."
        )
    _check_width(given.num_qubits, num_sites)
    data, sites = given.data, list(range(num_sites))
    if data.size > 2**_MAX_DENSE_QUBITS:
        raise ValueError(
            f"initial_state is a {type(given).__name__} of {num_sites} qubits, which is too large "
            f"to prepare: the limit is {_MAX_DENSE_QUBITS // data.ndim}. Give a label or a circuit "
            "that prepares it, or a list of those for a mixture."
        )
    is_pure = isinstance(given, Statevector)
    total = np.vdot(data, data) if is_pure else np.trace(data)
    if not (np.isfinite(data).all() and abs(total - 1) <= SINGLE_PRECISION):
        raise ValueError(
            f"initial_state is not normalised: its probabilities sum to {total.real:.7g}. Divide "
            f"it by its {'norm' if is_pure else 'trace'}."
        )
    steps = _pure(data, sites) if is_pure else _mixed(data, sites)
    widest = max((len(step.sites) for step in steps), default=0)
    return State((steps,), _named(type(given).__name__, None, [data]), widest)


def _check_width(width: int, num_sites: int) -> None:
    if width != num_sites:
        raise ValueError(
            f"initial_state has {width} qubits, but the system has {num_sites} sites. Give a state "
            "of every site."
        )


def _named(kind: str, details: object, arrays: Sequence[np.ndarray]) -> str:
    digest = hashlib.sha256(repr(details).encode())
    for array in arrays:
        entries = np.ascontiguousarray(array, dtype=complex).view(float)
        digest.update(np.rint(entries / _RESOLUTION).astype("<i8").tobytes())
    return f"{kind} {digest.hexdigest()[:16]}"


def _of_circuit(circuit: QuantumCircuit, num_sites: int) -> State:
    _check_width(min(circuit.num_qubits, num_sites), num_sites)
    if {"reset", "initialize"} & set(circuit.count_ops()):
        # A reset does nothing to a qubit that is still zero, and initialize starts with one.
        opened = RemoveResetInZeroState()(RemoveBarriers()(circuit.decompose("initialize")))
        circuit = circuit.copy_empty_like().compose(opened)
    steps = unitary_gates(circuit, "initial_state")
    places, matrices = [step.sites for step in steps], [step.matrix for step in steps]
    return State((steps,), _named("circuit", places, matrices))


def _pure(amplitudes: np.ndarray, sites: list[int]) -> list[Step]:
    """Prepare a state factor by factor, and an entangled one from its Schmidt decomposition."""
    amplitudes = amplitudes / np.linalg.norm(amplitudes)
    if len(sites) == 1:
        zero, one = amplitudes.astype(complex)
        return [Step((sites[0],), np.array([[zero, -one.conj()], [one, zero.conj()]]))]
    for cut in range(1, len(sites)):
        matrix = amplitudes.reshape(-1, 2**cut)
        row, column = divmod(int(np.abs(matrix).argmax()), 2**cut)
        high, low = matrix[:, column], matrix[row]
        if np.linalg.norm(matrix - np.outer(high, low) / low[column]) < SINGLE_PRECISION:
            return _pure(low, sites[:cut]) + _pure(high, sites[cut:])
    lower, upper = sites[: len(sites) // 2], sites[len(sites) // 2 :]
    high, values, low = np.linalg.svd(amplitudes.reshape(-1, 2 ** len(lower)))
    return [*_paired(values**2, lower, upper), *_rotation(low.T, lower), *_rotation(high, upper)]


def _mixed(matrix: np.ndarray, sites: list[int]) -> list[Step]:
    """Prepare a density matrix by entangling its eigenstates with further qubits."""
    weights, vectors = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
    if np.abs(matrix - matrix.conj().T).max() > SINGLE_PRECISION or weights[0] < -SINGLE_PRECISION:
        raise ValueError(
            "initial_state is no density matrix: it must be Hermitian, with no negative eigenvalue."
        )
    order = np.argsort(-weights, kind="stable")
    weights, vectors = weights[order].clip(0), vectors[:, order]
    if weights[1] < SINGLE_PRECISION**2:
        return _pure(vectors[:, 0], sites)
    further = [site + len(sites) for site in sites]
    return [*_paired(weights, sites, further), *_rotation(vectors, sites)]


def _paired(weights: np.ndarray, first: list[int], second: list[int]) -> list[Step]:
    """Prepare Σ √weights[k] |k⟩|k⟩ on as few pairs of qubits as the descending weights need."""
    count = max(int(np.count_nonzero(weights >= SINGLE_PRECISION**2) - 1).bit_length(), 1)
    pairs = zip(first[:count], second, strict=False)
    return [*_pure(np.sqrt(weights[: 2**count]), first[:count]), *map(CX.on, pairs)]


def _rotation(matrix: np.ndarray, sites: list[int]) -> list[Step]:
    is_needed = not np.array_equal(matrix, np.eye(len(matrix)))
    return [Step(tuple(sites), np.array(matrix, dtype=complex, order="C"))] * is_needed
