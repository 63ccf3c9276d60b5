"""The two copies as one of Aer's matrix-product states, for long, lightly entangled chains."""

from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveMatrixProductState, SaveProbabilities, SetMatrixProductState

from qiskit_butterfly.circuits.gates import Step, append_steps
from qiskit_butterfly.circuits.matrices import entangling_strengths, kron
from qiskit_butterfly.otoc.protocol.base import BELL_OUTCOMES
from qiskit_butterfly.otoc.protocol.copies import TwoCopies as Protocol

# The simulation gives up when a bond between two sites grows beyond this, as the time grows with
# its cube. Aer is given no limit, so it never truncates a bond to fit.
MAX_BOND_DIMENSION = 64
# A gate on more sites could take a bond far beyond that limit before it is checked.
_MAX_GATE_SITES = 3
# The probability that one singular value decomposition may drop. It is far below any shot noise.
_TRUNCATION = 1e-12
# When the entangling strengths of the gates across a cut add up to more, bonds outgrow the limit.
# It only saves time: such a circuit goes straight to random states.
_MAX_STRENGTH = 2.0


@cache
def _aer() -> AerSimulator:
    return AerSimulator(
        method="matrix_product_state",
        shots=1,
        # Aer's estimate of the memory assumes the largest possible bonds, and would refuse.
        max_memory_mb=-1,
        matrix_product_state_truncation_threshold=_TRUNCATION,
    )


def is_thin(protocol: Protocol) -> bool:
    """Whether at most one gate of U crosses any cut between sites, as in a staircase."""
    crossings = Counter(cut for step in protocol.steps for cut in _cuts(protocol, step))
    return max(crossings.values(), default=0) <= 1


def is_too_entangling(protocol: Protocol) -> bool:
    """Whether the gates across some cut are so strong that an attempt would surely be wasted."""
    totals = np.zeros(protocol.num_qubits)
    for step in protocol.steps:
        if len(step.sites) == 2:
            totals[_cuts(protocol, step)] += entangling_strengths(step.matrix)[0]
    return bool(totals.max() > _MAX_STRENGTH)


def _cuts(protocol: Protocol, step: Step) -> range:
    """The cuts between sites that a gate of U crosses, each named by the last qubit before it."""
    qubits = [protocol.pair_of[site][1] for site in step.sites]
    return range(min(qubits), max(qubits), 2)


def matrix_product_probabilities(protocol: Protocol) -> np.ndarray | None:
    """Return p[V, Bell outcome], or ``None`` as soon as a bond outgrows the limit."""
    if any(len(step.sites) > _MAX_GATE_SITES for step in protocol.steps):
        return None
    # A gate and its conjugate are applied as one: alone, either would entangle far more.
    gates = [step for _, step in protocol.outline()][0 if protocol.reference_qubits else 6 :]
    first, last = protocol.num_qubits, len(gates) - len(protocol.measured)
    pairs = zip(gates[first:last:2], gates[first + 1 : last : 2], strict=True)
    joined = [Step(a.sites + b.sites, kron(b.matrix, a.matrix)) for a, b in pairs]
    steps = [*gates[:first], *joined, *gates[last:]]
    layers = [steps] if is_thin(protocol) else [_trimmed(layer) for layer in _layers(steps)]
    if protocol.reference_qubits:
        # The references are the last pair to be read, and their outcome tells V.
        found = _run(protocol, [], layers)
        return None if found is None else 4 * found.reshape(4, -1)[BELL_OUTCOMES]
    # With V = I the two copies cancel, and every pair reads 00.
    rows = np.eye(4, 4 ** len(protocol.probes))
    for row, outcome in enumerate(BELL_OUTCOMES[1:], 1):
        perturbed = protocol.pair_of[protocol.source][::-1]
        flipped = [qubit for bit, qubit in enumerate(perturbed) if outcome >> bit & 1]
        if (found := _run(protocol, flipped, layers)) is None:
            return None
        rows[row] = found
    return rows


def _run(protocol: Protocol, flipped: list[int], layers: list[list[Step]]) -> np.ndarray | None:
    """Start the ``flipped`` qubits in 1, and check the bonds after each layer."""
    state, width, measured = None, protocol.num_qubits, protocol.measured
    for layer in layers:
        stage = QuantumCircuit(width)
        if state is not None:
            stage.append(SetMatrixProductState(state), stage.qubits)
        elif flipped:
            stage.x(flipped)
        append_steps(stage, layer)
        stage.append(SaveMatrixProductState(width, label="state"), stage.qubits)
        if layer is layers[-1]:
            stage.append(SaveProbabilities(len(measured)), measured)
        data = _aer().run(stage).result().data(0)
        _, singular_values = state = data["state"]
        # Every second bond lies between two sites. The others lie between a site's two copies.
        if max(map(len, singular_values[1::2])) > MAX_BOND_DIMENSION:
            return None
    return data["probabilities"]


def _layers(steps: Sequence[Step]) -> list[list[Step]]:
    """Sort the steps into layers that cross each cut once, and so cannot grow a bond by much."""
    depth: Counter[int] = Counter()
    layers: list[list[Step]] = [[]]
    for step in steps:
        span = range(min(step.sites) // 2, max(step.sites) // 2 + 1)
        level = max(depth[site] for site in span) + (len(span) > 1)
        if level == len(layers):
            layers.append([])
        layers[level].append(step)
        for site in span:
            depth[site] = level
    return layers


def _trimmed(layer: list[Step]) -> list[Step]:
    """Add an identity on each bond that grew, because Aer truncates only at two-qubit gates."""
    bonds = {q for step in layer for q in range(min(step.sites) | 1, max(step.sites), 2)}
    return layer + [Step((qubit, qubit + 1), np.eye(4)) for qubit in sorted(bonds)]
