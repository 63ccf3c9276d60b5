"""The transport calibration: a circuit with the same noise that carries W all the way to V.

Dividing by the row V = I corrects for the noise that a typical part of W(t) meets. The small part
that reaches the source travels further and meets more. Turning the gates on its way into full
exchanges makes all of W travel, so that a row V = I measures that damping too.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit.synthesis import TwoQubitWeylDecomposition

from .matchgates import PAULIS
from .steps import Step, kron

# An interaction this weak, in radians, is not worth a native gate.
NEGLIGIBLE_ANGLE = 1e-4
# Near the strongest gate of each cost, but not so near that merging a SWAP would lower the cost.
_STRONG_ANGLES = np.pi * np.array([[0, 0, 0], [0.25, 0, 0], [0.24, 0.23, 0], [0.24, 0.23, 0.02]])


def native_cost(matrix: np.ndarray) -> int:
    """The number of CZ, CX or ECR gates in a two-qubit unitary."""
    return _cost(TwoQubitWeylDecomposition(matrix, fidelity=None))


def _cost(weyl: TwoQubitWeylDecomposition) -> int:
    if abs(weyl.c) > NEGLIGIBLE_ANGLE:
        return 3
    if weyl.a <= NEGLIGIBLE_ANGLE:
        return 0
    return 1 if max(weyl.b, np.pi / 4 - weyl.a) <= NEGLIGIBLE_ANGLE else 2


def snapped(step: Step) -> Step:
    """Drop negligible interactions, so that Qiskit spends just ``native_cost`` gates."""
    if len(step.sites) != 2:
        return step
    weyl = TwoQubitWeylDecomposition(step.matrix, fidelity=None)
    cost = _cost(weyl)
    angles = _STRONG_ANGLES[cost] if cost < 2 else [weyl.a, weyl.b, weyl.c * (cost == 3)]
    matrix = kron(weyl.K1l, weyl.K1r) @ _interaction(angles) @ kron(weyl.K2l, weyl.K2r)
    return Step(step.sites, matrix)


def transport_steps(steps: Sequence[Step], source: int, probes: Sequence[int]) -> list[Step]:
    """Turn up the gates that lead from each probe to the source, at the same native cost."""
    path = {index for probe in probes for index in _fastest_path(steps, probe, source)}
    return [
        Step(step.sites, _interaction(_STRONG_ANGLES[native_cost(step.matrix)]))
        if index in path
        else step
        for index, step in enumerate(steps)
    ]


def _fastest_path(steps: Sequence[Step], probe: int, source: int) -> list[int]:
    """The gates by which the probe, followed back in time, first gets to the source."""
    paths: dict[int, list[int]] = {probe: []}
    for index in reversed(range(len(steps))):
        reached = [site for site in steps[index].sites if site in paths]
        for site in steps[index].sites:
            if reached and site not in paths:
                paths[site] = [*paths[reached[0]], index]
    return paths.get(source, [])


def _interaction(angles: Sequence[float]) -> np.ndarray:
    """The gate exp(i (a XX + b YY + c ZZ))."""
    matrix = np.eye(4, dtype=complex)
    for angle, pauli in zip(angles, PAULIS[1:], strict=True):
        matrix = (np.cos(angle) * np.eye(4) + 1j * np.sin(angle) * kron(pauli, pauli)) @ matrix
    return matrix
