"""Circuits, samplers and checks that the estimator's tests share."""

import unittest
import warnings
from dataclasses import replace
from functools import cache
from importlib.util import find_spec

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, random_unitary
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_ibm_runtime import fake_provider
from scipy.linalg import expm
from scipy.stats import norm

from qiskit_butterfly.estimator.ykyotoc import YKYOTOC
from qiskit_butterfly.otoc.analysis.counting import outcome_signs
from qiskit_butterfly.otoc.analysis.sampling import Sample
from qiskit_butterfly.otoc.analysis.statistics import estimate
from qiskit_butterfly.otoc.mitigation.correction import Notes
from qiskit_butterfly.otoc.protocol.bindings import Bindings
from test.truth import PAULIS, otoc_table

X, Y, Z = (PAULIS[name] for name in "XYZ")
needs_executor = unittest.skipUnless(
    find_spec("qiskit_ibm_runtime.executor_sampler"), "The stand-in speaks Runtime's Executor."
)


def random_circuit(num_qubits, seed, layers=2):
    """Complex gates of several kinds, on random pairs."""
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(num_qubits, global_phase=0.3)
    for _ in range(layers):
        for qubit in range(num_qubits):
            circuit.u(*rng.uniform(-3, 3, 3), qubit)
        for _ in range(num_qubits - 1):
            pair = rng.choice(num_qubits, 2, replace=False).tolist()
            if rng.random() < 0.5:
                circuit.unitary(random_unitary(4, seed=rng), pair)
            else:
                circuit.crx(rng.uniform(-3, 3), *pair)
    return circuit


def trotter_wall(num_sites, time, steps, bond, field):
    """Strang's splitting of a uniform chain, as a wall of two-qubit matrices."""
    circuit = QuantumCircuit(num_sites)
    durations = time / steps * np.array([0.5, *[1] * (2 * steps - 1), 0.5])
    for layer, duration in enumerate(durations):
        for site in range(layer % 2, num_sites - 1, 2):
            left = np.kron(np.eye(2), field) * (1 if site == 0 else 0.5)
            right = np.kron(field, np.eye(2)) * (1 if site == num_sites - 2 else 0.5)
            circuit.unitary(expm(-1j * duration * (bond + left + right)), [site, site + 1])
    return circuit


def xy_wall(num_sites, time, r=0.0, h=0.0, steps=6):
    bond = (1 + r) / 2 * np.kron(X, X) + (1 - r) / 2 * np.kron(Y, Y)
    return trotter_wall(num_sites, time, steps, bond, h * Z)


def ising_wall(num_sites, time, hz=0.5, steps=2):
    return trotter_wall(num_sites, time, steps, np.kron(Z, Z), 1.05 * X + hz * Z)


def all_pairs(num_qubits):
    return np.moveaxis(np.indices((num_qubits, num_qubits)), 0, -1)


def true_tables(circuit, sites):
    """The dense trace formula, with the shape of ``sites`` and trailing axes [V, W]."""
    unitary, sites = Operator(circuit).data, np.asarray(sites)
    tables = [otoc_table(unitary, *pair) for pair in sites.reshape(-1, 2).tolist()]
    return np.reshape(tables, (*sites.shape[:-1], 4, 4))


def true_commutator(circuit, sites):
    return 2 - 2 * true_tables(circuit, sites).mean(axis=(-2, -1))


def measure(estimator, circuit, sites, shots=None, seed=None):
    """Run one pub. A ``seed`` takes the place of the estimator's own."""
    engine, own = estimator.otoc_engine, None if seed is None else np.random.SeedSequence(seed)
    return engine.run(engine.coerce([(circuit, sites)], shots), seed=own).result()[0]


def measured_signal(estimator, circuit, sites, shots=200_000):
    """The calibration row that a fake device's own shots give."""
    engine = estimator.otoc_engine
    setting = engine.design(engine.coerce([(circuit, sites)], 500)).experiments[0].settings[0]
    cells = tuple(cell for cell in dict.fromkeys(setting.bindings.cells) if cell.row == 0)
    setting = replace(setting, bindings=Bindings((cells,)))
    kept = (engine.platform.simulator(setting, shots, np.random.default_rng(0)).values == 0).mean()
    return 2 * kept - 1 if setting.protocol.copies == 1 else (4 * kept - 1) / 3


def echo_estimates(plain, folded, share, shots, rng=None, **notes):
    """An echo's estimates, from the correlators for V = I and V ≠ I and the folded share.

    Without ``rng`` the counts are their expected values.
    """
    samples = []
    for first, correlators, own in [(0, plain, 1 - share), (4, folded, share)]:
        for v, w in np.ndindex(4, 3) if own else ():
            count, odds = round(shots * own / (18 if v else 6)), (1 + correlators[v > 0]) / 2
            kept = count * odds if rng is None else rng.binomial(count, odds)
            counts, batches = np.array([kept, count - kept]), np.full((2, 2), -1)
            samples.append(Sample(6 * (first + v) + 2 * w + np.c_[:2], counts, batches))
    data, _ = estimate(samples, outcome_signs((1, 2, 3), (1, 2, 3)), Notes(**notes))
    return data


@cache
def fake(name):
    if not hasattr(fake_provider, f"Fake{name}"):
        raise unittest.SkipTest(f"This version of Runtime has no Fake{name}.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Properties of fake_")
        return getattr(fake_provider, f"Fake{name}")()


def line(error, size=6, gate="cz"):
    """A device whose only errors are depolarising ones on its couplers."""
    backend = GenericBackendV2(
        size, [gate, "rz", "sx", "x"], coupling_map=CouplingMap.from_line(size), noise_info=False
    )
    for name in (gate, "sx", "x", "rz", "measure"):
        for qubits in backend.target[name]:
            properties = InstructionProperties(0.0, error * (name == gate))
            backend.target.update_instruction_properties(name, qubits, properties)
    return backend


@cache
def on_fake(name):
    """One estimator a device, so that tests share its layouts. Give ``measure`` a seed."""
    return YKYOTOC.from_backend(fake(name))


class RecordingSampler(BaseSamplerV2):
    """Keeps every call and job of the sampler that it wraps."""

    def __init__(self, sampler=None):
        self.inner = sampler or StatevectorSampler(seed=np.random.default_rng(7))
        self.calls = []
        self.jobs = []

    def run(self, pubs, *, shots=None):
        self.calls.append(list(pubs))
        self.jobs.append(self.inner.run(self.calls[-1], shots=shots))
        return self.jobs[-1]


class EstimatorTestCase(unittest.TestCase):
    def setUp(self):
        self.enterContext(warnings.catch_warnings())
        warnings.filterwarnings("error", category=UserWarning)

    def assert_within_bars(self, values, stds, truth):
        """Fail at a deviation that chance gives once in 10,000 calls."""
        scores = np.abs(values - truth) / stds
        self.assertLess(scores.max(), norm.isf(0.5e-4 / scores.size))

    def assert_agrees(self, data, circuit, sites):
        otoc = true_tables(circuit, sites).mean(axis=(-2, -1))
        self.assert_within_bars(data.otoc, data.otoc_std, otoc)
        self.assert_within_bars(data.commutator, data.commutator_std, 2 - 2 * otoc)
        self.assert_within_bars(data.f_epr, data.f_epr_std, 1 / (4 * otoc))
