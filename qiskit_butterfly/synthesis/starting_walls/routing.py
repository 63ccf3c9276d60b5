"""A sweep: a list of gates that applies every term of a Hamiltonian once, on the allowed pairs.

A term that fits in no gate is first brought onto one pair. SWAPs do that for bonds of long range,
and other Clifford gates for terms on three sites or more. Each merges with the rotation before it
into one gate of the wall, and running the sweep backwards undoes them all.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from scipy.sparse.csgraph import minimum_spanning_tree

from qiskit_butterfly.circuits.graphs import graph_of
from qiskit_butterfly.circuits.matrices import PAIR_PAULIS, adjoint, transfer_matrix
from qiskit_butterfly.circuits.terms import PauliSum, Term

from ..baseline import lie_trotter_error
from ..brickwall.assembly import Placed, compact
from ..brickwall.geometry import colour_sequence
from ..brickwall.wall import Layer, Layout, Support
from ..solver.manifold import LETTERS, exponentiate

# A Pauli string, as the index of the letter on each of its sites.
_String = dict[int, int]
# A sweep that is still unfinished after this many layers is given up.
_MAX_SWEEP_LAYERS = 200


class Move(NamedTuple):
    """The rotation exp(−it Σ generator · PAIR_PAULIS), or a Clifford gate with no generator.

    A generator on a pair holds only couplings, and no field.
    """

    support: Support
    generator: np.ndarray
    clifford: np.ndarray | None = None


class Sweep(NamedTuple):
    """The moves of one sweep.

    Attributes:
        moves: First in time first.
        fields: If all bonds commute, ``moves`` applies them exactly and leaves out the fields.
            These are then the fields, on the qubits that hold their sites before and after it.
    """

    moves: list[Move]
    fields: tuple[list[Move], list[Move]] | None = None

    def formula(self, lengths: np.ndarray) -> list[Move]:
        """Return the splitting whose sweeps have those lengths, forwards and backwards by turns.

        Bonds that commute need only one pass for every two sweeps.
        """
        backward = [
            move if move.clifford is None else move._replace(clifford=adjoint(move.clifford))
            for move in reversed(self.moves)
        ]
        cycle = [self.moves, backward]
        if self.fields is not None:
            if len(lengths) % 4 and any(move.clifford is not None for move in self.moves):
                lengths = np.tile(lengths / 2, 2)  # The sites must end where they began.
            cycle = [self.fields[0], self.moves, self.fields[1], backward]
            # Fields and bonds take turns, and each gets the time of the two sweeps that meet in it.
            lengths = np.append(lengths, 0) + np.append(0, lengths)
        return [
            move._replace(generator=length * move.generator)
            for index, length in enumerate(lengths)
            for move in cycle[index % len(cycle)]
        ]


def gates_of(moves: list[Move], time: float) -> list[Placed]:
    """Return the moves' matrices at that time."""
    turns = exponentiate(-time * np.reshape([move.generator for move in moves], (-1, 16)))
    return [
        (support, turn[: 2 ** len(support), : 2 ** len(support)] if clifford is None else clifford)
        for (support, _, clifford), turn in zip(moves, turns, strict=True)
    ]


def fields_of(hamiltonian: PauliSum) -> list[Move]:
    """Return the rotation that each site's field makes."""
    fields = [term for term in hamiltonian.terms if len(term.sites) == 1]
    return _Router(0, fields, []).fields()


def needs_routing(hamiltonian: PauliSum, colours: Sequence[Layer]) -> bool:
    """Return whether some term fits in no gate."""
    held = {tuple(sorted(edge)) for colour in colours for edge in colour}
    return any(len(term.sites) > 1 and term.sites not in held for term in hamiltonian.terms)


@lru_cache(maxsize=32)
def route(hamiltonian: PauliSum, colours: tuple[Layer, ...]) -> list[Sweep]:
    """Return the sweeps found over layers of those colours; first the best for a long formula."""
    size, terms = hamiltonian.num_sites, hamiltonian.terms
    bonds = [term for term in terms if len(term.sites) > 1]
    general = _Router(size, terms, colours).sweep()
    sweeps = [] if general is None else [Sweep(general)]
    if any(len(term.sites) > 2 for term in bonds):
        return sweeps
    commute = not lie_trotter_error(bonds, 1.0)
    manners = [False, True] if needs_routing(hamiltonian, colours) else [False]
    found = [
        _Router(size, bonds if commute else terms, colours, only_swaps=True).sweep(always_swap)
        for always_swap in manners
    ]
    moves = min(
        (each for each in found if each is not None),
        key=lambda each: compact(Layout(size), gates_of(each, 1.0)).layout.num_gates,
        default=None,
    )
    if moves is None or not commute:
        return sweeps if moves is None else [Sweep(moves), *sweeps]
    before = fields_of(hamiltonian)
    sites = list(range(size))
    for first, second in (move.support for move in moves if move.clifford is not None):
        sites[first], sites[second] = sites[second], sites[first]
    after = [move._replace(support=(sites.index(move.support[0]),)) for move in before]
    return [Sweep(moves, (before, after)), *sweeps]


