"""The echo, which measures the OTOC T[V, W] of each pair of Paulis on one copy of the system.

Each probe starts in a random eigenstate of W, and every other site in a random bit. Then come U†,
the Pauli V on the source, and U, and W is measured on each probe. The mean of its value times the
initial one is T[V, W]. For each probe the others average to infinite temperature, so one circuit
reads them all. See Mi et al., "Information scrambling in computationally complex quantum
circuits", arXiv:2101.08870.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import ClassVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qiskit_butterfly.circuits.gates import Step, append_steps, sites_of

from ..members import inverse
from .circuits import BELL_OUTCOMES, V_PARAMETERS, Protocol

# The direction of W on the Bloch sphere. The angles for W = I are not used, as it needs no shots.
W_PARAMETERS = (Parameter("w_polar"), Parameter("w_azimuth"))
W_ANGLES = np.pi / 2 * np.array([[0, 0], [1, 0], [1, 1], [0, 0]])  # I, X, Y, Z
FLIP = "flip_"


@cache
def flip(index: int) -> Parameter:
    """The angle, 0 or π, that sets a site's initial bit. The probes' come first."""
    return Parameter(f"{FLIP}{index}")


@dataclass(frozen=True)
class Echo(Protocol):
    """The echo. The k-th site in use has qubit k."""

    copies: ClassVar[int] = 1

    @cached_property
    def qubit_of(self) -> dict[int, int]:
        """The qubit of each site in use."""
        return {site: qubit for qubit, site in enumerate(sorted(self.sites))}

    @property
    def num_qubits(self) -> int:
        """The width before routing."""
        return len(self.qubit_of)

    @property
    def measured(self) -> list[int]:
        """The probes' qubits."""
        return [self.qubit_of[probe] for probe in self.probes]

    def gates(self) -> list[Step]:
        """List the gates of U, which is the second half of the echo."""
        return [step.on(self.qubit_of[site] for site in step.sites) for step in self.steps]

    def circuit(self) -> QuantumCircuit:
        """Build the circuit for all-to-all connectivity."""
        return self.around(self.gates(), self.qubit_of[self.source], self.measured, self.num_qubits)

    def ideal_probabilities(self, weights: np.ndarray, row: int | None, basis: int) -> np.ndarray:
        """Return the probability of each pattern of probes that change their signs."""
        flips = np.eye(2)[_flips(np.argsort(BELL_OUTCOMES), basis).astype(int)].T
        found = weights[row]
        for done in range(len(self.probes)):
            found = flips @ found.reshape(2**done, 4, -1)
        return found.ravel()

    def ideal_bits(self, letters: np.ndarray, paulis: np.ndarray, basis: int) -> np.ndarray:
        """Return which probes change their signs."""
        return _flips(letters, basis)

    def around(
        self, gates: Sequence[Step], source: int, probes: Sequence[int], width: int
    ) -> QuantumCircuit:
        """Build the echo of these gates, with V on qubit ``source`` and W on qubits ``probes``."""
        circuit, (polar, azimuth) = self.blank_circuit(width), W_PARAMETERS
        others = sorted({source, *sites_of(gates)}.difference(probes))
        for index, qubit in enumerate([*probes, *others]):
            circuit.rx(flip(index), qubit)
        circuit.ry(polar, probes)
        circuit.rz(azimuth, probes)
        gates = self.members.opened(gates) if self.members else gates
        append_steps(circuit, map(inverse, reversed(gates)))
        circuit.rx(V_PARAMETERS[0], source)
        circuit.rz(V_PARAMETERS[1], source)
        append_steps(circuit, gates)
        circuit.rz(-azimuth, probes)
        circuit.ry(-polar, probes)
        # Each further probe trades its random sign for the first one's, which follows a fixed
        # pattern. So the shots can be read without knowing what was drawn.
        for index, qubit in enumerate(probes[1:], 1):
            circuit.rx(flip(index), qubit)
            circuit.rx(flip(0), qubit)
        circuit.measure(probes, circuit.clbits)
        return circuit


def _flips(letters: np.ndarray, basis: int) -> np.ndarray:
    """The Paulis I and W commute with W, and the other two change its sign."""
    return (letters > 0) & (letters != basis)
