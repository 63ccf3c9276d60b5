"""Recognise an open free-fermion chain, in any local basis.

The Majorana operators are γ[2j] = Z_0 … Z_{j−1} X_j and γ[2j+1] = Z_0 … Z_{j−1} Y_j.

This is the Jordan-Wigner representation, as in
Jozsa and Miyake, "Matchgates and classical simulation of quantum circuits", arXiv:0804.4050.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .matrices import ROUNDING
from .terms import PauliSum

# A longer string counts as interacting: its coefficient tensor has 3^length entries.
_MAX_STRING = 8
_CROSS_PRODUCTS = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9)


class MajoranaForm(NamedTuple):
    """H = F H' F† + offset, where F is the tensor product of the local ``bases``.

    Attributes:
        generator: The real antisymmetric A of H' = (i/4) Σ A[a, b] γ[a] γ[b]. With
            U = exp(−iH't) and R = expm(A t), U† γ[a] U = Σ R[a, b] γ[b].
        bases: A 2×2 unitary for each site; the identity wherever that serves.
    """

    generator: np.ndarray
    bases: np.ndarray


def is_free_fermion(hamiltonian: PauliSum) -> bool:
    """Return whether :func:`majorana_form` exists, without building its 2n×2n matrix."""
    return _has_unbroken_strings(hamiltonian) and _local_axes(hamiltonian) is not None


def has_free_bulk(hamiltonian: PauliSum) -> bool:
    """Return whether it is free fermions on a chain or a ring, however its sites are numbered."""
    are_pairs = all(len(term.sites) <= 2 for term in hamiltonian.terms)
    if are_pairs and np.bincount(np.ravel(hamiltonian.edges()).astype(int), minlength=1).max() <= 2:
        return _local_axes(hamiltonian) is not None
    return is_free_fermion(hamiltonian)


def majorana_form(hamiltonian: PauliSum) -> MajoranaForm | None:
    """Return the Hamiltonian's quadratic form, or None if it has none along sites 0, 1, 2, …."""
    if not _has_unbroken_strings(hamiltonian) or (axes := _local_axes(hamiltonian)) is None:
        return None
    upper = np.zeros((2 * hamiltonian.num_sites,) * 2)
    for sites, tensor in _coefficient_tensors(hamiltonian).items():
        first, last = sites[0], sites[-1]
        if first == last:
            upper[2 * first, 2 * first + 1] = -2 * axes[first, 2] @ tensor
            continue
        for site in sites[1:-1]:
            tensor = np.tensordot(tensor, axes[site, 2], axes=(1, 0))
        ends = axes[first, :2] @ tensor @ axes[last, :2].T
        upper[2 * first : 2 * first + 2, 2 * last : 2 * last + 2] = 2 * ends[1], -2 * ends[0]
    x, y, z, w = Rotation.from_matrix(axes.transpose(0, 2, 1)).as_quat().T
    bases = np.array([[w - 1j * z, -y - 1j * x], [y - 1j * x, w + 1j * z]]).transpose(2, 0, 1)
    return MajoranaForm(upper - upper.T, bases)


def _has_unbroken_strings(hamiltonian: PauliSum) -> bool:
    supports = (term.sites for term in hamiltonian.terms)
    return all(sites[-1] - sites[0] < len(sites) <= _MAX_STRING for sites in supports)


def _coefficient_tensors(hamiltonian: PauliSum) -> dict[tuple[int, ...], np.ndarray]:
    """Gather the terms on each set of sites into a tensor over X, Y, Z."""
    tensors: dict[tuple[int, ...], np.ndarray] = {}
    for sites, paulis, coefficient in hamiltonian.terms:
        tensor = tensors.setdefault(sites, np.zeros((3,) * len(sites)))
        tensor[tuple(map("XYZ".index, paulis))] = coefficient
    return tensors


def _local_axes(hamiltonian: PauliSum) -> np.ndarray | None:
    """Find each site's x, y and z, as rows: strings end across z, and all else lies along it."""
    normals = defaultdict(list)
    for sites, tensor in _coefficient_tensors(hamiltonian).items():
        for position, site in enumerate(sites):
            vectors = tensor.swapaxes(position, -1).reshape(-1, 3)
            is_end = len(sites) > 1 and position in (0, len(sites) - 1)
            normals[site].append(vectors if is_end else (vectors @ _CROSS_PRODUCTS).reshape(-1, 3))
    axes = np.tile(np.eye(3), (hamiltonian.num_sites, 1, 1))
    for site, own in normals.items():
        if (found := _axes_across(np.concatenate(own))) is None:
            return None
        axes[site] = found
    return axes


def _axes_across(normals: np.ndarray) -> np.ndarray | None:
    """Return right-handed axes whose z is orthogonal to every row, Pauli axes first."""
    largest = np.abs(normals).max(axis=0)
    tolerance = ROUNDING * largest.max()
    for shift in range(3):
        if largest[shift - 1] <= tolerance:
            return np.roll(np.eye(3), -shift, axis=0)
    axes = np.linalg.svd(normals, full_matrices=False)[2]
    if np.abs(normals @ axes[2]).max() > tolerance:
        return None
    axes[0] *= np.sign(np.linalg.det(axes))
    return axes
