"""Each shortcut of the ideal simulator, against the protocol's circuit on Qiskit's own sampler."""

from itertools import product
from types import SimpleNamespace
from unittest import TestCase

import numpy as np
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import random_clifford, random_unitary
from scipy.stats import binom

from qiskit_butterfly.circuits.gates import Step, flatten, fuse
from qiskit_butterfly.otoc.protocol.bindings import FLIP, Bindings, Cell
from qiskit_butterfly.otoc.protocol.copies import TwoCopies
from qiskit_butterfly.otoc.protocol.echo import Echo
from qiskit_butterfly.otoc.protocol.staircase import staircase
from qiskit_butterfly.simulators.ideal import IdealSimulator
from test.otoc.helpers import random_circuit, xy_wall

SHOTS = 4000


def cells_of(protocol):
    return [Cell(row) for row in ([None] if protocol.reference_qubits else range(4))]


class TestShortcuts(TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(1)

    def counts(self, circuit, values, shots=SHOTS):
        """Run a circuit on Qiskit's sampler, and return its histogram for each row of values."""
        pub = circuit, values if circuit.num_parameters else None
        bits = StatevectorSampler(seed=self.rng).run([pub], shots=shots).result()[0].data.bell
        rows = bits.array.reshape(len(values), shots)
        return np.array([np.bincount(row, minlength=2**bits.num_bits) for row in rows])

    def assert_drawn_from(self, counts, probabilities):
        """Fail at a binomial tail that chance gives once in 10,000 calls."""
        self.assertEqual(counts.shape, np.shape(probabilities))
        law = binom(counts.sum(axis=1, keepdims=True), np.clip(probabilities, 0, 1))
        tails = np.minimum(law.cdf(counts), law.sf(counts - 1))
        self.assertGreater(tails.min(), 0.5e-4 / counts.size)

    def assert_circuit_gives(self, protocol, simulated=None):
        circuit, bindings = protocol.circuit(), Bindings((tuple(cells_of(protocol)),))
        values = bindings.angles([p.name for p in circuit.parameters], self.rng)
        expected = self.frequencies(simulated or protocol, bindings, 10**6)
        self.assert_drawn_from(self.counts(circuit, values), expected)

    def test_state_vector(self):
        steps = [*flatten(random_circuit(4, seed=2)), Step((3, 0, 2), random_unitary(8, 3).data)]
        # Site 5 has no gate.
        sites = [(0, (3,)), (3, (0, 2)), (1, (1, 2, 5))]
        for (source, probes), references in product(sites, (False, True)):
            with self.subTest(source=source, references=references):
                protocol = TwoCopies(steps, source, probes, reference_qubits=references)
                self.assert_circuit_gives(protocol)

    def test_staircase_stands_in_for_free_fermions(self):
        steps = flatten(xy_wall(4, 0.6, 2.1, 0.8))
        for source in (0, 3):
            stairs = TwoCopies(staircase(steps, source), source, (1, 2))
            self.assertEqual(len(stairs.steps), 3)
            whole = TwoCopies(steps, source, (1, 2))
            self.assert_circuit_gives(whole, stairs)

    def test_gates_that_are_merged(self):
        steps = fuse(flatten(random_circuit(8, seed=5)))
        protocol = TwoCopies(steps, 2, (0, 7), reference_qubits=True)
        self.assert_circuit_gives(protocol)

    def test_echo_over_all_its_initial_bits(self):
        for circuit in (random_circuit(3, seed=6), random_clifford(3, seed=4).to_circuit()):
            echo = Echo(flatten(circuit), 2, (0, 2))
            bindings = Bindings((tuple(map(Cell._make, product(range(4), (1, 2, 3)))),))
            values = bindings.angles([one.name for one in echo.circuit().parameters], self.rng)
            flips = [k for k, one in enumerate(echo.circuit().parameters) if FLIP in one.name]
            total = 0
            for bits in product((0, 1), repeat=3):
                values[:, flips] = np.pi * np.array(bits)
                # Both probes are read against the first one's initial bit.
                total += self.counts(echo.circuit(), values, 250)[:, np.arange(4) ^ 3 * bits[0]]
            self.assert_drawn_from(total, self.frequencies(echo, bindings))

    def test_two_copies_of_a_clifford_circuit_on_stim(self):
        steps = flatten(random_clifford(4, seed=3).to_circuit())
        for references in (False, True):
            protocol = TwoCopies(steps, 1, (0, 3), reference_qubits=references)
            self.assert_circuit_gives(protocol)

    def frequencies(self, protocol, bindings, shots=200_000):
        """Sample the simulator so often that its frequencies stand for its probabilities."""
        setting = SimpleNamespace(protocol=protocol, bindings=bindings, repeats=len(bindings))
        rows = IdealSimulator()(setting, shots, self.rng).values[..., 0]
        size = 2 ** len(protocol.measured)
        return np.array([np.bincount(row, minlength=size) for row in rows]) / shots
