"""Whether couplings fall off too slowly for the front to have a finite velocity.

With couplings that fall as 1/r^α in d dimensions, a chaotic front has one only for α ≥ d + 1/2. See
Zhou, Xu, Chen, Guo and Swingle, arXiv:1909.08646.
"""

import math
from itertools import combinations

import numpy as np
import rustworkx as rx

from qiskit_butterfly.circuits.graphs import graph_of

from .bonds import FAR_WEAKER, Bonds
from .distances import distances_from
from .lattice import dimension_of


def falls_too_slowly(bonds: Bonds, num_sites: int, source: int) -> bool:
    """Return whether, from r = 2 on, the couplings fall more slowly than 1/r^(d + 1/2).

    That must hold at every distance in the system, so a tail that is cut off or falls exponentially
    leaves a velocity, and so does crosstalk. The lower quartile stands for the couplings at one
    distance. It passes over the weakest of random couplings, and on a lattice it picks the axes,
    along which bonds measure the true distance.
    """
    graph = graph_of(num_sites, bonds.strengths)
    hops = distances_from(graph, source)
    sites = np.flatnonzero(np.isfinite(hops)).tolist()
    # A tail couples more than half of all pairs.
    if sum(np.isfinite(hops[a]) for a, _ in bonds.couplings) <= math.comb(len(sites), 2) / 2:
        return False
    # A decomposed wide gate couples most pairs too, but with gates of full strength.
    sizes = list(bonds.couplings.values())
    if bonds.doubt and np.median(sizes) > max(sizes) / 2:
        return False
    distances = rx.distance_matrix(graph.subgraph(sites))[np.triu_indices(len(sites), 1)]
    couplings = np.array([bonds.couplings.get(pair, 0) for pair in combinations(sites, 2)])
    steps = np.arange(1, distances.max() + 1)
    typical = np.array([np.quantile(couplings[distances == r], 1 / 4) for r in steps])
    if len(steps) < 3:
        # Two distances show no power law, unless they are so few because all pairs are coupled.
        # That is so in a ring of five with next neighbours too.
        return len(sites) > 5 and bool(couplings.all())
    # A lattice whose dimension is unclear is no chain.
    scaled = typical * steps ** ((dimension_of(graph, hops) or 2) + 1 / 2)
    is_crosstalk = typical[1] < FAR_WEAKER * typical[0]
    return not is_crosstalk and bool((scaled[2:] > (1 + 1e-9) * scaled[1]).all())
