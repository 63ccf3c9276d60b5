"""Whether a front has a velocity, and which.

There is one rule. A velocity needs a front that keeps moving, crossings that the times resolve,
circuits whose error cannot move the front, and noise well below the value.
"""

from typing import NamedTuple

import numpy as np

from qiskit_butterfly.geometry.layout import ProbeLayout

from .arrival import Front
from .crossing import SIGNIFICANT
from .directions import Fitted, fit_along, fit_in_bonds, mean_of
from .rule import NO_CENTRE

# A front is not ballistic if it takes this many times as long over the second half of its path as
# over the first. Diffusion gives 3. A free-fermion front may slow down once by about as much,
# where a faint, fast front hands over to a slower one.
_SLOWING, _FREE_SLOWING = 2.0, 3.5
# A front has stopped if it has gone no farther in this many times its usual time for a bond.
_PACES = 4
# The largest relative error of a velocity that is still given, from the shots or from a device.
MAX_NOISE = 0.25
# The same from coarse times or crude circuits, whose effect is only roughly known.
_MAX_MISREADING = 0.1
# Rays whose relative shot noise is well below this have equal weights in the mean over a plane.
_EVEN_WEIGHTS = 0.05
# A plane was seen only in part if the front reached less than this share of its probes.
_WHOLE = 0.75
# A sentence names as many probes as fit on a line.
_MOST_NAMED = 20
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
    """Fit each direction, combine the fits, and apply the rule."""
    fits = [fit for probes in directions_of(front) if (fit := fit_along(front, probes, method))]
    resolved = [fit for fit in fits if not why_unresolved(fit)]
    best = _combined(front, resolved or fits, method)
    final = _why_hopeless(front, method)
    final = final or (best and _why_unsteady(best))
    cause = final or (why_unresolved(best) if best else _why_no_fit(front))
    return Verdict(best, [] if cause else resolved, cause and f"No velocity: {cause}", bool(final))


def lacks_a_centre(front: Front, method: str) -> bool:
    """Whether the system itself, and not the data, leaves a chaotic front's centre no velocity."""
    if front.rule.kind == "plane":  # There a level is no better than the rise.
        return bool(np.isnan(front.traits.plateau))
    best, *_, is_final = judge(front._replace(traits=front.traits._replace(objection=None)), method)
    return best is None or is_final


def directions_of(front: Front) -> tuple[tuple[int, ...], ...]:
    """Return the probes of each direction: the rays in a plane, and else the branches.

    Without positions, the wide interval of a chaotic front's level covers all rays as it is.
    """
    layout = front.layout
    has_rays = front.rule.kind == "plane" or layout.offsets is not None or front.traits.is_free
    return (has_rays and layout.rays) or layout.branches


def _combined(front: Front, fits: list[Fitted], method: str) -> Fitted | None:
    """Return the mean over a plane's rays; on a chain, the faster of two speeds or their one."""
    layout, kind = front.layout, front.rule.kind
    whole = fit_along(front, range(len(layout.probes)), method)
    reached = np.isfinite(front.arrivals.times[np.isfinite(layout.hops)])
    is_partial = reached.sum() < _WHOLE * len(reached) and len(fits) < len(layout.rays)
    if kind == "plane" and method == "auto" and layout.offsets is not None and is_partial:
        return fit_in_bonds(front)
    # The even and odd sites of a brick wall lie off a line, so two of them tell little of a centre.
    fits = [one for one in fits if kind != "centre" or len(one.fit.probes) > 2]
    if method == "power" or not fits:
        return None if kind == "plane" and method != "power" else whole
    if directions_of(front) is layout.rays:
        return mean_of(front, fits, 1 / np.hypot([fit.noise for fit in fits], _EVEN_WEIGHTS) ** 2)
    speeds = np.array([one.fit.velocity for one in fits])
    errors = np.array(
        [np.hypot(one.fit.systematic_error, 2 * one.fit.velocity_std) for one in fits]
    )
    if np.ptp(speeds) > np.hypot(errors[speeds.argmax()], errors[speeds.argmin()]):
        return fits[speeds.argmax()]
    # In a circuit, each direction starts at its own point of a period, so they share no line.
    if kind == "steps":
        return fits[(errors / speeds).argmin()]
    return mean_of(front, fits, (speeds / errors) ** 2) if kind == "centre" else whole


def _why_unsteady(fitted: Fitted) -> str | None:
    is_a_centre = fitted.fit.method in ("centre", "plane") and fitted.noise < MAX_NOISE
    if is_a_centre and fitted.bare.systematic_error > fitted.fit.velocity:
        return "the front's centre does not move at one speed. Use a larger system."
    return None


def why_unresolved(fitted: Fitted) -> str | None:
    """Return what leaves a fit too uncertain to be given, if anything does."""
    device, circuits, gaps, grazing = np.nan_to_num(fitted.biases)
    causes = that_hold(
        (circuits > _MAX_MISREADING, _CRUDE),
        (
            gaps > _MAX_MISREADING,
            "the times are too far apart to tell when C crosses the threshold. Measure at more "
            "times around the crossings, or leave times out.",
        ),
        (
            fitted.noise > MAX_NOISE,
            f"shot noise leaves it uncertain by {fitted.noise:.0%}. Raise max_shots, or average "
            "over more members if there are any.",
        ),
        (
            device > MAX_NOISE,
            f"the device's noise leaves it uncertain by {device:.0%}. Use nearer probes, copies=1 "
            "or a better device.",
        ),
        (
            grazing > MAX_NOISE,
            "C only grazes the threshold, so the shots cannot tell when it first gets there. "
            "Choose another threshold, or raise max_shots.",
        ),
    )
    return next(iter(causes), _why_unsteady(fitted))


