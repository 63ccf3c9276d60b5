"""Targets and independent measures that the compiler's tests share."""

import unittest
import warnings
from itertools import combinations

import numpy as np
import rustworkx as rx
from qiskit import transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, SparsePauliOp, random_statevector
from scipy.linalg import expm
from scipy.sparse import SparseEfficiencyWarning
from scipy.sparse.linalg import expm_multiply

from qiskit_butterfly import ButterflyWarning, RTRSynthesis, models
from qiskit_butterfly.circuits.terms import PauliSum
from qiskit_butterfly.synthesis.brickwall.geometry import brick_layout, colour_edges
from qiskit_butterfly.synthesis.objectives import choice
from qiskit_butterfly.synthesis.options import Options
from qiskit_butterfly.synthesis.solver.progress import Deadline
from qiskit_butterfly.synthesis.starting_walls.splitting import product_formula
from qiskit_butterfly.synthesis.targets import Evolution
from test import truth

BASIS = ["cz", "rz", "sx", "x"]
XXZ = {"XX": 1, "YY": 1, "ZZ": 0.5}, {"Z": 0.3}
ISING = {"ZZ": 1}, {"X": 1.05, "Z": 0.5}


def ring(size):
    return [(site, (site + 1) % size) for site in range(size)]


def grid(rows, columns):
    return list(rx.generators.grid_graph(rows, columns).edge_list())


def rydberg(rows, columns):
    """2π X on each atom, and 10.2/r⁶ · n n on all pairs, with n = (1 − Z)/2."""
    places = np.array([(row, column) for row in range(rows) for column in range(columns)])
    terms = [("X", [site], 2 * np.pi) for site in range(len(places))]
    for a, b in combinations(range(len(places)), 2):
        quarter = 10.2 / np.sum((places[a] - places[b]) ** 2) ** 3 / 4
        terms += [("ZZ", [a, b], quarter), ("Z", [a], -quarter), ("Z", [b], -quarter)]
    return SparsePauliOp.from_sparse_list(terms, len(places)).simplify()


def mixed_ising(num_sites, **options):
    return models.ising_chain(num_sites, 1.05, 0.5, **options)


def anisotropic_xy(num_sites, **options):
    return models.xy_chain(num_sites, 2.1, 0.8, **options)


def repeated_along(num_sites, **coefficients):
    """Each string, in which I skips a site, at every place where it fits on a chain."""
    terms = [
        (paulis, range(first, first + len(paulis)), value)
        for paulis, value in coefficients.items()
        for first in range(num_sites + 1 - len(paulis))
    ]
    return SparsePauliOp.from_sparse_list(terms, num_sites)


def pxp_chain(num_sites):
    """Σ P X P with P = (1 + Z)/2. An end site has one neighbour."""
    last = num_sites - 1
    ends = [("X", [0], 0.25), ("XZ", [0, 1], 0.25), ("X", [last], 0.25)]
    ends.append(("ZX", [last - 1, last], 0.25))
    bulk = repeated_along(num_sites, X=0.25, ZX=0.25, XZ=0.25, ZXZ=0.25)
    return (bulk + SparsePauliOp.from_sparse_list(ends, num_sites)).simplify()


def cluster_chain(num_sites):
    return repeated_along(num_sites, ZXZ=1, XX=0.3, X=0.5)


def xyz_chain(num_sites):
    return models.lattice(line(num_sites), {"XX": 1, "YY": 0.7, "ZZ": 0.4}, {"X": 0.3, "Z": 0.5})


def heisenberg_chain(num_sites):
    """The Heisenberg model of Le, Sun and Mendl, arXiv:2501.08872."""
    return models.lattice(line(num_sites), {"XX": 1, "YY": 1, "ZZ": -0.5}, {"X": 0.75})


def fermion_objective(hamiltonian, time):
    evolution = Evolution(PauliSum.of(hamiltonian), time)
    options = Options(**RTRSynthesis().settings)
    (ansatz,) = choice.free_fermions(evolution, line(hamiltonian.num_qubits), options, Deadline())
    return ansatz.objective_of(evolution)


def strang_wall(depth, evolution):
    size = evolution.num_qubits
    layout = brick_layout(size, colour_edges(size, line(size)), depth)
    return product_formula(layout, evolution.hamiltonian, evolution.time)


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


def sampled_error(circuit, hamiltonian, time, count=4):
    """The same distance from an evolution, on random states."""
    states = [random_statevector(2**circuit.num_qubits, seed=seed) for seed in range(count)]
    columns = np.transpose([state.data for state in states])
    wanted = expm_multiply(-1j * time * hamiltonian.to_matrix(sparse=True), columns)
    actual = np.transpose([state.evolve(circuit).data for state in states])
    return np.linalg.norm(actual - wanted) / np.sqrt(count)


def xy_rotation_error(circuit, hamiltonian, time):
    """The error, if small, of matchgates against a chain of XX, YY and Z, at any length."""
    size = 2 * circuit.num_qubits
    generator = np.zeros((size, size))
    for paulis, sites, value in hamiltonian.to_sparse_list():
        row, column, sign = {"Z": (0, 1, -1), "XX": (1, 2, -1), "YY": (0, 3, 1)}[paulis]
        generator[2 * sites[0] + row, 2 * sites[0] + column] += 2 * sign * value.real
    majoranas = np.array([truth.placed(2, pair, [0, 1]) for pair in ("XI", "YI", "ZX", "ZY")])
    rotation = np.eye(size)
    for gate, (site, _) in zip(circuit.data, pairs_of(circuit), strict=True):
        moved = gate.matrix.conj().T @ majoranas @ gate.matrix
        turn = np.einsum("aij,bji->ab", moved, majoranas).real / 4
        rotation[2 * site : 2 * site + 4] = turn @ rotation[2 * site : 2 * site + 4]
    return np.linalg.norm(rotation - expm(time * (generator - generator.T))) / np.sqrt(8)


def cz_count(circuit):
    return transpile(circuit, basis_gates=BASIS).count_ops().get("cz", 0)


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
