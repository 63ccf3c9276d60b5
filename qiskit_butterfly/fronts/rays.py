"""One velocity from those along several rays."""

from collections.abc import Sequence

import numpy as np

from .fits import VelocityFit


def mean_over_rays(
    rays: Sequence[tuple[VelocityFit, np.ndarray]], covariance: np.ndarray, *, cover_all: bool
) -> tuple[VelocityFit, np.ndarray]:
    """Return the mean of some fits, and its derivative by each spreading time.

    Args:
        rays: Each ray's fit, with its own derivative.
        covariance: That of the spreading times.
        cover_all: Whether the systematic error must hold every ray's velocity, and not their mean.
    """
    if len(rays) == 1:
        return rays[0]
    fits, gradients = [fit for fit, _ in rays], np.array([gradient for _, gradient in rays])

    def each(name: str) -> np.ndarray:
        return np.array([getattr(fit, name) for fit in fits])

    # A ray's own error may hold more than its times' noise, so these give only the correlations.
    shared, stds = gradients @ covariance @ gradients.T, each("velocity_std")
    scales = np.sqrt(np.maximum(np.diag(shared), 0))
    weights = np.divide(stds, scales, out=np.zeros(len(fits)), where=scales > 0) / len(fits)
    velocity = each("velocity").mean()
    spread = max((np.abs(each("velocity") - velocity) - stds).max(), 0) if cover_all else 0
    verdicts = [fit.settled for fit in fits]
    mean = VelocityFit(
        velocity=float(velocity),
        velocity_std=float(np.sqrt(max(weights @ shared @ weights, 0))),
        # The rays share the causes of these errors, so they do not average away.
        systematic_error=float(each("systematic_error").mean() + spread),
        device_error=float(each("device_error").mean()),
        method=fits[0].method,
        intercept=float(each("intercept").mean()),
        broadening=float(each("broadening").mean()),
        exponent=float(each("exponent").max()),
        probes=tuple(dict.fromkeys(probe for fit in fits for probe in fit.probes)),
        settled=next((one for one in (True, False) if 2 * verdicts.count(one) > len(fits)), None),
    )
    return mean, gradients.mean(axis=0)
