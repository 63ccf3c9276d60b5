"""Checks of scalar arguments, with errors that name the argument."""

import inspect
import math
import traceback
from itertools import takewhile
from numbers import Integral, Real
from typing import Any

import numpy as np


def integer(
    name: str, value: Any, *, minimum: int | None = None, maximum: int | None = None
) -> int:
    """Return ``value`` as an int within the inclusive bounds, or raise."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    _check_bounds(name, int(value), minimum, maximum)
    return int(value)


def real(
    name: str,
    value: Any,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    above: float | None = None,
) -> float:
    """Return ``value`` as a finite float within the bounds, or raise. ``above`` is exclusive."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}.")
    if above is not None and number <= above:
        raise ValueError(f"{name} must be above {above:,}, not {number:,}.")
    _check_bounds(name, number, minimum, maximum)
    return number


def _check_bounds(name: str, value: float, minimum: float | None, maximum: float | None) -> None:
    if minimum is not None and value < minimum:
        raise ValueError(f"{name} must be at least {minimum:,}, not {value:,}.")
    if maximum is not None and value > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, not {value:,}.")


def flag(name: str, value: Any) -> bool:
    """Return ``value`` as a bool, or raise."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def checked_shots(name: str, shots: Any) -> int:
    """Return a shot count as an int, or raise."""
    return integer(name, shots, minimum=1, maximum=10**9)


def caller_level() -> int:
    """Return the ``stacklevel`` at which a warning points to the user's own line."""
    package = __name__.partition(".")[0]
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    names = (frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames)
    return sum(1 for _ in takewhile(package.__eq__, names))
