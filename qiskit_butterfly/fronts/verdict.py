"""Whether a front has a velocity, and which.

A velocity needs four things: a front that keeps moving, crossings that the times resolve,
circuits whose error cannot move the front, and noise well below the value.
"""

from typing import NamedTuple

import numpy as np

from qiskit_butterfly.geometry.layout import ProbeLayout

from .arrival import Front, read_front
from .combining import combined, differ, directions_of
from .directions import Fitted, fit_along
from .motion import has_stopped, slows_down
from .rule import NO_CENTRE, level_rule

# A velocity is refused if the shots or a device leave it with a larger relative error than this.
MAX_NOISE = 0.25
# The same from coarse times or crude circuits, whose effect is only roughly known.
_MAX_MISREADING = 0.1
# A sentence names as many probes as fit on a line.
_MOST_NAMED = 20
_UNSTEADY = "the front's centre does not move at one speed. Use a larger system."
_QUIETER = "Use nearer probes or a better device, and copies=1 if the run had two."
_CRUDE = (
    "the circuits are so far from the evolution that their error could move the front. Use a "
    "closer synthesis, such as the default, or nearer probes."
)


class Verdict(NamedTuple):
    """What the spreading times say.

    Attributes:
        best: The fit of the whole front, if any can be made, even one that is refused.
        branches: The fits of the directions that have a velocity of their own.
        refusal: Why there is no velocity, with the cure; None if there is one.
        is_final: Whether no further shots could overturn the refusal.
    """

    best: Fitted | None
    branches: list[Fitted]
    refusal: str | None
    is_final: bool


def judge(front: Front, method: str) -> Verdict:
    """Fit each direction, combine the fits, and say whether they give a velocity."""
    fits = [fit for probes in directions_of(front) if (fit := fit_along(front, probes, method))]
    resolved = [fit for fit in fits if not why_unresolved(fit)]
    best = combined(front, resolved or fits, method)
    final = _why_hopeless(front, best, method)
    if cause := final or (why_unresolved(best) if best else _why_no_fit(front)):
        return Verdict(best, [], f"No velocity: {cause}", final is not None)
    return Verdict(best, resolved, None, False)


def lacks_a_centre(front: Front, method: str) -> bool:
    """Whether a chaotic front that was watched to its end is better followed at a low level.

    A level runs ahead of the centre. So it serves only if the centre gives no fit, if that fit's
    error is above 100%, or if the centre stops short and the two agree within their errors.
    """
    layout, table, traits, rule, arrivals = front
    if rule.kind == "plane":  # There a level would be no better than the rise.
        return bool(np.isnan(traits.plateau))
    if (centre := judge(front, method).best) is None:
        return True
    hops = np.where(np.isfinite(layout.hops), layout.hops, 0)
    if hops[np.isfinite(arrivals.times)].max() == hops.max():
        return _is_unsteady(centre)
    level = judge(read_front(layout, table, traits, level_rule(traits, NO_CENTRE)), method).best
    return level is None or not differ(level.fit, centre.fit)


def why_unresolved(fitted: Fitted) -> str | None:
    """Return what leaves a fit too uncertain to be given, if anything does."""
    if fitted.biases.circuits > _MAX_MISREADING:
        return _CRUDE
    if fitted.biases.gaps > _MAX_MISREADING:
        return (
            "the times are too far apart to tell when C crosses the threshold. Measure at more "
            "times around the crossings, or leave times out."
        )
    if fitted.noise > MAX_NOISE:
        return (
            f"shot noise leaves it uncertain by {fitted.noise:.0%}. Raise max_shots, or average "
            "over more members if there are any."
        )
    if fitted.biases.device > MAX_NOISE:
        return f"the device's noise leaves it uncertain by {fitted.biases.device:.0%}. {_QUIETER}"
    if fitted.biases.grazing > MAX_NOISE:
        return (
            "C only grazes the threshold, so the shots cannot tell when it first gets there. "
            "Choose another threshold, or raise max_shots."
        )
    return _UNSTEADY if _is_unsteady(fitted) else None


def _is_unsteady(fitted: Fitted) -> bool:
    """Whether a centre is precisely measured, and yet so irregular that its error is above 100%."""
    is_a_centre = fitted.fit.method in ("centre", "plane") and fitted.noise < MAX_NOISE
    return is_a_centre and fitted.bare.systematic_error > fitted.fit.velocity


def _why_hopeless(front: Front, best: Fitted | None, method: str) -> str | None:
    """Return what rules out a velocity however many shots are taken, if anything does."""
    layout, table, times = front.layout, front.table, front.arrivals.times
    crude_times = table.times[np.isinf(table.circuit_errors)]
    if len(crude_times) and np.isnan(times[np.isfinite(layout.hops)]).any():
        return f"from t = {crude_times[0]:.4g} on, {_CRUDE}"
    if front.traits.objection and method != "power":
        return front.traits.objection
    until = f"It was watched until t = {table.times.max(initial=0):.4g}; to look later, pass times."
    if has_stopped(front):
        reached = listed(layout, np.isfinite(times))
        return f"the front is not ballistic: it stops after the probes {reached}. {until}"
    # Free fermions on a uniform chain are ballistic, however unevenly their front sets out.
    must_be_steady = method != "power" and not (front.traits.is_free and front.traits.is_uniform)
    if must_be_steady and any(slows_down(front, branch) for branch in layout.branches):
        return (
            "the front is not ballistic: it keeps slowing down, as it does in a localised or "
            f"diffusive system. {until} For t ∝ distance^ζ, use fit='power'."
        )
    return _UNSTEADY if best and _is_unsteady(best) else None


def _why_no_fit(front: Front) -> str:
    """Say why the spreading times give no line."""
    layout, table, traits, rule, arrivals = front
    is_reached = np.isfinite(arrivals.times)
    where = f"probes {listed(layout, is_reached)}" if is_reached.any() else "no probe"
    if is_reached.sum() > 1 and not np.ptp(arrivals.times[is_reached]):
        return (
            f"the front arrived at {where} all at once, so it is too fast to be timed. Split the "
            "period into a list of shorter steps, or use finer times."
        )
    sentences = [
        f"by t = {table.times.max(initial=0):.4g}, C was seen to pass {rule.band[1]:.3g} at "
        f"{where}. A fit needs a front that arrives later and later with distance."
    ]
    if np.isinf(layout.hops).any():
        sentences.append(f"No bond connects the source to {listed(layout, np.isinf(layout.hops))}.")
    if rule.is_a_band and np.isnan(traits.plateau):
        sentences.append("C did not level off at the nearest probes, so the front has no centre.")
    if (is_lost := np.isinf(table.stds).any(axis=0) & ~is_reached).any():
        sentences.append(f"The signal is lost at probes {listed(layout, is_lost)}. {_QUIETER}")
    else:
        sentences.append("Measure at later times, or check that information spreads in this model.")
    if rule.is_a_band:
        sentences.append(
            "The paper's threshold=0.1 needs only the start of the rise, but runs ahead of a "
            "chaotic front; refit(threshold=0.1) tries it on these data."
        )
    return " ".join(sentences)


def listed(layout: ProbeLayout, mask: np.ndarray) -> str:
    """Name some probes, or the first ones and how many more there are."""
    probes = np.compress(mask, layout.probes).tolist()
    more = len(probes) - _MOST_NAMED
    return f"{probes[:_MOST_NAMED]} and {more:,} more" if more > 0 else str(probes)
