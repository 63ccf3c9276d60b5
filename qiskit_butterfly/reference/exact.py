"""The exact velocity of a finite system: its exact table of C, read as a measured one is."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from qiskit_butterfly.fronts.arrival import Front, Shifts, read_front
from qiskit_butterfly.fronts.fits import FitMethod, checked_method
from qiskit_butterfly.fronts.rule import Rule
from qiskit_butterfly.fronts.table import Table, first_times_above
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
from qiskit_butterfly.velocity.search.rounds import watch

from .crossings import solve_crossings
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
    if not (interpolate or problem.circuits) and times is None:
        raise ValueError("interpolate=False reads crossings off a grid. Give one as times.")
    solver = solver_for(problem.dynamics, problem.source, problem.state, problem.pair)
    front = _exact_front(problem, solver, fit)
    if not (interpolate or problem.circuits):
        traits = front.traits._replace(is_smooth=False, plateau=np.nan)
        front = read_front(problem.layout, front.table, traits, Rule("steps", problem.threshold))
    if front.rule.kind == "level":
        crossings = _exact_crossings(problem, solver, front.table)
        shifts = Shifts(*np.zeros_like(front.arrivals.shifts))
        front = front._replace(arrivals=front.arrivals._replace(times=crossings, shifts=shifts))
    options = {
        "threshold": threshold if problem.is_automatic else problem.threshold,
        "fit": fit,
        "interpolate": bool(interpolate),
    }
    metadata = {"problem": describe_problem(problem), "options": options, "unit": problem.units}
    return delivered(assemble(front, Record(0, 0.0, f"exact, by {solver.method}", ()), metadata))


def _exact_front(problem: Problem, solver: Solver, method: str) -> Front:
    """Compute C wherever a measurement would look for the front, and follow it by the same rule."""
    times = np.zeros(1) if problem.times is None else problem.times
    while True:
        table = _exact_table(problem, solver, times)
        traits, rule, looks, _ = watch(problem, table, method, all_at_once=False)
        if not looks:
            return read_front(problem.layout, table, traits, rule)
        wanted = [time for time, _ in looks]
        if rule.is_a_band and not problem.circuits:
            # The looks for a plateau are far apart. The farthest probe has the finest grid.
            farthest = int(np.nan_to_num(problem.layout.hops, posinf=0).argmax())
            wanted += problem.timing.times_between(farthest, 0, max(wanted))
        else:
            wanted += _fine_grid(problem, solver.ahead * max(wanted)).tolist()
        times = np.union1d(times, wanted)


def _fine_grid(problem: Problem, end: float) -> np.ndarray:
    """Return times that miss no ripple of C: each step, or half of a search's finest spacing."""
    spacing = 1.0 if problem.circuits else problem.timing.tick / 2
    return spacing * np.arange(min(end, problem.timing.last_time) // spacing + 1)


def _exact_table(problem: Problem, solver: Solver, times: np.ndarray) -> Table:
    samples = solver.samples(times)[:, :, list(problem.probes)].swapaxes(0, 1)
    table, count = Table.of(times, samples.mean(axis=0)), len(samples)
    if count == 1:
        return table
    return table._replace(samples=(samples - table.values) / np.sqrt(count * (count - 1)))


def _exact_crossings(problem: Problem, solver: Solver, table: Table) -> np.ndarray:
    """Return when C first reaches the threshold at each probe, without any interpolation."""
    firsts = first_times_above(table.times, table.values, problem.threshold)
    if problem.circuits:
        return firsts
    # The caller's times may be too far apart to show the first crossing.
    ends = np.fmin(firsts, problem.timing.deadlines(firsts))
    times = np.union1d(table.times, _fine_grid(problem, min(ends.max(initial=0), table.times[-1])))
    probes = list(problem.probes)
    return solve_crossings(
        lambda at: solver.samples(at).mean(axis=1)[:, probes], times, problem.threshold
    )
