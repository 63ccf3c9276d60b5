"""Operators on a chain as products of matrices, in the basis of Pauli strings."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from scipy.linalg import lapack

from qiskit_butterfly.circuits.matrices import pauli_basis

from ...brickwall.wall import Support
from ...solver.progress import Deadline

# At this bond dimension one truncation takes a tenth of a second.
MAX_BOND = 160

# Matrices by their supports, which commute with each other.
Layer = Mapping[Support, np.ndarray]


def superoperator(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the matrix of X → left·X·right on the Pauli coefficients of one or two sites."""
    basis = pauli_basis(len(left) // 2) / np.sqrt(len(left))
    return basis.reshape(len(basis), -1).conj() @ (left @ basis @ right).reshape(len(basis), -1).T


class MPO:
    """Σ c_P·P, where c_P is a product of one matrix for each site's letter.

    Attributes:
        tensors: For each site, an array [left bond, letter, right bond]. All but the one at the
            centre are isometries, so a truncation there loses just what it drops.
        discarded: The sum of the squares of everything truncated.
    """

    def __init__(self, tensors: list[np.ndarray], centre: int = 0, discarded: float = 0.0) -> None:
        self.tensors = list(tensors)
        self._centre = centre
        self.discarded = discarded

    @classmethod
    def identity(cls, num_sites: int) -> MPO:
        """Return the identity."""
        return cls([np.eye(4, 1, dtype=complex)[None]] * num_sites)

    def copy(self) -> MPO:
        """Return an operator that can be changed without changing this one."""
        return MPO(self.tensors, self._centre, self.discarded)

    def apply(self, layers: Iterable[Layer], cutoff: float, deadline: Deadline) -> MPO:
        """Apply layers of superoperators, dropping at most ``cutoff`` at each cut; return self."""
        for layer in layers:
            self._apply(layer, cutoff, deadline)
        return self

    def _apply(self, layer: Layer, cutoff: float, deadline: Deadline) -> None:
        leftward = 2 * self._centre >= len(self.tensors)
        for support in sorted(layer, reverse=leftward):
            deadline.check()
            site = support[0]
            if len(support) == 1:
                self.tensors[site] = layer[support] @ self.tensors[site]
                continue
            self._move_centre(min(max(self._centre, site), site + 1))
            pair = np.tensordot(self.tensors[site], self.tensors[site + 1], axes=1)
            left, _, _, right = pair.shape
            # A superoperator has the first site's letter as its less significant digit.
            acting = layer[support].reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
            block = (acting @ pair.reshape(left, 16, right)).reshape(4 * left, 4 * right)
            if leftward:
                v, u = (factor.T for factor in self._truncated(block.T, cutoff))
            else:
                u, v = self._truncated(block, cutoff)
            self.tensors[site : site + 2] = u.reshape(left, 4, -1), v.reshape(-1, 4, right)
            self._centre = site + (not leftward)

    def log_trace(self) -> complex:
        """Return the logarithm of the identity's coefficient, for an operator of norm 1.

        Its real part sums what each site takes from the identity, which is free of cancellation.
        """
        self._move_centre(0)
        vector, logarithm = np.ones(1, dtype=complex), 0.0
        for tensor in self.tensors:
            branches = np.tensordot(vector, tensor, axes=1)
            kept = max(float(np.linalg.norm(branches[0])), 1e-100)
            logarithm -= np.log1p((np.linalg.norm(branches[1:]) / kept) ** 2) / 2
            vector = branches[0] / kept
        return complex(logarithm, np.angle(vector[0]))

    def local_coefficients(self, width: int) -> np.ndarray:
        """Return c_P/c_I for each string within ``width`` sites, by the last site it acts on.

        Row h has the strings on sites up to h as base-4 numbers of ``width`` digits, with site h
        first. The quarter that is the identity on h is left out.
        """
        # Sites before the first can only hold the identity.
        tensors = MPO.identity(width - 1).tensors + self.tensors
        lefts, rights = [np.ones(1, dtype=complex)], [np.ones(1, dtype=complex)]
        for first, last in zip(tensors, reversed(tensors), strict=True):
            lefts.append(_unit(lefts[-1] @ first[:, 0]))
            rights.append(_unit(last[:, 0] @ rights[-1]))
        rows = np.empty((len(self.tensors), 3 * 4 ** (width - 1)), dtype=complex)
        for start, row in enumerate(rows):
            low, high = lefts[start][None], rights[len(tensors) - start - width][None]
            middle = start + width // 2
            for tensor in tensors[start:middle]:
                low = (low @ tensor.swapaxes(0, 1)).reshape(-1, tensor.shape[2])
            for tensor in reversed(tensors[middle : start + width]):
                high = (high @ tensor.T.reshape(tensor.shape[2], -1)).reshape(-1, len(tensor))
            row[:] = (high[len(high) // 4 :] @ low.T).ravel() / (high[0] @ low[0] or 1.0)
        return rows

    def _move_centre(self, site: int) -> None:
        tensors = self.tensors
        for at in range(self._centre, site):
            q, r = np.linalg.qr(tensors[at].reshape(-1, tensors[at].shape[2]))
            tensors[at] = q.reshape(len(tensors[at]), 4, -1)
            tensors[at + 1] = np.tensordot(r, tensors[at + 1], axes=1)
        for at in range(self._centre, site, -1):
            q, r = np.linalg.qr(tensors[at].reshape(len(tensors[at]), -1).T)
            tensors[at] = q.T.reshape(-1, 4, tensors[at].shape[2])
            tensors[at - 1] = tensors[at - 1] @ r.T
        self._centre = site

    def _truncated(self, block: np.ndarray, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
        """Factor a block into an isometry and the rest.

        A pivoted QR is three times as fast as singular values, and keeps a few percent more.
        """
        room = len(block) * (block.shape[1] + 1)  # Enough for LAPACK to work in panels.
        packed, order, scales = lapack.zgeqp3(block, lwork=room)[:3]
        rest = np.triu(packed[: len(scales)])
        tails = np.cumsum(np.linalg.norm(rest, axis=1)[::-1] ** 2)[::-1]
        kept = min(max(int(np.count_nonzero(tails > cutoff**2)), 1), MAX_BOND)
        self.discarded += float(tails[kept : kept + 1].sum())
        isometry = lapack.zungqr(packed[:, :kept], scales[:kept], lwork=room)[0]
        return isometry, rest[:kept, np.argsort(order)]


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.linalg.norm(vector) or 1.0)
