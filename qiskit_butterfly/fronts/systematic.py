"""How far the infinite chain's velocity may lie from a fitted one.

Each term is something that the data show. The constants were set so that the interval holds nine
times in ten: for free fermions on exact crossings of random XY chains of 3 to 200 sites, and for
chaotic fronts on exact averages over random circuits of 4 to 20 sites. In a plane they were set
on 28 gates, on square and heavy-hex lattices. The benchmarks ``velocity --case systematic``,
``chaos --case gates`` and ``plane --case gates`` check them on other systems.
"""

import numpy as np
from scipy.special import ndtri

from .arrival import SATURATION
from .regression import STABLE_SPAN, Points, Regression

# For the XY chain, a front marked at this threshold drifts least from its final speed.
NEUTRAL_THRESHOLD = 0.1
# Fewer distances than this follow a three-parameter curve by chance.
_FEWEST_FOR_A_BEND = 8
# The prior for the relative change of a centre's speed along its path.
_USUAL_DRIFT = 0.06
# The share of a device's shift of one time that is taken as independent of the other probes'.
_INDEPENDENT_SHARE = 0.5


def systematic_error(
    points: Points,
    chosen: Regression,
    line: Regression,
    broadened: Regression | None,
    threshold: float,
) -> float:
    """Return the interval's half-width, relative to the chosen fit's velocity."""
    span = points.span
    # A finite threshold follows a quantile of the velocities, which lags behind the fastest.
    lag = max(0.005, 0.5 * threshold**2)
    bend = 0.0 if broadened is None else _bend(points, line, broadened)
    if chosen is broadened and span >= STABLE_SPAN:
        misfit = np.sqrt(broadened.excess) / line.slope
        # A front that slows down may be handing over to a second one.
        doubt = 1.3 if broadened.slope > line.slope else 0.7
        return float(np.linalg.norm([lag, 0.55 / span, 3 * misfit / span, doubt * bend]))

    count = len(points.times)
    scatter = np.sqrt(line.excess * count / max(count - 2, 1)) / line.slope
    drift = 0.6 * abs(np.log(threshold / NEUTRAL_THRESHOLD)) * span**-0.75
    terms = [lag, 0.6 / span, 2.3 * scatter * span**-0.7, drift]
    if chosen is broadened:
        # On a short chain the line is the better guess, so the interval must hold the line's.
        ratio = chosen.slope / line.slope
        return float(ratio * np.linalg.norm(terms) + abs(ratio - 1))
    if broadened is not None and len(np.unique(points.distances)) >= _FEWEST_FOR_A_BEND:
        # A bend that accounts for all of the line's misfit is the front's broadening itself.
        straight = points.line(broadened.weights).square
        explained = 1 - broadened.square / straight if straight > 0 else 0.0
        terms.append(1.2 * bend * explained**8)
    return float(np.linalg.norm(terms))


def _bend(points: Points, line: Regression, broadened: Regression) -> float:
    """Return the relative difference of the two slopes, less its shot noise."""
    gradient = broadened.gradient - line.gradient
    square = (broadened.slope - line.slope) ** 2 - gradient @ points.covariance @ gradient
    return float(np.sqrt(max(square, 0)) / line.slope)


def level_error(reach: float, threshold: float) -> float:
    """Return the relative half-width for a chaotic front marked at one level, out to ``reach``.

    A level that lies z widths from the centre runs ahead of it, or behind, by z·√(2Dt).
    """
    widths = abs(ndtri(np.clip(threshold / SATURATION, 0.005, 0.995)))
    return float(1.8 / (reach + 1) + widths * min(0.2, 0.85 / np.sqrt(reach + 1)))


def centre_error(
    points: Points, line: Regression, drift: float, noise: float, variance: float
) -> float:
    """Return the relative half-width for a front's centre.

    ``drift`` is the relative change of its speed, ``noise`` the shot noise of that change, and
    ``variance`` its squared width in bonds.
    """
    # Shot noise can hide a drift, so the noisier the data, the more the usual drift counts.
    trust = _USUAL_DRIFT**2 / (_USUAL_DRIFT**2 + noise**2)
    drift = np.sqrt((trust * drift) ** 2 + trust * noise**2)
    middle, count = points.distances.mean(), len(points.times)
    # A narrow front has not yet come off its light cone, and may still slow down unseen.
    narrowness = 0.35 * np.exp(-max(variance, 0) / 2.4) / np.sqrt(middle)
    scatter = np.sqrt(line.excess * count / max(count - 2, 1)) / line.slope
    terms = [0.45 * middle**-1.8, 2 * drift, narrowness, scatter * points.span**-0.7]
    return float(np.linalg.norm(terms))


def plane_error(
    points: Points, line: Regression, pace: float, lag: float, on_border: float
) -> float:
    """Return the relative half-width for a front along one ray of a plane.

    ``pace`` is its time for a bond, once ``lag`` is taken out of the line's slope. ``on_border`` is
    the share of the points on the lattice's border, along which a front lags more.
    """
    count = len(points.times)
    scatter = np.sqrt(line.excess * count / (count - 2) * (line.gradient @ line.gradient))
    # A ray along the border also takes in the row beside it, so half of its points suffice.
    along_border = min(2 * on_border, 1) ** 2
    terms = [0.25 * lag / pace, 1.2 * along_border * lag / pace, 0.2 / points.span]
    # A 90% interval is this many standard errors wide on either side.
    terms.append(1.65 * scatter / pace)
    return float(np.linalg.norm(terms))


def device_error(gradient: np.ndarray, shifts: np.ndarray) -> float:
    """Return how far a velocity may be off, if a device may have shifted its times that far.

    A device moves all times the same way, which partly cancels in the slope. But each probe has
    its own qubits and its own circuit, so a share of each shift is independent of the others.
    """
    changes = gradient * shifts
    return float(np.hypot(changes.sum(), _INDEPENDENT_SHARE * np.linalg.norm(changes)))
