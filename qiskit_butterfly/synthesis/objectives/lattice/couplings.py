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
from qiskit.synthesis import TwoQubitWeylDecomposition

from qiskit_butterfly.circuits.matrices import PAIR_PAULIS, PAULIS, adjoint, transfer_matrix

from ...brickwall.wall import Layout, Wall

# The coordinates of a coupling. A site's rotation uses the first three of as many.
WIDTH = 9
_PRODUCTS = PAIR_PAULIS.reshape(4, 4, 4, 4)[1:, 1:].swapaxes(0, 1)
_KNOWN: WeakKeyDictionary[Wall, Couplings] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Couplings:
    """The gates of a wall.

    Attributes:
        layout: The wall's places.
        matrices: The matrix c of each pair of :func:`pairs_of`.
        rotations: The 2×2 unitary that ends each site's wire.
    """

    layout: Layout
    matrices: np.ndarray
    rotations: np.ndarray

    @classmethod
    def of(cls, wall: Wall) -> Couplings:
        """Return a wall's couplings."""
        if wall not in _KNOWN:
            _KNOWN[wall] = cls._split(wall)
        return _KNOWN[wall]

    @classmethod
    def _split(cls, wall: Wall) -> Couplings:
        """Split each gate, and carry its one-qubit factors to the end."""
        ends = np.tile(np.eye(2, dtype=complex), (wall.layout.num_qubits, 1, 1))
        frames, strengths = [], []
        for _, support, slot in wall.layout.places:
            if len(support) == 1:
                ends[support[0]] = wall.gates[slot, :2, :2] @ ends[support[0]]
                continue
            parts = TwoQubitWeylDecomposition(wall.gates[slot], fidelity=None)
            low, high = parts.K2r @ ends[support[0]], parts.K2l @ ends[support[1]]
            ends[support[0]] = np.exp(1j * parts.global_phase) * parts.K1r @ low
            ends[support[1]] = parts.K1l @ high
            frames.append((low, high))
            strengths.append((parts.a, parts.b, parts.c))
        axes = turns_of(np.reshape(frames, (-1, 2, 2, 2)))
        diagonal = np.reshape(strengths, (-1, 3))
        matrices = np.einsum("gka,gk,gkb->gab", axes[:, 0], diagonal, axes[:, 1])
        ordered = np.array([s[0] > s[1] for _, s, _ in wall.layout.places if len(s) == 2], bool)
        return cls(wall.layout, _transposed_where(ordered, matrices), ends)

    def wall(self) -> Wall:
        """Return the same circuit, with each site's rotation in its last gate."""
        places = self.layout.places
        gates = np.tile(np.eye(4, dtype=complex), (len(places), 1, 1))
        paired = [index for index, (_, support, _) in enumerate(places) if len(support) == 2]
        backwards = np.array([places[index][1][0] > places[index][1][1] for index in paired], bool)
        gates[paired] = _exponentials(_transposed_where(backwards, self.matrices))[0]
        last = {site: index for index, (_, support, _) in enumerate(places) for site in support}
        factors = np.tile(np.eye(2, dtype=complex), (len(places), 2, 1, 1))
        for site, index in last.items():
            factors[index, places[index][1].index(site)] = self.rotations[site]
        both = np.einsum("gij,gkl->gikjl", factors[:, 1], factors[:, 0]).reshape(-1, 4, 4)
        wall = Wall(self.layout, both @ gates)
        _KNOWN[wall] = self
        return wall

    @property
    def gates(self) -> np.ndarray:
        """The couplings as 4×4 unitaries, with the lower site as the low bit."""
        return self._spectra[0]

    def with_two_cz(self, cheap: np.ndarray) -> Couplings:
        """Set the weakest of three couplings to zero, in the gates of that mask."""
        left, strengths, right = self._axes
        kept = strengths * np.where(cheap[:, None], [1, 1, 0], 1)
        return replace(self, matrices=left * kept[:, None] @ right)

    def tangents(self, cheap: np.ndarray, late: np.ndarray) -> np.ndarray:
        """Return the generator [gate, Pauli pair, coordinate] of each move of :meth:`moved`.

        It acts after the gate, or before it where the mask ``late`` is set.
        """
        left, strengths, right = self._axes
        scales = np.ones((len(left), 3, 3))
        scales[cheap, 2, :2] = scales[cheap, :2, 2] = strengths[cheap, :2]
        scales[cheap, 2, 2] = 0
        moves = np.einsum("gai,gij,gjb->gijab", left, scales, right).reshape(-1, WIDTH, 9)
        _, values, vectors = self._spectra
        gaps = (values[:, :, None] - values[:, None]) * np.where(late, -1, 1)[:, None, None]
        means = np.exp(0.5j * gaps) * np.sinc(gaps / (2 * np.pi))
        generators = (moves @ _PRODUCTS.reshape(9, 16)).reshape(-1, WIDTH, 4, 4)
        vectors = vectors[:, None]
        averaged = vectors @ (means[:, None] * (adjoint(vectors) @ generators @ vectors))
        flat = (averaged @ adjoint(vectors)).reshape(-1, WIDTH, 16)
        return (flat @ PAIR_PAULIS.reshape(16, 16).conj().T).real.swapaxes(1, 2) / 4

    def moved(self, step: np.ndarray, cheap: np.ndarray, late: np.ndarray) -> Couplings:
        """Move by a row of ``step`` for each gate, and then one for each site.

        A cheap gate keeps its rank: its two axes tilt. The sites turn before the ``late`` gates.
        """
        left, strengths, right = self._axes
        change = step[: len(left)].reshape(-1, 3, 3)
        core = change + strengths[:, None] * np.eye(3)
        rows = np.tile(np.eye(3, 2), (len(left), 2, 1, 1))
        rows[:, 0, 2], rows[:, 1, 2] = change[:, 2, :2], change[:, :2, 2]
        tilted = rows[:, 0] @ core[:, :2, :2] @ rows[:, 1].swapaxes(1, 2)
        matrices = left @ np.where(cheap[:, None, None], tilted, core) @ right
        rotations = rotations_about(step[len(left) :, :3])
        turns = turns_of(rotations)[pairs_of(self.layout)[late]]
        matrices[late] = turns[:, 0].swapaxes(1, 2) @ matrices[late] @ turns[:, 1]
        return Couplings(self.layout, matrices, self.rotations @ rotations)

    @cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.linalg.svd(self.matrices)

    @cached_property
    def _spectra(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return _exponentials(self.matrices)


def pairs_of(layout: Layout) -> np.ndarray:
    """Return the sites of each two-qubit gate, ascending, and first in time first."""
    pairs = [support for layer in layout.layers for support in layer if len(support) == 2]
    return np.sort(np.array(pairs, dtype=int).reshape(-1, 2), axis=1)


def rotations_about(vectors: np.ndarray) -> np.ndarray:
    """Return exp(i v·σ) for each vector v."""
    angles = np.linalg.norm(vectors, axis=-1)[..., None, None]
    generators = np.tensordot(vectors, PAULIS[1:], axes=1)
    return np.cos(angles) * np.eye(2) + 1j * np.sinc(angles / np.pi) * generators


def turns_of(unitaries: np.ndarray) -> np.ndarray:
    """Return for each 2×2 unitary u the rotation R for which u†σ_a u = Σ R[a, b] σ_b."""
    return transfer_matrix(unitaries)[..., 1:, 1:]


def _exponentials(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(np.tensordot(matrices, _PRODUCTS, axes=2))
    return (vectors * np.exp(1j * values)[:, None]) @ adjoint(vectors), values, vectors


def _transposed_where(mask: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return np.where(mask[:, None, None], matrices.swapaxes(1, 2), matrices)
