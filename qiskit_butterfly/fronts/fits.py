"""From spreading times to a velocity.

The line is that of McCartney, Chen and Roy Moulik, "Measuring Butterfly Velocity
in the XY Model on Emerging Quantum Computers".
"""

import math
import warnings
from collections.abc import Sized
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qiskit_butterfly.exceptions import ButterflyWarning

from .regression import FEWEST_DISTANCES, Points
from .systematic import NEUTRAL_THRESHOLD, systematic_error

FitMethod: TypeAlias = Literal["auto", "linear", "broadened"]
METHODS = ("auto", "linear", "broadened")
# The covariance of this many times takes 200 MB.
MAX_POINTS = 5_000
# A relative growth of the times below this is a rounding error, and gives no velocity.
_ROUNDING = 1e-12


class UnstableFitError(ValueError):
    """The points cannot carry the broadened fit."""


@dataclass(frozen=True, eq=False)
class VelocityFit:
    """The fitted front, t = distance / velocity + broadening · distance^exponent + intercept.

    Attributes:
        velocity: In sites per unit of time.
        velocity_std: One standard deviation of shot noise.
        systematic_error: The half-width of an interval meant to hold the infinite chain's
            velocity nine times in ten.
        method: ``"linear"``, ``"broadened"``, or ``"centre"`` for the line through a chaotic
            front's centre, away from both ends.
        intercept: The fitted time at distance zero.
        broadening: Zero for a line.
        exponent: 1/3 for a free-fermion front, 1/2 for a chaotic one, and zero for a line.
        probes: The sites that were fitted, where they are known.
        diffusion: D, for a chaotic front of variance 2Dt. NaN unless the centre was followed.
        diffusion_std: One standard deviation of its shot noise.
        settled: False if the velocity still drifts with distance, and None if that is unknown.
        device_error: The part of ``systematic_error`` that a device's noise adds.
    """

    velocity: float
    velocity_std: float
    systematic_error: float
    method: str
    intercept: float
    broadening: float
    exponent: float
    probes: tuple[int, ...] = ()
    diffusion: float = math.nan
    diffusion_std: float = math.nan
    settled: bool | None = None
    device_error: float = 0.0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VelocityFit) and _comparable(self) == _comparable(other)

    def __hash__(self) -> int:
        return hash(_comparable(self))


def _comparable(fit: VelocityFit) -> tuple[Any, ...]:
    # A field that does not apply is NaN, which would make equal fits differ.
    return tuple(None if value != value else value for value in vars(fit).values())


def checked_method(name: str, method: Any) -> FitMethod:
    """Return the name of a fit, or raise."""
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"{name} must be 'auto', 'linear' or 'broadened', not {method!r}.")
    return method  # type: ignore[return-value]


def fit_velocity(
    distances: ArrayLike,
    times: ArrayLike,
    times_std: ArrayLike | None = None,
    *,
    method: FitMethod = "auto",
) -> VelocityFit:
    """Fit spreading times against distance.

    Errors are propagated through the fits, and do not weight them. The systematic error assumes
    a free-fermion front at a threshold near 0.1; for a chaotic one, use :func:`fit_front`.

    Args:
        distances: Each probe's distance from the source, in sites.
        times: When the front reached each probe. A NaN is left out, with a warning.
        times_std: The times' standard deviations, or their covariance matrix.
        method: ``"linear"`` is the paper's line, with an intercept. ``"broadened"`` adds a term
            for the front's growing width, and needs about 30 distances to be stable. ``"auto"``
            is the line until there are enough, and wherever the front has a kink.

    Returns:
        The velocity with both of its errors.

    Raises:
        ValueError: If there are too few distances, or the times do not grow with distance.
    """
    checked_method("method", method)
    distances, times = checked_floats("distances", distances), checked_floats("times", times)
    if distances.ndim != 1 or times.shape != distances.shape:
        raise ValueError(
            "distances and times must be flat and equally long, but their shapes are "
            f"{distances.shape} and {times.shape}."
        )
    if not np.isfinite(distances).all() or (distances < 0).any():
        raise ValueError("distances must be finite, and none negative.")
    kept = np.isfinite(times)
    covariance = _covariance(times_std, kept)
    if not kept.all():
        message = (
            f"times is not finite at distances {distances[~kept].tolist()}: they are left out."
        )
        warnings.warn(message, ButterflyWarning, stacklevel=2)
    fitted = fit_with_gradient(Points(distances[kept], times[kept], covariance), method)
    if fitted is None:
        raise ValueError("times must cover at least two different distances, and grow with them.")
    return fitted[0]


def checked_floats(name: str, values: Any, most: int = MAX_POINTS) -> np.ndarray:
    """Return an array of real numbers with at most that many rows, or raise."""
    if np.iterable(values) and isinstance(values, Sized) and len(values) > most:
        raise ValueError(f"{name} may hold at most {most:,} values. Fit a part of them.")
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be an array of real numbers.")
    return array.astype(float)


def _covariance(times_std: ArrayLike | None, kept: np.ndarray) -> np.ndarray:
    errors = checked_floats("times_std", 0.0 if times_std is None else times_std)
    if errors.shape not in [(), kept.shape, kept.shape * 2]:
        raise ValueError(f"times_std has the shape {errors.shape}. Give one value for each time.")
    if errors.ndim < 2:
        errors = np.diag(np.broadcast_to(errors * np.abs(errors), kept.shape))
    covariance = errors[np.ix_(kept, kept)]
    if not np.isfinite(covariance).all() or (np.diag(covariance) < 0).any():
        raise ValueError("times_std must be finite, and none negative.")
    return covariance


def fit_with_gradient(
    points: Points, method: str, threshold: float = NEUTRAL_THRESHOLD
) -> tuple[VelocityFit, np.ndarray] | None:
    """Return the fit and the velocity's derivative by each time, or None if there is no fit."""
    if len(np.unique(points.distances)) < 2:
        return None
    line, broadened = points.line(), points.broadened()
    if line.slope * points.span <= _ROUNDING * np.abs(points.times).max():
        return None
    chosen = line
    if method == "broadened":
        if broadened is None or broadened.slope <= 0:
            raise UnstableFitError(
                f"The broadened fit needs a smooth front over {FEWEST_DISTANCES} distances or "
                "more. Use 'linear' or 'auto', or a longer chain."
            )
        chosen = broadened
    elif method == "auto" and broadened is not None and points.prefers(broadened, line):
        chosen = broadened
    velocity = 1 / chosen.slope
    gradient = -chosen.gradient * velocity**2
    fit = VelocityFit(
        velocity=velocity,
        velocity_std=float(np.sqrt(max(gradient @ points.covariance @ gradient, 0))),
        systematic_error=velocity * systematic_error(points, chosen, line, broadened, threshold),
        method="linear" if chosen is line else "broadened",
        intercept=float(chosen.coefficients[1]),
        broadening=0.0 if chosen is line else float(chosen.coefficients[2]),
        exponent=chosen.exponent,
    )
    return fit, gradient
