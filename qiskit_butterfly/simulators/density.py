"""Narrow circuits with noise, exactly.

A density matrix or an operator is held as its coefficients in the Pauli basis, and a channel as its
Pauli transfer matrix.
"""

from collections.abc import Sequence

import numpy as np

from qiskit_butterfly.circuits.gates import Step, apply_gates, fuse, sites_of
from qiskit_butterfly.circuits.graphs import along_open_chains

from .schedule import narrow_order

# A density matrix of this many qubits takes 134 MB, and a gate needs three at once.
MAX_LIVE_QUBITS = 12

# In the Pauli basis: the state |0⟩, the trace, and the probabilities of reading 0 and 1.
_ZERO_STATE = np.array([1.0, 0, 0, 1])
_TRACE = np.array([[1.0, 0, 0, 0]])
_Z_BASIS = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])


def check_live_qubits(count: float) -> None:
    """Refuse a circuit that neither a density matrix nor the operator network can take."""
    if count > MAX_LIVE_QUBITS:
        raise ValueError(
            f"This circuit keeps {count:.0f} qubits alive at once, but the noisy simulator holds "
            f"{MAX_LIVE_QUBITS} with two copies, initial_state, an order above 1 or a perturbation "
            "that entangles. Without those it takes any width, so use copies=1 if you can, or else "
            "fewer sites. Clifford circuits run at any width, and plan() works for any circuit."
        )


def distribution(steps: Sequence[Step], readouts: dict[int, np.ndarray]) -> np.ndarray:
    """Return the probabilities of the measured bits, for a circuit that starts from zeros.

    A qubit joins the density matrix at its first gate and is traced out after its last. So the cost
    depends on how many qubits are alive at once, and not on the width of the circuit.
    """
    blocks = narrow_order(fuse([*steps, *(Step((qubit,), np.eye(4)) for qubit in readouts)]))
    last = {qubit: index for index, block in enumerate(blocks) for qubit in block.sites}
    alive: dict[int, float] = {}
    for index, (sites, _, _) in enumerate(blocks):
        # A qubit that has been read keeps two numbers in place of four, and so counts as half.
        alive |= {q: 1 if last[q] > index else 0.5 * (q in readouts) for q in sites}
        check_live_qubits(sum(alive.values()))
    state = np.ones(())
    axes: list[int] = []
    for index, (sites, matrix, _) in enumerate(blocks):
        qubits = list(reversed(sites))
        tensor = matrix.reshape((4,) * 2 * len(sites))
        for k, qubit in reversed(list(enumerate(qubits))):
            if qubit not in axes:
                tensor = np.tensordot(tensor, _ZERO_STATE, (len(qubits) + k, 0))
            if last[qubit] == index:
                reader = readouts[qubit] @ _Z_BASIS if qubit in readouts else _TRACE
                tensor = np.moveaxis(np.tensordot(reader, tensor, (1, k)), 0, k)
        inputs = [axes.index(qubit) for qubit in qubits if qubit in axes]
        state = np.tensordot(tensor, state, (range(len(qubits), tensor.ndim), inputs))
        axes = qubits + [qubit for qubit in axes if qubit not in qubits]
        axes = [qubit for axis, qubit in enumerate(axes) if state.shape[axis] > 1]
        state = state.squeeze()
    return state.transpose([axes.index(qubit) for qubit in reversed(readouts)]).ravel()


def overlaps(
    string: Sequence[int], first: list[Step], middles: list[list[Step]], last: list[Step]
) -> list[float]:
    """Return the overlap of a string of Z with its image, for each of some middles of a circuit.

    The string is evolved forwards through ``first``, and backwards through the circuit's end, whose
    transposed matrices ``last`` holds. All the middles share both.
    """
    steps = first + middles[0] + last
    # Gates on neighbouring axes are several times quicker.
    chain = along_open_chains({step.sites for step in steps if len(step.sites) == 2}) or []
    axes = list(dict.fromkeys([*chain, *sorted(sites_of(steps).union(string))]))
    check_live_qubits(len(axes))

    def through(operator: np.ndarray, part: list[Step]) -> np.ndarray:
        return apply_gates(operator, fuse(step.on(map(axes.index, step.sites)) for step in part))

    start = np.eye(1, 4 ** len(axes), sum(3 * 4 ** axes.index(q) for q in string), np.float32)[0]
    forwards, backwards = through(start, first), through(start, last)
    return [float((backwards * through(forwards, one)).sum(dtype=float)) for one in middles]
