"""Shots without noise, computed from the protocol and not from its circuit."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from qiskit_butterfly.circuits.gates import fuse, inverted, past_cone, sites_of
from qiskit_butterfly.circuits.matrices import PAULIS, transfer_matrix
from qiskit_butterfly.circuits.network import Network, layers_of, transfers
from qiskit_butterfly.otoc.protocol.base import BELL_OUTCOMES
from qiskit_butterfly.otoc.protocol.experiments import Protocol, Setting, fingerprint
from qiskit_butterfly.otoc.protocol.pruning import elementary

from .convergence import MAX_WORK, Evolution, Networks
from .fermions import fermion_tables
from .local import Answer, Simulator, echo_shots, joint_shots, packed_by_kind, stacked
from .stabilizer import clifford_correlators, grown_paulis
from .statevector import (
    MAX_SITES,
    MAX_WHOLE_SITES,
    bell_weights,
    correlator_of,
    correlators,
    num_states,
)

# A gate on one amplitude of a state vector takes this much of a network's units of work. A network
# cannot be quicker than state vectors that take less than the second number for each gate.
_AMPLITUDE_WORK, _LEAST_NETWORK_WORK = 0.2, 2e5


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
        asked, (cells, kinds) = setting.protocol, setting.bindings.distinct_cells
        total, is_narrow = shots * setting.repeats, len(asked.sites) <= MAX_WHOLE_SITES
        if not asked.is_plain_table:
            found = self._correlators(asked, total, rng)
            values = np.array([found.values[:, row, basis] for row, basis in cells])
            return echo_shots(found._replace(values=values), kinds, shots, rng)
        if asked.members or (asked.is_clifford and not is_narrow):
            bits = _bits(setting, shots, rng, lambda paulis: grown_paulis(asked, paulis, rng))
            method = "random Pauli strings" if asked.members else "stabilizer circuit, on Stim"
            return Answer(packed_by_kind(bits, kinds), method)
        found = bell_weights(asked, total, rng) if is_narrow else self._weights(asked, total, rng)
        if is_narrow or len(asked.probes) == 1:
            rows = [asked.ideal_probabilities(found.values.reshape(4, -1), *cell) for cell in cells]
            return found._replace(values=joint_shots(np.array(rows)[kinds], shots, rng))
        # The joint distribution of many probes is out of reach, but each probe's own is not.
        bounds = found.values[..., BELL_OUTCOMES].cumsum(axis=2).round(7).astype(np.float32).T

        def letters(paulis: np.ndarray) -> np.ndarray:
            drawn = rng.random((len(paulis), len(asked.probes)), dtype=np.float32)
            return np.sum([drawn >= bound[paulis] for bound in bounds[:3]], axis=0, dtype=np.uint8)

        packed = packed_by_kind(_bits(setting, shots, rng, letters), kinds)
        return found._replace(values=packed, method=f"{found.method}, probes drawn independently")

    def _weights(self, asked: Protocol, shots: int, rng: np.random.Generator) -> Answer:
        """Return the weights in U V U† of each probe's Paulis, by [probe, V, Bell outcome]."""
        blocks = fuse(asked.steps)
        if (tables := fermion_tables(blocks, asked.source, asked.probes)) is not None:
            signs = np.diagonal(transfer_matrix(PAULIS), axis1=1, axis2=2)
            return Answer((tables @ signs / 4)[..., BELL_OUTCOMES], "free fermions")

        def network(aim: tuple[float, float]) -> Answer:
            def read(evolved: Network) -> np.ndarray:
                return np.diagonal(evolved.densities(asked.probes), axis1=2, axis2=3)

            found = self._networks.converged(
                [Evolution(layers_of(transfers(elementary(blocks, matrices=True))), read)],
                [{asked.source: row} for row in asked.rows[1:]],
                lambda weights: correlator_of(weights.swapaxes(0, 1), asked),
                asked.strings,
                aim,
                rng,
            )
            weights = np.tile(np.eye(1, 4), (len(asked.probes), 4, 1))
            weights[:, asked.rows[1:]] = found.values.swapaxes(0, 1)[..., BELL_OUTCOMES]
            return found._replace(values=weights)

        each = [replace(asked, steps=past_cone(blocks, [p]), probes=(p,)) for p in asked.probes]
        return _best(each, shots, network, lambda one: bell_weights(one, shots, rng))

    def _correlators(self, asked: Protocol, shots: int, rng: np.random.Generator) -> Answer:
        """Return the values by [string, row, basis]."""
        if asked.is_clifford:
            return Answer(clifford_correlators(asked), "stabilizer circuit, on Stim")

        def network(aim: tuple[float, float]) -> Answer:
            kicks = {sites[0]: matrix for sites, matrix, _ in transfers(asked.kick_of(1))}
            steps = transfers(inverted(elementary(asked.steps, matrices=True)))
            found = self._networks.converged(
                [Evolution(layers_of(steps), lambda evolved: evolved.overlap(kicks))],
                [dict.fromkeys(string, 3) for string in asked.strings],
                np.asarray,
                [[*kicks, asked.source]] * len(asked.strings),
                aim,
                rng,
            )
            is_kicked = np.arange(4)[:, None] > np.zeros(4)
            return found._replace(values=np.where(is_kicked, found.values[:, None, None], 1))

        def exact(one: Protocol) -> Answer:
            details = one.source, one.strings, one.rows, one.bases, one.order, len(one.steps)
            key = fingerprint(one.steps + one.kick_of(1), details, fingerprint(one.state or []))
            if one.state is None or key not in self._known:
                self._known[key] = correlators(one, shots, rng)
            return self._known[key]

        is_product = all(len(step.sites) == 1 for step in asked.kick_of(1))
        fits = asked.order == 1 and asked.state is None and is_product
        each = [replace(asked, products=(string,)) for string in asked.strings]
        return _best(each, shots, network if fits else None, exact)


