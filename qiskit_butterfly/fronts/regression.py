"""Least squares of spreading times on distance.

Every fit is one weighted linear regression, so it is linear in the times, and their full covariance
is carried through it.
"""

from typing import NamedTuple

import numpy as np

# A free-fermion front broadens as t^(1/3), and a chaotic one as √t.
_EXPONENTS = (1 / 3, 1 / 2)
# The broadened fit needs this many distances to exist, and this span to beat the line.
FEWEST_DISTANCES, STABLE_SPAN = 6, 32
# The chain's end reflects the front onto this many of the last sites.
END_ZONE = 2
# A front that misses the broadened form by this many sites, smoothly, has a kink.
_KINK = 0.05


class Points(NamedTuple):
    """The probes of one fit, with the fields of ``Arrivals`` and ``Traits`` that it may need.

    The distances count bonds, and ``spacing`` is the length of one in the caller's unit.
    """

    distances: np.ndarray
    spacing: float
    times: np.ndarray
    covariance: np.ndarray
    durations: np.ndarray
    duration_errors: np.ndarray
    light_cone: np.ndarray
    weights: np.ndarray | float = 1.0

    @property
    def span(self) -> float:
        """The number of sites that the points cover."""
        return float(np.ptp(self.distances) + 1)

    def noise_of(self, gradient: np.ndarray) -> float:
        """Return the standard deviation of a quantity with that derivative by each time."""
        return float(np.sqrt(max(gradient @ self.covariance @ gradient, 0)))


class Regression(NamedTuple):
    """A fitted model. Squares are weighted means over the points.

    Attributes:
        coefficients: Of distance, 1 and, for a broadened front, distance^exponent.
        slope: The first of them, which is the time that the front takes for one site.
        exponent: Zero for a line.
        gradient: The derivative of the slope by each time.
        residuals: The times minus the model.
        weights: They sum to one.
        square: The mean square of the residuals.
        noise: The part of it that shot noise alone would leave.
        scatter: The standard deviation of the times about the model, beyond their shot noise.
    """

    coefficients: np.ndarray
    slope: float
    exponent: float
    gradient: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    square: float
    noise: float
    scatter: float


def regress(points: Points, weights: np.ndarray | float = 1.0, exponent: float = 0.0) -> Regression:
    """Fit t = slope·j + intercept, with a further term in j^exponent unless that is zero."""
    count = len(points.times)
    shares = np.ones(count) * weights * points.weights
    shares /= shares.sum()
    columns = [points.distances, np.ones(count), points.distances**exponent]
    design = np.column_stack(columns[: 3 if exponent else 2])
    solver = np.linalg.pinv(design * np.sqrt(shares)[:, None]) * np.sqrt(shares)
    coefficients = solver @ points.times
    residuals = points.times - design @ coefficients
    absorbed = np.sum(design.T * (solver @ points.covariance), axis=0)
    square, noise = shares @ residuals**2, shares @ (np.diag(points.covariance) - absorbed)
    scatter = np.sqrt(max(square - noise, 0) * count / max(count - 2, 1))
    slope = float(coefficients[0])
    return Regression(
        coefficients, slope, exponent, solver[0], residuals, shares, square, noise, scatter
    )


def broadened(points: Points) -> Regression | None:
    """Fit t = j/v + d + c·j^p, with the chaotic p only where the data clearly prefer it."""
    distances = np.unique(points.distances)
    # The form holds neither next to the source nor at the far end. Weights that fade towards both
    # keep the ripples there from tilting the fit.
    weights = np.sqrt(points.distances * (distances[-1] - END_ZONE + 1 - points.distances).clip(0))
    if len(distances) < FEWEST_DISTANCES or len(np.unique(points.distances[weights > 0])) < 3:
        return None
    fermion, chaotic = (regress(points, weights, exponent) for exponent in _EXPONENTS)
    gain = fermion.square - chaotic.square
    # Where shot noise makes up the residuals, a gain of two standard errors is enough.
    beats_noise = gain > 4 * chaotic.noise / len(distances) and chaotic.square < 2 * chaotic.noise
    best = chaotic if gain > 0.3 * fermion.square or beats_noise else fermion
    return best if best.slope > 0 else None


def has_a_kink(points: Points, line: Regression, bent: Regression) -> bool:
    """Whether a fast, faint front hands over to a slower one, which is no broadening."""
    # Products of neighbouring residuals see a kink, but not the noise.
    scaled = (np.sqrt(bent.weights) * bent.residuals)[np.argsort(points.distances, kind="stable")]
    is_smooth = scaled[1:] @ scaled[:-1] > (_KINK * line.slope) ** 2 + bent.noise / 2
    return bool(is_smooth and bent.slope > line.slope)


def halves(points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Return the maps from the times to the slopes over the nearer and the farther half."""
    distinct = np.unique(points.distances)
    count = max((len(distinct) + 1) // 2, 2)
    near, far = (np.isin(points.distances, half) for half in (distinct[:count], distinct[-count:]))
    return regress(points, near).gradient, regress(points, far).gradient
