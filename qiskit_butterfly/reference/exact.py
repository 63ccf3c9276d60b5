"""The exact commutator and velocity of a finite system."""

from collections.abc import Iterable
from dataclasses import replace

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
    Problem,
    StateLike,
    Threshold,
)
from qiskit_butterfly.velocity.result import (
    ButterflyVelocityResult,
    assemble,
    check_distances,
    delivered,
)
from qiskit_butterfly.velocity.table import Arrays, Table, first_times_above

from .crossings import Commutator, follow_centre, scan, solve_crossings
from .solvers import Solver, solver_for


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
    solver = solver_for(problem)
    rows: dict[float, np.ndarray] = {}

    def commutator(at: np.ndarray) -> np.ndarray:
        if new := [time for time in at.tolist() if time not in rows]:
            rows.update(zip(new, solver(np.array(new))[:, list(problem.probes)], strict=True))
        return np.array([rows[time] for time in at.tolist()])

    sampled = solver if solver.redraws(np.zeros(1)) else None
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
    problem: Problem, commutator: Commutator, sampled: Solver | None
) -> tuple[tuple[Front, Arrays] | None, str | None]:
    """Return the front's centre with its table, or else why it cannot be followed."""
    kind = chaotic_kind(problem.layout)
    if sampled and problem.is_random and problem.times is None:
        # Strings pass through every layer anyway, so there is nothing to be saved by a search.
        plateau = find_plateau(problem, Table(len(problem.probes)))
        grid = scan(problem, commutator, 1, kind.band.high / problem.share_of_pairs)[0]
    else:
        of_members = (lambda at: sampled.samples(at).swapaxes(0, 1)) if sampled else None
        watched = follow_centre(problem, commutator, of_members)
        grid, plateau = watched.times, find_plateau(problem, watched)
    if np.isnan(plateau.height):
        return None, NO_PLATEAU
    values = commutator(grid)
    table = (
        grid,
        values,
        np.std(sampled.redraws(grid), axis=0)[:, list(problem.probes)]
        if sampled
        else np.zeros(values.shape),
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
    sampled: Solver | None,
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
    covariance, is_chaotic = np.zeros((len(crossings),) * 2), not problem.is_free
    if sampled:
        redraws = (one[:, list(problem.probes)] for one in sampled.redraws(grid))
        if problem.circuits:
            redrawn = [first_times_above(grid, one, threshold) for one in redraws]
        else:
            redrawn = [_moved(crossings, grid, values, one) for one in redraws]
        covariance = _scatter(redrawn, crossings)
        table = grid, values, np.std(sampled.redraws(grid), axis=0)[:, list(problem.probes)]
    plain = LevelFront(timing.layout, crossings, covariance, threshold, is_chaotic=is_chaotic)
    return level_kind(problem).restore(plain, table), table
