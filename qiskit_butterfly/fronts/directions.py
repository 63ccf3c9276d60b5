"""The fit of one direction, in the caller's unit and with its errors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .arrival import Front, Shifts
from .fits import Modelled, VelocityFit, fit_centre, fit_level, fit_plane, fit_power
from .regression import END_ZONE, Points, halves, regress
from .rule import NO_CENTRE, formed_probes, is_sharp, leading_edge
from .systematic import SATURATION, level_error

# A time that is known to this share of a bond's time gets the full weight. Without any noise, the
# even and odd sites of a brick wall still lie about that far from a line.
_RIPPLE = 0.15
# The share of a shift of one time that is taken as independent of the other probes' shifts.
_INDEPENDENT_SHARE = 0.5
# Where the centre lags ever farther behind a level, the level's interval is this much wider.
_WITHOUT_A_CENTRE = 1.4


class Fitted(NamedTuple):
    """A fit, and what its errors come from.

    ``gradient``, ``noise`` and ``biases`` are relative to the velocity, or for a power law to the
    exponent.

    Attributes:
        fit: The fit as the caller gets it.
        gradient: The velocity's derivative by each probe's spreading time.
        noise: Its shot noise.
        biases: How far the other causes may move it.
        bare: The same fit, before the errors of the spreading times are added.
    """

    fit: VelocityFit
    gradient: np.ndarray
    noise: float
    biases: Shifts
    bare: VelocityFit


def fit_along(front: Front, probes: Sequence[int], method: str) -> Fitted | None:
    """Fit those probes, or return None unless the front reached them later and later."""
    layout, times = front.layout, front.arrivals.times
    reached = layout.apart_from_meetings(
        [i for i in probes if np.isfinite(times[i] + layout.hops[i])]
    )
    fitted = fit_through(front, _window(front, reached, method), method)
    if not (fitted and front.rule.is_a_band and method in ("linear", "broadened")):
        return fitted
    # Another fit than the front's own was asked for. Its interval must hold that one's.
    if (own := fit_along(front, probes, "auto")) is None:
        return None
    width = own.bare.systematic_error + abs(fitted.fit.velocity - own.fit.velocity)
    kept = {name: getattr(own.fit, name) for name in ("diffusion", "diffusion_std", "settled")}
    return with_all_errors(
        front, replace(fitted.bare, systematic_error=width, **kept), fitted.gradient
    )


def fit_through(front: Front, used: list[int], method: str) -> Fitted | None:
    """Fit exactly those probes."""
    if (modelled := _model(front, used, method)) is None:
        return None
    fit, own = modelled
    fit = replace(fit, probes=tuple(front.layout.probes[index] for index in used))
    return with_all_errors(front, fit, np.bincount(used, own, len(front.layout.probes)))


def _window(front: Front, reached: list[int], method: str) -> list[int]:
    """Return those of the probes through which the fit runs."""
    layout, kind, hops = front.layout, front.rule.kind, front.layout.hops[reached]
    if method == "power":  # A power law holds far from the source.
        return _first_with(2, reached, hops, [hops**2 >= hops.max(initial=0)])
    if kind == "steps" and front.traits.step:
        return leading_edge(layout, reached, front.arrivals.times)
    if not front.rule.is_a_band or method != "auto":
        return reached
    if kind == "plane":
        return formed_probes(layout, reached)
    # The source is felt over about a front's width, which grows as the root of the distance.
    is_inner = layout.margins[reached] >= END_ZONE
    is_clear = is_inner & (hops**2 >= hops[is_inner].max(initial=0) + END_ZONE + 1)
    return _first_with(3, reached, hops, [is_clear, layout.margins[reached] > 0])


def _first_with(
    count: int, probes: list[int], hops: np.ndarray, masks: list[np.ndarray]
) -> list[int]:
    """Return the first selection of the probes that has so many distances, or else all of them."""
    usable = (mask for mask in masks if len(np.unique(hops[mask])) >= count)
    return np.compress(next(usable, hops > 0), probes).tolist()


def _model(front: Front, used: list[int], method: str) -> Modelled | None:
    layout, table, traits, rule, _ = front
    points = _points(front, used)
    if len(np.unique(points.distances)) < 2 or not np.ptp(points.times):
        return None
    is_a_centre = rule.is_a_band and method == "auto"
    if is_a_centre:  # Noisy times, such as a device's farthest, get less weight.
        ripple = _RIPPLE * np.ptp(points.times) / np.ptp(points.distances)
        points = points._replace(weights=1 / np.maximum(np.diag(points.covariance) / ripple**2, 1))
    if regress(points).slope * points.span <= 1e-9 * np.abs(points.times).max():
        return None
    if method == "power":
        return fit_power(points) if points.times.min() > 0 else None
    if is_a_centre and rule.kind == "centre":
        return fit_centre(points, traits.is_smooth)
    if is_a_centre:
        # Beyond a plane, the lag is as uncertain as it is along a border.
        on_border = np.isin(used, layout.border).mean() if layout.dimension == 2 else 1.0
        return fit_plane(points, on_border)
    if traits.is_free or (rule.kind == "steps" and is_sharp(layout, table)):
        return fit_level(points, method, rule.threshold, 0.0)
    share = rule.threshold / np.nan_to_num(traits.plateau, nan=SATURATION)
    error = level_error(points.distances.max(), share)
    factor = _WITHOUT_A_CENTRE if rule.reason == NO_CENTRE else 1
    return fit_level(points, method, rule.threshold, factor * error)


def with_all_errors(front: Front, bare: VelocityFit, gradient: np.ndarray) -> Fitted:
    """Carry the errors of the spreading times through to the velocity."""
    variance = max(gradient @ front.arrivals.covariance @ gradient, 0)
    noise = math.sqrt(variance + np.nan_to_num(bare.velocity_std / bare.velocity) ** 2)
    # A cause moves all times the same way, which partly cancels in the slope. But each probe has
    # its own qubits and its own times, so a share of each shift is independent of the others.
    changes = np.where(gradient != 0, gradient * np.array(front.arrivals.shifts), 0)
    biases = np.hypot(changes.sum(axis=1), _INDEPENDENT_SHARE * np.linalg.norm(changes, axis=1))
    fit = replace(
        bare,
        velocity_std=noise * bare.velocity,
        device_error=float(Shifts(*biases).device * bare.velocity),
        systematic_error=math.hypot(bare.systematic_error, *np.nan_to_num(biases) * bare.velocity),
    )
    return Fitted(fit, gradient, noise, Shifts(*biases), bare)


def exponent_error(front: Front, fitted: Fitted) -> float:
    """Return the systematic error of a power law's ζ: twice its change between the two halves."""
    points = _points(
        front, np.flatnonzero(np.isin(front.layout.probes, fitted.fit.probes)).tolist()
    )
    near, far = halves(points._replace(distances=np.log(points.distances)))
    return float(2 * abs((far - near) @ np.log(points.times)))


def _points(front: Front, used: list[int]) -> Points:
    arrivals = front.arrivals
    return Points(
        front.layout.lengths[used],
        front.layout.spacing,
        arrivals.times[used],
        arrivals.covariance[np.ix_(used, used)],
        arrivals.durations[used],
        arrivals.duration_errors[used],
        front.traits.light_cone[used],
    )
