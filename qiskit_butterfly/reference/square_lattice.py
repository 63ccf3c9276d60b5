"""The velocity of random circuits on the infinite square lattice.

A flat front is followed along a cylinder. On an axis and on a diagonal, which are lines of
symmetry, it has the same speed as a front that spreads from a point.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qiskit_butterfly.circuits.random_circuits import RandomCircuits
from qiskit_butterfly.geometry.layout import unit_vector
from qiskit_butterfly.geometry.strings import RandomGates, count_ones

# The cylinder's circumference. A narrower one is slower, by about 0.2% at this size.
_AROUND = 192
# The rows that are followed, and how many of them are kept empty ahead of the front. In a period
# it advances by at most four, and it is some ten rows thick.
_ROWS, _AHEAD = 56, 6
# The front is followed for this many rows, or for this many periods if it is slow.
_PATH, _MAX_PERIODS = 400, 5_000


def square_lattice_velocity(ensemble: RandomCircuits, direction: ArrayLike = (1, 0)) -> float:
    """Compute the butterfly velocity of random circuits on the infinite square lattice.

    The lattice's four layers are the even bonds along x, the even ones along y, the odd ones along
    x and the odd ones along y, as :func:`~qiskit_butterfly.models.random_circuits` splits a grid
    that is numbered row by row. The velocity comes from sampled Pauli strings, with a fixed seed,
    and is good to about 0.5%.

    Args:
        ensemble: From ``models``. Only its gate matters, and not its graph or its layers.
        direction: Along an axis, such as ``(1, 0)``, or along a diagonal, such as ``(1, 1)``.

    Returns:
        The Euclidean speed, in lattice spacings per layer.
    """
    if not isinstance(ensemble, RandomCircuits):
        raise TypeError(f"ensemble must come from models.random_circuits, not {ensemble!r}.")
    low, high = np.sort(np.abs(unit_vector(direction, 2)))
    is_diagonal = bool(np.isclose(low, high))
    if not (is_diagonal or np.isclose(low, 0)):
        raise ValueError("direction must lie along an axis or a diagonal, as (1, 0) and (1, 1) do.")
    gates = RandomGates(ensemble.gate, 1, np.random.default_rng(0))
    edges = _follow(gates.apply, _layers(is_diagonal))
    # The edge lags behind vt by a multiple of t^(1/3), once the start is forgotten.
    layers = 4.0 * np.arange(1, len(edges) + 1)
    design = np.column_stack([layers, np.cbrt(layers), np.ones(len(layers))])
    late = slice(len(edges) // 20, None)
    rows_per_layer = np.linalg.lstsq(design[late], edges[late])[0][0]
    # The light cone takes two layers for a step along x, and as many for one along y.
    speed = np.clip(rows_per_layer, 0, 1 if is_diagonal else 1 / 2)
    return float(speed / (np.sqrt(2) if is_diagonal else 1))


def _layers(is_diagonal: bool) -> list[np.ndarray]:
    """Return the pairs of each layer. A site's row is x, or x + y, and its column is y."""
    row, y = np.divmod(np.arange(_ROWS * _AROUND), _AROUND)
    x = row - is_diagonal * y
    layers = []
    for parity in range(2):
        for along, rows_on, columns_on in [(x, 1, 0), (y, int(is_diagonal), 1)]:
            first = np.flatnonzero((along % 2 == parity) & (row + rows_on < _ROWS))
            second = (row[first] + rows_on) * _AROUND + (y[first] + columns_on) % _AROUND
            layers.append(np.column_stack([first, second]))
    return layers


def _follow(
    apply: Callable[[np.ndarray, np.ndarray], None], layers: list[np.ndarray]
) -> np.ndarray:
    """Return the mean row of the farthest occupied site in a column, after each period."""
    occupied = np.zeros((_ROWS, _AROUND), dtype=np.uint64)
    occupied[: _ROWS // 2] = ~np.uint64(0)
    dropped, edges = 0, list[float]()
    while dropped < _PATH and len(edges) < _MAX_PERIODS:
        for pairs in layers:
            apply(occupied.reshape(-1, 1), pairs)
        at_or_behind = np.bitwise_or.accumulate(occupied[::-1])
        edges.append(dropped + count_ones(at_or_behind).sum() / (64 * _AROUND))
        while occupied[-_AHEAD:].any():
            # Two rows at a time keep the even bonds even.
            occupied = np.pad(occupied[2:], ((0, 2), (0, 0)))
            dropped += 2
    return np.array(edges)
