"""Pauli matrices, and the products of small matrices that the whole package uses."""

from functools import cache, reduce

import numpy as np

# The rounding error of one operation.
ROUNDING = 1e-12
# The rounding error of many operations, still far below what any number of shots could see.
TOLERANCE = 1e-9
# The rounding error of a matrix or a state that was stored in single precision.
SINGLE_PRECISION = 1e-6

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# Entry 4·b + a has Pauli a on a gate's first qubit, the less significant one, and b on its second.
PAIR_PAULIS = np.array([np.kron(second, first) for second in PAULIS for first in PAULIS])
# The products of X, Y and Z on two qubits, by [first qubit's Pauli, second qubit's Pauli].
PAULI_PRODUCTS = PAIR_PAULIS.reshape(4, 4, 4, 4)[1:, 1:].swapaxes(0, 1)


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """Return the conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def kron(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Return ``np.kron`` of square matrices or of stacks of them, at a fraction of its overhead."""
    size = high.shape[-1] * low.shape[-1]
    product = high[..., :, None, :, None] * low[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], size, size)


def exchanged(matrix: np.ndarray) -> np.ndarray:
    """The matrix of a two-site map with its sites in the other order."""
    side = round(len(matrix) ** 0.5)
    return matrix.reshape((side,) * 4).transpose(1, 0, 3, 2).reshape(matrix.shape)


def realigned(gates: np.ndarray) -> np.ndarray:
    """Return matrices whose singular vectors are two-qubit gates' operator Schmidt factors."""
    return gates.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)


def entangling_strengths(gates: np.ndarray) -> np.ndarray:
    """Return each two-qubit gate's distance from a product: sin θ for exp(iθ ZZ)."""
    values = np.linalg.svd(realigned(gates), compute_uv=False)
    return np.linalg.norm(values[:, 1:], axis=1) / 2


def transfer_matrix(gates: np.ndarray) -> np.ndarray:
    """Return the real Pauli transfer matrix of each gate, indexed [..., after, before].

    Column P holds the coefficients of G P G†. As in ``PAIR_PAULIS``, the gate's first qubit gives
    the least significant digit of a Pauli string's index.
    """
    size = gates.shape[-1]
    basis = pauli_basis(size.bit_length() - 1)
    images = gates[..., None, :, :] @ basis @ adjoint(gates)[..., None, :, :]
    images = images.reshape(*gates.shape[:-2], size**2, size**2)
    return (basis.reshape(size**2, -1).conj() @ images.swapaxes(-1, -2)).real / size


@cache
def pauli_basis(num_qubits: int) -> np.ndarray:
    """Return the matrices of all Pauli strings on a few qubits."""
    return reduce(np.kron, [PAULIS] * num_qubits)


@cache
def commutation_signs(num_qubits: int) -> np.ndarray:
    """Return +1 for each two Pauli strings on a few qubits that commute, and −1 for the others."""
    return reduce(np.kron, [np.diagonal(transfer_matrix(PAULIS), axis1=1, axis2=2)] * num_qubits)


def rotation(axis: int, angles: np.ndarray | float) -> np.ndarray:
    """Return exp(−i θ P / 2) for each angle θ, where P is ``PAULIS[axis]``."""
    outer = np.multiply.outer
    return outer(np.cos(angles / 2), PAULIS[0]) - 1j * outer(np.sin(angles / 2), PAULIS[axis])
