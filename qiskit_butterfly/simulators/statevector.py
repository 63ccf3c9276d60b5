"""The outcomes of the two copies, from state vectors of one copy.

The Bell measurements find the Pauli string Q on the probes with the weight that Q has in
O = U V U†. That weight is a trace over the other sites, and so a mean over their states φ:

    p(Q | V) ∝ mean over φ of ‖Σ_ab Q*[a, b] ⟨a| O |b, φ⟩‖²

where a and b run over the probes' basis states. A whole basis of φ gives it exactly, from 4ⁿ
amplitudes. One random φ has an error of order 2^(−n/2), so on many sites a few of them are enough.
This is known as typicality.
"""

import math
from collections.abc import Sequence

import numpy as np

from qiskit_butterfly.circuits.gates import Step, fuse, inverted, sites_of
from qiskit_butterfly.circuits.matrices import PAULIS, adjoint
from qiskit_butterfly.otoc.protocol.base import BELL_OUTCOMES
from qiskit_butterfly.otoc.protocol.echo import Echo
from qiskit_butterfly.otoc.protocol.experiments import Protocol

from .schedule import clusters

# One probe on this many sites takes 270 MB for each array of amplitudes, of which several are held.
MAX_TYPICAL_SITES = 24
# A random state of d amplitudes scatters less than d shots do. With this many amplitudes for each
# shot, the states add at most a quarter to the variance.
_AMPLITUDES_PER_SHOT = 4
# This bounds the time, and leaves a scatter of at most 5e-4, which is added to the error bar.
_MAX_AMPLITUDES = 2**20
# A variance from this many states is good to about a third. For fewer, an upper bound is used.
_FEWEST_FOR_A_SCATTER = 16
# Gates are multiplied into matrices on this many qubits. BLAS applies such a matrix in little more
# time than it takes to read the state.
_CLUSTER_QUBITS = 5
# Up to this width a state is evolved in double precision, which then costs no more time.
_MAX_DOUBLE_QUBITS = 10
# A mixed state of more vectors than its dimension over this number is quicker as a matrix.
_FEW_VECTORS = 8
# Takes the four entries of a probe's matrix to the amplitudes of its Bell outcomes, up to phases.
_BELL = (PAULIS.real + PAULIS.imag)[BELL_OUTCOMES].reshape(4, 4).astype(np.float32)


def exact_probabilities(protocol: Protocol, dtype: type = complex) -> np.ndarray:
    """Return p[V, Bell outcome], from a whole basis of the sites that are not probes."""
    basis: np.ndarray = np.eye(2 ** (len(protocol.sites) - len(protocol.probes)), dtype=dtype)
    return _weights(protocol, basis).mean(axis=0)


