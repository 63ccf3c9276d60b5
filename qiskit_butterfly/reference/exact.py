"""The exact commutator and velocity of a finite system."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qiskit_butterfly.fronts.base import NO_PLATEAU, NOT_REACHED, Front
from qiskit_butterfly.fronts.choice import chaotic_kind, level_kind, why_not_the_centre
from qiskit_butterfly.fronts.fits import FitMethod, checked_method
from qiskit_butterfly.fronts.level import LevelFront
from qiskit_butterfly.fronts.plateau import find_plateau
from qiskit_butterfly.geometry.dynamics import DynamicsLike
from qiskit_butterfly.storage.identity import describe_problem
from qiskit_butterfly.velocity.problem import (
    MAX_COMMUTATOR,
    Problem,
    StateLike,
    Threshold,
    checked_times,
)
from qiskit_butterfly.velocity.result import (
    ButterflyVelocityResult,
    assemble,
    check_distances,
    delivered,
)
from qiskit_butterfly.velocity.table import Arrays, Table, first_times_above

from .coupled import CoupledSites
from .crossings import Commutator, follow_centre, scan, solve_crossings
from .dense import DenseCommutator, StepsCommutator
from .fermions import FermionCommutator
from .markov import MAX_MARKOV_SITES, MarkovCommutator
from .members import MeanCommutator
from .strings import SampledCommutator

MAX_VALUES = 50_000_000
# The solvers whose C is a mean over samples, and so has an error.
Sampled: TypeAlias = SampledCommutator | MeanCommutator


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
            chain, uniform or not, of up to 2,000 sites with the source at an end; or random
            circuits of any size, whose mean is returned. Beyond 22 sites that mean is taken over
            65,536 sampled Pauli strings, with a fixed seed and a standard error of at most 0.003.
            Of :func:`~qiskit_butterfly.models.ensemble`, the members' mean is returned.
        times: The times, in any order. For circuits they count periods, steps or layers.
        source: The site that is perturbed.
        initial_state: The state, as for a measurement; by default infinite temperature. With it or
            with ``paulis``, free fermions too are limited to 12 sites.
        paulis: One pair, such as ``"XZ"``; by default C is the mean over all.

    Returns:
        C by [time, site].
    """
    problem = Problem.of(hamiltonian, source, None, 0.1, None, None, None, initial_state, paulis)
    times = checked_times(times, problem.dynamics)
    values = _solver(problem, times)(times)
    if problem.pair and problem.circuits and problem.is_random:
        # Until a random gate has met the source, its two Paulis simply commute or do not.
        met = [any(source in gate.sites for gate in layer) for layer in problem.circuits.steps]
        values[times <= [*met, True].index(True), source] = 4 * (len(set(problem.pair)) - 1)
    return values


def exact_velocity(
    hamiltonian: DynamicsLike,
    *,
    source: int = 0,
    probes: Iterable[int] | None = None,
    distances: ArrayLike | None = None,
    threshold: Threshold = "auto",
    fit: FitMethod = "auto",
    times: ArrayLike | None = None,
    interpolate: bool = True,
    positions: ArrayLike | None = None,
    initial_state: StateLike | None = None,
    paulis: str | None = None,
) -> ButterflyVelocityResult:
    """Compute the velocity that a perfect measurement of the same finite system would give.

    Args:
        hamiltonian: As for :func:`exact_commutator`.
        source: The site that is perturbed.
        probes: The sites to watch; by default, all the others.
        distances: Each probe's distance from the source; by default, in bonds.
        threshold: The value of C that marks the front, or ``"auto"``, as for a measurement.
        fit: ``"auto"``, ``"linear"`` or ``"broadened"``.
        times: The grid on which to look for crossings. By default the front is followed until it
            ends or dies, as in a measurement.
        interpolate: Whether to locate each crossing between the grid's times. Otherwise it is the
            first time at or past the threshold, as in the paper, and the centre is not followed.
        positions: A row of coordinates for each site, as for a measurement.
        initial_state: The state, as for :func:`exact_commutator`.
        paulis: One pair of Paulis, as for :func:`exact_commutator`.

    Returns:
        A result without shot noise. Its systematic error still applies. Where Pauli strings or
        disorder were sampled, their scatter is in ``velocity_std`` and ``commutator_std``.

    Raises:
        NoSpreadingError: If the front reaches fewer than two distances.
    """
    checked_method("fit", fit)
    problem = Problem.of(
        hamiltonian, source, probes, threshold, times, distances, positions, initial_state, paulis
    )
    check_distances(problem, fit)
    if not (interpolate or problem.circuits) and times is None:
        raise ValueError("interpolate=False reads crossings off a grid. Give one as times.")
    solver = _solver(problem, problem.times)
    rows: dict[float, np.ndarray] = {}

    def commutator(at: np.ndarray) -> np.ndarray:
        if new := [time for time in at.tolist() if time not in rows]:
            rows.update(zip(new, solver(np.array(new))[:, list(problem.probes)], strict=True))
        return np.array([rows[time] for time in at.tolist()])

    sampled = solver if isinstance(solver, Sampled) else None
    reason, found = None, None
    if problem.is_automatic and (interpolate or problem.circuits):
        # Only a circuit's front can be sharp, and its steps are cheap to scan.
        steps = None if problem.timing.is_smooth else _table(problem, commutator, 1)
        if (reason := why_not_the_centre(problem, fit, table=steps)) is None:
            found, reason = _centre(problem, commutator, sampled)
    front, table = found or _level(problem, commutator, solver.times_at_once, interpolate, sampled)
    front = replace(front, reason=reason).judged(problem, table)
    metadata = {
        "problem": describe_problem(problem),
        "options": {
            "threshold": threshold if problem.is_automatic else problem.threshold,
            "fit": fit,
            "interpolate": bool(interpolate),
        },
        "unit": problem.units,
        "rule": front.rule,
    }
    result = assemble(
        front,
        fit,
        table,
        shots=0,
        synthesis_error=0.0,
        method=f"exact, by {solver.method}",
        notes=problem.doubts + front.notes(table[0].max(initial=0)),
        metadata=metadata,
    )
    return delivered(result)


