"""Between walls and Qiskit's circuits."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.circuit.library import CZGate, HamiltonianGate, PauliEvolutionGate, UnitaryGate
from qiskit.synthesis import TwoQubitBasisDecomposer

from qiskit_butterfly.circuits.gates import Step, expansion, extend, flatten

from ..options import EXACT
from .assembly import Placed, placed_gates
from .wall import Support, Wall


def wall_circuit(wall: Wall, phase: float) -> QuantumCircuit:
    """Return exp(i·phase) times the wall, without the gates that are only a phase."""
    qubits = QuantumRegister(wall.layout.num_qubits, "q")
    corners = wall.gates[:, 0, 0]
    trivial = np.abs(wall.gates - corners[:, None, None] * np.eye(4)).max(axis=(1, 2)) < EXACT
    phase += sum(np.angle(corners[slot]) for _, _, slot in wall.layout.places if trivial[slot])
    circuit = QuantumCircuit(qubits, name="rtr", global_phase=phase)
    placed = zip(wall.layout.places, placed_gates(wall), strict=True)
    steps = (Step(sites, gate.copy()) for (*_, slot), (sites, gate) in placed if not trivial[slot])
    return extend(circuit, ((step.operation(), [qubits[i] for i in step.sites]) for step in steps))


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
    count = _cz_decomposer().num_basis_gates
    return sum(count(np.ascontiguousarray(gate)) for support, gate in gates if len(support) == 2)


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


@cache
def _cz_decomposer() -> TwoQubitBasisDecomposer:
    return TwoQubitBasisDecomposer(CZGate())
