"""One velocity from the fits of several directions."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .arrival import Front
from .directions import Fitted, fit_along, fit_through, with_all_errors
from .fits import VelocityFit
from .rule import formed_probes
from .systematic import unseen_rays_error

# A plane was seen only in part if the front reached less than this share of its probes.
_WHOLE = 0.75
# In a plane, the probes within this many bonds ride the light cone.
_RIDING = 2
# A ray with fewer bonds than this for each spacing is reached from the side, round a hole.
_FEWEST_BONDS = 2 / 3


def directions_of(front: Front) -> tuple[tuple[int, ...], ...]:
    """Return the probes of each direction: the rays in a plane, and else the branches.

    Without positions, the wide interval of a chaotic front's level covers all rays as it is.
    """
    layout = front.layout
    uses_rays = front.rule.kind == "plane" or layout.offsets is not None or front.traits.is_free
    return layout.rays if uses_rays and layout.rays else layout.branches


def combined(front: Front, fits: list[Fitted], method: str) -> Fitted | None:
    """Return the fit of the whole front, given those of its directions."""
    layout = front.layout
    if method == "power" or not layout.rays or directions_of(front) is not layout.rays:
        return _of_a_chain(front, fits, method)
    is_reached = np.isfinite(front.arrivals.times[np.isfinite(layout.hops)])
    is_partial = is_reached.mean() < _WHOLE and len(fits) < len(layout.rays)
    is_a_rise = front.rule.kind == "plane" and method == "auto"
    if is_partial and is_a_rise and layout.offsets is not None:
        return _from_bonds(front)
    return _mean(front, fits, np.ones(len(fits))) if fits else None


def _of_a_chain(front: Front, fits: list[Fitted], method: str) -> Fitted | None:
    """Return the faster direction if the two differ beyond their errors, or else a joint fit."""
    kind = front.rule.kind
    if kind == "centre":  # The even and odd sites of a brick wall lie off the line through all.
        fits = [one for one in fits if len(one.fit.probes) > 2]
    # The legs of a ladder share their probes, and are one direction.
    probes = [probe for one in fits for probe in one.fit.probes]
    is_ladder = kind == "centre" and len(set(probes)) < len(probes)
    if fits and method != "power" and not is_ladder:
        by_speed = sorted(fits, key=lambda one: one.fit.velocity)
        if differ(by_speed[0].fit, by_speed[-1].fit):
            return by_speed[-1]
        # In a circuit, each direction starts at its own point of a period, so they share no line.
        if kind in ("centre", "steps"):
            weights = [(one.fit.velocity / _total_error(one.fit)) ** 2 for one in fits]
            return _mean(front, fits, np.array(weights))
    return fit_along(front, range(len(front.layout.probes)), method)


def differ(first: VelocityFit, second: VelocityFit) -> bool:
    """Whether two velocities differ by more than their errors."""
    allowed = math.hypot(_total_error(first), _total_error(second))
    return abs(first.velocity - second.velocity) > allowed


def _total_error(fit: VelocityFit) -> float:
    return math.hypot(fit.systematic_error, 2 * fit.velocity_std)


def _mean(front: Front, parts: list[Fitted], weights: np.ndarray) -> Fitted:
    fits, weights = [part.bare for part in parts], weights / weights.sum()
    # The directions share the causes of their systematic errors, so those do not average away.
    names = "velocity", "systematic_error", "intercept", "broadening", "diffusion"
    means: dict[str, Any] = {
        name: float(weights @ [getattr(fit, name) for fit in fits]) for name in names
    }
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
    return with_all_errors(front, mean, gradient)


def _from_bonds(front: Front) -> Fitted | None:
    """Estimate the mean over a plane's rays from a front that was seen only near the source.

    Only its fastest rays can then be fitted. But counted in bonds, a front has nearly one speed. So
    all probes are fitted against their bonds, and the rays say how far a bond leads on average.
    """
    layout, used = front.layout, _whole_shells(front)
    rays = filter(None, (formed_probes(layout, ray) for ray in layout.rays))
    bonds = [np.polyfit(layout.lengths[ray], layout.hops[ray], 1)[0] for ray in rays]
    strides = [layout.spacing / count for count in bonds if count > _FEWEST_BONDS]
    if not strides:
        return None
    stride = float(np.mean(strides))
    in_bonds = replace(layout, distances=layout.hops * stride, spacing=stride)
    if (fitted := fit_through(front._replace(layout=in_bonds), used, "auto")) is None:
        return None
    error = unseen_rays_error(np.ptp(layout.hops[used]) + 1) * fitted.bare.velocity
    return with_all_errors(front, replace(fitted.bare, systematic_error=error), fitted.gradient)


def _whole_shells(front: Front) -> list[int]:
    """Return the probes out to the first number of bonds at which the front has missed one.

    Farther out the latest arrivals are missing. A probe that was lost early does not count.
    """
    times, hops = front.arrivals.times, front.layout.hops
    watched, used = front.table.last_times(np.isfinite(front.table.values)), []
    for count in np.unique(hops[hops > _RIDING]):
        shell = (hops == count) & (watched >= np.fmin.reduce(times[hops == count]))
        if not shell.any() or np.isnan(times[shell]).any():
            break
        used += np.flatnonzero(shell).tolist()
    return used