def _centre(
    problem: Problem, commutator: Commutator, sampled: Sampled | None
) -> tuple[tuple[Front, Arrays] | None, str | None]:
    """Return the front's centre with its table, or else why it cannot be followed."""
    kind = chaotic_kind(problem.layout)
    if sampled and problem.is_random and problem.times is None:
        # Strings pass through every layer anyway, so there is nothing to be saved by a search.
        plateau = find_plateau(problem, Table(len(problem.probes)))
        grid = scan(problem, commutator, 1, kind.band.high / problem.share_of_pairs)[0]
    else:
        of_members = sampled.of_members if isinstance(sampled, MeanCommutator) else None
        watched = follow_centre(problem, commutator, of_members)
        grid, plateau = watched.times, find_plateau(problem, watched)
    if np.isnan(plateau.height):
        return None, NO_PLATEAU
    values = commutator(grid)
    table = (
        grid,
        values,
        sampled.stds(grid)[:, list(problem.probes)] if sampled else np.zeros(values.shape),
    )
    front = kind.of(problem.layout, table, plateau)
    if sampled:
        redraws = (one[:, list(problem.probes)] for one in sampled.redraws(grid))
        redrawn = [
            kind.arrivals_in(problem.layout, (grid, one, 0 * one), plateau).times for one in redraws
        ]
        front = replace(front, covariance=_scatter(redrawn, front.times))
    return (None, NOT_REACHED) if front.fit("auto") is None else ((front, table), None)


def _moved(
    times: np.ndarray, grid: np.ndarray, values: np.ndarray, other: np.ndarray
) -> np.ndarray:
    """Return where the crossings at those times lie in a slightly different table."""
    changes, slopes = (
        np.array([np.interp(time, grid, column) for time, column in zip(times, one.T, strict=True)])
        for one in (other - values, np.gradient(values, grid, axis=0))
    )
    return times - changes / slopes


def _scatter(redrawn: list[np.ndarray], times: np.ndarray) -> np.ndarray:
    """Return the covariance of redrawn spreading times."""
    shifts = np.nan_to_num(np.array(redrawn) - times)
    return shifts.T @ shifts / len(shifts)


def _table(problem: Problem, commutator: Commutator, at_once: int) -> Arrays:
    """Return C at the caller's times, or else until it has reached the threshold."""
    if problem.times is None:
        return scan(problem, commutator, at_once, problem.threshold)
    values = commutator(problem.times)
    return problem.times, values, np.zeros(values.shape)


def _level(
    problem: Problem,
    commutator: Commutator,
    at_once: int,
    interpolate: bool,
    sampled: Sampled | None,
) -> tuple[Front, Arrays]:
    """Return where C first reaches the threshold, with its table."""
    timing, threshold = problem.timing, problem.threshold
    table = _table(problem, commutator, at_once)
    grid, values, _ = table
    crossings = first_times_above(grid, values, threshold)
    if interpolate and len(grid) > 1 and not problem.circuits:
        crossings = solve_crossings(commutator, grid, values, threshold)
    if problem.times is None:
        crossings[crossings > timing.deadlines(crossings, table, threshold)] = np.nan
    covariance, is_chaotic = np.zeros((len(crossings),) * 2), not problem.dynamics.is_free
    if sampled:
        redraws = (one[:, list(problem.probes)] for one in sampled.redraws(grid))
        if problem.circuits:
            redrawn = [first_times_above(grid, one, threshold) for one in redraws]
        else:
            redrawn = [_moved(crossings, grid, values, one) for one in redraws]
        covariance = _scatter(redrawn, crossings)
        table = grid, values, sampled.stds(grid)[:, list(problem.probes)]
    plain = LevelFront(timing.layout, crossings, covariance, threshold, is_chaotic=is_chaotic)
    return level_kind(problem).restore(plain, table), table


def _solver(
    problem: Problem, times: np.ndarray | None
) -> CoupledSites | MarkovCommutator | Sampled:
    if times is not None and len(times) * problem.num_sites > MAX_VALUES:
        raise ValueError(
            f"times may hold at most {MAX_VALUES // problem.num_sites:,} values on "
            f"{problem.num_sites:,} sites. Use a coarser grid."
        )
    if (circuits := problem.circuits) and circuits.ensemble:
        # Random one-qubit gates wipe out the state, and make all pairs of Paulis alike.
        height = MAX_COMMUTATOR / problem.share_of_pairs
        if problem.num_sites > MAX_MARKOV_SITES:
            return SampledCommutator(circuits.ensemble, problem.source, height=height)
        return MarkovCommutator(circuits.ensemble, problem.source, height)
    if members := problem.members:
        return MeanCommutator([CoupledSites(member, _dense_or_free) for member in members])
    return CoupledSites(problem, _dense_or_free)


def _dense_or_free(problem: Problem) -> FermionCommutator | DenseCommutator:
    if problem.circuits and not problem.circuits.repeats:
        return StepsCommutator(problem)
    is_plain = not (problem.state or problem.pair)
    return (is_plain and FermionCommutator.of(problem)) or DenseCommutator(problem)
