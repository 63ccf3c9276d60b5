"""Shots without noise, computed from the protocol and not from its circuit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from qiskit_butterfly.circuits.gates import Step, fuse, inverted, light_cone, past_cone, sites_of
from qiskit_butterfly.circuits.matrices import commutation_signs, kron
from qiskit_butterfly.circuits.network import Network, layers_of, transfers
from qiskit_butterfly.otoc.protocol.bindings import Cell
from qiskit_butterfly.otoc.protocol.experiments import Protocol, Setting, fingerprint
from qiskit_butterfly.otoc.protocol.pruning import elementary

from .convergence import MAX_WORK, Aim, Evolution, Networks
from .fermions import fermion_tables
from .local import (
    Answer,
    Simulator,
    echo_shots,
    joint_shots,
    noise_to_beat,
    packed_bits,
    progress,
    stacked,
)
from .stabilizer import clifford_correlators, grown_paulis
from .statevector import (
    MAX_SITES,
    MAX_WHOLE_SITES,
    correlator_of,
    correlators,
    num_states,
    pauli_weights,
)

# A network is tried if state vectors would need more amplitudes than this. Loops bias it, so on a
# graph with loops they must need a hundred times as many.
LEAST_NETWORK_WORK = 1e6


class IdealSimulator(Simulator):
    """Finds how the gates spread each Pauli. The outcomes of every protocol follow from that."""

    quick_sites = 12

    def __init__(self) -> None:
        self._networks = Networks()
        # A search comes back to the same circuits for more shots.
        self._known: dict[str, Answer] = {}

    def max_scrambled_sites(self, copies: int, reference_qubits: bool) -> int:
        """Return the most sites on which random states fit in memory."""
        return MAX_SITES

    def __call__(self, setting: Setting, shots: int, rng: np.random.Generator) -> Answer:
        """Simulate the setting's protocol."""
        asked, total = setting.protocol, shots * setting.repeats
        cells = setting.bindings.cells
        if not asked.is_plain_table:
            found = self._correlators(asked, total, rng)
            signs = np.array([found.values[:, row, basis] for row, basis in cells])
            return echo_shots(found, signs, shots, rng)
        is_narrow = len(asked.sites) <= MAX_WHOLE_SITES
        if asked.members or (asked.is_clifford and not is_narrow):
            method = "random Pauli strings" if asked.members else "stabilizer circuit, on Stim"
            return Answer(_shot_by_shot(setting, partial(grown_paulis, asked), shots, rng), method)
        found = pauli_weights(asked, total, rng) if is_narrow else self._weights(asked, total, rng)
        if is_narrow or len(asked.probes) == 1:
            rows = [_in_bulk(asked, found.values, cell, shots, rng) for cell in cells]
            return found._replace(values=np.array(rows))
        # The joint distribution of many probes is out of reach, but each probe's own is not.
        drawn = _shot_by_shot(setting, partial(_drawn_letters, found.values), shots, rng)
        return found._replace(values=drawn, method=f"{found.method}, probes drawn independently")

    def _weights(self, asked: Protocol, shots: int, rng: np.random.Generator) -> Answer:
        """Return the weights in U V U† of each probe's Paulis, by [probe, V, letter]."""
        blocks = fuse(asked.steps)
        if (tables := fermion_tables(blocks, asked.source, asked.probes)) is not None:
            return Answer(tables @ commutation_signs(1) / 4, "free fermions")

        def read(network: Network) -> np.ndarray:
            return np.diagonal(network.densities(asked.probes), axis1=2, axis2=3)

        def by_network(aim: Aim) -> Answer:
            found = self._networks.converged(
                [Evolution(_layers(blocks, [asked.source]), read)],
                [{asked.source: row} for row in asked.rows[1:]],
                lambda weights: correlator_of(weights.swapaxes(0, 1), asked),
                asked.strings,
                aim,
                rng,
            )
            weights = np.tile(np.eye(1, 4), (len(asked.probes), 4, 1))
            weights[:, asked.rows[1:]] = found.values.swapaxes(0, 1)
            return found._replace(values=weights)

        each = [replace(asked, steps=past_cone(blocks, [p]), probes=(p,)) for p in asked.probes]
        return _best(each, shots, by_network, partial(pauli_weights, shots=shots, rng=rng))

    def _correlators(self, asked: Protocol, shots: int, rng: np.random.Generator) -> Answer:
        """Return the values by [string, row, basis]."""
        if asked.is_clifford:
            return Answer(clifford_correlators(asked), "stabilizer circuit, on Stim")

        def by_network(aim: Aim) -> Answer:
            kicks = {sites[0]: matrix for sites, matrix, _ in transfers(asked.kick_of(1))}
            layers = _layers(inverted(asked.steps), list(asked.probes))
            found = self._networks.converged(
                [Evolution(layers, lambda network: network.overlap(kicks))],
                [dict.fromkeys(string, 3) for string in asked.strings],
                np.asarray,
                [[*kicks] or [asked.source]] * len(asked.strings),
                aim,
                rng,
            )
            values = np.ones((len(asked.strings), 4, 4))
            values[:, 1, 3] = found.values
            return found._replace(values=values)

        def by_vectors(one: Protocol) -> Answer:
            details = one.source, one.strings, one.rows, one.bases, one.order, len(one.steps)
            key = fingerprint(one.steps + one.kick_of(1), details, fingerprint(one.state or []))
            # Random states are drawn anew, so that their scatter averages out.
            if one.state is None or key not in self._known:
                self._known[key] = correlators(one, shots, rng)
            return self._known[key]

        is_product = all(len(step.sites) == 1 for step in asked.kick_of(1))
        suits_network = asked.order == 1 and asked.state is None and is_product
        each = [replace(asked, products=(string,)) for string in asked.strings]
        return _best(each, shots, by_network if suits_network else None, by_vectors)


