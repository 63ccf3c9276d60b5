"""Random walks of Pauli strings, through gates that are random or Clifford.

Such gates have no phases that could add up. So a string turns into another with the square of its
amplitude as the chance. See Nahum, Vijay and Haah, "Operator Spreading in Random Unitary
Circuits", arXiv:1705.08975.
"""

import numpy as np
from scipy.linalg import block_diag

from .matrices import transfer_matrix

# Chances are rounded to one in this many. The ninths and fifteenths of Clifford gates stay exact.
_CHOICES = 720
# A random gate turns a Pauli other than I into any other, all with equal chance.
_RANDOM_SITE, _RANDOM_PAIR = (block_diag(1, np.full((size, size), 1 / size)) for size in (3, 15))
_RANDOM_SITES = np.kron(_RANDOM_SITE, _RANDOM_SITE)


def between_random_gates(chances: np.ndarray) -> np.ndarray:
    """Return a pair's chances by [after, before], with random one-qubit gates on either side."""
    return _RANDOM_SITES @ chances @ _RANDOM_SITES


def ensemble_chances(gate: np.ndarray | None) -> np.ndarray:
    """Return the chances of a gate between random one-qubit gates. None is a random gate."""
    return _RANDOM_PAIR if gate is None else between_random_gates(transfer_matrix(gate) ** 2)


def walked(
    first: np.ndarray, second: np.ndarray, chances: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the letters of many strings on a gate's two sites, after one step of their walk.

    The letters I, X, Y, Z are the unsigned bytes 0 to 3, and ``chances`` is by [after, before].
    """
    if not (pairs := first + 4 * second).any():
        return first, second
    counts = np.diff(np.rint(_CHOICES * chances.cumsum(axis=0)), axis=0, prepend=0).astype(int)
    images = np.tile(np.arange(16, dtype=np.uint8), 16).repeat(counts.T.ravel())
    choices = rng.integers(_CHOICES, size=pairs.shape, dtype=np.uint16)
    drawn = images.take(np.uint16(_CHOICES) * pairs + choices)
    return drawn & 3, drawn >> 2
