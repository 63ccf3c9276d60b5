"""Random brick walls, averaged exactly.

Haar-random one-qubit gates leave of a Pauli string only which sites it occupies, and that pattern
follows a Markov chain. See Nahum, Vijay and Haah, "Operator Spreading in Random Unitary Circuits",
arXiv:1705.08975.
"""

import numpy as np

from qiskit_butterfly.circuits.random_circuits import (
    RandomCircuits,
    brickwall_layers,
    pauli_weights,
)

MAX_MARKOV_SITES = 22
# The pattern of each Pauli on a pair: 1 if its first site is occupied, and 2 if its second is.
_PATTERNS = np.array([(index % 4 > 0) + 2 * (index > 3) for index in range(16)])
# The sites that are followed behind a string's end. Those farther back count as scrambled.
_WINDOW = 12
_MAX_LAYERS = 20_000


def transitions(gate: np.ndarray | None) -> np.ndarray:
    """Return the odds of a pair's patterns, by [after, before]. None is a Haar-random gate."""
    if gate is None:
        weights = np.pad(np.full((15, 15), 1 / 15), (1, 0))
        weights[0, 0] = 1
    else:
        weights = pauli_weights(gate)
    members = np.equal.outer(range(4), _PATTERNS)
    return members @ weights @ members.T / members.sum(axis=1)


class MarkovCommutator:
    """The mean C_j(t) of an ensemble, which is ``height`` times the chance that j is occupied."""

    method = "the Markov chain of Pauli strings"
    times_at_once = 1

    def __init__(self, ensemble: RandomCircuits, source: int, height: float = 1.5) -> None:
        self._height = height
        self._num_sites, self._layers = ensemble.num_qubits, ensemble.layers
        self._transitions = transitions(ensemble.gate)
        self._odds = np.zeros(2**self._num_sites)
        self._odds[1 << source] = 1
        self._rows = [self._commutators()]

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Return C by [time, site]."""
        while len(self._rows) <= times.max(initial=0):
            for pair in self._layers[(len(self._rows) - 1) % len(self._layers)]:
                self._odds = _on_pair(self._odds, self._transitions, pair)
            self._rows.append(self._commutators())
        return np.array(self._rows)[times.astype(int)]

    def _commutators(self) -> np.ndarray:
        odds, occupied = self._odds, []
        for _ in range(self._num_sites):
            empty, full = odds.reshape(2, -1)
            odds = empty + full
            occupied.append(full.sum())
        return self._height * np.array(occupied[::-1])


def _on_pair(odds: np.ndarray, matrix: np.ndarray, pair: tuple[int, int]) -> np.ndarray:
    """Apply the transitions to any two sites. They do not depend on the order of the two."""
    low, high = sorted(pair)
    if high == low + 1:
        return _layer(odds, matrix, range(low, high))
    split = odds.reshape(-1, 2, 1 << high - low - 1, 2, 1 << low)
    moved = np.tensordot(matrix.reshape(2, 2, 2, 2), split, ([2, 3], [1, 3]))
    return moved.transpose(2, 0, 3, 1, 4).ravel()


def _layer(odds: np.ndarray, matrix: np.ndarray, sites: range) -> np.ndarray:
    """Apply the transitions to each site and the next, on the last axis."""
    shape = odds.shape
    for site in sites:
        if site < 4:
            odds = odds.reshape(-1, 4 << site) @ np.kron(matrix.T, np.eye(1 << site))
        else:
            odds = matrix @ odds.reshape(-1, 4, 1 << site)
    return odds.reshape(shape)


def brickwall_front(ensemble: RandomCircuits) -> tuple[float, float]:
    """Compute the butterfly velocity and diffusion constant of infinitely wide random circuits.

    The Markov chain is followed in a window that moves with the end of the Pauli string.

    Args:
        ensemble: From :func:`~qiskit_butterfly.models.random_brickwall`. Its width does not matter.

    Returns:
        v and D, with time in layers. For Haar-random gates they are 3/5 and 8/25.
    """
    if not isinstance(ensemble, RandomCircuits):
        raise TypeError(f"ensemble must come from models.random_brickwall, not {ensemble!r}.")
    if ensemble.layers != brickwall_layers(ensemble.num_qubits):
        raise ValueError(
            "ensemble must be a brick wall on a chain, as from models.random_brickwall. On other "
            "graphs, use exact_velocity."
        )
    matrix, scrambled = transitions(ensemble.gate), np.array([0.25, 0.75])
    # The odds of each pattern, times the 0th, 1st and 2nd power of the window's position.
    moments = np.zeros((3, 2**_WINDOW))
    moments[0, -1] = 1
    history = []
    for _ in range(_MAX_LAYERS):
        after = _layer(moments, matrix, range(0, _WINDOW, 2))
        # The window ends with the next layer's leading pair, one site on or 1, 3, … back.
        ahead = np.pad(after.reshape(3, -1, 2).sum(axis=2), ((0, 0), (0, 2 ** (_WINDOW - 1))))
        behind = np.multiply.outer(after, scrambled)
        moments = np.zeros_like(after)
        for shift in range(1, -_WINDOW - 2, -2):
            odds = ahead if shift == 1 else behind.reshape(3, -1)[:, : 2**_WINDOW]
            leading = odds * (np.arange(2**_WINDOW) >= 2 ** (_WINDOW - 2))
            moments += np.array([[1, 0, 0], [shift, 1, 0], [shift**2, 2 * shift, 1]]) @ leading
            if shift < 1:
                behind = np.multiply.outer(odds, np.kron(scrambled, scrambled))
        _, mean, square = moments.sum(axis=1)
        history.append((mean, square - mean**2))
        rates = np.diff(history[-5::2], axis=0) / 2
        if len(history) > 4 * _WINDOW and np.abs(rates[1] - rates[0]).max() < 1e-9:
            break
    return max(float(rates[1, 0]), 0.0), max(float(rates[1, 1] / 2), 0.0)
