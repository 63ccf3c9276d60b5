"""How one problem is measured on one estimator: which shots the probes share, and which pubs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import numpy as np
from qiskit.synthesis import EvolutionSynthesis

from qiskit_butterfly.estimator.abilities import Abilities
from qiskit_butterfly.estimator.engine import Engine
from qiskit_butterfly.estimator.ykyotoc import YKYOTOC
from qiskit_butterfly.otoc.members import Members
from qiskit_butterfly.otoc.mitigation.budget import Pool
from qiskit_butterfly.otoc.pubs import Pub

from .evolution import Evolution
from .problem import Problem, Threshold
from .result import check_distances
from .search.following import level_followed
from .search.rounds import FIRST_LOOK, MIN_SHOTS, Aims

# Each point of an ensemble needs this many circuits to know their scatter.
FEWEST_CIRCUITS = 16
# The most shots for a member of an ensemble, without and with noise. Members scatter as much as the
# mean of a few shots does without noise, or of 150 at a signal of 0.3. They get several times that,
# since a parameter set costs a device more time than a shot.
SHOTS_FOR_A_MEMBER = {False: 64, True: 500}
# The estimator sizes its mitigation by three rough estimates. The first is the share of the shots
# that goes to the crossings.
_SHARE_AT_CROSSINGS = 0.7
# The shot noise that is left in C there, as a multiple of the requested precision.
_NOISE_PER_PRECISION = 0.5
# The number of points of the table on which a velocity rests.
_POINTS_IN_A_FIT = 10


@dataclass(frozen=True)
class Settings:
    """The algorithm's options, checked. ``synthesis`` is None unless the caller chose one.

    Ctrl-C does not reach a sweep's threads, so it sets ``stop`` for them.
    """

    engine: Engine
    synthesis: EvolutionSynthesis | None
    threshold: Threshold
    aims: Aims
    callback: Callable[[dict[str, Any]], object] | None
    stop: Event | None = None


def engine_of(estimator: YKYOTOC) -> Engine:
    """Return an estimator's engine, or raise if ``run`` is overridden: it would be skipped."""
    if getattr(estimator.run, "__func__", None) is not YKYOTOC.run:
        raise TypeError(
            f"{type(estimator).__name__} overrides run, which a velocity does not call. To watch "
            "or change its jobs, wrap the sampler in a BaseSamplerV2 of your own, and pass that as "
            "sampler to YKYOTOC or from_backend. To watch its measurements, use callback."
        )
    return estimator.otoc_engine


