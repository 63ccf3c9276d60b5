"""A circuit with its parameter sets and its shots, and the labels that travel with it."""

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
        name: What its fingerprint calls it. That does not depend on the device's calibration.
        protocol: What the circuit measures or calibrates. The ideal simulator reads only this.
        compiled: The circuit before any twirling or folding, from which forecasts are made.
        bindings: What each parameter set measures.
        tag: The circuit's fingerprint and size, which travel with it and come back in results.
        twirl: Where the circuit and its values come from, if it is twirled.
        damping: The forecast of its noise, if one was made to choose the folding.
        shots: The shots for each parameter set.
        state: Which state of a mixture it starts from.
    """

    name: object
    protocol: Protocol
    compiled: QuantumCircuit
    bindings: Bindings
    tag: dict[str, Any]
    twirl: Twirl | None = None
    damping: Any = None
    shots: int = 0
    state: int = 0

    @property
    def circuit(self) -> QuantumCircuit:
        """What the sampler gets. Other runs may share it, so it must not be changed."""
        return self.compiled if self.twirl is None else self.twirl.circuit

    @property
    def repeats(self) -> int:
        """The number of parameter sets."""
        return len(self.bindings)

    @property
    def cuts(self) -> list[int]:
        """The parameter sets at which a batch begins. Only there may they be split between jobs."""
        return (1 + np.flatnonzero(np.diff(self.bindings.batches))).tolist()

    def values(self, rng: np.random.Generator) -> np.ndarray:
        """Draw values indexed [set, parameter]. The shots can be read without knowing them."""
        return self.values_for(self.bindings, rng)

    def values_for(self, bindings: Bindings, rng: np.random.Generator) -> np.ndarray:
        """Draw the values of other parameter sets than its own."""
        if self.twirl is None:
            return bindings.angles([parameter.name for parameter in self.circuit.parameters], rng)
        if (members := self.protocol.members) is None:
            return self.twirl.values(bindings, rng)
        count = len(self.protocol.steps) + len(self.protocol.probes)
        return self.twirl.values(bindings, rng, members.drawn(count, bindings))


def fingerprint(steps: Sequence[Step], *details: object) -> str:
    """Return a short hash, by which a job's result is matched to what was asked."""
    digest = hashlib.sha256(repr((details, [step.sites for step in steps])).encode())
    entries = np.concatenate([[], *(step.matrix.ravel() for step in steps)], dtype=complex)
    # Rounded, so that another machine's last digits do not matter.
    digest.update(np.rint(entries.view(float) * 1e5).astype("<i8").tobytes())
    return digest.hexdigest()[:16]
