"""Patches: a few neighbouring sites of a large system, on which a trial is quick."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from qiskit_butterfly.circuits.terms import PauliSum

from ..brickwall.geometry import Bricks
from ..brickwall.wall import Layer, Support
from ..targets import Evolution

# Fewer sites would miss the longer terms of the error, or a branching site's second neighbours.
PATCH_SITES = 7


class Patch(NamedTuple):
    """A part of an evolution, with its sites numbered from zero.

    Attributes:
        evolution: The terms within those sites.
        bricks: Their bonds, in the colours that they have in the whole system.
        scale: About the whole system's error over the patch's, for walls of one kind.
    """

    evolution: Evolution
    bricks: Bricks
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


def patch_of(
    evolution: Evolution, colours: Sequence[Layer], size: int = PATCH_SITES
) -> Patch | None:
    """Return the sites around the place where a wall's error is largest, if it has any."""
    hamiltonian = evolution.hamiltonian
    bonds, own = _graph(hamiltonian, sum(colours, ()))
    if len(colours) < 2 or not own:
        return None
    centre = max(bonds, key=lambda site: own[site] + sum(own[other] for other in bonds[site]))
    sites = sites_around(bonds, centre, size)
    index = {site: position for position, site in enumerate(sites)}
    kept = tuple(
        tuple((index[a], index[b]) for a, b in colour if a in index and b in index)
        for colour in colours
    )
    part = Evolution(hamiltonian.on_sites(sites), evolution.time)
    scale = _scale(hamiltonian, [sites])
    return Patch(part, Bricks(len(sites), kept), scale) if scale < math.inf else None


def covering_patches(hamiltonian: PauliSum, size: int) -> tuple[list[Support], float]:
    """Return patches that hold every term, and the whole's error over the norm of their errors."""
    bonds, _ = _graph(hamiltonian, hamiltonian.edges())
    patches: list[Support] = []
    for sites, _, _ in hamiltonian.terms:
        if not any({*sites} <= {*patch} for patch in patches):
            patches.append(tuple(sorted({*sites, *sites_around(bonds, sites[-1], size)})))
    return patches, _scale(hamiltonian, patches) if hamiltonian.edges() else 1.0


def _graph(
    hamiltonian: PauliSum, edges: Iterable[Support]
) -> tuple[dict[int, dict[int, float]], dict[int, float]]:
    """Return each edge's share of the squared error, by its two sites; and each site's share."""
    shares = _error_shares(hamiltonian, hamiltonian)
    bonds: dict[int, dict[int, float]] = defaultdict(dict)
    for first, second in map(sorted, edges):
        bonds[first][second] = bonds[second][first] = shares.get((first, second), 0.0)
    own: dict[int, float] = defaultdict(float)
    for sites, share in shares.items():
        for site in sites:
            own[site] += share
    return bonds, own


def _scale(hamiltonian: PauliSum, patches: list[Support]) -> float:
    parts = (hamiltonian.on_sites(sites) for sites in patches)
    held = sum(sum(_error_shares(part, hamiltonian).values()) for part in parts)
    whole = sum(_error_shares(hamiltonian, hamiltonian).values())
    return math.sqrt(whole / held) if held else math.inf


def _error_shares(part: PauliSum, whole: PauliSum) -> dict[Support, float]:
    """Return each coupling's share of the squared error, as of fourth order in nearby terms."""
    unit = max((abs(term.coefficient) for term in whole.terms), default=1.0)
    squares: dict[Support, float] = defaultdict(float)
    around: dict[int, float] = defaultdict(float)
    for sites, _, coefficient in part.terms:
        squares[sites] += (coefficient / unit) ** 2
        for site in sites:
            around[site] += (coefficient / unit) ** 2
    return {
        sites: square * (sum(around[site] - square for site in sites) + square) ** 3
        for sites, square in squares.items()
        if len(sites) > 1
    }
