"""The derivatives of a wall, as operators within their light cones.

A generator that is carried to the middle of a wall covers as many sites as the wall has layers,
so it is a short list of real Pauli coefficients, whatever the chain's length.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.circuits.matrices import transfer_matrix

from ...brickwall.wall import Support, Wall

# A cone is cut off at this width. Walls of up to as many layers lose nothing.
WIDTH = 8

# For each site, the support of the gate on it and that gate's action on Pauli coefficients.
_Transfers = dict[int, tuple[Support, np.ndarray]]


class Cone(NamedTuple):
    """A gate's generators: rows of coefficients on sites start … stop − 1, the last site first."""

    start: int
    stop: int
    rows: np.ndarray

    def on(self, start: int, stop: int) -> np.ndarray:
        """Return the coefficients of the strings that lie within a smaller window."""
        window = self.rows[:, : 4 ** (stop - self.start) : 4 ** (start - self.start)]
        return np.ascontiguousarray(window)


class Path(NamedTuple):
    """The path of a gate's generators to the middle, where they cover sites start … stop − 1.

    Each of the ``actions`` is a matrix, with the number of the cone's sites that lie below it.
    """

    start: int
    stop: int
    generators: np.ndarray
    actions: list[tuple[np.ndarray, int]]

    def cone(self) -> Cone:
        """Carry the generators to the middle."""
        rows = self.generators
        for action, below in self.actions:
            rows = _applied(action, below, rows)
        return Cone(self.start, self.stop, rows.reshape(len(self.generators), -1))

    def overlaps(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the cone's rows times an operator, by carrying that one operator back instead."""
        for action, below in reversed(self.actions):
            coefficients = _applied(action.T, below, coefficients)
        return self.generators @ coefficients.ravel()


def cut_of(wall: Wall) -> int:
    """Return the number of layers before the middle."""
    return len(wall.layout.layers) // 2


def places_in_order(wall: Wall) -> list[tuple[int, Support, int]]:
    """Return the wall's places from one end of the chain to the other."""
    return sorted(wall.layout.places, key=lambda place: place[1])


def paths(wall: Wall) -> Iterator[Path]:
    """Yield each gate's path to the middle of the wall, in the order of :func:`places_in_order`."""
    cut = cut_of(wall)
    transfers = [_transfers(wall, level, level >= cut) for level in range(len(wall.layout.layers))]
    for level, support, slot in places_in_order(wall):
        generators = np.eye(16, 4 ** len(support))[wall.layout.directions[slot]]
        path = Path(support[0], support[-1] + 1, generators, [])
        for layer in transfers[level:cut] + transfers[cut:level][::-1]:
            path = _through(path, layer)
        yield path


def _transfers(wall: Wall, level: int, backward: bool) -> _Transfers:
    transfers = {}
    for support, gate in wall.layer(level).items():
        action = transfer_matrix(gate)
        for site in support:
            transfers[site] = support, np.ascontiguousarray(action.T if backward else action)
    return transfers


def _through(path: Path, layer: _Transfers) -> Path:
    """Conjugate by one layer. Gates that stick out come last, because they widen the cone."""
    start, stop, actions = path.start, path.stop, list(path.actions)
    gates = dict(layer[site] for site in range(start, stop) if site in layer)
    for support in sorted(gates, key=lambda s: s[0] < path.start or s[-1] >= path.stop):
        action, below = gates[support], max(support[0] - start, 0)
        room = stop - start < WIDTH
        if support[0] < start:
            action = action[:, ::4] if room else action[::4, ::4]
            start -= room
        elif support[-1] >= stop:
            action = action[:, :4] if room else action[:4, :4]
            stop += room
        actions.append((action, below))
    return Path(start, stop, path.generators, actions)


def _applied(action: np.ndarray, below: int, rows: np.ndarray) -> np.ndarray:
    if below:
        return action @ rows.reshape(-1, action.shape[1], 4**below)
    return rows.reshape(-1, action.shape[1]) @ action.T
