"""Circuits in a device's own gates and qubits, laid out once for each pattern of gates."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, SwapGate
from qiskit.transpiler import PassManager, Target, generate_preset_pass_manager
from qiskit.transpiler.passes import ConsolidateBlocks

from qiskit_butterfly.circuits.clifford import without_matrices
from qiskit_butterfly.circuits.gates import Step, fuse, light_cone, past_cone, sites_of
from qiskit_butterfly.otoc.protocol.circuits import Protocol, append_v
from qiskit_butterfly.otoc.protocol.echo import Echo
from qiskit_butterfly.otoc.protocol.pruning import SourceCone, elementary
from qiskit_butterfly.otoc.protocol.state_echo import StateEcho

from .compilers import MAX_WIDE_PROBES, Compiler, check_width, chunks
from .coupling import Coupling, warn_of_dead_couplers
from .interactions import native_cost, snapped
from .placement import MOVE, SWAP, Route, Skeleton, place

# A dense gate on n qubits takes about 4**n / 2 two-qubit gates: 8,000 here, too many for a signal.
MAX_DENSE_GATE_QUBITS = 7

_SWAP = Step((0, 1), SwapGate().to_matrix(), SwapGate())
_CX = Step((0, 1), CXGate().to_matrix(), CXGate())


class DeviceCompiler(Compiler):
    """Places, routes and translates circuits for a target."""

    def __init__(self, target: Target, *, simulated: bool) -> None:
        super().__init__(target.num_qubits)
        self.target = self._target = _without_fractional_gates(target)
        self._simulated = simulated
        self._coupling = Coupling(self._target)
        self._routes: dict[Skeleton, Route] = {}
        self._translator: PassManager | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_translator": None}

    def groups(self, cone: SourceCone, probes: list[int]) -> list[list[int]]:
        """Let probes share a circuit on a square lattice, where reading one more needs no SWAP.

        The choice ignores error rates, so a run can be recovered after a new calibration.
        """
        groups = [probes] if self._coupling.has_squares else [[probe] for probe in probes]
        if self._simulated:
            return [chunk for group in groups for chunk in chunks(group, MAX_WIDE_PROBES)]
        return groups

    def compile(self, protocol: Protocol) -> QuantumCircuit:
        """Return the circuit in the device's gates, on its qubits."""
        protocol = self._in_blocks(protocol)
        if isinstance(protocol, StateEcho):
            return self._native(self._routed_state_echo(protocol), protocol)
        return self._translate(protocol, self._route(protocol))

    def damping_per_gate(self, copies: int) -> float:
        """Return the damping at the lower quartile of the errors, as good couplers get used."""
        errors = self._coupling.errors
        typical = np.quantile(errors[np.isfinite(errors)], 0.25)
        # U runs twice. Without squares, the SWAPs between two copies about double the gates.
        runs = 2 if copies == 1 or self._coupling.has_squares else 4
        return float(runs * 4 / 3 * typical)

    def basis(self, circuit: QuantumCircuit) -> set[str]:
        """Return the device's gates."""
        return set(self._target.operation_names)

    def variants(self, protocol: Protocol, changes: Sequence[Callable]) -> list[QuantumCircuit]:
        """Return the circuit after each change to its gates, on the same couplers as without."""
        protocol = self._in_blocks(protocol)
        route = self._route(protocol)
        changed = (change(protocol.steps) for change in changes)
        return [self._translate(replace(protocol, steps=steps), route) for steps in changed]

    def _in_blocks(self, protocol: Protocol) -> Protocol:
        check_width(protocol, self._max_qubits, "device")
        # An echo's probe that no gate reaches needs no coupler, and may lie outside that part.
        coupled = protocol
        if isinstance(protocol, Echo):
            coupled = replace(protocol, probes=(protocol.source,))
        check_width(coupled, len(self._coupling.largest_part), "device's largest working part")
        widest = max((len(step.sites) for step in protocol.steps), default=0)
        if isinstance(protocol, StateEcho):
            widest = max([widest, *(len(step.sites) for step in protocol.prepared)])
        if widest > MAX_DENSE_GATE_QUBITS:
            raise ValueError(
                f"A dense gate on {widest} qubits is too long for a device; the limit is "
                f"{MAX_DENSE_GATE_QUBITS}. Compile it first, for example with RTRSynthesis."
            )
        if protocol.members is not None:
            return protocol
        blocks = fuse(elementary(protocol.steps, matrices=True))
        if isinstance(protocol, Echo):
            # Opening up a wide gate can leave parts of it outside the light cones.
            blocks = past_cone(light_cone(blocks, [protocol.source]), protocol.probes)
        return replace(
            protocol, steps=blocks if protocol.is_clifford else list(map(snapped, blocks))
        )

    def _route(self, protocol: Protocol) -> Route:
        blocks = _blocks(protocol)
        if not blocks:
            return Route([], [])
        # An echo's probe that no gate reaches is placed afterwards, on any free qubit.
        used = sorted(sites_of(blocks))
        index = {qubit: position for position, qubit in enumerate(used)}
        skeleton = Skeleton(
            len(used),
            tuple(tuple(index[qubit] for qubit in block.sites) for block in blocks),
            tuple(3 if protocol.members else native_cost(block.matrix) for block in blocks),
            tuple(index[qubit] for qubit in protocol.measured if qubit in index),
        )
        if isinstance(protocol, Echo):
            own = np.array(list(protocol.qubit_of))[used]
            skeleton = skeleton._replace(passes=2, sites=tuple(own.tolist()))
        if skeleton not in self._routes:
            self._routes[skeleton] = place(skeleton, self._coupling)
        if protocol.copies == 1 and any(
            label < 0 for label, *_ in self._routes[skeleton].operations
        ):
            pairs = (step.sites for step in protocol.steps if len(step.sites) == 2)
            warn_of_dead_couplers(pairs, self._coupling)
        return self._routes[skeleton]

    def _translate(self, protocol: Protocol, route: Route) -> QuantumCircuit:
        if isinstance(protocol, Echo):
            return self._native(self._routed_echo(protocol, route), protocol)
        return self._native(self._routed_copies(protocol, route), protocol)

    def _native(self, circuit: QuantumCircuit, protocol: Protocol) -> QuantumCircuit:
        if self._translator is None:
            preset = generate_preset_pass_manager(1, target=self._target, seed_transpiler=0)
            self._translator = preset.translation + preset.optimization
        # Every run of gates on a coupler is merged, so that it takes at most three native gates.
        circuit = ConsolidateBlocks(force_consolidate=True)(circuit)
        return self._translator.run(without_matrices(circuit) if protocol.is_clifford else circuit)

    def _routed_echo(self, echo: Echo, route: Route) -> QuantumCircuit:
        """The route is that of U. U† runs it backwards, so each probe ends where it began."""
        blocks, source = _blocks(echo), echo.qubit_of[echo.source]
        gates = [(_SWAP if k < 0 else blocks[k]).on(qubits) for k, *qubits in route.operations]
        coupled, routed, taken = sites_of(blocks), iter(route.measured), sites_of(gates)
        free = (
            q for q in np.argsort(self._coupling.readout, kind="stable").tolist() if q not in taken
        )
        end = {qubit: next(routed if qubit in coupled else free) for qubit in echo.measured}
        if route.operations:
            # Every gate lies in the source's light cone, so the first one acts on the source.
            first, *qubits = route.operations[0]
            start = qubits[blocks[first].sites.index(source)]
        else:
            start = end[source] if source in end else next(free)
            gates = [block.on([start]) for block in fuse(echo.gates()) if block.sites == (source,)]
        return echo.around(gates, start, list(end.values()), self._target.num_qubits)

    def _routed_state_echo(self, echo: StateEcho) -> QuantumCircuit:
        """Route the state, the meter's gate and U. U† runs backwards, to where the meter began."""
        source, probe = echo.qubit_of[echo.source], echo.qubit_of[echo.probes[0]]
        link, state = (
            _CX.on([source, *echo.measured]),
            elementary(echo.preparation(), matrices=True),
        )
        # What the source's own state does not depend on may merge with the gates of U.
        early = past_cone(state, [source])
        first = set(map(id, early))
        before, after = fuse(early), fuse([s for s in state if id(s) not in first] + echo.gates())
        blocks = [step for step in (*before, link, *after) if len(step.sites) == 2]
        index = {qubit: position for position, qubit in enumerate(sorted(sites_of(blocks)))}
        skeleton = Skeleton(
            len(index),
            tuple(tuple(index[qubit] for qubit in block.sites) for block in blocks),
            tuple(native_cost(block.matrix) for block in blocks),
            tuple(index[qubit] for qubit in (*echo.measured, probe) if qubit in index),
            passes=2,
        )
        if skeleton not in self._routes:
            self._routes[skeleton] = place(skeleton, self._coupling)
        operations, (_, *end) = self._routes[skeleton]
        gates = [(_SWAP if k < 0 else blocks[k]).on(qubits) for k, *qubits in operations]
        middle = [k for k, *_ in operations].index(sum(len(s.sites) == 2 for s in before))
        linked, taken = gates[middle].sites, sites_of(gates)
        # A one-site gate that no block has absorbed matters only on the source.
        opening, closing = (
            [step.on(linked[:1]) for step in part if step.sites == (source,)]
            for part in (before, after)
        )
        end += [qubit for qubit in self._coupling.largest_part if qubit not in taken]
        return echo.around(
            gates[:middle] + opening,
            closing + gates[middle + 1 :],
            linked,
            end[0],
            self._target.num_qubits,
        )

    def _routed_copies(self, protocol: Protocol, route: Route) -> QuantumCircuit:
        blocks = fuse(protocol.gates())
        perturbed = protocol.perturbed
        circuit = protocol.blank_circuit(self._target.num_qubits)
        for index, a, b in route.operations:
            if index == SWAP:
                circuit.swap(a, b)
            elif index == MOVE:
                circuit.dcx(a, b)
            else:
                if blocks[index].sites[::-1] == perturbed:
                    append_v(circuit, (b, a))
                    perturbed = ()
                circuit.append(blocks[index].operation(), (a, b), copy=False)
        circuit.measure(route.measured, circuit.clbits)
        return circuit


def _without_fractional_gates(target: Target) -> Target:
    """Drop RZZ and RX if fixed gates will do: IBM's devices limit their angles and options."""
    if "rzz" not in target or "sx" not in target or not {"cz", "cx", "ecr"} & set(target):
        return target
    fixed = Target(num_qubits=target.num_qubits, dt=target.dt)
    for name, properties in target.items():
        operation = target.operation_from_name(name)
        if name not in ("rzz", "rx") and not isinstance(operation, type):
            fixed.add_instruction(operation, dict(properties), name=name)
    return fixed


def _blocks(protocol: Protocol) -> list[Step]:
    """Return the runs of gates on each pair. An ensemble's gates are each drawn, and stay apart."""
    gates = protocol.gates()
    return [
        block for block in (gates if protocol.members else fuse(gates)) if len(block.sites) == 2
    ]
