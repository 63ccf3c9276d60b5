"""Where to draw each qubit of a device."""

from typing import Any

import numpy as np
import rustworkx as rx
from numpy.typing import ArrayLike

from qiskit_butterfly.circuits.graphs import graph_of


def qubit_positions(backend: Any, couplers: list[tuple[int, int]], given: ArrayLike | None) -> Any:
    """Return two coordinates for each qubit: the caller's, the backend's, or else computed ones."""
    count = backend.num_qubits
    places = own_positions(backend) if given is None else np.asarray(given, dtype=float)
    if places is None:
        return _drawn(graph_of(count, couplers))
    if places.shape != (count, 2) or not np.isfinite(places).all():
        raise ValueError(f"positions must hold two finite coordinates for each of {count} qubits.")
    return places


def own_positions(backend: Any) -> np.ndarray | None:
    """Return the coordinates that a backend states for its qubits, if it does."""
    # IBM's backends, real and fake, have a configuration. BackendV2 itself promises none.
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    places = np.array(getattr(configuration, "coords", None), dtype=float)
    return places if places.shape == (backend.num_qubits, 2) else None


def _drawn(graph: rx.PyGraph) -> np.ndarray:
    """Place the qubits so that their distances are close to the numbers of couplers between them.

    Classical scaling gives the start, since from its own the layout can leave a lattice folded.
    """
    count, hops = len(graph), rx.distance_matrix(graph, null_value=np.inf)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    # A small scatter parts the qubits that symmetry would put in one place.
    start = np.random.default_rng(0).normal(scale=0.01, size=(count, 2))
    start[:, :count] += (vectors * np.sqrt(np.abs(values)))[:, :-3:-1] / max(hops.max(), 1)
    springs = rx.PyGraph.from_adjacency_matrix(hops)
    layout = rx.kamada_kawai_layout(springs, dict(enumerate(map(tuple, start))), weight_fn=float)
    return np.array([layout[qubit] for qubit in range(count)])