def _why_hopeless(front: Front, method: str) -> str | None:
    """Return what rules out a velocity however many shots are taken, if anything does."""
    (layout, table, traits, rule, arrivals), hops = front, front.layout.hops
    is_reached, is_connected = np.isfinite(arrivals.times), np.isfinite(hops)
    if np.isinf(table.circuit_errors).any() and not is_reached[is_connected].all():
        return f"from t = {table.times[np.isinf(table.circuit_errors)][0]:.4g} on, {_CRUDE}"
    if traits.objection and method != "power":
        return traits.objection
    watched = table.last_times(table.values + SIGNIFICANT * table.stds < rule.band[1])
    until = f"It was watched until t = {table.times.max(initial=0):.4g}; to look later, pass times."
    if method != "power" and any(_slows_down(front, branch) for branch in layout.branches):
        return (
            "the front is not ballistic, but keeps slowing down, as it does in a localised or "
            f"diffusive system. {until} For t ∝ distance^ζ, use fit='power'."
        )
    farthest = hops[is_reached].max(initial=0)
    since = arrivals.times[is_reached & (hops == farthest)].min(initial=np.inf)
    # The top of a band comes well after its middle, so it gets a longer wait.
    paces = _PACES * (3 if rule.is_a_band else 1)
    is_awaited = is_connected & (hops > farthest)
    is_overdue = is_awaited & (watched >= since * (1 + paces / max(farthest, 1)))
    # One distance is forgiven to a free-fermion front, which fades as it goes.
    if is_overdue.any() and len(np.unique(hops[is_awaited])) > traits.is_free:
        return (
            f"the front stops {farthest:g} bond(s) from the source, so it is not ballistic. {until}"
        )
    return None


def _slows_down(front: Front, branch: tuple[int, ...]) -> bool:
    layout, (times, covariance, *_) = front.layout, front.arrivals
    # A free-fermion front fades as it goes, and may pass the last site below the threshold.
    counts = np.isfinite(times) & (layout.margins >= front.traits.is_free)
    # In a plane, the nearest probes ride the light cone.
    counts &= (layout.hops > 2) | (front.rule.kind != "plane")
    used = layout.apart_from_meetings([index for index in branch if counts[index]])
    hops, shell = np.unique(layout.hops[used], return_inverse=True)
    if len(hops) < 3:
        return False
    # A level that stands in for a missing centre must be steady from each bond to the next.
    is_strict = front.rule.reason == NO_CENTRE
    ends = np.arange(len(hops)) if is_strict else np.array([0, len(hops) // 2, len(hops) - 1])
    means = np.equal.outer(ends, shell) / np.bincount(shell)[ends, None]
    paces = np.diff(means, axis=0) / np.diff(hops[ends])[:, None]
    early, late = paces[np.argsort(paces @ times[used])[[0, -1]]] if is_strict else paces
    excess = late - early * (_FREE_SLOWING if front.traits.is_free else _SLOWING)
    # Shot noise must not end a search, so the slowing has to be two error bars clear. Whole
    # steps are rounded, which counts as noise too.
    noise = np.sqrt(max(excess @ covariance[np.ix_(used, used)] @ excess, 0))
    noise += (
        (front.traits.step * (not front.rule.is_a_band) + 1e-9 * times[used].max())
        * abs(excess).sum()
        / 4
    )
    return bool((is_strict or early @ times[used] > 0) and excess @ times[used] > 2 * noise)


def _why_no_fit(front: Front) -> str:
    """Say why the spreading times give no line."""
    layout, table, traits, rule, (times, *_) = front
    reached, when = listed(layout, np.isfinite(times)), times[np.isfinite(times)]
    if len(when) > 1 and not np.ptp(when):
        return (
            f"the front arrived at probes {reached} all at once, at t = {when[0]:g}, so it is too "
            "fast to be timed. Split the period into a list of shorter steps, or use finer times."
        )
    goal = f"rose past {rule.band[1]:.2g}, through" if rule.is_a_band else "reached"
    where, end = f"probes {reached}" if len(when) else "no probe", table.times.max(initial=0)
    is_erased, is_cut_off = (
        np.isinf(table.stds).any(axis=0) & np.isnan(times),
        np.isinf(layout.hops),
    )
    lacks_plateau = rule.is_a_band and np.isnan(traits.plateau)
    return " ".join(
        that_hold(
            (
                True,
                f"C {goal} the threshold {rule.threshold:.4g} at {where} by t = {end:.4g}.",
            ),
            (True, "A fit needs a front that arrives later and later with distance."),
            (
                is_cut_off.any(),
                f"No bond connects the source to probes {listed(layout, is_cut_off)}.",
            ),
            (
                lacks_plateau,
                "C was not seen to level off at the nearest probes, so it has no centre.",
            ),
            (is_erased.any(), f"The signal is lost at probes {listed(layout, is_erased)}."),
            (is_erased.any(), "Use nearer probes, copies=1 or a better device."),
            (not is_erased.any(), "Check that information spreads in this model, or look later."),
            (
                rule.is_a_band,
                "The paper's threshold=0.1 needs only the start of the rise, but "
                "runs ahead of a chaotic front; refit(threshold=0.1) tries it on these data.",
            ),
        )
    )


def that_hold(*cases: tuple[object, str]) -> list[str]:
    """Return the sentences whose condition is true."""
    return [sentence for condition, sentence in cases if condition]


def listed(layout: ProbeLayout, mask: np.ndarray) -> str:
    """Name some probes, or the first ones and how many more there are."""
    probes = np.compress(mask, layout.probes).tolist()
    more = len(probes) - _MOST_NAMED
    return f"{probes[:_MOST_NAMED]}" + f" and {more:,} more" * (more > 0)