def _best(
    each: list[Protocol],
    shots: int,
    by_network: Callable[[Aim], Answer] | None,
    by_vectors: Callable[[Protocol], Answer],
) -> Answer:
    """Answer for each string from state vectors, or from the network where that serves better.

    Args:
        each: A protocol for each string alone.
        shots: All that are to be drawn, whose noise is the accuracy to aim at.
        by_network: Answers for all strings at once, if a network can.
        by_vectors: Answers for one string.
    """
    widths = [len(sites_of(one.state or []).union(one.sites)) for one in each]
    fits = np.less_equal(widths, MAX_SITES)
    supports = {frozenset(s.sites) for one in each for s in one.steps if len(s.sites) > 1}
    # A dense gate on more than three sites would come apart into hundreds.
    if by_network is None or max(map(len, supports), default=0) > 3:
        if not fits.all():
            raise ValueError(
                f"An estimate depends on {max(widths)} qubits, but the default simulator holds "
                f"{MAX_SITES} with initial_state, an order above 1, a perturbation that entangles "
                "or a dense gate on four qubits or more. Use fewer sites or a shallower circuit. "
                "Clifford circuits run at any width, and plan() works for any circuit."
            )
        return stacked(list(map(by_vectors, progress(each))))
    noise = noise_to_beat(each[0], shots)
    if fits.all():
        work = sum(2 ** (n + 1) * num_states(n - 1, shots) for n in widths)
        has_loops = sum(len(sites) - 1 for sites in supports) >= len(frozenset().union(*supports))
        if work <= LEAST_NETWORK_WORK * (100 if has_loops else 1):
            return stacked(list(map(by_vectors, progress(each))))
        # This lets a network take a few times as long, since later circuits go on from it.
        gates = max(len(one.steps) for one in each)
        found = by_network(Aim(noise, min(work * gates, MAX_WORK)))
        is_worse = np.greater(found.likely_bias, 2 * noise)
    else:
        found = by_network(Aim(noise, MAX_WORK))
        is_cheap = np.less_equal(widths, min(2 * MAX_WHOLE_SITES, MAX_SITES))
        is_worse = fits & np.isinf(found.bias) | is_cheap & np.greater(found.likely_bias, 2 * noise)
    rows = zip(
        each, is_worse, found.values, *np.atleast_1d(found.variance, found.bias), strict=True
    )
    return stacked(
        [
            by_vectors(one) if again else found._replace(values=value, variance=var, bias=bias)
            for one, again, value, var, bias in progress(list(rows))
        ]
    )


def _layers(steps: list[Step], start: list[int]) -> list[list[Step]]:
    """Return the gates as layers of transfer matrices, without the pairs that cancel.

    A network cannot undo what it has resampled. So a block that entangles nothing is split in two,
    which lets the blocks around it merge, until a circuit and its inverse have cancelled.
    """
    blocks, count = transfers(elementary(steps, matrices=True)), 0
    while count != len(blocks):
        count = len(blocks)
        blocks = fuse(light_cone((part for block in blocks for part in _factors(block)), start))
    return layers_of(blocks)


def _factors(block: Step) -> list[Step]:
    low, high = block.matrix[:4, :4], block.matrix[::4, ::4]
    if len(block.sites) == 2 and abs(kron(high, low) - block.matrix).max() < 1e-9:
        return [Step(block.sites[:1], low), Step(block.sites[1:], high)]
    return [block]


def _drawn_letters(weights: np.ndarray, paulis: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw each probe's letter for each shot's V, from weights by [probe, V, letter]."""
    bounds = weights.cumsum(axis=2).round(7).astype(np.float32).T
    drawn = rng.random((len(paulis), len(weights)), dtype=np.float32)
    return np.array([drawn >= bound[paulis] for bound in bounds[:3]]).sum(axis=0, dtype=np.uint8)


def _shot_by_shot(
    setting: Setting, letters_of: Callable, shots: int, rng: np.random.Generator
) -> np.ndarray:
    """Return each parameter set's shots, given a way to draw the probes' letters for each V."""
    rows, bases = zip(*setting.bindings.cells, strict=True)
    paulis = [rng.integers(4, size=shots) if row is None else np.full(shots, row) for row in rows]
    letters = np.split(letters_of(np.concatenate(paulis), rng), len(rows))
    bits = map(setting.protocol.ideal_bits, letters, paulis, bases)
    return np.array(list(map(packed_bits, bits)))


def _in_bulk(
    asked: Protocol, weights: np.ndarray, cell: Cell, shots: int, rng: np.random.Generator
) -> np.ndarray:
    """Return one parameter set's shots, from the weights by [V, letters of all probes]."""

    def bits_of(outcomes: np.ndarray) -> np.ndarray:
        digits = outcomes >> 2 * np.arange(len(asked.probes) + 1) & 3
        return asked.ideal_bits(digits[:, :-1], digits[:, -1], cell.basis)

    is_drawn = [[cell.row in (None, row)] for row in range(4)]
    return joint_shots(np.ravel(is_drawn * weights.reshape(4, -1)), bits_of, shots, rng)
