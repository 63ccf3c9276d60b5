"""Gates in the form that shows their price: exp(i(a·XX + b·YY + c·ZZ)) between one-qubit gates.

A gate takes three CZ in general, and two if c is zero.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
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
    circuit = QuantumCircuit(2)
    for qubit, matrix in enumerate(before):
        circuit.append(UnitaryGate(matrix, check_input=False), [qubit], copy=False)
    if abs(strengths[2]) <= ROUNDING * abs(strengths[0]):
        # CX turns X on its control into XX, and Z on its target into ZZ. SX turns that into YY.
        circuit.sx([0, 1])
        circuit.cx(0, 1)
        circuit.rx(-a, 0)
        circuit.rz(-b, 1)
        circuit.cx(0, 1)
        circuit.sxdg([0, 1])
    else:
        circuit.global_phase = np.pi / 4
        circuit.rz(-np.pi / 2, 1)
        circuit.cx(1, 0)
        circuit.rz(np.pi / 2 - c, 0)
        circuit.ry(a - np.pi / 2, 1)
        circuit.cx(0, 1)
        circuit.ry(np.pi / 2 - b, 1)
        circuit.cx(1, 0)
        circuit.rz(np.pi / 2, 0)
    for qubit, matrix in enumerate(after):
        circuit.append(UnitaryGate(matrix, check_input=False), [qubit], copy=False)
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
