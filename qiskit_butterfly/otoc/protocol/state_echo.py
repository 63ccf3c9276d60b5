"""The echo that measures T[V, W] = Re tr(ρ W(t) V W(t) V) in a chosen state ρ.

For a Hermitian A, Re⟨A V⟩ is the mean product of two outcomes: V measured without destroying the
state, and then A. Here A = W(t) V W(t). So one more qubit, the meter, copies the value of V on the
source. Then come U, W on the probe and U†, and the meter adds the new value of V to the old one.
It reads 1 if they differ.

This is the plain echo with the roles exchanged: W is applied and V is read. So the rows of its
table are W, and the row W = I is the calibration. W acts on one probe, so probes share no circuit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

from qiskit import QuantumCircuit

from qiskit_butterfly.circuits.clifford import are_clifford
from qiskit_butterfly.circuits.gates import Step, append_steps, light_cone, past_cone, sites_of

from ..members import inverse
from .circuits import V_PARAMETERS, Protocol
from .echo import W_PARAMETERS, flip


@dataclass(frozen=True)
class StateEcho(Protocol):
    """The echo in a state. Its ``steps`` hold all gates of U that the probe depends on.

    Attributes:
        state: The gates that prepare the state, on the sites and perhaps on further qubits.
    """

    state: list[Step] = field(default_factory=list)
    copies: ClassVar[int] = 1

    @cached_property
    def is_clifford(self) -> bool:
        """Never, since the state's own gates may be of any kind."""
        return False

    @cached_property
    def is_same_in_every_state(self) -> bool:
        """Whether U is Clifford. W(t) is then a Pauli string, and W(t) V W(t) V is 1 or −1."""
        return are_clifford(self.steps)

    @cached_property
    def prepared(self) -> list[Step]:
        """The gates of the state on which the sites in use depend."""
        return past_cone(self.state, self.sites)

    @cached_property
    def qubit_of(self) -> dict[int, int]:
        """The qubit of each site in use, and then of those that only the preparation needs."""
        others = sites_of(self.prepared).difference(self.sites)
        return {site: k for k, site in enumerate([*sorted(self.sites), *sorted(others)])}

    @property
    def num_qubits(self) -> int:
        """The width before routing. The meter is the last qubit."""
        return len(self.qubit_of) + 1

    @property
    def measured(self) -> list[int]:
        """The meter."""
        return [len(self.qubit_of)]

    def preparation(self) -> list[Step]:
        """List the gates that make the state."""
        return [step.on(map(self.qubit_of.__getitem__, step.sites)) for step in self.prepared]

    def gates(self) -> list[Step]:
        """List the gates of U."""
        return [step.on(map(self.qubit_of.__getitem__, step.sites)) for step in self.steps]

    def circuit(self) -> QuantumCircuit:
        """Build the circuit for all-to-all connectivity."""
        source, probe = self.qubit_of[self.source], self.qubit_of[self.probes[0]]
        link = source, len(self.qubit_of)
        return self.around(self.preparation(), self.gates(), link, probe, self.num_qubits)

    def around(
        self,
        before: Sequence[Step],
        gates: Sequence[Step],
        link: Sequence[int],
        probe: int,
        width: int,
    ) -> QuantumCircuit:
        """Build the circuit from gates on qubits. ``link`` holds the source and the meter."""
        circuit, (polar, azimuth), (source, meter) = self.blank_circuit(width), W_PARAMETERS, link
        append_steps(circuit, before)
        circuit.rx(flip(0), meter)
        circuit.rz(-azimuth, source)
        circuit.ry(-polar, source)
        circuit.cx(source, meter)
        circuit.ry(polar, source)
        circuit.rz(azimuth, source)
        append_steps(circuit, gates)
        circuit.rx(V_PARAMETERS[0], probe)
        circuit.rz(V_PARAMETERS[1], probe)
        # Gates outside the source's light cone change the state, but need not be undone.
        append_steps(circuit, map(inverse, reversed(light_cone(gates, link))))
        circuit.rz(-azimuth, source)
        circuit.ry(-polar, source)
        circuit.cx(source, meter)
        circuit.measure(meter, 0)
        return circuit
