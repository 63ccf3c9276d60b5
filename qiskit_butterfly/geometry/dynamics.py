"""What moves the front: a Hamiltonian, circuits that run step by step, or random circuits."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_butterfly.circuits.clifford import are_clifford
from qiskit_butterfly.circuits.gates import Step, fuse
from qiskit_butterfly.circuits.local_bases import are_free_fermion_gates
from qiskit_butterfly.circuits.majorana import has_free_bulk
from qiskit_butterfly.circuits.random_circuits import Ensemble, RandomCircuits
from qiskit_butterfly.circuits.terms import HamiltonianLike, PauliSum, Term, with_real_coefficients

from .bonds import Bonds, bonds_of_gates, bonds_of_terms, without_negligible_terms
from .periods import read_steps

DynamicsLike: TypeAlias = (
    HamiltonianLike | QuantumCircuit | Sequence[QuantumCircuit] | RandomCircuits | Ensemble
)

# The most periods that are run. It only bounds the size of a circuit and the length of a search.
MAX_STEPS = 10_000


@dataclass(frozen=True, eq=False)
class Continuous:
    """Evolution under a Hamiltonian.

    Attributes:
        hamiltonian: Its checked terms.
        operator: The same as the caller gave it, since a product formula follows its order.
        members: Any disorder samples. The terms then have their root mean square sizes, which serve
            only for the geometry and the scales of time.
    """

    hamiltonian: PauliSum
    operator: HamiltonianLike
    members: tuple["Continuous", ...] = ()

    @property
    def num_sites(self) -> int:
        """The number of qubits."""
        return self.hamiltonian.num_sites

    @cached_property
    def is_free(self) -> bool:
        """Whether it is free fermions, whose front has no centre to follow."""
        if self.members:
            return all(member.is_free for member in self.members)
        return has_free_bulk(without_negligible_terms(self.hamiltonian))

    @cached_property
    def bonds(self) -> Bonds:
        """The couplings that carry the front."""
        return bonds_of_terms(self.hamiltonian)


@dataclass(frozen=True, eq=False)
class Stepwise:
    """Circuits that run one after another, so that time counts them.

    Attributes:
        num_sites: The number of qubits.
        steps: The gates of each.
        bonds: The couplings that carry the front.
        repeats: Whether they start again after the last, as a Floquet period does.
        ensemble: If the gates are random, where they come from. ``steps`` then gives only places.
        members: Any disorder samples. ``bonds`` are then those of all, and ``steps`` the longest's.
    """

    num_sites: int
    steps: list[list[Step]]
    bonds: Bonds
    repeats: bool
    ensemble: RandomCircuits | None = None
    members: tuple["Stepwise", ...] = ()
    hamiltonian = None

    @property
    def last_time(self) -> int:
        """The most steps that can be run."""
        return MAX_STEPS if self.repeats else len(self.steps)

    @property
    def unit(self) -> str:
        """What time counts."""
        return "layer" if self.ensemble else "period" if self.repeats else "step"

    @cached_property
    def is_free(self) -> bool:
        """Whether it is free fermions, whose front has no centre to follow."""
        if self.members:
            return all(member.is_free for member in self.members)
        gates = self.gates(len(self.steps))
        kept = [gate for gate in gates if not _is_nearly_the_identity(gate.matrix)]
        return self.ensemble is None and are_free_fermion_gates(kept)

    @cached_property
    def is_clifford(self) -> bool:
        """Whether all gates are Clifford gates, which can be simulated at any width."""
        if self.members:
            return all(member.is_clifford for member in self.members)
        return self.ensemble.clifford if self.ensemble else all(map(are_clifford, self.steps))

    @cached_property
    def merged(self) -> "Stepwise":
        """The same steps, with each run of gates on a pair merged into one."""
        return replace(self, steps=list(map(fuse, self.steps)))

    def gates(self, time: float) -> list[Step]:
        """Return the gates up to that time."""
        return [gate for index in range(int(time)) for gate in self.steps[index % len(self.steps)]]

    def first_steps(self, source: int) -> dict[int, int]:
        """Return when each site enters the source's light cone. Until then its C is zero."""
        if self.members:
            found = [member.first_steps(source) for member in self.members]
            sites = set().union(*found)
            return {site: min(one[site] for one in found if site in one) for site in sites}
        entered = {source: 0}
        for time in range(1, min(self.last_time, len(self.steps) * self.num_sites) + 1):
            for gate in self.steps[(time - 1) % len(self.steps)]:
                if not entered.keys().isdisjoint(gate.sites):
                    entered.update((site, time) for site in gate.sites if site not in entered)
            if len(entered) == self.num_sites or time > max(entered.values()) + len(self.steps):
                break
        return entered


def _is_nearly_the_identity(matrix: np.ndarray) -> bool:
    return len(matrix) > 2 and np.allclose(matrix, matrix[0, 0] * np.eye(len(matrix)), 0, 1e-4)


Dynamics: TypeAlias = Continuous | Stepwise


def checked_dynamics(given: Any) -> Dynamics:
    """Check whatever the caller passed as the Hamiltonian."""
    if isinstance(given, QuantumCircuit):
        return Stepwise(*read_steps([given]), repeats=True)
    if isinstance(given, Ensemble):
        return _typical_of(tuple(map(checked_dynamics, given.members)))
    if isinstance(given, RandomCircuits):
        identity = np.eye(4)
        layers = [[Step(pair, identity) for pair in layer] for layer in given.layers]
        pairs = sorted((min(pair), max(pair)) for layer in given.layers for pair in layer)
        bonds = Bonds(dict.fromkeys(pairs, 1.0))
        return Stepwise(given.num_qubits, layers, bonds, repeats=True, ensemble=given)
    if not isinstance(given, list | tuple):
        return Continuous(PauliSum.of(given), with_real_coefficients(given))
    if not given or not all(isinstance(step, QuantumCircuit) for step in given):
        raise TypeError(
            "hamiltonian may be a list only of circuits, one for each step of time. For several "
            "Hamiltonians, use sweep, or models.ensemble for their average."
        )
    return Stepwise(*read_steps(given), repeats=False)


def _typical_of(members: tuple[Any, ...]) -> Dynamics:
    """Return dynamics that stand for all members, and hold them."""
    if len(widths := {member.num_sites for member in members}) > 1:
        raise ValueError(f"members have {sorted(widths)} sites. Give them all the same width.")
    if isinstance(members[0], Stepwise):
        # One member alone may lack a bond that the others have.
        bonds = bonds_of_gates(members[0].num_sites, (member.steps[0] for member in members))
        bonds = next((member.bonds for member in members if member.bonds.doubt), bonds)
        longest = max(members, key=lambda member: len(member.steps[0]))
        return replace(longest, bonds=bonds, members=members)
    squares: dict[tuple[tuple[int, ...], str], float] = defaultdict(float)
    for sites, paulis, value in (term for one in members for term in one.hamiltonian.terms):
        squares[sites, paulis] += value**2 / len(members)
    terms = sorted(Term(*key, square**0.5) for key, square in squares.items())
    typical = PauliSum(members[0].num_sites, tuple(terms))
    return Continuous(typical, typical.to_operator(), members)
