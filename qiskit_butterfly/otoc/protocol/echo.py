"""The echo, which measures a correlator on one copy of the system.

For a Hermitian A, Re tr(ρ A V) is the mean product of two outcomes: V measured without destroying
the state, and then A. At order 1, A is B† V B. So the echo finds V's value, applies B (that is S†,
the kick, and S), and measures V again. Each higher order adds V and then B† or B, in turn.

V's first value is found in one of three ways:

- At infinite temperature, each site starts in a random eigenstate of the Pauli that is read there.
  For one string the other sites average out, so one circuit reads them all.
- In a state that fixes each of V's factors, the value is known.
- In any other state, one more qubit, the meter, copies V's value before B and adds it again after.

See Mi et al., "Information scrambling in computationally complex quantum circuits",
arXiv:2101.08870.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from qiskit import QuantumCircuit
from qiskit.synthesis import two_qubit_cnot_decompose

from qiskit_butterfly.circuits.clifford import are_clifford, gate_by_gate
from qiskit_butterfly.circuits.euler import euler_form
from qiskit_butterfly.circuits.gates import CX, SWAP, Step, Z, flatten, fuse, inverted, sites_of

from ..members import inverse
from .base import Layout, Outline, Question, Role, measuring, rotations
from .bindings import V_PARAMETERS, W_PARAMETERS, flip
from .pruning import elementary

# A correlator's kick is switched on in row 1, where this parameter is π, and off in row 0.
_SWITCH = V_PARAMETERS[0]


@dataclass(frozen=True, eq=False)
class Echo(Question):
    """The echo of a table, in any state, or of some correlators with one kick.

    Attributes:
        has_meter: Whether a last qubit copies V. There is then only one string.
    """

    has_meter: bool = False

    copies = 1
    name = "echo"
    move = SWAP
    gates_at_the_source = 0
    why_so_wide = (
        "It takes one for each site between the perturbation and the observable. With "
        "initial_state it also takes the qubits on which those depend, and perhaps one more."
    )

    @property
    def has_random_start(self) -> bool:
        """Whether the sites start in random bits, which average to infinite temperature."""
        return self.state is None

    @cached_property
    def homes(self) -> tuple[int, ...]:
        """The site behind each qubit but the meter."""
        return tuple(sorted(sites_of(self.state or []).union(self.sites)))

    @property
    def num_qubits(self) -> int:
        """The width before routing."""
        return len(self.homes) + self.has_meter

    @property
    def passes(self) -> int:
        """How often the gates of S run."""
        return 2 * self.order

    @property
    def measured(self) -> list[int]:
        """The qubit behind each bit: the meter, or else the probes."""
        return [len(self.homes)] if self.has_meter else list(map(self.homes.index, self.probes))

    @property
    def read_bits(self) -> list[list[int]]:
        """For each string, the bits whose parity tells whether its sign has changed."""
        bit_of = {probe: bit for bit, probe in enumerate(self.probes)}
        return [[0]] if self.has_meter else [[bit_of[s] for s in one] for one in self.strings]

    def outline(self) -> Outline:
        """List the gates from the kick to the reading, and then those that undo the preparation.

        Run backwards without the kick, they open the echo. Run forwards, they close it.
        """
        meter = max(self.homes) + 1
        kick, turns = self._kick_and_turns()
        carry = self.members.opened(self.steps, self.probes) if self.members else self.steps
        unprepare = inverted(self.state or [])
        if self.has_meter:
            read = turns + [CX.on([probe, meter]) for probe in self.probes]
            unprepare = inverted(turns) + unprepare
        else:
            # Undoing a probe's own preparation makes it read 0 if it is unchanged.
            read = turns + [step for step in unprepare if step.sites[0] in self.probes]
            unprepare = [step for step in unprepare if step.sites[0] not in self.probes]
        parts = {Role.KICK: kick, Role.CARRY: carry, Role.READ: read, Role.PREPARE: unprepare}
        qubit_of = {site: qubit for qubit, site in enumerate([*self.homes, meter])}
        return [
            (role, step.on(qubit_of[site] for site in step.sites))
            for role, steps in parts.items()
            for step in steps
        ]

    def _kick_and_turns(self) -> tuple[list[Step], list[Step]]:
        """Return the kick, and the gates that turn the Pauli that is read into Z."""
        if self.kick is not None:
            return _switched(self.kick), []
        about_x, about_z = V_PARAMETERS
        polar, azimuth = W_PARAMETERS
        turns = [rotations(3, [-azimuth], p) + rotations(2, [-polar], p) for p in self.probes]
        kick = rotations(1, [about_x], self.source) + rotations(3, [about_z], self.source)
        return kick, list(chain(*turns))

    def circuit(self, layout: Layout | None = None) -> QuantumCircuit:
        """Build the circuit, by default for a sampler on which any two qubits can interact."""
        head, tail, end, start, width = layout or Layout.unrouted(self.outline(), self.num_qubits)
        measured = self.measured
        if self.has_random_start:
            flipped = measured + sorted(set(range(self.num_qubits)).difference(measured))
        else:
            flipped = measured if self.has_meter else []
        gates = [step for k, q in enumerate(flipped) for step in rotations(1, [flip(k)], start[q])]
        gates += _undone(_only(head + tail, Role.CARRY, Role.READ, Role.PREPARE))
        unkicked: Outline = [(role, step) for role, step in head if role is not Role.KICK]
        # B ends with its kick, and B† begins with the inverse kick and ends without one.
        endings = [unkicked if count % 2 else head for count in range(self.order)]
        for ending in endings[:-1]:
            half = _only(ending, Role.KICK, Role.CARRY)
            gates += half + [Z.on([end[self.homes.index(p)]]) for p in self.probes] + _undone(half)
        gates += _only(endings[-1], Role.KICK, Role.CARRY, Role.READ)
        # Each qubit's random flip is undone before it is read, and flip 0 is applied in its place.
        # That one follows a fixed pattern, so the shots can be read without knowing what was drawn.
        for k, qubit in enumerate(measured):
            if not flipped:
                gates += rotations(1, [flip(0)], end[qubit])
            elif k > 0:
                gates += rotations(1, [flip(k), flip(0)], end[qubit])
        return measuring(gates, [end[qubit] for qubit in measured], width)

    def ideal_bits(self, letters: np.ndarray, paulis: np.ndarray, basis: int) -> np.ndarray:
        """Return which probes change their signs, if the kick has grown into these letters."""
        return (letters > 0) & (letters != basis)


def _only(outline: Outline, *roles: Role) -> list[Step]:
    """Return the gates with these roles, and the SWAPs between them."""
    return [step for role, step in outline if role is Role.SWAP or role in roles]


def _undone(steps: list[Step]) -> list[Step]:
    return [inverse(step) for step in reversed(steps)]


def _switched(kick: list[Step]) -> list[Step]:
    """Write a kick so that ``_SWITCH`` turns it off and leaves its two-qubit gates in place.

    The calibration then runs the very same circuit, and so meets the noise of the kick too.
    """
    found = []
    for block in fuse(elementary(kick, matrices=True)):
        gates = [block]
        if len(block.sites) == 2 and are_clifford(gates):
            gates = gate_by_gate(gates)
        elif len(block.sites) == 2:
            gates = flatten(two_qubit_cnot_decompose(block.matrix), block.sites)
        pairs = [gate.sites for gate in gates if len(gate.sites) == 2]
        for gate in gates:
            if len(gate.sites) == 1:
                angles = euler_form(()).angles(gate.matrix.astype(complex))
                found += _scaled(zip((3, 2, 3), angles, strict=True), gate.sites[0])
            elif pairs == [gate.sites] * 2:
                # These two CX cancel once the gates between them are off.
                found.append(gate)
            else:
                # CX is exp(iπ (1 − Z)(1 − X) / 4), and a CX on either side turns ZZ into Z.
                control, target = gate.sites
                found += [
                    *_scaled([(3, np.pi / 2)], control),
                    *_scaled([(1, np.pi / 2), (2, -np.pi / 2)], target),
                    gate,
                    *_scaled([(3, -np.pi / 2)], target),
                    gate,
                    *_scaled([(2, np.pi / 2)], target),
                ]
    return found


def _scaled(turns: Iterable[tuple[int, float]], site: int) -> list[Step]:
    """Return rotations, each given by its axis and angle, that ``_SWITCH`` turns on."""
    return [
        step
        for axis, angle in turns
        if angle != 0
        for step in rotations(axis, [float(angle / np.pi) * _SWITCH], site)
    ]
