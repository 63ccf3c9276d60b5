"""Circuits in a device's own gates and qubits, laid out once for each pattern of gates."""

from collections import defaultdict
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager, Target, generate_preset_pass_manager
from qiskit.transpiler.passes import ConsolidateBlocks

from qiskit_butterfly.circuits.clifford import without_matrices
from qiskit_butterfly.circuits.gates import SWAP, Step, fuse, sites_of
from qiskit_butterfly.otoc.protocol.base import Layout, Outline, Role
from qiskit_butterfly.otoc.protocol.experiments import Protocol
from qiskit_butterfly.otoc.protocol.pruning import SourceCone, elementary

from .compilers import MAX_WIDE_PROBES, Compiler, check_width
from .coupling import Coupling, warn_of_dead_couplers
from .interactions import native_cost, snapped
from .placement import MOVE, Route, Skeleton, place

# A dense gate on n qubits takes about 4**n / 2 two-qubit gates: 8,000 here, too many for a signal.
MAX_DENSE_GATE_QUBITS = 7


class DeviceCompiler(Compiler):
    """Places, routes and translates circuits for a target."""

    target: Target

    def __init__(self, target: Target, *, simulated: bool) -> None:
        self._simulated, self._coupling = simulated, Coupling(target)
        self.target, readout = self._coupling.target, self._coupling.readout
        # The qubits that are not down, with the best readout first.
        self._qubits = np.argsort(readout, kind="stable")[: np.isfinite(readout).sum()].tolist()
        self._routes: dict[Skeleton, Route] = {}
        self._translator: PassManager | None = None
        super().__init__(len(self._qubits))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_translator": None}

    def groups(self, cone: SourceCone, probes: list[int]) -> list[list[int]]:
        """Let probes share a circuit on a square lattice, where reading one more needs no SWAP.

        The choice ignores error rates, so a run can be recovered after a new calibration.
        """
        shared = MAX_WIDE_PROBES if self._simulated else len(probes)
        size = shared if self._coupling.has_squares else 1
        return [probes[start : start + size] for start in range(0, len(probes), size)]

    def compile(self, protocol: Protocol) -> QuantumCircuit:
        """Return the circuit in the device's gates, on its qubits."""
        check_width(protocol, protocol.num_qubits, self._max_qubits, "device")
        gates = [*protocol.steps, *(protocol.state or ()), *(protocol.kick or ())]
        if (widest := max((len(step.sites) for step in gates), default=0)) > MAX_DENSE_GATE_QUBITS:
            raise ValueError(
                f"A dense gate on {widest} qubits is too long for a device; the limit is "
                f"{MAX_DENSE_GATE_QUBITS}. Compile it first, for example with RTRSynthesis."
            )
        if protocol.members is None:
            protocol = protocol.rewritten(lambda steps: fuse(elementary(steps, matrices=True)))
            if not protocol.is_clifford:
                protocol = protocol.rewritten(lambda steps: list(map(snapped, steps)))
        if self._translator is None:
            preset = generate_preset_pass_manager(1, target=self.target, seed_transpiler=0)
            self._translator = preset.translation + preset.optimization
        # Every run of gates on a coupler is merged, so that it takes at most three native gates.
        merged = ConsolidateBlocks(force_consolidate=True)(protocol.circuit(self._layout(protocol)))
        return self._translator.run(without_matrices(merged) if protocol.is_clifford else merged)

    def damping_per_gate(self, copies: int) -> float:
        """Return the damping at the lower quartile of the errors, as good couplers get used."""
        errors = self._coupling.errors
        typical = np.quantile(errors[np.isfinite(errors)], 0.25)
        # U runs twice. Without squares, the SWAPs between two copies about double the gates.
        runs = 2 * (1 if self._coupling.has_squares else copies)
        return float(runs * 4 / 3 * typical)

    def basis(self, circuit: QuantumCircuit) -> set[str]:
        """Return the device's gates."""
        return set(self.target.operation_names)

    def _layout(self, protocol: Protocol) -> Layout:
        """Put the protocol's outline on the device, along the route of its two-qubit gates."""
        # Each one-qubit gate waits for its qubit's previous two-qubit gate, or for −1 if none.
        blocks: Outline = []
        waiting: dict[tuple[int, int], Outline] = defaultdict(list)
        last = dict.fromkeys(range(protocol.num_qubits), -1)
        for role, step in protocol.outline():
            if len(step.sites) == 2:
                last.update(dict.fromkeys(step.sites, len(blocks)))
                blocks.append((role, step))
            else:
                waiting[last[step.sites[0]], step.sites[0]].append((role, step))
        route = self._route(protocol, [step for _, step in blocks]) if blocks else Route([], [])
        taken = {qubit for _, *qubits in route.operations for qubit in qubits}
        idle = [qubit for qubit, block in last.items() if block < 0]
        check_width(protocol, len(taken) + len(idle), self._max_qubits, "device")
        at = dict(zip(idle, (q for q in self._qubits if q not in taken), strict=False))

        def placed(items: Outline) -> Outline:
            return [(role, step.on(map(at.__getitem__, step.sites))) for role, step in items]

        found = placed([item for qubit in idle for item in waiting[-1, qubit]])
        cut, at_cut = len(found), dict(at)
        for index, a, b in route.operations:
            if index < 0:
                found.append((Role.SWAP, (protocol.move if index == MOVE else SWAP).on((a, b))))
                at = {qubit: {a: b, b: a}.get(now, now) for qubit, now in at.items()}
                continue
            role, step = blocks[index]
            at.update(zip(sorted(step.sites), (a, b), strict=True))
            before, after = (
                [item for qubit in step.sites for item in waiting.pop((block, qubit), [])]
                for block in (-1, index)
            )
            found += placed([*before, (role, step), *after])
            if role is not Role.PREPARE:
                cut, at_cut = len(found), dict(at)
        return Layout(found[:cut], found[cut:], at_cut, at, self.target.num_qubits)

    def _route(self, protocol: Protocol, blocks: list[Step]) -> Route:
        used = sorted(sites_of(blocks))
        working = len(self._coupling.largest_part)
        check_width(protocol, len(used), working, "device's largest working part")
        index = {qubit: position for position, qubit in enumerate(used)}
        has_homes = used[-1] < len(protocol.homes)
        skeleton = Skeleton(
            len(used),
            tuple(tuple(sorted(index[qubit] for qubit in block.sites)) for block in blocks),
            tuple(native_cost(block.matrix) for block in blocks),
            tuple(index[qubit] for qubit in protocol.measured if qubit in index),
            protocol.passes,
            tuple(protocol.homes[qubit] for qubit in used if has_homes),
        )
        if skeleton not in self._routes:
            self._routes[skeleton] = place(skeleton, self._coupling)
        route = self._routes[skeleton]
        if has_homes and any(label < 0 for label, *_ in route.operations):
            pairs = (step.sites for step in protocol.steps if len(step.sites) == 2)
            warn_of_dead_couplers(pairs, self._coupling)
        return route
