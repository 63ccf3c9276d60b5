"""The transport calibration: a circuit with the same noise, that carries W all the way."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit.synthesis import TwoQubitWeylDecomposition

from .matchgates import PAULIS
from .steps import Step, kron

_NEGLIGIBLE_ANGLE = 1e-5
# Near the strongest gate of each cost, but not so near that merging a SWAP would lower the cost.
_STRONG_ANGLES = np.pi * np.array([[0, 0, 0], [0.25, 0, 0], [0.24, 0.23, 0], [0.24, 0.23, 0.02]])


def native_cost(matrix: np.ndarray) -> int:
    """The number of CZ, CX or ECR gates in a two-qubit unitary."""
    weyl = TwoQubitWeylDecomposition(matrix)
    if abs(weyl.c) > _NEGLIGIBLE_ANGLE:
        return 3
    if weyl.a < _NEGLIGIBLE_ANGLE:
        return 0
    return 1 if weyl.b < _NEGLIGIBLE_ANGLE and weyl.a > np.pi / 4 - _NEGLIGIBLE_ANGLE else 2


def transport_steps(steps: Sequence[Step], source: int, probes: Sequence[int]) -> list[Step]:
    """Turn up the interaction of each two-site gate, at the same cost in native gates."""
    return [_strengthened(step) if len(step.sites) == 2 else step for step in steps]


def _strengthened(step: Step) -> Step:
    weyl = TwoQubitWeylDecomposition(step.matrix)
    matrix = kron(weyl.K2l, weyl.K2r)
    for angle, pauli in zip(_STRONG_ANGLES[native_cost(step.matrix)], PAULIS[1:], strict=True):
        matrix = (np.cos(angle) * np.eye(4) + 1j * np.sin(angle) * kron(pauli, pauli)) @ matrix
    return Step(step.sites, kron(weyl.K1l, weyl.K1r) @ matrix)
