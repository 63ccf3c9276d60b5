"""Systems that several test modules measure."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, random_unitary


def bond_chain(couplings, fields=()):
    """An XX + YY chain with a coupling for each bond, and a Z field for each site."""
    terms = [(p, [i, i + 1], j / 2) for i, j in enumerate(couplings) for p in ("XX", "YY")]
    terms += [("Z", [i], h) for i, h in enumerate(fields)]
    return SparsePauliOp.from_sparse_list(terms, len(couplings) + 1)


def complex_chain():
    """Four sites whose Hamiltonian is not real, so that the sign of t matters."""
    terms = [(p, [i, i + 1], c) for i in range(3) for p, c in [("XY", 1), ("ZZ", 0.5)]]
    terms += [(p, [i], c) for i in range(4) for p, c in [("Y", 0.7), ("X", 0.3), ("Z", 0.4)]]
    return SparsePauliOp.from_sparse_list(terms, 4)


def dual_unitary_period(num_sites, first=0, zz=0.7):
    """Two layers of random dual-unitary gates, which move a front two sites a period."""
    rng = np.random.default_rng(num_sites)
    circuit = QuantumCircuit(num_sites)
    for start in (first, 1 - first):
        for site in range(start, num_sites - 1, 2):
            circuit.swap(site, site + 1)
            circuit.rzz(zz, site, site + 1)
            circuit.unitary(random_unitary(2, seed=rng), site)
            circuit.unitary(random_unitary(2, seed=rng), site + 1)
    return circuit


def kicked_ising(num_sites):
    """One period at the self-dual point, where the front moves by one site."""
    period = QuantumCircuit(num_sites)
    period.rzz(np.pi / 2, range(num_sites - 1), range(1, num_sites))
    period.rz(np.pi / 2, range(num_sites))
    period.rx(np.pi / 2, range(num_sites))
    return period
