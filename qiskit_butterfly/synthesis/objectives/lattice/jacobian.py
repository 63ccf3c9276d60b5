"""The derivatives of the remainder's generator: each move's generator, carried to the cut.

A move reaches only the strings of the clusters that hold its gate. So the Jacobian is a small
dense block for each support, and JᵀJ has a 9×9 block for each two gates that are close.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import bsr_array, csr_array

from qiskit_butterfly.circuits.matrices import adjoint, transfer_matrix

from ...brickwall.wall import Layout
from .clusters import string_table
from .couplings import WIDTH, Couplings
from .remainder import Remainder
from .schedules import CACHED_ENTRIES, Schedule, applied, scheduled


class _Group(NamedTuple):
    """Blocks of one shape, which are stored side by side.

    Attributes:
        entries: Where they are stored, in rows of ``WIDTH`` entries.
        strings: [block, string]: the places of their strings in the residual.
        members: [block, column]: the gates, or sites, whose coordinates they depend on.
        targets: The blocks of JᵀJ that they add to.
        summation: Adds up the products of each two columns, for those targets.
    """

    entries: slice
    strings: np.ndarray
    members: np.ndarray
    targets: np.ndarray
    summation: csr_array


class Jacobian:
    """The pattern of the derivatives for one layout. Its members are the gates, then the sites."""

    def __init__(self, remainder: Remainder, size: int, layout: Layout, cut: int) -> None:
        self._clusters = clusters = remainder.lattice.clusters(size, None)
        self._deadline, self._cut = remainder.deadline, cut
        batches = scheduled(
            remainder.lattice, layout, cut, clusters.batches(CACHED_ENTRIES // WIDTH)
        )
        self._halves = [(batch, half) for batch, *both in batches for half in both]
        # Each column of a block has a key, of its support and its member.
        count, sites = len(layout.pairs) + layout.num_qubits, np.arange(layout.num_qubits)
        singles = clusters.supports_within([(site,) for site in sites.tolist()])[:, 1]
        own = singles * count + len(layout.pairs) + sites
        keys = [
            _reaches(half) * (batch.supports[:, :, None] * count + half.gates[:, None])
            for batch, half in self._halves
        ]
        pattern = np.unique(np.concatenate([own, *(key[key > 0] for key in keys)]))
        columns = csr_array(
            (np.ones(len(pattern)), np.divmod(pattern, count)), (len(clusters.keys), count)
        )
        self._meeting = (columns.T @ columns).tocsr().sorted_indices()
        self._meeting.data = 1 + np.arange(self._meeting.nnz)
        self._widths = np.diff(columns.indptr)
        self._groups: list[_Group] = []
        places = self._store(columns)
        self._places = [np.where(key, places[np.searchsorted(pattern, key)], -1) for key in keys]
        self._own = places[np.searchsorted(pattern, own)] + np.outer(
            range(3), self._widths[singles]
        )

    def blocks_among(self, members: np.ndarray) -> np.ndarray:
        """Return [set, member, member]: which block of JᵀJ each two have, or −1 for none."""
        rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None])
        return self._meeting[rows.ravel(), columns.ravel()].reshape(rows.shape) - 1

    def at(
        self, wall: Couplings, cheap: np.ndarray
    ) -> tuple[bsr_array, Callable[[np.ndarray], np.ndarray]]:
        """Return JᵀJ at a wall, and the product of Jᵀ with the coefficients of a generator."""
        entries = self._entries(wall, cheap)
        parts = [(g, entries[g.entries].reshape(*g.strings.shape, -1)) for g in self._groups]
        normal = np.zeros((self._meeting.nnz, WIDTH**2))
        for group, blocks in parts:
            width = group.members.shape[1]
            grams = (blocks.swapaxes(1, 2) @ blocks).reshape(-1, width, WIDTH, width, WIDTH)
            normal[group.targets] += group.summation @ grams.swapaxes(2, 3).reshape(-1, WIDTH**2)

        def pull_back(generator: np.ndarray) -> np.ndarray:
            pulled = np.zeros((self._meeting.shape[0], WIDTH))
            for group, blocks in parts:
                products = generator[group.strings][:, None] @ blocks
                np.add.at(pulled, group.members.ravel(), products.reshape(-1, WIDTH))
            return pulled.ravel()

        pattern = self._meeting.indices, self._meeting.indptr
        return bsr_array((normal.reshape(-1, WIDTH, WIDTH), *pattern)), pull_back

    def _entries(self, wall: Couplings, cheap: np.ndarray) -> np.ndarray:
        """Return the entries of all blocks."""
        gates = [*wall.gates[: self._cut], *adjoint(wall.gates[self._cut :]), np.eye(4)]
        # Single precision is enough for the direction of a step, and twice as fast.
        transfers = transfer_matrix(np.array(gates)).astype(np.float32)
        tangents = np.concatenate([wall.tangents(cheap, self._cut), np.zeros((1, 16, WIDTH))])
        entries = np.zeros((self._groups[-1].entries.stop, WIDTH))
        entries[self._own] = np.eye(3, WIDTH)[:, None]
        for (batch, half), places in zip(self._halves, self._places, strict=True):
            self._deadline.check()
            masks, ranks = string_table(half.size)
            nothing = np.empty((len(batch.sites), len(masks), 0), np.float32)
            carried = applied(transfers, half, nothing, tangents).reshape(-1, WIDTH)
            heads = places[:, masks]
            rows = heads + (self._widths[batch.supports[:, masks]] * ranks)[:, :, None]
            kept = np.flatnonzero(heads >= 0)
            values = carried.take(kept, axis=0) * batch.counts[kept // max(heads[0].size, 1), None]
            flat = rows.take(kept)[:, None] * WIDTH + np.arange(WIDTH)
            np.add.at(entries.reshape(-1), flat.ravel(), values.ravel())
        return entries

    def _store(self, columns: csr_array) -> np.ndarray:
        """Group the blocks by shape, and return where each of their columns begins."""
        places, stop = np.empty(columns.nnz, dtype=int), 0
        shapes = np.stack([3**self._clusters.weights, self._widths], axis=1)
        for height, width in np.unique(shapes[self._widths > 0], axis=0).tolist():
            alike = np.flatnonzero((shapes == (height, width)).all(axis=1))
            step = max(CACHED_ENTRIES // (WIDTH * width) ** 2, 1)
            for chosen in np.split(alike, range(step, len(alike), step)):
                start, stop = stop, stop + height * width * len(chosen)
                own = columns.indptr[chosen, None] + np.arange(width)
                places[own] = np.arange(start, stop).reshape(-1, height, width)[:, 0]
                members = columns.indices[own]
                targets, which = np.unique(self.blocks_among(members).ravel(), return_inverse=True)
                summation = csr_array((np.ones(len(which)), (which, np.arange(len(which)))))
                strings = self._clusters.starts[chosen, None] + np.arange(height)
                self._groups.append(
                    _Group(slice(start, stop), strings, members, targets, summation)
                )
        return places


def _reaches(half: Schedule) -> np.ndarray:
    """Return [cluster, mask, step]: whether a gate's moves can reach that support.

    A gate turns any string that acts on its pair into any other such, and leaves the rest.
    """
    spreading = np.array([np.eye(4), block_diag(1, np.ones((3, 3)))])
    moves = np.array([[0, 0, 0, 0], [0, 1, 1, 1]])[:, :, None]
    is_gate = half._replace(gates=(half.gates >= 0).astype(int))
    return applied(spreading, is_gate, np.empty((len(half.gates), 2**half.size, 0)), moves) > 0
