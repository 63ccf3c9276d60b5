"""Outcome probabilities without noise, computed from the protocol and not from its circuit."""

from collections.abc import Sequence

import numpy as np

from qiskit_butterfly.core.gates import fuse

from ..protocol.bindings import Cell
from ..protocol.circuits import Protocol
from ..protocol.experiments import Setting
from ..transpilation.compilers import MAX_DOUBLED_SITES
from .local import Outcomes, Simulator
from .matrix_product import (
    MAX_BOND_DIMENSION,
    is_thin,
    is_too_entangling,
    matrix_product_probabilities,
)
from .statevector import MAX_TYPICAL_SITES, exact_probabilities, typical_probabilities

# Up to this width of the two copies, a state vector is done sooner than Aer has started.
_SMALL_QUBITS = 12
# The 4ⁿ amplitudes of an exact result take 1 GB at this many sites. Beyond it even random states
# are slow enough that a matrix-product state is tried first.
_MAX_EXACT_SITES = 13


class IdealSimulator(Simulator):
    """Finds how U spreads each Pauli V over the probes. Each protocol's outcomes follow from it."""

    def max_scrambled_sites(self, copies: int, reference_qubits: bool) -> int:
        """Return the most sites on which random states fit in memory."""
        return MAX_TYPICAL_SITES

    def __call__(
        self, setting: Setting, cells: Sequence[Cell], shots: int, rng: np.random.Generator
    ) -> Outcomes:
        """Simulate the setting's protocol."""
        asked = setting.protocol
        doubled = Protocol(fuse(asked.steps), asked.source, asked.probes, asked.reference_qubits)
        bell = _bell_outcomes(doubled, shots, rng)
        rows = [asked.ideal_probabilities(bell.probabilities, *cell) for cell in cells]
        return bell._replace(probabilities=np.array(rows))


def _bell_outcomes(protocol: Protocol, shots: int, rng: np.random.Generator) -> Outcomes:
    """Return p[V, Bell outcome of the probes], by the first method that suits the protocol."""
    num_sites = len(protocol.sites)
    is_typical = len(protocol.probes) == 1 and MAX_DOUBLED_SITES < num_sites <= MAX_TYPICAL_SITES
    is_large = num_sites > _MAX_EXACT_SITES
    is_worth_trying = (protocol.num_qubits > _SMALL_QUBITS and is_thin(protocol)) or (
        is_large and not (is_typical and is_too_entangling(protocol))
    )
    if is_worth_trying and (found := matrix_product_probabilities(protocol)) is not None:
        return Outcomes(found, "matrix product state")
    if is_typical:
        found, variance = typical_probabilities(protocol, shots, rng)
        return Outcomes(found, "random states", variance)
    if is_large:
        raise ValueError(
            f"The circuit needs {protocol.num_qubits} qubits for {num_sites} sites, and is too "
            f"entangled for a matrix-product state of bond {MAX_BOND_DIMENSION}. Any circuit on "
            f"{MAX_TYPICAL_SITES} sites runs, and so do free-fermion chains of any length with "
            "the source at an end."
        )
    return Outcomes(exact_probabilities(protocol), "state vector")
