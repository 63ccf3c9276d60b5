"""The paper's circuit, and the shorter circuits that the estimator runs.

The protocol is that of Yoshida and Yao, "Disentangling Scrambling and Decoherence via Quantum
Teleportation", arXiv:1803.10772. V is the Pauli on the source, and W that on the probe.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.library import CXGate, HGate

from qiskit_butterfly.circuits.clifford import are_clifford
from qiskit_butterfly.circuits.gates import Step, append_steps, check_circuit, sites_of
from qiskit_butterfly.circuits.graphs import along_open_chains
from qiskit_butterfly.circuits.validation import integer

from ..members import Members
from .conjugation import conjugate_circuit, conjugate_step

REGISTER = "bell"
# Bit flips before the source's Bell pair is made put the Pauli V on it.
V_PARAMETERS = (Parameter("v_x"), Parameter("v_z"))
V_ANGLES = np.pi * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])  # I, X, Y, Z
# What a Bell measurement reads, as x + 2z, on a pair that carries I, X, Y or Z.
BELL_OUTCOMES = [0, 1, 3, 2]

_H = Step((0,), HGate().to_matrix(), HGate())
_CX = Step((0, 1), CXGate().to_matrix(), CXGate())


def yky_circuit(circuit: QuantumCircuit, source: int, probe: int) -> QuantumCircuit:
    """Return the paper's teleportation circuit, with no gate left out.

    The 2n + 2 qubits stand in the order of the paper's figure: A0, A1 … An, Bn … B1, B0. Site i is
    qubit ``i + 1`` in the copy that runs U and qubit ``2n - i`` in the copy that runs U*. A0 and
    B0 are the references of the source.

    The register ``probe`` holds the Bell measurement of the probe's pair, and ``reference`` that
    of A0 and B0. F_EPR is the fraction of ``reference == 00`` among shots with ``probe == 00``.

    Args:
        circuit: The unitary U on n qubits. Free parameters are kept.
        source: The site of the operator V.
        probe: The site of the operator W.

    Returns:
        The circuit, with its four measurements.

    Raises:
        ValueError: If the circuit is not unitary or a site is out of range.
    """
    check_circuit(circuit)
    size = circuit.num_qubits
    source = integer("source", source, minimum=0, maximum=size - 1)
    probe = integer("probe", probe, minimum=0, maximum=size - 1)
    second = conjugate_circuit(circuit)
    # Conjugating back gives the very gates of the second copy, even if a synthesis is random.
    first = conjugate_circuit(second)
    a, b = range(1, size + 1), range(2 * size, size, -1)
    references = (0, 2 * size + 1)
    registers = ClassicalRegister(2, "probe"), ClassicalRegister(2, "reference")
    result = QuantumCircuit(QuantumRegister(2 * size + 2, "q"), *registers, name="yky")
    pairs = [(a[site], b[site]) for site in range(size) if site != source]
    append_steps(result, _entangle([(0, a[source]), *pairs, (b[source], references[1])]))
    result.compose(first, a, clbits=[], inplace=True)
    result.compose(second, b, clbits=[], inplace=True)
    for pair, register in zip([(a[probe], b[probe]), references], registers, strict=True):
        append_steps(result, _disentangle([pair]))
        result.measure(pair, register)
    return result


def _entangle(pairs: Iterable[tuple[int, int]]) -> list[Step]:
    return [step for pair in pairs for step in (_H.on(pair[:1]), _CX.on(pair))]


def _disentangle(pairs: Iterable[tuple[int, int]]) -> list[Step]:
    return [step for pair in pairs for step in (_CX.on(pair), _H.on(pair[:1]))]


@dataclass(frozen=True)
class Protocol:
    """One circuit of the estimator, before it is fitted to a simulator or a device.

    Only the sites in use get qubits, two neighbouring ones each: the even one in the copy that runs
    U, and the odd one in the copy that runs U*. References, if any, take qubits 0 and 1.

    Attributes:
        steps: The gates of U, on sites.
        source: The site of V.
        probes: The sites of W.
        reference_qubits: Whether V is drawn by measuring two more qubits, as in the paper, or is
            chosen by the circuit's parameters.
        members: The ensemble that is averaged over, if ``steps`` are only one of its circuits.
        entry: The row and the column of the table, if only that one entry is wanted.
    """

    steps: list[Step]
    source: int
    probes: tuple[int, ...]
    reference_qubits: bool
    members: Members | None = None
    entry: tuple[int, int] | None = None
    copies: ClassVar[int] = 2

    @property
    def rows(self) -> tuple[int, ...]:
        """The Paulis that are applied. The first is the identity, which calibrates the others."""
        return (0, self.entry[0]) if self.entry else (0, 1, 2, 3)

    @property
    def bases(self) -> tuple[int, ...]:
        """The Paulis that are read. Zero is a Bell measurement, which reads all three."""
        return (0,) if self.copies == 2 else self.entry[1:] if self.entry else (1, 2, 3)

    @cached_property
    def is_clifford(self) -> bool:
        """Whether U is a Clifford circuit, which a stabilizer simulator can run at any width."""
        return self.members.clifford if self.members else are_clifford(self.steps)

    @cached_property
    def sites(self) -> list[int]:
        """The sites in use, in the order of their qubits, from the end nearer to the source."""
        # A chain keeps its own order, however it is numbered, so that its gates stay local.
        operands = dict.fromkeys(step.sites for step in self.steps)
        chain = along_open_chains(pair for sites in operands for pair in pairwise(sites))
        sites = sorted({self.source, *self.probes, *sites_of(self.steps)})
        if chain and chain != sorted(chain):
            sites = list(dict.fromkeys(chain + sites))
        return sites[::-1] if 2 * sites.index(self.source) >= len(sites) else sites

    @cached_property
    def pair_of(self) -> dict[int, tuple[int, int]]:
        """The two qubits of each site in use."""
        first = int(self.reference_qubits)
        return {site: (2 * k, 2 * k + 1) for k, site in enumerate(self.sites, first)}

    @property
    def num_qubits(self) -> int:
        """The width before routing."""
        return 2 * (len(self.pair_of) + self.reference_qubits)

    @property
    def read_pairs(self) -> list[tuple[int, int]]:
        """The pairs that are measured: the probes in order, then the references."""
        return [self.pair_of[probe] for probe in self.probes] + [(0, 1)] * self.reference_qubits

    @property
    def measured(self) -> list[int]:
        """The qubit behind each classical bit. A pair gives its X bit, then its Z bit."""
        return [qubit for pair in self.read_pairs for qubit in reversed(pair)]

    @property
    def perturbed(self) -> tuple[int, ...]:
        """The qubits on which V is chosen, by the parameters ``V_PARAMETERS``."""
        return () if self.reference_qubits else self.pair_of[self.source][::-1]

    def preparation(self) -> list[Step]:
        """List the gates that make the Bell pairs."""
        pairs = dict(self.pair_of)
        references = list(enumerate(pairs.pop(self.source))) if self.reference_qubits else []
        return _entangle([*references, *pairs.values()])

    def paired_gates(self) -> Iterator[tuple[Step, Step]]:
        """Yield each gate of U on the first copy, with its conjugate on the second."""
        for step in self.steps:
            first, second = zip(*(self.pair_of[site] for site in step.sites), strict=True)
            yield step.on(first), conjugate_step(step).on(second)

    def bell_rotations(self) -> list[Step]:
        """List the gates that turn the final measurements into Bell measurements."""
        return _disentangle(self.read_pairs)

    def gates(self) -> list[Step]:
        """List all gates that take no parameter."""
        both_copies = (gate for pair in self.paired_gates() for gate in pair)
        return [*self.preparation(), *both_copies, *self.bell_rotations()]

    def ideal_probabilities(self, weights: np.ndarray, row: int | None, basis: int) -> np.ndarray:
        """Return the distribution of the bits without noise, for one cell of the table.

        ``weights[V, Q]`` is the weight in U V U† of the Pauli string Q on the probes. Each probe
        gives Q two bits, as in ``BELL_OUTCOMES``, and the first probe gives the lowest.
        """
        return weights[BELL_OUTCOMES].ravel() / 4 if row is None else weights[row]

    def ideal_bits(self, letters: np.ndarray, paulis: np.ndarray, basis: int) -> np.ndarray:
        """Return the bits without noise, indexed [shot, bit], if U V U† is one Pauli string.

        ``letters`` holds that string on the probes for each shot, and ``paulis`` each shot's V.
        """
        read = np.column_stack([letters, paulis]) if self.reference_qubits else letters
        return np.stack([(read == 1) | (read == 2), read > 1], axis=-1).reshape(len(read), -1)

    def blank_circuit(self, num_qubits: int) -> QuantumCircuit:
        """Return an empty circuit with the classical register of this protocol."""
        bits = ClassicalRegister(len(self.measured), REGISTER)
        return QuantumCircuit(QuantumRegister(num_qubits, "q"), bits, name="yky")

    def circuit(self) -> QuantumCircuit:
        """Build the circuit for all-to-all connectivity."""
        circuit = self.blank_circuit(self.num_qubits)
        append_v(circuit, self.perturbed)
        append_steps(circuit, self.gates())
        circuit.measure(self.measured, circuit.clbits)
        return circuit


def append_v(circuit: QuantumCircuit, qubits: Iterable[int]) -> None:
    """Append the rotations that choose V."""
    for angle, qubit in zip(V_PARAMETERS, qubits, strict=False):
        circuit.rx(angle, qubit)


def measured_qubits(circuit: QuantumCircuit) -> list[int]:
    """The qubit behind each classical bit."""
    read = {item.clbits[0]: item.qubits[0] for item in circuit.data if item.name == "measure"}
    return [circuit.find_bit(read[bit]).index for bit in circuit.clbits]
