"""The gates of a wall that lie within each cluster, and their product on many clusters at once."""

import math
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ...brickwall.wall import Layout
from .clusters import Batch
from .model import Lattice, local_pairs

# This many numbers of single precision stay in the processor's cache, or a quarter as many complex.
CACHED_ENTRIES = 2**17


class Schedule(NamedTuple):
    """The gates within each cluster of a batch, from one end of the wall to its cut.

    Attributes:
        gates: [cluster, step], with −1 for no gate.
        pairs: [cluster, step]: which of the cluster's ``local_pairs`` the gate is on.
        size: The number of a cluster's sites.
    """

    gates: np.ndarray
    pairs: np.ndarray
    size: int


def middle_gate(layout: Layout) -> int:
    """Return the number of two-qubit gates before the cut between layers that best halves them."""
    counts = [sum(len(support) == 2 for support in layer) for layer in layout.layers]
    cuts = np.cumsum([0, *counts])
    return int(cuts[np.abs(cuts - cuts[-1] / 2).argmin()])


def scheduled(
    lattice: Lattice, layout: Layout, cut: int, batches: Iterable[Batch]
) -> Iterator[tuple[Batch, Schedule, Schedule]]:
    """Yield each batch with its early gates in the order of time, and its late ones against it."""
    bonds = lattice.bond_numbers[*layout.pairs.T]
    order = np.argsort(bonds, kind="stable")
    ranks = np.arange(len(order)) - np.searchsorted(bonds[order], bonds[order])
    on_bonds = np.full((len(lattice.bonds), ranks.max(initial=0) + 1), -1)
    on_bonds[bonds[order], ranks] = order
    for batch in batches:
        gates, size = on_bonds[lattice.bonds_within(batch.sites)], batch.sites.shape[1]
        early = _latest_first(np.where(gates < cut, gates, -1), size)
        late = _latest_first(np.where(gates < cut, -1, gates), size)
        yield batch, Schedule(early.gates[:, ::-1], early.pairs[:, ::-1], size), late


def applied(
    gates: np.ndarray, schedule: Schedule, matrices: np.ndarray, joining: np.ndarray | None = None
) -> np.ndarray:
    """Multiply each cluster's matrix from the left by its unitaries, or by its transfer matrices.

    With ``joining``, each gate is followed by new columns: its own, with nothing on other sites.
    """
    count, side = matrices.shape[:2]
    flat = np.ascontiguousarray(matrices).reshape(count * side, -1)
    offsets = side * np.arange(count)[:, None]
    forward, backward = _pair_first(schedule.size, math.isqrt(gates.shape[1]))
    # The rows stay in the order that the last gate needed, and ``where`` finds each.
    where = offsets + np.arange(side)
    for chosen, pairs in zip(schedule.gates.T, schedule.pairs.T, strict=True):
        rows = flat.take(where.take(forward[pairs] + offsets).ravel(), axis=0)
        flat = (gates[chosen] @ rows.reshape(count, gates.shape[1], -1)).reshape(rows.shape)
        where = backward[pairs] + offsets
        if joining is not None:
            new = np.zeros((len(flat), joining.shape[2]), flat.dtype)
            new[:: side // gates.shape[1]] = joining[chosen].reshape(-1, joining.shape[2])
            flat = np.hstack([flat, new])
    return flat.take(where.ravel(), axis=0).reshape(count, side, -1)


def _latest_first(gates: np.ndarray, size: int) -> Schedule:
    """Return the schedule of gates that are given as [cluster, pair, any]."""
    flat = gates.reshape(len(gates), -1)
    order = np.argsort(-flat, axis=1)[:, : (flat >= 0).sum(axis=1).max()]
    return Schedule(np.take_along_axis(flat, order, 1), order // gates.shape[2], size)


@cache
def _pair_first(size: int, base: int) -> tuple[np.ndarray, np.ndarray]:
    """Return [pair, row]: the order of rows that puts a pair's digits first, and its inverse."""
    rows = np.arange(base**size).reshape((base,) * size)
    axes = size - 1 - local_pairs(size)[:, ::-1]
    forward = np.array([np.moveaxis(rows, pair, (0, 1)).ravel() for pair in axes])
    return forward, np.argsort(forward, axis=-1)
