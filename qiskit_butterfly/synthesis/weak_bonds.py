"""Leave out the bonds that are too weak to matter, such as the tail of a power law."""

from bisect import bisect_left
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from .options import Options
from .targets import Evolution

# The share of the tolerance that they may take. With half of it left, a wall of fourth order is a
# fifth deeper, which one or two colours fewer make up for.
_SHARE = 0.5


def without_weak_bonds(evolution: Evolution, options: Options) -> tuple[Evolution, float]:
    """Return the evolution without its weakest bonds, and a bound on the error that this adds.

    Leaving out terms moves the evolution by at most |t|·√Σ coefficient², by Duhamel's formula.
    Bonds go only as far as that lowers the most bonds on a site, which sets the layers of a sweep.
    """
    hamiltonian = evolution.hamiltonian
    squares: dict[tuple[int, ...], float] = defaultdict(float)
    for sites, _, coefficient in hamiltonian.terms:
        if len(sites) == 2:
            squares[sites] += (coefficient * evolution.time) ** 2
    weakest = sorted(squares, key=squares.__getitem__)
    bounds = np.sqrt(np.cumsum([0, *sorted(squares.values())]))
    affordable = 0 if options.share_gates else np.sum(bounds[1:] < _SHARE * options.tolerance)

    def most_bonds(count: int) -> int:
        """Return the most bonds on a site once that many are left out; at least a chain's two."""
        return max([2, *Counter(site for bond in weakest[count:] for site in bond).values()])

    lowest = most_bonds(affordable)
    count = bisect_left(range(affordable), True, key=lambda count: most_bonds(count) == lowest)
    dropped = set(weakest[:count])
    terms = tuple(term for term in hamiltonian.terms if term.sites not in dropped)
    return replace(evolution, hamiltonian=replace(hamiltonian, terms=terms)), float(bounds[count])
