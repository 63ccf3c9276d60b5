"""Noise-free outcome probabilities, from state vectors or matrix-product states."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveMatrixProductState, SaveProbabilities, SetMatrixProductState

from .dense import dense_probabilities, merged_steps
from .local import measured_qubits
from .steps import Step, append_steps, flatten, fuse, kron

MAX_STATEVECTOR_QUBITS = 26
MAX_BOND_DIMENSION = 64
# The weight that one decomposition may drop. Nothing else is ever truncated.
TRUNCATION = 1e-12

STATE_VECTOR = "state vector"
MATRIX_PRODUCT_STATE = "matrix product state"

_SMALL_QUBITS = 12
# From here on a state vector is slow enough to try a matrix-product state first.
_LARGE_QUBITS = 24
_STEPS_BETWEEN_CHECKS = 16


def ideal_probabilities(circuit: QuantumCircuit, values: np.ndarray) -> tuple[np.ndarray, str]:
    """Return the distribution of the bits for each row of values, and the method's name."""
    measured = measured_qubits(circuit)
    body = circuit.copy()
    del body.data[-len(measured) :]
    distributions = np.zeros((len(values), 2 ** len(measured)))
    # With V = I the two copies cancel entirely, and every pair reads 00.
    kicked = values.any(axis=1) | (body.num_parameters == 0)
    distributions[~kicked, 0] = 1
    distributions[kicked], method = _simulate(body, values[kicked], measured)
    return distributions, method


def _simulate(body: QuantumCircuit, values: np.ndarray, measured: list[int]) -> tuple[Any, str]:
    width = body.num_qubits
    if width <= _SMALL_QUBITS:
        body.append(SaveProbabilities(len(measured)), measured)
        binds = dict(zip(body.parameters, values.T.tolist(), strict=True))
        result = _aer("statevector").run(body, parameter_binds=[binds] if binds else None).result()
        return [result.data(row)["probabilities"] for row in range(len(values))], STATE_VECTOR
    kicks, steps = _split_kicks(body, values)
    if (width >= _LARGE_QUBITS or _is_thin(steps)) and all(len(s.sites) <= 2 for s in steps):
        found = _matrix_product_rows(kicks, steps, width, measured)
        if found is not None:
            return found, MATRIX_PRODUCT_STATE
    if width > MAX_STATEVECTOR_QUBITS:
        raise ValueError(
            f"The circuit needs {width} qubits, but a state vector holds {MAX_STATEVECTOR_QUBITS}, "
            f"and it is too entangled for a matrix-product state of bond {MAX_BOND_DIMENSION}. Any "
            f"circuit on {MAX_STATEVECTOR_QUBITS // 2} sites runs (one fewer with reference "
            "qubits), and so do free-fermion chains of any length with the source at an end."
        )
    merged = merged_steps(fuse(steps))
    return [dense_probabilities(kick + merged, measured) for kick in kicks], STATE_VECTOR


def _split_kicks(body: QuantumCircuit, values: np.ndarray) -> tuple[list[list[Step]], list[Step]]:
    """The leading gates that take parameters, bound to each row, and all other gates."""
    head = body.copy_empty_like()
    for instruction in body.data[: body.num_parameters]:
        head.append(instruction)
    del body.data[: len(head)]
    return [flatten(head.assign_parameters(row)) for row in values], flatten(body)


def _is_thin(steps: Sequence[Step]) -> bool:
    """Whether at most one gate of each copy crosses any cut between sites, as in a staircase."""
    cuts = (range(min(step.sites) // 2, max(step.sites) // 2) for step in steps)
    return max(Counter(cut for span in cuts for cut in span).values(), default=0) <= 2


def _matrix_product_rows(
    kicks: Sequence[list[Step]], steps: Sequence[Step], width: int, measured: list[int]
) -> list[np.ndarray] | None:
    """Simulate each row, or give up as soon as a bond outgrows the limit."""
    joined = _join_copies(steps)
    stride = len(joined) + 2 if _is_thin(steps) else _STEPS_BETWEEN_CHECKS
    rows = []
    for kick in kicks:
        waiting, state = kick + joined, None
        for start in range(0, len(waiting), stride):
            stage = QuantumCircuit(width)
            if state is not None:
                stage.append(SetMatrixProductState(state), stage.qubits)
            append_steps(stage, waiting[start : start + stride])
            stage.append(SaveMatrixProductState(width, label="state"), stage.qubits)
            if start + stride >= len(waiting):
                stage.append(SaveProbabilities(len(measured)), measured)
            data = _aer("matrix_product_state").run(stage).result().data(0)
            state = data["state"]
            if max(map(len, state[1])) > MAX_BOND_DIMENSION:
                return None
        rows.append(data["probabilities"])
    return rows


def _join_copies(steps: Sequence[Step]) -> list[Step]:
    """Make one gate of a gate and its conjugate: alone, either would entangle far more."""
    joined: list[Step] = []
    for step in steps:
        if joined and step.sites == tuple(qubit + 1 for qubit in joined[-1].sites):
            first = joined[-1]
            if all(qubit % 2 == 0 for qubit in first.sites):
                joined[-1] = Step(first.sites + step.sites, kron(step.matrix, first.matrix))
                continue
        joined.append(step)
    return joined


@cache
def _aer(method: str) -> AerSimulator:
    return AerSimulator(
        method=method,
        shots=1,
        # Aer's estimate for a matrix-product state assumes the worst, and would refuse.
        max_memory_mb=-1,
        matrix_product_state_truncation_threshold=TRUNCATION,
        # One above the limit, so that reaching it shows and the state is thrown away.
        matrix_product_state_max_bond_dimension=MAX_BOND_DIMENSION + 1,
    )
