"""Set aside the qubits that nothing joins, and number a chain's sites along it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from qiskit.circuit import QuantumCircuit

from qiskit_butterfly.circuits.gates import Step, append_steps
from qiskit_butterfly.circuits.graphs import along_open_chains

from .brickwall.circuits import own_pairs
from .brickwall.wall import Support
from .free_time import circuit_of_moves
from .objectives.choice import allowed_edges
from .options import Options
from .starting_walls.routing import fields_of, gates_of
from .targets import MAX_STATE_QUBITS, Evolution, Matrix, Target, WideCircuit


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
        if isinstance(target, Evolution) and not self._is_trivial:
            self.target = replace(target, hamiltonian=target.hamiltonian.on_sites(self.sites))
        elif isinstance(target, WideCircuit):
            self.target = WideCircuit(self.circuit_inward(target.circuit))
        if options.connectivity is not None:
            kept = [pair for pair in options.connectivity if self._holds(pair)]
            self.options = replace(options, connectivity=tuple(map(self._inward, kept)))  # type: ignore[arg-type]

    def circuit_inward(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return the part of a circuit that lies on the compiler's qubits."""
        inner = QuantumCircuit(len(self.sites), global_phase=circuit.global_phase)
        for instruction in circuit.data:
            support = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
            if self._holds(support) and not instruction.is_directive():
                inner.append(instruction.operation, self._inward(support), copy=False)
        return inner

    def outward(self, circuit: QuantumCircuit, free_time: Any = None) -> QuantumCircuit:
        """Return a circuit on the user's qubits, with exact gates for the fields set aside."""
        if self._is_trivial:
            return circuit
        size, original = self._original.num_qubits, self._original
        outer = QuantumCircuit(size, name=circuit.name).compose(circuit, self.sites, copy=False)
        if isinstance(original, Evolution):
            loose = [move for move in fields_of(original.hamiltonian) if not self._holds(move[0])]
            if free_time is not None:
                return outer.compose(circuit_of_moves(loose, size, free_time))
            append_steps(outer, (Step(*gate) for gate in gates_of(loose, original.time)))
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
