"""The circuits that run for one protocol, and the number of random parameter sets of each.

On a sampler that may be noisy, the circuit is twirled. Where the bias that calibration leaves would
exceed the shot noise, folded copies of it run too, which raise the noise by a known gain.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar
from weakref import WeakKeyDictionary, ref

import numpy as np
from qiskit import QuantumCircuit

from qiskit_butterfly.devices.layout.compilers import Compiler
from qiskit_butterfly.devices.layout.forecast import Damping, damping_of
from qiskit_butterfly.devices.layout.interactions import native_gates

from ..protocol.bindings import BATCH, Bindings, Cell, batch_size
from ..protocol.experiments import Protocol, Setting
from ..protocol.folding import folded_circuits
from ..protocol.twirling import Twirl
from .budget import SHARES, Pool, best_folds, shares_of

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
Prepared = TypeVar("Prepared")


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
        self, protocols: Sequence[Protocol], shots: int, bought: Iterator[int]
    ) -> list[list[Setting]]:
        """Return the circuits of each state of a mixture. All states are folded alike.

        Args:
            protocols: One for each state.
            shots: Those of each state.
            bought: The number of folded circuits in any jobs that are being resumed. That choice
                stands, although the device's calibration may have changed since.
        """
        first = protocols[0]
        sets = SHARES * sum(map(len, _groups(first, are_paired=True)))
        if not self.twirls or shots < 2 * sets + first.reference_qubits:
            return [[self._unmitigated(one, shots)] for one in protocols]
        *_, damping = _compiled(self.compiler, first)
        pool = self.pool or Pool(shots)
        # An ensemble gives its calibration row half of the usual share of the shots.
        best = best_folds(damping, first.copies, shots // 2 if first.members else shots, pool)
        _, *folded = _twirled(self.compiler, first, next(bought, best))
        return [list(self._mitigated(one, shots, len(folded), pool)) for one in protocols]

    def _unmitigated(self, protocol: Protocol, shots: int) -> Setting:
        circuit = self.compiler.compile(protocol)
        groups = _groups(protocol, are_paired=False)
        is_random = self.draws and protocol.has_random_start
        rounds = self._rounds(protocol, groups, shots, shares=1) if is_random else 1
        # An ensemble's members come in through the parameters of a twirl.
        has_members = is_random and protocol.members is not None
        twirl = Twirl(circuit, self.compiler.basis(circuit)) if has_members else None
        bindings = Bindings(groups, rounds, is_random)
        return Setting(protocol.name, protocol, circuit, bindings, _tag(protocol, circuit), twirl)

    def _mitigated(
        self, protocol: Protocol, shots: int, folds: int, pool: Pool
    ) -> Iterator[Setting]:
        """Yield the plain circuit, any folded ones, and the reference qubits' calibration."""
        groups = _groups(protocol, are_paired=True)
        rounds = self._rounds(protocol, groups, shots, SHARES)
        circuit, tag, damping = _compiled(self.compiler, protocol)
        twirls = _twirled(self.compiler, protocol, folds)
        folded = twirls[1:]
        tag = tag | {
            "unfolded": 1 - sum(gain - 1 for _, gain in folded) / 2,
            "pooled": min(shots / pool.shots, 1) / pool.points,
        }
        for index, shares in enumerate(shares_of(len(folded))):
            twirl, gain = twirls[index]
            bindings = Bindings(groups, len(shares) * rounds, self.draws, shares)
            name = len(folded), index
            yield Setting(name, protocol, circuit, bindings, tag | {"gain": gain}, twirl, damping)
        if protocol.reference_qubits:
            # Unlike a probe's, errors in reading the row do not divide out.
            bare = circuit.copy_empty_like()
            bare.data = [item for item in circuit.data if item.name == "measure"]
            bindings = Bindings(groups, self._readout_rounds(rounds), self.draws)
            twirl = Twirl(bare, self.compiler.basis(circuit))
            yield Setting("readout", protocol, bare, bindings, _tag(protocol, bare), twirl)

    def _rounds(self, protocol: Protocol, groups: Groups, shots: int, shares: int) -> int:
        """Return the number of randomisations of each group, in each of so many shares."""
        if not self.draws:
            # A built-in simulator draws no randomisations, so rounds only share out its shots.
            return 2 if protocol.reference_qubits else 1
        cells = sum(map(len, groups))
        # The most parameter sets that one round adds to the whole experiment.
        cost = shares * cells + protocol.reference_qubits
        if protocol.members is not None:
            # An even number, so that the probes start with either sign equally often.
            each = max(protocol.members.shots(len(protocol.steps)), self.least_shots)
            return 2 * max(round(shots / (2 * cost * each)), 1)
        affordable = shots // (cost * self.least_shots)
        sets = _SETS_AT_ONE_SHOT * shots**_SETS_POWER
        if protocol.copies == 1:
            sets *= _ECHO_FACTOR
            # An echo needs random initial bits, even if the sampler rounds each set's shots up.
            affordable = max(affordable, min(shots // cost, 2 * BATCH))
        if affordable < 2 * BATCH:
            return max(affordable, 1)
        gates = protocol.order * sum(len(step.sites) > 1 for step in protocol.steps)
        sets = max(min(sets, _MOST_VALUES / max(gates, 8)), _FEWEST_SETS)
        # A twirled circuit's four shares together get twice the usual number of sets.
        wanted = min(max(max(sets / cells, 3 * BATCH) / min(shares, 2), 2 * BATCH), affordable)
        batch = batch_size(wanted, len(groups))
        most = int(wanted // batch)
        # With few shots, several numbers of batches will do. The one that wastes least is taken.
        fewest = most if batch > BATCH else max(2 * most // 3, 2)

        def wasted(rounds: int) -> int:
            readout = self._readout_rounds(rounds) if protocol.reference_qubits else 0
            return shots % (rounds * shares * cells + readout)

        return min(range(batch * most, batch * (fewest - 1), -batch), key=wasted)

    def _readout_rounds(self, rounds: int) -> int:
        """Return the randomisations of the bare readout, given those of each share."""
        wanted = rounds * SHARES * _READOUT_SHARE
        if not self.draws or rounds < 2 * BATCH:
            return max(round(wanted), 1)
        batch = batch_size(wanted, 1)
        return batch * max(round(wanted / batch), 2)


def _kept_with_the_compiler(prepare: Callable[..., Prepared]) -> Callable[..., Prepared]:
    """Cache a function of a compiler and further arguments, for as long as that compiler lives.

    A velocity's search comes back to each of its times, and a deep circuit is slow to prepare.
    """
    caches: WeakKeyDictionary[Compiler, Callable[..., Prepared]] = WeakKeyDictionary()

    def cached(compiler: Compiler, *arguments: Hashable) -> Prepared:
        weak = ref(compiler)
        fresh = lru_cache(maxsize=24)(lambda *own: prepare(weak(), *own))
        return caches.setdefault(compiler, fresh)(*arguments)

    return cached


@_kept_with_the_compiler
def _compiled(compiler: Compiler, protocol: Protocol) -> tuple[QuantumCircuit, dict, Damping]:
    """Return a protocol's circuit, its tag, and the forecast of its noise."""
    circuit = compiler.compile(protocol)
    damping = damping_of(protocol, circuit, compiler.target)
    if protocol.order > 1:
        # Between two kicks, the operator may meet twice the noise that the calibration does.
        twice = 2 * damping.exponents.mean(axis=(1, 2))
        damping = damping._replace(shortest=np.maximum(damping.shortest, twice), is_single=False)
    # Only the part of the operator that reaches the source meets the gates on its Bell pairs, which
    # the forecast lacks. They are weighed against the half of all gates that the signal meets.
    own = protocol.gates_at_the_source
    share = own and 2 * own / max(native_gates([step for _, step in protocol.outline()]), own)
    excess = (damping.excess() + share).round(2).tolist()
    return circuit, _tag(protocol, circuit) | {"excess": excess}, damping


@_kept_with_the_compiler
def _twirled(compiler: Compiler, protocol: Protocol, folds: int) -> list[tuple[Twirl, float]]:
    """Return the plain circuit and the folded ones, each with its gain."""
    circuit, *_ = _compiled(compiler, protocol)
    basis = compiler.basis(circuit)
    return [
        (Twirl(one, basis), gain) for one, gain in [(circuit, 1), *folded_circuits(circuit, folds)]
    ]


def _tag(protocol: Protocol, compiled: QuantumCircuit) -> dict[str, Any]:
    """Return a circuit's size before any folding, and the fields of ``Notes`` that it fixes."""
    operands = [item.qubits for item in compiled.data if item.name not in ("barrier", "delay")]
    gates = sum(len(one) > 1 for one in operands)
    prepared = native_gates(protocol.state or [])
    return {
        "num_qubits": len(set().union(*operands)),
        "two_qubit_gates": gates,
        "gain": 1,
        "order": protocol.order,
        "prepared": prepared / max(gates - prepared, 1),
    }


def _groups(protocol: Protocol, *, are_paired: bool) -> Groups:
    """Return the cells. If they are paired, each shares its randomisations with a calibration."""
    rows, bases = protocol.rows, protocol.bases
    if protocol.reference_qubits:
        return ((Cell(None),),)
    # Members differ far more in their fronts than in their signals, so row 0 gets few of them.
    if are_paired and protocol.members is None:
        return tuple((Cell(0, basis), Cell(row, basis)) for row in rows[1:] for basis in bases)
    return tuple((Cell(row, basis),) for row in rows for basis in bases)
