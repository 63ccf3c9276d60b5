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

from qiskit_butterfly.circuits.calibration import error_of as error_of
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
        self.has_squares = _has_squares(np.isfinite(self.errors))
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
            is_line = edges == list(pairwise(range(size)))
            lines = self._lines(size) if is_line else []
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
        """Differently shaped connected patches of ``size`` qubits, lowest errors first."""
        if size in self._shapes:
            return self._shapes[size]
        starts = [
            q for part in rx.connected_components(self.graph) if len(part) >= size for q in part
        ]
        patches = [self._grow(q, size, pull) for q in sorted(starts) for pull in (0.0, 0.5)]
        graphs: list[rx.PyGraph] = []
        shapes = []
        for _, qubits in sorted(patches):
            edges = self._edges_among(qubits)
            graph = graph_of(size, edges)
            if any(rx.is_isomorphic(graph, other, call_limit=_SEARCH_STEPS) for other in graphs):
                continue
            graphs.append(graph)
            shapes.append(Shape(edges, np.vstack([qubits, self.embeddings(size, edges)])))
            if len(shapes) == MAX_SHAPES:
                break
        return self._shapes.setdefault(size, shapes)

    def _grow(self, start: int, size: int, pull: float) -> tuple[float, list[int]]:
        """Grow a patch along the couplers of least error. ``pull`` favours a compact one."""
        qubits: list[int] = []
        total = 0.0
        frontier = {start: (0.0, 0.0, 0)}
        while len(qubits) < size:
            qubit = min(frontier, key=frontier.__getitem__)
            _, error, steps = frontier.pop(qubit)
            qubits.append(qubit)
            total += error
            for other in sorted(set(self.graph.neighbors(qubit)).difference(qubits)):
                error = self.errors[qubit, other]
                offer = (error * (1 + pull * steps), error, steps + 1)
                frontier[other] = min(offer, frontier.get(other, offer))
        return total, qubits


def warn_of_dead_couplers(pairs: Iterable[Sequence[int]], coupling: Coupling) -> None:
    """Warn if gates that were written for the device's own couplers include dead ones."""
    edges = sorted({(min(pair), max(pair)) for pair in pairs})
    if all(b < len(coupling.errors) and np.isfinite(coupling.errors[a, b]) for a, b in edges):
        if not (dead := [edge for edge in edges if not coupling.works(*edge)]):
            return
        warnings.warn(
            f"The circuit has gates on the dead couplers {dead}, and must be routed around them, "
            "which multiplies its gates. Build it on models.working_couplers(backend).",
            ButterflyWarning,
            stacklevel=caller_level(),
        )


def _has_squares(adjacent: np.ndarray) -> bool:
    """Whether two qubits have two neighbours in common."""
    common = adjacent.astype(float) @ adjacent
    return bool((np.triu(common, 1) > 1).any())
