"""The derivatives of the remainder's generator: each move's generator, carried to the middle.

A move reaches only the strings of the clusters that hold its gate. So the Jacobian is a small
dense block for each support, and JᵀJ has a 9×9 block for each two gates that are close.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array, csr_array

from qiskit_butterfly.circuits.matrices import adjoint, transfer_matrix

from .clusters import string_table
from .couplings import WIDTH, Couplings
from .model import local_pairs
from .remainder import CACHED_ENTRIES, Halves, Remainder, Schedule, pair_first


class _Group(NamedTuple):
    """Blocks of one shape, which are stored side by side.

    Attributes:
        first: Where they begin, in rows of ``WIDTH`` entries.
        rows: [block, string]: the places of their strings in the residual.
        members: [block, column]: the gates, or sites, whose coordinates they depend on.
        targets: The blocks of JᵀJ that they add to.
        summation: Adds up the products of each two columns, for those targets.
    """

    first: int
    rows: np.ndarray
    members: np.ndarray
    targets: np.ndarray
    summation: csr_array

    def blocks(self, entries: np.ndarray) -> np.ndarray:
        """Return [block, string, coordinate]."""
        stop = self.first + self.rows.size * self.members.shape[1]
        return entries[self.first : stop].reshape(*self.rows.shape, -1)


class Jacobian:
    """The pattern of the derivatives for one layout. Its members are the gates, then the sites."""

    def __init__(self, remainder: Remainder, halves: Halves) -> None:
        self._remainder, self._halves = remainder, halves
        clusters, num_gates = remainder.clusters, len(halves.late)
        self.num_members = size = num_gates + remainder.lattice.num_sites
        singles = np.flatnonzero(clusters.weights == 1)
        own = singles * size + num_gates + np.array([clusters.supports[s][0] for s in singles])
        parts = [(batch, half) for batch, both in remainder.scheduled(halves) for half in both]
        keys = [batch.supports[:, 1:, None] * size + half.gates[:, None] for batch, half in parts]
        reaching = [self._reaches(half, batch.sites.shape[1]) for batch, half in parts]
        used = [key[mask] for key, mask in zip(keys, reaching, strict=True)]
        pattern = np.unique(np.concatenate([own, *used]))
        supports, members = np.divmod(pattern, size)
        self._widths = np.bincount(supports, minlength=len(clusters.weights))
        heads = np.cumsum(self._widths) - self._widths
        firsts = self._group(heads, members)
        places = firsts[supports] + np.arange(len(pattern)) - heads[supports]
        self._places = [
            np.where(mask, places[np.searchsorted(pattern, key * mask)], -1).astype(np.int32)
            for key, mask in zip(keys, reaching, strict=True)
        ]
        self._own = places[np.searchsorted(pattern, own)], self._widths[singles]

    def entries(self, wall: Couplings, cheap: np.ndarray) -> np.ndarray:
        """Return the blocks' entries at a wall."""
        late = self._halves.late
        transfers = transfer_matrix(np.where(late[:, None, None], adjoint(wall.gates), wall.gates))
        # Single precision is enough for the direction of a step, and twice as fast.
        transfers = np.concatenate([transfers, np.eye(16)[None]], dtype=np.float32)
        tangents = np.concatenate([wall.tangents(cheap, late), np.zeros((1, 16, WIDTH))])
        entries = np.zeros((self._length, WIDTH))
        places = iter(self._places)
        for batch, both in self._remainder.scheduled(self._halves):
            size = batch.sites.shape[1]
            masks, ranks = (table[1:] for table in string_table(size))
            offsets = (self._widths[batch.supports[:, masks]] * ranks)[:, :, None]
            for half in both:
                heads = next(places)[:, masks - 1]
                if not heads.size:
                    continue
                columns = _carried(transfers, tangents, half, size, batch.counts)[:, 1:]
                kept = heads >= 0
                rows = (heads + offsets)[kept]
                flat = (rows[:, None] * WIDTH + np.arange(WIDTH)).ravel()
                np.add.at(entries.reshape(-1), flat, columns[kept].ravel().astype(float))
        heads, widths = self._own
        for axis in range(3):
            entries[heads + axis * widths, axis] = 1
        return entries

    def normal(self, entries: np.ndarray) -> bsr_array:
        """Return JᵀJ."""
        data = np.zeros((len(self._pairs), WIDTH, WIDTH))
        for group in self._groups:
            blocks = group.blocks(entries)
            count, width = group.members.shape
            grams = (blocks.swapaxes(1, 2) @ blocks).reshape(count, width, WIDTH, width, WIDTH)
            sums = group.summation @ grams.swapaxes(2, 3).reshape(-1, WIDTH**2)
            data[group.targets] += sums.reshape(-1, WIDTH, WIDTH)
        rows, columns = np.divmod(self._pairs, self.num_members)
        pointers = np.searchsorted(rows, np.arange(self.num_members + 1))
        return bsr_array((data, columns, pointers), shape=(WIDTH * self.num_members,) * 2)

    def pull_back(self, entries: np.ndarray, generator: np.ndarray) -> np.ndarray:
        """Return Jᵀ times the coefficients of a generator."""
        pulled = np.zeros((self.num_members, WIDTH))
        for group in self._groups:
            parts = generator[group.rows][:, None] @ group.blocks(entries)
            np.add.at(pulled, group.members.ravel(), parts.reshape(-1, WIDTH))
        return pulled.ravel()

    @staticmethod
    def _reaches(half: Schedule, size: int) -> np.ndarray:
        """Return [cluster, mask − 1, step]: whether a gate's moves can reach that support.

        The support must lie in the gate's light cone, and no later gate can leave its pair empty.
        """
        count, steps = half.gates.shape
        reached = np.zeros((count, 2**size, steps), dtype=bool)
        masks, clusters = np.arange(2**size), np.arange(count)[:, None]
        for step in range(steps):
            low, high = (1 << local_pairs(size)[half.pairs[:, step]].T)[:, :, None]
            rest = masks & ~(low | high)
            reached[clusters, low, step] = True
            mixed = np.any([reached[clusters, rest | part] for part in (low, high, low | high)], 0)
            is_real = half.gates[:, step, None] >= 0
            reached = np.where((is_real & (rest != masks))[:, :, None], mixed, reached)
        return reached[:, 1:] & (half.gates >= 0)[:, None]

    def _group(self, heads: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Store blocks of one shape together, and return where each support's begins."""
        clusters = self._remainder.clusters
        firsts = np.zeros(len(heads), dtype=int)
        shapes = np.stack([3**clusters.weights, self._widths], axis=1)
        parts, self._length = [], 0
        for height, width in np.unique(shapes[self._widths > 0], axis=0).tolist():
            alike = np.flatnonzero((shapes == (height, width)).all(axis=1))
            step = max(CACHED_ENTRIES // (WIDTH * width) ** 2, 1)
            for chosen in np.split(alike, range(step, len(alike), step)):
                firsts[chosen] = self._length + height * width * np.arange(len(chosen))
                columns = members[heads[chosen, None] + np.arange(width)]
                keys = (columns[:, :, None] * self.num_members + columns[:, None]).ravel()
                pairs, inverse = np.unique(keys, return_inverse=True)
                summation = csr_array((np.ones(len(keys)), (inverse, np.arange(len(keys)))))
                rows = clusters.starts[chosen, None] + np.arange(height)
                parts.append(_Group(self._length, rows, columns, pairs, summation))
                self._length += height * width * len(chosen)
        self._pairs = np.unique(np.concatenate([part.targets for part in parts]))
        self._groups = [p._replace(targets=np.searchsorted(self._pairs, p.targets)) for p in parts]
        return firsts


def _carried(
    transfers: np.ndarray, tangents: np.ndarray, half: Schedule, size: int, counts: np.ndarray
) -> np.ndarray:
    """Return [cluster, string, step, coordinate]: each generator after the gates that follow it."""
    count, steps = half.gates.shape
    forward, backward = pair_first(size, 4)
    result = np.empty((count, 4**size, steps, WIDTH), np.float32)
    few = max(CACHED_ENTRIES // result[0].size, 1)
    for first in range(0, count, few):
        own = slice(first, first + few)
        number = len(counts[own])
        offsets = 4**size * np.arange(number)[:, None]
        # The rows stay in the order that the last gate needed, and ``where`` finds each string.
        columns, where = np.empty((number * 4**size, 0), np.float32), offsets + np.arange(4**size)
        for chosen, pairs in zip(half.gates[own].T, half.pairs[own].T, strict=True):
            rows = columns.take(where.take(forward[pairs] + offsets).ravel(), axis=0)
            done = rows.shape[1]
            columns = np.zeros((len(rows), done + WIDTH), np.float32)
            if done:
                moved = transfers[chosen] @ rows.reshape(number, 16, -1)
                columns[:, :done] = moved.reshape(-1, done)
            new = tangents[chosen] * counts[own, None, None]
            columns[:: 4 ** (size - 2), done:] = new.reshape(-1, WIDTH)
            where = backward[pairs] + offsets
        result[own] = columns.take(where.ravel(), axis=0).reshape(number, -1, steps, WIDTH)
    return result
