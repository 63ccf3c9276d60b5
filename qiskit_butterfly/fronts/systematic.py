"""How far the infinite system's velocity may lie from a fitted one, relative to the velocity.

Each term is something that the data show. The factors were set so that the interval holds nine
times in ten: for free fermions on exact crossings of random XY chains of 3 to 200 sites, and for
chaotic fronts on exact averages over random circuits and on six Hamiltonians.
The benchmarks ``velocity``, ``chaos`` and ``plane`` check them on other systems.
"""

import math

import numpy as np
from scipy.special import ndtri

from .regression import STABLE_SPAN, Points, Regression

# A fully scrambled Pauli string leaves a site alone one time in four, so C rises to 3/2 × 3/4.
SATURATION = 9 / 8
# The paper's threshold. For the XY chain, a front marked there drifts least from its final speed.
NEUTRAL_THRESHOLD = 0.1
# The prior for the relative change of a centre's speed along its path.
_USUAL_DRIFT = 0.06
# The range of the change that is yet to come, for a front that is still forming.
_EARLY_DRIFT = (0.24, 0.5)


def fermion_error(points: Points, chosen: Regression, line: Regression, threshold: float) -> float:
    """Return the half-width of the ``chosen`` fit, for a level of a free-fermion front."""
    # A finite threshold follows a quantile of the velocities, which lags behind the fastest.
    span, lag = points.span, max(0.005, 0.5 * threshold**2)
    ratio = chosen.slope / line.slope
    if chosen is not line and span >= STABLE_SPAN:
        # The two fits differ by the front's broadening, which is only roughly of the fitted form.
        noise = points.noise_of(chosen.gradient - line.gradient) / line.slope
        bend = np.sqrt(max((ratio - 1) ** 2 - noise**2, 0))
        return math.hypot(lag, 0.55 / span, 3 * chosen.scatter / line.slope / span, bend)
    drift = 0.6 * abs(np.log(threshold / NEUTRAL_THRESHOLD)) * span**-0.75
    error = math.hypot(lag, 0.6 / span, 2.3 * line.scatter / line.slope * span**-0.7, drift)
    # On a short chain the line is the better guess, so any other fit's interval must hold its own.
    return float(ratio * error + abs(ratio - 1))


def level_error(reach: float, share: float) -> float:
    """Return the half-width for a chaotic front marked at a share of its plateau, out to ``reach``.

    A level that lies z widths from the centre runs ahead of it, or behind, by z·√(2Dt).
    """
    widths = abs(ndtri(np.clip(share, 0.005, 0.995)))
    return float(1.8 / (reach + 1) + widths * min(0.2, 0.85 / np.sqrt(reach + 1)))


def centre_error(
    points: Points, line: Regression, drift: float, noise: float, is_smooth: bool
) -> float:
    """Return the half-width for a front's centre.

    ``drift`` is the relative change of its speed, and ``noise`` the shot noise of that change.
    """
    # Shot noise can hide a drift, so the noisier the data, the more the usual drift counts.
    trust = _USUAL_DRIFT**2 / (_USUAL_DRIFT**2 + noise**2)
    drift, middle = np.sqrt((trust * drift) ** 2 + trust * noise**2), points.distances.mean()
    # Under a Hamiltonian or weak gates, a front goes on slowing down for longer.
    drift *= 3 if is_smooth else 2
    count = len(np.unique(points.distances))
    if count == 2 or points.distances.min() < 2:
        # Two distances show no drift, and next to the source it is mostly the ripple of the sites.
        drift = np.clip(drift if count > 2 else np.inf, *_EARLY_DRIFT)
    elif count == 3:  # Here too, one late site looks like a large drift.
        drift = min(drift, _EARLY_DRIFT[1])
    # A narrow front has not yet come off its light cone, and may still slow down unseen.
    variance = line.weights @ (points.durations / line.slope) ** 2
    narrowness = 0.35 * np.exp(-variance / 2.4) / np.sqrt(middle)
    # Where a front is wider than its path is long, C creeps up everywhere at once. The time at
    # which it passes the centre then says little of a velocity.
    breadth = max(np.sqrt(variance) / middle - 1, 0)
    scatter = line.scatter / line.slope * points.span**-0.7
    return math.hypot(0.45 * middle**-1.8, drift, narrowness, breadth, scatter)


def plane_error(
    points: Points, line: Regression, pace: float, lag: float, on_border: float
) -> float:
    """Return the half-width for a front along one ray of a plane.

    ``pace`` is its time for a bond, once ``lag`` is taken out of the line's slope. ``on_border`` is
    the share of the points on the lattice's border, along which a front lags more.
    """
    # A ray along the border also takes in the row beside it, so half of its points suffice.
    of_lag = lag / pace * math.hypot(0.25, 1.2 * min(2 * on_border, 1) ** 2)
    # A 90% interval is 1.65 standard errors wide on either side.
    scatter = 1.65 * line.scatter * np.linalg.norm(line.gradient) / pace
    return math.hypot(of_lag, 0.2 / points.span, scatter)


def unseen_rays_error(span: float) -> float:
    """Return the half-width for a plane's mean that comes from the speed over so many bonds.

    It was set on exact fronts on four heavy-hex chips, from seven sources each.
    """
    return math.hypot(0.13, 0.4 / span)
