"""The circuits for each time, compiled once."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import EvolutionSynthesis

from qiskit_butterfly.circuits.gates import (
    Step,
    circuit_of,
    flatten,
    light_cone,
    past_cone,
    sites_of,
)
from qiskit_butterfly.circuits.random_circuits import drawn_gates
from qiskit_butterfly.circuits.terms import HamiltonianLike
from qiskit_butterfly.estimator.instrument import Instrument, keep_qiskit_serial_in_workers
from qiskit_butterfly.geometry.dynamics import Continuous
from qiskit_butterfly.storage.checkpoint import Compiled
from qiskit_butterfly.synthesis.options import DEFAULT_TOLERANCE, SearchEffort
from qiskit_butterfly.synthesis.rtr import RTRSynthesis
from qiskit_butterfly.synthesis.stepper import Stepper

from .cutting import CUT_SHARE, cut_error, horizon_of, latest_time, patch_for, restricted
from .problem import Problem
from .tradeoff import best_for_device

# The repeated step spans this many spacings of the search's grid. It is a compromise: a longer
# step needs a deeper circuit, and a shorter one more repeats.
_TICKS_PER_STEP = 3
# How a circuit's method says that sites were cut off.
ON_A_PATCH = "on a patch"


class _Part(NamedTuple):
    """The sites that are kept, the terms on them, and the means to compile those."""

    sites: list[int]
    operator: HamiltonianLike
    synthesis: EvolutionSynthesis
    stepper: Stepper | None


class Evolution:
    """Compiles U(t) on demand. A run replaces ``compiled`` with its checkpoint's circuits.

    Without a ``synthesis`` it takes RTR, and on a noisy device chooses the tolerance itself. Of a
    Hamiltonian it compiles only the sites that matter between the source and the probes.
    """

    def __init__(
        self, problem: Problem, synthesis: EvolutionSynthesis | None, instrument: Instrument
    ) -> None:
        self._problem, self._instrument = problem, instrument
        self.compiled: dict[float, Compiled] = {}
        self._synthesis = synthesis or RTRSynthesis()
        self._patches: dict[float, tuple[int, ...]] = {}
        self._parts: dict[tuple[int, ...], _Part] = {}
        # The gates between a free-fermion chain's source and probe hardly depend on the tolerance.
        self.weighs_noise = (
            synthesis is None and not problem.dynamics.is_free and instrument.knows_its_noise
        )

    def circuit(self, time: float, probes: Sequence[int]) -> QuantumCircuit:
        """Return U(t), for those sites if it is new.

        It is always rebuilt from plain gates, so a resumed run sees the same.
        """
        keep_qiskit_serial_in_workers()
        dynamics = self._problem.dynamics
        if not isinstance(dynamics, Continuous):
            # The ideal simulator only multiplies gates, which is quicker done once for each step.
            steps = dynamics.merged if self._instrument.is_ideal else dynamics
            return circuit_of(steps.gates(time), dynamics.num_sites)
        known, part = self.compiled.get(time), self._part(dynamics, time)
        if known and (known.gates or part.stepper is None):
            return circuit_of(known.gates, dynamics.num_sites)
        gates, error, method = self._compile(part, time, probes)
        gates = [gate.on(map(part.sites.__getitem__, gate.sites)) for gate in gates]
        if len(part.sites) < dynamics.num_sites:
            error += cut_error(self._problem, part.sites, time)
            method += f", {ON_A_PATCH}"
        # A repeated step's gates are quickly made again and are no paid job's, so none are kept.
        self.compiled[time] = Compiled([] if part.stepper else gates, error, method)
        return circuit_of(gates, dynamics.num_sites)

    def circuits(
        self, time: float, probes: Sequence[int], executor: Executor | None = None
    ) -> list[QuantumCircuit]:
        """Return the circuits whose C is averaged. Without disorder samples there is one."""
        return [self.circuit(time, probes)]

    def _part(self, dynamics: Continuous, time: float) -> _Part:
        problem, synthesis = self._problem, self._synthesis
        if (horizon := horizon_of(problem, time)) not in self._patches:
            tolerance = getattr(synthesis, "tolerance", DEFAULT_TOLERANCE)
            found = patch_for(problem, horizon, tolerance, self._instrument.max_scrambled_sites)
            self._patches[horizon] = tuple(found)
        if (sites := self._patches[horizon]) not in self._parts:
            if len(sites) < problem.num_sites and type(synthesis) is RTRSynthesis:
                left = (1 - CUT_SHARE) * synthesis.settings["tolerance"]
                synthesis = RTRSynthesis(**synthesis.settings | {"tolerance": left})
            operator = restricted(dynamics.operator, sites)
            stepper = _stepper(problem, operator, synthesis, self._instrument)
            self._parts[sites] = _Part(list(sites), operator, synthesis, stepper)
        return self._parts[sites]

    def _compile(self, part: _Part, time: float, probes: Sequence[int]) -> Compiled:
        """Return the gates on the part's own numbering of its sites."""
        if part.stepper is not None:
            gates, error, method = part.stepper.gates(time)
            return Compiled(gates, error, f"RTR, {method}")
        # Qiskit's default label spells out every term, which takes gigabytes on a long chain.
        target = PauliEvolutionGate(part.operator, time, label="U")
        if not isinstance(part.synthesis, RTRSynthesis):
            circuit = part.synthesis.synthesize(target)
            return Compiled(flatten(circuit), np.nan, type(part.synthesis).__name__)
        if self.weighs_noise:
            return best_for_device(target, lambda gates: self._noise(gates, part.sites, probes))
        result = part.synthesis.fit(target, initial=self._nearest(part.sites, time))
        return Compiled(flatten(result.circuit), float(result.error), f"RTR, {result.method}")

    def _noise(self, gates: list[Step], sites: list[int], probes: Sequence[int]) -> float:
        placed = [gate.on(map(sites.__getitem__, gate.sites)) for gate in gates]
        return max(self._instrument.noise_of(placed, self._problem.source, p) for p in probes)

    def _nearest(self, sites: list[int], time: float) -> QuantumCircuit | None:
        """Return the circuit of the nearest time to start from, if it lies on those sites."""
        nearest = min(self.compiled, key=lambda known: abs(known - time), default=None)
        gates = [] if nearest is None else self.compiled[nearest].gates
        index = {site: k for k, site in enumerate(sites)}
        if not gates or not index.keys() >= sites_of(gates):
            return None
        return circuit_of((one.on(map(index.__getitem__, one.sites)) for one in gates), len(sites))


