"""The errors to expect of an estimate, and the folding that makes their sum least."""

import math
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.devices.layout.forecast import Damping

# The least share of the signal that is corrected. Dividing by it magnifies errors tenfold.
MIN_SIGNAL = 0.1
# The shots are cut into SHARES equal parts, of which 0, 1, 2 or 3 folded circuits take these many.
# Their gains are then 3, 2 and 5/3, and each has about the share that is best where that gain is.
SHARES, FOLDED_SHARES = 4, (0, 2, 2, 3)
# A folded table counts once its calibration row is this many standard errors above zero.
CLEAR = 5.0
# The commutator behind a chaotic front, and the largest one: all strings act on the source.
PLATEAU, MAX_COMMUTATOR = 9 / 8, 1.5


class Pool(NamedTuple):
    """The precision of C at one time and probe, once an algorithm has averaged its estimates.

    A bias is worth correcting only if it would exceed the shot noise of that average.

    Attributes:
        shots: The most shots that the average may get in all.
        std: The shot noise that is sought.
        level: The commutator at which that counts. By default it is the centre of a front.
        points: How many such averages a fit rests on. It averages their noise, but not their bias.
    """

    shots: int
    std: float = 0.0
    level: float = 9 / 16
    points: int = 1


def bias_bound(commutator: np.ndarray | float, ratio: np.ndarray) -> np.ndarray:
    """Return how far off a commutator may be after division by the calibration row.

    That is if noise has lowered the odds of the strings that reach the source by ``ratio``, which
    is a worst case. About half of it is typical.
    """
    # A root of a square is an absolute value that lets an imaginary part carry derivatives.
    reached = np.minimum(np.sqrt(np.square(commutator)) / MAX_COMMUTATOR, 1)
    restored = reached / (reached + np.maximum(ratio, 1e-9) * (1 - reached))
    return MAX_COMMUTATOR * np.sqrt((restored - reached) ** 2)


def correction_weight(bound: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the share of a noisy correction that leaves the least error, for a typical bias."""
    return bound**2 / (bound**2 + 4 * variance + 1e-30)


def gain_of(folds: int) -> float:
    """Return the mean gain of so many circuits, among which each gate is folded once."""
    return 1 + 2 / folds


def shares_of(folds: int) -> list[range]:
    """Return the shares that the plain circuit runs, and those of each folded one."""
    each = FOLDED_SHARES[folds] // max(folds, 1)
    return [range(SHARES - folds * each), *(range(k * each, (k + 1) * each) for k in range(folds))]


def shot_variance(signal: np.ndarray | float, copies: int) -> np.ndarray:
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
    ratio, share = damping.worst_ratio(), FOLDED_SHARES[folds] / SHARES
    bound = bias_bound(pool.level, ratio)
    plain = shot_variance(damping.signal(), copies) / (1 - share)
    if not folds:
        return plain, bound / 2
    gain = gain_of(folds)
    lever, weaker = 1 / (gain - 1), damping.signal(gain)
    folded = shot_variance(weaker, copies) / share
    # Half of a table's shots go to the calibration row, which an echo spreads over three W.
    is_clear = weaker**2 * shots * share / (2 if copies == 2 else 6) > CLEAR**2
    weight = is_clear * correction_weight(
        bound, lever**2 * (plain + folded) / (pool.shots * pool.points)
    )
    # Where noise has pushed C down the front, its slope is smaller, and its shot noise counts more.
    first, second = (_magnification(pool.level, ratio ** (own / 2)) for own in (1, gain))
    variance = (1 - weight + weight * (1 + lever) * first) ** 2 * plain
    variance += (weight * lever * second) ** 2 * folded
    # The bias that extrapolation leaves is of second order, and grows with the gain.
    return variance, (1 - weight) * bound / 2 + weight * gain / 2 * (bound / 2) ** 2


def _magnification(level: float, ratio: np.ndarray) -> np.ndarray:
    """The front's slope at this level, over its slope once the odds have fallen by ``ratio``."""
    reached = min(level / PLATEAU, 1)
    return np.maximum((1 - reached + ratio * reached) ** 2 / np.maximum(ratio, 1e-9), 1)


def best_folds(damping: Damping, copies: int, shots: int, pool: Pool) -> int:
    """Return the number of folded circuits that gives the probes with a signal the least error."""
    is_kept = damping.signal() >= MIN_SIGNAL / 2

    def total(folds: int) -> float:
        variance, bias = expected_errors(damping, copies, folds, shots, pool)
        # A bias below the shot noise that is sought is not worth the shots that it takes to remove.
        bias = bias * (bias**2 * pool.points > pool.std**2)
        return float(np.sqrt(variance / (pool.shots * pool.points) + bias**2)[is_kept].sum())

    return min(range(SHARES), key=total)


def noise_of_damping(exponent: float, copies: int, pool: Pool) -> float:
    """Return a 90% bound on bias and shot noise together, if all gates leave exp(−exponent)."""
    # Before a front arrives, the strings meet anything from none of the gates to all of them.
    damping = Damping(np.ones(1), np.linspace(0, exponent, 64)[None, None], np.zeros(1))
    folds = best_folds(damping, copies, pool.shots, pool)
    (variance,), (bias,) = expected_errors(damping, copies, folds, pool.shots, pool)
    return 1.645 * math.hypot(bias, max(math.sqrt(variance / pool.shots), pool.std))