def _best(
    each: list[Protocol], shots: int, network: Callable | None, exact: Callable[[Protocol], Answer]
) -> Answer:
    """Answer for each string from state vectors, or from the network where that serves better.

    Args:
        each: A protocol for each string alone.
        shots: All that are to be drawn, whose noise is the accuracy to aim at.
        network: Answers for all strings, given an accuracy and a limit to its work.
        exact: Answers for one string from state vectors.
    """
    widths = np.array([len(sites_of(one.state or []).union(one.sites)) for one in each])
    fits, noise = widths <= MAX_SITES, shots**-0.5
    gates = max(len(one.steps) for one in each)
    supports = {frozenset(s.sites) for one in each for s in one.steps if len(s.sites) > 1}
    work = _AMPLITUDE_WORK * sum(
        2 ** (n + 1) * num_states(n - 1, shots) for n in widths[fits].tolist()
    )
    # Loops bias a network, so there it must save far more time to be worth a try.
    has_loops = sum(len(sites) - 1 for sites in supports) >= len(frozenset().union(*supports))
    # A dense gate on more than three sites would come apart into hundreds.
    if network is None or max(map(len, supports), default=0) > 3:
        if not fits.all():
            raise ValueError(
                f"An estimate depends on {widths.max()} qubits, but the default simulator holds "
                f"{MAX_SITES} with initial_state, an order above 1, a perturbation that entangles "
                "or a dense gate on four qubits or more. Use fewer sites or a shallower circuit. "
                "Clifford circuits run at any width, and plan() works for any circuit."
            )
    elif not fits.all() or work > _LEAST_NETWORK_WORK * (1 + 100 * has_loops):
        found = network((noise, min(4 * work * gates, MAX_WORK) if fits.all() else MAX_WORK))
        # The bias is a bound, of which about half is typical.
        is_worse = fits & (found.bias > 2 * noise if fits.all() else np.isinf(found.bias))
        parts = [
            exact(one) if again else Answer(value, found.method, variance, bias, found.cause)
            for one, again, value, variance, bias in zip(
                each, is_worse, found.values, found.variance, found.bias, strict=True
            )
        ]
        return stacked(parts)
    return stacked(list(map(exact, each)))


def _bits(
    setting: Setting, shots: int, rng: np.random.Generator, letters: Callable
) -> Iterator[np.ndarray]:
    """Return the bits of each distinct cell, given a way to draw the probes' letters for each V."""
    cells, kinds = setting.bindings.distinct_cells
    counts = shots * np.bincount(kinds)
    paulis = [
        rng.integers(4, size=count) if cell.row is None else np.full(count, cell.row)
        for cell, count in zip(cells, counts, strict=True)
    ]
    drawn = np.split(letters(np.concatenate(paulis)), counts.cumsum()[:-1])
    return map(setting.protocol.ideal_bits, drawn, paulis, (cell.basis for cell in cells))
