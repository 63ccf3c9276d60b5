"""The models of a front: from spreading times in one direction to a velocity.

Each returns its fit, in the caller's unit, with the derivative of log(velocity) by each time. Shot
noise and a device's error are carried through that derivative afterwards.

The line is that of McCartney, Chen and Roy Moulik, "Measuring Butterfly Velocity in the XY Model on
Emerging Quantum Computers". The chaotic fronts are those of Nahum, Vijay and Haah, "Operator
Spreading in Random Unitary Circuits", arXiv:1705.08975.
"""

import math
from collections.abc import Sized
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from .regression import STABLE_SPAN, Points, broadened, halves, has_a_kink, regress
from .systematic import centre_error, fermion_error, plane_error

FitMethod: TypeAlias = Literal["auto", "linear", "broadened", "power"]
# The covariance of this many times takes 200 MB.
MAX_POINTS = 5_000
# A front has settled if its speed changes by at most this between the halves of its path.
_MAX_DRIFT = 0.03
# In a plane, the middle of the rise lags by this many widths of the front. It is the best value on
# exact fronts of 28 gates, on square and heavy-hex lattices of 120 to 1,681 sites.
_LAG = 1.2
# Under gates near SWAP a faint edge runs ahead, and C then creeps up everywhere at once. That is no
# front, and it shows in a width that fails to grow: by more than this share of a bond's time.
_SHORTFALL = 0.25
# On a chain it shows in a centre that is faster than the light cone, by more than this factor.
_OUTRUN = 1.125


