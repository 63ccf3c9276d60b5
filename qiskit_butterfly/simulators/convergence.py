"""Grow an operator network's bonds until it is accurate, and say how far it can be trusted.

Resampling makes a network random, so the scatter of a few runs is part of its error. The rest is
a bias, of four kinds:

- What still changes when χ is doubled, beyond the scatter.
- A lag of the front, in proportion to what was resampled along its way. Two values of χ can agree
  and both be late, so the first kind does not cover this one.
- Loops. Belief propagation takes the arrivals from the two sides of a loop for independent, which
  makes the front early where they meet and from there on. No χ mends that.
- Unscrambling. What is resampled away would have been needed to run the operator back. So if it is
  seen to shrink, as in a circuit that holds its own inverse, all that weight counts as error.

The factors are set on the circuits of ``python -m test.benchmarks.network``.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from qiskit_butterfly.circuits.gates import Step
from qiskit_butterfly.circuits.network import Network, affordable_bond

from .local import Answer

# The most work for one circuit, in the units of ``Network.work``: about two minutes of one core.
MAX_WORK = 6e9
# The most memory for one network, and for those that are kept to go on from.
_MAX_BYTES = 5e8
# Four runs give a scatter to about 40%, and halve it.
_RUNS = 4
# The error of a correlator in mid-front: times the resampled amplitude over χ, and for a fully
# entangled loop, over its length to the power 3/2.
_LAG, _LOOP = 0.03, 2.2
# A resampled operator follows a reversal for half a site or more, and otherwise shrinks by chance
# by a quarter at most.
_RETREAT = 0.4
# A correlator falls from 1 to 0 across a front. With a larger bias than this it is not given,
# unless its shot noise is about as large.
_MAX_BIAS = 0.18

_controller = cache(ThreadpoolController)


class Evolution(NamedTuple):
    """Layers of transfer matrices, and how a network is read after them, as [batch, ...]."""

    layers: list[list[Step]]
    read: Callable[[Network], np.ndarray]


class Networks:
    """Evolves networks, and keeps the latest, since a later time's circuit begins like theirs.

    A layer's random numbers come from a hash of the seed and of the layers up to it. So a result is
    the same whether it was continued or begun afresh.
    """

    def __init__(self) -> None:
        self._kept: dict[bytes, Network] = {}

    def __reduce__(self) -> tuple:
        return Networks, ()

    def converged(
        self,
        evolutions: Sequence[Evolution],
        strings: Sequence[Mapping[int, int]],
        correlators: Callable[[np.ndarray], np.ndarray],
        sites: Sequence[Sequence[int]],
        aim: tuple[float, float],
        rng: np.random.Generator,
    ) -> Answer:
        """Return the mean of what is read, by [string, ...], and the errors of its correlators.

        Args:
            evolutions: Ways to find the same numbers, between which the runs are shared.
            strings: The Pauli strings that are evolved.
            correlators: Turns the mean into the numbers that matter, each 1 before the front.
            sites: For each of those, the sites on which it is read.
            aim: The shot noise at a full signal, and the most work to spend on getting below it.
            rng: Only its root seed is used, which all the times of a velocity share.
        """
        batch, seed = [*strings] * (_RUNS // len(evolutions)), rng.bit_generator.seed_seq.entropy  # type: ignore[attr-defined]
        if not (bond := affordable_bond(evolutions[0].layers, 8, 2**15) // 2):
            raise ValueError(
                "The circuit is too wide for an exact simulation, and a site has more than 15 "
                "partners, too many for the operator network. Use fewer sites or shorter-ranged "
                "gates. plan() works at any width."
            )
        lower = None
        while True:
            networks = [self._evolved(one.layers, batch, bond, seed) for one in evolutions]
            read = np.concatenate([e.read(n) for e, n in zip(evolutions, networks, strict=True)])
            runs, network = read.reshape(_RUNS, len(strings), *read.shape[1:]), networks[0]
            # A correlator may be a ratio of means, so its variance comes from a jackknife.
            others = [correlators(rest / (_RUNS - 1)) for rest in runs.sum(axis=0) - runs]
            value, std = np.mean(others, axis=0), np.std(others, axis=0) * np.sqrt(_RUNS - 1)
            change = abs(value - lower[0]) - 2 * np.hypot(std, lower[1]) if lower else 0
            change *= any(network.resampled.values())
            # A late or early front changes a value by its slope, which is least on the plateau.
            reached = np.clip(1 - value, 0, 1)
            lag, loops = _doubts(network, sites) * reached * (4 - 3.75 * reached)
            # All the times of a velocity share their runs, whose scatter so does not average out.
            bias = lag + np.maximum(change, std) + reached * _unscrambled(network)
            growth = 2 ** max([2, *(len(site.neighbours) for site in network.sites.values())])
            spent = max(network.work * len(networks) / aim[1], network.nbytes / _MAX_BYTES)
            # Scatter alone puts a few of many probes over any limit, so one in ten may be.
            noise = aim[0] / (network.signal.mean() + 1e-30)
            excess = bias / np.maximum(noise, loops / 4)
            is_enough = growth * spent > 1 or np.sum(excess > 1) <= np.sum(excess > 0.1) // 10
            if not any(network.resampled.values()) or (lower and is_enough):
                break
            lower, bond = (value, std), 2 * bond
        is_lost = bias + loops > max(_MAX_BIAS, 2 * noise)
        cause = (
            "the operator network cannot vouch for them, since the front has run around short "
            "loops of the circuit's graph. Use an earlier time, or fewer sites"
            if (loops > bias)[is_lost].any()
            else f"the operator network has not converged at its largest bond, χ = {bond}. Use an "
            "earlier time or nearer probes, or a circuit that does not undo its own scrambling"
        )
        bias = np.where(is_lost, np.inf, bias + loops)
        return Answer(runs.mean(axis=0), "operator network", std**2, bias, cause * any(is_lost))

    def _evolved(
        self, layers: list[list[Step]], strings: list[Mapping[int, int]], bond: int, seed: object
    ) -> Network:
        keys = list(accumulate(layers, _hashed, initial=repr((seed, strings, bond)).encode()))
        done = max((k for k, key in enumerate(keys) if key in self._kept), default=0)
        network = self._kept.get(keys[done]) or Network.of(strings, bond)
        # A layer's gates share the threads that BLAS may use, unless they are too small to gain.
        threads = max([1, *(one["num_threads"] for one in _controller().info() if bond > 16)])
        todo = range(done + 1, len(keys))
        with _controller().limit(limits=1), ThreadPoolExecutor(threads) as pool:
            for k in tqdm(todo, f"network, χ = {bond}", disable=None, delay=2, leave=False):
                rng = np.random.default_rng(list(keys[k]))
                network = network.after(layers[k - 1], rng, pool.map if threads > 1 else map)
                # The next time's circuit parts from this one within its last few layers.
                if len(layers) - k in (0, 1, 2, 4, 8, 16):
                    self._kept[keys[k]] = network
                    while sum(one.nbytes for one in self._kept.values()) > _MAX_BYTES:
                        del self._kept[next(iter(self._kept))]
        return network


def _hashed(earlier: bytes, layer: list[Step]) -> bytes:
    # Rounded, so that digits which vary with the thread count do not change the random numbers.
    entries = (np.rint(gate.matrix * 1e7).astype(np.int32).tobytes() for gate in layer)
    sites = repr([gate.sites for gate in layer]).encode()
    return hashlib.sha256(b"".join([earlier, sites, *entries])).digest()


def _unscrambled(network: Network) -> float:
    """Return the weight that was resampled before the operator last shrank, and at most 1."""
    lost, sizes = np.cumsum([np.zeros(2), *network.history], axis=0).T
    later = np.minimum.accumulate(sizes[::-1])[::-1]
    return min(lost[sizes - later > _RETREAT].max(initial=0), 1)


def _doubts(network: Network, groups: Sequence[Sequence[int]]) -> np.ndarray:
    """Return the errors from resampling and from loops in mid-front, for each group of sites.

    Both add up along the way that the front has taken. A loop counts at the site that closes it.
    """
    graph: rx.PyGraph = rx.PyGraph()
    nodes: dict[int, int] = {}
    totals: dict[int, np.ndarray] = {}
    for site, (_, neighbours) in network.sites.items():
        earlier = [(network.entanglement(site, n), n) for n in neighbours if n in nodes]
        nodes[site], totals[site] = graph.add_node(site), np.zeros(2)
        for strength, other in sorted(earlier, reverse=True):
            lag = _LAG * network.resampled[frozenset((site, other))] / network.bond
            ends = nodes[site], nodes[other]
            way = rx.dijkstra_shortest_path_lengths(graph, ends[0], lambda _: 1, ends[1])
            loop = sum(_LOOP * strength / (1 + length) ** 1.5 for length in way.values())
            totals[site] = np.maximum(totals[site], np.add(totals[other], [lag, 0]))
            totals[site][1] += loop
            graph.add_edge(*ends, None)
    # Some of the error of the loops flows back to every site.
    shared = np.mean([np.zeros(2), *totals.values()], axis=0) * [0, 1]
    own = [np.mean([totals.get(site, np.zeros(2)) for site in one], axis=0) for one in groups]
    return (own + shared).T
