"""An average over disorder: each member's circuits, and the limit that the members set."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.synthesis import EvolutionSynthesis

from qiskit_butterfly.otoc.instrument import Instrument

from ..fronts.base import Front
from ..problem import Problem
from ..search.rounds import Aims
from ..storage.checkpoint import Compiled
from ..table import Table
from .evolution import Evolution

# Shot noise of this share of the members' scatter widens the error by 5%. Less is not worth buying.
_SHOT_NOISE_BESIDE_SCATTER = 1 / 3


class MemberEvolutions(Evolution):
    """Compiles U(t) for each member. ``compiled`` holds them side by side, as one wide circuit."""

    def __init__(
        self, problem: Problem, synthesis: EvolutionSynthesis | None, instrument: Instrument
    ) -> None:
        super().__init__(problem, synthesis, instrument)
        self._members = [Evolution(member, synthesis, instrument) for member in problem.members]

    def circuits(self, time: float, probes: Sequence[int]) -> list[QuantumCircuit]:
        """Return U(t) of each member."""
        size, known = self._problem.num_sites, self.compiled.get(time)
        for index, member in enumerate(self._members):
            if known and time not in member.compiled:
                own = (gate for gate in known.gates if gate.sites[0] // size == index)
                gates = [gate.on(site % size for site in gate.sites) for gate in own]
                member.compiled[time] = known._replace(gates=gates)
        circuits = [member.circuit(time, probes) for member in self._members]
        if not (known or self._problem.circuits):
            parts = [member.compiled[time] for member in self._members]
            gates = [
                gate.on(index * size + site for site in gate.sites)
                for index, part in enumerate(parts)
                for gate in part.gates
            ]
            methods = dict.fromkeys(name for part in parts for name in part.method.split(", "))
            error = float(np.max([part.error for part in parts]))
            self.compiled[time] = Compiled(gates, error, ", ".join(methods))
        return circuits


def with_scatter(front: Front, problem: Problem, table: Table) -> Front:
    """Read the same front again, with errors that count the members as samples."""
    again = type(front).read(problem, table.with_scatter())
    return replace(again, reason=front.reason, is_stalled=front.is_stalled)


def aims_beside_scatter(front: Front, problem: Problem, table: Table, aims: Aims) -> Aims:
    """Return aims whose precision is the shot noise to seek, since no shot lessens the scatter."""
    fits = [one.fit(one.workable(aims.fit)) for one in (front, with_scatter(front, problem, table))]
    if fits[0] is None or fits[1] is None:
        return aims
    scatter = max(fits[1].velocity_std ** 2 - fits[0].velocity_std ** 2, 0) / fits[0].velocity ** 2
    variance = max(aims.precision**2 - scatter, _SHOT_NOISE_BESIDE_SCATTER**2 * scatter)
    return aims._replace(precision=math.sqrt(variance))
