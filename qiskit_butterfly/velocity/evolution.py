"""The circuits for each time, with their errors."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import cycle
from operator import methodcaller

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator
from qiskit.synthesis import EvolutionSynthesis

from qiskit_butterfly.circuits.gates import Step, circuit_of, flatten, light_cone, past_cone
from qiskit_butterfly.circuits.random_circuits import drawn_gates
from qiskit_butterfly.circuits.terms import HamiltonianLike
from qiskit_butterfly.estimator.abilities import Abilities, keep_qiskit_serial_in_workers
from qiskit_butterfly.geometry.dynamics import Continuous
from qiskit_butterfly.storage.checkpoint import Compiled
from qiskit_butterfly.synthesis.errors import synthesis_error
from qiskit_butterfly.synthesis.options import DEFAULT_TOLERANCE, SearchEffort
from qiskit_butterfly.synthesis.rtr import RTRSynthesis
from qiskit_butterfly.synthesis.stepper import Stepper
from qiskit_butterfly.synthesis.targets import restricted

from . import cutting
from .log import joined
from .problem import Problem
from .tradeoff import ERROR_IN_C, FORMULA_ERROR_IN_C, best_for_device, commutator_error

# The repeated step spans this many spacings of the search's grid. It is a compromise: a longer
# step needs a deeper circuit, and a shorter one more repeats.
_TICKS_PER_STEP = 3
# Every layer costs the operator network time and accuracy, so its circuits are only this close.
# That moves C by less than the network's own bias.
_NETWORK_TOLERANCE = 0.02
# How a circuit's method says that sites were cut off.
ON_A_PATCH = "on a patch"


class Evolution:
    """Makes U(t) on demand, for one system or for the members of an ensemble.

    Without a ``synthesis`` it takes RTR and chooses the tolerance itself. Of a Hamiltonian it
    compiles only the sites that matter between the source and the probes.

    Attributes:
        compiled: The circuit of each time so far. Disorder samples stand side by side in it, as
            one wide circuit. A run replaces this with its checkpoint's.
        weighs_noise: Whether each circuit's error is weighed against the noise of its gates.
        tolerance: The error that the circuits aim at, or 0 if they aim at none.
    """

    def __init__(
        self, problem: Problem, synthesis: EvolutionSynthesis | None, abilities: Abilities
    ) -> None:
        self._problem, self._abilities = problem, abilities
        self.compiled: dict[float, Compiled] = {}
        # Free fermions have exact, cheap circuits at any length, whatever the tolerance.
        self._is_exact = isinstance(problem.dynamics, Continuous) and problem.dynamics.is_free
        self.weighs_noise = synthesis is None and not self._is_exact and abilities.knows_its_noise
        is_wide = not self._is_exact and cutting.needs_network(problem, abilities)
        default = _NETWORK_TOLERANCE if is_wide else DEFAULT_TOLERANCE
        self._synthesis = synthesis or RTRSynthesis(tolerance=default)
        self.tolerance = 0 if self.weighs_noise else getattr(self._synthesis, "tolerance", 0)
        self._patches: dict[float, tuple[int, ...]] = {}
        self._compilers: dict[tuple[int, ...], Sequence[_Compiler]] = {}

    def circuits(
        self,
        time: float,
        probes: Sequence[int],
        executor: Executor | None = None,
        *,
        count: int = 1,
        rng: np.random.Generator | None = None,
    ) -> list[QuantumCircuit]:
        """Return the circuits whose C is averaged: one for each member, or one for a lone system.

        They are always rebuilt from plain gates, so that a resumed run sees the same.

        Args:
            time: The time of the evolution.
            probes: The sites for which the circuits are made, if they are new.
            executor: Where Hamiltonians are compiled.
            count: How many random circuits to draw.
            rng: What they are drawn from.
        """
        problem, stepwise = self._problem, self._problem.circuits
        if stepwise is None:
            members = self._compile(time, probes, executor)
        elif stepwise.ensemble is not None:
            places = past_cone(light_cone(stepwise.gates(time), [problem.source]), probes)
            pairs = [place.sites for place in places]
            rng = np.random.default_rng(rng)
            members = [drawn_gates(stepwise.ensemble, pairs, rng) for _ in range(count)]
        else:
            # The ideal simulator only multiplies gates, which is quicker done once for each step.
            members = [
                (one.merged if self._abilities.is_ideal else one).gates(time)
                for one in stepwise.members or [stepwise]
            ]
        return [circuit_of(gates, problem.num_sites) for gates in members]

    def template(self, time: float) -> QuantumCircuit:
        """Return one random circuit, as matrices. Every member has its gates in these places."""
        stepwise, rng = self._problem.circuits, np.random.default_rng(0)
        assert stepwise is not None and stepwise.ensemble is not None
        # A few different gates will do, since the estimator draws its own.
        drawn = (drawn_gates(stepwise.ensemble, [(0, 1)], rng) for _ in range(7))
        places = light_cone(stepwise.gates(time), [self._problem.source])
        matrices = cycle(Operator(circuit_of(gates, 2)).data for gates in drawn)
        return circuit_of(map(Step, (one.sites for one in places), matrices), stepwise.num_sites)

    def commutator_error(self, time: float, commutators: np.ndarray) -> np.ndarray:
        """Return how far the error of that time's circuits may move those values of C."""
        error = self.compiled[time].error if time in self.compiled else 0.0
        is_fitted = Stepper.can_stand_in_for(self._synthesis)
        share = ERROR_IN_C if is_fitted else FORMULA_ERROR_IN_C
        return commutator_error(error, commutators, share / self._problem.share_of_pairs)

    def _compile(
        self, time: float, probes: Sequence[int], executor: Executor | None
    ) -> list[list[Step]]:
        """Return each member's gates, from ``compiled`` if it has them."""
        size = self._problem.num_sites
        known = self.compiled.get(time)
        if not (known and known.gates):
            sites = self._patch(time)
            compilers = self._compilers.get(sites) or self._compilers_on(sites)
            run = executor.map if executor else map
            done = run(methodcaller("compile", time, probes), compilers)
            # A worker fits the repeated step in its own copy of a compiler, which replaces ours.
            self._compilers[sites], parts = zip(*done, strict=True)
            known = _side_by_side(parts, size)
            if len(sites) < size:
                error = known.error + cutting.cut_error(self._problem, sites, time)
                known = Compiled(known.gates, error, f"{known.method}, {ON_A_PATCH}")
            # A repeated step's gates are quickly made again and are no paid job's, so none is kept.
            self.compiled[time] = known._replace(gates=[]) if compilers[0].stepper else known
        members: list[list[Step]] = [[] for _ in self._problem.dynamics.members or [None]]
        for gate in known.gates:
            members[gate.sites[0] // size].append(gate.on(site % size for site in gate.sites))
        return members

    def _patch(self, time: float) -> tuple[int, ...]:
        """Return the sites that are kept at that time."""
        if self._is_exact:
            return tuple(range(self._problem.num_sites))
        horizon = cutting.horizon_of(self._problem, time, self._abilities)
        if horizon not in self._patches:
            tolerance = getattr(self._synthesis, "tolerance", DEFAULT_TOLERANCE)
            sites = cutting.patch_for(self._problem, horizon, tolerance, self._abilities)
            self._patches[horizon] = tuple(sites)
        return self._patches[horizon]

    def _compilers_on(self, sites: tuple[int, ...]) -> list["_Compiler"]:
        """Return a compiler for each member, on that patch."""
        problem, synthesis = self._problem, self._synthesis
        assert isinstance(problem.dynamics, Continuous)
        if len(sites) < problem.num_sites and type(synthesis) is RTRSynthesis:
            left = (1 - cutting.CUT_SHARE) * synthesis.tolerance
            synthesis = RTRSynthesis(**synthesis.settings | {"tolerance": left})
        # Qiskit's default label spells out every term, which takes gigabytes on a long chain.
        operators = (
            restricted(PauliEvolutionGate(member.operator, label="U"), sites).operator
            for member in problem.dynamics.members or [problem.dynamics]
        )
        device = self._abilities if self.weighs_noise else None
        return [
            _Compiler(one, sites, problem.source, synthesis, self._stepper(one, synthesis), device)
            for one in operators
        ]

    def _stepper(self, operator: HamiltonianLike, synthesis: EvolutionSynthesis) -> Stepper | None:
        """Return one step to repeat, unless depth matters or the circuits are exact."""
        problem = self._problem
        if self._is_exact or not (self._abilities.is_ideal and Stepper.can_stand_in_for(synthesis)):
            return None
        duration = _TICKS_PER_STEP * problem.timing.tick
        repeats = math.ceil(cutting.end_of_search(problem) / duration) + 1
        # Off a chain, fitting a step takes longer than simulating the layers that it would save.
        bonds = problem.dynamics.bonds
        is_chain = problem.layout.dimension == 1 and len(bonds.couplings) == len(bonds.strengths)
        effort: SearchEffort = "fewest layers" if is_chain else "no fit"
        return Stepper(operator, synthesis, duration, repeats, effort)


@dataclass(frozen=True)
class _Compiler:
    """All that it takes to compile one Hamiltonian on one patch, here or on a worker.

    Attributes:
        operator: The terms on the patch, in its own numbering.
        sites: The system's site for each of the patch's.
        source: The site that is perturbed.
        synthesis: Compiles each time by itself, unless one of the next two is given.
        stepper: Repeats one step for all times.
        device: The device whose noise sets the tolerance.
    """

    operator: HamiltonianLike
    sites: tuple[int, ...]
    source: int
    synthesis: EvolutionSynthesis
    stepper: Stepper | None
    device: Abilities | None

    def compile(self, time: float, probes: Sequence[int]) -> tuple["_Compiler", Compiled]:
        """Return this compiler, with what its stepper has fitted, and the system's circuit."""
        keep_qiskit_serial_in_workers()
        target = PauliEvolutionGate(self.operator, time, label="U")
        if self.stepper is not None:
            gates, error, method = self.stepper.gates(time)
            found = Compiled(gates, error, f"RTR, {method}")
        elif (device := self.device) is not None:
            found = best_for_device(
                target,
                lambda gates: max(
                    device.noise_of(self._placed(gates), self.source, probe) for probe in probes
                ),
            )
        elif isinstance(self.synthesis, RTRSynthesis):
            result = self.synthesis.fit(target)
            found = Compiled(flatten(result.circuit), float(result.error), f"RTR, {result.method}")
        else:
            circuit = self.synthesis.synthesize(target)
            error = synthesis_error(self.synthesis, target, circuit)
            found = Compiled(flatten(circuit), error, type(self.synthesis).__name__)
        return self, found._replace(gates=self._placed(found.gates))

    def _placed(self, gates: list[Step]) -> list[Step]:
        return [gate.on(self.sites[site] for site in gate.sites) for gate in gates]


def _side_by_side(members: Sequence[Compiled], size: int) -> Compiled:
    """Return the members' circuits as one wide circuit, with the largest of their errors."""
    gates = [
        gate.on(index * size + site for site in gate.sites)
        for index, member in enumerate(members)
        for gate in member.gates
    ]
    error = np.max([member.error for member in members]).item()
    return Compiled(gates, error, joined(member.method for member in members))
