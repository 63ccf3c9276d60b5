"""The circuits that run for one protocol, and the number of random parameter sets of each.

On a sampler that may be noisy, the circuit is twirled. Where the bias that calibration leaves would
exceed the shot noise, folded copies of it run too, which raise the noise by a known gain.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from qiskit import QuantumCircuit

from qiskit_butterfly.devices.layout.compilers import Compiler
from qiskit_butterfly.devices.layout.forecast import damping_of
from qiskit_butterfly.devices.layout.interactions import native_gates

from ..protocol.bindings import BATCH, Bindings, Cell, batch_size
from ..protocol.experiments import Protocol
from ..protocol.folding import Folding
from ..protocol.twirling import Twirl
from .budget import FOLDED_SHARES, SHARES, Pool, best_folds

# A circuit gets 0.02 shots**0.75 random parameter sets: each is costly to send, so their number
# grows more slowly than the shots. An echo gets 4 times as many, as it starts from one basis state
# where Bell pairs average over all. The values are not derived, but reading paid jobs needs them.
_SETS_AT_ONE_SHOT, _SETS_POWER, _ECHO_FACTOR = 0.02, 0.75, 4
# The fewest sets, if the shots allow: twelve batches, whose scatter gives an error bar.
_FEWEST_SETS = 48
# The most sets times gates of U. It keeps a circuit within IBM's limit on instructions.
_MOST_VALUES = 150_000
# The calibration of the reference qubits' readout gets about this share of the tables' shots.
_READOUT_SHARE = 1 / 9
READOUT = "readout"

Groups: TypeAlias = tuple[tuple[Cell, ...], ...]


class Part(NamedTuple):
    """One circuit of an experiment. All parameter sets of all its parts get the same shots.

    Attributes:
        circuit: The compiled circuit, before any twirling or folding.
        bindings: What each parameter set measures.
        name: A label for its fingerprint, which must not depend on the device's calibration.
        twirl: The circuit that runs in its place, if it is twirled.
        notes: Fields of ``correction.Notes`` for its metadata. A gain is this circuit's own.
    """

    circuit: QuantumCircuit
    bindings: Bindings
    name: object
    twirl: Twirl | None = None
    notes: dict[str, Any] | None = None


@dataclass(frozen=True)
class Mitigation:
    """Chooses the parts of an experiment.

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

    def parts(
        self, protocol: Protocol, shots: int, was_bought: Callable[[object], bool]
    ) -> list[Part]:
        """Return the plain circuit, any folded ones, and the reference qubits' calibration.

        ``was_bought`` tells from a part's name whether it is among the jobs that are being resumed.
        """
        circuit, groups = self.compiler.compile(protocol), _groups(protocol, are_paired=True)
        cells, has_references = SHARES * sum(map(len, groups)), protocol.reference_qubits
        if not self.twirls or shots < 2 * cells + has_references:
            return [self._untwirled(protocol, circuit, shots)]

        def readout_rounds(rounds: int) -> int:
            wanted = rounds * cells * _READOUT_SHARE
            # It comes in batches if the table does.
            batch = batch_size(wanted, 1) if self.draws and rounds >= 2 * BATCH else 1
            return has_references * batch * max(round(wanted / batch), min(batch, 2))

        # A built-in simulator draws no randomisations, so rounds only share out its shots.
        choices = [1 + has_references]
        if self.draws:
            choices = self._rounds_to_try(protocol, groups, shots, cells + has_references, split=2)
        rounds = min(choices, key=lambda rounds: shots % (rounds * cells + readout_rounds(rounds)))
        basis, pool = self.compiler.basis(circuit), self.pool or Pool(shots)
        damping = damping_of(protocol, circuit, self.compiler.target)
        # An ensemble gives its calibration row half of the usual share of the shots.
        best = best_folds(damping, protocol.copies, shots // (1 + bool(protocol.members)), pool)
        # A device's calibration may have changed since a job was bought, and its choice stands.
        bought = (k for k in range(SHARES) if any(was_bought((k, n)) for n in range(k + 1)))
        folded = []
        if folds := next(bought, best):
            folding = Folding(circuit, basis)
            folds = min(folds, folding.num_foldable)
            pooled = min(shots / pool.shots, 1) / pool.points
            for n, (longer, gain) in enumerate(folding.circuits(folds), 1):
                each = FOLDED_SHARES[folds] // folds
                shares = range((n - 1) * each, n * each)
                notes = {"gain": gain, "unfolded": 1 - folding.share, "pooled": pooled}
                bindings = Bindings(groups, each * rounds, self.draws, shares)
                folded.append(Part(circuit, bindings, (folds, n), Twirl(longer, basis), notes))
        shares = range(SHARES - FOLDED_SHARES[folds])
        bindings = Bindings(groups, len(shares) * rounds, self.draws, shares)
        # Three gates make and read the references' pairs. Their faults mistake the row, which does
        # not divide out. They are weighed against the half of all gates that the signal meets.
        mistaken = has_references and 2 * 3 / native_gates([s for _, s in protocol.outline()])
        notes = {"excess": (damping.excess() + mistaken).round(2).tolist(), "order": protocol.order}
        parts = [Part(circuit, bindings, (folds, 0), Twirl(circuit, basis), notes), *folded]
        if has_references:
            # Unlike a probe's, errors in reading the row do not divide out.
            bare = circuit.copy_empty_like()
            bare.data = [item for item in circuit.data if item.name == "measure"]
            bindings = Bindings(groups, readout_rounds(rounds), self.draws)
            parts.append(Part(bare, bindings, READOUT, Twirl(bare, basis)))
        return parts

    def _untwirled(self, protocol: Protocol, circuit: QuantumCircuit, shots: int) -> Part:
        groups = _groups(protocol, are_paired=False)
        draws = self.draws and protocol.has_random_start
        choices = self._rounds_to_try(protocol, groups, shots, len(groups)) if draws else [1]
        rounds = min(choices, key=lambda rounds: shots % (rounds * len(groups)))
        # An ensemble's members come in through the parameters of a twirl.
        twirl = Twirl(circuit, self.compiler.basis(circuit)) if protocol.members and draws else None
        return Part(circuit, Bindings(groups, rounds, draws), protocol.name, twirl)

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


def _groups(protocol: Protocol, *, are_paired: bool) -> Groups:
    """Return the cells. If they are paired, each shares its randomisations with a calibration."""
    rows, bases = protocol.rows, protocol.bases
    if protocol.reference_qubits:
        return ((Cell(None),),)
    # Members differ far more in their fronts than in their signals, so row 0 gets few of them.
    if are_paired and protocol.members is None:
        return tuple((Cell(0, basis), Cell(row, basis)) for row in rows[1:] for basis in bases)
    return tuple((Cell(row, basis),) for row in rows for basis in bases)
