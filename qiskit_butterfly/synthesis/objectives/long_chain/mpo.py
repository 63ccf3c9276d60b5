"""Operators on a chain as products of matrices, in the basis of Pauli strings."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from qiskit_butterfly.circuits.matrices import exchanged, pauli_basis

from ...brickwall.wall import Gates
from ...solver.progress import Deadline

# At this bond dimension one truncation takes a tenth of a second.
MAX_BOND = 160


class MPO(NamedTuple):
    """Σ c_P·P, of norm 1, where c_P is a product of one matrix for each site's letter.

    Attributes:
        tensors: For each site, an array [left bond, letter, right bond]. Its rows are orthonormal.
        weights: For each site, a matrix that stands for all the sites to its left in a norm. So a
            truncation loses just what it drops.
        discarded: The sum of the squares of everything truncated.
    """

    tensors: list[np.ndarray]
    weights: list[np.ndarray]
    discarded: float = 0.0

    @classmethod
    def identity(cls, num_sites: int) -> MPO:
        """Return the identity."""
        return cls([np.eye(4, 1, dtype=complex)[None]] * num_sites, [np.eye(1)] * num_sites)

    def multiplied(
        self, layers: Iterable[tuple[Gates, Gates]], cutoff: float, deadline: Deadline
    ) -> MPO:
        """Multiply by layers, on the left and on the right. Each cut drops at most ``cutoff``."""
        tensors, weights, discarded = list(self.tensors), list(self.weights), self.discarded
        for left, right in layers:
            for support in sorted({*left, *right}):
                deadline.check()
                site, identity = support[0], np.eye(2 ** len(support))
                action = _superoperator(left.get(support, identity), right.get(support, identity))
                if len(support) == 1:
                    tensors[site] = action @ tensors[site]
                    continue
                pair = np.tensordot(tensors[site], tensors[site + 1], axes=1)
                # An action has the first site's letter as its less significant digit.
                pair = exchanged(action) @ pair.reshape(len(pair), 16, -1)
                block = (weights[site] @ pair.reshape(len(pair), -1)).reshape(-1, 4 * pair.shape[2])
                isometry, rest, dropped = _truncated(block.T, cutoff)
                tensors[site] = pair.reshape(len(pair), 4, -1) @ isometry.conj()
                tensors[site + 1] = isometry.T.reshape(len(rest), 4, -1)
                weights[site + 1] = np.asarray(np.linalg.qr(rest.T, mode="r"))
                discarded += dropped
        return MPO(tensors, weights, discarded)

    def log_trace(self) -> complex:
        """Return the logarithm of the identity's coefficient.

        Its real part sums what each site takes from the identity, which is free of cancellation.
        """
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
        lefts = _on_identities(tensor[:, 0] for tensor in tensors)
        rights = _on_identities(tensor[:, 0].T for tensor in reversed(tensors))[::-1]
        rows = np.empty((len(self.tensors), 3 * 4 ** (width - 1)), dtype=complex)
        for start, row in enumerate(rows):
            low, high = lefts[start], rights[start + width]
            for tensor in tensors[start : start + width // 2]:
                low = (low @ tensor.swapaxes(0, 1)).reshape(-1, tensor.shape[2])
            for tensor in reversed(tensors[start + width // 2 : start + width]):
                high = (high @ tensor.T.reshape(tensor.shape[2], -1)).reshape(-1, len(tensor))
            row[:] = (high[len(high) // 4 :] @ low.T).ravel() / (high[0] @ low[0] or 1.0)
        return rows


def _superoperator(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the matrix of X → left·X·right on the Pauli coefficients of one or two sites."""
    basis = pauli_basis(len(left) // 2) / np.sqrt(len(left))
    return basis.reshape(len(basis), -1).conj() @ (left @ basis @ right).reshape(len(basis), -1).T


def _truncated(block: np.ndarray, cutoff: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Factor a block into an isometry and the rest, and return the squared norm that this drops.

    A pivoted QR is three times as fast as singular values, and keeps a few percent more.
    """
    room = len(block) * (block.shape[1] + 1)  # Enough for LAPACK to work in panels.
    packed, order, scales = lapack.zgeqp3(block, lwork=room)[:3]
    rest = np.triu(packed[: len(scales)])
    tails = np.cumsum(np.linalg.norm(rest, axis=1)[::-1] ** 2)[::-1]
    kept = min(max(int(np.count_nonzero(tails > cutoff**2)), 1), MAX_BOND)
    isometry = lapack.zungqr(packed[:, :kept], scales[:kept], lwork=room)[0]
    return isometry, rest[:kept, np.argsort(order)], float(tails[kept : kept + 1].sum())


def _on_identities(matrices: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Return the product of the first k matrices for each k, as a row of norm 1."""
    rows = [np.ones((1, 1))]
    for matrix in matrices:
        row = rows[-1] @ matrix
        rows.append(row / (np.linalg.norm(row) or 1.0))
    return rows
