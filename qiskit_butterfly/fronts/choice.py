"""Which kind of front is followed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_butterfly.geometry.layout import ProbeLayout
from qiskit_butterfly.velocity.problem import Problem
from qiskit_butterfly.velocity.table import Arrays, Table

from .base import LOST, NO_PLATEAU, NOT_REACHED, Front
from .centre import CentreFront
from .level import LevelFront
from .plane import PlaneFront
from .steps import StepFront, is_sharp

KINDS: dict[str, type[Front]] = {
    kind.kind: kind for kind in (LevelFront, CentreFront, PlaneFront, StepFront)
}


def candidates(
    problem: Problem, table: Table, fit: str, max_sites: int | None = None
) -> Iterator[Front]:
    """Yield the best reading of the front, and then the one to fall back on if it fails."""
    reason = None
    if problem.is_automatic:
        reason = why_not_the_centre(problem, fit, max_sites, table.arrays())
        if reason is None:
            front, reason = chaotic_kind(problem.layout).read(problem, table), NO_PLATEAU
            if (is_seen := np.isfinite(front.plateau.height)) or front.plateau.wanted:
                yield front
            reason = LOST if table.lost().any() else NOT_REACHED if is_seen else reason
    yield replace(level_kind(problem).read(problem, table), reason=reason)


def chaotic_kind(layout: ProbeLayout) -> type[CentreFront]:
    """Return the kind that follows a front which broadens, on a lattice of that dimension."""
    return CentreFront if layout.dimension == 1 else PlaneFront


def level_kind(problem: Problem) -> type[Front]:
    """Return the kind that follows one level of C."""
    return LevelFront if problem.timing.is_smooth else StepFront


def why_not_the_centre(
    problem: Problem, fit: str, max_sites: int | None = None, table: Arrays | None = None
) -> str | None:
    """Return what rules out following the centre, if anything does."""
    layout = problem.layout
    connected = np.flatnonzero(np.isfinite(layout.hops)).tolist()
    if problem.dynamics.is_free:
        return "the system is free fermions"
    if fit == "linear":
        return "fit='linear' is the paper's rule"
    if reason := chaotic_kind(layout).why_not(layout):
        return reason
    if problem.circuits and max_sites and layout.hops[connected].max() >= max_sites:
        return "the simulator cannot hold the front's centre this far out"
    if table is not None and not problem.timing.is_smooth and is_sharp(layout, table):
        return "the front does not broaden"
    return None
