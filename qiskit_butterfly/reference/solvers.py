"""The exact commutator of a finite system, from whichever solver applies."""

from collections.abc import Callable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from numpy.typing import ArrayLike

from qiskit_butterfly.circuits.graphs import along_open_chains, graph_of
from qiskit_butterfly.circuits.random_circuits import RandomCircuits
from qiskit_butterfly.circuits.validation import integer
from qiskit_butterfly.geometry import strings
from qiskit_butterfly.geometry.dynamics import Continuous, Dynamics, DynamicsLike, checked_dynamics
from qiskit_butterfly.otoc.states import State, StateLike
from qiskit_butterfly.velocity.problem import checked_pair, checked_times

from . import dense, fermions, markov
from .limits import MAX_NUMBERS


class Solver(NamedTuple):
    """Computes C for one system, or for each member of an ensemble.

    Attributes:
        method: How it does so, in words.
        samples: Returns C by [time, sample, site]. A sample is a member of the ensemble or a batch
            of Pauli strings. An exact answer has one.
        ahead: By what factor to compute past the time that is needed, which saves rounds.
    """

    method: str
    samples: Callable[[np.ndarray], np.ndarray]
    ahead: float = 1.1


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
    return solver_for(dynamics, source, state, checked_pair(paulis)).samples(times).mean(axis=1)


def solver_for(
    dynamics: Dynamics, source: int, state: State | None, pair: tuple[int, int] | None
) -> Solver:
    """Return the solver that applies. It computes no time twice."""
    if not isinstance(dynamics, Continuous) and dynamics.ensemble:
        # Random one-qubit gates wipe out the state.
        return _of_random_circuits(dynamics.ensemble, source, pair)
    members = [_of_one_system(one, source, state, pair) for one in dynamics.members or [dynamics]]
    known: dict[float, np.ndarray] = {}

    def samples(times: np.ndarray) -> np.ndarray:
        if new := [time for time in times.tolist() if time not in known]:
            found = np.hstack([member.samples(np.array(new)) for member in members])
            known.update(zip(new, found, strict=True))
        return np.reshape([known[time] for time in times], (-1, len(members), dynamics.num_sites))

    method = ", ".join(dict.fromkeys(member.method for member in members))
    return Solver(method, samples, min(member.ahead for member in members))


def _of_random_circuits(
    ensemble: RandomCircuits, source: int, pair: tuple[int, int] | None
) -> Solver:
    """C is in proportion to the chance that the source's Pauli string occupies a site."""
    is_exact = ensemble.num_qubits <= markov.MAX_SITES
    chances = _step_by_step((markov if is_exact else strings).occupations(ensemble, source))
    met = [any(source in sites for sites in layer) for layer in ensemble.layers]

    def samples(times: np.ndarray) -> np.ndarray:
        # An occupied site anticommutes with two Paulis of three. The mean counts identities too.
        values = (8 / 3 if pair else 3 / 2) * chances(times).astype(float)
        if pair:
            # Until a random gate has met the source, its two Paulis simply commute or do not.
            values[times <= [*met, True].index(True), :, source] = 0 if pair[0] == pair[1] else 4
        return values

    sampled = f"the Markov chain, sampled with {strings.NUM_STRINGS:,} Pauli strings"
    return Solver("the Markov chain of Pauli strings" if is_exact else sampled, samples)


def _of_one_system(
    dynamics: Dynamics, source: int, state: State | None, pair: tuple[int, int] | None
) -> Solver:
    """Solve only the sites that are coupled to the source. Elsewhere C is zero."""
    sites = _coupled_sites(dynamics, source)
    free = None
    if isinstance(dynamics, Continuous) and not (state or pair):
        free = fermions.commutators(dynamics.hamiltonian.on_sites(sites), sites.index(source))
    solve = free or _dense(dynamics, sites, dense.commutators(sites, source, state, pair))

    def samples(times: np.ndarray) -> np.ndarray:
        values = np.zeros((len(times), 1, dynamics.num_sites))
        values[:, 0, sites] = solve(times)
        return values

    return Solver("free fermions", samples, 1.7) if free else Solver("dense matrices", samples)


def _dense(
    dynamics: Dynamics, sites: list[int], read: Callable[[np.ndarray], np.ndarray]
) -> Callable[[np.ndarray], np.ndarray]:
    """Return what gives C by [time, site], from what reads it off one unitary."""
    if isinstance(dynamics, Continuous):
        unitary = dense.evolution(dynamics.hamiltonian.on_sites(sites))
    else:
        steps = [
            [gate.on(map(sites.index, gate.sites)) for gate in step if gate.sites[0] in sites]
            for step in dynamics.steps
        ]
        if not dynamics.repeats:
            return _step_by_step(map(read, dense.products(steps, len(sites))))
        unitary = dense.powers(steps[0], len(sites))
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
    known = [next(rows)]

    def at(times: np.ndarray) -> np.ndarray:
        known.extend(islice(rows, max(int(times.max(initial=0)) + 1 - len(known), 0)))
        return np.reshape([known[int(time)] for time in times], (-1, *known[0].shape))

    return at
