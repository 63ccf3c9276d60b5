"""The product of unitary groups U(4), with Pauli coordinates in each tangent space.

The QR retraction is that of McCartney, Chen and Roy Moulik, "Measuring Butterfly Velocity
in the XY Model on Emerging Quantum Computers".
"""

import numpy as np

from qiskit_butterfly.circuits.matrices import PAIR_PAULIS, adjoint

LETTERS = "IXYZ"

_IDENTITY = np.eye(4)
_BASIS = PAIR_PAULIS.reshape(16, 16)


def retract(gates: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Move each gate G towards G·exp(i Σ coordinates[g, p] PAIR_PAULIS[p]), by QR.

    The quadratic term makes the retraction follow the geodesic to second order.
    """
    skew = (1j * coordinates @ _BASIS).reshape(-1, 4, 4)
    return orthonormalize(gates @ (_IDENTITY + skew + 0.5 * skew @ skew))


def cayley(coordinates: np.ndarray) -> np.ndarray:
    """Return :func:`exponentiate` to second order, by Cayley's transform.

    Unlike QR, it stays among the matchgates, the one-qubit gates and the gates of two couplings.
    """
    half = (1j * coordinates @ _BASIS).reshape(-1, 4, 4) / 2
    return np.linalg.solve(_IDENTITY - half, _IDENTITY + half)


def orthonormalize(matrices: np.ndarray) -> np.ndarray:
    """Return the Q of each QR decomposition whose R has a positive diagonal."""
    q, r = np.linalg.qr(matrices)
    return q * np.copysign(1.0, np.einsum("...ii->...i", r).real)[..., None, :]


def exponentiate(coordinates: np.ndarray) -> np.ndarray:
    """Return exp(i Σ coordinates[g, p] PAIR_PAULIS[p]) for each g."""
    return exponential((coordinates @ _BASIS).reshape(-1, 4, 4))


def exponential(hermitian: np.ndarray) -> np.ndarray:
    """Return exp(iK) for each Hermitian matrix K."""
    values, vectors = np.linalg.eigh(hermitian)
    return (vectors * np.exp(1j * values)[..., None, :]) @ adjoint(vectors)


def nearest_unitary(matrix: np.ndarray) -> np.ndarray:
    """Return the unitary factor of the polar decomposition."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right
