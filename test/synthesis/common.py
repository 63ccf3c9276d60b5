"""Targets and independent measures that the compiler's tests share."""

import unittest
import warnings

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.sparse import SparseEfficiencyWarning

from qiskit_butterfly import ButterflyWarning, RTRSynthesis, models
from test import truth

BASIS = ["cz", "rz", "sx", "x"]


def mixed_ising(num_sites, **options):
    return models.ising_chain(num_sites, 1.05, 0.5, **options)


def anisotropic_xy(num_sites, **options):
    return models.xy_chain(num_sites, 2.1, 0.8, **options)


def random_hamiltonian(num_sites, edges, seed, couplings=("XX", "YZ", "ZZ"), fields="XZ"):
    rng = np.random.default_rng(seed)
    terms = [(paulis, edge, rng.uniform(-1, 1)) for edge in edges for paulis in couplings]
    terms += [(pauli, [site], rng.uniform(-1, 1)) for site in range(num_sites) for pauli in fields]
    return SparsePauliOp.from_sparse_list(terms, num_sites)


def line(num_sites):
    return [(site, site + 1) for site in range(num_sites - 1)]


def distance(actual, wanted):
    """The error with the phase as it stands."""
    actual, wanted = Operator(actual).data, Operator(wanted).data
    return np.linalg.norm(actual - wanted) / np.sqrt(len(wanted))


def pairs_of(circuit):
    """The qubits of each two-qubit gate, sorted."""
    indices = (sorted(circuit.find_bit(q).index for q in gate.qubits) for gate in circuit.data)
    return [tuple(pair) for pair in indices if len(pair) == 2]


class SynthesisTestCase(unittest.TestCase):
    """Any warning that a test does not expect fails it."""

    def setUp(self):
        self.enterContext(warnings.catch_warnings())
        warnings.simplefilter("error", ButterflyWarning)
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", SparseEfficiencyWarning)  # Qiskit's own exponential.

    def assertHonest(self, result, unitary):
        """The reported error and depth are those of the circuit, phase included."""
        actual = distance(result.circuit, unitary)
        self.assertAlmostEqual(result.error, actual, delta=max(0.1 * actual, 1e-9))
        self.assertEqual(result.layers, result.circuit.depth(lambda gate: len(gate.qubits) == 2))

    def fit_evolution(self, hamiltonian, time, initial=None, **options):
        gate = PauliEvolutionGate(hamiltonian, time)
        result = RTRSynthesis(**options).fit(gate, initial=initial)
        self.assertHonest(result, truth.evolution(hamiltonian, time))
        return result