class _Router:
    """The terms still to be applied, as the Clifford gates so far have left them."""

    def __init__(
        self, size: int, terms: Sequence[Term], colours: Sequence[Layer], only_swaps: bool = False
    ) -> None:
        self._colours = colours
        self._choices = range(2 if only_swaps else len(_cliffords()[0]))
        self._pending: list[tuple[_String, float]] = [
            (dict(zip(sites, map(LETTERS.index, paulis), strict=True)), coefficient)
            for sites, paulis, coefficient in terms
        ]
        distances = rx.distance_matrix(graph_of(size, sum(colours, ())))
        # The length of a shortest tree on some sites.
        self._length = cache(
            lambda *sites: minimum_spanning_tree(distances[np.ix_(sites, sites)]).sum()
        )

    def sweep(self, always_swap: bool = False) -> list[Move] | None:
        """Return moves that apply all terms; None if they get stuck.

        A greedy choice suits terms of short range. If all pairs interact, it is better to
        ``always_swap`` two sites that have met, so that on a line each passes every other once.
        """
        moves: list[Move] = []
        for level, colour in enumerate(colour_sequence(len(self._colours), _MAX_SWEEP_LAYERS)):
            bonds = [self._collect(edge) for edge in self._colours[colour]]
            # With the fields after the first layer, that layer merges with itself when sweeps turn.
            for edge, bond in zip(self._colours[colour], bonds, strict=True):
                moves += bond
                # A greedy sweep moves nothing until every edge has had its own terms.
                if (always_swap and bond) or level >= len(self._colours) - 1:
                    moves += self._advance(edge, always_swap and bool(bond))
            moves += self.fields()
            if not self._pending:
                return moves
        # With no colours there are only fields.
        return None if self._colours else self.fields()

    def fields(self) -> list[Move]:
        """Remove the terms on single sites, and return their rotations."""
        sites = {site for string, _ in self._pending if len(string) == 1 for site in string}
        return [move for site in sorted(sites) for move in self._collect((site,))]

    def _collect(self, support: Support) -> list[Move]:
        """Remove the terms on just those sites, and return their rotation, if there are any."""
        generator, sites = np.zeros(16), set(support)
        for string, coefficient in self._pending:
            if string.keys() == sites:
                generator[_index(string, support)] += coefficient
        self._pending = [term for term in self._pending if term[0].keys() != sites]
        return [Move(support, generator)] if generator.any() else []

    def _advance(self, edge: Support, must_swap: bool) -> list[Move]:
        """Apply and return the Clifford gate on the edge that most shortens the pending terms."""
        gates, images, signs = _cliffords()
        touched = [i for i, (string, _) in enumerate(self._pending) if string.keys() & set(edge)]
        options = {
            choice: [_replaced(self._pending[i][0], edge, images[choice]) for i in touched]
            for choice in self._choices
        }

        def merit(choice: int) -> tuple[float, float]:
            lengths = [self._length(*sorted(string)) for string in options[choice]]
            # The first term never loses ground, so the sweep ends.
            first = lengths[0] if touched[:1] == [0] else 0
            return first, round(-sum(1 / max(length, 1) for length in lengths), 9)

        choice = 1 if must_swap and touched else min(options, key=merit)
        for i, moved in zip(touched, options[choice], strict=True):
            string, coefficient = self._pending[i]
            self._pending[i] = moved, coefficient * signs[choice, _index(string, edge)]
        return [Move(edge, np.zeros(16), gates[choice])] if choice else []


def _index(string: _String, support: Support) -> int:
    return sum(string.get(site, 0) * 4**position for position, site in enumerate(support))


def _replaced(string: _String, edge: Support, images: np.ndarray) -> _String:
    second, first = divmod(int(images[_index(string, edge)]), 4)
    return {s: p for s, p in {**string, edge[0]: first, edge[1]: second}.items() if p}


@cache
def _cliffords() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the 20 Clifford gates up to local ones, and the image and sign of each Pauli.

    The first is the identity, and the second the SWAP.
    """
    controlled = [
        (np.eye(4) + PAIR_PAULIS[a] + PAIR_PAULIS[4 * b] - PAIR_PAULIS[4 * b + a]) / 2
        for a, b in product((1, 2, 3), repeat=2)
    ]
    plain = np.array([np.eye(4), *controlled])
    swap = [0, 2, 1, 3]
    gates = np.concatenate([plain[:1], plain[:1, swap], plain[1:], plain[1:, swap]])
    transfers = transfer_matrix(gates)
    return gates, np.abs(transfers).argmax(axis=1), transfers.sum(axis=1)
