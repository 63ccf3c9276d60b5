"""Which sites of a large system are run, the error of leaving out the others, and what cannot fit.

A Hamiltonian is cut down to a patch: the sites that matter between the source and the probes. A
circuit needs no such estimate, since the estimator keeps only the gates in its light cones.
"""

import math
from collections.abc import Sequence

import numpy as np

from qiskit_butterfly.circuits.graphs import graph_of
from qiskit_butterfly.estimator.abilities import Abilities
from qiskit_butterfly.geometry.distances import distances_from
from qiskit_butterfly.geometry.patch import amplitudes

from .problem import Problem
from .tradeoff import CRUDE, ERROR_IN_C, HIDDEN

# The share of the tolerance that goes to what is cut off.
CUT_SHARE = 0.2
# A state vector of up to this many sites is quick, and its time doubles with each further site.
_QUICK_SITES = 16
# A patch serves until the time for which it was chosen. The next is for this many times as long.
_GROWTH = 1.25
# The operator network needs a graph that is a tree this far from the source, as heavy-hex is.
_TREE_RADIUS = 4


def latest_time(problem: Problem) -> float:
    """Return the caller's last time, or else when a typical front reaches the last probe."""
    return problem.timing.duration if problem.times is None else float(problem.times[-1])


def end_of_search(problem: Problem) -> float:
    """Return about the last time that is measured: a centre takes twice as long as a low level."""
    return latest_time(problem) * (2 if problem.times is None else 1)


def horizon_of(problem: Problem, time: float, abilities: Abilities) -> float:
    """Return the time whose patch serves this one. Few patches mean few steps to compile."""
    latest = latest_time(problem)
    if needs_network(problem, abilities):
        # The network would have to start anew on each patch.
        time = max(time, end_of_search(problem))
    # One patch serves all times on a chain that is short, or whose circuits repeat one step.
    is_chain = problem.layout.dimension == 1
    has_one_patch = is_chain and (abilities.is_ideal or problem.num_sites <= _QUICK_SITES)
    time = max(time, latest if has_one_patch else problem.timing.tick)
    return latest * _GROWTH ** math.ceil(math.log(time / latest, _GROWTH) - 1e-9)


def patch_for(problem: Problem, time: float, tolerance: float, abilities: Abilities) -> list[int]:
    """Return the sites to keep until that time, ascending."""
    sites = _sites_needed(problem, time, CUT_SHARE * tolerance)
    most = abilities.max_scrambled_sites or problem.num_sites
    if problem.num_sites > most and not _runs_at_any_width(problem, abilities):
        sites = sites[: min(max(_QUICK_SITES, len(_sites_needed(problem, time, HIDDEN))), most)]
    return sorted(sites) if len(sites) > 1 else list(range(problem.num_sites))


def cut_error(problem: Problem, sites: Sequence[int], time: float) -> float:
    """Return the synthesis error that moves C as much as keeping only those sites may."""
    kept = set(sites)
    return sum(error for own, error in _errors(problem, time).items() if not kept.issuperset(own))


def needs_network(problem: Problem, abilities: Abilities) -> bool:
    """Return whether the default simulator will follow this front on its operator network."""
    farthest = problem.layout.hops[np.isfinite(problem.timing.typical)].max(initial=0)
    is_wide = max(farthest + 1, len(problem.probes)) > _QUICK_SITES
    return is_wide and abilities.is_ideal and _runs_at_any_width(problem, abilities)


def _runs_at_any_width(problem: Problem, abilities: Abilities) -> bool:
    """Return whether the built-in simulators can go beyond their exact limit for this problem.

    The operator network needs infinite temperature, one copy on a fake device, and a graph without
    short loops.
    """
    graph = graph_of(problem.num_sites, problem.dynamics.bonds.couplings)
    is_near = distances_from(graph, problem.source) <= _TREE_RADIUS
    near = graph.subgraph(np.flatnonzero(is_near).tolist())
    is_one_copy = abilities.is_ideal or abilities.copies == 1
    is_network = is_one_copy and near.num_edges() < len(near)
    return problem.state is None and (is_network or (not problem.circuits and problem.is_free))


def check_width(problem: Problem, abilities: Abilities) -> None:
    """Refuse at once a front that would outgrow the simulator in the middle of a run."""
    most = abilities.max_scrambled_sites
    if most is None or problem.num_sites <= most or _runs_at_any_width(problem, abilities):
        return
    # With the caller's times, a circuit's light cones may stay narrow. A random one's never do.
    if problem.times is None or problem.is_random:
        graph = graph_of(problem.num_sites, problem.dynamics.bonds.strengths)
        hops = distances_from(graph, problem.source)
        reached = np.compress(np.isfinite(problem.timing.typical), problem.probes)
        needed = int(np.count_nonzero(hops <= hops[reached].max(initial=0)))
    else:
        needed = 0 if problem.circuits else len(_sites_needed(problem, latest_time(problem), CRUDE))
    if needed > most:
        raise ValueError(
            f"The front would scramble {needed} sites on its way to the probes, too many for this "
            f"simulator, which holds {most}. {_cure(problem, abilities)}"
        )


def _cure(problem: Problem, abilities: Abilities) -> str:
    if problem.state and problem.is_random:
        return "Leave out initial_state, since random circuits have the same C in every state."
    if problem.state:
        return "Use nearer probes, no initial_state, or a real device."
    if abilities.copies == 2 and not abilities.is_ideal:
        return "Use copies=1, nearer probes, or a real device."
    return "Use nearer probes, earlier times, or a real device."


def _errors(problem: Problem, time: float) -> dict[tuple[int, ...], float]:
    """Return, by the sites of each coupling, the synthesis error that leaving it out stands for."""
    hamiltonian = problem.dynamics.hamiltonian
    assert hamiltonian is not None
    power = 1 if problem.state else 2
    found = amplitudes(hamiltonian, problem.source, problem.probes, time) if time else {}
    return {sites: amplitude**power / ERROR_IN_C for sites, amplitude in found.items()}


def _sites_needed(problem: Problem, time: float, error: float) -> list[int]:
    """Return the fewest sites that give C at that time within that error, most needed first."""
    errors = _errors(problem, time)
    influence = np.zeros(problem.num_sites)
    for sites, own in errors.items():
        influence[list(sites)] += own
    influence[problem.source] = np.inf
    order = np.argsort(-influence, kind="stable")
    # A coupling is lost if the cut comes before the last of its sites.
    rank = np.argsort(order)
    lost = np.bincount([rank[list(sites)].max() for sites in errors], list(errors.values()), 1)
    return order[: max(np.count_nonzero(lost[::-1].cumsum() > error), 1)].tolist()
