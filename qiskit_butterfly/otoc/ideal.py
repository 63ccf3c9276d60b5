"""Noise-free outcome probabilities from Aer."""

from __future__ import annotations

from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveProbabilities

from .local import measured_qubits

MAX_STATEVECTOR_QUBITS = 26


@cache
def _aer(method: str) -> AerSimulator:
    return AerSimulator(
        method=method, max_memory_mb=-1, matrix_product_state_truncation_threshold=1e-12
    )


def ideal_probabilities(circuit: QuantumCircuit, values: np.ndarray) -> np.ndarray:
    """Return the distribution of the circuit's bits for each row of parameter values."""
    measured = measured_qubits(circuit)
    body = circuit.copy()
    del body.data[-len(measured) :]
    body.append(SaveProbabilities(len(measured)), measured)
    method = "statevector" if circuit.num_qubits <= 20 else "matrix_product_state"
    binds = [dict(zip(circuit.parameters, values.T.tolist(), strict=True))] if values.size else None
    result = _aer(method).run(body, shots=1, parameter_binds=binds).result()
    return np.array([result.data(row)["probabilities"] for row in range(len(values))])
