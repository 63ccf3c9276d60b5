"""Refuse at once a front that would outgrow the simulator in mid-run."""

import numpy as np

from qiskit_butterfly.circuits.gates import flatten, light_cone, past_cone, sites_of
from qiskit_butterfly.circuits.graphs import along_open_chains, graph_of
from qiskit_butterfly.circuits.majorana import is_free_fermion
from qiskit_butterfly.estimator.instrument import STATE_OF_NO_EFFECT
from qiskit_butterfly.geometry.distances import distances_from

from .cutting import CRUDE, latest_time, sites_needed
from .evolution import Evolution
from .problem import Problem

# The quickest XY, Ising and Heisenberg chains take about this fraction of the typical time.
_EARLIEST = 0.7


def check_capacity(
    problem: Problem, evolution: Evolution, max_sites: int | None, copies: int
) -> None:
    """Raise if the front must scramble more than ``max_sites`` to reach the farthest probe."""
    if max_sites is None or problem.num_sites <= max_sites:
        return
    hamiltonian, circuits = problem.dynamics.hamiltonian, problem.circuits
    if hamiltonian and problem.layout.dimension != 1:
        _check_the_patch(problem, max_sites, copies)
        return
    # A circuit of the caller's, or the caller's times, may leave the sites barely entangled.
    # Clifford circuits are limited only in a state, which has a cure that loses nothing.
    is_clifford = bool(circuits and circuits.is_clifford)
    if not is_clifford and (problem.times is not None or (circuits and circuits.ensemble is None)):
        return
    graph = graph_of(problem.num_sites, problem.dynamics.bonds.strengths)
    if hamiltonian and not problem.state and graph.degree(problem.source) <= 1:
        order = along_open_chains(hamiltonian.edges())
        if is_free_fermion(hamiltonian.on_sites(order) if order else hamiltonian):
            return
    lengths = distances_from(graph, problem.source)
    within = np.bincount(lengths[np.isfinite(lengths)].astype(int)).cumsum()
    lengths[np.isinf(lengths)] = 0
    farthest = max(problem.probes, key=lengths.item)
    distance = int(lengths[farthest])
    scrambled, allowed = within[distance], int(np.count_nonzero(within <= max_sites)) - 1
    if hamiltonian and distance > allowed // 2 and scrambled <= max_sites < within[-1]:
        # The circuit's light cone is wider than the front.
        typical = problem.timing.typical[problem.probes.index(farthest)]
        earliest = _EARLIEST * np.nan_to_num(typical, posinf=0)
        gates = flatten(evolution.circuit(earliest, [farthest]))
        gates = gates if problem.state else light_cone(gates, [problem.source])
        scrambled, allowed = len(sites_of(past_cone(gates, [farthest]))), distance - 1
    if scrambled > max_sites and is_clifford:
        raise ValueError(
            f"With initial_state this simulator holds {max_sites} sites, and the front would reach "
            f"{scrambled}. {STATE_OF_NO_EFFECT}"
        )
    if scrambled > max_sites:
        raise ValueError(
            f"The front would scramble {scrambled} sites, too many for this simulator. Use at most "
            f"{max_sites} sites, or probes within a distance of {allowed} from the source at the "
            "most. A free-fermion chain with the source at an end may be longer at infinite "
            f"temperature, and so may any chain on a real device.{_hint(copies)}"
        )


def _check_the_patch(problem: Problem, max_sites: int, copies: int) -> None:
    """Beyond one dimension, the simulator must hold all the sites that matter."""
    if problem.times is not None:
        sites = set(sites_needed(problem, latest_time(problem), CRUDE))
    else:
        # The search goes on until the front has reached every probe that it can.
        sites = set(np.compress(np.isfinite(problem.timing.typical), problem.probes).tolist())
        sites.update(sites_needed(problem, _EARLIEST * latest_time(problem), CRUDE))
    if (needed := len(sites)) > max_sites:
        cure = (
            "fewer or nearer probes" if problem.times is None else "earlier times or fewer probes"
        )
        raise ValueError(
            f"The front would scramble {needed} sites on its way to the probes, too many for this "
            f"simulator, which holds {max_sites}. Use {cure}, or a real device.{_hint(copies)}"
        )


def _hint(copies: int) -> str:
    return " A fake device holds twice the sites with copies=1." * (copies == 2)
