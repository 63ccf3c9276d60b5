"""Narrow circuits without noise, from state vectors of one copy.

The Bell measurements find the Pauli string Q on the probes with the weight that Q has in
O = U V U†. That weight is a trace over the other sites, and so a mean over their states φ:

    p(Q | V) ∝ mean over φ of ‖Σ_ab Q*[a, b] ⟨a| O |b, φ⟩‖²

where a and b run over the probes' basis states. A whole basis of φ gives it exactly, from 4ⁿ
amplitudes. One random φ has an error of order 2^(−n/2), so on many sites a few of them are enough.
This is known as typicality, and it serves for the trace of a correlator too.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from qiskit_butterfly.circuits.gates import Step, apply_gates, fuse, inverted, sites_of
from qiskit_butterfly.circuits.matrices import PAULIS
from qiskit_butterfly.otoc.protocol.base import Question

from .local import Answer
from .schedule import clusters

# One probe on this many sites takes 270 MB for each array of amplitudes, of which several are held.
MAX_SITES = 24
# Up to this many sites, a whole basis in double precision takes no time to speak of.
MAX_WHOLE_SITES = 8
# A random state of d amplitudes scatters less than d shots do. With this many amplitudes for each
# shot, the states add at most a quarter to the variance.
_AMPLITUDES_PER_SHOT = 4
# This bounds the time, and leaves a scatter of at most 1e-3, which is added to the error bar.
_MAX_AMPLITUDES = 2**20
# Gates are multiplied into matrices on this many qubits. BLAS applies such a matrix in little more
# time than it takes to read the state.
_CLUSTER_QUBITS = 5
# Takes the four entries of a probe's matrix to the amplitudes of I, X, Y and Z, up to phases.
_TO_PAULIS = (PAULIS.real + PAULIS.imag).reshape(4, 4).astype(np.float32)


def num_states(num_sites: int, shots: int) -> int:
    """Return how many states stand in for a trace over so many sites."""
    size = 2**num_sites
    count = min(math.ceil(min(_AMPLITUDES_PER_SHOT * shots, _MAX_AMPLITUDES) / size), size)
    return size if num_sites < MAX_WHOLE_SITES else count


def _trace_states(num_sites: int, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Return a whole basis, or fewer states of random phases. Single precision errs by 1e-6."""
    size, count = 2**num_sites, num_states(num_sites, shots)
    if count == size:
        return np.eye(size, dtype=complex if num_sites < MAX_WHOLE_SITES else np.complex64)
    angles = np.float32(2 * np.pi) * rng.random((count, size), dtype=np.float32)
    return (np.cos(angles) + 1j * np.sin(angles)) / np.float32(size**0.5)


def _answer(values: np.ndarray, each: np.ndarray, size: int) -> Answer:
    """Add the variance of the mean of ``each``, a correlator by [state, ...] in [−1, 1]."""
    if len(each) == size:
        return Answer(values, "state vector")
    # A variance from 16 states is good to about a third. For fewer, an upper bound is used.
    bound = np.maximum(1 - each.mean(axis=0) ** 2, 0) / size
    variance = each.var(axis=0, ddof=1) if len(each) >= 16 else bound
    return Answer(values, "random states", variance / len(each))


