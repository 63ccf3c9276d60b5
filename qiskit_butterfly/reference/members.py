"""The mean commutator of disorder samples, and their scatter."""

from collections.abc import Iterator, Sequence

import numpy as np

from .coupled import CoupledSites


class MeanCommutator:
    """C_j(t), averaged over the solvers of an ensemble's members."""

    def __init__(self, solvers: Sequence[CoupledSites]) -> None:
        self._solvers = solvers
        self.method = ", ".join(dict.fromkeys(solver.method for solver in solvers))
        self.times_at_once = min(solver.times_at_once for solver in solvers)
        self._known: dict[float, np.ndarray] = {}

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Return C by [time, site]."""
        if not len(times):
            return self._solvers[0](times)
        return self.of_members(times).mean(axis=0)

    def stds(self, times: np.ndarray) -> np.ndarray:
        """Return the standard errors of C."""
        return self.of_members(times).std(axis=0, ddof=1) / np.sqrt(len(self._solvers))

    def redraws(self, times: np.ndarray) -> Iterator[np.ndarray]:
        """Yield tables that scatter about C as it does about the mean over all disorder."""
        mean = self(times)
        yield from mean + (self.of_members(times) - mean) / np.sqrt(len(self._solvers) - 1)

    def of_members(self, times: np.ndarray) -> np.ndarray:
        """Return C by [member, time, site]."""
        if new := [time for time in times.tolist() if time not in self._known]:
            found = np.stack([solver(np.array(new)) for solver in self._solvers], axis=1)
            self._known.update(zip(new, found, strict=True))
        return np.stack([self._known[time] for time in times.tolist()], axis=1)
