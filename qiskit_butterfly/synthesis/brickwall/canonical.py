"""Gates in the form that shows their price: exp(i(a·XX + b·YY + c·ZZ)) between one-qubit gates.

A gate takes three CZ in general, and two if c is zero.
"""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.synthesis import TwoQubitWeylDecomposition

from ..options import ROUNDING
from ..solver.manifold import exponentiate
from .assembly import filled, placed_gates
from .wall import COUPLINGS, Gates, Wall


def split_gates(wall: Wall) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split each two-qubit gate into its couplings and its one-qubit factors.

    Returns:
        The a ≥ b ≥ |c| of each gate; as [gate, end], the factors that come before those couplings
        and after any earlier ones; and the factor that ends each qubit's wire.
    """
    waiting = [np.eye(2, dtype=complex)] * wall.layout.num_qubits
    strengths, befores = [], []
    for (first, *others), gate in placed_gates(wall):
        if not others:
            waiting[first] = gate @ waiting[first]
            continue
        parts = TwoQubitWeylDecomposition(gate, fidelity=None)
        strengths.append((parts.a, parts.b, parts.c))
        befores.append((parts.K2r @ waiting[first], parts.K2l @ waiting[others[0]]))
        waiting[first], waiting[others[0]] = np.exp(1j * parts.global_phase) * parts.K1r, parts.K1l
    return np.reshape(strengths, (-1, 3)), np.reshape(befores, (-1, 2, 2, 2)), np.array(waiting)


def canonical_wall(wall: Wall, threshold: float) -> Wall:
    """Split the wall into couplings and one-qubit gates, with each |c| ≤ ``threshold`` at zero."""
    strengths, befores, ends = split_gates(wall)
    strengths[np.abs(strengths[:, 2]) <= threshold, 2] = 0
    parts = zip(exponentiate(strengths @ np.eye(16)[COUPLINGS]), befores, strict=True)
    layers: list[Gates] = []
    for layer in wall.layout.layers:
        own = {support: next(parts) for support in layer if len(support) == 2}
        layers.append({(pair[end],): own[pair][1][end] for pair in own for end in (0, 1)})
        layers.append({pair: own[pair][0] for pair in own})
    layers.append({(qubit,): end for qubit, end in enumerate(ends)})
    layout = replace(wall.layout, layers=tuple(tuple(layer) for layer in layers))
    slots = [slot for _, support, slot in layout.places if len(support) == 2]
    cheap = frozenset(compress(slots, strengths[:, 2] == 0))
    return filled(replace(layout, cheap=cheap), layers)


def coupling_circuit(before: Any, strengths: np.ndarray, time: Any, after: Any) -> QuantumCircuit:
    """Return exp(i·time·(a·XX + b·YY + c·ZZ)) between two pairs of one-qubit matrices, as CX gates.

    The ``strengths`` a, b and c descend in size, and ``time`` may be a parameter.
    """
    a, b, c = (2 * float(strength) * time for strength in strengths)
    circuit = QuantumCircuit(2)
    for qubit, matrix in enumerate(before):
        circuit.append(UnitaryGate(matrix, check_input=False), [qubit], copy=False)
    if abs(strengths[2]) <= ROUNDING * abs(strengths[0]):
        # CX turns X on its control into XX, and Z on its target into ZZ. SX turns that into YY.
        circuit.sx([0, 1])
        circuit.cx(0, 1)
        circuit.rx(-a, 0)
        circuit.rz(-b, 1)
        circuit.cx(0, 1)
        circuit.sxdg([0, 1])
    else:
        circuit.global_phase = np.pi / 4
        circuit.rz(-np.pi / 2, 1)
        circuit.cx(1, 0)
        circuit.rz(np.pi / 2 - c, 0)
        circuit.ry(a - np.pi / 2, 1)
        circuit.cx(0, 1)
        circuit.ry(np.pi / 2 - b, 1)
        circuit.cx(1, 0)
        circuit.rz(np.pi / 2, 0)
    for qubit, matrix in enumerate(after):
        circuit.append(UnitaryGate(matrix, check_input=False), [qubit], copy=False)
    return circuit
