"""A device's working couplers and their errors, and the patches of it that a circuit may use."""

import warnings
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from qiskit.transpiler import Target
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qiskit_butterfly.circuits.calibration import working_device
from qiskit_butterfly.circuits.graphs import graph_of
from qiskit_butterfly.circuits.validation import caller_level
from qiskit_butterfly.exceptions import ButterflyWarning

# These bound the time of a layout: the patches that are tried, the places for each, and the steps
# of one graph search. Trying all patches of a chip saved at most 5% of the gates on 4 to 7 sites.
MAX_SHAPES = 12
MAX_EMBEDDINGS = 1000
_SEARCH_STEPS = 200_000


class Shape(NamedTuple):
    """A graph, and rows of device qubits on which its nodes can stand."""

    edges: list[tuple[int, int]]
    embeddings: np.ndarray


class Coupling:
    """The graph of a target's usable two-qubit gates.

    Attributes:
        largest_part: The most qubits that working couplers join.
        has_squares: Whether two qubits have two neighbours in common.
    """

    def __init__(self, target: Target) -> None:
        device = working_device(target)
        self.target, self.errors, self.readout = device.target, device.errors, device.readout
        self.graph = graph_of(target.num_qubits, device.couplers)
        self.largest_part = max(map(sorted, rx.connected_components(self.graph)), key=len)
        adjacent = np.isfinite(self.errors).astype(float)
        self.has_squares = bool((np.triu(adjacent @ adjacent, 1) > 1).any())
        self._shapes: dict[int, list[Shape]] = {}
        self._embeddings: dict[tuple, np.ndarray] = {}

    def works(self, a: int, b: int) -> bool:
        """Whether a working coupler joins two qubits."""
        return max(a, b) < len(self.errors) and self.graph.has_edge(a, b)

    def part_around(self, qubits: list[int]) -> Shape:
        """The largest part of the device, with some of its qubits as the first nodes."""
        nodes = list(dict.fromkeys(qubits + self.largest_part))
        return Shape(self._edges_among(nodes), np.array([nodes]))

    def _edges_among(self, qubits: list[int]) -> list[tuple[int, int]]:
        """Return the couplers among some qubits, which are numbered by their place in the list."""
        place = {qubit: index for index, qubit in enumerate(qubits)}
        pairs = ((place[a], place.get(b, -1)) for a in qubits for b in self.graph.neighbors(a))
        return sorted((a, b) for a, b in pairs if a < b)

    def embeddings(self, size: int, edges: list[tuple[int, int]]) -> np.ndarray:
        """Find places for a graph of ``size`` nodes that need no SWAP, as rows of device qubits."""
        if (key := (size, *edges)) not in self._embeddings:
            rows = self.layouts(size, edges, swap=np.inf)
            self._embeddings[key] = rows if len(rows) else self._matches(size, edges)
        return self._embeddings[key]

    def layouts(
        self, size: int, edges: list[tuple[int, int]], swap: float, measured: Sequence[int] = ()
    ) -> np.ndarray:
        """Find places for a graph in the largest part, as rows of qubits with the best one first.

        An edge costs its coupler's error, or else ``swap`` for each qubit that lies between its
        ends. A beam search places one node after another. Graph matching would ignore the errors,
        and stay in one corner of the device.

        The search starts at the ``measured`` nodes, so that any gap lies far from them. All of the
        signal passes through the gates next to a probe, and only a part through those farther off.
        """
        part = np.ix_(self.largest_part, self.largest_part)
        between, costs = rx.distance_matrix(self.graph)[part] - 1, self.errors[part]
        costs[between > 0] = swap * between[between > 0]
        graph = graph_of(size, edges)
        joined, hops = rx.adjacency_matrix(graph), rx.distance_matrix(graph, null_value=np.inf)
        # In this order each node follows one of its partners.
        order = reverse_cuthill_mckee(csr_array(joined), symmetric_mode=True)[::-1]
        if measured:
            order = order[hops[measured[0], order].argsort(kind="stable")]
        rows, totals = np.empty((1, 0), int), np.zeros(1)
        for count, node in enumerate(order):
            longer = totals[:, None] + costs[rows[:, joined[node, order[:count]] > 0]].sum(axis=1)
            if node in measured:
                longer += self.readout[self.largest_part]
            np.put_along_axis(longer, rows, np.inf, axis=1)
            kept, qubits = np.unravel_index(_least(longer.ravel()), longer.shape)
            rows, totals = np.column_stack([rows[kept], qubits]), longer[kept, qubits]
        return np.take(self.largest_part, rows[:, order.argsort()])

    def _matches(self, size: int, edges: list[tuple[int, int]]) -> np.ndarray:
        mappings = rx.vf2_mapping(
            self.graph,
            graph_of(size, edges),
            subgraph=True,
            induced=False,
            id_order=False,
            call_limit=_SEARCH_STEPS,
        )
        rows = [sorted(found, key=found.__getitem__) for found in islice(mappings, MAX_EMBEDDINGS)]
        return np.array(rows, dtype=int).reshape(-1, size)

    def shapes(self, size: int) -> list[Shape]:
        """Return differently shaped patches of ``size`` connected qubits, lowest errors first."""
        if size not in self._shapes:
            parts = (part for part in rx.connected_components(self.graph) if len(part) >= size)
            shapes = self._shapes[size] = []
            for _, qubits in sorted(self._grow(start, size) for part in parts for start in part):
                graph = graph_of(size, edges := self._edges_among(qubits))
                others = (graph_of(size, shape.edges) for shape in shapes)
                if len(shapes) < MAX_SHAPES and not any(rx.is_isomorphic(graph, g) for g in others):
                    shapes.append(Shape(edges, np.vstack([qubits, self._matches(size, edges)])))
        return self._shapes[size]

    def _grow(self, start: int, size: int) -> tuple[float, list[int]]:
        """Grow a patch along the couplers of least error, and return it behind their sum."""
        patch = {start: 0.0}
        while len(patch) < size:
            border = ((a, b) for a in patch for b in self.graph.neighbors(a) if b not in patch)
            inside, new = min(border, key=lambda pair: (self.errors[pair], pair))
            patch[new] = self.errors[inside, new]
        return sum(patch.values()), list(patch)


def _least(costs: np.ndarray) -> np.ndarray:
    """Return the indices of the lowest finite costs, in order, without sorting all the others."""
    last = min(MAX_EMBEDDINGS, len(costs)) - 1
    limit = np.partition(costs, last)[last] if len(costs) else 0
    found = np.flatnonzero((costs <= limit) & np.isfinite(costs))
    return found[costs[found].argsort(kind="stable")[:MAX_EMBEDDINGS]]


def warn_of_dead_couplers(pairs: Iterable[Sequence[int]], coupling: Coupling) -> None:
    """Warn if gates that were written for the device's own couplers include dead ones."""
    edges = sorted({(min(pair), max(pair)) for pair in pairs})
    exist = all(b < len(coupling.errors) and np.isfinite(coupling.errors[a, b]) for a, b in edges)
    if exist and (dead := [edge for edge in edges if not coupling.works(*edge)]):
        warnings.warn(
            f"The circuit has gates on the dead couplers {dead}, and must be routed around them, "
            "which multiplies its gates. Build it on models.working_couplers(backend).",
            ButterflyWarning,
            stacklevel=caller_level(),
        )