@dataclass(frozen=True, eq=False)
class VelocityFit:
    """The fitted front, t = distance / velocity + broadening · distance^exponent + intercept.

    Attributes:
        velocity: In the unit of the distances per unit of time. It is NaN for a power law, as are
            its errors.
        velocity_std: One standard deviation of shot noise.
        systematic_error: The half-width of an interval meant to hold the infinite chain's
            velocity nine times in ten.
        method: ``"linear"``, ``"broadened"`` or ``"power"``; ``"centre"`` for the line through a
            chaotic front's centre; or ``"plane"`` for a chaotic front in a plane.
        intercept: The fitted time at distance zero.
        broadening: Zero for a line. For a power law, t = broadening · distance^exponent.
        exponent: 1/3 for a free-fermion front, 1/2 for a chaotic one, and zero for a line. For a
            power law it is the fitted ζ.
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
    broadening: float = 0.0
    exponent: float = 0.0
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


Modelled: TypeAlias = tuple[VelocityFit, np.ndarray]


def checked_method(name: str, method: Any) -> FitMethod:
    """Return the name of a fit, or raise."""
    if not isinstance(method, str) or method not in get_args(FitMethod):
        raise ValueError(
            f"{name} must be 'auto', 'linear', 'broadened' or 'power', not {method!r}."
        )
    return method  # type: ignore[return-value]


def checked_floats(name: str, values: Any, most: int = MAX_POINTS) -> np.ndarray:
    """Return an array of real numbers with at most that many rows, or raise."""
    if np.iterable(values) and isinstance(values, Sized) and len(values) > most:
        raise ValueError(f"{name} may hold at most {most:,} values. Fit a part of them.")
    if (array := np.asarray(values)).dtype.kind not in "iuf":
        raise TypeError(f"{name} must be an array of real numbers.")
    return array.astype(float)


def fit_level(points: Points, method: str, threshold: float, least_error: float) -> Modelled:
    """Fit the paper's line, or the broadened form where that is asked for or is the better one.

    ``least_error`` is a floor on the relative systematic error, for an interacting system.
    """
    line, bent = regress(points), broadened(points)
    is_better = bent and points.span >= STABLE_SPAN and not has_a_kink(points, line, bent)
    chosen = bent if bent and (method == "broadened" or (method == "auto" and is_better)) else line
    velocity = points.spacing / chosen.slope
    fit = VelocityFit(
        velocity,
        0.0,
        velocity * max(fermion_error(points, chosen, line, threshold), least_error),
        "linear" if chosen is line else "broadened",
        float(chosen.coefficients[1]),
        0.0 if chosen is line else float(chosen.coefficients[2] / points.spacing**chosen.exponent),
        chosen.exponent,
    )
    return fit, -chosen.gradient / chosen.slope


def fit_power(points: Points) -> Modelled:
    """Fit t = A·distance^ζ as a line in the logarithms. The derivative is that of log ζ."""
    distances = np.log(points.distances * points.spacing)
    line = regress(points._replace(distances=distances, times=np.log(points.times)))
    fit = VelocityFit(
        np.nan, np.nan, np.nan, "power", 0.0, math.exp(line.coefficients[1]), line.slope
    )
    return fit, line.gradient / points.times / line.slope


def fit_centre(points: Points, is_smooth: bool) -> Modelled | None:
    """Fit a line through a chaotic front's centre.

    There is no fit if the centre outruns the light cone. C then creeps up everywhere at once, as
    under gates near SWAP.
    """
    line = regress(points)
    relative_noise = points.noise_of(line.gradient) / line.slope
    if line.slope * (1 + 2 * relative_noise) * _OUTRUN < line.gradient @ points.light_cone:
        return None
    near, far = halves(points)
    change = (far - near) / line.slope
    drift, noise = abs(change @ points.times), points.noise_of(change)
    velocity, squares = points.spacing / line.slope, points.durations**2
    # The squared duration of the rise grows as 2D·j/v³.
    parts = line.gradient * squares * velocity**2 / line.slope / 2
    of_squares = 2 * np.linalg.norm(parts * points.duration_errors)
    fit = VelocityFit(
        velocity,
        0.0,
        velocity * centre_error(points, line, drift, noise, is_smooth),
        "centre",
        float(line.coefficients[1]),
        diffusion=max(float(parts.sum()), 0.0),
        diffusion_std=math.hypot(of_squares, 3 * parts.sum() * relative_noise),
        settled=None if np.allclose(near, far) else _has_settled(drift, noise),
    )
    return fit, -line.gradient / line.slope


def fit_plane(points: Points, on_border: float) -> Modelled | None:
    """Fit a chaotic front along one ray of a plane, or return None if it is no such front.

    The edge of an operator grows like a Kardar-Parisi-Zhang surface. Its width grows as t^(1/3),
    and it lags behind vt by a multiple of that width, so its own speed is too low at every size in
    reach. The width is measured, and the lag is taken out.
    """
    line, roots = regress(points), np.cbrt(points.distances * points.spacing)
    # A lag that grows as j^(1/3) adds a third of itself, over j, to the time for a bond.
    lags = _LAG / 3 * points.durations / points.distances
    lag = line.weights @ lags
    # No front outruns the light cone, and a fast one sticks to it without any lag.
    pace = float(max(line.slope - lag, line.gradient @ points.light_cone))
    growths = _LAG * line.gradient * points.durations
    growth = growths.sum() + 2 * np.linalg.norm(growths * points.duration_errors)
    if pace <= 1e-9 * line.slope or lag - growth > _SHORTFALL * pace:
        return None
    near, far = halves(points)
    change = (far - near) / pace
    drift = abs(change @ points.times - (lags[far != 0].mean() - lags[near != 0].mean()) / pace)
    # Sites take their turns in a period, which moves each time without any drift.
    noise = math.hypot(points.noise_of(change), line.scatter * np.linalg.norm(change))
    velocity, broadening = points.spacing / pace, (line.slope - pace) / (line.gradient @ roots)
    fit = VelocityFit(
        velocity,
        velocity * float(np.linalg.norm(line.weights * lags * points.duration_errors)) / pace,
        velocity * plane_error(points, line, pace, lag, on_border),
        "plane",
        float(line.weights @ (points.times - pace * points.distances - broadening * roots)),
        float(broadening),
        1 / 3,
        settled=_has_settled(drift, noise),
    )
    return fit, -line.gradient / pace


def _has_settled(drift: float, noise: float) -> bool | None:
    """Judge the relative change of the speed along the path. Its noise may leave that open."""
    if drift - 1.5 * noise > _MAX_DRIFT:
        return False
    return True if max(drift, noise) <= _MAX_DRIFT else None
