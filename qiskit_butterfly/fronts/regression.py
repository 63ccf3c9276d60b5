"""The two least-squares models of a front, and the choice between them.

Given its weights, each fit is linear in the times.

A chaotic front broadens as √t: Nahum, Vijay and Haah, "Operator Spreading in Random Unitary
Circuits", arXiv:1705.08975.
"""

from typing import NamedTuple

import numpy as np

FERMION_EXPONENT, CHAOTIC_EXPONENT = 1 / 3, 1 / 2
# The broadened fit needs this many distances to exist, and this span to beat the line.
FEWEST_DISTANCES = 6
STABLE_SPAN = 32
# The chain's end reflects the front onto this many of the last sites.
END_ZONE = 2
# A front that misses the broadened form by this many sites, smoothly, has a kink.
_KINK = 0.05
# A time that is known to this share of a bond's time gets the full weight. Without any noise, the
# even and odd sites of a brick wall still lie about that far from a line.
_RIPPLE = 0.15


class Regression(NamedTuple):
    """A fitted model. Squares are weighted means over the points.

    Attributes:
        coefficients: Of distance, 1 and, for a broadened front, distance^exponent.
        exponent: Zero for a line.
        gradient: The derivative of the first coefficient by each time.
        residuals: The times minus the model.
        weights: They sum to one.
        noise: The square that shot noise alone would leave in the residuals.
    """

    coefficients: np.ndarray
    exponent: float
    gradient: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    noise: float

    @property
    def slope(self) -> float:
        """The time that the front takes for one site."""
        return float(self.coefficients[0])

    @property
    def square(self) -> float:
        """The mean square of the residuals."""
        return float(self.weights @ self.residuals**2)

    @property
    def excess(self) -> float:
        """The part of that square which shot noise does not explain."""
        return max(self.square - self.noise, 0.0)


class Points(NamedTuple):
    """Spreading times, with their covariance and their weights in a line."""

    distances: np.ndarray
    times: np.ndarray
    covariance: np.ndarray
    weights: np.ndarray | float = 1.0

    def weighted_by_noise(self) -> "Points":
        """Return the points with less weight on noisy times, such as a device's farthest."""
        ripple = (
            _RIPPLE * np.ptp(self.times) / (self.span - 1)
            if len(self.times) and self.span > 1
            else 0
        )
        excess = np.diag(self.covariance) / ripple**2 if ripple else np.ones(len(self.times))
        return self._replace(weights=1 / np.maximum(excess, 1))

    @property
    def span(self) -> float:
        """The number of sites that the points cover."""
        return float(np.ptp(self.distances) + 1)

    def line(self, weights: np.ndarray | None = None) -> Regression:
        """Fit a straight line with an intercept; by default unweighted, as in the paper."""
        own = np.ones(len(self.times)) if weights is None else weights
        return self._regress(own * self.weights, 0.0)

    def broadened(self) -> Regression | None:
        """Fit t = j/v + d + c·j^p, with the chaotic p only where the data clearly prefer it."""
        distances = np.unique(self.distances)
        if len(distances) < FEWEST_DISTANCES:
            return None
        # The form holds neither next to the source nor at the far end. Weights that fade towards
        # both keep the ripples there from tilting the fit.
        end = distances[-1] - END_ZONE + 1
        weights = np.sqrt(self.distances * np.maximum(end - self.distances, 0))
        if len(np.unique(self.distances[weights > 0])) < 3:
            return None
        fermion = self._regress(weights, FERMION_EXPONENT)
        chaotic = self._regress(weights, CHAOTIC_EXPONENT)
        gain = fermion.square - chaotic.square
        beats_noise = gain > 4 * chaotic.noise / len(distances) and chaotic.excess < chaotic.noise
        return chaotic if gain > 0.3 * fermion.square or beats_noise else fermion

    def prefers(self, broadened: Regression, line: Regression) -> bool:
        """Whether the broadened fit is the better guess at the infinite chain."""
        if self.span < STABLE_SPAN or broadened.slope <= 0:
            return False
        # Where a fast, faint front hands over to a slower one, the curve kinks, and extrapolating
        # that as broadening overshoots. Products of neighbours see a kink but not the noise.
        order = np.argsort(self.distances, kind="stable")
        scaled = (np.sqrt(broadened.weights) * broadened.residuals)[order]
        has_kink = scaled[1:] @ scaled[:-1] > (_KINK * line.slope) ** 2 + broadened.noise / 2
        return not (has_kink and broadened.slope > line.slope)

    def _regress(self, weights: np.ndarray, exponent: float) -> Regression:
        weights = weights / weights.sum()
        columns = [self.distances, np.ones(len(weights)), self.distances**exponent]
        design = np.column_stack(columns[: 3 if exponent else 2])
        solver = np.linalg.pinv(design * np.sqrt(weights)[:, None]) * np.sqrt(weights)
        coefficients = solver @ self.times
        absorbed = np.sum(design.T * (solver @ self.covariance), axis=0)
        noise = weights @ (np.diag(self.covariance) - absorbed)
        residuals = self.times - design @ coefficients
        return Regression(coefficients, exponent, solver[0], residuals, weights, float(noise))
