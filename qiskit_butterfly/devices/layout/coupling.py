"""A device's working couplers and their errors, and the patches of it that a circuit may use."""

import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from heapq import nsmallest
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from qiskit.transpiler import Target

from qiskit_butterfly.circuits.calibration import working_device
from qiskit_butterfly.circuits.graphs import graph_of
from qiskit_butterfly.circuits.validation import caller_level
from qiskit_butterfly.exceptions import ButterflyWarning

from .ladder import wind_ladders

# These bound the time of a layout: the patches that are tried, the places for each, and the steps
# of one graph search. Trying all patches of a chip saved at most 5% of the gates on 4 to 7 sites.
MAX_SHAPES = 12
MAX_EMBEDDINGS = 4000
_SEARCH_STEPS = 200_000


class Shape(NamedTuple):
    """A graph, and rows of device qubits on which its nodes can stand."""

    edges: list[tuple[int, int]]
    embeddings: np.ndarray


class Coupling:
    """The graph of a target's usable two-qubit gates."""

    def __init__(self, target: Target) -> None:
        device = working_device(target)
        self.target, self.errors, self.readout = device.target, device.errors, device.readout
        self.graph = graph_of(target.num_qubits, device.couplers)
        # A square is two qubits with two neighbours in common.
        adjacent = np.isfinite(self.errors).astype(float)
        self.has_squares = bool((np.triu(adjacent @ adjacent, 1) > 1).any())
        self._shapes: dict[int, list[Shape]] = {}
        self._embeddings: dict[tuple, np.ndarray] = {}

    @cached_property
    def largest_part(self) -> list[int]:
        """The most qubits that working couplers join."""
        return max((sorted(part) for part in rx.connected_components(self.graph)), key=len)

    @cached_property
    def ladders(self) -> list[list[int]]:
        """Qubits for a ladder of 1, 2, … rungs, as far as one fits."""
        return wind_ladders(self.graph, self.errors)

    def works(self, a: int, b: int) -> bool:
        """Whether a working coupler joins two qubits."""
        return max(a, b) < len(self.errors) and self.graph.has_edge(a, b)

    def part_around(self, qubits: list[int]) -> Shape:
        """The connected part of the device that holds ``qubits``, which become its first nodes."""
        others = rx.node_connected_component(self.graph, qubits[0]).difference(qubits)
        nodes = qubits + sorted(others)
        return Shape(self._edges_among(nodes), np.array([nodes]))

    def _edges_among(self, qubits: list[int]) -> list[tuple[int, int]]:
        """Return the couplers among some qubits, which are numbered by their place in the list."""
        place = {qubit: index for index, qubit in enumerate(qubits)}
        pairs = ((place[a], place.get(b, -1)) for a in qubits for b in self.graph.neighbors(a))
        return sorted((a, b) for a, b in pairs if a < b)

    def embeddings(self, size: int, edges: list[tuple[int, int]]) -> np.ndarray:
        """Find places for a graph of ``size`` nodes, as rows of device qubits."""
        if (key := (size, *edges)) not in self._embeddings:
            lines = self._lines(size) if edges == list(pairwise(range(size))) else []
            self._embeddings[key] = np.array(lines) if lines else self._matches(size, edges)
        return self._embeddings[key]

    def _lines(self, size: int) -> list[tuple[int, ...]]:
        """Find lines of low error by a beam search. Graph matching would stay in one corner."""
        neighbours = [sorted(self.graph.neighbors(qubit)) for qubit in self.graph.node_indices()]
        errors = self.errors.tolist()
        beam: list[tuple[float, tuple[int, ...]]] = [(0.0, (q,)) for q in range(len(errors))]
        for _ in range(size - 1):
            longer = (
                (error + errors[line[-1]][qubit], (*line, qubit))
                for error, line in beam
                for qubit in neighbours[line[-1]]
                if qubit not in line
            )
            beam = nsmallest(MAX_EMBEDDINGS // 2, longer)
        return [line[::step] for _, line in beam for step in (1, -1)]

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
                    shapes.append(Shape(edges, np.vstack([qubits, self.embeddings(size, edges)])))
        return self._shapes[size]

    def _grow(self, start: int, size: int) -> tuple[float, list[int]]:
        """Grow a patch along the couplers of least error, and return it behind their sum."""
        patch = {start: 0.0}
        while len(patch) < size:
            border = ((a, b) for a in patch for b in self.graph.neighbors(a) if b not in patch)
            inside, new = min(border, key=lambda pair: (self.errors[pair], pair))
            patch[new] = self.errors[inside, new]
        return sum(patch.values()), list(patch)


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
