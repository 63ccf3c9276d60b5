"""The fit of one direction, in the caller's unit and with its errors, and the mean of several."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.geometry.layout import ProbeLayout

from .arrival import Front
from .fits import Modelled, VelocityFit, fit_centre, fit_level, fit_plane, fit_power
from .regression import END_ZONE, Points, regress
from .rule import is_sharp, leading_edge
from .systematic import SATURATION, level_error, unseen_rays_error

# A time that is known to this share of a bond's time gets the full weight. Without any noise, the
# even and odd sites of a brick wall still lie about that far from a line.
_RIPPLE = 0.15
# In a plane, a front has not yet formed within this many bonds of the source.
_NEAR = 1.5
# The share of a shift of one time that is taken as independent of the other probes' shifts.
_INDEPENDENT_SHARE = 0.5


class Fitted(NamedTuple):
    """A fit, and what its errors come from. All but the first are relative to the velocity.

    For a power law they are relative to the exponent.

    Attributes:
        fit: The fit as the caller gets it.
        gradient: The velocity's derivative by each probe's spreading time.
        noise: Its shot noise.
        biases: How far each row of ``Arrivals.shifts`` may move it.
        bare: The fit without the errors that come from those of the spreading times.
    """

    fit: VelocityFit
    gradient: np.ndarray
    noise: float
    biases: np.ndarray
    bare: VelocityFit


def fit_along(front: Front, probes: Sequence[int], method: str) -> Fitted | None:
    """Fit those probes, or return None unless the front reached them later and later."""
    layout, times = front.layout, front.arrivals.times
    reached = layout.apart_from_meetings(
        [i for i in probes if np.isfinite(times[i] + layout.hops[i])]
    )
    fitted = _fit_through(front, _window(front, reached, method), method)
    if not (fitted and front.rule.is_a_band and method in ("linear", "broadened")):
        return fitted
    # Another fit than the front's own was asked for. Its interval must hold that one's.
    if (own := fit_along(front, probes, "auto")) is None:
        return None
    width = own.bare.systematic_error + abs(fitted.fit.velocity - own.fit.velocity)
    kept = {name: getattr(own.fit, name) for name in ("diffusion", "diffusion_std", "settled")}
    return _with_errors(
        front, replace(fitted.bare, systematic_error=width, **kept), fitted.gradient
    )


def _fit_through(front: Front, used: list[int], method: str) -> Fitted | None:
    if (modelled := _model(front, used, method)) is None:
        return None
    (fit, own), layout, gradient = modelled, front.layout, np.zeros(len(front.layout.probes))
    gradient[used] = own
    # The models count in bonds.
    powers = {"velocity": 1, "velocity_std": 1, "systematic_error": 1, "broadening": -fit.exponent}
    powers |= {"diffusion": 2, "diffusion_std": 2}
    scaled = {name: float(getattr(fit, name) * layout.spacing**to) for name, to in powers.items()}
    probes = tuple(layout.probes[index] for index in used)
    return _with_errors(front, replace(fit, **scaled, probes=probes), gradient)


def fit_in_bonds(front: Front) -> Fitted | None:
    """Estimate the mean over a plane's rays from a front that was seen only near the source.

    Only its fastest rays can then be fitted. But counted in bonds, a front has nearly one speed. So
    all probes are fitted against their bonds, and the rays say how far a bond leads on average.
    """
    layout, times, hops = front.layout, front.arrivals.times, front.layout.hops
    watched, used = front.table.last_times(np.isfinite(front.table.values)), []
    # The nearest probes ride the light cone. A shell counts only if it is whole, but for any probes
    # that were lost early, since its latest arrivals would otherwise be missing.
    for shell in (np.flatnonzero(hops == one) for one in np.unique(hops[hops >= 2 * _NEAR])):
        if (
            np.isfinite(times[shell]).any()
            and not (np.isnan(times[shell]) & (watched[shell] >= np.nanmin(times[shell]))).any()
        ):
            used += shell[np.isfinite(times[shell])].tolist()
    rays = filter(None, (_formed(layout, list(ray)) for ray in layout.rays))
    bonds = np.array([np.polyfit(layout.lengths[ray], hops[ray], 1)[0] for ray in rays])
    # A ray whose bonds hardly grow is reached from the side, round a hole in the lattice.
    stride = layout.spacing * np.mean(1 / bonds[bonds > 2 / 3]) if (bonds > 2 / 3).any() else np.nan
    in_bonds = front._replace(
        layout=replace(layout, distances=hops * stride, spacing=stride, border=())
    )
    if np.isnan(stride) or (fitted := _fit_through(in_bonds, used, "auto")) is None:
        return None
    error = unseen_rays_error(np.ptp(hops[used]) + 1) * fitted.bare.velocity
    return _with_errors(front, replace(fitted.bare, systematic_error=error), fitted.gradient)


def _formed(layout: ProbeLayout, ray: list[int]) -> list[int]:
    """Return the probes of a ray at which a front has formed, or none if they are too few.

    The far end is kept, since a border does not distort the front that meets it.
    """
    formed = [index for index in ray if layout.lengths[index] >= _NEAR]
    return formed if len(np.unique(layout.lengths[formed].round())) > 2 else []


def _window(front: Front, reached: list[int], method: str) -> list[int]:
    """Return those of the probes through which the fit runs."""
    layout, kind, times = front.layout, front.rule.kind, front.arrivals.times
    hops, margins = layout.hops[reached], layout.margins[reached]
    choices, fewest = [], 2
    if method == "power":
        # A power law holds far from the source.
        choices = [(hops**2 >= hops.max(initial=0)) & (times[reached] > 0)]
    elif kind == "steps":
        edge = leading_edge(layout, reached, times)
        advances = np.diff([0, *layout.hops[edge]]) / np.r_[times[edge[:1]], np.ones(len(edge))[1:]]
        # The chain may have ended before the last period did.
        is_cut = (
            len(edge) > 1 and layout.hops[edge[-1]] == hops.max() and advances[-1] < advances[-2]
        )
        return edge[:-1] if is_cut and not layout.margins[edge[-1]] else edge
    elif kind == "plane" and method == "auto":
        return _formed(layout, reached)
    elif kind == "centre" and method == "auto":
        # The source is felt over about a front's width, which grows as the root of the distance.
        inner = margins >= END_ZONE
        clear = inner & (hops**2 >= hops[inner].max(initial=0) + END_ZONE + 1)
        choices, fewest = [clear, margins > 0], 3
    usable = (mask for mask in choices if len(np.unique(hops[mask])) >= fewest)
    return np.compress(next(usable, np.isfinite(hops)), reached).tolist()


def _model(front: Front, used: list[int], method: str) -> Modelled | None:
    layout, _, traits, rule, arrivals = front
    points = Points(
        layout.lengths[used], arrivals.times[used], arrivals.covariance[np.ix_(used, used)]
    )
    if len(np.unique(points.distances)) < 2 or not np.ptp(points.times):
        return None
    if is_own := rule.is_a_band and method == "auto":
        # Noisy times, such as a device's farthest, get less weight.
        ripple = _RIPPLE * np.ptp(points.times) / np.ptp(points.distances)
        points = points._replace(weights=1 / np.maximum(np.diag(points.covariance) / ripple**2, 1))
    if regress(points).slope * points.span <= 1e-9 * np.abs(points.times).max():
        return None
    if method == "power":
        return fit_power(points)
    if is_own and rule.kind == "centre":
        return fit_centre(
            points, arrivals.durations[:, used], traits.light_cone[used], traits.is_smooth
        )
    if is_own:
        # Beyond a plane, the lag is as uncertain as it is along a border.
        on_border = np.isin(used, layout.border).mean() if layout.dimension == 2 else 1.0
        return fit_plane(points, arrivals.durations[:, used], traits.light_cone[used], on_border)
    fit, gradient = fit_level(points, method, rule.threshold)
    if not (traits.is_free or (rule.kind == "steps" and is_sharp(layout, front.table))):
        share = rule.threshold / np.nan_to_num(traits.plateau, nan=SATURATION)
        error = fit.velocity * level_error(points.distances.max(), share)
        fit = replace(fit, systematic_error=max(fit.systematic_error, error))
    return fit, gradient


def _with_errors(front: Front, bare: VelocityFit, gradient: np.ndarray) -> Fitted:
    """Carry the errors of the spreading times through to the velocity."""
    variance = max(gradient @ front.arrivals.covariance @ gradient, 0)
    noise = math.sqrt(variance + np.nan_to_num(bare.velocity_std / bare.velocity) ** 2)
    # A cause moves all times the same way, which partly cancels in the slope. But each probe has
    # its own qubits and its own times, so a share of each shift is independent of the others.
    changes = np.where(gradient != 0, gradient * front.arrivals.shifts, 0)
    biases = np.hypot(changes.sum(axis=1), _INDEPENDENT_SHARE * np.linalg.norm(changes, axis=1))
    fit = replace(
        bare,
        velocity_std=noise * bare.velocity,
        device_error=float(biases[0] * bare.velocity),
        systematic_error=math.hypot(bare.systematic_error, *np.nan_to_num(biases) * bare.velocity),
    )
    return Fitted(fit, gradient, noise, biases, bare)


def mean_of(front: Front, parts: Sequence[Fitted], weights: np.ndarray) -> Fitted:
    """Return the weighted mean of several directions' fits."""
    fits, weights = [part.bare for part in parts], weights / weights.sum()
    # The directions share the causes of their systematic errors, so those do not average away.
    names = "velocity", "systematic_error", "intercept", "broadening", "diffusion"
    means = {name: float(weights @ [getattr(fit, name) for fit in fits]) for name in names}
    for name in ("velocity_std", "diffusion_std"):
        means[name] = float(np.linalg.norm(weights * [getattr(fit, name) for fit in fits]))
    verdicts = np.array([fit.settled for fit in fits])
    mean = replace(
        fits[weights.argmax()],
        **means,
        probes=tuple(dict.fromkeys(probe for fit in fits for probe in fit.probes)),
        settled=next((one for one in (True, False) if weights @ (verdicts == one) > 0.5), None),
    )
    gradient = weights @ [part.gradient * part.bare.velocity for part in parts] / mean.velocity
    if front.layout.rays and front.layout.offsets is None:
        # In bonds the directions differ so much that the interval must hold each one's velocity.
        spread = max(abs(one.fit.velocity - mean.velocity) - one.fit.velocity_std for one in parts)
        mean = replace(mean, systematic_error=mean.systematic_error + max(spread, 0))
    return _with_errors(front, mean, gradient)
