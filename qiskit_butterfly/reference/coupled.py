"""Solve only the sites that are coupled to the source, in their order along a chain."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import rustworkx as rx

from qiskit_butterfly.circuits.gates import Step, past_cone, sites_of
from qiskit_butterfly.circuits.graphs import along_open_chains, graph_of
from qiskit_butterfly.geometry.dynamics import Continuous, Dynamics
from qiskit_butterfly.velocity.problem import Problem

from .dense import DenseCommutator
from .fermions import FermionCommutator


class CoupledSites:
    """C_j(t) from a solver for the source's part of the system. Elsewhere it is zero."""

    def __init__(
        self, problem: Problem, solver_for: Callable[[Problem], FermionCommutator | DenseCommutator]
    ) -> None:
        self._num_sites, self._sites = problem.num_sites, _coupled_sites(problem)
        dynamics = _on_sites(problem.dynamics, self._sites)
        source = self._sites.index(problem.source)
        if state := problem.state:
            preparations = tuple(_renumbered(one, self._sites) for one in state.preparations)
            state = replace(state, preparations=preparations)
        self._solver = solver_for(replace(problem, dynamics=dynamics, source=source, state=state))
        self.method, self.times_at_once = self._solver.method, self._solver.times_at_once

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Return C by [time, site]."""
        values = np.zeros((len(times), self._num_sites))
        values[:, self._sites] = self._solver(times)
        return values


def _coupled_sites(problem: Problem) -> list[int]:
    """Return the sites that anything joins to the source, with the source first if it is an end."""
    dynamics = problem.dynamics
    if isinstance(dynamics, Continuous):
        edges = dynamics.hamiltonian.edges()
    else:
        edges = [pair for step in dynamics.steps for gate in step for pair in pairwise(gate.sites)]
    part = rx.node_connected_component(graph_of(problem.num_sites, edges), problem.source)
    sites = along_open_chains(edge for edge in edges if edge[0] in part) or sorted(part)
    return sites[::-1] if sites[-1] == problem.source else sites


def _renumbered(preparation: list[Step], sites: list[int]) -> list[Step]:
    """Keep the gates that matter to those sites, which come first. The rest are traced out."""
    gates = past_cone(preparation, sites)
    index = {site: k for k, site in enumerate([*sites, *sorted(sites_of(gates) - set(sites))])}
    return [gate.on(map(index.__getitem__, gate.sites)) for gate in gates]


def _on_sites(dynamics: Dynamics, sites: list[int]) -> Dynamics:
    if isinstance(dynamics, Continuous):
        return replace(dynamics, hamiltonian=dynamics.hamiltonian.on_sites(sites))
    index = {site: position for position, site in enumerate(sites)}
    steps = [
        [gate.on(map(index.__getitem__, gate.sites)) for gate in step if gate.sites[0] in index]
        for step in dynamics.steps
    ]
    return replace(dynamics, num_sites=len(sites), steps=steps)
