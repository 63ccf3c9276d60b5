"""Product formulas as walls: the starts of a fit to an evolution.

Optimising the gates of a product formula follows Kotil, Banerjee, Huang and Mendl,
arXiv:2212.07556.
"""

from itertools import accumulate, product

import numpy as np

from qiskit_butterfly.circuits.terms import PauliSum

from ..brickwall.wall import Layout, Wall
from ..solver.manifold import LETTERS, exponentiate


def _sweeps(*half: float) -> np.ndarray:
    """Return the lengths of the sweeps in a symmetric splitting, from its first few weights."""
    lengths = [*accumulate(half, lambda previous, weight: weight - previous)]
    lengths.append(0.5 - sum(lengths))
    return np.array(lengths + lengths[::-1])


_PAULI_INDEX = {
    (first + second).removesuffix("I"): index
    for index, (second, first) in enumerate(product(LETTERS, repeat=2))
}
# The Paulis of a pair as they stand, and with the two sites exchanged.
_ORDERS = np.array([np.arange(16), np.arange(16).reshape(4, 4).T.ravel()])

STRANG = np.ones(1)
# Fourth-order splittings of McLachlan (1995), and of Blanes and Moan (2002).
BLANES_MOAN = _sweeps(
    0.0792036964311957,
    0.209515106613362,
    0.353172906049774,
    -0.143851773179818,
    -0.0420650803577195,
)
FOURTH_ORDER = (
    _sweeps((642 + 471**0.5) / 3924, 6 / 11, 121 * (12 - 471**0.5) / 3924),
    _sweeps((14 - 19**0.5) / 108, 2 / 5, (20 - 7 * 19**0.5) / 108, -1 / 10),
    BLANES_MOAN,
)


def sweep_weights(layout: Layout, lengths: np.ndarray = STRANG) -> np.ndarray:
    """Return each layer's share of the time; all zero if the wall is too shallow.

    A sweep runs through the colours, up and down by turns. The ``lengths`` of the sweeps repeat
    as often as they fit, in the middle of the wall.
    """
    pairs = [frozenset(s for s in layer if len(s) == 2) for layer in layout.layers]
    turn = max(len(set(pairs)) - 1, 1)
    repeats, spare = divmod(max((len(pairs) - 1) // turn, 1), len(lengths))
    weights = [0.0] * len(pairs)
    for sweep, length in enumerate(lengths.tolist() * repeats, start=spare // 2):
        for level in range(sweep * turn, min((sweep + 1) * turn + 1, len(pairs))):
            weights[level] += length
    return np.array(weights)


def product_formula(
    layout: Layout,
    hamiltonian: PauliSum,
    time: float,
    weights: np.ndarray | None = None,
) -> Wall:
    """Return a splitting of exp(−iHt) on the layout; Strang's by default.

    Each term is shared between the gates that can hold it, in proportion to their layers'
    ``weights``. A term that fits in no gate is left for the fit to find. A shared gate gets the
    mean over its places.
    """
    # Each site and each pair has its terms, as coefficients of the Paulis of a gate on it.
    held, (parts, levels, slots, *_, turned) = layout.holdings
    table = np.zeros((len(held), 16))
    for sites, paulis, coefficient in hamiltonian.terms:
        if sites in held:
            table[held[sites], _PAULI_INDEX[paulis]] = -time * coefficient
    shares = (sweep_weights(layout) if weights is None else weights)[levels]
    totals = np.bincount(parts, shares)[parts]
    even = 1 / np.bincount(parts)[parts]
    shares = np.divide(shares, totals, out=even, where=totals != 0)
    coordinates = np.zeros((layout.num_gates, 16))
    np.add.at(coordinates, slots, shares[:, None] * table[parts[:, None], _ORDERS[turned]])
    if layout.shared:
        coordinates /= np.bincount([slot for _, _, slot in layout.places])[:, None]
    return Wall(layout, exponentiate(coordinates))
