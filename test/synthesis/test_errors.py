"""The error of any synthesis, and of a wall after Qiskit has transpiled it."""

from qiskit import transpile
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit.transpiler.passes import HLSConfig

from qiskit_butterfly import RTRSynthesis, models
from qiskit_butterfly.synthesis.errors import synthesis_error
from test import truth
from test.synthesis.common import (
    BASIS,
    SynthesisTestCase,
    anisotropic_xy,
    distance,
    mixed_ising,
    pxp_chain,
    sampled_error,
)
from test.synthesis.test_transpile import holding


class TestAnySynthesis(SynthesisTestCase):
    def test_narrow_and_wide_circuits_against_state_vectors(self):
        # The strongest part of this chain commutes, so no one patch would tell its error.
        strong = SparsePauliOp.from_sparse_list([("ZZ", [j, j + 1], 3) for j in range(10)], 17)
        uneven = strong + mixed_ising(7).apply_layout(range(10, 17), 17)
        for hamiltonian, synthesis, margin in [
            (anisotropic_xy(5), LieTrotter(), 0.02),
            (pxp_chain(17), SuzukiTrotter(reps=2), 0.15),
            (uneven, LieTrotter(reps=3), 0.3),
        ]:
            with self.subTest(sites=hamiltonian.num_qubits, synthesis=type(synthesis).__name__):
                gate = PauliEvolutionGate(hamiltonian, 0.2)
                circuit = synthesis.synthesize(gate)
                true = sampled_error(
                    circuit, hamiltonian, 0.2, 1 if len(circuit.qubits) > 9 else 200
                )
                self.assertAlmostEqual(
                    synthesis_error(synthesis, gate, circuit) / true, 1, delta=margin
                )

    def test_lone_fields_and_terms_too_wide_for_a_patch_are_not_overlooked(self):
        def error(*terms):
            gate = PauliEvolutionGate(SparsePauliOp.from_sparse_list(terms, 17))
            return synthesis_error(LieTrotter(), gate, LieTrotter().synthesize(gate))

        bonds = [("ZZ", [site, site + 1], 1) for site in range(15)]
        self.assertGreater(error(*bonds, ("X", [16], 1), ("Z", [16], 1)), 0.5)
        self.assertGreater(error(*bonds, ("Z", [0], 0.5), ("X" * 17, range(17), 0.5)), 0.2)
        self.assertLess(error(*(("X", [site], 1) for site in range(17))), 1e-12)


class TestRoundingByQiskit(SynthesisTestCase):
    def test_a_fine_tolerance_survives_every_level(self):
        for hamiltonian, time, tolerance in [
            (mixed_ising(5), 0.2, 1e-6),
            (models.xy_chain(6, 1, 0.5), 0.05, 1e-8),
        ]:
            unitary, config = truth.evolution(hamiltonian, time), {"tolerance": tolerance}
            ways = [
                (
                    PauliEvolutionGate(hamiltonian, time),
                    level,
                    {"hls_config": HLSConfig(PauliEvolution=[("rtr", dict(config))])},
                )
                for level in range(4)
            ]
            plugin = {"unitary_synthesis_method": "rtr", "unitary_synthesis_plugin_config": config}
            for gate, level, options in [*ways, (UnitaryGate(unitary), 2, plugin)]:
                with self.subTest(gate.name, tolerance=tolerance, level=level):
                    compiled = transpile(
                        holding(gate), basis_gates=BASIS, optimization_level=level, **options
                    )
                    self.assertLess(distance(Operator(compiled), unitary), 1.01 * tolerance)

    def test_a_usual_tolerance_keeps_plain_gates(self):
        circuit = RTRSynthesis().synthesize(PauliEvolutionGate(mixed_ising(5), 0.5))
        self.assertEqual(set(circuit.count_ops()), {"unitary"})
