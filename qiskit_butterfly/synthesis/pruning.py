"""Drop the gates that the tolerance does not need."""

from __future__ import annotations

import numpy as np

from .assembly import Placed, compact, placed_gates
from .fitting import Fit, Fitter
from .manifold import nearest_unitary
from .wall import Wall

# Gates this close to a product, in units of the goal, are idle. The rest take a refit to drop.
_IDLE = 3.0
_MAX_STRENGTH = 0.3
_PATIENCE = 6
_FAILURES = 2


def prune(fitter: Fitter, fit: Fit, goal: float, work: float, only_idle: bool) -> Fit:
    """Replace the weakest gates by one-qubit gates for as long as a refit reaches the goal.

    ``work`` is the estimated seconds to spend on refits.
    """
    budget = fitter.progress.work + work
    failures = 0
    batch = int(np.count_nonzero(_strengths(fit.wall) <= _IDLE * goal)) or 1
    while failures < _FAILURES:
        strengths = _strengths(fit.wall)
        weak = np.count_nonzero(strengths <= (_IDLE * goal if only_idle else _MAX_STRENGTH))
        chosen = np.argsort(strengths, kind="stable")[:weak][failures : failures + batch]
        left = budget - fitter.progress.work
        affordable = 3 * fitter.objective.work(fit.wall.layout) < left
        if not len(chosen) or not (affordable or strengths[chosen].max() <= goal):
            break
        start = fitter.objective.adopt(_without(fit.wall, set(chosen.tolist())))
        trial = (
            fitter.improve(start, goal, _PATIENCE, work=left)
            if affordable
            else fitter.judged(start)
        )
        if trial.error <= goal:
            fit, batch = trial, 2 * len(chosen)
        elif len(chosen) > 1:
            batch = len(chosen) // 2
        else:
            failures, batch = failures + 1, 1
    return fit


def _realigned(gates: np.ndarray) -> np.ndarray:
    """Return matrices whose singular vectors are the gates' operator Schmidt factors."""
    return gates.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)


def _strengths(wall: Wall) -> np.ndarray:
    """Return each gate's distance from a product; infinite for a one-qubit gate."""
    values = np.linalg.svd(_realigned(wall.gates), compute_uv=False)
    paired = [len(support) == 2 for _, support, _ in wall.layout.places]
    return np.where(paired, np.linalg.norm(values[:, 1:], axis=1) / 2, np.inf)


def _without(wall: Wall, dropped: set[int]) -> Wall:
    gates: list[Placed] = []
    for index, (support, matrix) in enumerate(placed_gates(wall)):
        if index not in dropped:
            gates.append((support, matrix))
            continue
        left, _, right = np.linalg.svd(_realigned(matrix)[0])
        for qubit, factor in zip(support, (right[0], left[:, 0]), strict=True):
            gates.append(((qubit,), nearest_unitary(factor.reshape(2, 2))))
    return compact(wall.layout, gates)
