"""A circuit as plain matrices in a file, from which it can be rebuilt exactly."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from .gates import Step


def encode_gates(gates: Sequence[Step]) -> dict[str, Any]:
    """Return the gates as JSON values: matrices are little-endian complex doubles, in base 64."""
    packed = b"".join(gate.matrix.astype("<c16").tobytes() for gate in gates)
    return {
        "qubits": [list(gate.sites) for gate in gates],
        "matrices": base64.b64encode(packed).decode(),
    }


def decode_gates(encoded: dict[str, Any]) -> list[Step]:
    """Invert :func:`encode_gates`."""
    entries = np.frombuffer(base64.b64decode(encoded["matrices"]), dtype="<c16")
    gates, start = [], 0
    for qubits in encoded["qubits"]:
        size = 2 ** len(qubits)
        gates.append(Step(tuple(qubits), entries[start : start + size**2].reshape(size, -1).copy()))
        start += size**2
    return gates
