"""A wall in the interaction picture: pure couplings, and then one rotation of each site.

Every one-qubit factor of every gate is moved to the end. What is left of a gate is
exp(i Σ c[a, b] σ_a σ_b), with a real 3×3 matrix c. It takes two CZ if c has rank two, and
leaving it out of the wall switches its bond off.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from qiskit_butterfly.circuits.matrices import (
    PAIR_PAULIS,
    PAULI_PRODUCTS,
    PAULIS,
    adjoint,
    kron,
    transfer_matrix,
)

from ...brickwall.canonical import split_gates
from ...brickwall.wall import Layout, Wall
from ...solver.manifold import exponential

# The coordinates of a coupling. A site's rotation uses the first three of as many.
WIDTH = 9
_KNOWN: WeakKeyDictionary[Wall, Couplings] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Couplings:
    """The gates of a wall.

    Attributes:
        layout: The wall's places.
        matrices: The matrix c of each of the layout's ``pairs``.
        rotations: The 2×2 unitary that ends each site's wire.
    """

    layout: Layout
    matrices: np.ndarray
    rotations: np.ndarray

    @classmethod
    def of(cls, wall: Wall) -> Couplings:
        """Return a wall's couplings."""
        if wall not in _KNOWN:
            strengths, frames, ends = split_gates(wall)
            # Carry each one-qubit factor past the couplings that follow it.
            carried = np.tile(np.eye(2, dtype=complex), (len(ends), 1, 1))
            for pair, frame in zip(wall.layout.pairs, frames, strict=True):
                carried[pair] = frame[:] = frame @ carried[pair]
            axes = _turns(frames)
            matrices = np.einsum("gka,gk,gkb->gab", axes[:, 0], strengths, axes[:, 1])
            _KNOWN[wall] = cls(wall.layout, matrices, ends @ carried)
        return _KNOWN[wall]

    def wall(self) -> Wall:
        """Return the same circuit, with each site's rotation in its last gate."""
        supports = [support for _, support, _ in self.layout.places]
        last = {
            site: (k, end) for k, sites in enumerate(supports) for end, site in enumerate(sites)
        }
        factors = np.tile(np.eye(2, dtype=complex), (len(supports), 2, 1, 1))
        factors[*zip(*last.values(), strict=True)] = self.rotations[list(last)]
        gates = kron(factors[:, 1], factors[:, 0])
        gates[[len(support) == 2 for support in supports]] @= self.gates
        wall = Wall(self.layout, gates)
        _KNOWN[wall] = self
        return wall

    @cached_property
    def gates(self) -> np.ndarray:
        """The couplings as 4×4 unitaries."""
        return exponential(np.tensordot(self.matrices, PAULI_PRODUCTS))

    def with_two_cz(self, cheap: np.ndarray) -> Couplings:
        """Set the weakest of three couplings to zero, in the gates of that mask."""
        left, strengths, right = np.linalg.svd(self.matrices)
        strengths[cheap, 2] = 0
        return replace(self, matrices=left * strengths[:, None] @ right)

    def tangents(self, cheap: np.ndarray, cut: int) -> np.ndarray:
        """Return the generator [gate, Pauli pair, coordinate] of each move of :meth:`moved`.

        It acts after a gate that comes before the ``cut``, and before any other.
        """
        values, vectors = np.linalg.eigh(np.tensordot(self.matrices[:, None], PAULI_PRODUCTS))
        gaps = values[..., None] - values[..., None, :]
        gaps[cut:] *= -1
        # The derivative of an exponential is the generator's mean along the way.
        means = np.exp(0.5j * gaps) * np.sinc(gaps / (2 * np.pi))
        generators = adjoint(vectors) @ np.tensordot(self._moves(cheap), PAULI_PRODUCTS) @ vectors
        averaged = (vectors @ (means * generators) @ adjoint(vectors)).reshape(-1, WIDTH, 16)
        return (averaged @ PAIR_PAULIS.reshape(16, 16).conj().T).real.swapaxes(1, 2) / 4

    def moved(self, step: np.ndarray, cheap: np.ndarray, cut: int) -> Couplings:
        """Move by a row of ``step`` for each gate, and then turn each site, at the ``cut``."""
        of_gates, of_sites = np.split(step, [len(self.matrices)])
        matrices = self.matrices + np.einsum("gk,gkab->gab", of_gates, self._moves(cheap))
        rotations = rotations_about(of_sites[:, :3])
        turns = _turns(rotations)[self.layout.pairs[cut:]]
        matrices[cut:] = turns[:, 0].swapaxes(1, 2) @ matrices[cut:] @ turns[:, 1]
        return Couplings(self.layout, matrices, self.rotations @ rotations).with_two_cz(cheap)

    def _moves(self, cheap: np.ndarray) -> np.ndarray:
        """Return the change of c along each [gate, coordinate]. A cheap gate's axes only tilt."""
        left, strengths, right = np.linalg.svd(self.matrices)
        scales = np.ones((len(left), 3, 3))
        scales[cheap, 2] = scales[cheap, :, 2] = strengths[cheap] * [1, 1, 0]
        return np.einsum("gai,gij,gjb->gijab", left, scales, right).reshape(-1, WIDTH, 3, 3)


def rotations_about(vectors: np.ndarray) -> np.ndarray:
    """Return exp(i v·σ) for each vector v."""
    return exponential(np.tensordot(vectors, PAULIS[1:], axes=1))


def _turns(unitaries: np.ndarray) -> np.ndarray:
    """Return for each 2×2 unitary u the rotation R for which u†σ_a u = Σ R[a, b] σ_b."""
    return transfer_matrix(unitaries)[..., 1:, 1:]
