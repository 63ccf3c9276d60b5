"""Between walls and Qiskit's circuits."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, pairwise

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, UnitaryGate
from qiskit.synthesis import two_qubit_cnot_decompose

from qiskit_butterfly.circuits.gates import Step, append_steps, expansion, flatten

from ..options import EXACT
from .assembly import Placed, placed_gates
from .wall import Support, Wall


def wall_circuit(wall: Wall, phase: float) -> QuantumCircuit:
    """Return exp(i·phase) times the wall, without the gates that are only a phase."""
    circuit = QuantumCircuit(wall.layout.num_qubits, name="rtr")
    corners = wall.gates[:, 0, 0]
    trivial = np.abs(wall.gates - corners[:, None, None] * np.eye(4)).max(axis=(1, 2)) < EXACT
    slots = [slot for _, _, slot in wall.layout.places]
    circuit.global_phase = phase + np.angle(corners[slots]) @ trivial[slots]
    append_steps(circuit, (Step(*gate) for gate in compress(placed_gates(wall), ~trivial[slots])))
    return circuit


def circuit_gates(circuit: QuantumCircuit) -> list[Placed] | None:
    """Return a circuit's matrices with their qubits; None unless all are on one or two qubits."""
    if circuit.parameters or any(len(support) > 2 for support in supports(circuit)):
        return None
    return [step[:2] for step in flatten(circuit, exact=True)]


def own_pairs(circuit: QuantumCircuit) -> list[Support]:
    """Return the pairs that a circuit's gates join. A wider gate joins its qubits in a line."""
    return sorted({pair for support in supports(circuit) for pair in pairwise(sorted(support))})


def cz_count(gates: Iterable[Placed]) -> int:
    """Return the CZ that the gates take, when each is decomposed by itself."""
    pairs = (np.ascontiguousarray(gate) for support, gate in gates if len(support) == 2)
    return sum(map(two_qubit_cnot_decompose.num_basis_gates, pairs))


def supports(circuit: QuantumCircuit, sites: Sequence[int] | None = None) -> Iterator[Support]:
    """Yield the qubits of each gate that ``flatten`` would give, without building its matrix."""
    site_of = dict(zip(circuit.qubits, sites or range(circuit.num_qubits), strict=True))
    for instruction in circuit.data:
        where = tuple(site_of[qubit] for qubit in instruction.qubits)
        if instruction.is_directive():
            continue
        if (
            len(where) <= 2
            or instruction.is_standard_gate()
            or isinstance(instruction.operation, UnitaryGate | HamiltonianGate | PauliEvolutionGate)
        ):
            yield where
        else:
            yield from supports(expansion(instruction.operation), where)
