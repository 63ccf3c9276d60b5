"""What an algorithm tells the estimator about a run: its seed, its ledger and its precision.

A subclass of the estimator may wrap ``run`` with a signature that has no place for these. So they
travel with the pubs, attached to each one's list of sites. That list survives a wrapper that
copies or splits the list of pubs, or builds new tuples around other circuits or shots.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.random import SeedSequence

from .execution.ledger import Ledger


class Pool(NamedTuple):
    """The precision of C at one time and probe, once an algorithm has averaged its estimates.

    A bias is worth correcting only if it would exceed the shot noise of that average.

    Attributes:
        shots: The most shots that the average may get in all.
        std: The shot noise that is sought in a commutator of 0.1.
    """

    shots: int
    std: float = 0.0


@dataclass(eq=False)
class Terms:
    """How to run some pubs. The defaults are those of a user's own call of ``run``.

    Attributes:
        seed: Each run spawns its seed from this one. ``None`` leaves it to the estimator.
        ledger: Approves the executions, and records the jobs and their results.
        pool: How the estimates will be averaged. ``None`` if each stands alone.
        job_ids: The jobs that were already bought for these pubs.
        num_pubs: How many pubs the terms were attached to.
        were_used: Whether a run has found them on its pubs.
    """

    seed: SeedSequence | None = None
    ledger: Ledger = field(default_factory=Ledger)
    pool: Pool | None = None
    job_ids: Sequence[str] = ()
    num_pubs: int = 0
    were_used: bool = False

    def attach(self, pubs: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
        """Return the same pubs, carrying these terms."""
        self.num_pubs = len(pubs)
        return [(circuit, Sites(sites, self), *rest) for circuit, sites, *rest in pubs]

    def __deepcopy__(self, memo: dict) -> Terms:
        # A copy of the pubs must still report to the one ledger.
        return self


class Sites(list):
    """A pub's pairs of source and probe, with the terms under which they are to be measured."""

    def __init__(self, pairs: Iterable[Any], terms: Terms) -> None:
        super().__init__(pairs)
        self.terms = terms
