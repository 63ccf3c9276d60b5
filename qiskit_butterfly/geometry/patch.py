"""How much each coupling of a large system matters between the source and the probes.

A term changes C only if the source's operator reaches it, and the change then reaches a probe in
the time that is left. Both happen along a path of terms, each of which does not commute with the
last. Along L terms of size c, an operator hops with the amplitude J_L(4ct), a Bessel function, and
at infinite temperature C changes by about its square. In a chosen state a site that is cut off has
a mean field, so C changes by about the amplitude itself.

Ahead of the front, that amplitude is the least over λ of exp(λt − Σ arsinh(λ/4c))/√(2πλt). This
form also serves terms of unequal size, and makes the best path a shortest one. It is an estimate
from the sizes of the terms, and no bound.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qiskit_butterfly.circuits.terms import PauliSum

from .paths import graph_of_terms, path_lengths, with_costs

# Values of λ are this factor apart, which finds an amplitude to some tens of percent.
_GRID = 1.25


def amplitudes(
    hamiltonian: PauliSum, source: int, probes: Sequence[int], time: float
) -> dict[tuple[int, ...], float]:
    """Return, by the sites of each coupling, the amplitude of the best path through it."""
    terms, graph = hamiltonian.terms, graph_of_terms(hamiltonian)
    squares: dict[tuple[int, ...], float] = defaultdict(float)
    for sites, _, coefficient in terms:
        squares[sites] += coefficient**2
    # A coupling takes the size of all terms on its sites, since each of them adds paths.
    sizes = np.sqrt([squares[sites] if len(sites) > 1 else value**2 for sites, _, value in terms])
    logarithms = np.zeros(len(terms))
    # The best λt is about the number of terms on a path, which has at most four for each site.
    for exponent in _GRID ** np.arange(np.log(4 * hamiltonian.num_sites) / np.log(_GRID) + 1):
        costs = np.arcsinh(exponent / (4 * sizes * time))
        outward, back = (
            path_lengths(with_costs(graph, costs), sites)[3 * hamiltonian.num_sites :]
            for sites in ([source], probes)
        )
        own = exponent - np.log(2 * np.pi * exponent) / 2 - (outward + back - costs)
        logarithms = np.minimum(logarithms, own)
    # Of the terms on the same sites, the one with the largest amplitude comes last and stays.
    ranked = sorted(zip(np.exp(logarithms).tolist(), terms, strict=True))
    return {term.sites: amplitude for amplitude, term in ranked if len(term.sites) > 1}
