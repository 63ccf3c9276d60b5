"""Ensembles: given samples, and random circuits whose gates sit on repeating layers of pairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, YGate
from qiskit.synthesis import two_qubit_cnot_decompose
from scipy.stats import unitary_group

from .gates import SX, H, S, Step, X, Z, append_steps
from .matrices import kron
from .terms import HamiltonianLike
from .validation import integer

Layers: TypeAlias = tuple[tuple[tuple[int, int], ...], ...]

_Y, _CZ = (Step((), gate.to_matrix(), gate) for gate in (YGate(), CZGate()))
# The 24 one-qubit Clifford gates: each of the six permutations of the axes, and then each Pauli.
_CLIFFORDS = [
    turn + pauli
    for turn, pauli in product([[], [H], [S], [SX], [H, S], [S, H]], [[], [X], [_Y], [Z]])
]
# Up to one-qubit gates, a two-qubit Clifford gate is the identity, CZ, iSWAP or SWAP, which take
# 0, 1, 2 and 3 CZ. These are their shares of the group's 11,520 elements.
CLIFFORD_CLASS_SHARES = np.array([576, 5184, 5184, 576]) / 11_520


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Samples of a disordered system, from :func:`~qiskit_butterfly.models.ensemble`.

    Attributes:
        members: Hamiltonians, or Floquet periods.
    """

    members: tuple[HamiltonianLike | QuantumCircuit, ...]

    @property
    def num_qubits(self) -> int:
        """The number of sites."""
        return self.members[0].num_qubits


@dataclass(frozen=True, eq=False)
class RandomCircuits:
    """An ensemble, from :func:`~qiskit_butterfly.models.random_circuits`.

    Attributes:
        num_qubits: The number of sites.
        gate: The 4×4 matrix between the random one-qubit gates, or None for random two-qubit gates.
        layers: The pairs of each layer. After the last layer comes the first again.
        clifford: Whether the random gates are Clifford gates. Otherwise they are Haar-random.
    """

    num_qubits: int
    gate: np.ndarray | None
    layers: Layers
    clifford: bool = False

    def pairs(self, layers: int) -> list[tuple[int, int]]:
        """Return the places of the gates in a circuit of that depth, in the order of time."""
        return [pair for index in range(layers) for pair in self.layers[index % len(self.layers)]]

    def circuit(self, layers: int, seed: int | np.random.Generator | None = None) -> QuantumCircuit:
        """Draw one circuit of the ensemble.

        Args:
            layers: Its depth.
            seed: Fixes the draw.

        Returns:
            The circuit, as unitary gates on pairs. A Clifford circuit holds only CZ, H, S, SX and
            Pauli gates.
        """
        pairs = self.pairs(integer("layers", layers, minimum=0))
        circuit = QuantumCircuit(self.num_qubits)
        append_steps(circuit, drawn_gates(self, pairs, np.random.default_rng(seed)))
        return circuit


def brickwall_layers(num_sites: int) -> Layers:
    """Return the two layers of a brick wall. The first holds the pair (0, 1)."""
    return tuple(tuple((i, i + 1) for i in range(first, num_sites - 1, 2)) for first in range(2))


def drawn_gates(
    ensemble: RandomCircuits, pairs: Sequence[tuple[int, ...]], rng: np.random.Generator
) -> list[Step]:
    """Return a random gate for each pair: one matrix, or a Clifford gate's standard gates."""
    if not pairs:
        return []
    if ensemble.clifford:
        return _drawn_cliffords(ensemble.gate, pairs, rng)
    if ensemble.gate is None:
        matrices = list(unitary_group.rvs(4, len(pairs), random_state=rng).reshape(-1, 4, 4))
    else:
        locals_ = unitary_group.rvs(2, 4 * len(pairs), random_state=rng).reshape(-1, 4, 2, 2)
        matrices = [kron(a, b) @ ensemble.gate @ kron(c, d) for a, b, c, d in locals_]
    return list(map(Step, pairs, matrices))


def _drawn_cliffords(
    gate: np.ndarray | None, pairs: Sequence[tuple[int, ...]], rng: np.random.Generator
) -> list[Step]:
    """Between random one-qubit Clifford gates, only a gate's class matters."""
    if gate is None:
        counts = rng.choice(4, len(pairs), p=CLIFFORD_CLASS_SHARES)
    else:
        counts = np.full(len(pairs), two_qubit_cnot_decompose.num_basis_gates(gate))
    around = rng.integers(len(_CLIFFORDS), size=(len(pairs), 2, 2)).tolist()
    steps: list[Step] = []
    for pair, count, (before, after) in zip(pairs, counts.tolist(), around, strict=True):
        # Each CZ but the first comes after two H.
        core = ([H.on(pair[:1]), H.on(pair[1:]), _CZ.on(pair)] * count)[2:]
        steps += _one_qubit_cliffords(pair, before) + core + _one_qubit_cliffords(pair, after)
    return steps


def _one_qubit_cliffords(pair: tuple[int, ...], choices: list[int]) -> list[Step]:
    chosen = zip(pair, choices, strict=True)
    return [step.on([site]) for site, choice in chosen for step in _CLIFFORDS[choice]]
