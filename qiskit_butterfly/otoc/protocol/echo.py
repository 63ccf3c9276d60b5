"""The echo, which measures the OTOC T[V, W] of each pair of Paulis on one copy of the system.

The probe starts in an eigenstate of W and every other site in a random bit. Then come U†, the
Pauli V on the source, and U, and W is measured on the probe. The mean of its value times the
initial one is T[V, W]. See Mi et al., "Information scrambling in computationally complex quantum
circuits", arXiv:2101.08870.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import ClassVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qiskit_butterfly.core.gates import Step, append_steps, sites_of
from qiskit_butterfly.core.matrices import adjoint

from .circuits import BELL_OUTCOMES, V_PARAMETERS, Protocol

# The direction of W on the Bloch sphere. The angles for W = I are not used, as it needs no shots.
W_PARAMETERS = (Parameter("w_polar"), Parameter("w_azimuth"))
W_ANGLES = np.pi / 2 * np.array([[0, 0], [1, 0], [1, 1], [0, 0]])  # I, X, Y, Z
FLIP = "flip_"


@cache
def _flip(index: int) -> Parameter:
    """The angle, 0 or π, that sets a site's initial bit. The probe's comes first."""
    return Parameter(f"{FLIP}{index}")


@dataclass(frozen=True)
class Echo(Protocol):
    """The echo for one probe. The k-th site in use has qubit k."""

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
        """The probe's qubit."""
        return [self.qubit_of[probe] for probe in self.probes]

    def gates(self) -> list[Step]:
        """List the gates of U, which is the second half of the echo."""
        return [step.on(self.qubit_of[site] for site in step.sites) for step in self.steps]

    def circuit(self) -> QuantumCircuit:
        """Build the circuit for all-to-all connectivity."""
        source, (probe,) = self.qubit_of[self.source], self.measured
        return self.around(self.gates(), source, probe, self.num_qubits)

    def ideal_probabilities(self, weights: np.ndarray, row: int | None, basis: int) -> np.ndarray:
        """Return the probabilities that the probe keeps its sign and that it does not."""
        # The Paulis I and W commute with W, and the other two flip its sign.
        kept = weights[row, 0] + weights[row, BELL_OUTCOMES[basis]]
        return np.array([kept, 1 - kept])

    def around(self, gates: Sequence[Step], source: int, probe: int, width: int) -> QuantumCircuit:
        """Build the echo of these gates, with V on qubit ``source`` and W on qubit ``probe``."""
        circuit, (polar, azimuth) = self.blank_circuit(width), W_PARAMETERS
        for index, qubit in enumerate([probe, *sorted({source, *sites_of(gates)} - {probe})]):
            circuit.rx(_flip(index), qubit)
        circuit.ry(polar, probe)
        circuit.rz(azimuth, probe)
        append_steps(circuit, map(_inverse, reversed(gates)))
        circuit.rx(V_PARAMETERS[0], source)
        circuit.rz(V_PARAMETERS[1], source)
        append_steps(circuit, gates)
        circuit.rz(-azimuth, probe)
        circuit.ry(-polar, probe)
        circuit.measure(probe, 0)
        return circuit


def _inverse(step: Step) -> Step:
    return Step(step.sites, adjoint(step.matrix), step.gate and step.gate.inverse())
