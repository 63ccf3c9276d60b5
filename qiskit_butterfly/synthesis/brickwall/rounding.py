"""Keep Qiskit's transpiler from rounding a wall's gates.

It takes a two-qubit gate for a simpler one that is very near, and drops very small angles. Each
moves a gate by up to 6e-5, which is more than a fine tolerance allows.
"""

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import UGate
from qiskit.synthesis import TwoQubitWeylDecomposition
from qiskit.transpiler.passes import Optimize1qGatesDecomposition

from ..options import ROUNDING
from .canonical import coupling_circuit

# Qiskit may round a coupling, or the difference of two, that is smaller than this.
_ROUNDED = 1e-4


def safe_from_rounding(circuit: QuantumCircuit, room: float) -> QuantumCircuit:
    """Return the circuit in a form to which Qiskit's rounding adds an error of at most ``room``.

    The gates that it would move most are written as CX gates, with barriers between them.
    """
    moves = np.array([_rounding(gate.matrix) if len(gate.qubits) == 2 else 0 for gate in circuit])
    ascending = np.sort(moves)
    harmless = ascending[np.cumsum(ascending**2) <= room**2].max(initial=ROUNDING)
    safe = circuit.copy_empty_like()
    for gate, move in zip(circuit, moves, strict=True):
        if move <= harmless:
            safe.append(gate, copy=False)
        else:
            safe.compose(_fenced(gate.matrix), gate.qubits, inplace=True)
    return safe


def _rounding(matrix: np.ndarray) -> float:
    """Return how far Qiskit may move a gate."""
    parts = TwoQubitWeylDecomposition(matrix, fidelity=None)
    gaps = np.abs(np.diff([0, abs(parts.c), parts.b, parts.a, np.pi / 4]))
    return float(np.linalg.norm(gaps[gaps < _ROUNDED]))


def _fenced(matrix: np.ndarray) -> QuantumCircuit:
    """Return a gate as a circuit in which no two CX can be merged."""
    parts = TwoQubitWeylDecomposition(matrix, fidelity=None)
    before, after = (parts.K2r, parts.K2l), (parts.K1r, parts.K1l)
    plain = coupling_circuit(before, np.array([parts.a, parts.b, parts.c]), 1.0, after)
    fenced = QuantumCircuit(2, global_phase=plain.global_phase + parts.global_phase)
    for gate in plain:
        fenced.append(gate)
        if gate.name == "cx":
            # A rotation that is undone behind the barrier keeps the angles beside it large.
            padding = UGate(1, 2, len(fenced))
            fenced.append(padding, [[0, 1]])
            fenced.barrier()
            fenced.append(padding.inverse(), [[0, 1]])
    return Optimize1qGatesDecomposition(["u"])(fenced)
