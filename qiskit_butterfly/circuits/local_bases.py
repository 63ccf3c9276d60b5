"""Find a one-qubit basis for each site in which all gates are matchgates."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .gates import Step, fuse
from .graphs import chain_order
from .matchgates import rotations_of, without_phase
from .matrices import PAULI_PRODUCTS, PAULIS, TOLERANCE, adjoint, exchanged, kron

_EVEN, _ODD = np.array([0, 3]), np.array([1, 2])


def _matchgate_bases(
    gates: np.ndarray, bonds: np.ndarray, tolerance: float = TOLERANCE
) -> list[np.ndarray] | None:
    """Find a basis for each site of a chain in which all gates are matchgates, if there is one.

    ``gates[g]`` acts on the sites ``bonds[g]`` (its low bit) and ``bonds[g] + 1``. Each may differ
    from a matchgate by a rotation through the angle ``tolerance``.
    """
    num_bonds = bonds.max() + 1
    for axes in _PAULI_BASES:
        if all(_are_matchgates(some, axes, axes, tolerance) for some in (gates[:1], gates)):
            return [axes] * (num_bonds + 1)
    on_bond = [gates[bonds == bond] for bond in range(num_bonds)]
    candidates = [list(_PAULI_BASES) for _ in range(num_bonds + 1)]
    for bond, group in enumerate(on_bond):
        parities = _conserved_products(group, tolerance)
        if not len(parities):
            return None
        # A generic mixture shows the common axes of several conserved products.
        left, _, right = np.linalg.svd(
            np.tensordot(np.sqrt(2 + np.arange(len(parities))), parities, 1)
        )
        candidates[bond] += map(_eigenbasis, left.T)
        candidates[bond + 1] += map(_eigenbasis, right)
    return _consistent_bases(on_bond, candidates, tolerance)


def _consistent_bases(
    on_bond: Sequence[np.ndarray], candidates: Sequence[list[np.ndarray]], tolerance: float
) -> list[np.ndarray] | None:
    paths = [[axes] for axes in candidates[0]]
    for group, bases in zip(on_bond, candidates[1:], strict=True):
        fits = (
            next(
                ([*p, axes] for p in paths if _are_matchgates(group, p[-1], axes, tolerance)), None
            )
            for axes in bases
        )
        paths = [path for path in fits if path is not None]
    return paths[0] if paths else None


def _conserved_products(gates: np.ndarray, tolerance: float) -> np.ndarray:
    """A basis of the 3×3 matrices M for which Σ M[a, b] σ_a σ_b commutes with every gate."""
    products = PAULI_PRODUCTS.reshape(9, 1, 4, 4)
    commutators = (products @ gates - gates @ products).reshape(9, -1)
    vectors, sizes, _ = np.linalg.svd(commutators.view(float), full_matrices=False)
    return vectors.T[sizes < 10 * tolerance * len(gates)].reshape(-1, 3, 3)


def _eigenbasis(axis: np.ndarray) -> np.ndarray:
    """A unitary that takes Z to the Pauli along ``axis``."""
    return np.linalg.eigh(-np.tensordot(axis, PAULIS[1:], 1))[1]


def _are_matchgates(
    gates: np.ndarray, left: np.ndarray, right: np.ndarray, tolerance: float
) -> bool:
    basis = kron(right, left)
    gates = basis.conj().T @ gates @ basis
    if np.abs(gates[:, _EVEN[:, None], _ODD]).max() > tolerance:
        return False
    even, odd = (np.linalg.det(gates[:, part[:, None], part]) for part in (_EVEN, _ODD))
    return bool(np.abs(even - odd).max() <= 4 * tolerance)


_PAULI_BASES = [_eigenbasis(axis) for axis in np.eye(3)[::-1]]


def are_free_fermion_gates(steps: Sequence[Step], tolerance: float = TOLERANCE) -> bool:
    """Whether the gates are matchgates on a chain or a ring, in some basis for each site."""
    blocks = [block for block in fuse(steps) if len(block.sites) > 1]
    are_pairs = all(len(block.sites) == 2 for block in blocks)
    if not are_pairs or (order := chain_order(block.sites for block in blocks)) is None:
        return False
    return _matchgate_bases(*_along(blocks, order), tolerance) is not None


def rotated_majoranas(
    blocks: Sequence[Step], chain: Sequence[int], count: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return what two-site gates on an open chain make of its first Majorana operators.

    Returns:
        A basis for each site in which the gates are matchgates, and the first ``count`` columns of
        the rotation that they make together. None if there are no such bases.
    """
    gates, bonds = _along(blocks, chain)
    if (bases := _matchgate_bases(gates, bonds)) is None:
        return None
    pairs = np.array([kron(right, left) for left, right in pairwise(bases)])[bonds]
    columns = np.eye(2 * len(chain), count)
    rotations = rotations_of(without_phase(adjoint(pairs) @ gates @ pairs))
    for bond, rotation in zip(bonds.tolist(), rotations, strict=True):
        columns[2 * bond : 2 * bond + 4] = rotation @ columns[2 * bond : 2 * bond + 4]
    return np.array(bases), columns


def _along(blocks: Sequence[Step], order: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the gates' matrices and bonds, with the earlier site in ``order`` as the low bit."""
    position = {site: index for index, site in enumerate(order)}
    ends = np.array([[position[site] for site in block.sites] for block in blocks])
    # A ring is cut open, so that its first site stands at both ends.
    ends[(ends == 0) & (np.ptp(ends, axis=1, keepdims=True) > 1)] = len(order)
    pairs = zip(blocks, ends, strict=True)
    gates = [b.matrix if left < right else exchanged(b.matrix) for b, (left, right) in pairs]
    return np.array(gates), ends.min(axis=1)
