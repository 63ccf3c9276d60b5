"""A free-fermion chain of any length, with the source anywhere, from determinants.

A Pauli on one site is a product of some set A of Majorana operators, and matchgates rotate those by
a matrix R (Jozsa and Miyake, arXiv:0804.4050). So the evolved Pauli holds the product of the set S
with the amplitude det R[S, A]. A probe's Pauli, the product of a set B, changes the sign of that
term by (−1)^(|S ∩ B| + |A| |B|). By the Cauchy-Binet formula the mean of this sign is

    T = (−1)^(|A| |B|) det(1 − 2 Qᵀ Q),  with Q = R[B, A].
"""

from collections.abc import Sequence

import numpy as np

from qiskit_butterfly.circuits.gates import Step
from qiskit_butterfly.circuits.graphs import along_open_chains
from qiskit_butterfly.circuits.local_bases import rotated_majoranas
from qiskit_butterfly.circuits.matrices import transfer_matrix


def fermion_tables(blocks: Sequence[Step], source: int, probes: Sequence[int]) -> np.ndarray | None:
    """Return the OTOCs by [probe, V, W].

    Returns ``None`` unless the blocks are matchgates on a chain, about X, Y or Z on each site.
    """
    are_pairs = all(len(block.sites) == 2 for block in blocks)
    chain = along_open_chains({block.sites for block in blocks}) if are_pairs else None
    if not chain or source not in chain:
        return None
    # The source's Paulis are products of all the Majorana operators up to it, which should be few.
    if 2 * chain.index(source) >= len(chain):
        chain.reverse()
    place = {site: k for k, site in enumerate(chain)}
    if (found := rotated_majoranas(blocks, chain, 2 * place[source] + 2)) is None:
        return None
    bases, columns = found
    # For each site, which of the basis's Paulis is X, which is Y and which is Z.
    letters = transfer_matrix(bases)[:, 1:, 1:] ** 2
    if not np.allclose(letters, letters.round()):
        return None

    def table(probe: int) -> np.ndarray:
        parts = (columns[b][:, a] for a in _majoranas(place[source]) for b in _majoranas(probe))
        signs = [(-1) ** q.size * np.linalg.det(np.eye(len(q.T)) - 2 * q.T @ q) for q in parts]
        turned = letters[place[source]] @ np.reshape(signs, (3, 3)) @ letters[probe].T
        return np.pad(turned, (1, 0), constant_values=1)

    return np.array([table(place[p]) if p in place else np.ones((4, 4)) for p in probes])


def _majoranas(site: int) -> list[list[int]]:
    """Return the Majorana operators whose products are X, Y and Z on a site."""
    return [[*range(2 * site + 1)], [*range(2 * site), 2 * site + 1], [2 * site, 2 * site + 1]]
