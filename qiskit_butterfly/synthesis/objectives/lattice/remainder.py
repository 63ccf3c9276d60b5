"""The generator K of what a wall leaves undone, as a sum of Pauli strings.

Cut the wall E = B·A in the middle. The remainder A·U†·B = exp(iK) has the trace of U†E, and K is
extensive, so the clusters give it.
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.circuits.matrices import adjoint

from ...brickwall.wall import Layout
from ...solver.progress import Deadline
from ..base import error_of
from .clusters import Batch, Clusters, Sites
from .couplings import Couplings, pairs_of
from .model import Lattice, local_pairs, pauli_coefficients

# This many numbers of single precision stay in the processor's cache, or a quarter as many complex.
CACHED_ENTRIES = 2**17
# What costs too much to do everywhere is done around this many sites.
SAMPLED_SITES = 6
# With a smaller trace than this, a cluster's remainder is too far off for the logarithm's series.
_MIN_TRACE = 0.5


class Generator(NamedTuple):
    """A sum of Pauli strings.

    Attributes:
        clusters: Where each string is. The identity is first.
        coefficients: Those of the strings.
        is_valid: Whether every cluster's remainder was near the identity.
    """

    clusters: Clusters
    coefficients: np.ndarray
    is_valid: bool

    @property
    def norm(self) -> float:
        """The root of the summed squares, but the identity's; infinite if it is not valid."""
        return float(np.linalg.norm(self.coefficients[1:])) if self.is_valid else np.inf

    @property
    def error(self) -> float:
        """The error of exp(iK). Far parts of K are independent, so the trace is a Gaussian's."""
        return error_of(-(self.norm**2) / 2)

    def minus(self, smaller: "Generator") -> "Generator":
        """Return the difference from the same generator on smaller clusters."""
        difference = self.coefficients.copy()
        difference[smaller.clusters.places_in(self.clusters)] -= smaller.coefficients
        return self._replace(coefficients=difference)

    def shares(self) -> np.ndarray:
        """Return each site's share of the squared norm. A string's sites share it evenly."""
        clusters = self.clusters
        squares = np.add.reduceat(self.coefficients**2, clusters.starts[:-1])
        shares = np.repeat(squares / np.maximum(clusters.weights, 1), clusters.weights)
        return np.bincount(clusters.members, shares)

    def share_of(self, sites: Sites) -> float:
        """Return the sum of those sites' shares."""
        return float(self.shares()[list(sites)].sum())


def sample(weights: np.ndarray) -> list[int]:
    """Return a few sites, spread evenly in proportion to their weights."""
    totals = weights.cumsum()
    return np.searchsorted(
        totals, (np.arange(SAMPLED_SITES) + 0.5) / SAMPLED_SITES * totals[-1]
    ).tolist()


class Schedule(NamedTuple):
    """The gates within each cluster of a batch, from one end of the wall to its middle.

    Attributes:
        gates: [cluster, step]. A cluster with fewer gates than others begins with −1.
        pairs: [cluster, step]: which of the cluster's ``local_pairs`` the gate is on.
    """

    gates: np.ndarray
    pairs: np.ndarray


