"""A staircase, with one gate on each bond, that replaces a free-fermion circuit of any depth.

Matchgates on a chain rotate its Majorana operators among themselves. The Paulis of an end site are
two of those and their product, so only two columns of the rotation matter, and one gate on each
bond can build any two columns.

For the rotations, see
Jozsa and Miyake, "Matchgates and classical simulation of quantum circuits", arXiv:0804.4050.
"""

from collections.abc import Sequence
from itertools import compress, pairwise

import numpy as np
import rustworkx as rx

from qiskit_butterfly.circuits.gates import Step, fuse, sites_of
from qiskit_butterfly.circuits.graphs import chain_order, graph_of
from qiskit_butterfly.circuits.local_bases import rotated_majoranas
from qiskit_butterfly.circuits.matchgates import gates_of
from qiskit_butterfly.circuits.matrices import adjoint, kron


def staircase(steps: Sequence[Step], source: int) -> list[Step] | None:
    """Return one gate for each bond, which together evolve the source's Paulis as ``steps`` do.

    Returns ``None`` unless the steps are matchgates, in some local basis, on a chain that starts at
    the source. The one-site gates before and after all others may be anything.
    """
    bonds = {step.sites for step in steps if len(step.sites) > 1}
    graph = graph_of(1 + max([source, *sites_of(steps)]), (bond[:2] for bond in bonds))
    joined = rx.node_connected_component(graph, source)
    chain = chain_order(bond for bond in bonds if len(bond) == 2 and bond[0] in joined)
    if chain is None or graph.degree(source) != 1 or max(map(len, bonds)) > 2:
        return None
    chain = chain if chain[0] == source else chain[::-1]
    if (stairs := _reduce(steps, chain)) is not None:
        return stairs
    before, inner = _peel(steps)
    after, inner = _peel(inner[::-1])
    stairs = _reduce(inner[::-1], chain) if before or after else None
    return stairs and [step for step in before if step.sites == (source,)] + stairs + after[::-1]


def _peel(steps: Sequence[Step]) -> tuple[list[Step], list[Step]]:
    """Split off the one-site gates that come before any two-site gate on their site."""
    first = {site: k for k, s in reversed([*enumerate(steps)]) if s.sites[1:] for site in s.sites}
    is_inner = [k >= first.get(step.sites[0], len(steps)) for k, step in enumerate(steps)]
    return [*compress(steps, np.logical_not(is_inner))], [*compress(steps, is_inner)]


def _reduce(steps: Sequence[Step], chain: list[int]) -> list[Step] | None:
    """Return the staircase, or ``None`` if no local basis makes the steps matchgates."""
    blocks = [block for block in fuse(steps) if block.sites[0] in chain]
    if (found := rotated_majoranas(blocks, chain, 2)) is None:
        return None
    bases, columns = found
    pairs = [kron(right, left) for left, right in pairwise(bases)]
    return [
        Step((chain[bond], chain[bond + 1]), pairs[bond] @ gate @ adjoint(pairs[bond]))
        for bond, gate in enumerate(gates_of(_rotations_building(columns)))
    ]


def _rotations_building(columns: np.ndarray) -> np.ndarray:
    """An SO(4) matrix for each bond. Their product has ``columns`` as its first two columns."""
    # The staircase ends where V's weight is too small to change a probability in double precision.
    last_row = np.flatnonzero(1 + np.square(columns).sum(axis=1) > 1)[-1]
    rotations = np.empty((max(last_row // 2, 1), 4, 4))
    for bond in reversed(range(len(rotations))):
        rotation, triangle = np.linalg.qr(columns[2 * bond : 2 * bond + 4], mode="complete")
        signs = np.where(np.diag(triangle) < 0, -1.0, 1.0)
        rotation[:, :2] *= signs
        rotation[:, 3] *= np.sign(np.linalg.det(rotation))
        columns[2 * bond : 2 * bond + 2] = signs[:, None] * triangle[:2]
        rotations[bond] = rotation
    return rotations
