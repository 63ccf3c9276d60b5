"""Random circuits of any size, averaged over sampled Pauli strings.

Each string follows the Markov chain of ``markov``. A site's occupation is one bit, so a word of
memory holds it for 64 strings, and a gate acts on them all with a few logical operations.
"""

from collections.abc import Iterator

import numpy as np

from qiskit_butterfly.circuits.random_circuits import RandomCircuits

from .markov import transitions

# This many strings leave a standard error of at most 0.003 in C.
NUM_STRINGS = 65_536
# The strings are counted in this many batches, whose scatter gives an error bar to a fifth.
_BATCHES = 16
# The random outcomes that are drawn in advance, in words. Their shares are exact to one in this.
_POOL = 16_384
# The words that are worked on at once, so that they stay in the processor's cache.
_WORDS_AT_ONCE = 16_384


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
        at_once = max(_WORDS_AT_ONCE // self._words, 1)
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


class SampledCommutator:
    """The mean C_j(t) of an ensemble, from the share of the strings that occupy site j."""

    method = f"the Markov chain, sampled with {NUM_STRINGS:,} Pauli strings"
    times_at_once = 1

    def __init__(
        self, ensemble: RandomCircuits, source: int, seed: int = 0, height: float = 1.5
    ) -> None:
        self._height = height
        self._layers = [np.array(layer, dtype=int).reshape(-1, 2) for layer in ensemble.layers]
        self._gates = RandomGates(ensemble.gate, NUM_STRINGS // 64, np.random.default_rng(seed))
        self._occupied = np.zeros((ensemble.num_qubits, NUM_STRINGS // 64), dtype=np.uint64)
        self._occupied[source] = ~np.uint64(0)
        self._counts = [self._count()]

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Return C by [time, site]."""
        return self._height * self._counted(times).sum(axis=2) / NUM_STRINGS

    def stds(self, times: np.ndarray) -> np.ndarray:
        """Return the standard errors of C."""
        values = self(times)
        return np.sqrt(values * (self._height - values) / NUM_STRINGS)

    def redraws(self, times: np.ndarray) -> Iterator[np.ndarray]:
        """Yield tables that scatter about C as it does about the truth, with its correlations."""
        values = self(times)
        for counts in np.moveaxis(self._counted(times), 2, 0):
            own = self._height * _BATCHES / NUM_STRINGS * counts
            yield values + (own - values) / np.sqrt(_BATCHES - 1)

    def _counted(self, times: np.ndarray) -> np.ndarray:
        """Return the strings that occupy each site, by [time, site, batch]."""
        while len(self._counts) <= times.max(initial=0):
            pairs = self._layers[(len(self._counts) - 1) % len(self._layers)]
            self._gates.apply(self._occupied, pairs[self._counts[-1][pairs].any(axis=(1, 2))])
            self._counts.append(self._count())
        counts = [self._counts[int(time)] for time in times]
        return np.reshape(counts, (len(times), len(self._occupied), _BATCHES))

    def _count(self) -> np.ndarray:
        return count_ones(self._occupied.reshape(len(self._occupied), _BATCHES, -1))
