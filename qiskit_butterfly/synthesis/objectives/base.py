"""The interface behind which each way of holding a target hides."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..brickwall.assembly import repeat, repeated_depth
from ..brickwall.wall import Layer, Layout, Support, Wall
from ..solver.trust_region import LeastSquares
from ..starting_walls.patches import Patch

# Makes the objective of a target, or of its evolution for another time.
ObjectiveOf = Callable[[Any], "Objective"]


class Fit(NamedTuple):
    """A wall that has been judged.

    Attributes:
        wall: The wall, or one of its steps.
        error: The error of all the steps together.
        phase: Their best global phase, unless that takes further work.
        is_bound: Whether the true error may be well below ``error``.
        kind: How the wall was made, unless it was fitted as a whole.
        count_of_steps: How often ``wall`` is repeated.
        circuit: The circuit with its phase, if the wall only stands in for it.
    """

    wall: Wall
    error: float
    phase: float | None = None
    is_bound: bool = False
    kind: str = ""
    count_of_steps: int = 1
    circuit: Any = None

    @property
    def depth(self) -> int:
        """The layers of all the steps."""
        return repeated_depth(self.wall, self.count_of_steps)

    def whole_wall(self) -> Wall:
        """Return all the steps."""
        return repeat(self.wall, self.count_of_steps)


class Ansatz(NamedTuple):
    """A family of walls, and the objective through which they are fitted.

    Attributes:
        edges: The pairs that may hold a gate.
        objective_of: Makes their objective.
        axis: The Pauli, if any, about which the gates are to be matchgates.
    """

    edges: list[Support]
    objective_of: ObjectiveOf
    axis: int | None = None


class Objective(ABC):
    """A way to fit walls to one target, and to judge them.

    An objective gives a :meth:`cost` with its derivatives, the :meth:`work` that those take, and
    an error from :meth:`judge`. The other methods are short cuts that some targets offer.
    """

    #: What :attr:`.SynthesisResult.method` calls it.
    method: str
    target: Any
    #: The :meth:`work` above which a repeated step is better than a deeper wall.
    comfortable_work = 0.12
    #: The :meth:`work` after which a wall that serves is not traded for a shallower one.
    refining_work = 4.0
    #: The most :meth:`work` for one descent.
    descent_work = 120.0
    #: The iterations that a descent is given, at its present rate, when a depth is probed.
    patience = 10.0
    #: Whether only the depths that end a sweep through the colours are worth a probe.
    whole_sweeps = False
    #: Whether its fits keep every gate at two CZ, as matchgates are.
    two_cz = False
    #: Whether it can fit one wall to the whole target.
    holds_target = True

    @abstractmethod
    def cost(self, layout: Layout, precise: bool = False) -> LeastSquares[Wall]:
        """Return a problem whose residual's norm estimates the error; ``precise`` may cost more."""

    @abstractmethod
    def judge(self, wall: Wall, goal: float = math.inf) -> Fit:
        """Return the wall's error, free of any bias from the fit; above ``goal``, maybe a bound."""

    @abstractmethod
    def work(self, layout: Layout, precise: bool = False) -> float:
        """Return about how many seconds an iteration takes, from sizes alone; inf if too large.

        Budgets count this and never the clock, so that results repeat.
        """

    def phase(self, wall: Wall) -> float:
        """Return the global phase that brings the wall closest to the target."""
        return self.judge(wall).phase or 0.0

    def judge_repeats(self, part: Objective, step: Wall, count: int, goal: float) -> Fit:
        """Judge ``count`` repeats of a step, of which ``part`` is the objective.

        A large system's error is that of one step, times the factor by which it builds up.
        """
        if (growth := 1.0 if count == 1 else part.build_up(step, count)) is None:
            return self.judge(repeat(step, count))._replace(wall=step, count_of_steps=count)
        _, error, phase, is_bound, *_ = part.judge(step, goal / growth)
        # It is the logarithm of the overlap, 1 − error²/2, that grows with the square.
        if error**2 < 2:
            error = error_of(growth**2 * math.log1p(-(error**2) / 2))
        return Fit(step, error, phase and count * phase, is_bound, "", count)

    def build_up(self, step: Wall, count: int) -> float | None:
        """Return the error of that many steps over that of one; None to judge them as one wall."""
        return None

    def adopt(self, wall: Wall) -> Wall:
        """Return the nearest wall among those that this objective can fit."""
        return wall

    def depths(self, goal: float) -> tuple[int, int]:
        """Return a depth below which no wall can reach ``goal``, and the depth to try first."""
        return 0, 0

    def patch(self, colours: Sequence[Layer]) -> tuple[ObjectiveOf, Patch] | None:
        """Return a part that needs as many layers as the whole target, if that saves time."""
        return None

    def exact_wall(self, goal: float) -> Wall | None:
        """Return a wall that needs no fit, with an error of at most ``goal``, if there is one."""
        return None

    def error_floor(self, formula: Wall) -> float:
        """Return an error that a fit from this formula is unlikely to get below."""
        return 0.0

    def formula_error(self, formula: Wall) -> float:
        """Return the error of a product formula, roughly."""
        return self.judge(self.adopt(formula)).error


def error_of(log_overlap: float) -> float:
    """Return the error of a wall E for which log(|tr E†U|/2ⁿ) has that value."""
    return math.sqrt(abs(2 * math.expm1(log_overlap)))


def error_of_norm(norm: float) -> float:
    """Return the error of exp(iK), for a K of that norm whose far parts are independent."""
    return error_of(-(norm**2) / 2)
