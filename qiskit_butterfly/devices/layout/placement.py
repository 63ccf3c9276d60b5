"""Choosing the qubits of a device, and the SWAPs between them, for a list of two-qubit gates.

Routes come from Qiskit's ``SabreLayout`` and ``SabreSwap``.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import SabreLayout, SabreSwap

from .coupling import Coupling, Shape

# A route's labels beside the indices of its gates. A MOVE is a SWAP onto a qubit still in |0>,
# which takes two native gates in place of three.
SWAP = -1
MOVE = -2

# Up to this width a circuit is routed without spare qubits, which would slow a noisy simulation.
MAX_PATCH_QUBITS = 14
# SABRE is random, and one try left 2% to 5% more gates than this many on five-site chains.
MAX_TRIALS = 24
# In a first placement, each qubit between two partners costs this many typical gates, since the
# SWAPs there recur. With 3, wide lattices took up to half as many gates again.
_GATES_FOR_A_GAP = 9
# The most tries times gates on one patch. It bounds the time that a long circuit takes.
_TRIAL_BUDGET = 1000


class Skeleton(NamedTuple):
    """A circuit's pattern of blocks, each a run of gates on one pair, without their angles."""

    num_qubits: int
    pairs: tuple[tuple[int, ...], ...]
    costs: tuple[int, ...]  # native two-qubit gates in each block
    measured: tuple[int, ...]
    passes: int = 1  # an echo runs the blocks backwards and then forwards
    sites: tuple[int, ...] = ()  # the site behind each qubit of an echo


class Route(NamedTuple):
    """Blocks (by their index), SWAPs and MOVEs on physical qubits, and where the bits are read."""

    operations: list[tuple[int, int, int]]
    measured: list[int]


def place(skeleton: Skeleton, coupling: Coupling) -> Route:
    """Return the route with the least expected error."""
    scored = (_best_embedding(*item, skeleton, coupling) for item in _routes(skeleton, coupling))
    return min(scored, key=lambda item: item[0])[1]


def _routes(skeleton: Skeleton, coupling: Coupling) -> Iterator[tuple[Route, np.ndarray]]:
    edges = sorted({(a, b) for a, b in skeleton.pairs})
    embeddings = coupling.embeddings(skeleton.num_qubits, edges)
    # A circuit that was written for the device's own couplers may always stay where it is. A
    # search of the graph could miss that place.
    if skeleton.sites and all(coupling.works(*(skeleton.sites[q] for q in e)) for e in edges):
        embeddings = np.vstack([skeleton.sites, embeddings])
    if len(embeddings):
        operations = [(index, a, b) for index, (a, b) in enumerate(skeleton.pairs)]
        yield Route(operations, list(skeleton.measured)), embeddings
    elif skeleton.num_qubits <= MAX_PATCH_QUBITS:
        for shape in coupling.shapes(skeleton.num_qubits):
            yield from _sabre_routes(skeleton, shape)
    else:
        yield from _sabre_routes(skeleton, coupling.part_around([]))
        swap = _GATES_FOR_A_GAP * np.median(coupling.errors[np.isfinite(coupling.errors)])
        size = skeleton.num_qubits
        own = coupling.layouts(size, edges, swap, skeleton.measured)[0].tolist()
        # The two copies of a chain may do best if they are folded into a line.
        line = coupling.layouts(size, list(pairwise(range(size))), swap)[0].tolist()
        for start in (own, line, line[::-1]):
            yield from _sabre_routes(skeleton, coupling.part_around(start), is_placed=True)


def _sabre_routes(
    skeleton: Skeleton, shape: Shape, *, is_placed: bool = False
) -> Iterator[tuple[Route, np.ndarray]]:
    """Route on a shape's nodes. If the circuit is placed, its qubit i starts on node i."""
    circuit = QuantumCircuit(QuantumRegister(shape.embeddings.shape[1], "q"))
    for index, pair in enumerate(skeleton.pairs):
        circuit.append(Gate(str(index), 2, []), pair)
    dag, couplers = circuit_to_dag(circuit), CouplingMap(shape.edges)
    couplers.make_symmetric()
    seeds = range(np.clip(_TRIAL_BUDGET // len(skeleton.pairs), 1, MAX_TRIALS))
    routers = (
        [SabreSwap(couplers, "decay", seed=0, trials=4 * len(seeds))]
        if is_placed
        else (SabreLayout(couplers, seed=seed, swap_trials=1, layout_trials=1) for seed in seeds)
    )
    for routed in (router.run(dag) for router in routers):
        index_of = {qubit: index for index, qubit in enumerate(routed.qubits)}
        operations = [
            (SWAP if node.name == "swap" else int(node.name), *map(index_of.get, node.qargs))
            for node in routed.topological_op_nodes()
        ]
        yield _tidy(operations, skeleton), shape.embeddings


def _tidy(operations: Sequence[tuple], skeleton: Skeleton) -> Route:
    """Drop or shorten the SWAPs that involve unused qubits, and follow the measured ones."""
    holder: dict[int, int] = {}
    kept = []
    for index, a, b in operations:
        if index != SWAP:
            holder[a], holder[b] = skeleton.pairs[index]
            kept.append((index, a, b))
        elif a in holder and b in holder:
            holder[a], holder[b] = holder[b], holder[a]
            kept.append((SWAP, a, b))
        elif a in holder or b in holder:
            origin, goal = (a, b) if a in holder else (b, a)
            holder[goal] = holder.pop(origin)
            kept.append((MOVE, origin, goal))
    place_of = {logical: physical for physical, logical in holder.items()}
    return Route(kept, [place_of[qubit] for qubit in skeleton.measured])


def _native_gates(route: Route, skeleton: Skeleton) -> Counter[tuple[int, int]]:
    """Count the gates on each coupler. A run on one coupler never needs more than three."""
    runs: list[list] = []
    last: dict[int, list] = {}
    for index, a, b in route.operations:
        cost = {SWAP: 3, MOVE: 2}[index] if index < 0 else skeleton.costs[index]
        if a not in last or last[a] is not last.get(b):
            last[a] = last[b] = [(a, b), 0]
            runs.append(last[a])
        last[a][1] += cost
    gates: Counter[tuple[int, int]] = Counter()
    for pair, cost in runs:
        gates[pair] += min(cost, 3)
    return gates


def _best_embedding(
    route: Route, embeddings: np.ndarray, skeleton: Skeleton, coupling: Coupling
) -> tuple[float, Route]:
    gates = _native_gates(route, skeleton)
    first, second = np.array(list(gates)).T
    errors = coupling.errors[embeddings[:, first], embeddings[:, second]] @ list(gates.values())
    errors *= skeleton.passes
    errors += coupling.readout[embeddings[:, route.measured]].sum(axis=1)
    qubits = embeddings[errors.argmin()].tolist()
    operations = [(index, qubits[a], qubits[b]) for index, a, b in route.operations]
    return errors.min(), Route(operations, [qubits[qubit] for qubit in route.measured])
