"""Patches: a few neighbouring sites of a large system, on which a trial is quick."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qiskit_butterfly.circuits.terms import PauliSum

from ..brickwall.wall import Layer, Support
from ..targets import Evolution


class Patch(NamedTuple):
    """A part of an evolution, with its sites numbered from zero.

    Attributes:
        evolution: The terms within those sites.
        colours: Their bonds, in the colours that they have in the whole system.
        scale: About the whole system's error over the patch's, for walls of one kind.
    """

    evolution: Evolution
    colours: tuple[Layer, ...]
    scale: float


def sites_around(bonds: Mapping[int, Mapping[int, float]], centre: int, size: int) -> Support:
    """Return the sites nearest to a centre. Of equally near ones, the most strongly bound go first.

    ``bonds[a][b]`` is the strength of the bond between two sites.
    """
    distances = {centre: 0}
    while len(distances) < size:
        ranks: dict[int, tuple[int, float, int]] = {}
        for site, distance in distances.items():
            for other in bonds[site].keys() - distances.keys():
                nearest, pull, _ = ranks.get(other, (distance + 1, 0.0, other))
                ranks[other] = nearest, pull - bonds[site][other], other
        if not ranks:
            break
        distance, _, site = min(ranks.values())
        distances[site] = distance
    return tuple(sorted(distances))


def patch_of(evolution: Evolution, colours: Sequence[Layer], size: int) -> Patch | None:
    """Return the sites around the place where a wall's error is largest.

    There is none if a term fits in no gate.
    """
    hamiltonian = evolution.hamiltonian
    edges = {tuple(sorted(edge)) for colour in colours for edge in colour}
    if len(colours) < 2 or any(t.sites[1:] and t.sites not in edges for t in hamiltonian.terms):
        return None
    unit = max((abs(term.coefficient) for term in hamiltonian.terms), default=1.0)
    if not (shares := _error_shares(hamiltonian, unit)):
        return None
    bonds: dict[int, dict[int, float]] = defaultdict(dict)
    for (first, second), share in shares.items():
        bonds[first][second] = bonds[second][first] = share
    own = {site: sum(around.values()) for site, around in bonds.items()}
    centre = max(bonds, key=lambda site: own[site] + sum(own[other] for other in bonds[site]))
    sites = sites_around(bonds, centre, size)
    index = {site: position for position, site in enumerate(sites)}
    kept = tuple(
        tuple((index[a], index[b]) for a, b in colour if a in index and b in index)
        for colour in colours
    )
    part = hamiltonian.on_sites(sites)
    scale = math.sqrt(sum(shares.values()) / sum(_error_shares(part, unit).values()))
    return Patch(Evolution(part, evolution.time), kept, scale)


def _error_shares(hamiltonian: PauliSum, unit: float) -> dict[Support, float]:
    """Return each bond's share of the squared error, taken as of fourth order in nearby terms."""
    bonds: dict[Support, float] = defaultdict(float)
    around: dict[int, float] = defaultdict(float)
    for sites, _, coefficient in hamiltonian.terms:
        bonds[sites] += (coefficient / unit) ** 2
        for site in sites:
            around[site] += (coefficient / unit) ** 2
    return {
        sites: square * (around[sites[0]] + around[sites[1]] - square) ** 3
        for sites, square in bonds.items()
        if len(sites) == 2
    }
