"""Trade the part of the tolerance that a wall leaves unused for fewer device gates."""

import math

import numpy as np

from qiskit_butterfly.circuits.matrices import entangling_strengths, realigned

from ..brickwall.assembly import Placed, compact, placed_gates
from ..brickwall.canonical import canonical_wall, split_gates
from ..brickwall.wall import Wall
from ..objectives.base import Fit
from ..options import ROUNDING, Options
from ..solver.manifold import nearest_unitary
from .optimizer import Optimizer

# The estimated seconds that refits get, however quick the fit was.
_LEAST_WORK = 0.03
# A gate this close to a product is idle, and a coupling this weak is slight, in units of the goal.
_SLIGHT = 3.0
# No refit makes up for a coupling that is stronger than this.
_MAX_COUPLING = 0.02
# A third coupling above this share of its gate's first is the Hamiltonian's own, and not left over
# from the fit. It can go only if it is slight.
_MAX_RATIO = 0.1


def pruned(optimizer: Optimizer, fit: Fit, goal: float, options: Options) -> Fit:
    """Return the fit with fewer device gates. At a depth that was set, only idle gates go.

    Refits get about as much work as the fit took, and none if there was no fit.
    """
    if not fit.wall.layout.depth:
        return fit
    least = _LEAST_WORK
    if options.layers:  # A refit starts near its minimum, so it needs less patience than a fit.
        iteration = optimizer.objective.work(fit.wall.layout)
        least = min(least, iteration * optimizer.objective.patience / 2)
    spent = optimizer.progress.work
    pruner = Pruner(optimizer, goal, least + spent if spent else 0)
    count = len(fit.wall.gates)
    # On a large lattice each trial takes seconds, and the gates' squared errors add up.
    fit = pruner.drop(fit, _SLIGHT * goal * (count**-0.5 if optimizer.patch else 1), count)
    if options.tolerance and optimizer.bricks.num_qubits > 2:
        fit = pruner.cheapen(fit)
    if options.layers or optimizer.patch or not pruner.can_refit(fit.wall):
        return fit
    return pruner.drop(fit, math.inf, 1)


class Pruner:
    """Simplifies a wall for as long as a refit brings it back within the goal."""

    def __init__(self, optimizer: Optimizer, goal: float, work: float) -> None:
        """Spend about ``work`` on refits, or a third of it if the gates take two CZ already."""
        self._optimizer, self._goal = optimizer, goal
        self._matchgates = optimizer.objective.two_cz or optimizer.bricks.axis is not None
        self._budget = optimizer.progress.work + work / (3 if self._matchgates else 1)

    def cheapen(self, fit: Fit) -> Fit:
        """Take gates from three CZ to two: all that are near enough, or else the nearest."""
        if self._matchgates or not fit.wall.layout.depth:
            return fit
        first, _, third = np.abs(split_gates(fit.wall)[0]).T
        limit = np.clip(_MAX_RATIO * first, _SLIGHT * self._goal, _MAX_COUPLING)
        thirds = np.sort(third[(third > ROUNDING) & (third < limit)])
        for share in (1, 0.8, 0.4):
            if count := int(share * len(thirds)):
                trial = self._refit(fit.wall, thirds[count - 1] * (1 + 1e-6))
                if trial.error <= self._goal:
                    return trial
        return fit

    def drop(self, fit: Fit, strength: float, batch: int) -> Fit:
        """Drop gates up to that distance from a product, at first ``batch`` of them at once."""
        while weakest := _weakest(fit.wall, strength)[:batch]:
            trial = self._refit(_without(fit.wall, set(weakest)), ROUNDING)
            if trial.error <= self._goal:
                fit = trial
            batch = 2 * len(weakest) if fit is trial else len(weakest) // 2
        return fit

    def can_refit(self, wall: Wall) -> bool:
        """Return whether the budget allows a few more iterations on such a wall."""
        left = self._budget - self._optimizer.progress.work
        is_stopped = self._optimizer.progress.limit_reached
        return 2 * self._optimizer.objective.work(wall.layout) < left and not is_stopped

    def _refit(self, wall: Wall, threshold: float) -> Fit:
        """Fit again if the budget allows, with third couplings up to ``threshold`` held at zero."""
        optimizer = self._optimizer
        like = wall.layout
        split = not self._matchgates and like.depth > 0
        wall = canonical_wall(wall, threshold) if split else optimizer.objective.adopt(wall)
        if self.can_refit(wall):
            left = self._budget - optimizer.progress.work
            fit = optimizer.improve(wall, self._goal, optimizer.objective.patience, work=left)
        else:
            fit = optimizer.objective.judge(wall, self._goal)
        if split and fit.error <= self._goal:
            return fit._replace(wall=compact(like, placed_gates(fit.wall)))
        return fit


def _weakest(wall: Wall, limit: float) -> list[int]:
    """Return the two-qubit gates within that distance from a product, the nearest first."""
    strengths = entangling_strengths(wall.gates)
    paired = (slot for _, support, slot in wall.layout.places if len(support) == 2)
    return sorted((slot for slot in paired if strengths[slot] <= limit), key=strengths.item)


def _without(wall: Wall, dropped: set[int]) -> Wall:
    """Return the wall with the nearest one-qubit gates in place of those gates."""
    gates: list[Placed] = []
    for index, (support, matrix) in enumerate(placed_gates(wall)):
        if index in dropped:
            left, _, right = np.linalg.svd(realigned(matrix)[0])
            factors = nearest_unitary(np.reshape([right[0], left[:, 0]], (2, 2, 2)))
            gates += [(support[:1], factors[0]), (support[1:], factors[1])]
        else:
            gates.append((support, matrix))
    return compact(wall.layout, gates)
