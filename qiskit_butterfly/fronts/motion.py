"""Whether a front keeps moving at something like a steady speed."""

import numpy as np

from .arrival import Front
from .combining import RIDING
from .crossing import SIGNIFICANT
from .rule import NO_CENTRE

# A front is not ballistic if it takes this many times as long over the second half of its path as
# over the first. Diffusion gives 3. A free-fermion front may slow down once by about as much,
# where a faint, fast front hands over to a slower one.
_SLOWING, _FREE_SLOWING = 2.0, 3.5
# A front has stopped if it has gone no farther in this many times its usual time for a bond. The
# top of a band comes well after its middle, so it gets the longer wait.
_PACES, _PACES_FOR_A_BAND = 4, 12


def has_stopped(front: Front) -> bool:
    """Whether C stayed clearly low beyond the last arrival, for many times the time of a bond."""
    layout, table, traits, rule, arrivals = front
    is_reached = np.isfinite(arrivals.times)
    farthest = layout.hops[is_reached].max(initial=0)
    is_ahead = np.isfinite(layout.hops) & (layout.hops > farthest)
    # A free-fermion front fades as it goes, and may pass the last site below the threshold.
    if not is_reached.any() or (traits.is_free and len(np.unique(layout.hops[is_ahead])) < 2):
        return False
    since = arrivals.times[is_reached & (layout.hops == farthest)].min()
    wait = (_PACES_FOR_A_BAND if rule.is_a_band else _PACES) * since / farthest
    low_until = table.last_times(table.values + SIGNIFICANT * table.stds < rule.band[1])
    return bool((low_until[is_ahead] >= since + wait).any())


def slows_down(front: Front, branch: tuple[int, ...]) -> bool:
    """Whether the front takes clearly longer for a bond in the far half of a direction.

    Where a level is followed because the centre gave no velocity, more is asked of it: its slowest
    bond is compared with its quickest.
    """
    layout, _, traits, rule, arrivals = front
    counts = np.isfinite(arrivals.times)
    if traits.is_free:  # The last site may be reached only by a reflection.
        counts &= layout.margins > 0
    if rule.kind == "plane":
        counts &= layout.hops > RIDING
    used = layout.apart_from_meetings([index for index in branch if counts[index]])
    hops, shell = np.unique(layout.hops[used], return_inverse=True)
    if len(hops) < 3:
        return False
    times, is_strict = arrivals.times[used], rule.reason == NO_CENTRE
    ends = np.arange(len(hops)) if is_strict else np.array([0, len(hops) // 2, len(hops) - 1])
    # The maps from the times to each shell's mean, and to the time for a bond between two shells.
    means = np.equal.outer(ends, shell) / np.bincount(shell)[ends, None]
    paces = np.diff(means, axis=0) / np.diff(hops[ends])[:, None]
    quick, slow = paces[np.argsort(paces @ times)[[0, -1]]] if is_strict else paces
    excess = slow - quick * (_FREE_SLOWING if traits.is_free else _SLOWING)
    # The slowing must be clear of the times' errors, and of their rounding to whole steps.
    covariance = arrivals.covariance[np.ix_(used, used)] + np.diag(arrivals.shifts.gaps[used] ** 2)
    noise = np.sqrt(max(excess @ covariance @ excess, 0))
    rounding = 1e-9 * times.max() if rule.is_a_band else traits.step / 2 + 1e-9 * times.max()
    is_clear = excess @ times > 2 * noise + rounding * abs(excess).sum()
    return bool(is_clear and (is_strict or quick @ times > 0))
