"""The exact commutator of a finite system, from whichever solver applies."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np
import rustworkx as rx
from numpy.typing import ArrayLike

from qiskit_butterfly.circuits.graphs import along_open_chains, graph_of
from qiskit_butterfly.circuits.random_circuits import RandomCircuits
from qiskit_butterfly.circuits.validation import integer
from qiskit_butterfly.geometry.dynamics import Continuous, Dynamics, DynamicsLike, checked_dynamics
from qiskit_butterfly.otoc.states import State, StateLike
from qiskit_butterfly.velocity.problem import Problem, checked_pair, checked_times

from . import dense, fermions, markov, strings
from .limits import MAX_NUMBERS


@dataclass(frozen=True)
class Solver:
    """Computes C for one system, or its mean over an ensemble.

    Attributes:
        method: How it does so, in words.
        samples: Returns C by [time, sample, site]. A sample is a member of the ensemble or a batch
            of Pauli strings. An exact answer has one.
        times_at_once: How many times cost little more than one, so that a scan may run ahead.
    """

    method: str
    samples: Callable[[np.ndarray], np.ndarray]
    times_at_once: int = 1

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Return C by [time, site]."""
        return self.samples(times).mean(axis=1)

    def redraws(self, times: np.ndarray) -> list[np.ndarray]:
        """Return tables that scatter about C as C does about the truth; none if it is exact."""
        samples = self.samples(times).swapaxes(0, 1)
        mean, count = samples.mean(axis=0), len(samples)
        return [mean + (one - mean) / np.sqrt(count - 1) for one in samples if count > 1]


