"""A Riemannian trust-region method for sums of squares, on the Gauss-Newton model.

Kotil, Banerjee, Huang and Mendl brought the method to circuits, in "Riemannian quantum circuit
optimization for Hamiltonian simulation", arXiv:2212.07556.
"""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

from ..options import ROUNDING

Point = TypeVar("Point")
Solve = Callable[[np.ndarray], np.ndarray]

# The first step turns the gates by about a radian in all.
FIRST_RADIUS = 1.0
# Flat directions make the matrix singular.
_MIN_DAMPING = 1e-14
# This many corrections cost about as much as another iteration.
_MAX_CORRECTIONS = 8
# Corrections end this near the model's minimum: as a share of the promised gain, or of that
# minimum itself where it is within the goal.
_SHORTFALL = 0.03


class Linearization(NamedTuple):
    """The Jacobian J of a residual, in the two forms that the solver needs.

    Attributes:
        normal: JᵀJ; or a function that maps a damping to a solver of (JᵀJ + damping) x = b.
        pull_back: Maps a residual r to Jᵀr.
        banded: Whether JᵀJ is in LAPACK's lower form, ``normal[i - j, j]`` for i ≥ j.
        resolution: The least relative change of the cost that is more than noise.
    """

    normal: np.ndarray | Callable[[float], Solve]
    pull_back: Callable[[np.ndarray], np.ndarray]
    banded: bool = False
    resolution: float = 1e-9


class LeastSquares(Protocol[Point]):
    """The cost ‖residual‖² on a manifold, with real coordinates in each tangent space."""

    def residual(self, point: Point) -> np.ndarray:
        """Return the real vector whose norm is the error."""

    def linearize(self, point: Point) -> Linearization:
        """Return the derivative of the residual along the tangent coordinates."""

    def retract(self, point: Point, step: np.ndarray) -> Point:
        """Move along a tangent vector."""


class Iterate(NamedTuple, Generic[Point]):
    """A point, the norm of its residual, and the length of the step that led to it."""

    point: Point
    error: float
    length: float


def descend(
    problem: LeastSquares[Point], point: Point, goal: float = 0.0, radius: float = FIRST_RADIUS
) -> Iterator[Iterate[Point]]:
    """Yield the start and then ever better points, until a local minimum.

    The caller decides when to stop, so it can also race several descents. A step that may reach
    the error ``goal`` gets further corrections, since they cost less than another iteration.
    """
    residual = problem.residual(point)
    damping = length = 0.0
    while True:
        cost = residual @ residual
        yield Iterate(point, float(np.sqrt(cost)), length)
        model = problem.linearize(point)
        gradient = model.pull_back(residual)
        # An iterative solve is slow, so a step that promises half of the goal's cost is taken.
        needed = cost - goal**2 / 2 if callable(model.normal) and cost > goal**2 else np.inf
        gain = 0.0
        while not gain > 0:
            step, damping, solve = _solve_subproblem(model, gradient, radius, damping, needed)
            length = np.sqrt(step @ step)
            promised = damping * length**2 - gradient @ step
            if promised <= model.resolution * cost or radius < ROUNDING:
                return
            least = cost - promised
            enough = least + _SHORTFALL * (min(promised, least) if least < goal**2 else promised)
            trial, residual = _corrected(problem, point, model, step, damping, solve, enough)
            gain = (cost - residual @ residual) / promised
            if gain < 0.25:
                radius = length * (0.5 if gain > 0 else 0.35)
            elif gain > 0.6:
                radius = max(radius, 2 * length)
        point = trial
        del model, solve  # A paused descent must not hold on to its Jacobian.


def _corrected(
    problem: LeastSquares[Point],
    point: Point,
    model: Linearization,
    step: np.ndarray,
    damping: float,
    solve: Solve,
    good_enough: float,
) -> tuple[Point, np.ndarray]:
    """Take the step, and bend it back to the floor of a curved valley with the same Jacobian."""
    best = problem.retract(point, step)
    residual = problem.residual(best)
    steps, changes = [], []
    for _ in range(_MAX_CORRECTIONS):
        cost = residual @ residual
        if cost <= good_enough:
            break
        changes.append(-solve(model.pull_back(residual) + damping * step))
        steps.append(step + changes[-1])
        step = steps[-1]
        if len(steps) > 1:  # Anderson's acceleration.
            mixture = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1])[0]
            step = step - mixture @ np.diff(steps, axis=0)
        trial = problem.retract(point, step)
        trial_residual = problem.residual(trial)
        trial_cost = trial_residual @ trial_residual
        if trial_cost < cost:
            best, residual = trial, trial_residual
        if trial_cost > 0.9 * cost:
            break
    return best, residual


def _solve_subproblem(
    model: Linearization, gradient: np.ndarray, radius: float, damping: float, needed: float
) -> tuple[np.ndarray, float, Solve]:
    """Minimise the model within about ``radius``, or at least lower it by ``needed``."""
    ceiling = np.sqrt(gradient @ gradient) / radius
    wanted = min(damping / 3 or ceiling / 100, ceiling)
    for _ in range(8):
        damping, solve = _factorize(model, max(wanted, _MIN_DAMPING))
        step = -solve(gradient)
        length, gain = np.sqrt(step @ step), -gradient @ step
        # Damping that costs the model next to nothing is as good as none.
        interior = damping > wanted or damping * length**2 <= 0.01 * gain
        if length <= 1.5 * radius and (interior or length >= 0.5 * radius or gain >= needed):
            break
        # Newton's method on the secular equation takes another solve. Where that is slow, the
        # length is taken to go as damping ** (−1/3).
        if callable(model.normal):
            wanted = damping * (length / radius) ** 3
        else:
            wanted = damping + (length / radius - 1) * length**2 / (step @ solve(step))
        wanted = max(wanted, damping / 30)
    return step, damping, solve


def _factorize(model: Linearization, damping: float) -> tuple[float, Solve]:
    """Return a damping and a solver of (JᵀJ + damping) x = b. Rounding may need a larger one."""
    if callable(model.normal):
        return damping, model.normal(damping)
    if model.banded:
        shifted = np.array(model.normal, order="F")
        shifted[0] += damping
        factorize, substitute = lapack.dpbtrf, lapack.dpbtrs
    else:
        shifted = model.normal.copy().T
        np.einsum("ii->i", shifted)[:] += damping
        factorize, substitute = lapack.dpotrf, lapack.dpotrs
    factor, failed = factorize(shifted, lower=True)
    if failed:
        return _factorize(model, 10 * damping)
    return damping, lambda vector: substitute(factor, vector, lower=True)[0]
