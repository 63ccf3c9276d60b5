"""Share further shots among the points, so that the velocity's error shrinks fastest."""

from typing import NamedTuple

import numpy as np

from qiskit_butterfly.fronts.arrival import Front
from qiskit_butterfly.fronts.rise import PRECISE

from ..problem import Problem
from .doubts import GROWTH, Wish, time_near
from .watching import MOSTLY_KEPT

# Counts of shots are this many steps a doubling apart, so that points can share circuits and jobs.
_COUNTS_PER_DOUBLING = 4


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
    points: Levers, shrink: float, fewest: int, most: float, *, by_time: bool
) -> list[Wish]:
    """Return further shots for the ``levers``, to shrink their noise by a factor.

    A point gets at least ``fewest`` shots or none, and their total is about ``most`` or less.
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
    extra = np.minimum(wanted - spent, GROWTH * spent)
    # A tenth more shots would hardly change a point, and may cost it a circuit of its own.
    extra = np.where((extra > 0.1 * spent) | (extra == extra.max()), np.maximum(extra, 1), 0)
    doublings = np.log2(np.maximum(extra * min(most / extra.sum(), 1) / fewest, 1))
    counts = fewest * 2 ** (np.round(_COUNTS_PER_DOUBLING * doublings) / _COUNTS_PER_DOUBLING)
    return [
        Wish(time, int(probe), int(counts[at]))
        for time, probe, at in zip(times, probes, purchase, strict=True)
        if extra[at] > 0
    ]


def hidden_rises(front: Front) -> list[tuple[float, int]]:
    """Return the times and probes at which noise hides whether the next rises are complete.

    No fit rests on them yet, so they are no levers. Times at which the signal is dying are
    left out.
    """
    table, hops, top = front.table, front.layout.hops, front.rule.band[1]
    is_awaited = np.isnan(front.arrivals.times) & np.isfinite(table.values).any(axis=0)
    is_next = is_awaited & (hops <= hops[is_awaited].min(initial=np.inf) + 1)
    has_signal = np.isinf(table.stds).sum(axis=1) < MOSTLY_KEPT * np.isfinite(table.stds).sum(
        axis=1
    )
    is_hidden = (table.values + 2 * table.stds > top) & (table.stds > PRECISE * top)
    return [(table.times[i], j) for i, j in np.argwhere(is_hidden & is_next & has_signal[:, None])]
