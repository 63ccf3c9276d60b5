"""Which sites of a Hamiltonian are compiled and run, and the error of leaving out the others."""

import math
from collections.abc import Sequence

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly.circuits.terms import HamiltonianLike, written_terms
from qiskit_butterfly.geometry.patch import Influence

from .problem import Problem
from .tradeoff import as_synthesis_error

# The share of the tolerance that goes to what is cut off.
CUT_SHARE = 0.2
# A cut with this error moves a crossing of 0.1 by a few percent, and is the worst that is run.
CRUDE = 0.1
# A simulator's time doubles with each site. Beyond this many, a lattice that it cannot hold whole
# gets more sites only while the error is above this, which a default run's shot noise hides.
_QUICK_SITES, _HIDDEN = 16, 0.01
# A patch serves until the time for which it was chosen. The next is for this many times as long.
_GROWTH = 1.25


def latest_time(problem: Problem) -> float:
    """Return the caller's last time, or else when a typical front reaches the last probe."""
    if problem.times is not None:
        return float(problem.times[-1])
    typical = problem.timing.typical
    return float(typical[np.isfinite(typical)].max(initial=0))


def sites_needed(problem: Problem, time: float, error: float) -> list[int]:
    """Return the fewest sites that give C at that time within that error, most needed first."""
    order, changes = _influence(problem, time).ranked()
    return order[: max(int(np.argmax(as_synthesis_error(changes) <= error)), 1)].tolist()


def horizon_of(problem: Problem, time: float) -> float:
    """Return the time whose patch serves this one. Few patches mean few steps to compile."""
    if not (time and (latest := latest_time(problem))):
        return time
    power = math.ceil(math.log(time / latest, _GROWTH) - 1e-9)
    # A chain's patch grows slowly, so smaller ones for the early times would save little.
    return latest * _GROWTH ** (max(power, 0) if problem.layout.dimension == 1 else power)


def patch_for(
    problem: Problem, horizon: float, tolerance: float, max_sites: int | None
) -> list[int]:
    """Return the sites to keep until the horizon, ascending."""
    if problem.dynamics.is_free:
        # Its circuits are exact and cheap at any length.
        return list(range(problem.num_sites))
    sites = sites_needed(problem, horizon, CUT_SHARE * tolerance)
    # On a chain the light cones of shallow circuits may fit, although the patch does not.
    if max_sites and problem.num_sites > max_sites and problem.layout.dimension != 1:
        enough = max(_QUICK_SITES, len(sites_needed(problem, horizon, _HIDDEN)))
        sites = sites[: min(enough, max_sites)]
    return sorted(sites) if len(sites) > 1 else list(range(problem.num_sites))


def cut_error(problem: Problem, sites: Sequence[int], time: float) -> float:
    """Return the synthesis error that moves C as much as keeping only those sites may."""
    if len(sites) == problem.num_sites:
        return 0.0
    return float(as_synthesis_error(_influence(problem, time).change_outside(sites)))


def restricted(operator: HamiltonianLike, sites: Sequence[int]) -> HamiltonianLike:
    """Return the terms within those sites, in their order, with ``sites[k]`` numbered k."""
    if len(sites) == operator.num_qubits:
        return operator
    index = {site: k for k, site in enumerate(sites)}
    terms = [
        (paulis, [index[site] for site in own], coefficient)
        for paulis, own, coefficient in written_terms(operator)
        if index.keys() >= set(own)
    ]
    return SparsePauliOp.from_sparse_list(terms, len(sites))


def _influence(problem: Problem, time: float) -> Influence:
    hamiltonian, has_state = problem.dynamics.hamiltonian, problem.state is not None
    assert hamiltonian is not None
    return Influence(hamiltonian, problem.source, problem.probes, time, has_state=has_state)
