"""An evolved operator as a tensor network on the circuit's own graph.

The operator is written in the Pauli basis, so its tensors are real. Each site that it has reached
holds one, with a leg for the site's Pauli and a bond to each site that it is entangled with. A gate
is a Pauli transfer matrix, and is applied by the simple update: one matrix on each bond, its
*message*, stands for the rest of the network, and belief propagation keeps the messages consistent.
That is exact on a tree, and ignores the correlations that run around a loop.

Cutting a bond to its largest Schmidt weights would lose the front, which lives in the many small
ones. So a bond is *resampled*, as the particles of Fearnhead and Clifford's filter are. That leaves
the mean of anything on one side of the bond as it was, and makes the network random.

Every array has a leading *batch* axis, for operators and runs that go through the same gates.
Nothing here knows of protocols or of a noise model.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import ssyevd

from .gates import Step, fuse, in_layers
from .matrices import transfer_matrix

# A smaller Schmidt weight is dropped. Its amplitude is far below what a gate of any use adds.
_NEGLIGIBLE = 1e-9
# From this dimension on, a bond is updated in single precision, which takes half the time. Narrower
# bonds lie ahead of the front, where tiny amplitudes must be left to grow.
_SINGLE_FROM = 32
# The number of sites on which each Pauli of a pair acts.
_SIZES = np.add.outer([0, 1, 1, 1], [0, 1, 1, 1]).ravel()

Messages = dict[tuple[int, int], np.ndarray]


class Site(NamedTuple):
    """A tensor, indexed [batch, Pauli, *bonds], and the site at the other end of each bond."""

    tensor: np.ndarray
    neighbours: tuple[int, ...] = ()


class _Update(NamedTuple):
    """What a gate leaves: two sites, their bond's weights, and the figures that a network keeps."""

    ends: dict[int, Site]
    weights: np.ndarray
    signal: np.ndarray
    loss: float
    growth: float


