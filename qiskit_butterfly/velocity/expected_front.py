"""A cheap classical forecast of a front, on which a plan tries the search."""

from collections.abc import Callable

import numpy as np

from qiskit_butterfly.fronts.arrival import SATURATION

from .problem import Problem

# In XY and Ising chains, C takes about this share of one bond's typical time to rise to 0.1, and
# that duration grows with this power of the distance.
_RISE, _BROADENING = 0.45, 0.45


def expected_front(problem: Problem) -> Callable[[float], np.ndarray]:
    """Return a function from a time to each probe's C, as the mean over all Paulis."""
    hops, typical = problem.layout.hops, problem.timing.typical
    hops, typical = (np.nan_to_num(values, posinf=1e9) for values in (hops, typical))
    crossings = problem.timing.origin + typical * (1 - _RISE / hops)
    rises = _RISE * typical / hops * hops**_BROADENING

    def commutator(time: float) -> np.ndarray:
        heights = np.maximum(1 + (time - crossings) / rises, 0)
        return -SATURATION * np.expm1(-0.1 * heights**2 / SATURATION)

    return commutator
