"""The interaction at the core of a two-qubit gate, and the native gates that it takes."""

from collections.abc import Sequence

import numpy as np
from qiskit.synthesis import TwoQubitWeylDecomposition

from qiskit_butterfly.circuits.gates import Step, fuse
from qiskit_butterfly.circuits.matrices import PAULIS, adjoint, kron

# An interaction this weak, in radians, is dropped: that errs far less than a native gate would.
NEGLIGIBLE_ANGLE = 1e-4


def native_cost(matrix: np.ndarray) -> int:
    """The number of CZ, CX or ECR gates in a two-qubit unitary."""
    return _cost(_weyl(matrix))


def native_gates(steps: Sequence[Step]) -> int:
    """Return about how many of those some steps take. A dense one on n qubits takes 4**n / 2."""
    blocks = (block.matrix for block in fuse(steps) if len(block.sites) > 1)
    return sum(native_cost(matrix) if len(matrix) == 4 else matrix.size // 2 for matrix in blocks)


def _weyl(matrix: np.ndarray) -> TwoQubitWeylDecomposition:
    return TwoQubitWeylDecomposition(_polished(matrix), fidelity=None)


def _polished(matrix: np.ndarray) -> np.ndarray:
    """The nearest unitary. Qiskit's decomposition fails on one that is off by 1e-13."""
    return matrix @ (3 * np.eye(4) - adjoint(matrix) @ matrix) / 2


def _cost(weyl: TwoQubitWeylDecomposition) -> int:
    if abs(weyl.c) > NEGLIGIBLE_ANGLE:
        return 3
    if weyl.a <= NEGLIGIBLE_ANGLE:
        return 0
    return 1 if max(weyl.b, np.pi / 4 - weyl.a) <= NEGLIGIBLE_ANGLE else 2


def snapped(step: Step) -> Step:
    """Drop negligible interactions, so that Qiskit spends just ``native_cost`` gates."""
    if len(step.sites) != 2:
        return step
    weyl = _weyl(step.matrix)
    # The core is exp(i (a XX + b YY + c ZZ)). These are its angles for each number of native gates.
    angles = [[0, 0, 0], [np.pi / 4, 0, 0], [weyl.a, weyl.b, 0], [weyl.a, weyl.b, weyl.c]]
    matrix = kron(weyl.K2l, weyl.K2r)
    for angle, pauli in zip(np.array(angles)[_cost(weyl)], PAULIS[1:], strict=True):
        matrix = (np.cos(angle) * np.eye(4) + 1j * np.sin(angle) * kron(pauli, pauli)) @ matrix
    return Step(step.sites, _polished(kron(weyl.K1l, weyl.K1r) @ matrix))
