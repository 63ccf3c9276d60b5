"""One circuit for a whole ensemble, whose members differ only in their one-qubit gates.

Each random gate is a fixed core behind random one-qubit gates. A labelled barrier holds the place
of each of those while the circuit is compiled, since every transpiler keeps it. The twirl then
puts its parameters there, and each parameter set runs a member of its own.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import Barrier, CircuitInstruction
from scipy.stats import unitary_group

from qiskit_butterfly.circuits.clifford import gate_by_gate, one_qubit_cliffords
from qiskit_butterfly.circuits.gates import CX, Step, inverted, sites_of
from qiskit_butterfly.circuits.matrices import PAULIS, adjoint, rotation
from qiskit_butterfly.circuits.random_circuits import CLIFFORD_CLASS_SHARES

from .protocol.bindings import Bindings

_LABEL, _UNDONE = "random gate ", " undone"
# A member's shots grow with its gates, so that the data sent for one shot stay the same. With fewer
# than the second number, a sampler would spend most of its time on loading parameter sets.
_SHOTS_A_GATE, _FEWEST_SHOTS = 2, 128
# In this basis, products of one-qubit gates are the real rotations.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)


@dataclass(frozen=True, eq=False)
class Members:
    """The random circuits that stand behind a circuit. Each of its unnamed gates is drawn anew.

    Attributes:
        gate: The matrix behind the random one-qubit gates, or None if the whole gate is random.
        clifford: Whether Clifford gates are drawn in place of Haar-random ones.
        seed: Fixes the members, so that the circuits of every gain run the same ones.
        most_shots: About how many each parameter set of a deep circuit is to get.
    """

    gate: np.ndarray | None
    clifford: bool
    seed: tuple[int, ...] = ()
    most_shots: int = 1

    def shots(self, num_gates: int) -> int:
        """Return about how many shots each parameter set is to get.

        A shallow circuit keeps its signal and sends few values, so it runs more members.
        """
        return min(max(_SHOTS_A_GATE * num_gates, _FEWEST_SHOTS), self.most_shots)

    def opened(self, steps: Sequence[Step], probes: Sequence[int]) -> list[Step]:
        """Replace each gate by its core and the places of its random one-qubit gates.

        The random gates after a core merge with those before the next. After the last core on a
        probe none follows, so the probe gets a place of its own.
        """
        cores = [[CX.on((1, 0))], [CX.on((0, 1))], [CX.on((1, 0))]]
        if self.gate is not None:
            cores = [(gate_by_gate if self.clifford else list)([Step((0, 1), self.gate)])]
        opened, labels = [], (f"{_LABEL}{number}" for number in itertools.count())
        for step, core in itertools.product(steps, cores):
            opened += [_place((site,), next(labels)) for site in step.sites]
            opened += [part.on(step.sites[site] for site in part.sites) for part in core]
        # Each probe takes the first place of one further gate, since that is uniformly random.
        firsts = itertools.islice(labels, 0, None, 2 * len(cores))
        return opened + [_place((p,), next(firsts)) for p in sorted(sites_of(steps) & {*probes})]

    def drawn(self, num_gates: int, bindings: Bindings) -> np.ndarray:
        """Return each parameter set's one-qubit gates, indexed [parameter set, place]."""
        count = bindings.rounds // len(bindings.shares)
        # Each share has a generator, so that it holds the same members in every circuit.
        streams = itertools.product(range(len(bindings.groups)), bindings.shares)
        generators = (np.random.default_rng([*self.seed, *stream]) for stream in streams)
        gates = np.concatenate([self._share(num_gates, count, rng) for rng in generators])
        return gates.reshape(len(bindings.groups), bindings.rounds, -1, 2, 2)[bindings.places]

    def _share(self, num_gates: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw so many members. Their gates are indexed [member, gate, place within the gate]."""
        if self.clifford:
            outer = one_qubit_cliffords()[rng.integers(24, size=(count, num_gates, 2))]
        else:
            # A uniform point on the 3-sphere is a Haar-random rotation.
            points = rng.standard_normal((count, num_gates, 2, 4))
            points /= np.linalg.norm(points, axis=-1, keepdims=True)
            outer = np.tensordot(points * [1, 1j, 1j, 1j], PAULIS, 1)
        if self.gate is not None:
            return outer
        # These turn three CX into exp(i (a XX + b YY + c ZZ)), up to one-qubit gates.
        a, b, c = 2 * self._weyl_angles(count * num_gates, rng).reshape(3, count, -1) - np.pi / 2
        inner = [rotation(3, c), rotation(2, -a), rotation(0, 0 * a), rotation(2, b)]
        return np.concatenate([outer, np.stack(inner, axis=2)], axis=2)

    def _weyl_angles(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return the interactions (a, b, c) of random gates, as three rows."""
        if self.clifford:
            # A Clifford gate that takes k CZ has k of its angles at π/4.
            return np.pi / 4 * (rng.random(count) >= CLIFFORD_CLASS_SHARES.cumsum()[:3, None])
        gates = unitary_group.rvs(4, max(count, 1), random_state=rng).reshape(-1, 4, 4)[:count]
        gates = adjoint(_MAGIC) @ gates @ _MAGIC / np.linalg.det(gates)[:, None, None] ** 0.25
        phases = np.angle(np.linalg.eigvals(gates.swapaxes(1, 2) @ gates)).T / 2
        return (phases[[0, 1, 0]] + phases[[1, 2, 2]]) / 2


def _place(sites: tuple[int, ...], label: str) -> Step:
    return Step(sites, PAULIS[0], Barrier(1, label=label))


def inverse(step: Step) -> Step:
    """Return the inverse of a gate, or the place of a random gate's inverse."""
    if isinstance(step.gate, Barrier):
        return _place(step.sites, step.gate.label + _UNDONE)
    return inverted([step])[0]


def is_place(item: CircuitInstruction) -> bool:
    """Whether an instruction holds the place of a random gate."""
    return item.name == "barrier" and (item.label or "").startswith(_LABEL)


def gates_at(label: str, drawn: np.ndarray) -> np.ndarray:
    """Return the gates that belong in a place, given those of all places by [member, place]."""
    gates = drawn[:, int(label.removeprefix(_LABEL).removesuffix(_UNDONE))]
    return adjoint(gates) if label.endswith(_UNDONE) else gates
