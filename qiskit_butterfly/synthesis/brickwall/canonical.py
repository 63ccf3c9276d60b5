"""Gates in the form that shows their price: exp(i(a·XX + b·YY + c·ZZ)) between one-qubit gates.

A gate takes three CZ in general, and two if c is zero.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from qiskit.synthesis import TwoQubitWeylDecomposition

from ..solver.manifold import exponentiate
from .wall import COUPLINGS, Layer, Support, Wall

ROUNDING = 1e-10  # A coupling below this is the rounding of the Weyl decomposition.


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
