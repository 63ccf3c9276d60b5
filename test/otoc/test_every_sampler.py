"""Every standard gate on every sampler, with drawn states, pairs, layouts and ensembles."""

from dataclasses import replace
from itertools import product

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.circuit.library import CZGate, ECRGate, get_standard_gate_name_mapping, iSwapGate
from qiskit.quantum_info import DensityMatrix, Operator, random_unitary
from qiskit.transpiler import CouplingMap
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, models
from qiskit_butterfly.otoc.members import Members
from test.otoc.helpers import EstimatorTestCase, line, true_commutator
from test.truth import ensemble_table, otoc_table

GATES = [gate for gate in get_standard_gate_name_mapping().values() if isinstance(gate, Gate)]
SAMPLERS = "built-in", "Aer", "fake device"


def estimator_for(sampler, copies, rng):
    options = {"copies": copies, "seed": int(rng.integers(2**30))}
    if sampler == "fake device":
        return YKYOTOC.from_backend(line(1e-4, 9), **options)
    return YKYOTOC(AerSampler(seed=options["seed"]) if sampler == "Aer" else None, **options)


def holding(gates, rng):
    """The gates with random angles, on random sites, and with random rotations between them."""
    circuit = QuantumCircuit(max([3, *(gate.num_qubits for gate in gates)]))
    for gate in gates:
        sites = rng.permutation(circuit.num_qubits)[: gate.num_qubits].tolist()
        for site in sites:
            circuit.u(*rng.uniform(-3, 3, 3), site)
        angles = rng.uniform(-3, 3, len(gate.params))
        circuit.append(gate.base_class(*angles) if gate.params else gate, sites)
    return circuit


def dealt(rng, hands):
    """Shuffle all standard gates into so many hands."""
    return [[GATES[k] for k in hand] for hand in np.array_split(rng.permutation(len(GATES)), hands)]


class TestDrawnCases(EstimatorTestCase):
    def assert_table(self, estimator, pub, state, shots, expected, **fields):
        engine = estimator.otoc_engine
        (pub,) = engine.coerce([pub], shots, state)
        data = engine.run([replace(pub, **fields)]).result()[0].data
        wanted = (..., *fields["pair"]) if fields["pair"] else (..., slice(1, 4), slice(1, 4))
        mean = expected[wanted] if fields["pair"] else expected.mean(axis=(-2, -1))
        # Five standard errors, which chance exceeds once in a thousand runs of this whole file.
        bar = 5 * data.commutator_std + data.device_error
        np.testing.assert_array_less(abs(data.commutator - (2 - 2 * mean)), bar)
        self.assertLess(data.commutator_std.max(), 0.08)
        miss = abs(data.pauli_otoc - expected) - 5 * data.pauli_otoc_std
        self.assertLess(miss[wanted].max(), data.device_error.max() + 1e-9)

    def test_circuits(self):
        for seed, (sampler, copies) in enumerate(product(SAMPLERS, (1, 2))):
            rng = np.random.default_rng(seed)
            for gates in dealt(rng, 9):
                plain = holding(gates, rng)
                size, circuit = plain.num_qubits, plain
                source, *probes = rng.integers(size, size=3).tolist()
                pair = tuple(rng.integers(1, 4, 2).tolist()) if rng.random() < 0.3 else None
                state = holding([GATES[k] for k in rng.choice(len(GATES), 2)], rng)
                state = state if state.num_qubits == size and rng.random() < 0.4 else None
                if rng.random() < 0.3:
                    wires, coupling = rng.permutation(size).tolist(), CouplingMap.from_line(size)
                    layout = {"initial_layout": wires, "seed_transpiler": 0}
                    circuit = transpile(
                        plain, coupling_map=coupling, optimization_level=0, **layout
                    )
                rho, unitary = state and DensityMatrix(state).data, Operator(plain).data
                expected = np.array([otoc_table(unitary, source, probe, rho) for probe in probes])
                estimator, pub = estimator_for(sampler, copies, rng), [(source, p) for p in probes]
                with self.subTest(sampler, copies=copies, gates=[gate.name for gate in gates]):
                    self.assert_table(estimator, (circuit, pub), state, 6000, expected, pair=pair)

    def test_ensembles(self):
        rng, pairs = np.random.default_rng(1), [(0, 1), (1, 2), (0, 1)]
        template = QuantumCircuit(3)
        for pair in pairs:
            template.unitary(np.eye(4), pair)
        cliffords = [None, *(gate().to_matrix() for gate in (CZGate, iSwapGate, ECRGate))]
        for sampler, copies, gate, is_clifford in [
            *(("built-in", 1 + k % 2, gate, True) for k, gate in enumerate(cliffords)),
            ("fake device", 1, cliffords[1], True),
            ("Aer", 1, cliffords[3], True),
            ("Aer", 1, random_unitary(4, seed=rng).data, False),
        ]:
            members = Members(gate, is_clifford, (int(rng.integers(2**30)),), most_shots=2)
            pair, sites = tuple(rng.integers(1, 4, 2).tolist()), [(0, 1), (0, 2)]
            expected = np.array([ensemble_table(3, pairs, gate, *one) for one in sites])
            with self.subTest(sampler, copies=copies, pair=pair):
                asked = estimator_for(sampler, copies, rng), (template, sites), None, 3000
                self.assert_table(*asked, expected, pair=pair, members=members)


class TestListedCases(EstimatorTestCase):
    def test_gates_that_aer_gets_as_matrices(self):
        for name in ("ecr", "dcx", "cy"):
            circuit = QuantumCircuit(2)
            circuit.ry(0.7, 0)
            getattr(circuit, name)(0, 1)
            for copies, sites in product((1, 2), [[(0, 1), (1, 1)]]):
                (result,) = (
                    YKYOTOC(AerSampler(seed=1), copies=copies).run([(circuit, sites)]).result()
                )
                truth = true_commutator(circuit, sites)
                self.assert_within_bars(result.data.commutator, result.data.commutator_std, truth)

    def test_one_pair_of_paulis_at_the_front_of_an_ensemble(self):
        ensemble = models.random_brickwall(5, CZGate(), clifford=True)
        algorithm = ButterflyVelocity(YKYOTOC(copies=1, seed=1), precision=0.05, threshold=0.1)
        result = algorithm.estimate(ensemble, times=range(1, 7), paulis="XZ")
        found, stds = (np.diag(one)[:4] for one in (result.commutator, result.commutator_std))
        self.assert_within_bars(found, stds, 16 / 9 * (2 / 3) ** np.arange(4))
