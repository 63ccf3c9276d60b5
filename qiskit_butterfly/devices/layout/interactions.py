"""The interaction at the core of a two-qubit gate, and the native gates that it takes."""

from collections.abc import Sequence

import numpy as np
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import Operator
from qiskit.synthesis import TwoQubitBasisDecomposer, two_qubit_cnot_decompose

from qiskit_butterfly.circuits.gates import Step, fuse
from qiskit_butterfly.circuits.matrices import adjoint

# An interaction this weak, in radians, is dropped: that errs far less than a native gate would.
NEGLIGIBLE_ANGLE = 1e-4
# Dropping an angle θ costs 4θ²/5 of the average fidelity.
_ROUGHLY = TwoQubitBasisDecomposer(CXGate(), basis_fidelity=1 - 4 / 5 * NEGLIGIBLE_ANGLE**2)


def native_cost(matrix: np.ndarray) -> int:
    """The number of CZ, CX or ECR gates in a two-qubit unitary."""
    return _ROUGHLY.num_basis_gates(_polished(matrix))


def native_gates(steps: Sequence[Step]) -> int:
    """Return about how many of those some steps take. A dense one on n qubits takes 4**n / 2."""
    blocks = (block.matrix for block in fuse(steps) if len(block.sites) > 1)
    return sum(native_cost(matrix) if len(matrix) == 4 else matrix.size // 2 for matrix in blocks)


def snapped(step: Step) -> Step:
    """Drop negligible interactions, so that Qiskit spends just ``native_cost`` gates."""
    matrix = _polished(step.matrix)
    if len(matrix) == 4 and native_cost(matrix) < two_qubit_cnot_decompose.num_basis_gates(matrix):
        matrix = _polished(Operator(_ROUGHLY(matrix)).data)
    return Step(step.sites, matrix)


def _polished(matrix: np.ndarray) -> np.ndarray:
    """The nearest unitary. Qiskit's decomposition fails on one that is off by 1e-13."""
    return matrix @ (3 * np.eye(len(matrix)) - adjoint(matrix) @ matrix) / 2
