"""Leave out the bonds that are too weak to matter, such as the tail of a power law."""

import math
from collections import Counter, defaultdict
from dataclasses import replace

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
    degrees = Counter(site for bond in weakest for site in bond)
    most, total, count, error = max(degrees.values(), default=0), 0.0, 0, 0.0
    for index, bond in enumerate(weakest, start=1):
        total += squares[bond]
        if most <= 2 or options.share_gates or math.sqrt(total) >= _SHARE * options.tolerance:
            break
        degrees.subtract(bond)
        if most not in degrees.values():
            most, count, error = most - 1, index, math.sqrt(total)
    dropped = set(weakest[:count])
    terms = tuple(term for term in hamiltonian.terms if term.sites not in dropped)
    return replace(evolution, hamiltonian=replace(hamiltonian, terms=terms)), error