@dataclass
class Network:
    """A batch of operators. :meth:`after` returns a new network, and leaves the old one valid.

    Attributes:
        bond: The largest dimension of a bond, χ.
        sites: Those that hold more than the identity, in the order in which they were reached.
        signal: The share of each operator's squared norm that damped gates have left.
        messages: For each bond (a, b), the overlaps of its vectors on the side of a.
        resampled: For each bond, the amplitudes that were resampled away while the front crossed
            it, added up. It is zero as long as the bond is exact.
        losses: For each layer, the weight that it resampled away, as a mean over the batch.
        growth: For each layer, the mean number of sites that its gates added to the strings.
        work: The numbers that its gates have handled, to which the time is about proportional.
    """

    bond: int
    sites: dict[int, Site]
    signal: np.ndarray
    messages: Messages = field(default_factory=dict)
    resampled: dict[frozenset[int], float] = field(default_factory=dict)
    losses: tuple[float, ...] = ()
    growth: tuple[float, ...] = ()
    work: int = 0

    @classmethod
    def of(cls, strings: Sequence[Mapping[int, int]], bond: int) -> Network:
        """Start from Pauli strings, each given by its sites' letters: 1, 2, 3 for X, Y, Z."""
        sites = {
            site: Site(np.eye(4)[[string.get(site, 0) for string in strings]])
            for site in sorted({site for string in strings for site in string})
        }
        return cls(bond, sites, np.ones(len(strings)))

    def after(
        self, layer: Sequence[Step], rng: np.random.Generator, each: Callable = map
    ) -> Network:
        """Return the network after one of the layers that :func:`layers_of` makes.

        ``each`` maps a function over the gates, and may do so in threads.
        """
        gates = [gate for gate in layer if not self.sites.keys().isdisjoint(gate.sites)]
        updates = list(each(self._update, gates, rng.random((len(gates), len(self.signal), 1))))
        new = Network(
            self.bond,
            dict(self.sites),
            math.prod((update.signal for update in updates), start=self.signal),
            dict(self.messages),
            dict(self.resampled),
            (*self.losses, sum(update.loss for update in updates)),
            (*self.growth, sum(update.growth for update in updates)),
            self.work,
        )
        for ends, weights, _, loss, _ in updates:
            a, b = ends
            unit = np.eye(weights.shape[1], dtype=weights.dtype)
            new.messages[a, b], new.messages[b, a] = weights[:, None] * unit, unit[None]
            # Behind the front all weights are small, and resampling them changes nothing.
            harm = math.sqrt(loss) * float(weights.max(axis=1).mean())
            new.resampled[frozenset(ends)] = self.resampled.get(frozenset(ends), 0) + harm
            # An entry of the pair's matrix takes four times as long as one of a tensor.
            new.work += 4 * 16 * weights.size * len(unit) + sum(
                e.tensor.size for e in ends.values()
            )
            for site, end in ends.items():
                new.sites[site] = end
                if not end.neighbours and np.square(end.tensor[:, 1:]).max() < _NEGLIGIBLE:
                    del new.sites[site]
        # Unitary gates that lose nothing leave all other messages as they are.
        if new.losses[-1] or not np.allclose(new.signal, self.signal, atol=0):
            new.messages = new.swept({})
        return new

    def densities(self, sites: Iterable[int]) -> np.ndarray:
        """Return each site's matrix ρ with ⟨O, K O⟩ / ⟨O, O⟩ = Σ ρ K, as [batch, site, 4, 4].

        Its diagonal holds the weights of the strings that have I, X, Y and Z on the site.
        """
        found = np.stack([self._contracted(site, self.messages, {}) for site in sites], axis=1)
        return found / np.trace(found, axis1=2, axis2=3)[..., None, None]

    def overlap(self, kicks: Mapping[int, np.ndarray]) -> np.ndarray:
        """Return ⟨O, K O⟩ / ⟨O, O⟩, where K is a product of one-site transfer matrices."""
        if len(kicks) == 1:
            return (self.densities(kicks)[:, 0] * next(iter(kicks.values()))).sum(axis=(1, 2))
        return (self._factors(kicks) / self._factors({})).prod(axis=0)

    def entanglement(self, a: int, b: int) -> float:
        """Return one minus the purity of a bond's Schmidt weights, as a mean over the batch."""
        both = self.messages[a, b] @ self.messages[b, a]
        both = both / np.trace(both, axis1=1, axis2=2)[:, None, None]
        return max(1 - float((both * both.mT).sum(axis=(1, 2)).mean()), 0)

    @cached_property
    def nbytes(self) -> int:
        """The memory that its tensors take."""
        return sum(site.tensor.nbytes for site in self.sites.values())

    def _site(self, site: int) -> Site:
        return self.sites.get(site) or Site(np.eye(4)[[0] * len(self.signal)])

    def _update(self, gate: Step, offsets: np.ndarray) -> _Update:
        """Apply one gate. ``offsets`` are the random numbers for resampling its bond."""
        a, b = gate.sites
        batch = len(self.signal)
        is_wide = (a, b) in self.messages and self.messages[a, b].shape[-1] >= _SINGLE_FROM
        dtype = np.float32 if is_wide else np.float64
        (first, left, rest_a), (second, right, rest_b) = (
            self._reduced(*pair, dtype) for pair in ((a, b), (b, a))
        )
        # Indexed [Pauli of a, Pauli of b] after the gate, and then the same before it.
        matrix = gate.matrix.astype(dtype).reshape(-1, 4, 4, 4, 4).transpose(0, 2, 1, 4, 3)
        rows, columns = left.shape[1] // 4, right.shape[1] // 4
        pair = (left @ right.mT).reshape(batch, 4, rows, 4, columns).swapaxes(2, 3)
        plain = pair.reshape(batch, 16, -1)
        pair = matrix.reshape(-1, 16, 16) @ plain
        before, after = np.vecdot(plain, plain), np.vecdot(pair, pair)
        grown = (after.T / after.sum(axis=1) - before.T / before.sum(axis=1)).mean(axis=1) @ _SIZES
        pair = pair.reshape(batch, 4, 4, rows, -1).swapaxes(2, 3).reshape(batch, 4 * rows, -1)
        u, v, weights, lost = _split(pair, self.bond, offsets)
        # Each tensor is projected on the other side's vectors, so no message is ever inverted.
        first = _projected(first, matrix, right, v * np.sqrt(weights)[..., None])
        second = _projected(second, matrix.transpose(0, 2, 1, 4, 3), left, u)
        ends = {}
        for site, other, tensor, bonds in ((a, b, first, rest_a), (b, a, second, rest_b)):
            # A bond of dimension 1 is no bond.
            if weights.shape[1] > 1:
                bonds[other] = weights.shape[1]
            ends[site] = Site(tensor.reshape(batch, 4, *bonds.values()), tuple(bonds))
        return _Update(ends, weights, after.sum(axis=1) / before.sum(axis=1), lost, grown)

    def _reduced(self, site: int, other: int, dtype: type) -> tuple:
        """Return a site's tensor, a small one with the same overlaps, and its other bonds' sizes.

        The first is indexed [batch, Pauli, other bonds, bond to ``other``]. The second has absorbed
        the messages on the other bonds, and is indexed [batch, Pauli and row, bond to ``other``].
        """
        tensor, neighbours = self._site(site)
        axis = 2 + (*neighbours, other).index(other)
        tensor = np.moveaxis(tensor if other in neighbours else tensor[..., None], axis, -1)
        tensor = np.ascontiguousarray(tensor, dtype)
        rest = dict(zip(filter(other.__ne__, neighbours), tensor.shape[2:], strict=False))
        batch, size, bond = len(tensor), math.prod(rest.values()), tensor.shape[-1]
        small = _absorbed(tensor, (_root(self.messages[one, site]) for one in rest))
        if size > 4 * bond:
            # The R of a QR decomposition, which is quickest to find from the Gram matrix.
            tall = small.reshape(batch, 4, size, bond).swapaxes(1, 2).reshape(batch, size, -1)
            small = _root(tall.mT @ tall).reshape(batch, -1, 4, bond).swapaxes(1, 2)
        return tensor.reshape(batch, 4, size, bond), small.reshape(batch, -1, bond), rest

    def _contracted(
        self, site: int, messages: Messages, kicks: Mapping, towards: int | None = None
    ) -> np.ndarray:
        """Contract a site with its kicked copy, but for its bond to a site, or else its Pauli."""
        tensor, neighbours = self._site(site)
        other = _absorbed(tensor, (None if n == towards else messages[n, site] for n in neighbours))
        if site in kicks:
            other = kicks[site].astype(tensor.dtype) @ other.reshape(len(tensor), 4, -1)
        axis = 1 if towards is None else 2 + neighbours.index(towards)
        shape = len(tensor), -1, tensor.shape[axis]
        bra, ket = (one.reshape(tensor.shape).swapaxes(axis, -1) for one in (tensor, other))
        return bra.reshape(shape).mT @ ket.reshape(shape)

    def _factors(self, kicks: Mapping[int, np.ndarray]) -> np.ndarray:
        """Return a factor for each site, whose product is ⟨O, K O⟩ by Bethe's formula.

        That is the product of the sites' contractions, over that of the bonds'.
        """
        # One sweep is exact on a tree. The others carry the kicks around any loops.
        messages = self.swept(kicks, sweeps=3)
        factors = []
        for a, site in self.sites.items():
            bonds = (messages[a, b] * messages[b, a] for b in site.neighbours if b < a)
            divisor = math.prod(one.sum(axis=(1, 2), dtype=float) + 1e-30 for one in bonds)
            factors.append(np.einsum("bii->b", self._contracted(a, messages, kicks)) / divisor)
        return np.array(factors)

    def swept(self, kicks: Mapping[int, np.ndarray], sweeps: int = 1) -> Messages:
        """Return the messages after passes towards the first site, and away from it."""
        messages = dict(self.messages)
        rank = {site: k for k, site in enumerate(self.sites)}
        outwards = [(a, b) for a in rank for b in self.sites[a].neighbours if rank[a] < rank[b]]
        for a, b in ([bond[::-1] for bond in reversed(outwards)] + outwards) * sweeps:
            found = self._contracted(a, messages, kicks, b)
            messages[a, b] = found / (np.abs(found).max(axis=(1, 2), keepdims=True) + 1e-30)
        return messages