def exact_commutator(
    hamiltonian: DynamicsLike,
    times: ArrayLike,
    *,
    source: int = 0,
    initial_state: StateLike | None = None,
    paulis: str | None = None,
) -> np.ndarray:
    """Compute the squared commutator C_j(t) between the source and every site.

    Args:
        hamiltonian: Any Hamiltonian or circuits on up to 12 coupled sites; an open free-fermion
            chain, uniform or not, of up to 360 sites, or 3,500 with the source near an end; or
            random circuits of any size, whose mean is returned. Beyond 22 sites that mean is taken
            over 65,536 sampled Pauli strings, with a fixed seed and a standard error of at most
            0.003. Of :func:`~qiskit_butterfly.models.ensemble`, the members' mean is returned.
        times: The times, in any order. For circuits they count periods, steps or layers.
        source: The site that is perturbed.
        initial_state: The state, as for a measurement; by default infinite temperature. With it or
            with ``paulis``, free fermions too are limited to 12 sites.
        paulis: One pair, such as ``"XZ"``; by default C is the mean over all.

    Returns:
        C by [time, site].
    """
    dynamics = checked_dynamics(hamiltonian)
    source = integer("source", source, minimum=0, maximum=dynamics.num_sites - 1)
    state = None if initial_state is None else State.of(initial_state, dynamics.num_sites)
    times = checked_times(times, dynamics)
    if len(times) > (most := MAX_NUMBERS // dynamics.num_sites):
        raise ValueError(f"times may hold at most {most:,} values on so many sites. Use fewer.")
    solver = _solver(dynamics, source, state, checked_pair(paulis))
    return solver(times) if len(times) else np.empty((0, dynamics.num_sites))


def solver_for(problem: Problem) -> Solver:
    """Return the solver for a velocity's problem."""
    return _solver(problem.dynamics, problem.source, problem.state, problem.pair)


def _solver(
    dynamics: Dynamics, source: int, state: State | None, pair: tuple[int, int] | None
) -> Solver:
    if not isinstance(dynamics, Continuous) and dynamics.ensemble:
        # Random one-qubit gates wipe out the state.
        return _of_random_circuits(dynamics.ensemble, source, pair)
    members = [_of_one_system(one, source, state, pair) for one in dynamics.members or [dynamics]]
    known: dict[float, np.ndarray] = {}

    def samples(times: np.ndarray) -> np.ndarray:
        if new := [time for time in times.tolist() if time not in known]:
            found = np.stack([member(np.array(new)) for member in members], axis=1)
            known.update(zip(new, found, strict=True))
        return np.array([known[time] for time in times.tolist()])

    method = ", ".join(dict.fromkeys(member.method for member in members))
    return Solver(method, samples, min(member.times_at_once for member in members))


def _of_random_circuits(
    ensemble: RandomCircuits, source: int, pair: tuple[int, int] | None
) -> Solver:
    """C is in proportion to the chance that the source's Pauli string occupies a site."""
    if ensemble.num_qubits <= markov.MAX_SITES:
        method, rows = "the Markov chain of Pauli strings", markov.occupations(ensemble, source)
    else:
        method = f"the Markov chain, sampled with {strings.NUM_STRINGS:,} Pauli strings"
        rows = strings.occupations(ensemble, source)
    chances = _step_by_step(rows)
    met = [any(source in sites for sites in layer) for layer in ensemble.layers]

    def samples(times: np.ndarray) -> np.ndarray:
        # An occupied site anticommutes with two Paulis of three. The mean counts identities too.
        values = (8 / 3 if pair else 3 / 2) * chances(times).astype(float)
        if pair:
            # Until a random gate has met the source, its two Paulis simply commute or do not.
            values[times <= [*met, True].index(True), :, source] = 0 if pair[0] == pair[1] else 4
        return values

    return Solver(method, samples)


def _of_one_system(
    dynamics: Dynamics, source: int, state: State | None, pair: tuple[int, int] | None
) -> Solver:
    """Solve only the sites that are coupled to the source. Elsewhere C is zero."""
    sites = _coupled_sites(dynamics, source)
    index = {site: k for k, site in enumerate(sites)}
    solve = None
    if isinstance(dynamics, Continuous) and not (state or pair):
        solve = fermions.commutators(dynamics.hamiltonian.on_sites(sites), index[source])
    method, at_once = "free fermions", max(len(sites) // (index[source] + 1), 1)
    if solve is None:
        # Each time is costly on a large system, so a scan must not run far ahead.
        method, at_once = "dense matrices", 16 if len(sites) < 8 else 1
        solve = _dense(dynamics, index, dense.commutators(sites, source, state, pair))

    def samples(times: np.ndarray) -> np.ndarray:
        values = np.zeros((len(times), 1, dynamics.num_sites))
        values[:, 0, sites] = solve(times)
        return values

    return Solver(method, samples, at_once)


def _dense(
    dynamics: Dynamics, index: dict[int, int], read: Callable[[np.ndarray], np.ndarray]
) -> Callable[[np.ndarray], np.ndarray]:
    """Return what gives C by [time, site], from what reads it off one unitary."""
    if isinstance(dynamics, Continuous):
        unitary = dense.evolution(dynamics.hamiltonian.on_sites(list(index)))
    else:
        steps = [
            [gate.on(map(index.__getitem__, gate.sites)) for gate in step if gate.sites[0] in index]
            for step in dynamics.steps
        ]
        if not dynamics.repeats:
            return _step_by_step(map(read, dense.products(steps, len(index))))
        unitary = dense.powers(steps[0], len(index))
    return lambda times: np.array([read(unitary(time)) for time in times])


def _coupled_sites(dynamics: Dynamics, source: int) -> list[int]:
    """Return the sites that anything joins to the source; on a chain, from its nearer end."""
    if isinstance(dynamics, Continuous):
        edges = dynamics.hamiltonian.edges()
    else:
        edges = [pair for step in dynamics.steps for gate in step for pair in pairwise(gate.sites)]
    part = rx.node_connected_component(graph_of(dynamics.num_sites, edges), source)
    sites = along_open_chains(edge for edge in edges if edge[0] in part) or sorted(part)
    return sites[::-1] if 2 * sites.index(source) >= len(sites) else sites


def _step_by_step(rows: Iterator[np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    """Return what looks up rows that can be computed only in the order of time."""
    known: list[np.ndarray] = []

    def at(times: np.ndarray) -> np.ndarray:
        known.extend(islice(rows, max(int(times.max()) + 1 - len(known), 0)))
        return np.array([known[int(time)] for time in times])

    return at
