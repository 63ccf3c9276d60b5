"""Random brick walls, averaged exactly by following the odds of every pattern of occupied sites."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from qiskit_butterfly.circuits.gates import Step, apply_gates
from qiskit_butterfly.circuits.random_circuits import RandomCircuits, brickwall_layers
from qiskit_butterfly.geometry.dynamics import MAX_TIMES
from qiskit_butterfly.geometry.strings import transitions

# Beyond this many sites, following the odds of all patterns is slower than sampling strings.
MAX_SITES = 22
# The sites that are followed behind a string's end. Those farther back count as scrambled.
_WINDOW = 12


def occupations(ensemble: RandomCircuits, source: int) -> Iterator[np.ndarray]:
    """Yield the chance that each site is occupied after 0, 1, 2, … layers, as one row."""
    matrix, odds = transitions(ensemble.gate), np.zeros(2**ensemble.num_qubits)
    odds[1 << source] = 1
    for layer in cycle(ensemble.layers):
        rest, occupied = odds, []
        for _ in range(ensemble.num_qubits):
            empty, full = rest.reshape(2, -1)
            rest = empty + full
            occupied.append(full.sum())
        yield np.array([occupied[::-1]])
        odds = apply_gates(odds, (Step(tuple(sorted(pair)), matrix) for pair in layer))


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
    layer = [Step(pair, matrix) for pair in brickwall_layers(_WINDOW)[0]]
    # The odds of each pattern, times the 0th, 1st and 2nd power of the window's position.
    moments = np.zeros((3, 2**_WINDOW))
    moments[0, -1] = 1
    history = []
    for _ in range(MAX_TIMES):
        after = apply_gates(moments, layer)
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
