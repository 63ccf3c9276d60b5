"""What is run for one pub of the estimator: circuits, their parameter sets and their shots."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit

from qiskit_butterfly.circuits.gates import Step

from .bindings import Bindings
from .copies import TwoCopies
from .echo import Echo
from .twirling import Twirl

# Both have the same attributes and methods, so no other code needs to tell them apart.
Protocol: TypeAlias = TwoCopies | Echo

# A circuit's tag travels under this key of its metadata.
METADATA_KEY = "qiskit_butterfly"
# What a built-in simulator adds to a result's metadata: how it worked and, for the OTOC of each
# string, the variance of its own scatter and a bound on its bias. Where it cannot vouch for a value
# that bound is infinite, and the last key holds a sentence on why.
METHOD_KEY = "simulation_method"
VARIANCE_KEY = "simulation_variance"
BIAS_KEY = "simulation_bias"
CAUSE_KEY = "simulation_cause"


@dataclass(frozen=True, eq=False)
class Setting:
    """A circuit that runs ``shots`` times for each of its parameter sets.

    Attributes:
        protocol: What the circuit measures or calibrates. The ideal simulator reads only this.
        compiled: The circuit before any twirling or folding, from which forecasts are made.
        circuit: What the sampler gets. Other runs may share it, so it must not be changed.
        bindings: What each parameter set measures.
        tag: The circuit's fingerprint and size, which travel with it and come back in results.
        shots: The shots for each parameter set.
        twirl: Where the circuit and its values come from, if it is twirled.
        state: Which state of a mixture it starts from.
        is_readout: Whether the circuit is bare, and calibrates the reference qubits' readout.
        damping: The forecast of its noise, if one was made to choose the folding.
    """

    protocol: Protocol
    compiled: QuantumCircuit
    circuit: QuantumCircuit
    bindings: Bindings
    tag: dict[str, Any]
    shots: int = 0
    twirl: Twirl | None = None
    state: int = 0
    is_readout: bool = False
    damping: Any = None

    @property
    def repeats(self) -> int:
        """The number of parameter sets."""
        return len(self.bindings)

    @property
    def cuts(self) -> list[int]:
        """The parameter sets at which a batch begins. Only there may they be split between jobs."""
        group, turn = self.bindings.places
        is_new = (np.diff(group) != 0) | (np.diff(turn // self.bindings.batch) != 0)
        return (1 + np.flatnonzero(is_new)).tolist()

    def values(self, rng: np.random.Generator) -> np.ndarray:
        """Draw values indexed [set, parameter]. The shots can be read without knowing them."""
        return self.values_for(self.bindings, rng)

    def values_for(self, bindings: Bindings, rng: np.random.Generator) -> np.ndarray:
        """Draw the values of other parameter sets than its own."""
        if self.twirl is None:
            return bindings.angles([parameter.name for parameter in self.circuit.parameters], rng)
        members, first = self.protocol.members, bindings.first_member
        if members is None:
            return self.twirl.values(bindings, rng)
        count = len(self.protocol.steps) + len(self.protocol.probes)
        streams = [
            members.drawn(count, group, first + bindings.rounds)[first:]
            for group in range(len(bindings.groups))
        ]
        return self.twirl.values(bindings, rng, np.array(streams)[bindings.places])


@dataclass(frozen=True)
class Experiment:
    """The settings that measure the strings of one protocol, for one parameter value of a pub.

    Attributes:
        pub: The position of the pub.
        settings: What to run.
        form: How the circuit was shortened.
        estimates: The entries that it measures, as indices into the pub's flattened result.
        probes: For each of those entries, the index of its string among the protocol's.
        is_mitigated: Whether the estimates are to be corrected.
    """

    pub: int
    settings: tuple[Setting, ...]
    form: str
    estimates: np.ndarray
    probes: np.ndarray
    is_mitigated: bool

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
