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
# Two copies of up to so many sites have the outcomes of all their probes listed together.
_LISTED_SITES = 8
# Rough estimates, by which the estimator sizes its mitigation: the share of the shots that goes to
# the crossings, the shot noise left in C there as a multiple of the requested precision, and the
# number of such averages on which a velocity rests.
_SHARE_AT_CROSSINGS, _NOISE_PER_PRECISION, _POINTS_IN_A_FIT = 0.7, 0.5, 10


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
    """Return an estimator's engine, or raise if a velocity would pass by the user's own code."""
    if getattr(estimator.run, "__func__", None) is not YKYOTOC.run:
        raise TypeError(
            f"{type(estimator).__name__} overrides run, which a velocity does not call. To watch "
            "or change its jobs, wrap the sampler in a BaseSamplerV2 of your own and pass that to "
            "YKYOTOC. To watch its measurements, use callback."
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
        self.settings, self.problem, engine = settings, problem, settings.engine
        platform, simulator, state = engine.platform, engine.platform.simulator, problem.state
        is_ideal = simulator is not None and platform.backend is None
        copies = 1 if state else engine.options.copies
        references = engine.options.reference_qubits and not state
        # In a state, a fake device also holds the qubit that reads V.
        spare = bool(state and not is_ideal)
        max_sites = simulator.max_scrambled_sites(copies, references) - spare if simulator else None
        # In a state, a fake device needs a density matrix, and random circuits run one by one.
        is_clifford = bool(problem.circuits and problem.circuits.is_clifford)
        is_clifford &= not (state and (problem.is_random or not is_ideal))
        # The operator network gives all probes at once. With loops it only serves the widest.
        size, is_tree = problem.num_sites, len(problem.dynamics.bonds.strengths) < problem.num_sites
        is_wide = simulator is not None and size > simulator.quick_sites
        is_plain = is_ideal and is_wide and not (problem.is_free or problem.is_random)
        is_network = is_plain and (is_tree or (bool(problem.circuits) and size > (max_sites or 0)))
        is_quick = (
            is_clifford and is_ideal and size > _LISTED_SITES
            if copies == 2
            else is_clifford or not is_wide
        )
        reads_all = not state and (is_network or is_quick)
        # One pub can average over an ensemble, whose members are then its parameters. A built-in
        # simulator is quick enough for that only while the compiled circuit stays Clifford.
        stays_clifford = is_clifford and engine.options.transpiler is None
        is_drawn = not state and (copies == 1 or is_ideal) and (simulator is None or stays_clifford)
        # A member with a pub of its own must calibrate itself, unless there is no noise.
        each = max(SHOTS_FOR_A_MEMBER[False] if is_ideal else FIRST_LOOK, _fewest_shots(problem))
        self.shots_per_member = each if problem.is_random and not is_drawn else 0
        samples = len(problem.dynamics.members) * each
        self.aims = aims = settings.aims._replace(
            fewest_shots=max(
                samples, FIRST_LOOK * bool(samples), FEWEST_CIRCUITS * self.shots_per_member
            ),
            max_sites=None if is_clifford else max_sites,
            has_queue=platform.service is not None,
            shares_shots=reads_all or (copies == 1 and not state),
            reads_all=reads_all,
        )
        _check_budget(problem, aims)
        shots = int(_SHARE_AT_CROSSINGS * aims.max_shots / aims.num_payers(problem))
        noise, level = _NOISE_PER_PRECISION * aims.precision, level_followed(problem, aims.fit)
        pool = Pool(max(shots, 1), noise, level, _POINTS_IN_A_FIT)
        damping = engine.compiler.damping_per_gate(copies) if platform.may_be_noisy else 0.0
        self.abilities = Abilities(is_ideal, max_sites, copies, damping, pool)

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
        problem, engine, members = self.problem, self.settings.engine, None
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
        pairs, pool = [(problem.source, site) for site in sites], self.abilities.pool
        shots = max(each or shots // len(circuits), _fewest_shots(problem))
        return [
            replace(pub, state=problem.state, pair=problem.pair, members=members, pool=pool)
            for pub in engine.coerce([(circuit, pairs, None, shots) for circuit in circuits])
        ]


def _fewest_shots(problem: Problem) -> int:
    """Return the fewest shots for a pub. Each state of a mixture has circuits of its own."""
    return MIN_SHOTS * len(problem.state.preparations) if problem.state else 0


def _check_budget(problem: Problem, aims: Aims) -> None:
    count, times = len(problem.dynamics.members), problem.times
    least = aims.fewest_shots if count else MIN_SHOTS * (times is not None)
    least *= (1 if times is None else len(times)) * (
        1 if aims.shares_shots else len(problem.probes)
    )
    if least > aims.max_shots:
        what = f"all {count:,} members at every probe" if count else "every probe at every time"
        raise ValueError(
            f"max_shots must be at least {least:,} to measure {what}. Raise it, or give fewer "
            f"{'members, ' * bool(count)}times or probes."
        )
