"""An echo under noise, from the probe's operator in place of a density matrix.

Averaged over its random bits, an echo starts as Z on the probe and the identity elsewhere, and ends
by reading that same operator. The operator is evolved forwards from the start and backwards from
the end, and the two meet at a one-qubit gate. Parameter sets that differ only in that gate share
both halves. So six half circuits give all twelve cells of the table.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qiskit_butterfly.circuits.gates import Step, fuse, sites_of
from qiskit_butterfly.circuits.matrices import exchanged

# With fewer entries than this on the axes after a gate's, one matrix product with the gate padded
# by an identity is faster than many small ones. It changes no result.
_NARROW = 16


def echo_correlators(steps: Sequence[Step], probe: int, count: int) -> np.ndarray:
    """Return the overlap of the probe's Z with its image, for each of ``count`` parameter sets.

    The steps are Pauli transfer matrices. One that varies has a leading axis for those sets.
    """
    axis_of = _axes(steps, probe)
    steps = [step.on(map(axis_of.__getitem__, step.sites)) for step in steps]
    varying = [index for index, step in enumerate(steps) if step.matrix.ndim > 2]
    if not varying:
        varying, steps = [0], [Step((0,), np.tile(np.eye(4), (count, 1, 1))), *steps]

    def sharing(cut: int) -> list[list[int]]:
        """Group the parameter sets that agree in every step but ``cut``."""
        groups: dict[bytes, list[int]] = {}
        for row in range(count):
            key = b"".join(steps[index].matrix[row].tobytes() for index in varying if index != cut)
            groups.setdefault(key, []).append(row)
        return list(groups.values())

    cut = min(reversed(varying), key=lambda index: len(sharing(index)))
    earlier = steps[:cut]
    later = [Step(sites, matrix.swapaxes(-1, -2)) for sites, matrix, _ in steps[:cut:-1]]
    ((axis,), middle, _), found = steps[cut], np.empty(count)
    for rows in sharing(cut):
        start, end = (
            _evolved(fuse(in_row(half, rows[0])), axis_of[probe], len(axis_of))
            for half in (earlier, later)
        )
        found[rows] = (middle[rows] * _overlaps(end, start, axis)).sum(axis=(1, 2))
    return found


def in_row(steps: Sequence[Step], row: int) -> list[Step]:
    """Return the steps of one parameter set."""
    return [Step(step.sites, step.matrix[row]) if step.matrix.ndim > 2 else step for step in steps]


def _axes(steps: Sequence[Step], probe: int) -> dict[int, int]:
    """Number the qubits so that those of a gate are neighbours, if they lie on a line."""
    qubits = sorted({probe, *sites_of(steps)})
    pairs = {step.sites for step in steps if len(step.sites) == 2}
    ends = np.searchsorted(qubits, sorted(pairs)).reshape(-1, 2).T
    links = coo_array((np.ones(len(pairs)), tuple(ends)), shape=(len(qubits),) * 2)
    return {qubits[k]: axis for axis, k in enumerate(reverse_cuthill_mckee(links.tocsr()))}


def _evolved(blocks: Sequence[Step], probe: int, size: int) -> np.ndarray:
    """Evolve Z on the probe. An axis has length 1 for as long as it holds the identity."""
    shape = [4 if axis == probe else 1 for axis in range(size)]
    state = np.array([0, 0, 0, 1], np.float32)
    for axes, matrix, _ in blocks:
        tensor = exchanged(matrix) if len(axes) == 2 else matrix
        held = [slice(None), *(slice(shape[axis]) for axis in axes)]
        tensor = tensor.reshape(-1, *[4] * len(axes))[tuple(held)]
        gate = tensor.reshape(len(matrix), -1).astype(np.float32)
        behind = math.prod(shape[axes[-1] + 1 :])
        if axes[-1] - axes[0] > 1:
            inputs = np.moveaxis(state.reshape(shape), axes, (0, 1))
            outputs = gate @ inputs.reshape(gate.shape[1], -1)
            state = np.moveaxis(outputs.reshape(4, 4, *inputs.shape[2:]), (0, 1), axes)
        elif behind < _NARROW:
            wide = np.kron(gate, np.eye(behind, dtype=np.float32))
            state = state.reshape(-1, wide.shape[1]) @ wide.T
        else:
            state = gate @ state.reshape(-1, gate.shape[1], behind)
        for axis in axes:
            shape[axis] = 4
    return state.reshape(shape)


def _overlaps(end: np.ndarray, start: np.ndarray, axis: int) -> np.ndarray:
    """Return the 4 × 4 matrix left by contracting two operators over every qubit but one."""
    shared = list(map(slice, np.minimum(end.shape, start.shape)))
    shared[axis] = slice(None)
    end, start = (np.moveaxis(one[tuple(shared)], axis, 0) for one in (end, start))
    overlaps = np.zeros((4, 4))
    overlaps[: len(end), : len(start)] = end.reshape(len(end), -1) @ start.reshape(len(start), -1).T
    return overlaps
