"""The exchange calibration: a circuit with the same noise that carries W all the way to V.

Dividing by the row V = I corrects for the noise that a typical part of W(t) meets. The small part
that reaches the source travels further and meets more. Turning the gates on its way into full
exchanges makes all of W travel, so that a row V = I measures that damping too.
"""

from collections.abc import Sequence

import numpy as np
from qiskit.synthesis import TwoQubitWeylDecomposition

from qiskit_butterfly.core.gates import Step
from qiskit_butterfly.core.matrices import PAULIS, adjoint, kron

# An interaction this weak, in radians, is dropped: that errs far less than a native gate would.
NEGLIGIBLE_ANGLE = 1e-4
# The angles (a, b, c) of the strongest and weakest gates that take 0, 1, 2 and 3 native gates. They
# stay just clear of the points at which they, or their product with a SWAP, would take fewer.
_STRONG = np.array([[0, 0, 0], [np.pi / 4, 0, 0], [0.78, 0.77, 0], [0.78, 0.77, 0.03]])
_WEAK = np.array([[0, 0, 0], [np.pi / 4, 0, 0], [0.03, 0.02, 0], [0.03, 0.02, 0.01]])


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
    return _with_interaction(step, None)


def exchange_steps(steps: Sequence[Step], source: int, probe: int) -> list[Step]:
    """Turn up the gates that lead from the probe to the source, at the same native cost."""
    path = _fastest_path(steps, probe, source)
    changed = list(steps)
    for index in path:
        changed[index] = _with_interaction(steps[index], _STRONG)
    # Later gates on the probe would move W off this path, so they are made weak.
    for index in range(path[0] + 1 if path else len(steps), len(steps)):
        if probe in steps[index].sites:
            changed[index] = _with_interaction(steps[index], _WEAK)
    return changed


def _fastest_path(steps: Sequence[Step], probe: int, source: int) -> list[int]:
    """The gates by which the probe, followed back in time, first gets to the source."""
    paths: dict[int, list[int]] = {probe: []}
    for index in reversed(range(len(steps))):
        reached = [site for site in steps[index].sites if site in paths]
        for site in steps[index].sites:
            if reached and site not in paths:
                paths[site] = [*paths[reached[0]], index]
    return paths.get(source, [])


def _with_interaction(step: Step, angles_by_cost: np.ndarray | None) -> Step:
    """Keep a gate's one-site parts, and set the angles of its core exp(i (a XX + b YY + c ZZ))."""
    if len(step.sites) != 2:
        return step
    weyl = _weyl(step.matrix)
    if angles_by_cost is None:
        angles_by_cost = np.array([*_WEAK[:2], [weyl.a, weyl.b, 0], [weyl.a, weyl.b, weyl.c]])
    matrix = kron(weyl.K2l, weyl.K2r)
    for angle, pauli in zip(angles_by_cost[_cost(weyl)], PAULIS[1:], strict=True):
        matrix = (np.cos(angle) * np.eye(4) + 1j * np.sin(angle) * kron(pauli, pauli)) @ matrix
    return Step(step.sites, _polished(kron(weyl.K1l, weyl.K1r) @ matrix))
