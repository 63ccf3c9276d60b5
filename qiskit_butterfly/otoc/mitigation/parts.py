"""The circuits that run for one protocol, and the number of random parameter sets of each.

On a sampler that may be noisy, the circuit is twirled. Where the bias that calibration leaves would
exceed the shot noise, folded copies of it run too, which raise the noise by a known gain.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit

from qiskit_butterfly.devices.layout.compilers import Compiler
from qiskit_butterfly.devices.layout.forecast import Damping, damping_of
from qiskit_butterfly.devices.layout.interactions import native_gates

from ..protocol.bindings import BATCH, Bindings, Cell, batch_size
from ..protocol.experiments import Protocol, Setting, size_of
from ..protocol.folding import folded_circuits
from ..protocol.twirling import Twirl
from .budget import FOLDED_SHARES, SHARES, Pool, best_folds

# A circuit gets 0.02 shots**0.75 random parameter sets: each is costly to send, so their number
# grows more slowly than the shots. An echo gets 4 times as many, as it starts from one basis state
# where Bell pairs average over all. The values are tuned, and ``recover`` relies on them.
_SETS_AT_ONE_SHOT, _SETS_POWER, _ECHO_FACTOR = 0.02, 0.75, 4
# The fewest sets, if the shots allow: twelve batches, whose scatter gives an error bar.
_FEWEST_SETS = 48
# The most sets times gates of U. It keeps a circuit within IBM's limit on instructions.
_MOST_VALUES = 150_000
# The calibration of the reference qubits' readout gets about this share of the tables' shots.
_READOUT_SHARE = 1 / 9

Groups: TypeAlias = tuple[tuple[Cell, ...], ...]


@dataclass(frozen=True)
class Mitigation:
    """Chooses the circuits of an experiment.

    Attributes:
        compiler: Fits a protocol to the sampler.
        twirls: Whether the circuits are twirled and may be folded.
        draws: Whether randomisations are drawn here. A built-in simulator averages over them.
        least_shots: The fewest that the sampler runs for a parameter set, if it twirls too.
        pool: How an algorithm will average the estimates, if one does.
    """

    compiler: Compiler
    twirls: bool
    draws: bool
    least_shots: int
    pool: Pool | None

    def settings(
        self, protocol: Protocol, shots: int, was_bought: Callable[[object], bool]
    ) -> dict[object, Setting]:
        """Return the plain circuit, any folded ones, and the reference qubits' calibration.

        Each has a name for its fingerprint, which does not depend on the device's calibration.
        ``was_bought`` tells whether a name is among the jobs that are being resumed.
        """
        groups = _groups(protocol, are_paired=True)
        cells = SHARES * sum(map(len, groups))
        if not self.twirls or shots < 2 * cells + protocol.reference_qubits:
            return {protocol.name: self._untwirled(protocol, shots)}
        rounds, readout_rounds = self._twirled_rounds(protocol, groups, shots, cells)
        circuit, tag, damping = _compiled(protocol, self.compiler)
        pool = self.pool or Pool(shots)
        # An ensemble gives its calibration row half of the usual share of the shots.
        best = best_folds(damping, protocol.copies, shots // 2 if protocol.members else shots, pool)
        # A device's calibration may have changed since a job was bought, and its choice stands.
        bought = (k for k in range(SHARES) if any(was_bought((k, n)) for n in range(k + 1)))
        plain, folded, foldable = _twirled(protocol, self.compiler, next(bought, best))

        def setting(twirl: Twirl, rounds: int, shares: range, **notes: Any) -> Setting:
            bindings = Bindings(groups, len(shares) * rounds, self.draws, shares)
            own = tag | {"gain": 1} | notes
            return Setting(protocol, circuit, twirl.circuit, bindings, own, twirl=twirl)

        shares = FOLDED_SHARES[len(folded)]
        excess = (damping.excess() + _excess_at_the_source(protocol)).round(2).tolist()
        first = setting(plain, rounds, range(SHARES - shares), excess=excess)
        found: dict[object, Setting] = {(len(folded), 0): replace(first, damping=damping)}
        for index, (twirl, gain) in enumerate(folded):
            each = shares // len(folded)
            found[len(folded), index + 1] = setting(
                twirl,
                rounds,
                range(index * each, (index + 1) * each),
                gain=gain,
                unfolded=1 - foldable,
                pooled=min(shots / pool.shots, 1) / pool.points,
            )
        if readout_rounds:
            # Unlike a probe's, errors in reading the row do not divide out.
            bare = circuit.copy_empty_like()
            bare.data = [item for item in circuit.data if item.name == "measure"]
            twirl = Twirl(bare, self.compiler.basis(circuit))
            readout = setting(twirl, readout_rounds, range(1), **size_of(bare))
            found["readout"] = replace(readout, compiled=bare, is_readout=True)
        return found

    def _untwirled(self, protocol: Protocol, shots: int) -> Setting:
        circuit = self.compiler.compile(protocol)
        groups, tag = _groups(protocol, are_paired=False), _tag(protocol, circuit)
        if not (self.draws and protocol.has_random_start):
            return Setting(protocol, circuit, circuit, Bindings(groups), tag)
        choices = self._rounds_to_try(protocol, groups, shots, len(groups))
        rounds = min(choices, key=lambda rounds: shots % (rounds * len(groups)))
        bindings = Bindings(groups, rounds, is_random=True)
        if protocol.members is None:
            return Setting(protocol, circuit, circuit, bindings, tag)
        # An ensemble's members come in through the parameters of a twirl.
        twirl = Twirl(circuit, self.compiler.basis(circuit))
        return Setting(protocol, circuit, twirl.circuit, bindings, tag | {"gain": 1}, twirl=twirl)

    def _twirled_rounds(
        self, protocol: Protocol, groups: Groups, shots: int, cells: int
    ) -> tuple[int, int]:
        """Return the rounds of each share and of the bare readout that waste the fewest shots."""

        def with_readout(rounds: int) -> tuple[int, int]:
            if not protocol.reference_qubits:
                return rounds, 0
            wanted = rounds * cells * _READOUT_SHARE
            if self.draws and rounds >= 2 * BATCH:
                batch = batch_size(wanted, 1)
                return rounds, batch * max(round(wanted / batch), 2)
            return rounds, max(round(wanted), 1)

        if not self.draws:
            # A built-in simulator draws no randomisations, so rounds only share out its shots.
            return with_readout(2 if protocol.reference_qubits else 1)
        choices = self._rounds_to_try(protocol, groups, shots, cells + protocol.reference_qubits, 2)
        return min(map(with_readout, choices), key=lambda one: shots % (one[0] * cells + one[1]))

    def _rounds_to_try(
        self, protocol: Protocol, groups: Groups, shots: int, most_cost: int, split: int = 1
    ) -> list[int]:
        """Return suitable numbers of randomisations for each group, most first.

        ``most_cost`` bounds the parameter sets that one round adds to the whole experiment. With
        ``split``, so many times as many circuits share the usual number of sets.
        """
        affordable = shots // (most_cost * self.least_shots)
        if protocol.members is not None:
            # An even number, so that the probes start with either sign equally often.
            each = max(protocol.members.shots(len(protocol.steps)), self.least_shots)
            return [2 * max(round(shots / (2 * most_cost * each)), 1)]
        sets = _SETS_AT_ONE_SHOT * shots**_SETS_POWER
        if Bindings(groups).is_echo:
            sets *= _ECHO_FACTOR
            # An echo needs random initial bits, even if the sampler rounds each set's shots up.
            affordable = max(affordable, min(shots // most_cost, 2 * BATCH))
        if affordable < 2 * BATCH:
            return [max(affordable, 1)]
        gates = protocol.order * sum(len(step.sites) > 1 for step in protocol.steps)
        sets = max(min(sets, _MOST_VALUES / max(gates, 8)), _FEWEST_SETS)
        wanted = min(
            max(max(sets / sum(map(len, groups)), 3 * BATCH) / split, 2 * BATCH), affordable
        )
        batch = batch_size(wanted, len(groups))
        most = int(wanted // batch)
        # With few shots, offer several counts, so that the caller can waste the fewest shots.
        fewest = most if batch > BATCH else max(2 * most // 3, 2)
        return [batch * count for count in range(most, fewest - 1, -1)]


# A velocity's search comes back to each of its times, and a deep circuit takes seconds to prepare.
@lru_cache(maxsize=24)
def _compiled(protocol: Protocol, compiler: Compiler) -> tuple[QuantumCircuit, dict, Damping]:
    """Return a protocol's circuit, its tag, and the forecast of its noise."""
    circuit = compiler.compile(protocol)
    damping = damping_of(protocol, circuit, compiler.target)
    if protocol.order > 1:
        # Between two kicks, the operator may meet twice the noise that the calibration does.
        twice = 2 * damping.exponents.mean(axis=(1, 2))
        damping = damping._replace(shortest=np.maximum(damping.shortest, twice), is_single=False)
    return circuit, _tag(protocol, circuit), damping


