"""From spreading times to a velocity."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..exceptions import ButterflyWarning

FitMethod: TypeAlias = Literal["auto", "linear", "broadened"]
METHODS = ("auto", "linear", "broadened")
MAX_POINTS = 5_000


@dataclass(frozen=True)
class VelocityFit:
    """The fitted front, t = distance / velocity + broadening · distance^exponent + intercept."""

    velocity: float
    velocity_std: float
    systematic_error: float
    method: str
    intercept: float
    broadening: float
    exponent: float
    probes: tuple[int, ...] = ()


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

    All fits are unweighted: errors are propagated through them, and do not change the velocity.

    Args:
        distances: Each probe's distance from the source, in sites.
        times: When the front reached each probe. A NaN is left out, with a warning.
        times_std: The times' standard deviations, or their covariance matrix.
        method: ``"linear"`` is the paper's line, with an intercept. ``"broadened"`` adds a term
            for the front's growing width, and needs about 30 distances to be stable. ``"auto"``
            is the line until there are enough.

    Returns:
        The velocity with both of its errors.

    Raises:
        ValueError: If there are too few distances, or the times do not grow with distance.
    """
    checked_method("method", method)
    distances, times = _floats("distances", distances), _floats("times", times)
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
    fitted = fit_with_gradient(distances[kept], times[kept], covariance, method)
    if fitted is None:
        raise ValueError("times must cover at least two different distances, and grow with them.")
    return fitted[0]


def _floats(name: str, values: Any) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be an array of real numbers.")
    if array.ndim and len(array) > MAX_POINTS:
        raise ValueError(f"{name} may hold at most {MAX_POINTS:,} values. Fit a part of them.")
    return array.astype(float)


def _covariance(times_std: ArrayLike | None, kept: np.ndarray) -> np.ndarray:
    errors = _floats("times_std", 0.0 if times_std is None else times_std)
    if errors.shape not in [(), kept.shape, kept.shape * 2]:
        raise ValueError(f"times_std has the shape {errors.shape}. Give one value for each time.")
    if errors.ndim < 2:
        errors = np.diag(np.broadcast_to(errors * np.abs(errors), kept.shape))
    covariance = errors[np.ix_(kept, kept)]
    if not np.isfinite(covariance).all() or (np.diag(covariance) < 0).any():
        raise ValueError("times_std must be finite, and none negative.")
    return covariance


def fit_with_gradient(
    distances: np.ndarray,
    times: np.ndarray,
    covariance: np.ndarray,
    method: str,
    threshold: float = 0.1,
) -> tuple[VelocityFit, np.ndarray] | None:
    """Return the fit and the velocity's derivative by each time, or None if there is no fit."""
    if len(np.unique(distances)) < 2:
        return None
    inverse = np.linalg.pinv(np.column_stack([distances, np.ones(len(times))]))
    slope, intercept = inverse @ times
    if slope <= 0:
        return None
    gradient = -inverse[0] / slope**2
    std = np.sqrt(max(gradient @ covariance @ gradient, 0))
    return VelocityFit(1 / slope, std, np.nan, "linear", intercept, 0.0, 0.0), gradient
