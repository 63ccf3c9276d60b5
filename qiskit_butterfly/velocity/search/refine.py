"""Share further shots among the points, so that the velocity's error shrinks fastest."""

import numpy as np

from qiskit_butterfly.fronts.base import Effort, Front, Wish

from ..problem import Problem
from ..table import Table

# Counts of shots are this many steps a doubling apart, so that points can share circuits and jobs.
_COUNTS_PER_DOUBLING = 4


def refinements(
    problem: Problem,
    table: Table,
    front: Front,
    fit: str,
    precision: float,
    effort: Effort,
    *,
    by_time: bool,
) -> list[Wish]:
    """Return further shots for the points on which the velocity rests, until it is precise.

    ``by_time`` says that the probes of one time share their shots.
    """
    if not front.is_ballistic or (fitted := front.sensitivity(front.workable(fit))) is None:
        return []
    found, gradient = fitted
    error = found.velocity_std / found.velocity
    levers = [one for one in front.levers(problem, table) if one.error * gradient[one.probe]]
    if error <= precision or not levers:
        return []
    spent = np.array([lever.shots for lever in levers])
    errors = np.array([abs(gradient[lever.probe]) * lever.error for lever in levers])
    # Each lever belongs to a purchase: its own, or the one of its time.
    keys = [lever.time for lever in levers] if by_time else range(len(levers))
    purchase = np.unique(keys, return_inverse=True)[1]
    spent = np.bincount(purchase, spent) / np.bincount(purchase)
    errors = np.sqrt(np.bincount(purchase, errors**2))
    extra = _neyman(spent, errors, error / (effort.margin * precision), effort.growth)
    # Shots at a badly aimed time are worth little, so an early round leaves half for later ones.
    allowed = min(max(effort.budget / 2, table.executions), max(effort.budget, 1))
    extra *= min(allowed / extra.sum(), 1)
    doublings = np.log2(np.maximum(extra / effort.shots, 1))
    counts = effort.shots * 2 ** (np.round(_COUNTS_PER_DOUBLING * doublings) / _COUNTS_PER_DOUBLING)
    return [
        Wish(lever.time, lever.probe, int(count))
        for lever, count, more in zip(levers, counts[purchase], extra[purchase], strict=True)
        if more > 0
    ]


def _neyman(spent: np.ndarray, errors: np.ndarray, shrink: float, growth: float) -> np.ndarray:
    """Return the further shots that shrink a sum of independent errors by the given factor.

    Neyman's allocation gives each term shots in proportion to its error from one shot.
    """
    one_shot = errors * np.sqrt(spent)
    wanted = one_shot * one_shot.sum() * shrink**2 / (errors @ errors)
    extra = np.minimum(wanted - spent, growth * spent)
    # A tenth more shots would hardly change a point, and may cost it a circuit of its own.
    return np.where((extra > 0.1 * spent) | (extra == extra.max()), np.maximum(extra, 1), 0)