@lru_cache(maxsize=24)
def _twirled(
    protocol: Protocol, compiler: Compiler, folds: int
) -> tuple[Twirl, list[tuple[Twirl, float]], float]:
    """Return the plain circuit, the folded ones with their gains, and the share of folded gates."""
    circuit, *_ = _compiled(protocol, compiler)
    basis = compiler.basis(circuit)
    folded, foldable = folded_circuits(circuit, folds) if folds else ([], 1.0)
    return Twirl(circuit, basis), [(Twirl(one, basis), gain) for one, gain in folded], foldable


def _tag(protocol: Protocol, compiled: QuantumCircuit) -> dict[str, Any]:
    """Return a circuit's size before any folding, and the fields of ``Notes`` that it fixes."""
    tag: dict[str, Any] = size_of(compiled)
    if protocol.order > 1:
        tag["order"] = protocol.order
    if prepared := native_gates(protocol.state or []):
        tag["prepared"] = prepared / max(tag["two_qubit_gates"] - prepared, 1)
    return tag


def _excess_at_the_source(protocol: Protocol) -> float:
    """Return the damping by the gates on the source's Bell pairs, as a power of the signal.

    Only the part of the operator that reaches the source meets them, and the forecast knows only
    the gates of U. They are weighed against the half of all gates that the signal meets.
    """
    if not protocol.gates_at_the_source:
        return 0.0
    total = native_gates([step for _, step in protocol.outline()])
    return 2 * protocol.gates_at_the_source / max(total, protocol.gates_at_the_source)


def _groups(protocol: Protocol, *, are_paired: bool) -> Groups:
    """Return the cells. If they are paired, each shares its randomisations with a calibration."""
    rows, bases = protocol.rows, protocol.bases
    if protocol.reference_qubits:
        return ((Cell(None),),)
    # Members differ far more in their fronts than in their signals, so row 0 gets few of them.
    if are_paired and protocol.members is None:
        return tuple((Cell(0, basis), Cell(row, basis)) for row in rows[1:] for basis in bases)
    return tuple((Cell(row, basis),) for row in rows for basis in bases)