def pauli_weights(asked: Question, shots: int, rng: np.random.Generator) -> Answer:
    """Return p[V, Q], and the variance of the first probe's correlator.

    That probe's letter is the lowest digit of Q, in base 4.
    """
    steps, width = _merged(asked.steps, asked.sites), len(asked.sites)
    probes = [asked.sites.index(probe) for probe in reversed(asked.probes)]
    states = _trace_states(width - len(probes), shots, rng)
    # The amplitudes are indexed [φ, each probe's b, each qubit], with the highest qubit first.
    start = np.zeros((len(states), *[2] * (len(probes) + width)), states.dtype)
    axes = [axis for b, qubit in enumerate(probes, 1) for axis in (-1 - qubit, b)]
    a_equals_b = tuple(np.indices([2] * len(probes)).repeat(2, axis=0))
    np.moveaxis(start, axes, range(len(axes)))[a_equals_b] = states.reshape(
        -1, *[2] * (width - len(probes))
    )
    start = apply_gates(start, inverted(steps))
    # With V = I, O is the identity too. So it is left in any row that is not asked for.
    weights = np.tile(np.eye(1, 4 ** len(probes)), (len(states), 4, 1))
    for row in asked.rows[1:]:
        end = apply_gates(start, [Step((asked.sites.index(asked.source),), PAULIS[row]), *steps])
        end = np.moveaxis(end, axes, range(len(axes)))
        for done in range(len(probes)):
            end = _TO_PAULIS @ end.reshape(4**done, 4, -1)
        end = np.square(np.abs(end)).reshape(-1, *states.shape).sum(axis=2, dtype=float).T
        weights[:, row] = end / end.sum(axis=1, keepdims=True)
    each = correlator_of(weights[:, asked.rows[1:]], asked)
    return _answer(weights.mean(axis=0), each, states.shape[1])


def correlator_of(weights: np.ndarray, asked: Question) -> np.ndarray:
    """Return the mean of the entries that are asked for, from weights by [..., V, letter]."""
    read = [1, 2, 3] if asked.bases == (0,) else list(asked.bases)
    kept = weights[..., 0] + weights[..., read].mean(axis=-1)
    return 2 * kept.mean(axis=-1) - 1


def correlators(asked: Question, shots: int, rng: np.random.Generator) -> Answer:
    """Return Re tr(ρ (B† V B V)^order) for one string, by [row, basis].

    That is Re ⟨B ψ| V (B V B† V)^(order − 1) |B V ψ⟩, summed over the vectors ψ that make up ρ.
    """
    sites = [*asked.sites, *sorted(sites_of(asked.state or []).difference(asked.sites))]
    if asked.state is None:
        vectors = _trace_states(len(sites), shots, rng)
    else:
        vectors = np.eye(
            1, 2 ** len(sites), dtype=np.complex64 if len(sites) > MAX_WHOLE_SITES else complex
        )
        vectors = apply_gates(vectors, _merged(asked.state, sites))
    forwards = _merged(asked.steps, sites)
    back = inverted(forwards)
    values = np.ones((len(vectors), 4, 4))
    kicks = {row: _merged(asked.kick_of(row), sites) for row in asked.rows[1:]}
    undone = apply_gates(vectors, back)
    plain = {row: apply_gates(undone, kick + forwards) for row, kick in kicks.items()}
    for basis in asked.bases:
        pauli = [Step((sites.index(site),), PAULIS[basis]) for site in asked.strings[0]]
        undone = apply_gates(vectors, pauli + back)
        for row, kick in kicks.items():
            there = kick + forwards + pauli
            again = back + inverted(kick) + forwards + pauli + back + there
            end = apply_gates(undone, there + again * (asked.order - 1))
            values[:, row, basis] = (plain[row].conj() * end).real.sum(axis=1, dtype=float)
    size = vectors.shape[1] if asked.state is None else 1
    return _answer(values.mean(axis=0), values[:, 1, asked.bases[0]], size)


def _merged(steps: Iterable[Step], sites: Sequence[int]) -> list[Step]:
    """Put site ``sites[k]`` on qubit k, and multiply the steps into a few larger matrices."""
    placed = fuse(step.on(map(sites.index, step.sites)) for step in steps)
    merged = []
    for cluster in clusters(placed, _CLUSTER_QUBITS):
        qubits = sorted(sites_of(cluster))
        local = [step.on(map(qubits.index, step.sites)) for step in cluster]
        columns = apply_gates(np.eye(2 ** len(qubits), dtype=complex), local)
        merged.append(Step(tuple(qubits), columns.T))
    return merged
