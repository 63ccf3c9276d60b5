"""Answers from plain NumPy and SciPy, which share no code with the package."""

from functools import reduce

import numpy as np
from scipy.linalg import expm

PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


def placed(num_sites, paulis, sites):
    """The matrix of a Pauli string, in Qiskit's qubit order."""
    labels = dict(zip(sites, paulis, strict=True))
    factors = [PAULIS[labels.get(site, "I")] for site in reversed(range(num_sites))]
    return reduce(np.kron, factors).astype(complex)


def otoc_table(unitary, source, probe, density=None):
    """Re tr(ρ W(t) V W(t) V), indexed [V, W]. By default ρ is infinite temperature."""
    n = len(unitary).bit_length() - 1
    evolved = [unitary.conj().T @ placed(n, w, [probe]) @ unitary for w in PAULIS]
    kicks = [placed(n, v, [source]) for v in PAULIS]
    rho = np.eye(2**n) / 2**n if density is None else density
    return np.array([[np.trace(rho @ w @ v @ w @ v).real for w in evolved] for v in kicks])


def commutators(unitary, source=0):
    """C on every site."""
    n = len(unitary).bit_length() - 1
    return np.array([2 - 2 * otoc_table(unitary, source, probe).mean() for probe in range(n)])


def evolution(hamiltonian, time):
    return expm(-1j * time * hamiltonian.to_matrix())


def correlator(unitary, observable, kick, order=1, density=None):
    """Re tr(ρ (W(t)† V W(t) V)^order), for the matrices of V and W."""
    evolved = unitary.conj().T @ kick @ unitary
    once = evolved.conj().T @ observable @ evolved @ observable
    rho = np.eye(len(unitary)) / len(unitary) if density is None else density
    return np.trace(rho @ np.linalg.matrix_power(once, order)).real


def ensemble_table(num_sites, pairs, gate, source, probe):
    """The mean table of circuits with random one-qubit gates around each ``gate``, by [V, W].

    The mean weights of the Pauli strings follow a Markov chain. Without ``gate``, the whole gate is
    random.
    """
    mixing = np.diag([1.0, 0, 0, 0]) + np.pad(np.full((3, 3), 1 / 3), (1, 0))
    chain = np.diag(np.eye(16)[0]) + np.pad(np.full((15, 15), 1 / 15), (1, 0))
    if gate is not None:
        basis = [np.kron(b, a) for a in PAULIS.values() for b in PAULIS.values()]
        moved = [[np.trace(q @ gate @ p @ gate.conj().T).real / 4 for p in basis] for q in basis]
        chain = np.kron(mixing, mixing) @ np.square(moved) @ np.kron(mixing, mixing)
    weights = np.zeros([4] * (num_sites + 1))
    for pauli in range(4):
        weights[tuple(pauli * (site in (source, num_sites)) for site in range(num_sites + 1))] = 1
    for pair in pairs:
        weights = np.moveaxis(
            np.tensordot(chain.reshape([4] * 4), weights, ((2, 3), pair)), (0, 1), pair
        )
    on_probe = weights.sum(axis=tuple(site for site in range(num_sites) if site != probe))
    signs = [[np.trace(q @ w @ q @ w).real / 2 for w in PAULIS.values()] for q in PAULIS.values()]
    return on_probe.T @ signs
