"""Grow an operator network's bonds until it is accurate, and say how far it can be trusted.

Resampling makes a network random, so the scatter of a few runs is part of its error. The rest is
a bias, of four kinds:

- What still changes when χ is doubled. The bias falls about as 1/χ, so as much again is left.
  Resampling keeps only the means on one side of a bond, so for a kick on several sites that change
  is carried on to where nothing is resampled.
- A lag of the front, in proportion to what was resampled along its way. Two values of χ can agree
  and both be late, so the first kind does not cover this one.
- Loops. Belief propagation takes the arrivals from the two sides of a loop for independent, which
  makes the front early where they meet and from there on. No χ mends that.
- Unscrambling. What is resampled away would have been needed to run the operator back. So if the
  operator shrinks by more than a short step back explains, all that weight counts as error.

The factors below are fitted to state vectors of 8 to 16 sites, and to long chains at a larger χ.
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
# The first two values of χ are always run, so their tensors are kept to this many entries a Pauli.
_FIRST_ENTRIES = 2**15
# Four runs give their scatter to about 40%, and halve it.
_RUNS = 4
# A correlator's error in mid-front is this times the resampled amplitude over χ.
_LAG = 0.03
# A fully entangled loop adds this, over its length to the power 3/2.
_LOOP = 2.6
# A resampled front follows a reversal for half a site or more. By chance it falls back a quarter.
_RETREAT = 0.4
# A correlator falls from 1 to 0 across a front. With a larger bias than this it is not given,
# unless its shot noise is about as large.
_MAX_BIAS = 0.18

_blas = cache(ThreadpoolController)


class Evolution(NamedTuple):
    """Layers of transfer matrices, and how a network is read after them, as [batch, ...]."""

    layers: list[list[Step]]
    read: Callable[[Network], np.ndarray]


class Aim(NamedTuple):
    """The shot noise of a correlator at a full signal, and the most work to get below it."""

    noise: float
    work: float


class _Level(NamedTuple):
    """The correlators at one χ, their scatter, and all the weight that was resampled away."""

    value: np.ndarray
    std: np.ndarray
    loss: float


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
        aim: Aim,
        rng: np.random.Generator,
    ) -> Answer:
        """Return the mean of what is read, by [string, ...], and the errors of its correlators.

        Args:
            evolutions: Ways to find the same numbers, between which the runs are shared.
            strings: The Pauli strings that are evolved.
            correlators: Turns the mean into the numbers that matter, each 1 before the front.
            sites: For each of those, the sites on which it is read.
            aim: When to stop doubling χ.
            rng: Only its root seed is used, which all the times of a velocity share.
        """
        seed = rng.bit_generator.seed_seq.entropy  # type: ignore[attr-defined]
        batch = [*strings] * (_RUNS // len(evolutions))
        bond = affordable_bond(evolutions[0].layers, 8, _FIRST_ENTRIES) // 2
        if not bond:
            raise ValueError(
                "The circuit is too wide for an exact simulation, and a site has more than 15 "
                "partners, too many for the operator network. Use fewer sites or shorter-ranged "
                "gates. plan() works at any width."
            )
        before = None
        while True:
            networks = [self._evolved(one.layers, batch, bond, seed) for one in evolutions]
            read = np.concatenate([e.read(n) for e, n in zip(evolutions, networks, strict=True)])
            runs = read.reshape(_RUNS, len(strings), *read.shape[1:])
            level = _Level(*_jackknife(correlators, runs), sum(networks[0].losses))
            bias, loops = _biases(networks[0], sites, level.value)
            noise = aim.noise / (networks[0].signal.mean() + 1e-30)
            likely, most = _still_to_change(before or level, level, is_one_sided=len(sites[0]) == 1)
            # Scatter alone puts a few of many probes over any limit, so one in ten may be.
            excess = (bias + likely) / np.maximum(noise, loops / 10)
            is_accurate = np.sum(excess > 1) <= np.sum(excess > 0.1) // 10
            is_last = is_accurate or not can_double(networks[0], aim.work / len(networks))
            if not level.loss or (before and is_last):
                break
            before = level
            bond *= 2
        is_lost = bias + likely + loops > max(_MAX_BIAS, 2 * noise)
        cause = _cause(bond, bool((loops > bias + likely)[is_lost].any())) if is_lost.any() else ""
        bias = np.where(is_lost, np.inf, bias + loops)
        # Where the work ran out first, the scatter may hide as much bias as it shows.
        bound = bias + (likely if is_accurate else most)
        mean = runs.mean(axis=0)
        return Answer(mean, "operator network", level.std**2, bound, cause, bias + likely)

    def _evolved(
        self, layers: list[list[Step]], strings: list[Mapping[int, int]], bond: int, seed: object
    ) -> Network:
        keys = list(accumulate(layers, _hashed, initial=repr((seed, strings, bond)).encode()))
        done = max((k for k, key in enumerate(keys) if key in self._kept), default=0)
        network = self._kept.get(keys[done]) or Network.of(strings, bond)
        # A layer's gates share the threads that BLAS may use, unless they are too small to gain.
        threads = max([1, *(one["num_threads"] for one in _blas().info())]) if bond > 16 else 1
        todo = range(done + 1, len(keys))
        with _blas().limit(limits=1), ThreadPoolExecutor(threads) as pool:
            for k in tqdm(todo, f"network, χ = {bond}", disable=None, delay=2, leave=False):
                rng = np.random.default_rng(list(keys[k]))
                network = network.after(layers[k - 1], rng, pool.map if threads > 1 else map)
                if network.nbytes > 4 * _MAX_BYTES:
                    raise ValueError(
                        f"The operator network outgrows its memory on {len(network.sites)} sites, "
                        f"even at χ = {bond}. Use fewer sites or a shallower circuit."
                    )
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


def _jackknife(function: Callable, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a function of the mean over the runs, which may be a ratio, and its standard error."""
    others = [function(rest / (len(runs) - 1)) for rest in runs.sum(axis=0) - runs]
    return np.mean(others, axis=0), np.std(others, axis=0) * np.sqrt(len(runs) - 1)


