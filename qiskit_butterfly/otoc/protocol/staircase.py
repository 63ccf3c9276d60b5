"""A staircase, with one gate on each bond, that replaces a free-fermion circuit of any depth.

Matchgates on a chain rotate its Majorana operators among themselves. The Paulis of an end site are
two of those and their product, so only two columns of the rotation matter, and one gate on each
bond can build any two columns.

For the rotations, see
Jozsa and Miyake, "Matchgates and classical simulation of quantum circuits", arXiv:0804.4050.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from qiskit_butterfly.circuits.gates import Step, fuse
from qiskit_butterfly.circuits.local_bases import in_chain_order, matchgate_bases
from qiskit_butterfly.circuits.matchgates import gates_of, rotations_of, without_phase
from qiskit_butterfly.circuits.matrices import adjoint, kron

# The staircase ends where V's amplitude falls below this. That changes a probability by about its
# square, which is the rounding error of double precision.
NEGLIGIBLE_AMPLITUDE = 1e-8


def staircase(steps: Sequence[Step], source: int) -> list[Step] | None:
    """Return one gate for each bond, which together evolve the source's Paulis as ``steps`` do.

    Returns ``None`` unless the steps are matchgates, in some local basis, on a chain that starts at
    the source. The one-site gates before and after all others may be anything.
    """
    chain = _chain_from(source, steps)
    if chain is None:
        return None
    stairs = _reduce(steps, chain)
    if stairs is not None:
        return stairs
    before, inner = _peel(steps)
    after, inner = _peel(inner[::-1])
    stairs = _reduce(inner[::-1], chain) if before or after else None
    if stairs is None:
        return None
    return [step for step in before if step.sites == (source,)] + stairs + after[::-1]


def _chain_from(source: int, steps: Sequence[Step]) -> list[int] | None:
    """The sites in their order along the chain, if the bonds form one that ends at the source."""
    neighbours: dict[int, set[int]] = {}
    for sites in {step.sites for step in steps}:
        if len(sites) > 2:
            return None
        for site in sites:
            neighbours.setdefault(site, set()).update(set(sites) - {site})
    chain = [source]
    while onward := neighbours.get(chain[-1], set()).difference(chain[-2:]):
        if len(onward) > 1:
            return None
        chain += onward
    return chain if len(chain) > 1 else None


def _peel(steps: Sequence[Step]) -> tuple[list[Step], list[Step]]:
    """Split off the one-site gates that come before any two-site gate on their site."""
    outer: list[Step] = []
    inner: list[Step] = []
    entangled: set[int] = set()
    for step in steps:
        if len(step.sites) > 1:
            entangled.update(step.sites)
        (inner if step.sites[0] in entangled else outer).append(step)
    return outer, inner


def _reduce(steps: Sequence[Step], chain: list[int]) -> list[Step] | None:
    """Return the staircase, or ``None`` if no local basis makes the steps matchgates."""
    position = {site: index for index, site in enumerate(chain)}
    blocks = [block for block in fuse(steps) if block.sites[0] in position]
    ends = np.array([[position[site] for site in block.sites] for block in blocks])
    bonds = ends.min(axis=1)
    matrices = in_chain_order(blocks, ends)
    bases = matchgate_bases(matrices, bonds)
    if bases is None:
        return None
    pair_bases = np.array([kron(right, left) for left, right in pairwise(bases)])
    inverses = adjoint(pair_bases)
    columns = np.eye(2 * len(chain), 2)
    rotations = rotations_of(without_phase(inverses[bonds] @ matrices @ pair_bases[bonds]))
    for bond, rotation in zip(bonds.tolist(), rotations, strict=True):
        columns[2 * bond : 2 * bond + 4] = rotation @ columns[2 * bond : 2 * bond + 4]
    gates = gates_of(_rotations_building(columns))
    return [
        Step((chain[bond], chain[bond + 1]), pair_bases[bond] @ gate @ inverses[bond])
        for bond, gate in enumerate(gates)
    ]


def _rotations_building(columns: np.ndarray) -> np.ndarray:
    """An SO(4) matrix for each bond. Their product has ``columns`` as its first two columns."""
    last_row = np.flatnonzero(np.abs(columns).max(axis=1) > NEGLIGIBLE_AMPLITUDE)[-1]
    rotations = np.empty((max(last_row // 2, 1), 4, 4))
    for bond in reversed(range(len(rotations))):
        rotation, triangle = np.linalg.qr(columns[2 * bond : 2 * bond + 4], mode="complete")
        signs = np.where(np.diag(triangle) < 0, -1.0, 1.0)
        rotation[:, :2] *= signs
        rotation[:, 3] *= np.sign(np.linalg.det(rotation))
        columns[2 * bond : 2 * bond + 2] = signs[:, None] * triangle[:2]
        rotations[bond] = rotation
    return rotations
