"""Refuse at once a front that would outgrow the simulator in mid-run."""

from types import SimpleNamespace
from typing import Any

from .cutting import check_width
from .problem import Problem


def check_capacity(problem: Problem, _: object, max_sites: int | None, copies: int) -> None:
    """Call :func:`check_width`."""
    abilities: Any = SimpleNamespace(max_scrambled_sites=max_sites, copies=copies, is_ideal=False)
    check_width(problem, abilities)
