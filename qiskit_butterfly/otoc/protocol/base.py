"""What both protocols share: the question that they answer, and the way they become circuits.

A unitary K, the *kick*, is carried by the gates S to some sites that are read, where it has become
B = S K S†. For a Pauli string V on those sites, the answer is Re tr(ρ (B† V B V)^order).

In a *table*, the kick is each Pauli on the source in turn (a row) and V is each Pauli on one probe
(a column). Row 0 has no kick, so its true value is 1, and it calibrates the others.
"""

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import ParameterExpression
from qiskit.circuit.library import RZGate

from qiskit_butterfly.circuits.clifford import are_clifford
from qiskit_butterfly.circuits.gates import SX, H, Step, append_steps, inverted, sites_of
from qiskit_butterfly.circuits.graphs import along_open_chains
from qiskit_butterfly.circuits.matrices import PAULIS

from ..members import Members

REGISTER = "bell"
# The gate that turns X, Y or Z into Z.
TURNS_TO_Z = {1: [H], 2: [SX], 3: []}

# A gate of a circuit kicks, carries the kick, reads the outcome, prepares the state, or is a SWAP.
Role = Enum("Role", "KICK CARRY READ PREPARE SWAP")
Outline: TypeAlias = list[tuple[Role, Step]]


class Layout(NamedTuple):
    """A protocol's outline on the qubits of a sampler, with any SWAPs that it needs there.

    Attributes:
        head: The gates up to the last one that the outcome depends on.
        tail: The others, which only prepare or swap.
        after_head: Where each of the protocol's qubits is between the two.
        after_tail: Where each is at the end.
        width: The sampler's qubits.
    """

    head: Outline
    tail: Outline
    after_head: Mapping[int, int] | range
    after_tail: Mapping[int, int] | range
    width: int

    @classmethod
    def unrouted(cls, outline: Outline, width: int) -> Self:
        """Return the layout for a sampler on which any two qubits can interact."""
        return cls(outline, [], range(width), range(width), width)


@dataclass(frozen=True, eq=False)
class Question:
    """The arguments of a protocol. A simulator without noise reads nothing else.

    Two protocols are equal if they make the same circuit, whichever members of an ensemble it runs.

    Attributes:
        steps: The gates S, on sites.
        source: The site that is kicked in a table.
        probes: The sites that are read.
        rows: The kicks that are applied, of which the first is none.
        bases: The Paulis that are read. Zero is a Bell measurement, which reads all three.
        reference_qubits: Whether two more qubits draw the row, as in the paper.
        members: The ensemble that is averaged over, if ``steps`` are only one of its circuits.
        kick: The gates of row 1, in place of a table's Paulis.
        products: The sites of each string V, in place of a table's single probes.
        order: How often B† V B V is repeated.
        state: The gates that prepare ρ from zeros, perhaps on further sites too. ``None`` is
            infinite temperature, and an empty list is the state of zeros.
    """

    steps: list[Step]
    source: int
    probes: tuple[int, ...]
    rows: tuple[int, ...] = (0, 1, 2, 3)
    bases: tuple[int, ...] = (0,)
    reference_qubits: bool = False
    members: Members | None = None
    kick: list[Step] | None = None
    products: tuple[tuple[int, ...], ...] = ()
    order: int = 1
    state: list[Step] | None = None

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Question) and self.key == other.key

    @cached_property
    def key(self) -> bytes:
        """All that the circuit depends on."""
        return pickle.dumps(replace(self, members=self.members and replace(self.members, seed=())))

    @property
    def strings(self) -> tuple[tuple[int, ...], ...]:
        """The sites of each string V. They all carry the Pauli that the basis names."""
        return self.products or tuple((probe,) for probe in self.probes)

    @property
    def is_plain_table(self) -> bool:
        """Whether it is a table at infinite temperature, which the weights in S K S† decide."""
        return self.kick is None and self.state is None

    @cached_property
    def is_clifford(self) -> bool:
        """Whether all gates are Clifford, so that a stabilizer simulator runs them at any width."""
        parts = self.steps, self.kick or [], self.state or []
        return self.members.clifford if self.members else all(map(are_clifford, parts))

    @cached_property
    def sites(self) -> list[int]:
        """The sites on which B or V acts, in order from the end nearer to the source."""
        # A chain keeps its own order, however it is numbered, so that its gates stay local.
        operands = dict.fromkeys(step.sites for step in self.steps)
        chain = along_open_chains(pair for sites in operands for pair in pairwise(sites))
        sites = sorted({self.source, *self.probes, *sites_of(self.steps + (self.kick or []))})
        if chain and chain != sorted(chain):
            sites = list(dict.fromkeys(chain + sites))
        return sites[::-1] if 2 * sites.index(self.source) >= len(sites) else sites

    def kick_of(self, row: int) -> list[Step]:
        """Return the gates of a row's kick."""
        if row == 0:
            return []
        return [Step((self.source,), PAULIS[row])] if self.kick is None else self.kick

    def rewritten(self, rewrite: Callable[[list[Step]], list[Step]]) -> Self:
        """Return the same protocol, with S and the state written in other gates."""
        return replace(self, steps=rewrite(self.steps), state=self.state and rewrite(self.state))


def rotations(axis: int, angles: Sequence[ParameterExpression], qubit: int) -> list[Step]:
    """Return rotations about X, Y or Z by angles that are still free.

    They are written with RZ, which is the one rotation that Aer's stabilizer method knows.
    """
    turn = [step.on([qubit]) for step in TURNS_TO_Z[axis]]
    free = [Step((qubit,), PAULIS[0], RZGate(angle)) for angle in angles]
    return [*turn, *free, *inverted(turn)]


def measuring(gates: Sequence[Step], measured: Sequence[int], width: int) -> QuantumCircuit:
    """Return a circuit of the gates, whose bit k is the measurement of qubit ``measured[k]``."""
    bits = ClassicalRegister(len(measured), REGISTER)
    circuit = QuantumCircuit(QuantumRegister(width, "q"), bits, name="yky")
    append_steps(circuit, gates)
    circuit.measure(measured, bits)
    return circuit


def measured_qubits(circuit: QuantumCircuit) -> list[int]:
    """Return the qubit behind each classical bit."""
    read = {item.clbits[0]: item.qubits[0] for item in circuit.data if item.name == "measure"}
    return [circuit.find_bit(read[bit]).index for bit in circuit.clbits]


def parities(bits: np.ndarray, groups: Sequence[Sequence[int]]) -> np.ndarray:
    """Return the parity of each group of bits, for bits that are indexed [shot, bit]."""
    starts = np.cumsum([0, *map(len, groups[:-1])])
    return np.bitwise_xor.reduceat(bits[:, np.concatenate(groups)], starts, axis=1)
