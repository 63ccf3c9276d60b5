"""Graphs whose nodes are sites or qubits, and the graph of a device's working couplers."""

from collections.abc import Iterable, Sequence

import numpy as np
import rustworkx as rx
from qiskit.transpiler import Target

# At this error a few gates erase the signal, so a coupler is not used. IBM's dead ones have 1.
DEAD_ERROR = 0.25
# Assumed where a target gives no error. It is above zero so that shorter routes still win.
UNKNOWN_ERROR = 1e-3


def graph_of(num_nodes: int, edges: Iterable[Sequence[int]]) -> rx.PyGraph:
    """Return the graph with those edges."""
    graph = rx.generators.empty_graph(num_nodes, multigraph=False)
    graph.add_edges_from_no_data([(first, second) for first, second in edges])
    return graph


def along_open_chains(edges: Iterable[Sequence[int]]) -> list[int] | None:
    """Return the nodes along one open chain after another, if the edges form nothing else."""
    pairs = [(first, second) for first, second in edges]
    graph = graph_of(1 + max(map(max, pairs), default=-1), pairs)
    order = []
    for nodes in sorted(rx.connected_components(graph), key=min):
        if len(nodes) > 1:
            inside = {(node, other) for node in nodes for other in graph.neighbors(node)}
            if len(inside) > 2 * (len(nodes) - 1) or (chain := chain_order(inside)) is None:
                return None
            order += chain
    return order


def chain_order(edges: Iterable[Sequence[int]]) -> list[int] | None:
    """Return the nodes along the one open chain or ring that the edges form, if they form one."""
    neighbours: dict[int, set[int]] = {}
    for first, second in edges:
        neighbours.setdefault(first, set()).add(second)
        neighbours.setdefault(second, set()).add(first)
    if not neighbours or max(map(len, neighbours.values())) > 2:
        return None
    order = [min(neighbours, key=lambda node: (len(neighbours[node]), node))]
    while onward := neighbours[order[-1]].difference(order[:1], order[-2:]):
        order.append(min(onward))
    return order if len(order) == len(neighbours) else None


def coupler_errors(target: Target) -> np.ndarray:
    """Return the error of the best gate between each two qubits; infinite where there is none."""
    errors = np.full((target.num_qubits,) * 2, np.inf)
    local = [error_of(target, "sx", (qubit,)) for qubit in range(target.num_qubits)]
    for name in target.operation_names:
        for pair in target.qargs_for_operation_name(name) or ():
            if len(pair) == 2:
                # About one single-qubit pulse on each side comes with every two-qubit gate.
                error = error_of(target, name, pair) + local[pair[0]] + local[pair[1]]
                errors[pair] = min(errors[pair], error)
    return np.minimum(errors, errors.T)


def working_pairs(errors: np.ndarray) -> list[tuple[int, int]]:
    """Return the couplers that may be used, in ascending order."""
    return [(a, b) for a, b in np.argwhere(np.triu(errors < DEAD_ERROR)).tolist()]


def dead_pairs(errors: np.ndarray) -> list[tuple[int, int]]:
    """Return the couplers that exist but may not be used, in ascending order."""
    is_dead = np.isfinite(errors) & (errors >= DEAD_ERROR)
    return [(a, b) for a, b in np.argwhere(np.triu(is_dead)).tolist()]


def error_of(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """The calibrated error of an instruction, or a typical one if the target gives none.

    A gate's is at least what its qubits' T1 and T2 allow, which may have been measured later.
    """
    properties = target[name].get(qubits) if name in target else None
    if properties is None or properties.error is None:
        return UNKNOWN_ERROR
    if name == "measure" or not (properties.duration and target.qubit_properties):
        return properties.error
    known = (target.qubit_properties[qubit] for qubit in qubits)
    rate = sum(1 / q.t1 + 2 / min(q.t2, 2 * q.t1) for q in known if q and q.t1 and q.t2) / 4
    dimension = 2 ** len(qubits)
    return max(properties.error, min(properties.duration * rate, 1) * dimension / (dimension + 1))
