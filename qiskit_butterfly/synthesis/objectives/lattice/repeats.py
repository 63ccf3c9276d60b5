"""How the error of a step builds up when the step is repeated.

To first order, m steps leave the generator Σ U⁻ᵏ K Uᵏ over k < m. The part of K that the evolution
conserves adds up in proportion to m, and the rest dephases. Small patches of the lattice tell how
much of each there is.
"""

import numpy as np

from qiskit_butterfly.circuits.matrices import adjoint

from ...starting_walls.patches import sites_around
from ...targets import SMALL_QUBITS
from .clusters import string_table
from .model import Lattice, pauli_matrices
from .remainder import Generator, sample


def build_up(lattice: Lattice, generator: Generator, time: float, count: int) -> float:
    """Return the norm of the generator after ``count`` steps of that time, over that of one.

    Every site gets a patch as large as the generator's clusters, and a few larger ones correct
    those. A quiet region has little error in one step, but none of it dephases. So the large
    patches are drawn by each site's error after all the steps.
    """

    def growth(centre: int, size: int) -> float:
        """Return the factor by which a site's share of the squared norm grows."""
        sites = sites_around(lattice.strengths, centre, size)
        (energies,), (vectors,) = lattice.spectra(np.array([sites]))
        masks, ranks = string_table(len(sites))
        starts = generator.clusters.starts_within(sites)[masks]
        whole = generator.coefficients[np.where(starts > 0, starts + ranks, 0)] * (starts > 0)
        # The centre's share of each string. Over all sites the shares add up to the generator.
        share = whole * (masks >> sites.index(centre) & 1) / np.maximum(np.bitwise_count(masks), 1)
        first, second = adjoint(vectors) @ pauli_matrices(np.array([share, whole])) @ vectors
        overlaps = (first.conj() * second).real
        turns = (energies[:, None] - energies) * time / (2 * np.pi)
        turns -= np.round(turns)
        sums = (count * np.sinc(count * turns) / np.sinc(turns)) ** 2
        norm = overlaps.sum()
        return np.clip((overlaps * sums).sum() / norm, 1, count**2) if norm > 0 else count**2

    shares = generator.shares()
    if not (generator.is_valid and shares.any()):
        return count
    rough = np.array(
        [growth(site, generator.clusters.weights.max()) for site in range(lattice.num_sites)]
    )
    centres = sample(shares * rough)
    correction = np.mean([growth(centre, SMALL_QUBITS) / rough[centre] for centre in centres])
    return float(np.clip(correction * (shares @ rough) / shares.sum(), 1, count**2) ** 0.5)
