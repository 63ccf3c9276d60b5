"""Ways to turn a protocol into a circuit that a sampler accepts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_butterfly.circuits.clifford import gate_by_gate
from qiskit_butterfly.circuits.gates import fuse, sites_of
from qiskit_butterfly.otoc.protocol.experiments import Protocol
from qiskit_butterfly.otoc.protocol.pruning import SourceCone

# A fake device lists all 4**probes outcomes of two copies, so a circuit there has at most 256.
MAX_WIDE_PROBES = 4


class Compiler:
    """Leaves the gates as they are, and reads all probes in one circuit.

    Attributes:
        target: The device's calibration, if that is known.
    """

    target: Target | None = None

    def __init__(self, max_qubits: int | None = None) -> None:
        self._max_qubits = max_qubits

    def groups(self, cone: SourceCone, probes: list[int]) -> list[list[int]]:
        """Split the ascending probes into groups that share a circuit."""
        return [probes]

    def compile(self, protocol: Protocol) -> QuantumCircuit:
        """Return the circuit to run."""
        check_width(protocol, protocol.num_qubits, self._max_qubits, "sampler")
        if protocol.is_clifford and protocol.members is None:
            protocol = protocol.rewritten(gate_by_gate)
        return protocol.circuit()

    def damping_per_gate(self, copies: int) -> float:
        """Return −ln of the share of the signal that one native gate of U leaves; 0 if unknown."""
        return 0.0

    def basis(self, circuit: QuantumCircuit) -> set[str] | None:
        """Return the gates in which additions to a compiled circuit must be written, if any."""
        return None


class IdealCompiler(Compiler):
    """Makes few, large gates for the built-in simulator."""

    def compile(self, protocol: Protocol) -> QuantumCircuit:
        """Return the circuit with each run of gates on a pair merged."""
        return replace(protocol, steps=fuse(protocol.steps), members=None).circuit()


class TranspilingCompiler(Compiler):
    """Hands each circuit to a transpiler."""

    def __init__(
        self, transpiler: Any, options: Mapping[str, Any], max_qubits: int | None, *, routes: bool
    ) -> None:
        super().__init__(max_qubits)
        self._transpiler = transpiler
        self._options = options
        self._routes = routes

    def groups(self, cone: SourceCone, probes: list[int]) -> list[list[int]]:
        """Where extra gates may need routing, share a circuit only if that adds no gate."""
        return _same_cone_groups(cone, probes) if self._routes else [probes]

    def compile(self, protocol: Protocol) -> QuantumCircuit:
        """Return the transpiled circuit."""
        circuit = self._transpiler.run(super().compile(protocol), **self._options)
        if {"rzz", "rz"} <= set(circuit.count_ops()):
            # These are IBM's fractional gates, whose RZZ takes only angles from 0 to π/2.
            from qiskit_ibm_runtime.transpiler.passes import FoldRzzAngle

            circuit = FoldRzzAngle()(circuit)
        # It cannot be measured, and would keep parameters that a twirl has replaced.
        circuit.global_phase = 0
        return circuit

    def basis(self, circuit: QuantumCircuit) -> set[str]:
        """Return the gates in the circuit, as a transpiler does not tell which others it allows."""
        return set(circuit.count_ops())


def echo_groups(cone: SourceCone, probes: list[int], most: int) -> list[list[int]]:
    """Split the probes into groups that share an echo: one, unless that would be too wide.

    An echo may have ``most`` sites, or as many as the widest that one probe needs alone.
    """
    if len(cone.sites.union(probes)) <= most:
        return [probes]
    needs = [sites_of(cone.towards([probe])[1]) | {probe, cone.source} for probe in probes]
    most = max(most, *map(len, needs))
    groups: list[list[int]] = [[]]
    held: set[int] = set()
    for probe, sites in zip(probes, needs, strict=True):
        if len(held := held | sites) > most:
            groups.append([])
            held = sites
        groups[-1].append(probe)
    return groups


def _same_cone_groups(cone: SourceCone, probes: Sequence[int]) -> list[list[int]]:
    """Group the probes that need the same entangling gates."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for probe in probes:
        gates = tuple(id(step) for step in cone.towards([probe])[1] if len(step.sites) > 1)
        groups.setdefault(gates, []).append(probe)
    return list(groups.values())


def check_width(protocol: Protocol, needed: int, limit: int | None, holder: str) -> None:
    """Refuse a protocol that needs more qubits than there are."""
    if limit is not None and needed > limit:
        raise ValueError(
            f"The circuit needs {needed} qubits, but the {holder} has {limit}. "
            f"{protocol.why_so_wide}"
        )
