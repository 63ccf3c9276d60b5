"""Commutators of an open free-fermion chain.

The evolution rotates the Majorana operators by a real matrix R; see Jozsa and Miyake, "Matchgates
and classical simulation of quantum circuits", arXiv:0804.4050. A one-site Pauli is a product of
Majorana operators: X_j and Y_j of the 2j before site j and one of its own two, and Z_j of those
two. If M is the block of R between the operators of W and those of V, their OTOC is det(1 − 2 MᵀM),
with a minus sign if both products are odd.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array

from qiskit_butterfly.circuits.majorana import is_free_fermion, majorana_form
from qiskit_butterfly.circuits.terms import PauliSum

from .limits import MAX_NUMBERS, NUMBERS_AT_ONCE


def commutators(hamiltonian: PauliSum, source: int) -> Callable[[np.ndarray], np.ndarray] | None:
    """Return what gives C by [time, site], or None unless the chain is free fermions."""
    size, width = hamiltonian.num_sites, 2 * source + 2
    if size * max(4 * size, width**2) > MAX_NUMBERS and is_free_fermion(hamiltonian):
        raise ValueError(
            f"hamiltonian has {size:,} sites, but even for free fermions exact answers stop at "
            "3,500 with the source at an end, and at 360 with the source in the middle. Use a "
            "shorter chain."
        )
    if (form := majorana_form(hamiltonian)) is None:
        return None
    # A² is symmetric, and R = expm(A t) = cos(Ωt) + A sin(Ωt)/Ω with Ω² = −A².
    sparse = csr_array(form.generator)
    squares, modes = eigh(-(sparse @ sparse).toarray(), driver="evd")
    start, rate = modes[:width], form.generator[:, :width].T @ modes

    def at(times: np.ndarray) -> np.ndarray:
        angles = np.outer(times, np.sqrt(np.maximum(squares, 0)))[:, None]
        moved = np.cos(angles) * start + times[:, None, None] * np.sinc(angles / np.pi) * rate
        columns = (moved.reshape(-1, 2 * size) @ modes.T).reshape(len(times), width, size, 2)
        kicks = columns[:, :-1], np.delete(columns, -2, axis=1), columns[:, -2:]
        # The identity on either site gives an OTOC of 1, in seven pairs of the sixteen.
        return np.maximum(2 - (7 + sum(map(_sum_over_probes_paulis, kicks))) / 8, 0)

    at_once = max(NUMBERS_AT_ONCE // (size * width**2), 1)
    return lambda times: np.concatenate(
        [at(times[first : first + at_once]) for first in range(0, len(times), at_once)]
    )


def _sum_over_probes_paulis(columns: np.ndarray) -> np.ndarray:
    """Return the sum of the OTOCs of X, Y and Z on each site, by [time, site].

    ``columns`` holds R for the operators of one V, by [time, operator, site, which of its two].
    """
    count, (first, second) = columns.shape[1], columns.transpose(3, 0, 2, 1)
    x, y = (2 * own[..., :, None] * own[..., None, :] for own in (first, second))
    onward = np.eye(count) - np.cumsum(x + y, axis=1)
    strings = _determinant(onward + y) + _determinant(onward + x)
    # For Z the other order of the product is the smaller one: det(1 − 2 MᵀM) = det(1 − 2 M Mᵀ).
    a, b, c = (np.sum(u * v, axis=-1) for u, v in [(first,) * 2, (second,) * 2, (first, second)])
    return (-1) ** count * strings + (1 - 2 * a) * (1 - 2 * b) - 4 * c**2


def _determinant(matrices: np.ndarray) -> np.ndarray:
    """With the source at an end, LAPACK's overhead for each tiny matrix would take all the time."""
    if matrices.shape[-1] == 2:
        return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] ** 2
    return matrices[..., 0, 0] if matrices.shape[-1] == 1 else np.linalg.det(matrices)
