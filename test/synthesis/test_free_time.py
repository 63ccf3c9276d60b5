"""One circuit for every time up to a limit."""

from itertools import count
from unittest import mock

import numpy as np
from qiskit import transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler.passes import HLSConfig

from qiskit_butterfly import (
    ButterflyWarning,
    RTRSynthesis,
    RTRSynthesisPass,
    SynthesisError,
    models,
)
from qiskit_butterfly.synthesis.solver import progress
from test import truth
from test.synthesis.common import (
    BASIS,
    XXZ,
    SynthesisTestCase,
    anisotropic_xy,
    distance,
    line,
    mixed_ising,
    pairs_of,
    pxp_chain,
    random_hamiltonian,
    sampled_error,
)
from test.synthesis.test_transpile import holding

TIME = Parameter("t")


def errors(circuit, hamiltonian, times):
    bound = (circuit.assign_parameters([time]) for time in times)
    return list(map(distance, bound, (truth.evolution(hamiltonian, time) for time in times)))


class TestFreeTime(SynthesisTestCase):
    def test_the_tolerance_holds_at_every_time_with_the_phase(self):
        couplings = [first + second for first in "XYZ" for second in "XYZ"]
        triangle = random_hamiltonian(5, [(0, 2), (2, 3), (3, 0)], 0, couplings, "XYZ") / 2
        cases = {
            "XXZ": (models.lattice(line(4), *XXZ), {}),
            "free fermions": (anisotropic_xy(4), {}),
            "loose fields and an offset": (triangle + SparsePauliOp("IIIII", 0.3), {}),
            "three sites": (pxp_chain(4), {}),
            "long range": (
                models.power_law_chain(4, 1.5, {"XX": 1}, {"Z": [1, 0.3, -0.5, 0.8]}),
                {"connectivity": line(4)},
            ),
        }
        for name, (hamiltonian, options) in cases.items():
            with self.subTest(name):
                synthesis = RTRSynthesis(max_time=1.5, **options)
                result = synthesis.fit(PauliEvolutionGate(hamiltonian, TIME))
                found = errors(result.circuit, hamiltonian, [-1.5, 0, 0.4, 1.1, 1.5])
                self.assertLessEqual(max(found), 1e-3)
                self.assertAlmostEqual(result.error / max(found), 1, delta=0.05)
                self.assertLessEqual(
                    set(pairs_of(result.circuit)),
                    set(options.get("connectivity", pairs_of(result.circuit))),
                )

    def test_a_formula_that_is_exact_at_the_longest_time_only(self):
        # Each part is a phase after half of this time, and so is their sum after all of it.
        hamiltonian = SparsePauliOp(["IZZ", "IIX", "ZZI"], [3, 4, 1])
        synthesis = RTRSynthesis(max_time=2 * np.pi, tolerance=1e-2)
        circuit = synthesis.synthesize(PauliEvolutionGate(hamiltonian, TIME))
        self.assertLessEqual(max(errors(circuit, hamiltonian, (4.4, 5.7, 6.2))), 1e-2)

    def test_a_chain_too_long_for_state_vectors(self):
        chain = models.lattice(line(15), *XXZ)
        result = RTRSynthesis(max_time=0.5).fit(PauliEvolutionGate(chain, TIME))
        actual = sampled_error(result.circuit.assign_parameters([-0.5]), chain, -0.5, count=1)
        self.assertLessEqual(actual, 1e-3)
        self.assertAlmostEqual(result.error / actual, 1, delta=0.25)
        self.assertEqual(result.method, "long chain, product formula")

    def test_through_the_plugin_and_the_pass_with_an_expression(self):
        circuit = holding(PauliEvolutionGate(mixed_ising(3), 2 * TIME))
        config = HLSConfig(PauliEvolution=[("rtr", {"max_time": 1})])
        plugin = transpile(circuit, basis_gates=BASIS, hls_config=config)
        for compiled in (plugin, RTRSynthesisPass(RTRSynthesis(max_time=1))(circuit)):
            self.assertLessEqual(max(errors(compiled, 2 * mixed_ising(3), [-0.5, 0.3])), 1e-3)

    def test_without_max_time_the_error_names_it_or_the_next_method_has_its_turn(self):
        circuit = holding(PauliEvolutionGate(mixed_ising(3), TIME))

        def compiled(*methods):
            config = HLSConfig(PauliEvolution=list(methods))
            return transpile(circuit, basis_gates=BASIS, hls_config=config, seed_transpiler=0)

        self.assertEqual(compiled("rtr", "default"), compiled("default"))
        for last in ("rtr", ("rtr", {"seed": 1})):
            with self.assertRaisesRegex(ValueError, "max_time"):
                compiled(last)

    def test_a_time_limit_ends_the_search(self):
        gate = PauliEvolutionGate(mixed_ising(4), TIME)
        with (
            mock.patch.object(progress, "time", mock.Mock(monotonic=count(step=10).__next__)),
            self.assertRaisesRegex(SynthesisError, "Raise time_limit"),
        ):
            RTRSynthesis(max_time=2, time_limit=1).fit(gate)

    def test_limits_on_the_wall(self):
        gate = PauliEvolutionGate(mixed_ising(4), TIME)
        with self.assertWarnsRegex(ButterflyWarning, "Raise max_layers"):
            self.assertLessEqual(RTRSynthesis(max_time=2, max_layers=9).fit(gate).layers, 9)
        for options in ({"layers": 1}, {"share_gates": True}):
            with self.assertRaisesRegex(ValueError, "none fits these options"):
                RTRSynthesis(max_time=2, **options).fit(gate)
        with self.assertRaisesRegex(ValueError, "max_time must be above 0"):
            RTRSynthesis(max_time=0)
