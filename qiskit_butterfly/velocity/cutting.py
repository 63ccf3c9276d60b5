"""Which sites of a large system are run, the error of leaving out the others, and what cannot fit.

A Hamiltonian is cut down to a patch: the sites that matter between the source and the probes. A
circuit needs no such estimate, since the estimator keeps only the gates in its light cones.
"""

import math
from collections.abc import Sequence

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly.circuits.graphs import graph_of
from qiskit_butterfly.circuits.terms import HamiltonianLike, written_terms
from qiskit_butterfly.estimator.abilities import Abilities
from qiskit_butterfly.geometry.distances import distances_from
from qiskit_butterfly.geometry.patch import amplitudes

from .problem import Problem
from .tradeoff import CRUDE, ERROR_IN_C, HIDDEN

# The share of the tolerance that goes to what is cut off.
CUT_SHARE = 0.2
# A state vector of up to this many sites is quick, and its time doubles with each further site.
QUICK_SITES = 16
# A patch serves until the time for which it was chosen. The next is for this many times as long.
_GROWTH = 1.25


def latest_time(problem: Problem) -> float:
    """Return the caller's last time, or else when a typical front reaches the last probe."""
    return problem.timing.duration if problem.times is None else float(problem.times[-1])


def horizon_of(problem: Problem, time: float) -> float:
    """Return the time whose patch serves this one. Few patches mean few steps to compile."""
    latest = latest_time(problem)
    return latest * _GROWTH ** math.ceil(math.log(time / latest, _GROWTH) - 1e-9)


def patch_for(problem: Problem, time: float, tolerance: float, abilities: Abilities) -> list[int]:
    """Return the sites to keep until that time, ascending."""
    sites = _sites_needed(problem, time, CUT_SHARE * tolerance)
    most = abilities.max_scrambled_sites or problem.num_sites
    if problem.num_sites > most and not runs_at_any_width(problem, abilities):
        sites = sites[: min(max(QUICK_SITES, len(_sites_needed(problem, time, HIDDEN))), most)]
    return sorted(sites) if len(sites) > 1 else list(range(problem.num_sites))


def cut_error(problem: Problem, sites: Sequence[int], time: float) -> float:
    """Return the synthesis error that moves C as much as keeping only those sites may."""
    kept = set(sites)
    return sum(error for own, error in _errors(problem, time).items() if not kept.issuperset(own))


def restricted(operator: HamiltonianLike, sites: Sequence[int]) -> HamiltonianLike:
    """Return the terms within those sites, in their order, with ``sites[k]`` numbered k."""
    index = {site: k for k, site in enumerate(sites)}
    terms = [
        (paulis, [index[site] for site in own], coefficient)
        for paulis, own, coefficient in written_terms(operator)
        if index.keys() >= set(own)
    ]
    return SparsePauliOp.from_sparse_list(terms, len(sites))


def runs_at_any_width(problem: Problem, abilities: Abilities) -> bool:
    """Return whether the built-in simulators can go beyond their exact limit for this problem.

    The operator network needs infinite temperature, one copy on a fake device, and a graph without
    short loops: within four bonds of the source it must be a tree, as heavy-hex is.
    """
    graph = graph_of(problem.num_sites, problem.dynamics.bonds.couplings)
    near = graph.subgraph(np.flatnonzero(distances_from(graph, problem.source) <= 4).tolist())
    is_one_copy = abilities.is_ideal or abilities.copies == 1
    is_network = is_one_copy and near.num_edges() < len(near)
    return problem.state is None and (is_network or (not problem.circuits and problem.is_free))


def check_width(problem: Problem, abilities: Abilities) -> None:
    """Refuse at once a front that would outgrow the simulator in the middle of a run."""
    most = abilities.max_scrambled_sites
    if most is None or problem.num_sites <= most or runs_at_any_width(problem, abilities):
        return
    if problem.times is None:
        hops = distances_from(
            graph_of(problem.num_sites, problem.dynamics.bonds.strengths), problem.source
        )
        reached = np.compress(np.isfinite(problem.timing.typical), problem.probes)
        needed = np.count_nonzero(hops <= hops[reached].max(initial=0))
    else:
        needed = 0 if problem.circuits else len(_sites_needed(problem, latest_time(problem), CRUDE))
    if needed > most:
        cures = ["nearer probes" if problem.times is None else "earlier times", "a real device"]
        cures += ["no initial_state"] * bool(problem.state)
        cures += ["copies=1"] * (abilities.copies == 2 and not abilities.is_ideal)
        raise ValueError(
            f"The front would scramble {needed} sites on its way to the probes, too many for this "
            f"simulator, which holds {most}. Use {', or '.join(cures)}."
        )


def _errors(problem: Problem, time: float) -> dict[tuple[int, ...], float]:
    """Return, by the sites of each coupling, the synthesis error that leaving it out stands for."""
    hamiltonian, power = problem.dynamics.hamiltonian, 1 if problem.state else 2
    assert hamiltonian is not None
    found = amplitudes(hamiltonian, problem.source, problem.probes, time) if time else {}
    return {sites: amplitude**power / ERROR_IN_C for sites, amplitude in found.items()}


def _sites_needed(problem: Problem, time: float, error: float) -> list[int]:
    """Return the fewest sites that give C at that time within that error, most needed first."""
    errors, influence = _errors(problem, time), np.zeros(problem.num_sites)
    for sites, own in errors.items():
        influence[list(sites)] += own
    influence[problem.source] = np.inf
    order = np.argsort(-influence, kind="stable")
    # A coupling is lost if the cut comes before the last of its sites.
    rank = np.argsort(order)
    lost = np.bincount([rank[list(sites)].max() for sites in errors], list(errors.values()), 1)
    return order[: max(np.count_nonzero(lost[::-1].cumsum() > error), 1)].tolist()
