"""Placing two copies of a long chain on a device, as a ladder whose rungs are the Bell pairs."""

from heapq import nsmallest
from itertools import islice
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from scipy.sparse.csgraph import shortest_path

# The search keeps this many ladders, and continues each with so many of its nearest free rungs.
# Both bound the time, to under a second on 133 qubits.
_BEAM_WIDTH = 150
_CHOICES = 6
# The cost, in median gate errors, of each coupler from a used qubit to a free one. A compact ladder
# leaves room for later rungs: without this, 35 sites on FakeTorino take 13% more gates.
_BORDER_PENALTY = 0.7


class _Ladder(NamedTuple):
    rank: float
    error: float
    used: int  # a bit for each qubit
    rungs: tuple[int, ...]


def wind_ladders(graph: rx.PyGraph, errors: np.ndarray) -> list[list[int]]:
    """Find, for each number of rungs that fits, qubits ``[a0, b0, a1, b1, ...]`` for a ladder.

    Each rung is a coupler. Where two rungs cannot lie side by side they lie close, and the router
    bridges the gap.
    """
    rungs = np.array([pair for edge in graph.edge_list() for pair in (edge, edge[::-1])])
    first, second = rungs.T
    links = _link_errors(graph, errors)
    own = errors[first, second]
    steps = links[np.ix_(first, first)] + links[np.ix_(second, second)] + own
    nearest = [np.argsort(row, kind="stable")[: np.isfinite(row).sum()].tolist() for row in steps]
    neighbours = [sum(1 << n for n in graph.neighbors(q)) for q in graph.node_indices()]
    pairs, costs, penalty = rungs.tolist(), steps.tolist(), _BORDER_PENALTY * float(np.median(own))
    masks = [1 << a | 1 << b for a, b in pairs]

    def extended(ladder: _Ladder, rung: int, error: float) -> _Ladder:
        used, border = ladder.used, 0
        for qubit in pairs[rung]:
            around = neighbours[qubit]
            border += (around & ~used).bit_count() - (around & used).bit_count()
            used |= 1 << qubit
        rank = ladder.rank + error + penalty * border
        return _Ladder(rank, ladder.error + error, used, (*ladder.rungs, rung))

    def extensions(ladder: _Ladder) -> list[_Ladder]:
        last = ladder.rungs[-1]
        free = (rung for rung in nearest[last] if not masks[rung] & ladder.used)
        return [extended(ladder, rung, costs[last][rung]) for rung in islice(free, _CHOICES)]

    beam = [extended(_Ladder(0, 0, 0, ()), rung, error) for rung, error in enumerate(own)]
    layouts = []
    while beam:
        best = min(beam, key=lambda ladder: ladder.error)
        layouts.append(rungs[list(best.rungs)].ravel().tolist())
        longer = sorted((new for old in beam for new in extensions(old)), reverse=True)
        beam = nsmallest(_BEAM_WIDTH, {(new.used, new.rungs[-1]): new for new in longer}.values())
    return layouts


def _link_errors(graph: rx.PyGraph, errors: np.ndarray) -> np.ndarray:
    """The error of a gate between any two qubits: two native gates, and three for each SWAP."""
    paths = shortest_path(np.ma.array(errors, mask=rx.adjacency_matrix(graph) == 0), "FW")
    return np.minimum(2 * errors, 3 * paths)
