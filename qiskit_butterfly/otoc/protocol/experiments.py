"""What is run for one pub of the estimator: circuits, their parameter sets and their shots."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from qiskit_butterfly.circuits.gates import Step

from .bindings import Bindings
from .circuits import Protocol
from .twirling import Twirl

METADATA_KEY = "qiskit_butterfly"


@dataclass(frozen=True, eq=False)
class Setting:
    """A circuit that runs ``shots`` times for each of its parameter sets.

    Attributes:
        protocol: What the circuit measures or calibrates. The ideal simulator reads only this.
        compiled: The circuit before any twirling or folding, from which forecasts are made.
        circuit: What the sampler gets.
        bindings: What each parameter set measures.
        shots: The shots for each.
        twirl: Where the circuit and its values come from, if it is twirled.
        state: Which state of a mixture it starts from.
    """

    protocol: Protocol
    compiled: QuantumCircuit
    circuit: QuantumCircuit
    bindings: Bindings
    shots: int
    twirl: Twirl | None = None
    state: int = 0

    @property
    def repeats(self) -> int:
        """The number of parameter sets."""
        return len(self.bindings)

    def values_for(self, bindings: Bindings, rng: np.random.Generator) -> np.ndarray:
        """Draw values indexed [set, parameter]. The shots can be read without knowing them."""
        if self.twirl is not None and (members := self.protocol.members) is not None:
            count, (group, turn) = len(self.protocol.steps), bindings.places
            first, streams = bindings.first_member, range(len(bindings.groups))
            drawn = [members.drawn(count, k, first + bindings.rounds)[first:] for k in streams]
            return self.twirl.values(bindings, rng, np.array(drawn)[group, turn])
        if self.twirl is not None:
            return self.twirl.values(bindings, rng)
        return bindings.angles([parameter.name for parameter in self.circuit.parameters], rng)

    def inverted_bits(self) -> np.ndarray:
        """Return which measured bits must be flipped back, indexed [parameter set, bit]."""
        flips = self.bindings.readout_flips(self.circuit.num_clbits) * (self.twirl is not None)
        return flips ^ self.bindings.signs[:, None]

    @property
    def tag(self) -> dict:
        """The circuit's fingerprint and size, which travel with it and come back in results."""
        return self.circuit.metadata[METADATA_KEY]


@dataclass(frozen=True)
class Experiment:
    """The settings that measure some probes for one source, and one parameter value of a pub.

    Attributes:
        pub: The position of the pub.
        settings: What to run.
        form: How the circuit was shortened.
        estimates: The entries that it measures, as indices into the pub's flattened result.
        probes: For each of those entries, the index of its probe among the protocol's.
    """

    pub: int
    settings: tuple[Setting, ...]
    form: str
    estimates: np.ndarray
    probes: np.ndarray

    @property
    def copies(self) -> int:
        """One for an echo, and otherwise two."""
        return self.settings[0].protocol.copies


def fingerprint(steps: Sequence[Step], *details: object) -> str:
    """Return a short hash, by which a job's result is matched to what was asked."""
    digest = hashlib.sha256(repr((details, [step.sites for step in steps])).encode())
    if steps:
        entries = np.concatenate([step.matrix.ravel() for step in steps], dtype=complex)
        # Rounded, so that another machine's last digits do not matter.
        digest.update(np.rint(entries.view(float) * 1e5).astype("<i8").tobytes())
    return digest.hexdigest()[:16]


def size_of(circuit: QuantumCircuit) -> dict[str, int]:
    """Return the qubits that a circuit uses, and its gates on two or more."""
    operands = [item.qubits for item in circuit.data if item.name not in ("barrier", "delay")]
    return {
        "num_qubits": len(set().union(*operands)),
        "two_qubit_gates": sum(len(qubits) > 1 for qubits in operands),
    }
