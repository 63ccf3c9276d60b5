"""What an algorithm tells the estimator about a run: its seed, its ledger and its precision.

A subclass of the estimator may wrap ``run`` with a signature that has no place for these. So they
travel with each pub, both on its list of sites and in its circuit's metadata. A wrapper may then
rebuild either one, and also copy or transpile the circuit.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.random import SeedSequence
from qiskit import QuantumCircuit

from qiskit_butterfly.devices.jobs.ledger import Ledger
from qiskit_butterfly.otoc.members import Members
from qiskit_butterfly.otoc.states import State

_METADATA_KEY = "qiskit_butterfly_terms"


class Pool(NamedTuple):
    """The precision of C at one time and probe, once an algorithm has averaged its estimates.

    A bias is worth correcting only if it would exceed the shot noise of that average.

    Attributes:
        shots: The most shots that the average may get in all.
        std: The shot noise that is sought.
        level: The commutator at which that counts. By default it is the centre of a front.
        points: How many such averages a fit rests on. It averages their noise, but not their bias.
    """

    shots: int
    std: float = 0.0
    level: float = 9 / 16
    points: int = 1


@dataclass(eq=False)
class Terms:
    """How to run some pubs. The defaults are those of a user's own call of ``run``.

    Attributes:
        seed: Each run spawns its seed from this one. ``None`` leaves it to the estimator.
        ledger: Approves the executions, and records the jobs and their results.
        pool: How the estimates will be averaged. ``None`` if each stands alone.
        job_ids: The jobs that were already bought for these pubs.
        members: The ensemble to average over, if each pub's circuit is only one of its members.
        state: The initial state. ``None`` is infinite temperature.
        pair: V and W, from 1 to 3, if their OTOC is wanted in place of the mean over all pairs.
        num_pubs: How many pubs the terms were attached to.
        were_used: Whether a run has found them on its pubs.
        have_ended: Whether the measurement is over. Pubs that a wrapper kept are then plain ones.
    """

    seed: SeedSequence | None = None
    ledger: Ledger = field(default_factory=Ledger)
    pool: Pool | None = None
    job_ids: Sequence[str] = ()
    members: Members | None = None
    state: State | None = None
    pair: tuple[int, int] | None = None
    num_pubs: int = 0
    were_used: bool = False
    have_ended: bool = False

    def attach(self, pubs: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
        """Return the same pubs, carrying these terms."""
        self.num_pubs = len(pubs)
        carrying = []
        for given, sites, *rest in pubs:
            circuit = copy(given)
            circuit.metadata = {**given.metadata, _METADATA_KEY: _Carrier([], self)}
            carrying.append((circuit, _Carrier(sites, self), *rest))
        return carrying


def terms_on(circuit: QuantumCircuit, sites: Any) -> Terms | None:
    """Return the terms that a pub's sites or circuit carry, if they still apply."""
    places = sites, (circuit.metadata or {}).get(_METADATA_KEY)
    found = (place.terms for place in places if isinstance(place, _Carrier))
    return next((terms for terms in found if not terms.have_ended), None)


class _Carrier(list):
    """A list whose copies report to the same ledger. It is saved to a file as a plain list."""

    def __init__(self, items: Iterable[Any], terms: Terms) -> None:
        super().__init__(items)
        self.terms = terms

    def __deepcopy__(self, memo: dict) -> _Carrier:
        return _Carrier(map(copy, self), self.terms)

    def __reduce__(self) -> tuple:
        return list, (list(self),)