def _stepper(
    problem: Problem,
    operator: HamiltonianLike,
    synthesis: EvolutionSynthesis,
    instrument: Instrument,
) -> Stepper | None:
    """Return one step to repeat, unless depth matters or free fermions give an exact circuit."""
    if not (instrument.is_ideal and problem.layout.branches):
        return None
    # In a system too large to simulate whole, only shallow circuits keep the light cones narrow.
    fits = operator.num_qubits <= (instrument.max_scrambled_sites or 0)
    if not fits or problem.dynamics.is_free or not Stepper.can_stand_in_for(synthesis):
        return None
    duration = _TICKS_PER_STEP * problem.timing.tick
    # A search for the centre goes on for up to about twice a low level's typical time.
    horizon = latest_time(problem) * (2 if problem.times is None else 1) / duration
    # On a lattice, fitting a step takes longer than simulating the layers that it would save.
    effort: SearchEffort = "fewest layers" if problem.layout.dimension == 1 else "no fit"
    return Stepper(operator, synthesis, duration, math.ceil(horizon) + 1, effort)


def random_circuits(
    problem: Problem, time: float, sites: list[int], count: int, rng: np.random.Generator
) -> list[QuantumCircuit]:
    """Draw circuits of an ensemble, with only the gates between the source and those sites."""
    assert problem.circuits is not None and problem.circuits.ensemble is not None
    places = past_cone(light_cone(problem.circuits.gates(time), [problem.source]), sites)
    pairs = [place.sites for place in places]
    drawn = (drawn_gates(problem.circuits.ensemble, pairs, rng) for _ in range(count))
    return [circuit_of(gates, problem.num_sites) for gates in drawn]