def typical_probabilities(
    protocol: Protocol, shots: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Return p[V, Bell outcome] for one probe, and the variance that random states add to OTOC."""
    size = 2 ** (len(protocol.sites) - 1)
    count = math.ceil(min(_AMPLITUDES_PER_SHOT * shots, _MAX_AMPLITUDES) / size)
    # Single precision errs by about 1e-6, far below the shot noise of any allowed run.
    if count >= size:
        return exact_probabilities(protocol, np.complex64), 0.0
    angles = np.float32(2 * np.pi) * rng.random((count, size), dtype=np.float32)
    weights = _weights(protocol, np.cos(angles) + 1j * np.sin(angles))
    # The OTOC is the probability of finding the identity, averaged over V.
    otocs = weights[:, :, 0].mean(axis=1)
    bound = max(otocs.mean() * (1 - otocs.mean()), 0) / size
    variance = otocs.var(ddof=1) if count >= _FEWEST_FOR_A_SCATTER else bound
    return weights.mean(axis=0), float(variance / count)


def _weights(protocol: Protocol, states: np.ndarray) -> np.ndarray:
    """Return p[φ, V, Bell outcome]. Each row of ``states`` is a φ, on all sites but the probes."""
    qubit_of = {site: qubit for qubit, site in enumerate(protocol.sites)}
    steps = _merged([step.on(qubit_of[site] for site in step.sites) for step in protocol.steps])
    width, probes = len(qubit_of), [qubit_of[probe] for probe in reversed(protocol.probes)]
    # The amplitudes are indexed [φ, each probe's b, each qubit], with the highest qubit first.
    shape = (len(states), *[2] * (len(probes) + width))
    b_axes, a_axes = range(1, len(probes) + 1), [-1 - qubit for qubit in probes]

    def probes_first(amplitudes: np.ndarray) -> np.ndarray:
        axes = [axis for pair in zip(a_axes, b_axes, strict=True) for axis in pair]
        return np.moveaxis(amplitudes, axes, range(len(axes)))

    start = np.zeros(shape, states.dtype)
    a_equals_b = tuple(np.indices([2] * len(probes)).repeat(2, axis=0))
    probes_first(start)[a_equals_b] = states.reshape(-1, *[2] * (width - len(probes)))
    start = _evolved(start, [Step(step.sites, adjoint(step.matrix)) for step in steps[::-1]])
    weights = np.zeros((len(states), 4, 4 ** len(probes)))
    # With V = I, O is the identity too.
    weights[:, 0, 0] = 1
    for row, pauli in enumerate(PAULIS[1:], 1):
        perturbation = Step((qubit_of[protocol.source],), pauli)
        end = probes_first(_evolved(start, [perturbation, *steps]))
        for done in range(len(probes)):
            end = _BELL @ end.reshape(4**done, 4, -1)
        end = np.square(np.abs(end)).reshape(-1, *states.shape)
        weights[:, row] = end.sum(axis=2, dtype=float).T
    return weights / weights.sum(axis=2, keepdims=True)


def _merged(steps: Sequence[Step]) -> list[Step]:
    """Multiply the steps into a few larger matrices."""
    merged = []
    for cluster in clusters(steps, _CLUSTER_QUBITS):
        qubits = sorted(sites_of(cluster))
        local = [step.on(map(qubits.index, step.sites)) for step in cluster]
        columns = _evolved(np.eye(2 ** len(qubits), dtype=complex), local)
        merged.append(Step(tuple(qubits), columns.T))
    return merged


def _evolved(states: np.ndarray, steps: Sequence[Step]) -> np.ndarray:
    """Apply the steps to the states. Qubit k is bit k of an amplitude's flat index."""
    shape = states.shape
    buffers = [np.empty(states.size, states.dtype) for _ in range(2)]
    for index, (qubits, matrix, _) in enumerate(steps):
        out, side, matrix = buffers[index % 2], len(matrix), matrix.astype(states.dtype)
        if qubits != tuple(range(qubits[0], qubits[0] + len(qubits))):
            axes = [-1 - qubit for qubit in reversed(qubits)]
            tensor = states.reshape(-1, *[2] * (max(qubits) + 1))
            gate = matrix.reshape([2] * 2 * len(qubits))
            product = np.tensordot(gate, tensor, (range(len(qubits), gate.ndim), axes))
            out.reshape(tensor.shape)[:] = np.moveaxis(product, range(len(qubits)), axes)
        elif qubits[0]:
            split = -1, side, 1 << qubits[0]
            np.matmul(matrix, states.reshape(split), out=out.reshape(split))
        else:
            np.matmul(states.reshape(-1, side), matrix.T, out=out.reshape(-1, side))
        states = out
    return states.reshape(shape)


def state_table(echo: Echo) -> np.ndarray:
    """Return Re tr(ρ W(t) V W(t) V) by [W, V]. Rows that the echo does not run are left at 1."""
    order = [*echo.sites, *sorted({*echo.homes}.difference(echo.sites))]
    width, size = len(order), 2 ** len(echo.sites)
    before, gates = (
        [step.on(map(order.index, step.sites)) for step in steps]
        for steps in (echo.state or [], inverted(echo.steps))
    )
    state = np.zeros(2**width, complex if width <= _MAX_DOUBLE_QUBITS else np.complex64)
    state[0] = 1
    # Each row is a vector on the sites in use, and ρ is the sum of their projectors.
    vectors = _evolved(state, fuse(before)).reshape(-1, size)
    source, probe = order.index(echo.probes[0]), order.index(echo.source)
    method = _table_from_matrices if len(vectors) > size / _FEW_VECTORS else _table_from_vectors
    table, rows = np.ones((4, 4)), list(echo.rows[1:])
    kicks = [Step((probe,), PAULIS[row]) for row in rows]
    table[rows, 1:] = method(vectors, _merged(gates), source, kicks)
    return table


def _table_from_vectors(
    vectors: np.ndarray, steps: list[Step], source: int, kicks: list[Step]
) -> list[list[float]]:
    """Find each Re⟨W(t) ψ| V |W(t) V ψ⟩.

    ψ and V ψ are sums of |a⟩|φ⟩, where a is the source's bit. If the source is not entangled, one φ
    is enough, and two evolutions serve all three V.
    """
    halves = vectors.reshape(-1, 2, 1 << source).swapaxes(0, 1).reshape(2, -1)
    weights, factors = np.linalg.eigh(halves @ adjoint(halves))
    factors = factors[:, weights > np.finfo(weights.dtype).eps]
    rests = (adjoint(factors) @ halves).reshape(len(factors.T), -1, 1 << source)
    basis = np.zeros((2, *rests.shape[:2], 2, 1 << source), vectors.dtype)
    basis[0, :, :, 0] = basis[1, :, :, 1] = rests
    forward = _evolved(basis.reshape(-1, vectors.size), steps)
    undoing = [Step(step.sites, adjoint(step.matrix)) for step in reversed(steps)]
    mixing = (PAULIS @ factors).reshape(4, -1).astype(vectors.dtype)
    table = []
    for kick in kicks:
        plain, *kicked = mixing @ _evolved(forward, [kick, *undoing])
        ends = (
            _evolved(one, [Step((source,), v)]) for one, v in zip(kicked, PAULIS[1:], strict=True)
        )
        table.append([_overlap(plain, end) for end in ends])
    return table


def _table_from_matrices(
    vectors: np.ndarray, steps: list[Step], source: int, kicks: list[Step]
) -> list[list[float]]:
    """Find the same from the matrices of ρ and W(t), all of them transposed."""
    size = vectors.shape[1]
    density, unitary = (
        adjoint(vectors) @ vectors,
        _evolved(np.eye(size, dtype=vectors.dtype), steps),
    )
    row_bit, table = source + size.bit_length() - 1, []
    for kick in kicks:
        evolved = _evolved(unitary, [kick]) @ adjoint(unitary)
        weighted = density @ evolved
        ends = (_evolved(evolved, [Step((source,), v), Step((row_bit,), v.T)]) for v in PAULIS[1:])
        table.append([_overlap(weighted, end) for end in ends])
    return table


def _overlap(first: np.ndarray, second: np.ndarray) -> float:
    return float((first.conj() * second).real.sum(dtype=float))
