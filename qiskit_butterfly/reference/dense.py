"""Commutators from the full unitary."""

import numpy as np
from qiskit.quantum_info import Operator, Statevector
from scipy.linalg import eigh, schur

from qiskit_butterfly.circuits.gates import Step, circuit_of, fuse, sites_of
from qiskit_butterfly.circuits.matrices import PAULIS, adjoint
from qiskit_butterfly.velocity.problem import Problem

MAX_DENSE_SITES = 12


class DenseCommutator:
    """C_j(t) of any Hamiltonian or Floquet circuit, from one diagonalisation."""

    method = "dense diagonalisation"

    def __init__(self, problem: Problem) -> None:
        if problem.num_sites > MAX_DENSE_SITES:
            raise ValueError(
                f"hamiltonian couples {problem.num_sites} sites, but exact answers stop at "
                f"{MAX_DENSE_SITES}, unless it is an open free-fermion chain with the source at "
                "an end, at infinite temperature and for the mean over all Paulis."
            )
        self._num_sites = problem.num_sites
        # Each evaluation is costly on a large system, so a scan must not run far ahead.
        self.times_at_once = 16 if problem.num_sites < 8 else 1
        self._source, self._pair, self._density = problem.source, problem.pair, None
        if problem.state is not None:
            parts = problem.state.preparations
            self._density = sum(_density(one, problem.num_sites) for one in parts) / len(parts)
        self._prepare(problem)
        source_bit = np.arange(2**problem.num_sites) >> problem.source & 1
        self._by_source_bit = np.argsort(source_bit, kind="stable")

    def _prepare(self, problem: Problem) -> None:
        if problem.dynamics.hamiltonian is None:
            assert problem.circuits is not None
            unitary = Operator(circuit_of(problem.circuits.gates(1), problem.num_sites)).data
            triangle, self._modes = schur(unitary, output="complex")
            self._energies = -np.angle(np.diag(triangle))
        else:
            matrix = problem.dynamics.hamiltonian.to_operator().to_matrix()
            self._energies, self._modes = eigh(matrix if matrix.imag.any() else matrix.real)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Return C by [time, site]."""
        return np.array([self._at(time) for time in times]).reshape(-1, self._num_sites)

    def _unitary(self, time: float) -> np.ndarray:
        """Return U(t), with the columns in which the source is 0 first."""
        inverse_modes = self._modes[self._by_source_bit].conj().T
        right = np.multiply(np.exp(-1j * time * self._energies)[:, None], inverse_modes, order="C")
        # With real modes, the real and imaginary parts go through one real product.
        return (self._modes @ right.view(self._modes.dtype)).view(complex)

    def _at(self, time: float) -> np.ndarray:
        if self._pair or self._density is not None:
            return self._in_a_state(self._unitary(time)[:, np.argsort(self._by_source_bit)])
        from_zero, from_one = np.split(self._unitary(time), 2, axis=1)
        # The evolved |0><0| and |0><1| of the source stand for its three Paulis.
        projector, ladder = from_zero @ from_zero.conj().T, from_zero @ from_one.conj().T
        untouched = [
            self._traced_weight(projector, site) + self._traced_weight(ladder, site)
            for site in range(self._num_sites)
        ]
        return np.maximum(2 - np.array(untouched) / len(projector), 0)

    def _in_a_state(self, unitary: np.ndarray) -> np.ndarray:
        """T[V, W] is Re tr(B ρ(t) W B W), where B = U V U† and ρ(t) serve all sites."""
        size, inverse = len(unitary), adjoint(unitary)
        density = None if self._density is None else unitary @ self._density @ inverse
        kicks, reads = (PAULIS[[k]] for k in self._pair) if self._pair else (PAULIS[1:],) * 2
        # The map that takes a site's part of B to the sum of W B W.
        turn = np.einsum("wac,wdb->abcd", reads, reads)
        total = np.zeros(self._num_sites)
        for kick in kicks:
            kicked = (kick.T @ unitary.reshape(-1, 2, 2**self._source)).reshape(size, size)
            spread = kicked @ inverse
            weighted = spread / size if density is None else spread @ density
            for site in range(self._num_sites):
                shape = 2 * (size >> site + 1, 2, 1 << site)
                turned = np.einsum(
                    "abcd,icjkdl->iajkbl", turn, spread.reshape(shape), optimize=True
                )
                # The sum of W B W is Hermitian, so this is the trace of the product.
                total[site] += np.vdot(turned, weighted).real
        return np.maximum(2 - 2 * (total if self._pair else (7 + total) / 16), 0)

    def _traced_weight(self, operator: np.ndarray, site: int) -> float:
        """Return the squared norm of the partial trace over one site."""
        shape = (2 ** (self._num_sites - site - 1), 2, 2**site)
        blocks = operator.reshape(shape + shape)
        traced = blocks[:, 0, :, :, 0] + blocks[:, 1, :, :, 1]
        return float(np.vdot(traced, traced).real)


def _density(preparation: list[Step], num_sites: int) -> np.ndarray:
    """Return the density matrix that these gates make on the first qubits."""
    width = max([num_sites - 1, *sites_of(preparation)]) + 1
    if width > 2 * MAX_DENSE_SITES:
        raise ValueError(
            f"initial_state is prepared on {width} qubits, but exact answers stop at "
            f"{2 * MAX_DENSE_SITES}."
        )
    state = Statevector.from_int(0, (2,) * width)
    for sites, matrix, _ in fuse(preparation):
        state = state.evolve(Operator(matrix), list(sites))
    vectors = state.data.reshape(-1, 2**num_sites)
    return vectors.T @ vectors.conj()


class StepsCommutator(DenseCommutator):
    """C_j(t) of circuits that differ from step to step, from their product."""

    method = "dense matrices"

    def _prepare(self, problem: Problem) -> None:
        assert problem.circuits is not None
        self._steps = [fuse(step) for step in problem.circuits.steps]
        self._count, self._product = 0, Operator(np.eye(2**problem.num_sites))

    def _unitary(self, time: float) -> np.ndarray:
        if time < self._count:
            self._count, self._product = 0, Operator(np.eye(2**self._num_sites))
        for step in self._steps[self._count : int(time)]:
            for sites, matrix, _ in step:
                self._product = self._product.compose(matrix, list(sites))
        self._count = int(time)
        return self._product.data[:, self._by_source_bit]
