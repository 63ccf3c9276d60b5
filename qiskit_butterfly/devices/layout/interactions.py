"""The interaction at the core of a two-qubit gate, and the native gates that it takes."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.synthesis import TwoQubitWeylDecomposition

from qiskit_butterfly.circuits.gates import Step
from qiskit_butterfly.circuits.matrices import PAULIS, adjoint, kron
from qiskit_butterfly.otoc.protocol.folding import pauli_gates

# An interaction this weak, in radians, is dropped: that errs far less than a native gate would.
NEGLIGIBLE_ANGLE = 1e-4
# Two entries of PAIR_PAULIS.
_XI, _ZZ = 1, 15


def native_cost(matrix: np.ndarray) -> int:
    """The number of CZ, CX or ECR gates in a two-qubit unitary."""
    return _cost(_weyl(matrix))


def _weyl(matrix: np.ndarray) -> TwoQubitWeylDecomposition:
    return TwoQubitWeylDecomposition(_polished(matrix), fidelity=None)


def _polished(matrix: np.ndarray) -> np.ndarray:
    """The nearest unitary. Qiskit's decomposition fails on one that is off by 1e-13."""
    return matrix @ (3 * np.eye(4) - adjoint(matrix) @ matrix) / 2


def _cost(weyl: TwoQubitWeylDecomposition) -> int:
    if abs(weyl.c) > NEGLIGIBLE_ANGLE:
        return 3
    if weyl.a <= NEGLIGIBLE_ANGLE:
        return 0
    return 1 if max(weyl.b, np.pi / 4 - weyl.a) <= NEGLIGIBLE_ANGLE else 2


def snapped(step: Step) -> Step:
    """Drop negligible interactions, so that Qiskit spends just ``native_cost`` gates."""
    return with_interaction(step, None)


def with_interaction(step: Step, angles_by_cost: np.ndarray | None) -> Step:
    """Keep a gate's one-site parts, and set the angles of its core exp(i (a XX + b YY + c ZZ))."""
    if len(step.sites) != 2:
        return step
    weyl = _weyl(step.matrix)
    if angles_by_cost is None:
        angles_by_cost = np.array(
            [[0, 0, 0], [np.pi / 4, 0, 0], [weyl.a, weyl.b, 0], [weyl.a, weyl.b, weyl.c]]
        )
    matrix = kron(weyl.K2l, weyl.K2r)
    for angle, pauli in zip(angles_by_cost[_cost(weyl)], PAULIS[1:], strict=True):
        matrix = (np.cos(angle) * np.eye(4) + 1j * np.sin(angle) * kron(pauli, pauli)) @ matrix
    return Step(step.sites, _polished(kron(weyl.K1l, weyl.K1r) @ matrix))


def with_legal_rzz(circuit: QuantumCircuit) -> QuantumCircuit:
    """Bring each RZZ angle into (0, π/2], which is all that IBM's devices take."""
    if "rzz" not in (basis := set(circuit.count_ops())):
        return circuit
    items = []
    for item in circuit.data:
        if item.name != "rzz" or item.is_parameterized() or 0 < item.params[0] <= np.pi / 2:
            items.append(item)
            continue
        # RZZ(π) is ZZ, and an X on either side changes the angle's sign.
        turns = round(item.params[0] / np.pi)
        angle = item.params[0] - turns * np.pi
        flip = pauli_gates(_XI * (angle < 0), item.qubits, basis)
        rotation = item.replace(operation=RZZGate(min(abs(angle), np.pi / 2)))
        items += pauli_gates(_ZZ * (turns % 2), item.qubits, basis)
        items += [*flip, rotation, *flip] if angle else []
    legal = circuit.copy_empty_like()
    legal.data = items
    return legal
