"""Recognising Clifford gates, and keeping them Clifford gate by gate.

A Clifford gate turns each Pauli into a Pauli, so a stabilizer simulator runs any number of them.
Qiskit's synthesis of a two-qubit matrix leaves arbitrary rotations around each CZ, which such a
simulator cannot run. So these matrices are written with Qiskit's Clifford synthesis instead.
"""

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford
from qiskit.synthesis import synth_clifford_bm

from .gates import Step, extend, flatten, fuse
from .matrices import TOLERANCE, rotation, transfer_matrix


def pauli_images(matrix: np.ndarray) -> tuple[int, ...] | None:
    """Return :func:`signed_images` of a Clifford gate on one or two qubits, and otherwise None."""
    return _images(np.asarray(matrix, dtype=complex).tobytes()) if len(matrix) <= 4 else None


@lru_cache(maxsize=4096)
def _images(entries: bytes) -> tuple[int, ...] | None:
    flat = np.frombuffer(entries, dtype=complex)
    overlaps = transfer_matrix(flat.reshape(round(len(flat) ** 0.5), -1))
    is_clifford = np.abs(overlaps).max(axis=0).min() >= 1 - TOLERANCE
    return tuple(signed_images(overlaps.round()).tolist()) if is_clifford else None


def signed_images(transfers: np.ndarray) -> np.ndarray:
    """Return the index of each Pauli's image times its sign, by [..., Pauli].

    The transfer matrices must have one entry in each column, as a Clifford gate's with Pauli noise.
    """
    size = transfers.shape[-1]
    return np.rint(np.arange(size) @ transfers / abs(np.ones(size) @ transfers)).astype(np.int8)


@cache
def one_qubit_cliffords() -> np.ndarray:
    """Return the 24 rotations of a cube: any of four turns about Z, and then Z to any face."""
    turns = np.pi / 2 * np.arange(4)
    faces = np.concatenate([rotation(2, turns), rotation(1, turns[1::2])])
    return (faces[:, None] @ rotation(3, turns)).reshape(-1, 2, 2)


def are_clifford(steps: Iterable[Step]) -> bool:
    """Whether each run of gates on a pair multiplies to a Clifford gate."""
    return all(pauli_images(block.matrix) is not None for block in fuse(steps))


def is_clifford_circuit(circuit: QuantumCircuit) -> bool:
    """Whether every gate without parameters is Clifford by itself."""
    fixed = (item for item in circuit.data if not item.is_parameterized())
    matrices = (item.matrix for item in fixed if item.name not in ("barrier", "delay", "measure"))
    return all(matrix is not None and pauli_images(matrix) is not None for matrix in matrices)


def gate_by_gate(steps: Sequence[Step]) -> list[Step]:
    """Write Clifford steps in standard gates that are each Clifford, keeping any that are."""
    if any(pauli_images(step.matrix) is None for step in steps):
        steps = fuse(steps)
    return [gate for step in steps for gate in ([step] if step.gate else _synthesised(step))]


def without_matrices(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit with standard Clifford gates in place of its Clifford matrices."""
    written: list[Any] = []
    for item in circuit.data:
        if item.name == "unitary":
            steps = _synthesised(Step(item.qubits, item.matrix))
            written += [(step.gate, step.sites) for step in steps]
        else:
            written.append(item)
    return extend(circuit.copy_empty_like(), written)


def _synthesised(step: Step) -> list[Step]:
    gates = standard_gates(pauli_images(step.matrix))
    return [gate.on(step.sites[site] for site in gate.sites) for gate in gates]


@cache
def standard_gates(images: tuple[int, ...]) -> list[Step]:
    """Return gates with these signed images and the fewest CX, by Qiskit's Bravyi-Maslov method."""
    # A tableau lists the images of X on each qubit, and then those of Z.
    rows = np.array(images)[[1, 3] if len(images) == 4 else [1, 4, 3, 12]]
    letters = np.abs(rows)[:, None] >> 2 * np.arange(len(rows) // 2) & 3
    tableau = np.column_stack([(letters == 1) | (letters == 2), letters > 1, rows < 0])
    return flatten(synth_clifford_bm(Clifford(tableau)))
