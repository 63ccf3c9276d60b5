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
