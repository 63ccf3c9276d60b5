"""The user's limits on a fit, and its record."""

import math
import time
from collections.abc import Callable

import numpy as np

# Seconds that even the shortest time limit leaves for computing the error of the wall at hand.
_GRACE = 1.0


class OutOfTimeError(Exception):
    """Ends a computation that has run far past the user's time limit. The compiler catches it."""


class Deadline:
    """No iteration starts after the limit. Work in progress gets as long again, and a grace."""

    def __init__(self, time_limit: float | None = None) -> None:
        began, seconds = time.monotonic(), math.inf if time_limit is None else time_limit
        self._due, self._overdue = began + seconds, began + 2 * seconds + _GRACE

    @property
    def has_passed(self) -> bool:
        """Whether the time limit is reached."""
        return self._due < math.inf and time.monotonic() >= self._due

    def check(self) -> None:
        """Raise :class:`OutOfTimeError` if work in progress must end. Long loops call this."""
        if self._due < math.inf and time.monotonic() >= self._overdue:
            raise OutOfTimeError


NO_DEADLINE = Deadline()


class Progress:
    """Counts iterations over all depths and starts.

    Attributes:
        deadline: The time limit. A trial on a patch shares it, and has a count of its own.
        work: The estimated seconds spent, which unlike the clock repeat from run to run.
    """

    def __init__(
        self,
        deadline: Deadline = NO_DEADLINE,
        max_iterations: int | None = None,
        callback: Callable[[int, int, float], object] | None = None,
    ) -> None:
        self.deadline, self.work = deadline, 0.0
        self._max_iterations = math.inf if max_iterations is None else max_iterations
        self._callback = callback
        self._errors: list[float] = []

    @property
    def limit_reached(self) -> str | None:
        """The name of the option that forbids another iteration, if any does."""
        if max(len(self._errors) - 1, 0) >= self._max_iterations:
            return "max_iterations"
        return "time_limit" if self.deadline.has_passed else None

    def note(self, layers: int, error: float, work: float | None) -> None:
        """Note an iteration; or without ``work`` a start, of which the history keeps the first."""
        if work is not None or not self._errors:
            self._errors.append(error)
        self.work += work or 0.0
        if work is not None and self._callback is not None:
            self._callback(len(self._errors) - 1, layers, error)

    def history(self, error: float) -> tuple[float, ...]:
        """Return the lowest estimates so far, none below the final ``error``, which ends them."""
        lowest = np.minimum.accumulate(self._errors[:-1])
        return (*np.maximum(lowest, error).tolist(), error)
