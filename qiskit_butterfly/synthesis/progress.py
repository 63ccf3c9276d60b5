"""The user's limits on a fit, and its record."""

from __future__ import annotations

import math
import time

import numpy as np

from .options import Options


class Progress:
    """Counts iterations over all depths and starts.

    Attributes:
        work: The estimated seconds spent, which unlike the clock repeat from run to run.
    """

    def __init__(self, options: Options) -> None:
        self._options = options
        limit = math.inf if options.time_limit is None else options.time_limit
        self._deadline = time.monotonic() + limit
        self._errors: list[float] = []
        self.work = 0.0

    @property
    def limit_reached(self) -> str | None:
        """The name of the option that forbids another iteration, if any does."""
        limit = self._options.max_iterations
        if limit is not None and len(self._errors[1:]) >= limit:
            return "max_iterations"
        return "time_limit" if time.monotonic() >= self._deadline else None

    def start(self, error: float) -> None:
        """Note the error at which a descent starts. Only the first is history."""
        if not self._errors:
            self._errors.append(error)

    def step(self, layers: int, error: float, work: float) -> None:
        """Note one iteration."""
        self._errors.append(error)
        self.work += work
        if self._options.callback is not None:
            self._options.callback(len(self._errors) - 1, layers, error)

    def history(self, error: float) -> tuple[float, ...]:
        """Return the lowest estimates so far, none below the final ``error``, which ends them."""
        lowest = np.minimum.accumulate(self._errors[:-1])
        return (*np.maximum(lowest, error).tolist(), error)
