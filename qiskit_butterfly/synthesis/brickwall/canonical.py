"""Gates in the form that shows their price: exp(i(a·XX + b·YY + c·ZZ)) between one-qubit gates.

A gate takes three CZ in general, and two if c is zero.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import CXGate, RXGate, RYGate, RZGate, SXdgGate, SXGate, UnitaryGate
from qiskit.synthesis import TwoQubitWeylDecomposition

from ..options import ROUNDING
from ..solver.manifold import exponentiate
from .wall import COUPLINGS, Layer, Support, Wall


def couplings(wall: Wall) -> np.ndarray:
    """Return a row of a ≥ b ≥ |c| for each two-qubit gate."""
    return np.abs([(p.a, p.b, p.c) for layer in _decomposed(wall) for p in layer.values()])


def canonical_wall(wall: Wall, threshold: float) -> Wall:
    """Split the wall into couplings and one-qubit gates, with each |c| ≤ ``threshold`` at zero."""
    waiting = [np.eye(2, dtype=complex)] * wall.layout.num_qubits
    layers: list[Layer] = []
    singles: list[np.ndarray] = []
    angles = []

    def flush(qubits: list[int]) -> None:
        layers.append(tuple((qubit,) for qubit in qubits))
        singles.extend(waiting[qubit] for qubit in qubits)

    for level, parts in enumerate(_decomposed(wall)):
        for support, matrix in wall.layer(level).items():
            before = (matrix,) if len(support) == 1 else (parts[support].K2r, parts[support].K2l)
            for qubit, factor in zip(support, before, strict=True):
                waiting[qubit] = factor @ waiting[qubit]
        flush(sorted(qubit for support in parts for qubit in support))
        layers.append(tuple(parts))
        for support, part in parts.items():
            angles.append((part.a, part.b, part.c * (abs(part.c) > threshold)))
            waiting[support[0]], waiting[support[1]] = part.K1r, part.K1l
    flush(list(range(len(waiting))))
    paired = np.array([len(support) == 2 for layer in layers for support in layer])
    coordinates = np.zeros((len(angles), 16))
    coordinates[:, COUPLINGS] = np.reshape(angles, (-1, 3))
    gates = np.zeros((len(paired), 4, 4), dtype=complex)
    gates[paired] = exponentiate(coordinates)
    gates[~paired, :2, :2] = gates[~paired, 2:, 2:] = singles
    cheap = np.flatnonzero(paired)[coordinates[:, COUPLINGS[-1]] == 0]
    return Wall(replace(wall.layout, layers=tuple(layers), cheap=frozenset(cheap.tolist())), gates)


def coupling_circuit(before: Any, strengths: np.ndarray, time: Any, after: Any) -> QuantumCircuit:
    """Return exp(i·time·(a·XX + b·YY + c·ZZ)) between two pairs of one-qubit matrices, as CX gates.

    The ``strengths`` a, b and c descend in size, and ``time`` may be a parameter.
    """
    a, b, c = (2 * float(strength) * time for strength in strengths)
    quarter, cx = np.pi / 2, CXGate()
    if abs(strengths[2]) <= ROUNDING * abs(strengths[0]):
        # CX turns X on its control into XX, and Z on its target into ZZ. SX turns that into YY.
        core = [(cx, [0, 1]), (RXGate(-a), [0]), (RZGate(-b), [1]), (cx, [0, 1])]
        gates, phase = [(SXGate(), [[0, 1]]), *core, (SXdgGate(), [[0, 1]])], 0.0
    else:
        early = [(RZGate(-quarter), [1]), (cx, [1, 0]), (RZGate(quarter - c), [0])]
        middle = [(RYGate(a - quarter), [1]), (cx, [0, 1]), (RYGate(quarter - b), [1])]
        gates, phase = [*early, *middle, (cx, [1, 0]), (RZGate(quarter), [0])], quarter / 2
    first, last = ([(UnitaryGate(m), [q]) for q, m in enumerate(pair)] for pair in (before, after))
    circuit = QuantumCircuit(2, global_phase=phase)
    for gate, qubits in first + gates + last:
        circuit.append(gate, qubits, copy=False)
    return circuit


@lru_cache(maxsize=1)
def _decomposed(wall: Wall) -> list[dict[Support, TwoQubitWeylDecomposition]]:
    """Decompose each layer's two-qubit gates. Pruning tries several thresholds on one wall."""
    return [
        {
            support: TwoQubitWeylDecomposition(matrix, fidelity=None)
            for support, matrix in wall.layer(level).items()
            if len(support) == 2
        }
        for level in range(len(wall.layout.layers))
    ]
