"""Whether couplings fall off too slowly for the front to have a finite velocity.

With couplings that fall as 1/r^α in d dimensions, a chaotic front has one only for α ≥ d + 1/2. See
Zhou, Xu, Chen, Guo and Swingle, arXiv:1909.08646.
"""

import numpy as np
import rustworkx as rx

from qiskit_butterfly.circuits.graphs import graph_of

from .bonds import Bonds
from .distances import distances_from
from .lattice import dimension_of


def falls_too_slowly(bonds: Bonds, num_sites: int, source: int) -> bool:
    """Return whether the couplings are above 1/r^(d + 1/2) at every distance r in the system.

    So crosstalk, a tail that is cut off and one that falls exponentially all leave a velocity. The
    lower quartile stands for the couplings at one distance. It passes over the weakest of random
    couplings, and on a lattice it picks the axes, along which bonds measure the true distance.
    """
    graph = graph_of(num_sites, bonds.strengths)
    hops = distances_from(graph, source)
    sites = np.flatnonzero(np.isfinite(hops)).tolist()
    pairs = [(a, b) for a, b in bonds.couplings if np.isfinite(hops[a])]
    # Three sites have no tail to speak of, and a tail couples most pairs.
    if len(sites) <= 3 or len(pairs) < 3 / 4 * len(sites) * (len(sites) - 1) / 2:
        return False
    # A decomposed wide gate couples most pairs too, but with gates of full strength.
    sizes = list(bonds.couplings.values())
    if bonds.doubt and np.median(sizes) > max(sizes) / 2:
        return False
    distances = rx.distance_matrix(graph)
    couplings = np.zeros_like(distances)
    couplings[tuple(np.transpose(pairs))] = [bonds.couplings[pair] for pair in pairs]
    within = np.ix_(sites, sites)
    distances, couplings = distances[within], (couplings + couplings.T)[within]
    # A lattice whose dimension is unclear is no chain.
    power = (dimension_of(graph, hops) or 2) + 1 / 2
    scaled = [
        np.quantile(couplings[distances == r], 1 / 4) * r**power
        for r in range(1, int(distances.max()) + 1)
    ]
    return all(value > (1 + 1e-9) * scaled[0] for value in scaled[1:])
