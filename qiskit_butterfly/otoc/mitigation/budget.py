"""The errors to expect of an estimate, and the folding that makes their sum least."""

import math

import numpy as np

from ..terms import Pool
from ..transpilation.forecast import Damping

# The least share of the signal that is corrected. Dividing by it magnifies errors tenfold.
MIN_SIGNAL = 0.1
# The shots are cut into so many equal shares. Each folded circuit takes one, and the plain circuit
# the rest. One, two or three folded circuits then have the gains 3, 2 and 5/3, and about the share
# that is best where that gain is.
SHARES = 4
# A folded table counts once its calibration row is this many standard errors above zero.
CLEAR = 5.0
# The largest commutator: every string of W(t) acts on the source.
MAX_COMMUTATOR = 1.5


def bias_bound(commutator: np.ndarray | float, ratio: np.ndarray) -> np.ndarray:
    """Return how far off a commutator may be after division by the calibration row.

    That is if noise has lowered the odds of the strings that reach the source by ``ratio``, which
    is a worst case. About half of it is typical.
    """
    reached = np.minimum(np.abs(commutator) / MAX_COMMUTATOR, 1)
    restored = reached / (reached + np.maximum(ratio, 1e-9) * (1 - reached))
    return MAX_COMMUTATOR * np.abs(restored - reached)


def correction_weight(bound: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the share of a noisy correction that leaves the least error, for a typical bias."""
    return bound**2 / (bound**2 + 4 * variance + 1e-30)


def gain_of(folds: int) -> float:
    """Return the mean gain of so many circuits, among which each gate is folded once."""
    return 1 + 2 / folds


def shot_variance(signal: np.ndarray, copies: int) -> np.ndarray:
    """Return the variance of the calibrated C from one shot.

    It has a part of its own, and a part from the noisy correlators, of which an echo reads one at a
    time and two copies read all three.
    """
    own, noisy = (0.3, 2.1) if copies == 2 else (0.5, 4)
    return (own + noisy * (1 - signal**2)) / np.maximum(signal, 1e-9) ** 2


def is_resolved(signal: np.ndarray, std: np.ndarray, level: float) -> np.ndarray:
    """Return whether a front at this level of C is three error bars high. NaN is no noise."""
    return ~(signal < MIN_SIGNAL) & (3 * std <= level)


def expected_errors(
    damping: Damping, copies: int, folds: int, shots: int, pool: Pool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each probe's variance from one shot, and its typical bias, at the pool's level."""
    signal = np.maximum(damping.signal(), 1e-9)
    bound = bias_bound(pool.level, damping.worst_ratio())
    plain = shot_variance(signal, copies) * SHARES / (SHARES - folds)
    if not folds:
        return plain, bound / 2
    lever, weaker = 1 / (gain_of(folds) - 1), damping.signal(gain_of(folds))
    folded = shot_variance(weaker, copies) * SHARES / folds
    # Half of a table's shots go to the calibration row, which an echo spreads over three W.
    is_clear = weaker**2 * shots * folds / SHARES / (2 if copies == 2 else 6) > CLEAR**2
    weight = is_clear * correction_weight(bound, lever**2 * (plain + folded) / pool.shots)
    variance = (1 + weight * lever) ** 2 * plain + (weight * lever) ** 2 * folded
    return variance, (1 - weight) * bound / 2 + weight * _curvature(bound, gain_of(folds))


def _curvature(bound: np.ndarray, gain: float) -> np.ndarray:
    """The bias that extrapolation leaves. It is of second order, and grows with the gain."""
    return gain / 2 * (bound / 2) ** 2


def best_folds(damping: Damping, copies: int, shots: int, pool: Pool) -> int:
    """Return the number of folded circuits that gives the probes with a signal the least error."""
    is_kept = damping.signal() >= MIN_SIGNAL / 2

    def total(folds: int) -> float:
        variance, bias = expected_errors(damping, copies, folds, shots, pool)
        # A bias below the shot noise that is sought is not worth the shots that it takes to remove.
        bias = bias * (bias > pool.std)
        return float(np.sqrt(variance / pool.shots + bias**2)[is_kept].sum())

    return min(range(SHARES), key=total)


def noise_of_damping(exponent: float, copies: int, pool: Pool) -> float:
    """Return the bias and the shot noise, together, if the gates leave exp(−exponent)."""
    signal = np.array(max(math.exp(-exponent), 1e-9))
    noise = math.sqrt(shot_variance(signal, copies) / pool.shots)
    # Extrapolation leaves about a twentieth of the bound.
    return math.hypot(bias_bound(pool.level, signal) / 20, max(noise, pool.std))
