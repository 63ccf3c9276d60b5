"""The distance of a wall from a long chain's evolution, as a least-squares problem.

A generator that is carried to the middle of a wall covers as many sites as the wall has layers.
So a derivative is a short list of real Pauli coefficients, whatever the chain's length.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.circuits.matrices import adjoint, transfer_matrix

from ...brickwall.wall import Gates, Support, Wall
from ...solver.trust_region import Linearization
from .mpo import MPO

# A light cone is cut off at this width. Walls of up to as many layers lose nothing.
WIDTH = 8
# Truncation moves the cost by about this share.
_RESOLUTION = 1e-3


@dataclass
class ChainCost:
    """−2·log|tr R|/2ⁿ for the ``remainder`` R = A·U†·B of a wall E = B·A cut in the middle.

    With R ∝ 1 + iΣ a_P P, the residual is the a_P of short strings, and one entry for all the rest.
    """

    remainder: Callable[[Wall], MPO]

    def residual(self, point: Wall) -> np.ndarray:
        """Return the coefficients of :meth:`MPO.local_coefficients`, and the rest's norm."""
        remainder = self.remainder(point)
        local = remainder.local_coefficients(WIDTH).imag.ravel()
        rest = -2 * remainder.log_trace().real - local @ local
        return np.append(local, np.sqrt(max(rest, 0.0)))

    def linearize(self, point: Wall) -> Linearization:
        """Return the banded model."""
        cones = list(_cones(point))
        return Linearization(_banded_normal(cones), partial(_pull_back, cones), True, _RESOLUTION)

    def retract(self, point: Wall, step: np.ndarray) -> Wall:
        """Move every gate. The step's entries run along the chain."""
        directions = point.layout.directions
        slots = np.array([slot for _, _, slot in _along_chain(point)])
        owners = np.repeat(slots, directions[slots].sum(axis=1))
        return point.moved(step[np.argsort(owners, kind="stable")])


class _Cone(NamedTuple):
    """The way of a gate's generators to the middle, where they cover sites start … stop − 1.

    Their coefficients there are too many to keep. Each of the ``actions`` is a transfer matrix,
    with the number of the cone's sites that lie below it.
    """

    start: int
    stop: int
    generators: np.ndarray
    actions: list[tuple[np.ndarray, int]]


def _along_chain(wall: Wall) -> list[tuple[int, Support, int]]:
    return sorted(wall.layout.places, key=lambda place: place[1])


def _cones(wall: Wall) -> Iterator[_Cone]:
    """Yield each gate's cone, from one end of the chain to the other."""
    cut = wall.layout.middle
    layers = [
        {s: transfer_matrix(gate if level < cut else adjoint(gate)) for s, gate in layer.items()}
        for level, layer in enumerate(wall.layers)
    ]
    for level, support, slot in _along_chain(wall):
        generators = np.eye(16, 4 ** len(support))[wall.layout.directions[slot]]
        cone = _Cone(support[0], support[-1] + 1, generators, [])
        yield reduce(_through, layers[level:cut] + layers[cut:level][::-1], cone)


def _through(cone: _Cone, layer: Gates) -> _Cone:
    """Conjugate by one layer. Gates that stick out come last, because they widen the cone."""
    start, stop, actions = cone.start, cone.stop, list(cone.actions)
    touching = [support for support in layer if support[0] < stop and support[-1] >= start]
    for support in sorted(touching, key=lambda s: s[0] < cone.start or s[-1] >= cone.stop):
        action, below = layer[support], max(support[0] - start, 0)
        room = stop - start < WIDTH
        if support[0] < start:
            action = action[:, ::4] if room else action[::4, ::4]
            start -= room
        elif support[-1] >= stop:
            action = action[:, :4] if room else action[:4, :4]
            stop += room
        actions.append((np.ascontiguousarray(action), below))
    return _Cone(start, stop, cone.generators, actions)


def _applied(rows: np.ndarray, actions: list[tuple[np.ndarray, int]]) -> np.ndarray:
    """Return each row of Pauli coefficients after those actions."""
    count = len(rows)
    for action, below in actions:
        split = rows.reshape(-1, action.shape[1], 4**below)
        rows = action @ split if below else split[..., 0] @ action.T
    return rows.reshape(count, -1)


def _banded_normal(cones: list[_Cone]) -> np.ndarray:
    """Return the overlaps of the generators, on the sites that their cones share."""
    ends = np.cumsum([0, *(len(cone.generators) for cone in cones)])
    # The first cone along the chain that each one meets.
    stops = np.maximum.accumulate([cone.stop for cone in cones])
    firsts = np.searchsorted(stops, [cone.start for cone in cones], side="right")
    band = np.zeros(((ends[1:] - ends[firsts]).max(), ends[-1]))
    carried: dict[int, np.ndarray] = {}
    for index, cone in enumerate(cones):
        carried = {
            k: rows for k, rows in carried.items() if cones[k].stop > cone.start - WIDTH // 2
        }
        carried[index] = _applied(cone.generators, cone.actions)
        for other in carried:
            start, stop = max(cone.start, cones[other].start), min(cone.stop, cones[other].stop)
            if start < stop:
                own, theirs = (_on(cones[k], carried[k], start, stop) for k in (index, other))
                i, j = np.ogrid[ends[index] : ends[index + 1], ends[other] : ends[other + 1]]
                band[np.abs(i - j), np.minimum(i, j)] = own @ theirs.T
    return band


def _on(cone: _Cone, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return the coefficients of those of a cone's strings that lie on sites start … stop − 1."""
    return np.ascontiguousarray(rows[:, : 4 ** (stop - cone.start) : 4 ** (start - cone.start)])


def _pull_back(cones: list[_Cone], residual: np.ndarray) -> np.ndarray:
    """Carry the part of the residual within each cone back to its gate."""
    by_last_site = residual[:-1].reshape(-1, 3 * 4 ** (WIDTH - 1))
    pulled = []
    for start, stop, generators, actions in cones:
        windows = (by_last_site[h, :: 4 ** (WIDTH - 1 - h + start)] for h in range(start, stop))
        within = np.concatenate([[0.0], *windows])[None]
        back = [(action.T, below) for action, below in reversed(actions)]
        pulled.append(generators @ _applied(within, back)[0])
    return np.concatenate(pulled)