def _absorbed(tensor: np.ndarray, matrices: Iterable[np.ndarray | None]) -> np.ndarray:
    """Multiply a matrix into each of the first bonds. ``None`` leaves a bond as it is."""
    shape = tensor.shape
    for axis, matrix in enumerate(matrices, 2):
        if matrix is not None and axis == len(shape) - 1:
            tensor = tensor.reshape(shape[0], -1, shape[-1]) @ matrix.astype(tensor.dtype).mT
        elif matrix is not None:
            split = tensor.reshape(shape[0], math.prod(shape[1:axis]), shape[axis], -1)
            tensor = matrix.astype(tensor.dtype)[:, None] @ split
    return tensor.reshape(shape)


def _root(gram: np.ndarray) -> np.ndarray:
    """Return R with Rᵀ R = ``gram``, whose diagonal is first raised by its rounding error."""
    unit = np.eye(gram.shape[-1], dtype=gram.dtype)
    rounding = len(unit) * np.finfo(gram.dtype).eps * np.abs(gram).max(axis=2, keepdims=True)
    return np.linalg.cholesky(gram + (rounding + 1e-20) * unit).mT


def _split(pair: np.ndarray, bond: int, offsets: np.ndarray) -> tuple:
    """Return the Schmidt vectors that are drawn from each matrix, and their new weights.

    The vectors of both sides are indexed [batch, vector, entry], and are divided by their singular
    values. Last comes the weight that was not drawn.
    """
    is_tall = pair.shape[1] > pair.shape[2]
    wide = pair.mT if is_tall else pair
    gram = wide @ wide.mT
    if gram.dtype == np.float64:
        old, vectors = np.linalg.eigh(gram)
    else:
        # NumPy would diagonalise in double precision, whatever it is given.
        old, vectors = map(np.array, zip(*(ssyevd(one)[:2] for one in gram), strict=True))
    old = old[:, ::-1]
    total = old.sum(axis=1, keepdims=True)
    least = max(_NEGLIGIBLE, 10 * np.finfo(old.dtype).eps) * old[:, :1]
    chosen, new, lost = resample(np.where(old > least, old / total, 0), bond, offsets)
    scale = (new > 0) / np.sqrt(np.take_along_axis(old, chosen, 1).clip(least))
    near = vectors.mT[np.arange(len(old))[:, None], -1 - chosen] * scale[..., None]
    far = near @ wide * scale[..., None]
    return *((far, near) if is_tall else (near, far)), new.astype(old.dtype), lost


