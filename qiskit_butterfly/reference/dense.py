"""Commutators from the full unitary. Gates are multiplied by Qiskit, and not by our simulators."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from qiskit.quantum_info import Operator, Statevector
from scipy.linalg import eigh, schur

from qiskit_butterfly.circuits.gates import Step, circuit_of, fuse, past_cone, sites_of
from qiskit_butterfly.circuits.matrices import PAULIS, adjoint
from qiskit_butterfly.circuits.terms import PauliSum
from qiskit_butterfly.otoc.states import State

from .limits import MAX_NUMBERS

MAX_SITES = int(math.log(MAX_NUMBERS, 4))


def evolution(hamiltonian: PauliSum) -> Callable[[float], np.ndarray]:
    """Return U(t) = exp(−iHt) as a function of t, from one diagonalisation."""
    matrix = hamiltonian.to_operator().to_matrix()
    return _from_modes(*eigh(matrix if matrix.imag.any() else matrix.real))


def powers(period: Sequence[Step], num_sites: int) -> Callable[[float], np.ndarray]:
    """Return U(t) as a function of the number of periods, from one diagonalisation."""
    triangle, modes = schur(Operator(circuit_of(fuse(period), num_sites)).data, output="complex")
    return _from_modes(-np.angle(np.diag(triangle)), modes)


def _from_modes(energies: np.ndarray, modes: np.ndarray) -> Callable[[float], np.ndarray]:
    def unitary(time: float) -> np.ndarray:
        right = np.multiply(np.exp(-1j * time * energies)[:, None], adjoint(modes), order="C")
        # With real modes, the real and imaginary parts go through one real product.
        return (modes @ right.view(modes.dtype)).view(complex)

    return unitary


def products(steps: Sequence[Sequence[Step]], num_sites: int) -> Iterator[np.ndarray]:
    """Yield the unitary of the first 0, 1, 2, … steps."""
    product = Operator(np.eye(2**num_sites))
    for step in ([], *steps):
        for sites, matrix, _ in fuse(step):
            product = product.compose(matrix, list(sites))
        yield product.data


def commutators(
    sites: Sequence[int], source: int, state: State | None, pair: tuple[int, int] | None
) -> Callable[[np.ndarray], np.ndarray]:
    """Return what reads C at each of the sites off a unitary that acts on them, in their order.

    The OTOC of V on the source and W on a site is Re tr(B ρ(t) W B W), with B = U V U†.
    """
    if len(sites) > MAX_SITES:
        raise ValueError(
            f"hamiltonian couples {len(sites)} sites, but exact answers stop at {MAX_SITES}, "
            "unless it is an open free-fermion chain, at infinite temperature and for the mean "
            "over all Paulis."
        )
    size, parts = 2 ** len(sites), state.preparations if state else ()
    density = sum(_density(gates, sites) / len(parts) for gates in parts)

    def read(unitary: np.ndarray) -> np.ndarray:
        evolved = size * unitary @ density @ adjoint(unitary) if state else None
        by_source, total = unitary.reshape(-1, 2, 2 ** sites.index(source)), np.zeros(len(sites))
        for kick in PAULIS[[pair[0]] if pair else [1, 2, 3]]:
            # V is twice the projector on its eigenvalue +1, less the identity.
            zero, one = np.sqrt(2) * eigh(kick)[1][:, 1]
            half = (zero * by_source[:, 0] + one * by_source[:, 1]).reshape(size, -1)
            spread = half @ adjoint(half)
            spread[np.diag_indices(size)] -= 1
            weighted = spread if evolved is None else spread @ evolved
            total += [_overlap(spread, weighted, site, pair) / size for site in range(len(sites))]
        return np.maximum(2 - 2 * (total if pair else (4 + total) / 16), 0)

    return read


def _overlap(
    spread: np.ndarray, weighted: np.ndarray, site: int, pair: tuple[int, int] | None
) -> float:
    """Return Re tr(weighted · W B W) for the pair's W, or its sum over all four Paulis."""
    spread, weighted = (
        one.reshape(2 * (len(one) >> site + 1, 2, 1 << site)) for one in (spread, weighted)
    )
    if pair:
        turned = np.einsum(
            "ac,icjkdl,db->iajkbl", PAULIS[pair[1]], spread, PAULIS[pair[1]], optimize=True
        )
        return np.vdot(turned, weighted).real
    # The sum of W B W is twice B's trace over the site.
    return (
        2 * np.vdot(*(one[:, 0, :, :, 0] + one[:, 1, :, :, 1] for one in (spread, weighted))).real
    )


def _density(preparation: list[Step], sites: Sequence[int]) -> np.ndarray:
    """Return the density matrix that these gates make on those sites."""
    gates = fuse(past_cone(preparation, sites))
    qubits = [*sites, *sorted(sites_of(gates) - set(sites))]
    if len(qubits) > 2 * MAX_SITES:
        raise ValueError(
            f"initial_state is prepared on {len(qubits)} qubits, but exact answers stop at "
            f"{2 * MAX_SITES}."
        )
    circuit = circuit_of((gate.on(map(qubits.index, gate.sites)) for gate in gates), len(qubits))
    vectors = Statevector(circuit).data.reshape(-1, 2 ** len(sites))
    return vectors.T @ vectors.conj()
