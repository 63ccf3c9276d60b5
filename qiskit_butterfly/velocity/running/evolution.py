"""The circuits for each time, compiled once."""

import math
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import EvolutionSynthesis

from qiskit_butterfly.core.gates import circuit_of, flatten, light_cone, past_cone
from qiskit_butterfly.core.random_circuits import drawn_gates
from qiskit_butterfly.otoc.instrument import Instrument
from qiskit_butterfly.synthesis import RTRSynthesis
from qiskit_butterfly.synthesis.stepper import Stepper

from ..problem import Problem
from ..storage.checkpoint import Compiled
from ..system.dynamics import Continuous
from .tradeoff import best_for_device

# The repeated step spans this many spacings of the search's grid. It is a compromise: a longer
# step needs a deeper circuit, and a shorter one more repeats.
_TICKS_PER_STEP = 3


class Evolution:
    """Compiles U(t) on demand. A run replaces ``compiled`` with its checkpoint's circuits.

    Without a ``synthesis`` it takes RTR, and on a noisy device chooses the tolerance itself.
    """

    def __init__(
        self, problem: Problem, synthesis: EvolutionSynthesis | None, instrument: Instrument
    ) -> None:
        self._problem, self._instrument = problem, instrument
        self.compiled: dict[float, Compiled] = {}
        self._synthesis = synthesis or RTRSynthesis()
        self._stepper = _stepper(problem, self._synthesis, instrument)
        # The gates between a free-fermion chain's source and probe hardly depend on the tolerance.
        self.weighs_noise = (
            synthesis is None and not problem.dynamics.is_free and instrument.knows_its_noise
        )

    def circuit(self, time: float, probes: Sequence[int]) -> QuantumCircuit:
        """Return U(t), for those sites if it is new.

        It is always rebuilt from plain gates, so a resumed run sees the same.
        """
        dynamics = self._problem.dynamics
        if not isinstance(dynamics, Continuous):
            return circuit_of(dynamics.gates(time), dynamics.num_sites)
        known = self.compiled.get(time)
        if self._stepper is not None and not (known and known.gates):
            # These gates are quickly made again, and belong to no paid job, so none are kept.
            gates, error, method = self._stepper.gates(time)
            self.compiled[time] = Compiled([], error, f"RTR, {method}")
            return circuit_of(gates, dynamics.num_sites)
        if known is None:
            self.compiled[time] = self._compile(dynamics, time, probes)
        return circuit_of(self.compiled[time].gates, dynamics.num_sites)

    def _compile(self, dynamics: Continuous, time: float, probes: Sequence[int]) -> Compiled:
        # Qiskit's default label spells out every term, which takes gigabytes on a long chain.
        target = PauliEvolutionGate(dynamics.operator, time, label="U")
        if not isinstance(self._synthesis, RTRSynthesis):
            circuit = self._synthesis.synthesize(target)
            return Compiled(flatten(circuit), np.nan, type(self._synthesis).__name__)
        if self.weighs_noise:
            source, noise_of = self._problem.source, self._instrument.noise_of
            return best_for_device(
                target, lambda gates: max(noise_of(gates, source, probe) for probe in probes)
            )
        nearest = min(self.compiled, key=lambda known: abs(known - time), default=None)
        initial = None if nearest is None else self.circuit(nearest, probes)
        result = self._synthesis.fit(target, initial=initial)
        return Compiled(flatten(result.circuit), float(result.error), f"RTR, {result.method}")


def _stepper(
    problem: Problem, synthesis: EvolutionSynthesis, instrument: Instrument
) -> Stepper | None:
    """Return one step to repeat, unless depth matters or free fermions give an exact circuit."""
    dynamics = problem.dynamics
    if not (instrument.is_ideal and isinstance(dynamics, Continuous) and problem.layout.branches):
        return None
    # In a system too large to simulate whole, only shallow circuits keep the light cones narrow.
    fits = problem.num_sites <= (instrument.max_scrambled_sites or 0)
    if not fits or dynamics.is_free or not Stepper.can_stand_in_for(synthesis):
        return None
    duration, typical = _TICKS_PER_STEP * problem.timing.tick, problem.timing.typical
    # A search for the centre goes on for up to about twice a low level's typical time.
    latest = 2 * typical[np.isfinite(typical)].max(initial=0)
    horizon = (latest if problem.times is None else problem.times[-1]) / duration
    return Stepper(dynamics.operator, synthesis, duration, math.ceil(horizon) + 1)


def random_circuits(
    problem: Problem, time: float, sites: list[int], count: int, rng: np.random.Generator
) -> list[QuantumCircuit]:
    """Draw circuits of an ensemble, with only the gates between the source and those sites."""
    assert problem.circuits is not None and problem.circuits.ensemble is not None
    places = past_cone(light_cone(problem.circuits.gates(time), [problem.source]), sites)
    pairs = [place.sites for place in places]
    drawn = (drawn_gates(problem.circuits.ensemble, pairs, rng) for _ in range(count))
    return [circuit_of(gates, problem.num_sites) for gates in drawn]