class Setup:
    """All that follows from the settings and the problem, before anything is compiled.

    Attributes:
        settings: The algorithm's options.
        problem: The velocity to be found.
        aims: What the search is to deliver, and with which means.
        abilities: What the compiler of the circuits may know of the estimator.
        shots_per_member: Zero unless each random circuit needs a pub of its own.

    Raises:
        ValueError: If the probes can give no velocity, or ``max_shots`` is too few for one look.
    """

    def __init__(self, settings: Settings, problem: Problem) -> None:
        check_distances(problem, settings.aims.fit)
        self.settings, self.problem = settings, problem
        engine = settings.engine
        copies = _copies(engine, problem)
        max_sites = _max_sites(engine, problem)
        reads_all = _reads_all_probes(engine, problem)
        self.shots_per_member = 0
        if problem.is_random and not _draws_members(engine, problem):
            self.shots_per_member = _shots_for_a_member(engine, problem)
        self.aims = settings.aims._replace(
            fewest_shots=_shots_for_a_point(engine, problem, self.shots_per_member),
            max_sites=None if _runs_as_strings(engine, problem) else max_sites,
            has_queue=engine.platform.service is not None,
            shares_shots=reads_all or (copies == 1 and not problem.state),
            reads_all=reads_all,
        )
        _check_budget(problem, self.aims)
        damping = engine.compiler.damping_per_gate(copies) if engine.platform.may_be_noisy else 0.0
        pool = _pool(problem, self.aims)
        self.abilities = Abilities(_is_ideal(engine), max_sites, copies, damping, pool)

    def pubs(
        self,
        evolution: Evolution,
        time: float,
        sites: Sequence[int],
        shots: int,
        each: int,
        rng: np.random.Generator,
        executor: Executor | None = None,
    ) -> list[Pub]:
        """Return the pubs that measure some sites at one time.

        Args:
            evolution: Makes the circuits.
            time: The time of the evolution.
            sites: The probes.
            shots: Those of all the pubs together.
            each: The shots for each random circuit, or 0 if one pub is to draw them all.
            rng: What random circuits are drawn from.
            executor: Where Hamiltonians are compiled.
        """
        problem, engine = self.problem, self.settings.engine
        members = None
        if problem.circuits and (ensemble := problem.circuits.ensemble) and not each:
            draw = tuple(rng.bit_generator.seed_seq.generate_state(4))  # type: ignore[attr-defined]
            most = SHOTS_FOR_A_MEMBER[engine.platform.may_be_noisy]
            members = Members(ensemble.gate, ensemble.clifford, draw, most)
            circuits = [evolution.template(time)]
        else:
            # A circuit that reads every probe is made for where the front is due, not for the rest.
            due = [problem.probes[np.abs(problem.timing.typical - time).argmin()]]
            focus = due if self.aims.reads_all and not problem.is_random else sites
            count = shots // (each or shots)
            circuits = evolution.circuits(time, focus, executor, count=count, rng=rng)
        pairs = [(problem.source, site) for site in sites]
        pool = self.abilities.pool
        shots = max(each or shots // len(circuits), _fewest_shots(problem))
        return [
            replace(pub, state=problem.state, pair=problem.pair, members=members, pool=pool)
            for pub in engine.coerce([(circuit, pairs, None, shots) for circuit in circuits])
        ]


def _is_ideal(engine: Engine) -> bool:
    return engine.platform.simulator is not None and engine.platform.backend is None


def _copies(engine: Engine, problem: Problem) -> int:
    return 1 if problem.state else engine.options.copies


def _max_sites(engine: Engine, problem: Problem) -> int | None:
    """Return the most sites that a built-in simulator runs exactly, whatever the circuit."""
    simulator = engine.platform.simulator
    if simulator is None:
        return None
    if problem.state is None:
        return simulator.max_scrambled_sites(engine.options.copies, engine.options.reference_qubits)
    # In a state, a fake device also holds the qubit that reads V.
    return simulator.max_scrambled_sites(1, False) - (0 if _is_ideal(engine) else 1)


def _runs_as_strings(engine: Engine, problem: Problem) -> bool:
    """Return whether a simulator need only follow single Pauli strings, as it can at any width.

    That holds for Clifford circuits, and without noise for the mean over any random circuits.
    """
    if problem.is_random and _is_ideal(engine):
        return problem.state is None
    if problem.state and not _is_ideal(engine):
        return False  # A fake device then needs a density matrix.
    return bool(problem.circuits and problem.circuits.is_clifford)


def _reads_all_probes(engine: Engine, problem: Problem) -> bool:
    """Return whether further probes cost no executions, and a simulator little time."""
    if problem.state:
        return False
    simulator, size = engine.platform.simulator, problem.num_sites
    is_wide = simulator is not None and size > simulator.quick_sites
    if is_wide and _is_ideal(engine) and not (problem.is_free or problem.is_random):
        # The operator network gives all probes at once. With loops it only serves the widest.
        is_tree = len(problem.dynamics.bonds.strengths) < size
        if is_tree or (problem.circuits and size > (_max_sites(engine, problem) or 0)):
            return True
    if engine.options.copies == 2:
        return _runs_as_strings(engine, problem) and _is_ideal(engine)
    return _runs_as_strings(engine, problem) or not is_wide


def _draws_members(engine: Engine, problem: Problem) -> bool:
    """Return whether one pub can average over random circuits, which are then its parameters."""
    if problem.state or (engine.options.copies == 2 and not _is_ideal(engine)):
        return False
    # A built-in simulator is quick enough for that only while the compiled circuit stays Clifford.
    stays_clifford = _runs_as_strings(engine, problem) and engine.options.transpiler is None
    return engine.platform.simulator is None or stays_clifford


def _shots_for_a_member(engine: Engine, problem: Problem) -> int:
    """Return the shots for a member with a pub of its own. With noise it must calibrate itself."""
    usual = SHOTS_FOR_A_MEMBER[False] if _is_ideal(engine) else FIRST_LOOK
    return max(usual, _fewest_shots(problem))


def _shots_for_a_point(engine: Engine, problem: Problem, shots_per_member: int) -> int:
    """Return the fewest shots for one point of an ensemble, or zero if there is no such limit."""
    if samples := problem.dynamics.members:
        return max(len(samples) * _shots_for_a_member(engine, problem), FIRST_LOOK)
    return FEWEST_CIRCUITS * shots_per_member


def _fewest_shots(problem: Problem) -> int:
    """Return the fewest shots for a pub. Each state of a mixture has circuits of its own."""
    return MIN_SHOTS * len(problem.state.preparations) if problem.state else 0


def _pool(problem: Problem, aims: Aims) -> Pool:
    """Return the precision that C is likely to reach at the crossings."""
    shots = int(_SHARE_AT_CROSSINGS * aims.max_shots / aims.num_payers(problem))
    noise = _NOISE_PER_PRECISION * aims.precision
    return Pool(max(shots, 1), noise, level_followed(problem, aims.fit), _POINTS_IN_A_FIT)


def _check_budget(problem: Problem, aims: Aims) -> None:
    """Raise unless ``max_shots`` pays for one look at every probe, member and given time."""
    points = 1 if aims.shares_shots else len(problem.probes)
    if problem.times is not None:
        points *= len(problem.times)
    if (count := len(problem.dynamics.members)) and points * aims.fewest_shots > aims.max_shots:
        raise ValueError(
            f"max_shots must be at least {points * aims.fewest_shots:,} to measure all {count:,} "
            "members at every probe. Raise it, or give fewer members, times or probes."
        )
    if problem.times is not None and points * MIN_SHOTS > aims.max_shots:
        raise ValueError(
            f"max_shots must be at least {points * MIN_SHOTS:,} to measure every probe at every "
            "one of times. Raise it, or give fewer times or probes."
        )
