"""The paper's protocol, which runs U on one copy of the system and U* on another.

The copies start in Bell pairs. A Pauli V on the source grows into U V U†, and a Bell measurement
of a probe's pair finds that operator's Pauli there. See Yoshida and Yao, "Disentangling Scrambling
and Decoherence via Quantum Teleportation", arXiv:1803.10772.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qiskit_butterfly.circuits.gates import CX, DCX, H, Step, append_steps, check_circuit, inverted
from qiskit_butterfly.circuits.validation import integer

from .base import Layout, Outline, Question, Role, measuring, rotations
from .bindings import V_PARAMETERS
from .conjugation import conjugate_circuit, conjugate_step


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
        append_steps(result, inverted(_entangle([pair])))
        result.measure(pair, register)
    return result


def _entangle(pairs: Iterable[tuple[int, int]]) -> list[Step]:
    return [step for pair in pairs for step in (H.on(pair[:1]), CX.on(pair))]


@dataclass(frozen=True, eq=False)
class TwoCopies(Question):
    """The paper's circuit for a table at infinite temperature, on the sites in use only.

    Each site has two neighbouring qubits: the even one in the copy that runs U, and the odd one in
    the copy that runs U*. Reference qubits, if any, are 0 and 1.
    """

    copies = 2
    has_random_start = False
    # A SWAP onto a qubit that is still zero takes only two CX.
    move = DCX
    # Neither copy can stay on the qubits that the user's circuit names.
    homes = ()
    passes = 1
    why_so_wide = "It takes two for each site between the source and the probe; copies=1 takes one."

    @property
    def name(self) -> object:
        """What a fingerprint calls the circuit if it is not twirled."""
        return None if self.reference_qubits else self.rows

    @property
    def gates_at_the_source(self) -> int:
        """The gates that make the source's Bell pair, or that make two and read the references."""
        return 3 if self.reference_qubits else 1

    @cached_property
    def pair_of(self) -> dict[int, tuple[int, int]]:
        """The two qubits of each site in use."""
        first = int(self.reference_qubits)
        return {site: (2 * k, 2 * k + 1) for k, site in enumerate(self.sites, first)}

    @property
    def num_qubits(self) -> int:
        """The width before routing."""
        return 2 * (len(self.sites) + self.reference_qubits)

    @property
    def measured(self) -> list[int]:
        """The qubit behind each bit: X and then Z for each probe, and last for the references."""
        pairs = [self.pair_of[probe] for probe in self.probes] + [(0, 1)] * self.reference_qubits
        return [qubit for pair in pairs for qubit in reversed(pair)]

    @property
    def read_bits(self) -> list[list[int]]:
        """The bits whose parity gives each outcome. Here each bit stands alone."""
        return [[bit] for bit in range(len(self.measured))]

    def outline(self) -> Outline:
        """List all gates, in the order of time."""
        pairs, gates = dict(self.pair_of), []
        if self.reference_qubits:
            gates += _entangle(enumerate(pairs.pop(self.source)))
        else:
            # Bit flips before the source's Bell pair is made put the Pauli V on it.
            for angle, qubit in zip(V_PARAMETERS, reversed(pairs[self.source]), strict=True):
                gates += rotations(1, [angle], qubit)
        gates += _entangle(pairs.values())
        for step in self.steps:
            first, second = zip(*(self.pair_of[site] for site in step.sites), strict=True)
            gates += step.on(first), conjugate_step(step).on(second)
        gates += inverted(_entangle(zip(self.measured[::-2], self.measured[-2::-2], strict=True)))
        return [(Role.CARRY, step) for step in gates]

    def circuit(self, layout: Layout | None = None) -> QuantumCircuit:
        """Build the circuit, by default for a sampler on which any two qubits can interact."""
        layout = layout or Layout.unrouted(self.outline(), self.num_qubits)
        measured = [layout.after_head[qubit] for qubit in self.measured]
        return measuring([step for _, step in layout.head], measured, layout.width)

    def ideal_bits(self, letters: np.ndarray, paulis: np.ndarray, basis: int) -> np.ndarray:
        """Return the bits without noise, indexed [shot, bit], if U V U† is one Pauli string.

        ``letters`` holds that string on the probes for each shot, and ``paulis`` each shot's V.
        """
        read = np.column_stack([letters, paulis]) if self.reference_qubits else letters
        return np.stack([(read == 1) | (read == 2), read > 1], axis=-1).reshape(len(read), -1)
