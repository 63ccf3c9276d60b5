"""The generator K of what a wall leaves undone, as a sum of Pauli strings.

Cut the wall E = B·A in the middle. The remainder A·U†·B = exp(iK) has the trace of U†E, and K is
extensive, so the clusters give it.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.circuits.matrices import adjoint, kron

from ...brickwall.wall import Wall
from ...solver.progress import NO_DEADLINE, Deadline
from .clusters import Clusters, Sites
from .couplings import Couplings
from .model import Lattice, pauli_coefficients
from .schedules import CACHED_ENTRIES, applied, middle_gate, scheduled

# With a smaller trace than this, a cluster's remainder is too far off for the logarithm's series.
_MIN_TRACE = 0.5


class Generator(NamedTuple):
    """A sum of Pauli strings.

    Attributes:
        clusters: Where each string is.
        coefficients: Those of the strings. The first, the identity's, is zero.
        phase: The remainder's global phase.
        is_valid: Whether every cluster's remainder was near the identity.
    """

    clusters: Clusters
    coefficients: np.ndarray
    phase: float
    is_valid: bool

    @property
    def norm(self) -> float:
        """The root of the summed squares; infinite if the generator is not valid."""
        return float(np.linalg.norm(self.coefficients)) if self.is_valid else np.inf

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
        return np.bincount(clusters.members[clusters.members >= 0], shares)


class Remainder(NamedTuple):
    """Computes K for the walls of one evolution."""

    lattice: Lattice
    time: float
    deadline: Deadline = NO_DEADLINE

    def generator(
        self, wall: Wall, size: int, centres: Sites | None = None, cut: int | None = None
    ) -> Generator:
        """Return K from the clusters of up to that size.

        With ``centres``, only the strings that act on one of those sites are right. The ``cut`` is
        the number of two-qubit gates in A, by default about half of them.
        """
        clusters, couplings = self.lattice.clusters(size, centres), Couplings.of(wall)
        cut = middle_gate(wall.layout) if cut is None else cut
        gates = np.concatenate([couplings.gates, np.eye(4)[None]])
        total = np.zeros(clusters.starts[-1])
        phase, least_trace = 0.0, 1.0
        batches = clusters.batches(CACHED_ENTRIES // 4)
        for batch, early, late in scheduled(self.lattice, wall.layout, cut, batches):
            self.deadline.check()
            # A product on the right is one on the left of the transpose.
            rotations = reduce(kron, couplings.rotations[batch.sites.T[::-1]]).swapaxes(1, 2)
            matrices = applied(gates.swapaxes(1, 2), late, rotations @ self._undoing(batch.sites))
            matrices = applied(gates, early, matrices.swapaxes(1, 2))
            # The logarithm needs each cluster's remainder near the identity, so its phase goes.
            traces = np.einsum("cii->c", matrices) / len(matrices[0])
            matrices *= np.exp(-1j * np.angle(traces))[:, None, None]
            phase += batch.counts @ np.angle(traces)
            least_trace = min(least_trace, np.abs(traces).min())
            parts = pauli_coefficients(_logarithms(matrices), early.size) * batch.counts[:, None]
            np.add.at(total, clusters.places(batch.supports).ravel(), parts.ravel())
        phase += total[0]
        total[0] = 0
        return Generator(clusters, total, phase, least_trace >= _MIN_TRACE)

    def _undoing(self, sites: np.ndarray) -> np.ndarray:
        """Return the transpose of U† on each cluster."""
        values, vectors = self.lattice.spectra(sites)
        return vectors.conj() * np.exp(1j * self.time * values)[:, None] @ vectors.swapaxes(1, 2)


def _logarithms(unitaries: np.ndarray) -> np.ndarray:
    """Return K for unitaries exp(iK) near the identity, as (8·sin K − sin 2K)/6 = K − K⁵/30 + …."""
    series = (8 * unitaries - unitaries @ unitaries) * (-1j / 12)
    return series + adjoint(series)
