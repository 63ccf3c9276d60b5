"""Matchgates, and the rotations of four Majorana operators that they make.

A gate G has the rotation R with G† γ[a] G = Σ R[a, b] γ[b], so later gates multiply on the left.

See Jozsa and Miyake, "Matchgates and classical simulation of quantum circuits", arXiv:0804.4050.
"""

import numpy as np

from .matrices import PAIR_PAULIS, PAULIS, adjoint

# X and Y on the first qubit, then on the second with a Z on the first.
MAJORANAS = PAIR_PAULIS[[1, 2, 7, 11]]


def _quaternion_units(levels: list[int]) -> np.ndarray:
    units = np.zeros((4, 4, 4), dtype=complex)
    units[np.ix_(range(4), levels, levels)] = PAULIS * np.array([1, 1j, 1j, 1j])[:, None, None]
    return units


# A matchgate is one unit quaternion on the even states and one on the odd; R is bilinear in them.
_EVEN, _ODD = _quaternion_units([0, 3]), _quaternion_units([1, 2])
_BILINEAR = np.array(
    [
        np.einsum("aij,bji->ab", adjoint(even) @ MAJORANAS @ odd, MAJORANAS).real.ravel() / 2
        for even in _EVEN
        for odd in _ODD
    ]
)


def without_phase(gates: np.ndarray) -> np.ndarray:
    """Return each matchgate times the phase that gives it determinant 1 on both parities."""
    determinants = gates[:, 0, 0] * gates[:, 3, 3] - gates[:, 0, 3] * gates[:, 3, 0]
    return gates * np.exp(-0.5j * np.angle(determinants))[:, None, None]


def rotations_of(gates: np.ndarray) -> np.ndarray:
    """Return the rotation of each matchgate of determinant 1 on both parities."""
    flat = gates.reshape(-1, 16)
    even, odd = ((flat @ units.reshape(4, 16).conj().T).real / 2 for units in (_EVEN, _ODD))
    return ((even[:, :, None] * odd[:, None, :]).reshape(-1, 16) @ _BILINEAR).reshape(-1, 4, 4)


def gates_of(rotations: np.ndarray) -> np.ndarray:
    """Return one of the two matchgates, ±G, that make each rotation."""
    outer = (rotations.reshape(-1, 16) @ _BILINEAR.T).reshape(-1, 4, 4)
    largest = np.einsum("gij,gij->gi", outer, outer).argmax(axis=1)
    odd = _normalized(outer[np.arange(len(outer)), largest])
    even = _normalized(np.einsum("gij,gj->gi", outer, odd))
    return (even @ _EVEN.reshape(4, 16) + odd @ _ODD.reshape(4, 16)).reshape(-1, 4, 4)


def _normalized(quaternions: np.ndarray) -> np.ndarray:
    quaternions[~quaternions.any(axis=1), 0] = 1
    return quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)
