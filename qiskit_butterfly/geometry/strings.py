"""Random circuits of any size, averaged over sampled Pauli strings.

Haar-random one-qubit gates leave of a Pauli string only which sites it occupies, and that pattern
follows a Markov chain. See Nahum, Vijay and Haah, "Operator Spreading in Random Unitary Circuits",
arXiv:1705.08975. A site's occupation is one bit, so a word of memory holds it for 64 strings, and a
gate acts on them all with a few logical operations.

It serves ``reference`` and the forecast behind a plan. No measurement reads it.
"""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from qiskit_butterfly.circuits.random_circuits import RandomCircuits
from qiskit_butterfly.circuits.strings import ensemble_chances

# This many strings leave a standard error of at most 0.003 in C.
NUM_STRINGS = 65_536
# The strings are counted in this many batches, whose scatter gives an error bar to a fifth.
_BATCHES = 16
# The random outcomes that are drawn in advance, in words. Their shares are exact to one in this.
_POOL = 16_384
# The pattern of each Pauli on a pair: 1 if its first site is occupied, and 2 if its second is.
_PATTERNS = np.array([(index % 4 > 0) + 2 * (index > 3) for index in range(16)])


def transitions(gate: np.ndarray | None) -> np.ndarray:
    """Return the odds of a pair's patterns, by [after, before]. None is a Haar-random gate.

    They do not depend on the order of the two sites.
    """
    members = np.equal.outer(range(4), _PATTERNS)
    return members @ ensemble_chances(gate) @ members.T / members.sum(axis=1)


class RandomGates:
    """Applies random gates to strings whose occupations are packed into words.

    Drawing an outcome for each string and gate would take nearly all the time. So the outcomes
    come from a shuffled pool, which each gate reads from another place on. Two gates that read
    from the same place would be correlated, so the pool is shuffled again once all are used.
    """

    def __init__(self, gate: np.ndarray | None, words: int, rng: np.random.Generator) -> None:
        self._rng, self._words = rng, words
        # Each of a word's 64 bits gets evenly spaced quantiles, in an order of its own.
        quantiles = rng.permuted(np.arange(_POOL) + rng.random((64, 1)), axis=1).T / _POOL
        pool = []
        for odds in transitions(gate).T[1:]:
            after = 1 + (quantiles >= odds[1]).view(np.uint8) + (quantiles >= odds[1] + odds[2])
            pool += [np.packbits(after & site).view(np.uint64) for site in (1, 2)]
        self._pool = np.array(pool)
        self._shuffle()

    def _shuffle(self) -> None:
        order = self._rng.permutation(_POOL)
        wrapped = self._pool.take(np.resize(order, _POOL + self._words), axis=1)
        self._outcomes = np.lib.stride_tricks.sliding_window_view(wrapped, self._words, axis=1)
        self._unused = self._rng.permutation(_POOL)

    def apply(self, occupied: np.ndarray, pairs: np.ndarray) -> None:
        """Apply a gate to each of some disjoint pairs of rows, in place."""
        # So few words at a time stay in the processor's cache.
        at_once = max(_POOL // self._words, 1)
        for start in range(0, len(pairs), at_once):
            first, second = pairs[start : start + at_once].T
            a, b = occupied[first], occupied[second]
            both = a & b
            a ^= both
            b ^= both
            if len(self._unused) < len(first):
                self._shuffle()
            drawn = self._outcomes[:, self._unused[: len(first)]]
            self._unused = self._unused[len(first) :]
            occupied[first] = a & drawn[0] | b & drawn[2] | both & drawn[4]
            occupied[second] = a & drawn[1] | b & drawn[3] | both & drawn[5]


def count_ones(words: np.ndarray) -> np.ndarray:
    """Return the number of set bits along the last axis."""
    return np.bitwise_count(words).sum(axis=-1, dtype=np.uint16)


def occupations(ensemble: RandomCircuits, source: int) -> Iterator[np.ndarray]:
    """Yield the share of the strings on each site after 0, 1, 2, … layers, by [batch, site]."""
    words = NUM_STRINGS // 64
    gates = RandomGates(ensemble.gate, words, np.random.default_rng(0))
    occupied = np.zeros((ensemble.num_qubits, words), dtype=np.uint64)
    occupied[source] = ~np.uint64(0)
    for pairs in cycle(np.array(layer, dtype=int).reshape(-1, 2) for layer in ensemble.layers):
        counts = count_ones(occupied.reshape(len(occupied), _BATCHES, -1))
        yield counts.T * np.float32(_BATCHES / NUM_STRINGS)
        gates.apply(occupied, pairs[counts[pairs].any(axis=(1, 2))])
