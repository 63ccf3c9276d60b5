"""Where to draw each qubit of a device."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import pdist, squareform

# Further rounds make no visible change to a drawing of 156 heavy-hex qubits.
_ROUNDS = 200


def qubit_positions(backend: Any, coupled: np.ndarray, given: ArrayLike | None) -> np.ndarray:
    """Return two coordinates for each qubit: the caller's, the backend's, or else computed ones.

    ``coupled`` says which two qubits have a coupler, dead or not.
    """
    places = own_positions(backend) if given is None else _checked(given, len(coupled))
    if places is None and given is not None:
        raise ValueError(
            f"positions must hold two finite coordinates for each of the {len(coupled)} qubits."
        )
    return _drawn(coupled) if places is None else places


def own_positions(backend: Any) -> np.ndarray | None:
    """Return the coordinates that a backend states for its qubits, if it does."""
    # IBM's backends, real and fake, have a configuration. BackendV2 itself promises none.
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    return _checked(getattr(configuration, "coords", None), backend.num_qubits)


def _checked(coordinates: Any, num_qubits: int) -> np.ndarray | None:
    try:
        places = np.array(coordinates, dtype=float)
    except (TypeError, ValueError):
        return None
    return places if places.shape == (num_qubits, 2) and np.isfinite(places).all() else None


def _drawn(coupled: np.ndarray) -> np.ndarray:
    """Place the qubits so that their distances are close to the numbers of couplers between them.

    Classical scaling gives the start, and stress majorisation improves it. Rustworkx's spring
    layout starts at random, and so can leave a lattice folded.
    """
    count = len(coupled)
    hops = shortest_path(coupled, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    # A small scatter parts the qubits that symmetry would put in one place.
    places = np.random.default_rng(0).normal(scale=0.01, size=(count, 2))
    places[:, :count] += (vectors * np.sqrt(np.abs(values)))[:, :-3:-1]
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True, rtol=1e-10)
    for _ in range(_ROUNDS):
        pulls = weights * hops / np.maximum(squareform(pdist(places)), 1e-9)
        places = inverse @ (pulls.sum(axis=1)[:, None] * places - pulls @ places)
    return places
