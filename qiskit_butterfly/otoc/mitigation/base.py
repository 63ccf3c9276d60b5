"""The interface of an error mitigation, and the number of random circuits that it draws."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_butterfly.devices.layout.compilers import Compiler

from ..analysis.statistics import Correction, Table
from ..protocol.bindings import BATCH, Bindings, Cell, batch_size
from ..protocol.circuits import Protocol
from ..protocol.state_echo import StateEcho
from ..protocol.twirling import Twirl
from .budget import SHARES, Pool, bias_bound

# A circuit gets 0.02 shots**0.75 random parameter sets: each is costly to send, so their number
# grows more slowly than the shots. An echo gets 4 times as many, as it starts from one basis state
# where Bell pairs average over all. The values are not derived, but reading paid jobs needs them.
_SETS_AT_ONE_SHOT, _SETS_POWER, _ECHO_FACTOR = 0.02, 0.75, 4
# The fewest sets, if the shots allow: twelve batches, whose scatter gives an error bar.
_FEWEST_SETS = 48
# The most sets times gates of U. It keeps a circuit within IBM's limit on instructions.
_MOST_VALUES = 150_000

Groups = tuple[tuple[Cell, ...], ...]
# Tells from a part's name whether it is among the jobs that are being resumed or recovered.
WasBought = Callable[[object], bool]


class Part(NamedTuple):
    """One circuit of an experiment. All parameter sets of all its parts get the same shots.

    Attributes:
        circuit: The compiled circuit, before any twirling or folding.
        bindings: What each parameter set measures.
        name: A label for its fingerprint, which must not depend on the device's calibration.
        twirl: The circuit that runs in its place, if it is twirled.
        notes: Fields of ``statistics.Notes`` for its metadata. A gain is this circuit's own.
    """

    circuit: QuantumCircuit
    bindings: Bindings
    name: object
    twirl: Twirl | None = None
    notes: dict[str, Any] | None = None


class Mitigation(Correction):
    """The circuits to run, and how their counts give an estimate. This one mitigates nothing.

    Args:
        draws: Whether randomisations are drawn here. A built-in simulator averages over them.
        least_shots: The fewest that the sampler runs for a parameter set, if it twirls too.
        pool: How an algorithm will average the estimates, if one does.
    """

    def __init__(
        self, *, draws: bool = True, least_shots: int = 1, pool: Pool | None = None
    ) -> None:
        self._draws, self._least_shots, self._pool = draws, least_shots, pool

    def parts(
        self, protocol: Protocol, compiler: Compiler, shots: int, was_bought: WasBought
    ) -> list[Part]:
        """Return what to run for an estimate of that many shots."""
        circuit = compiler.compile(protocol)
        if protocol.copies == 2:
            rows = None if protocol.reference_qubits else protocol.rows
            return [Part(circuit, Bindings.of_rows(rows), rows)]
        groups = tuple((Cell(row, basis),) for row in protocol.rows for basis in protocol.bases)
        # An echo in a chosen state has no random initial bits.
        draws = self._draws and not isinstance(protocol, StateEcho)
        choices = self._rounds_to_try(protocol, groups, shots, len(groups)) if draws else [1]
        rounds = min(choices, key=lambda rounds: shots % (rounds * len(groups)))
        # An ensemble's members come in through the parameters of a twirl.
        twirl = (
            Twirl(circuit, compiler.basis(circuit)) if protocol.members and self._draws else None
        )
        return [Part(circuit, Bindings(groups, rounds, draws), "echo", twirl)]

    def rounds_at(self, protocol: Protocol, bindings: Bindings, shots: int) -> int:
        """Return about the randomisations that a table would get with another number of shots."""
        if not bindings.is_random:
            return bindings.rounds
        cells = len(bindings) // bindings.rounds * (SHARES if protocol.members else 1)
        return self._rounds_to_try(protocol, bindings.groups, shots, cells)[0]

    def device_error(self, table: Table) -> np.ndarray:
        """Return the distance from the calibrated commutator, plus that one's own error."""
        calibrated, signal = table.divided().mean(axis=(-2, -1)), table.signal()
        doubt = bias_bound(2 - 2 * calibrated, table.worst_ratio())
        return np.where(signal < 1, 2 * abs(self.otoc(table) - calibrated) + doubt, 0)

    def _rounds_to_try(
        self, protocol: Protocol, groups: Groups, shots: int, most_cost: int, split: int = 1
    ) -> list[int]:
        """Return suitable numbers of randomisations for each group, most first.

        ``most_cost`` bounds the parameter sets that one round adds to the whole experiment. With
        ``split``, so many times as many circuits share the usual number of sets.
        """
        affordable = shots // (most_cost * self._least_shots)
        if protocol.members is not None:
            # An even number, so that the probes start with either sign equally often.
            each = max(protocol.members.shots(len(protocol.steps)), self._least_shots)
            return [2 * max(round(shots / (2 * most_cost * each)), 1)]
        sets = _SETS_AT_ONE_SHOT * shots**_SETS_POWER
        if protocol.copies == 1:
            sets *= _ECHO_FACTOR
            # An echo needs random initial bits, even if the sampler rounds each set's shots up.
            affordable = max(affordable, min(shots // most_cost, 2 * BATCH))
        if affordable < 2 * BATCH:
            return [max(affordable, 1)]
        gates = sum(len(step.sites) > 1 for step in protocol.steps)
        sets = max(min(sets, _MOST_VALUES / max(gates, 8)), _FEWEST_SETS)
        wanted = min(
            max(max(sets / sum(map(len, groups)), 3 * BATCH) / split, 2 * BATCH), affordable
        )
        batch = batch_size(wanted, len(groups))
        most = int(wanted // batch)
        # With few shots, offer several counts, so that the caller can waste the fewest shots.
        fewest = most if batch > BATCH else max(2 * most // 3, 2)
        return [batch * count for count in range(most, fewest - 1, -1)]
