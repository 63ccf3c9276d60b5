"""The distance of a wall from a long chain's evolution, as a least-squares problem."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...brickwall.wall import Wall
from ...solver.trust_region import Linearization
from .cones import WIDTH, Cone, Path, paths, places_in_order
from .mpo import MPO

# Truncation moves the cost by about this share.
_RESOLUTION = 1e-3


class ChainCost:
    """−2·log|tr R|/2ⁿ for the remainder R = A·U†·B of a wall E = B·A cut in the middle.

    With R ∝ 1 + iΣ a_P P, the residual is the a_P of short strings, and one entry for all the rest.
    """

    def __init__(self, remainder: Callable[[Wall], MPO]) -> None:
        self._remainder = remainder

    def residual(self, point: Wall) -> np.ndarray:
        """Return the coefficients of :meth:`MPO.local_coefficients`, and the rest's norm."""
        remainder = self._remainder(point)
        local = remainder.local_coefficients(WIDTH).imag.ravel()
        rest = -2 * remainder.log_trace().real - local @ local
        return np.append(local, np.sqrt(max(rest, 0.0)))

    def linearize(self, point: Wall) -> Linearization:
        """Return the banded model. Cones are too large to keep, so it keeps their paths."""
        routes = list(paths(point))
        pull_back = partial(_pull_back, routes, point.layout.num_qubits)
        return Linearization(_banded_normal(routes), pull_back, banded=True, resolution=_RESOLUTION)

    def retract(self, point: Wall, step: np.ndarray) -> Wall:
        """Move every gate. The step's entries run along the chain."""
        directions = point.layout.directions
        slots = [slot for _, _, slot in places_in_order(point)]
        coordinates = np.zeros(directions.shape)
        coordinates[directions[slots]] = step
        return point.moved(coordinates[np.argsort(slots)][directions])


def _banded_normal(routes: list[Path]) -> np.ndarray:
    blocks = []
    near: list[tuple[int, Cone]] = []
    row = 0
    for cone in map(Path.cone, routes):
        near = [(at, other) for at, other in near if other.stop > cone.start - WIDTH // 2]
        near.append((row, cone))
        for column, other in near:
            start, stop = max(cone.start, other.start), min(cone.stop, other.stop)
            if start < stop:
                blocks.append((row, column, cone.on(start, stop) @ other.on(start, stop).T))
        row += len(cone.rows)
    band = np.zeros((max(at + len(block) - column for at, column, block in blocks), row))
    for at, column, block in blocks:
        i, j = np.nonzero(np.tri(len(block), block.shape[1], at - column))
        band[at + i - column - j, column + j] = block[i, j]
    return band


def _pull_back(routes: list[Path], num_sites: int, residual: np.ndarray) -> np.ndarray:
    by_last_site = residual[:-1].reshape(num_sites, -1)
    pulled = []
    for path in routes:
        windows = [
            by_last_site[site, :: 4 ** (WIDTH - 1 - site + path.start)]
            for site in range(path.start, path.stop)
        ]
        pulled.append(path.overlaps(np.concatenate([[0.0], *windows])))
    return np.concatenate(pulled)