class Halves:
    """Which gates of a layout lie before its middle, and which after it."""

    def __init__(self, lattice: Lattice, layout: Layout, share: float = 0.5) -> None:
        """Cut between the layers that put about that share of the gates first."""
        self._lattice, self.layout = lattice, layout
        self.bonds = lattice.bond_of(pairs_of(layout))
        counts = [sum(len(support) == 2 for support in layer) for layer in layout.layers]
        cuts = np.cumsum([0, *counts])
        self.late = np.arange(cuts[-1]) >= cuts[np.abs(cuts - share * cuts[-1]).argmin()]
        self._tables = [self._table(np.flatnonzero(mask)) for mask in (~self.late, self.late)]

    def schedules(self, batch: Batch) -> tuple[Schedule, Schedule]:
        """Return the early gates in the order of time, and the late ones against it."""
        bonds = self._lattice.bonds_within(batch.sites)
        schedules = []
        for table, sign in zip(self._tables, (1, -1), strict=True):
            gates = table[bonds].reshape(len(bonds), -1)
            order = np.argsort(np.where(gates < 0, -np.inf, sign * gates), axis=1)
            order = order[:, order.shape[1] - (gates >= 0).sum(axis=1).max() :]
            schedules.append(Schedule(np.take_along_axis(gates, order, 1), order // table.shape[1]))
        return schedules[0], schedules[1]

    def _table(self, gates: np.ndarray) -> np.ndarray:
        """Return the gates of each bond, padded with −1, and a last row for no bond."""
        used = np.zeros(len(self._lattice.edges) + 1, dtype=int)
        table = np.full((len(used), np.bincount(self.bonds[gates], minlength=1).max() or 1), -1)
        for gate, bond in zip(gates.tolist(), self.bonds[gates].tolist(), strict=True):
            table[bond, used[bond]] = gate
            used[bond] += 1
        return table


class Remainder:
    """Computes K for one evolution, on the clusters of one size."""

    def __init__(
        self,
        lattice: Lattice,
        time: float,
        deadline: Deadline,
        size: int,
        centres: Sites | None = None,
    ) -> None:
        """With ``centres``, only the strings that act on one of those sites are right."""
        self.lattice, self.clusters, self._time = lattice, lattice.clusters(size, centres), time
        self.batches = list(self.clusters.batches(CACHED_ENTRIES // 4))
        self._deadline = deadline
        self._schedules = lru_cache(1)(lambda halves: list(map(halves.schedules, self.batches)))

    def generator(self, wall: Couplings, halves: Halves) -> Generator:
        """Return K. Its multiple of the identity is the remainder's global phase."""
        gates = np.concatenate([wall.gates, np.eye(4)[None]])
        total, overlap = np.zeros(self.clusters.starts[-1]), 1.0
        for batch, (early, late) in self.scheduled(halves):
            size = batch.sites.shape[1]
            # A product on the right is one on the left of the transpose.
            matrices = _tensor_product(wall.rotations[batch.sites]).swapaxes(1, 2)
            matrices = matrices @ self._transposed_inverses(batch.sites)
            matrices = _applied(gates.swapaxes(1, 2), late, matrices, size)
            matrices = _applied(gates, early, matrices.swapaxes(1, 2), size)
            # The logarithm needs each cluster's remainder near the identity, so its phase goes.
            traces = np.einsum("cii->c", matrices) / 2**size
            matrices *= np.exp(-1j * np.angle(traces))[:, None, None]
            total[0] += batch.counts @ np.angle(traces)
            overlap = min(overlap, np.abs(traces).min())
            coefficients = pauli_coefficients(_logarithms(matrices)) * batch.counts[:, None]
            np.add.at(total, self.clusters.places(batch).ravel(), coefficients.ravel())
        return Generator(self.clusters, total, overlap >= _MIN_TRACE)

    def scheduled(self, halves: Halves) -> Iterator[tuple[Batch, tuple[Schedule, Schedule]]]:
        """Yield each batch with its gates."""
        for each in zip(self.batches, self._schedules(halves), strict=True):
            self._deadline.check()
            yield each

    def _transposed_inverses(self, sites: np.ndarray) -> np.ndarray:
        """Return the transpose of U† on each cluster."""
        values, vectors = self.lattice.spectra(sites)
        phases = np.exp(1j * self._time * values)[:, :, None]
        turned = np.multiply(phases, vectors.swapaxes(1, 2), order="C")
        if np.iscomplexobj(vectors):
            return vectors.conj() @ turned
        return (vectors @ turned.view(float)).view(complex)


@cache
def pair_first(size: int, base: int) -> tuple[np.ndarray, np.ndarray]:
    """Return [pair, row]: the order of rows that puts a pair's digits first, and its inverse."""
    rows = np.arange(base**size).reshape((base,) * size)
    axes = size - 1 - local_pairs(size)[:, ::-1]
    forward = np.array([np.moveaxis(rows, pair, (0, 1)).ravel() for pair in axes])
    return forward, np.argsort(forward, axis=-1)


def _applied(gates: np.ndarray, schedule: Schedule, matrices: np.ndarray, size: int) -> np.ndarray:
    """Multiply each cluster's matrix from the left by its gates."""
    count, side, _ = matrices.shape
    flat = np.ascontiguousarray(matrices).reshape(-1, side)
    offsets = side * np.arange(count)[:, None]
    forward, backward = pair_first(size, 2)
    # The rows stay in the order that the last gate needed, and ``where`` finds each.
    where = offsets + np.arange(side)
    for chosen, pairs in zip(schedule.gates.T, schedule.pairs.T, strict=True):
        rows = flat.take(where.take(forward[pairs] + offsets).ravel(), axis=0)
        flat = (gates[chosen] @ rows.reshape(count, 4, -1)).reshape(-1, side)
        where = backward[pairs] + offsets
    return flat.take(where.ravel(), axis=0).reshape(matrices.shape)


def _tensor_product(factors: np.ndarray) -> np.ndarray:
    product = factors[:, 0]
    for site in range(1, factors.shape[1]):
        blocks = factors[:, site, :, None, :, None] * product[:, None, :, None, :]
        product = blocks.reshape(len(factors), 2 ** (site + 1), -1)
    return product


def _logarithms(unitaries: np.ndarray) -> np.ndarray:
    """Return K for unitaries exp(iK) near the identity, by the series of the arcsine."""
    sines = (unitaries - adjoint(unitaries)) * -0.5j
    squares = sines @ sines
    return sines + sines @ (squares / 6 + 0.075 * squares @ squares)
