"""Whether a front keeps moving at something like a steady speed."""

import numpy as np

from qiskit_butterfly.geometry.timing import PACES_TO_WAIT, PATIENCE

from .arrival import Front
from .crossing import SIGNIFICANT
from .rule import NO_CENTRE

# A front is not ballistic if it takes this many times as long over the second half of its path as
# over the first. Diffusion gives 3. A front in a clean system may slow down once by more, where
# a faint, fast front hands over to a slower one. So may a front that leaves a plane's light cone.
_SLOWING, _SLOWING_ONCE = 2.5, 3.5
# The factor by which bonds may differ in a disordered system whose centre gave no velocity.
_UNEVEN = 2


def has_stopped(front: Front) -> bool:
    """Whether C stayed clearly low at the next distance, for many times the time of a bond."""
    layout, table, traits, rule, arrivals = front
    is_reached = np.isfinite(arrivals.times)
    farthest = layout.hops[is_reached].max(initial=0)
    is_ahead = np.isfinite(layout.hops) & (layout.hops > farthest)
    # A clean free-fermion front fades as it goes. It may pass below the threshold within its own
    # width of the end, which grows as the cube root of the distance.
    may_fade = traits.is_free and (traits.is_uniform or traits.step)
    is_at_the_end = len(np.unique(layout.hops[is_ahead])) <= np.cbrt(farthest)
    if not is_reached.any() or (may_fade and is_at_the_end):
        return False
    since = arrivals.times[is_reached & (layout.hops == farthest)].min()
    wait = (PATIENCE if rule.is_a_band else 1) * PACES_TO_WAIT * since / farthest
    low_until = table.last_times(table.values + SIGNIFICANT * table.stds < rule.band[1])
    is_next = layout.hops == layout.hops[is_ahead].min(initial=np.inf)
    return bool((low_until[is_next & is_ahead] >= since + wait).any())


def slows_down(front: Front, branch: tuple[int, ...]) -> bool:
    """Whether the front takes clearly longer for the far half of its path than for the near half.

    More is asked of a disordered system whose centre gave no velocity, since it is likely to be
    localised: no bond may take much longer than another.
    """
    layout, _, traits, rule, arrivals = front
    used = layout.apart_from_meetings([i for i in branch if np.isfinite(arrivals.times[i])])
    hops, shell = np.unique(layout.hops[used], return_inverse=True)
    # Each row maps the times to their mean at one distance.
    means = np.equal.outer(range(len(hops)), shell) / np.bincount(shell)[:, None]
    if rule.reason == NO_CENTRE and not traits.is_uniform and len(hops) > 2:
        paces = np.diff(means, axis=0) / np.diff(hops)[:, None]
        quick, slow = paces[np.argsort(paces @ arrivals.times[used])[[0, -1]]]
        return _is_clearly_positive(front, used, slow - _UNEVEN * quick)
    # Each half needs two bonds, and the near one probes to time it.
    if len(hops) < 4 or hops[0] > hops[-1] / 2:
        return False
    # A uniform system is timed from its first probe, since the first bond can be far quicker.
    start = means[0] * traits.is_uniform
    half_way = (hops[0] * traits.is_uniform + hops[-1]) / 2
    middle = np.array([np.interp(half_way, hops, column) for column in means.T])
    starts_fast = rule.kind == "plane" or traits.is_uniform or (traits.is_free and traits.step)
    factor = _SLOWING_ONCE if starts_fast else _SLOWING
    return _is_clearly_positive(front, used, means[-1] - middle - factor * (middle - start))


def _is_clearly_positive(front: Front, used: list[int], weights: np.ndarray) -> bool:
    """Whether a sum of spreading times is above zero by more than their errors and rounding."""
    times, covariance, _, shifts, *_ = front.arrivals
    covariance = covariance[np.ix_(used, used)] + np.diag(shifts.gaps[used] ** 2)
    rounding = 0 if front.rule.is_a_band else front.traits.step / 2
    margin = 2 * np.sqrt(max(weights @ covariance @ weights, 0)) + rounding * abs(weights).sum()
    return bool(weights @ times[used] > margin)