def _still_to_change(
    before: _Level, now: _Level, *, is_one_sided: bool
) -> tuple[np.ndarray | float, np.ndarray | float]:
    """Return how far the correlators are likely to move with χ, and how far at most."""
    if not now.loss:
        return 0.0, 0.0
    change, scatter = abs(now.value - before.value), np.hypot(now.std, before.std)
    if is_one_sided:
        # Behind the front a site's change may pass through zero, so the others' counts too.
        most = change + scatter + change.mean() * np.clip(1 - now.value, 0, 1)
        # The times of a velocity share their runs, so their scatter is a bias there too.
        return np.maximum(change - 2 * scatter, now.std), most
    # The error is taken to grow with the share of the operator that was ever resampled. Where that
    # is nearly all of it at both χ, their agreement says little.
    share, earlier = 1 - np.exp([-now.loss, -before.loss])
    lever = max(share / max(earlier - share, share / 10), 1)
    # An overlap shrinks by a factor, so one that is near 0 may have been anything.
    size = abs(now.value) + 1e-9
    most = size * np.expm1(np.minimum(lever * (change + scatter) / size, np.log1p(1 / size)))
    return most, most


def can_double(network: Network, most_work: float) -> bool:
    """Return whether twice the network's χ would stay within the limits of work and memory."""
    growth = 2 ** max([2, *(len(site.neighbours) for site in network.sites.values())])
    return growth * network.work <= most_work and growth * network.nbytes <= _MAX_BYTES


def _cause(bond: int, is_loop: bool) -> str:
    if is_loop:
        return (
            "the operator network cannot vouch for them, since the front has run around short "
            "loops of the circuit's graph. Use an earlier time, or fewer sites"
        )
    return (
        f"the operator network has not converged at its largest bond, χ = {bond}. Use an earlier "
        "time or nearer probes, or a circuit that does not undo its own scrambling"
    )


def _biases(
    network: Network, groups: Sequence[Sequence[int]], values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bias from resampling and that from loops, of correlators on groups of sites."""
    lags, loops = _along_the_front(network)
    lag = np.array([np.mean([lags.get(site, 0) for site in group]) for group in groups])
    loop = np.array([np.mean([loops.get(site, 0) for site in group]) for group in groups])
    # Some of the error of the loops flows back to every site.
    loop += np.mean([0, *loops.values()]) / 2
    # A late or early front changes a value by its slope: 1 in mid-front, and a quarter behind it.
    reached = np.clip(1 - values, 0, 1)
    slope = 4 * reached * (1 - reached) + reached**2 / 4
    return lag * slope + reached * _unscrambled(network), loop * slope


def _along_the_front(network: Network) -> tuple[dict[int, float], dict[int, float]]:
    """Return each site's errors in mid-front, from resampling and from loops.

    Both add up along the way that the front has taken. A loop adds to the site that closes it, and
    is the least error of its other sites.
    """
    graph: rx.PyGraph = rx.PyGraph()
    nodes = {site: graph.add_node(site) for site in network.sites}
    lags: dict[int, float] = {}
    loops: dict[int, float] = {}
    for site, (_, neighbours) in network.sites.items():
        earlier = [other for other in neighbours if other in lags]
        steps = (_LAG * network.resampled[frozenset((site, n))] / network.bond for n in earlier)
        lags[site] = max(
            (lags[n] + step for n, step in zip(earlier, steps, strict=True)), default=0
        )
        loops[site] = max((loops[other] for other in earlier), default=0)
        # The strongest bond joins the site to the graph, and each weaker one may close a loop.
        for strength, other in sorted((network.entanglement(site, n), n) for n in earlier)[::-1]:
            ways = rx.dijkstra_shortest_paths(graph, nodes[site], nodes[other])
            for way in ways.values():
                error = _LOOP * strength / len(way) ** 1.5
                loops[site] += error
                loops |= {graph[node]: max(loops[graph[node]], error) for node in way}
            graph.add_edge(nodes[site], nodes[other], None)
    return lags, loops


def _unscrambled(network: Network) -> float:
    """Return the weight, at most 1, that was resampled before the operator last retreated."""
    lost, sizes = np.cumsum([0, *network.losses]), np.cumsum([0, *network.growth])
    least = np.minimum.accumulate(sizes[::-1])[::-1]
    # One front leaves by each bond of the first site.
    fronts = max([1, *(len(site.neighbours) for site in [*network.sites.values()][:1])])
    # A retreat that lasts to the end has not stalled, and may be a short last step back in time.
    allowed = _RETREAT * fronts * np.where(sizes[-1] - least > _RETREAT / 2, 1, 1.5)
    return min(lost[sizes - least > allowed].max(initial=0), 1)
