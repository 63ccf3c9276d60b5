"""The distance of a wall from a small target, as a least-squares problem.

It is taken on a few states, or on the whole matrix where that costs little more.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import accumulate

import numpy as np

from qiskit_butterfly.circuits.matrices import PAIR_PAULIS, adjoint

from ...brickwall.simulation import LayerMap, after_layer, bits_of, layer_maps
from ...brickwall.wall import Layout, Support, Wall
from ...solver.progress import NO_DEADLINE, Deadline
from ...solver.trust_region import Linearization


@dataclass
class StateCost:
    """‖Eψ − e^{iφ}Uψ‖² at the best φ, for the ``inputs`` ψ and the ``outputs`` Uψ.

    With E = B·A cut in the middle, the residual is Aψ − e^{iφ}B†Uψ. It has the same norm, and
    each derivative passes through at most half of the wall.
    """

    inputs: np.ndarray
    outputs: np.ndarray
    deadline: Deadline = NO_DEADLINE

    retract = staticmethod(Wall.moved)

    def residual(self, point: Wall) -> np.ndarray:
        """Return the real and imaginary parts of the difference in the middle."""
        forward, backward = _halves(point)
        early = reduce(after_layer, forward, self.inputs)
        late = reduce(after_layer, backward, self.outputs)
        return (early - np.exp(1j * np.angle(np.vdot(late, early))) * late).ravel().view(float)

    def linearize(self, point: Wall) -> Linearization:
        """Return the Gauss-Newton model, in which a change of phase costs nothing."""
        forward, backward = _halves(point)
        early = list(accumulate(forward, after_layer, initial=self.inputs))
        late = list(accumulate(backward, after_layer, initial=self.outputs))
        phase = np.exp(1j * np.angle(np.vdot(late[-1], early[-1])))
        # The states that enter each layer, times i, and the layers between them and the cut.
        starts = [(1j * early[level], forward[level:]) for level in range(len(forward))]
        starts += [(1j * phase * late[k], backward[k:]) for k in range(len(backward), 0, -1)]
        size, count = self.inputs.shape
        jacobian = np.empty((point.layout.num_parameters, size, count), dtype=complex)
        for (states, path), gates in zip(starts, _generators(point.layout), strict=True):
            table = _with_phases(states)
            for own, places in gates:
                self.deadline.check()
                tangents = reduce(np.add, (table.take(rows.T, axis=0) for rows in places))
                tangents = reduce(after_layer, path, tangents.reshape(size, -1))
                jacobian[own] = tangents.reshape(size, -1, count).swapaxes(0, 1)
        flat = jacobian.reshape(len(jacobian), -1).view(float)
        along_phase = flat @ (1j * early[-1]).ravel().view(float)
        return Linearization(flat @ flat.T - np.outer(along_phase, along_phase), flat.dot)


@dataclass
class WholeCost:
    """‖R − 1‖²/2ⁿ at the best phase, for the remainder R = A·U†·B of a wall E = B·A.

    ``inverse`` is U†. A generator that is carried to the cut is a Hermitian matrix T, so the real
    matrix Re T + Im T holds all of it. That halves the Jacobian.
    """

    inverse: np.ndarray

    retract = staticmethod(Wall.moved)

    def residual(self, point: Wall) -> np.ndarray:
        """Return the Hermitian matrix (R − R†)/2i, and the norm of the rest of R − 1."""
        identity = np.eye(len(self.inverse), dtype=complex)
        layers, cut = layer_maps(point), point.layout.middle
        early = reduce(after_layer, layers[:cut], self.inverse)
        remainder = early @ reduce(after_layer, layers[cut:], identity)
        remainder *= np.exp(-1j * np.angle(remainder.trace())) / 2
        mirrored = adjoint(remainder)
        odd, even = remainder - mirrored, remainder + mirrored - identity
        rest = math.sqrt(np.vdot(even, even).real)
        return np.concatenate([(odd.imag - odd.real).ravel(), [rest]]) / math.sqrt(len(odd))

    def linearize(self, point: Wall) -> Linearization:
        """Return the Gauss-Newton model. No generator has a trace, so none changes the phase."""
        size = len(self.inverse)
        layers = layer_maps(point)
        early = reduce(after_layer, layers[: point.layout.middle], np.eye(size, dtype=complex))
        # T = V†·P·V, where P is a Pauli and V leads from the cut to its gate.
        paths = accumulate(layers[:-1], after_layer, initial=adjoint(early))
        jacobian = np.empty((point.layout.num_parameters, size, size))
        for path, gates in zip(paths, _generators(point.layout), strict=True):
            # The real parts of V times 1, i, −1 and −i. An imaginary part is one block earlier.
            real, imaginary = path.real.copy(), path.imag.copy()
            table = np.concatenate([real, -imaginary, -real, imaginary])
            back = np.concatenate([real - imaginary, real + imaginary]) / math.sqrt(size)
            for own, places in gates:
                both = (np.concatenate([rows, rows - size], axis=1) for rows in places)
                parts = (table.take(rows, axis=0) for rows in both)
                np.matmul(back.T, reduce(np.add, parts), out=jacobian[own])
        flat = jacobian.reshape(len(jacobian), -1)
        return Linearization(flat @ flat.T, lambda residual: flat @ residual[:-1])


def _halves(wall: Wall) -> tuple[list[LayerMap], list[LayerMap]]:
    """Return the layers before the middle, and the inverses of the others from the end inwards."""
    cut = wall.layout.middle
    first = next(slot for level, _, slot in wall.layout.places if level >= cut)
    gates = np.concatenate([wall.gates[:first], adjoint(wall.gates[first:])])
    layers = layer_maps(Wall(wall.layout, gates))
    return layers[:cut], layers[cut:][::-1]


def _with_phases(states: np.ndarray) -> np.ndarray:
    """Return the states times 1, i, −1 and −i. Any Pauli string only picks among these rows."""
    return np.concatenate([states, 1j * states, -states, -1j * states])


@lru_cache(maxsize=32)
def _generators(layout: Layout) -> list[list[tuple[slice, list[np.ndarray]]]]:
    """Return each layer's gates: their entries of a step, and the Pauli rows of their places."""
    ends = [0, *layout.directions.sum(axis=1).cumsum().tolist()]
    layers: list[dict[int, list[np.ndarray]]] = [{} for _ in layout.layers]
    for level, support, slot in layout.places:
        rows = _pauli_rows(layout.num_qubits, support, tuple(layout.directions[slot]))
        layers[level].setdefault(slot, []).append(rows)
    return [[(slice(*ends[slot : slot + 2]), own[slot]) for slot in own] for own in layers]


@lru_cache(maxsize=128)
def _pauli_rows(num_qubits: int, support: Support, mask: tuple[bool, ...]) -> np.ndarray:
    """Return [Pauli, row]: where each row of P·ψ is among the rows of :func:`_with_phases`."""
    matrices = PAIR_PAULIS[list(mask)]
    columns = np.abs(matrices[:, :1]).argmax(axis=2)
    flips = sum((columns >> k & 1) << qubit for k, qubit in enumerate(support))
    turns = np.rint(np.angle(matrices.sum(axis=2)) / (np.pi / 2)).astype(int) % 4
    rows = np.arange(2**num_qubits) ^ flips
    return (rows + (turns[:, bits_of(num_qubits, support)] << num_qubits)).astype(np.int32)
