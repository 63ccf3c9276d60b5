"""The error of a product formula or of any other synthesis, at any width."""

import math
from collections.abc import Callable, Sequence

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import EvolutionSynthesis

from qiskit_butterfly.circuits.gates import Step, apply_gates, flatten, fuse
from qiskit_butterfly.circuits.terms import PauliSum

from .objectives.base import error_of_norm
from .objectives.states.objective import StateObjective
from .starting_walls.patches import covering_patches
from .targets import MAX_STATE_QUBITS, Evolution, coerce_target, restricted

# Smaller patches lose too much of a term on four sites at their edges.
_PATCH_SITES = 10


def synthesis_error(
    synthesis: EvolutionSynthesis, gate: PauliEvolutionGate, circuit: QuantumCircuit
) -> float:
    """Return the error of the circuit that a synthesis has made of an evolution.

    It is the measure of :attr:`.SynthesisResult.error`. A circuit that is too wide for state
    vectors is not simulated: the same synthesis is applied to patches that cover the system.
    """
    evolution = coerce_target(gate).target
    assert isinstance(evolution, Evolution)
    if evolution.num_qubits <= MAX_STATE_QUBITS:
        return _error_on_states(evolution, flatten(circuit))
    return error_from_patches(
        evolution, lambda sites, _: flatten(synthesis.synthesize(restricted(gate, sites)))
    )


def error_from_patches(
    evolution: Evolution, gates_on: Callable[[Sequence[int], PauliSum], list[Step]]
) -> float:
    """Return the error of a formula, given its gates for any sites and the terms within them.

    Far parts of a system err independently, so their squared errors add up.
    """
    patches, scale = covering_patches(evolution.hamiltonian, _PATCH_SITES)
    if max(map(len, patches), default=0) > MAX_STATE_QUBITS:
        return math.sqrt(2)  # With a term on so many sites, nothing is known but the ceiling.
    parts = [Evolution(evolution.hamiltonian.on_sites(sites), evolution.time) for sites in patches]
    # Patches with the same terms, as a uniform system has, are simulated once.
    distinct = dict(zip(parts, patches, strict=True))
    found = {
        part: _error_on_states(part, gates_on(sites, part.hamiltonian))
        for part, sites in distinct.items()
    }
    errors = [found[part] for part in parts]
    return error_of_norm(scale * math.hypot(*errors))


def _error_on_states(evolution: Evolution, gates: list[Step]) -> float:
    return StateObjective(evolution).distance_to(
        lambda states: apply_gates(states.T, fuse(gates)).T
    )[1]
