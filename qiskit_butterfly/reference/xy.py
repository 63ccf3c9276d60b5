"""Closed forms for the infinite XY chain.

The solution is that of McCartney, Chen and Roy Moulik, "Measuring Butterfly Velocity
in the XY Model on Emerging Quantum Computers".
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .limits import NUMBERS_AT_ONCE

# The largest group speed is sought on this many momenta, and twice more between the best one's
# neighbours.
_MOMENTA = 257
# A gap below this is the rounding error of a zero.
_CLOSED_GAP = 8 * np.finfo(float).eps


def xy_dispersion(k: ArrayLike, r: ArrayLike, h: ArrayLike, *, coupling: ArrayLike = 1.0) -> Any:
    """Return the quasiparticle energy, −2J √((h − cos k)² + r² sin² k).

    Args:
        k: The momentum.
        r: The anisotropy.
        h: The transverse field.
        coupling: J.

    Returns:
        A float, or an array of the arguments' broadcast shape.
    """
    k, r, h, coupling = _arrays(k=k, r=r, h=h, coupling=coupling)
    return -2 * coupling * np.hypot(h - np.cos(k), r * np.sin(k))


def xy_group_velocity(
    k: ArrayLike, r: ArrayLike, h: ArrayLike, *, coupling: ArrayLike = 1.0
) -> Any:
    """Return the derivative of :func:`xy_dispersion` by k; from above, where the gap closes.

    Args:
        k: The momentum.
        r: The anisotropy.
        h: The transverse field.
        coupling: J.

    Returns:
        A float, or an array of the arguments' broadcast shape.
    """
    k, r, h, coupling = _arrays(k=k, r=r, h=h, coupling=coupling)
    return -2 * coupling * _gap_slope(k, r, h)


def xy_butterfly_velocity(r: ArrayLike, h: ArrayLike, *, coupling: ArrayLike = 1.0) -> Any:
    """Return the infinite chain's butterfly velocity: the largest group speed.

    Args:
        r: The anisotropy.
        h: The transverse field.
        coupling: J.

    Returns:
        A float, or an array of the arguments' broadcast shape.
    """
    r, h, coupling = _arrays(r=r, h=h, coupling=coupling)
    pairs = np.stack(np.broadcast_arrays(r, h), axis=-1)
    blocks = np.array_split(pairs.reshape(-1, 2), 1 + pairs.size * _MOMENTA // NUMBERS_AT_ONCE)
    slopes = np.concatenate([_steepest_slope(block[:, :1], block[:, 1:]) for block in blocks])
    return 2 * np.abs(coupling) * slopes.reshape(pairs.shape[:-1])


def _gap_slope(k: np.ndarray, r: np.ndarray, h: np.ndarray) -> np.ndarray:
    sin, cos = np.sin(k), np.cos(k)
    gap = np.hypot(h - cos, r * sin)
    closed = gap <= _CLOSED_GAP * (1 + np.abs(r))
    slope = sin * (h - cos + r**2 * cos) / np.where(closed, 1, gap)
    return np.where(closed, np.hypot(sin, r * cos), slope)


def _steepest_slope(r: np.ndarray, h: np.ndarray) -> np.ndarray:
    best, grid = np.full(r.shape, np.pi / 2), np.linspace(-np.pi / 2, np.pi / 2, _MOMENTA)
    for zoom in range(3):
        k = best + grid * (2 / (_MOMENTA - 1)) ** zoom
        slopes = np.abs(_gap_slope(k, r, h))
        best = np.take_along_axis(k, slopes.argmax(axis=1)[:, None], axis=1)
    return slopes.max(axis=1)


def _arrays(**arguments: ArrayLike) -> list[np.ndarray]:
    arrays = [np.asarray(value) for value in arguments.values()]
    for name, array in zip(arguments, arrays, strict=True):
        if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
            raise ValueError(f"{name} must hold finite real numbers only.")
    return [array.astype(float) for array in arrays]
