"""From a list of terms to Qiskit's operator."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

# The Paulis, the site of each, and the coefficient.
Listed: TypeAlias = tuple[str, Sequence[int], float]

MAX_SITES = 5_000
# A SparsePauliOp takes two bytes for each term on each site.
MAX_ENTRIES = 200_000_000


def operator_of(terms: Sequence[Listed], num_sites: int) -> SparsePauliOp:
    """Return the sum of the terms, in their order and without those that are zero."""
    terms = [term for term in terms if term[2]] or [("", [], 0.0)]
    if len(terms) * num_sites > MAX_ENTRIES:
        raise ValueError(
            f"{len(terms):,} terms on {num_sites:,} sites are too many: their product may be at "
            f"most {MAX_ENTRIES:,}. Use fewer sites or terms."
        )
    # Qiskit's from_sparse_list spells out every identity, which takes gigabytes on a long chain.
    letters = np.frombuffer("".join(paulis for paulis, _, _ in terms).encode(), dtype="S1")
    rows = np.repeat(np.arange(len(terms)), [len(paulis) for paulis, _, _ in terms])
    columns = np.fromiter((site for _, sites, _ in terms for site in sites), dtype=int)
    z, x = np.zeros((2, len(terms), num_sites), dtype=bool)
    z[rows, columns], x[rows, columns] = letters != b"X", letters != b"Z"
    values = np.array([value for _, _, value in terms], dtype=complex)
    return SparsePauliOp(
        PauliList.from_symplectic(z, x), values, ignore_pauli_phase=True, copy=False
    )
