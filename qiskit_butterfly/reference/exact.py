"""The exact velocity of a finite system: its exact table of C, read as a measured one is."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from qiskit_butterfly.fronts.arrival import Front, Shifts, read_front
from qiskit_butterfly.fronts.fits import FitMethod, checked_method
from qiskit_butterfly.fronts.rule import NO_CENTRE, Rule, Traits, band_rule, level_rule
from qiskit_butterfly.fronts.table import Table, first_times_above
from qiskit_butterfly.fronts.verdict import lacks_a_centre
from qiskit_butterfly.geometry.dynamics import DynamicsLike
from qiskit_butterfly.storage.identity import describe_problem
from qiskit_butterfly.storage.result_format import Record
from qiskit_butterfly.velocity.problem import Problem, StateLike, Threshold
from qiskit_butterfly.velocity.result import (
    ButterflyVelocityResult,
    assemble,
    check_distances,
    delivered,
)
from qiskit_butterfly.velocity.search.following import rule_for, traits_of, with_plateau

from .crossings import Commutator, scan, solve_crossings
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
        fit: ``"auto"``, ``"linear"``, ``"broadened"`` or ``"power"``.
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
        NoSpreadingError: If there is no velocity, by the same rule as for a measurement.
    """
    checked_method("fit", fit)
    problem = Problem.of(
        hamiltonian, source, probes, threshold, times, distances, positions, initial_state, paulis
    )
    check_distances(problem, fit)
    traits, solver = traits_of(problem), solver_for(problem)
    if not (interpolate or problem.circuits):
        if times is None:
            raise ValueError("interpolate=False reads crossings off a grid. Give one as times.")
        traits = traits._replace(is_smooth=False, plateau=np.nan)
    options = {
        "threshold": threshold if problem.is_automatic else problem.threshold,
        "fit": fit,
        "interpolate": bool(interpolate),
    }
    metadata = {"problem": describe_problem(problem), "options": options, "unit": problem.units}
    front = _exact_front(problem, solver, traits, fit)
    return delivered(assemble(front, Record(0, 0.0, f"exact, by {solver.method}", ()), metadata))


def _exact_front(problem: Problem, solver: Solver, traits: Traits, method: str) -> Front:
    """Follow the front by the rule that a measurement would choose."""
    rows: dict[float, np.ndarray] = {}

    def commutator(at: np.ndarray) -> np.ndarray:
        if new := [time for time in at.tolist() if time not in rows]:
            rows.update(zip(new, solver(np.array(new))[:, list(problem.probes)], strict=True))
        return np.reshape([rows[time] for time in at.tolist()], (-1, len(problem.probes)))

    def follow(rule: Rule) -> Front:
        times = (
            scan(problem, commutator, rule, solver.times_at_once)
            if problem.times is None
            else problem.times
        )
        table = Table.of(times, commutator(times))
        if redraws := solver.redraws(times):
            deviations = np.array(redraws)[:, :, list(problem.probes)] - table.values
            table = table._replace(samples=deviations / len(redraws) ** 0.5)
        return read_front(problem.layout, table, traits, rule)

    # Only a circuit's front can be sharp, which its steps up to a low level show.
    rule = level_rule(traits, threshold=problem.threshold)
    table = Table.empty(len(problem.probes))
    if traits.is_smooth or (problem.circuits and problem.is_automatic):
        rule = rule_for(problem, table if traits.is_smooth else follow(rule).table, traits, method)
    if rule.is_a_band:
        traits = _with_exact_plateau(problem, commutator, traits, table)
        if np.isfinite(traits.plateau) or problem.times is not None:
            front = follow(band_rule(problem.layout, traits))
            if problem.times is not None or not lacks_a_centre(front, method):
                return front
        rule = level_rule(traits, NO_CENTRE)
    return _solved(problem, commutator, follow(rule), solver.times_at_once)


def _with_exact_plateau(
    problem: Problem, commutator: Commutator, traits: Traits, table: Table
) -> Traits:
    found, wanted = with_plateau(problem, table, traits)
    while np.isnan(found.plateau) and wanted:
        times = np.union1d(table.times, [time for time, _ in wanted])
        table = Table.of(times, commutator(times))
        found, wanted = with_plateau(problem, table, traits)
    return found


def _solved(problem: Problem, commutator: Commutator, front: Front, at_once: int) -> Front:
    """Put the exact crossings of a level in place of the interpolated ones."""
    table, rule = front.table, front.rule
    if rule.kind == "steps":
        return front
    if problem.circuits:
        times = first_times_above(table.times, table.values, rule.threshold)
    else:
        # The caller's times may be too far apart to show the first crossing.
        grid = table.times
        if problem.times is not None:
            grid = np.union1d(grid, scan(problem, commutator, rule, at_once, until=grid[-1]))
        times = solve_crossings(commutator, grid, rule.threshold)
        times[times > table.times[-1]] = np.nan
    shifts = Shifts(*np.zeros_like(front.arrivals.shifts))
    return front._replace(arrivals=front.arrivals._replace(times=times, shifts=shifts))
