"""Product formulas as walls: the starts of a fit to an evolution."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..models.terms import PauliSum
from .manifold import LETTERS, exponentiate
from .wall import Layout, Support, Wall


def strang_weights(layout: Layout) -> np.ndarray:
    """Return each layer's share of the time in Lie steps that run up and down by turns."""
    pairs = [frozenset(s for s in layer if len(s) == 2) for layer in layout.layers]
    turn = max(len(set(pairs)) - 1, 1)
    weights = np.zeros(len(pairs))
    for first in range(0, max(len(pairs) - turn, 1), turn):
        weights[first : first + turn + 1] += 1
    return weights


def product_formula(
    layout: Layout,
    hamiltonian: PauliSum,
    time: float,
    weights: Sequence[float] | np.ndarray | None = None,
    field_weights: Sequence[float] | np.ndarray | None = None,
) -> Wall:
    """Return a splitting of exp(−iHt) on the layout; Strang's by default.

    Each term is shared between the gates that can hold it, in proportion to their layers'
    ``weights``, or ``field_weights`` for a term on one site. A term that fits in no gate is left
    for the fit to find. A shared gate gets the mean over its places.
    """
    weights = strang_weights(layout) if weights is None else weights
    field_weights = weights if field_weights is None else field_weights
    holders: dict[Support, list[tuple[int, Support, float]]] = defaultdict(list)
    places = np.zeros(layout.num_gates)
    for level, support, slot in layout.places:
        places[slot] += 1
        for qubit in support:
            holders[qubit,].append((slot, support, field_weights[level]))
        if len(support) == 2:
            holders[min(support), max(support)].append((slot, support, weights[level]))
    coordinates = np.zeros((layout.num_gates, 16))
    for sites, paulis, coefficient in hamiltonian.terms:
        gates = holders.get(sites, [])
        total = sum(share for _, _, share in gates)
        for slot, support, share in gates:
            pauli = sum(
                LETTERS.index(letter) * 4 ** support.index(site)
                for site, letter in zip(sites, paulis, strict=True)
            )
            coordinates[slot, pauli] += coefficient * (share / total if total else 1 / len(gates))
    return Wall(layout, exponentiate(-time * coordinates / places[:, None]))