def resample(weights: np.ndarray, count: int, offsets: np.ndarray) -> tuple:
    """Choose at most ``count`` of each row's descending weights, so that each keeps its mean.

    Weights above a level τ are kept. The others are drawn by systematic sampling, each with the
    chance weight/τ, and then weigh τ. The level is the one at which ``count`` remain.

    Args:
        weights: Indexed [row, weight].
        count: The most to choose from a row.
        offsets: A uniform random number for each row, as a column.

    Returns:
        The indices that are chosen, their new weights, and the mean weight that is not chosen.
    """
    if (rank := np.count_nonzero(weights, axis=1).max()) <= count:
        return np.tile(np.arange(rank), (len(weights), 1)), weights[:, :rank], 0.0
    tails = np.cumsum(weights[:, ::-1], axis=1, dtype=float)[:, ::-1]
    level = (tails[:, :count] / np.arange(count, 0, -1)).min(axis=1, keepdims=True).clip(1e-30)
    chances = np.minimum(weights / level, 1)
    is_drawn = np.diff(np.floor(chances.cumsum(axis=1) + offsets), prepend=0) > 0
    chosen = np.argsort(~is_drawn, axis=1, kind="stable")[:, :count]
    new = np.take_along_axis(is_drawn * np.maximum(weights, level), chosen, 1)
    return chosen, new, float((weights * (1 - chances)).sum(axis=1).mean())


def _projected(
    tensor: np.ndarray, matrix: np.ndarray, other: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    """Apply a gate to a tensor and its reduced partner, and project the partner on ``vectors``."""
    batch, count, bond = len(tensor), vectors.shape[1], tensor.shape[-1]
    vectors = vectors.reshape(batch, count, 4, 1, -1).transpose(0, 2, 3, 4, 1)
    # Indexed [batch, the partner's Pauli after the gate and before it, old bond, new bond].
    partner = other.reshape(batch, 1, 4, -1, bond).mT @ np.ascontiguousarray(vectors)
    matrix = matrix.transpose(0, 1, 3, 2, 4).reshape(-1, 16, 16)
    change = (matrix @ partner.reshape(batch, 16, -1)).reshape(batch, 4, 4 * bond, count)
    return tensor.swapaxes(1, 2).reshape(batch, 1, -1, 4 * bond) @ change


def layers_of(steps: Iterable[Step]) -> list[list[Step]]:
    """Sort transfer matrices on one or two sites into layers, each as early as it can be.

    A matrix may have a batch axis. One on a single site gets a partner that no other gate uses.
    """
    return in_layers(
        Step((*sites, -1 - sites[0]), np.kron(np.eye(4), matrix))
        if len(sites) == 1
        else Step(sites, matrix)
        for sites, matrix, _ in steps
    )


def transfers(steps: Iterable[Step]) -> list[Step]:
    """Merge the unitary gates on each pair, and return their Pauli transfer matrices."""
    return [Step(sites, transfer_matrix(matrix)) for sites, matrix, _ in fuse(steps)]


def affordable_bond(layers: Iterable[Iterable[Step]], most: int, entries: int) -> int:
    """Return the largest χ up to ``most`` at which no site's bonds span more than ``entries``."""
    pairs = {frozenset(gate.sites) for layer in layers for gate in layer}
    degree = max(Counter(site for pair in pairs for site in pair).values(), default=1)
    return min(most, int(entries ** (1 / degree) + 1e-9))


def spreading(
    periods: Iterable[Sequence[Step]], num_sites: int, source: int, bond: int = 8, seed: int = 0
) -> Iterator[np.ndarray]:
    """Yield a rough C on every site after each list of one- and two-site gates, for a forecast."""
    rng = np.random.default_rng(seed)
    network = Network.of([{source: letter} for letter in (1, 2, 3)], bond)
    for layers in map(layers_of, map(transfers, periods)):
        network.bond = affordable_bond(layers, network.bond, bond**4)
        for layer in layers:
            network = network.after(layer, rng)
        yield 1.5 * (1 - network.densities(range(num_sites))[..., 0, 0].mean(axis=0))
