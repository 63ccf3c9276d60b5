"""Set aside the qubits that nothing joins, and number a chain's sites along it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly.circuits.graphs import along_open_chains

from .brickwall.assembly import Placed
from .brickwall.circuits import own_pairs
from .brickwall.wall import Support
from .objectives.choice import allowed_edges
from .options import Options
from .solver.manifold import LETTERS, exponentiate
from .targets import MAX_STATE_QUBITS, Evolution, Matrix, Target, WideCircuit, evolution_terms


class Numbering:
    """The user's target and options in the compiler's numbers, and back again.

    Attributes:
        sites: The user's qubit for each of the compiler's.
        target: The target on those qubits.
        options: The options, with ``connectivity`` on those qubits.
    """

    def __init__(self, target: Target, options: Options) -> None:
        self._original = target
        self.sites = _order(target, options)
        self._index = {site: index for index, site in enumerate(self.sites)}
        self._is_trivial = self.sites == list(range(target.num_qubits))
        self.target, self.options = target, options
        if self._is_trivial:
            return
        if isinstance(target, Evolution):
            self.target = replace(target, hamiltonian=target.hamiltonian.on_sites(self.sites))
        else:
            assert target.circuit is not None
            self.target = WideCircuit(self.circuit_inward(target.circuit))
        if options.connectivity is not None:
            kept = [pair for pair in options.connectivity if self._holds(pair)]
            self.options = replace(options, connectivity=tuple(map(self._inward, kept)))  # type: ignore[arg-type]

    def gates_inward(self, gates: list[Placed]) -> list[Placed]:
        """Return the gates that lie on the compiler's qubits."""
        return [(self._inward(support), gate) for support, gate in gates if self._holds(support)]

    def circuit_inward(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return the part of a circuit that lies on the compiler's qubits."""
        if self._is_trivial:
            return circuit
        inner = QuantumCircuit(len(self.sites), global_phase=circuit.global_phase)
        for instruction in circuit.data:
            support = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
            if self._holds(support) and not instruction.is_directive():
                inner.append(instruction.operation, self._inward(support), copy=False)
        return inner

    def without_loose_terms(self, gate: PauliEvolutionGate) -> PauliEvolutionGate:
        """Return the evolution without the fields on qubits that were set aside."""
        terms = evolution_terms(gate)
        kept = [(t.paulis, t.sites, t.coefficient) for t in terms if self._holds(t.sites)]
        if len(kept) == len(terms):
            return gate
        assert isinstance(self._original, Evolution)
        kept.append(("", (), self._original.hamiltonian.offset))
        operator = SparsePauliOp.from_sparse_list(kept, gate.num_qubits)
        return PauliEvolutionGate(operator, gate.time, label="U", synthesis=gate.synthesis)

    def outward(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return a circuit on the user's qubits, with an exact gate for each field set aside."""
        if self._is_trivial:
            return circuit
        outer = QuantumCircuit(self._original.num_qubits, name=circuit.name)
        outer.compose(circuit, self.sites, inplace=True, copy=False)
        if isinstance(self._original, Evolution):
            fields: dict[Support, np.ndarray] = defaultdict(lambda: np.zeros(16))
            for sites, paulis, coefficient in self._original.hamiltonian.terms:
                if not self._holds(sites):
                    fields[sites][LETTERS.index(paulis)] = -coefficient * self._original.time
            for sites, field in fields.items():
                outer.unitary(exponentiate(field[None])[0, :2, :2], sites)
        return outer

    def _holds(self, support: Iterable[int]) -> bool:
        return all(site in self._index for site in support)

    def _inward(self, support: Iterable[int]) -> Support:
        return tuple(self._index[site] for site in support)


def _order(target: Target, options: Options) -> list[int]:
    """Return the qubits that the compiler needs, in the order that suits it."""
    everything = list(range(target.num_qubits))
    allowed = allowed_edges(target, options)
    if isinstance(target, Matrix) or target.num_qubits <= 2:
        return everything
    if isinstance(target, Evolution):
        needed: list[Support] = list(target.hamiltonian.edges())
        busy: set[int] = set()
    else:
        needed = own_pairs(target.circuit)
        gates = (gate for gate in target.circuit.data if gate.name not in ("barrier", "delay"))
        busy = {target.circuit.find_bit(qubit).index for gate in gates for qubit in gate.qubits}
    if not needed:
        return everything
    # Other qubits may have to carry a bond. Among a few, a spare pair may help the fit too.
    if target.num_qubits <= MAX_STATE_QUBITS or not set(needed) <= set(allowed):
        needed = sorted({*needed, *allowed})
    joined = sorted(busy.union(*needed))
    return (isinstance(target, Evolution) and along_open_chains(needed)) or joined
