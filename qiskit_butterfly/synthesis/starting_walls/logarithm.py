"""Find the local Hamiltonian behind a bare matrix, if there is one.

The principal logarithm is no use once the eigenphases wrap. But the Hamiltonian commutes with the
matrix, which leaves few local operators, and a search among those can unwrap the phases.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly.circuits.matrices import SINGLE_PRECISION, adjoint
from qiskit_butterfly.circuits.terms import PauliSum, Term

from ..brickwall.simulation import random_states
from ..brickwall.wall import Support
from ..options import HOPELESS_ERROR, ROUNDING
from ..targets import Evolution, Matrix

# Diagonalising a wider matrix takes longer than the fit.
_MAX_QUBITS = 11
# An operator that commutes this much better than any other is taken for a rough Hamiltonian.
_GAP = 0.5
_SCAN_POINTS = 4000  # The trial Hamiltonians, which take about as long as one small fit.
_MAX_NORM = 300  # The largest norm of H·t at which those still resolve every peak.
_PEAKS = 16  # The best trials that are refined, for each conserved operator.


def local_logarithm(matrix: Matrix, edges: Sequence[Support]) -> Evolution | None:
    """Return an evolution with terms on sites and edges that is near the matrix, up to a phase."""
    size = matrix.num_qubits
    if size > _MAX_QUBITS:
        return None
    strings: list[tuple[Support, str]] = [((q,), p) for q in range(size) for p in "XYZ"]
    strings += [(edge, a + b) for edge in edges for a, b in product("XYZ", repeat=2)]
    paulis = SparsePauliOp.from_sparse_list([(p, sites, 1) for sites, p in strings], size).paulis
    rng = np.random.default_rng(0)
    charges = _conserved(matrix, list(paulis.matrix_iter(sparse=True)), rng)
    if not len(charges):
        return None
    # The eigenvectors of a random charge diagonalise a largest commuting set, and so the matrix.
    mixture = SparsePauliOp(paulis, rng.normal(size=len(charges)) @ charges).to_matrix()
    vectors = np.linalg.eigh(mixture)[1]
    operators = [SparsePauliOp(paulis, charge).to_matrix(sparse=True) for charge in charges]
    levels = np.array([_diagonal(operator, vectors).real for operator in operators])
    rotation, weights, _ = np.linalg.svd(levels / np.sqrt(len(vectors)), full_matrices=False)
    commuting = rotation.T[weights > 0.99]
    amounts = _unwrap(commuting @ levels, _diagonal(matrix.data, vectors), rng)
    if amounts is None:
        return None
    coefficients = amounts @ commuting @ charges
    terms = [
        Term(sites, letters, float(value))
        for (sites, letters), value in zip(strings, coefficients, strict=True)
        if abs(value) > ROUNDING
    ]
    return Evolution(PauliSum(size, tuple(sorted(terms))), 1.0)


def _conserved(matrix: Matrix, paulis: list, rng: np.random.Generator) -> np.ndarray:
    """Return, as orthonormal rows, the combinations of the Paulis that commute with the matrix."""
    states = random_states(matrix.num_qubits, max(2, 256 >> matrix.num_qubits), rng)
    evolved = matrix.apply(states)
    before = np.einsum("ij,pjk->pik", matrix.data, [p @ states for p in paulis], optimize=True)
    commutators = np.array([pauli @ evolved for pauli in paulis]) - before
    columns = np.ascontiguousarray(commutators).reshape(len(paulis), -1).view(float).T
    _, values, rows = np.linalg.svd(columns, full_matrices=False)
    exact = np.count_nonzero(values < SINGLE_PRECISION * values[0])
    # Exact symmetries can hide a Hamiltonian that is conserved only roughly.
    rest = values[: len(values) - exact]
    rough = len(rest) > 1 and rest[-1] < _GAP * rest[-2]
    return rows[len(rest) - rough :]


def _diagonal(operator: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ji,ij->j", adjoint(vectors), operator @ vectors)


def _unwrap(
    levels: np.ndarray, eigenvalues: np.ndarray, rng: np.random.Generator
) -> np.ndarray | None:
    """Return the smallest c for which exp(−i c·levels) best matches the eigenvalues.

    The levels are orthonormal, so the overlap has peaks of unit width in c.
    """
    count = len(levels)
    if not count:
        return None
    reach = min(_MAX_NORM, max(0.6 * _SCAN_POINTS ** (1 / count), 4))
    points = min(_SCAN_POINTS, int((3 * reach) ** count))
    trials = rng.normal(size=(points, count))
    trials *= (np.linspace(0, reach, points) / np.linalg.norm(trials, axis=1))[:, None]
    if count == 1:
        trials = np.linspace(-reach, reach, 2 * points + 1)[:, None]
    overlaps = np.abs(np.exp(1j * trials @ levels) @ eigenvalues) / len(eigenvalues)
    # A slight preference for short vectors keeps the first of periodic peaks.
    merit = overlaps - 0.3 * np.linalg.norm(trials, axis=1) / reach
    peaks = trials[np.argsort(-merit)[: _PEAKS * count]]
    for _ in range(12):
        left = np.exp(1j * peaks @ levels) * eigenvalues
        left *= np.exp(-1j * np.angle(left.sum(axis=1, keepdims=True)))
        peaks = peaks - np.angle(left) @ levels.T / len(eigenvalues)
    misfits = np.sqrt(np.mean(np.abs(left - 1) ** 2, axis=1))
    if misfits.min() > HOPELESS_ERROR:
        return None
    equals = peaks[misfits < 1.1 * misfits.min() + 1e-9]
    return equals[np.linalg.norm(equals, axis=1).argmin()]
