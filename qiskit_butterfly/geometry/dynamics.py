"""What moves the front: a Hamiltonian, circuits that run step by step, or random circuits."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_butterfly.circuits.clifford import are_clifford
from qiskit_butterfly.circuits.gates import SWAP, Step, fuse, light_cone, sites_of
from qiskit_butterfly.circuits.local_bases import are_free_fermion_gates
from qiskit_butterfly.circuits.majorana import has_free_bulk
from qiskit_butterfly.circuits.random_circuits import Ensemble, RandomCircuits
from qiskit_butterfly.circuits.terms import HamiltonianLike, PauliSum, Term, with_real_coefficients

from .bonds import Bonds, bonds_of_gates, bonds_of_terms, without_negligible_terms
from .periods import read_steps

DynamicsLike: TypeAlias = (
    HamiltonianLike | QuantumCircuit | Sequence[QuantumCircuit] | RandomCircuits | Ensemble
)

# More times or periods than this are a mistake, such as a step of the wrong size.
MAX_TIMES = 100_000
# An interaction that turns each site by this angle in all moves C by less than 0.01.
_HARMLESS_ANGLE = 0.15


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
        """Whether it is free fermions on a chain or a ring, which are compiled exactly."""
        members = self.members or [self]
        return all(has_free_bulk(without_negligible_terms(one.hamiltonian)) for one in members)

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
        return MAX_TIMES if self.repeats else len(self.steps)

    @property
    def unit(self) -> str:
        """What time counts."""
        return "layer" if self.ensemble else "period" if self.repeats else "step"

    @cached_property
    def is_clifford(self) -> bool:
        """Whether all gates are Clifford gates, which can be simulated at any width."""
        steps = (gates for one in self.members or [self] for gates in one.steps)
        return self.ensemble.clifford if self.ensemble else all(map(are_clifford, steps))

    @cached_property
    def merged(self) -> "Stepwise":
        """The same steps, with each run of gates on a pair merged into one."""
        return replace(self, steps=list(map(fuse, self.steps)))

    def gates(self, time: float) -> list[Step]:
        """Return the gates up to that time."""
        return [gate for index in range(int(time)) for gate in self.steps[index % len(self.steps)]]

    def first_steps(self, source: int) -> np.ndarray:
        """Return when each site enters the source's light cone. Until then its C is zero."""
        if self.members:
            return np.min([member.first_steps(source) for member in self.members], axis=0)
        entered = {source: 0}
        for time, gates in enumerate(islice(cycle(self.steps), self.last_time), 1):
            entered = dict.fromkeys(sites_of(light_cone(gates, entered)), time) | entered
            if len(entered) == self.num_sites or time > max(entered.values()) + len(self.steps):
                break
        return np.array([entered.get(site, np.inf) for site in range(self.num_sites)])


Dynamics: TypeAlias = Continuous | Stepwise


def acts_as_free_fermions(dynamics: Dynamics, duration: float) -> bool:
    """Return whether the system is free fermions, but for what is too weak to act in that time."""
    if dynamics.members:
        return all(acts_as_free_fermions(member, duration) for member in dynamics.members)
    weak = _HARMLESS_ANGLE / duration
    if isinstance(dynamics, Stepwise):
        gates = dynamics.gates(len(dynamics.steps))
        kept = [gate for gate in gates if len(gate.sites) == 1 or _angle_of(gate.matrix) > weak]
        return dynamics.ensemble is None and are_free_fermion_gates(kept, weak)
    # The weakest terms are left out for as long as their root mean square on a site stays small.
    terms = sorted(dynamics.hamiltonian.terms, key=lambda term: abs(term.coefficient))
    squares = np.cumsum([term.coefficient**2 for term in terms]) / dynamics.num_sites
    strong = tuple(sorted(terms[np.searchsorted(squares, weak**2) :]))
    return dynamics.is_free or has_free_bulk(PauliSum(dynamics.num_sites, strong))


def _angle_of(gate: np.ndarray) -> float:
    """Return how far a gate is from the identity: θ for exp(iθ ZZ)."""
    return float(np.arccos(min(abs(np.trace(gate)) / len(gate), 1)))


def checked_dynamics(given: Any) -> Dynamics:
    """Check whatever the caller passed as the Hamiltonian."""
    if isinstance(given, QuantumCircuit):
        return Stepwise(*read_steps([given]), repeats=True)
    if isinstance(given, Ensemble):
        return _typical_of(tuple(map(checked_dynamics, given.members)))
    if isinstance(given, RandomCircuits):
        # A SWAP holds the place of each random gate, since it too can move every Pauli across.
        layers = [[Step(pair, SWAP.matrix) for pair in layer] for layer in given.layers]
        bonds = {(min(pair), max(pair)): 1.0 for layer in given.layers for pair in layer}
        return Stepwise(given.num_qubits, layers, Bonds(bonds, bonds), repeats=True, ensemble=given)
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
