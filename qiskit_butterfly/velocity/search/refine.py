"""Share further shots among the points, so that the velocity's error shrinks fastest."""

from typing import NamedTuple

import numpy as np

from qiskit_butterfly.fronts.arrival import Front

from ..problem import Problem
from .doubts import Effort, Wish, time_near

# Counts of shots are this many steps a doubling apart, so that points can share circuits and jobs.
_COUNTS_PER_DOUBLING = 4
# A round looks this many times as late as the last point of the fit, for rises that noise hides.
_FURTHER = 1.3
# A crossing that is known to this share of a step gains little more, as it is rounded to one.
_RESOLVED_STEP = 0.2


class Levers(NamedTuple):
    """Points at which more shots would help: the shots so far, and their part of the noise."""

    times: np.ndarray
    probes: np.ndarray
    shots: np.ndarray
    errors: np.ndarray


def levers(problem: Problem, front: Front, gradient: np.ndarray, spent: np.ndarray) -> Levers:
    """Return the points on which a velocity with that gradient rests."""
    table, arrivals = front.table, front.arrivals
    stds = np.sqrt(np.diag(arrivals.covariance))
    errors = abs(gradient * arrivals.slopes) * np.nan_to_num(table.stds, posinf=0)
    if front.rule.kind == "level" and problem.circuits:
        errors[:, np.linalg.norm(errors, axis=0) < _RESOLVED_STEP * abs(gradient)] = 0
    rows, probes = np.nonzero(errors)
    if front.rule.kind != "level" or problem.times is not None:
        return Levers(table.times[rows], probes, spent[rows, probes], errors[rows, probes])
    # Shots help most at the crossing itself. So many there would be as good as those behind it.
    probes = np.unique(probes)
    weights = abs(arrivals.slopes[:, probes])
    shots = weights.sum(axis=0) ** 2 / np.sum(weights**2 / spent[:, probes].clip(1), axis=0)
    times = [time_near(problem, table.times, arrivals.times[i], stds[i]) for i in probes]
    return Levers(np.array(times), probes, shots, abs(gradient * stds)[probes])


def refinements(
    points: Levers, shrink: float, effort: Effort, most: float, *, by_time: bool
) -> list[Wish]:
    """Return at most so many further shots for the ``levers``, to shrink their noise by a factor.

    ``by_time`` says that the probes of one time share their shots.
    """
    times, probes, spent, errors = points
    # Each point belongs to a purchase: its own, or the one of its time.
    purchase = np.unique(times if by_time else range(len(times)), return_inverse=True)[1]
    spent = np.bincount(purchase, spent) / np.bincount(purchase)
    errors = np.sqrt(np.bincount(purchase, errors**2))
    # Neyman's allocation gives each purchase shots in proportion to its error from one shot.
    one_shot = errors * np.sqrt(spent)
    wanted = one_shot * one_shot.sum() * shrink**2 / (errors @ errors)
    extra = np.minimum(wanted - spent, effort.growth * spent)
    # A tenth more shots would hardly change a point, and may cost it a circuit of its own.
    extra = np.where((extra > 0.1 * spent) | (extra == extra.max()), np.maximum(extra, 1), 0)
    doublings = np.log2(np.maximum(extra * min(most / extra.sum(), 1) / effort.shots, 1))
    counts = effort.shots * 2 ** (np.round(_COUNTS_PER_DOUBLING * doublings) / _COUNTS_PER_DOUBLING)
    return [
        Wish(time, int(probe), int(counts[at]))
        for time, probe, at in zip(times, probes, purchase, strict=True)
        if extra[at] > 0
    ]


def further_rises(front: Front, last: Wish) -> list[Wish]:
    """Give the shots of the latest wish to the next times too, as long as those keep a signal.

    No fit rests on them yet, since their noise hides whether the next probes' rises are complete.
    """
    table = front.table
    is_next = (table.times > last.time) & (table.times <= _FURTHER * last.time)
    is_hidden = np.isnan(front.arrivals.times) & (table.values + table.stds > front.rule.band[1])
    rows, probes = np.nonzero(is_hidden & is_next[:, None])
    return [
        Wish(table.times[row], probe, last.shots) for row, probe in zip(rows, probes, strict=True)
    ]
