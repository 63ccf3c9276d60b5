"""The circuits of a velocity, and their errors against dense SciPy."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest import TestCase

import numpy as np
import rustworkx as rx
from numpy.testing import assert_allclose, assert_array_less
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator
from qiskit.synthesis import LieTrotter, SuzukiTrotter

from qiskit_butterfly import RTRSynthesis, models, reference
from qiskit_butterfly.estimator.abilities import Abilities
from qiskit_butterfly.otoc.mitigation.budget import Pool
from qiskit_butterfly.velocity.cutting import check_width
from qiskit_butterfly.velocity.evolution import Evolution
from qiskit_butterfly.velocity.problem import Problem
from test.truth import commutators, evolution
from test.velocity.helpers import algorithm

IDEAL = Abilities(True, 24, 2, 0.0, Pool(1))
ISING = models.ising_chain(5, 1.05, 0.5)


def problem(system, **options):
    return Problem.of(
        system, options.pop("source", 0), options.pop("probes", None), "auto", None, **options
    )


def distance(circuit, unitary):
    return np.sqrt(max(2 - 2 * abs(np.vdot(Operator(circuit).data, unitary)) / len(unitary), 0))


class TestErrors(TestCase):
    def test_every_synthesis_has_its_error_measured(self):
        self.enterContext(warnings.catch_warnings(action="ignore"))
        for chain in (models.xy_chain(5, 2.1, 0.8), ISING):
            for synthesis in (LieTrotter(), SuzukiTrotter(reps=6), RTRSynthesis(layers=3)):
                with self.subTest(synthesis):
                    made, exact = Evolution(problem(chain), synthesis, IDEAL), evolution(chain, 0.6)
                    (circuit,) = made.circuits(0.6, [4])
                    assert_allclose(made.compiled[0.6].error, distance(circuit, exact), rtol=0.15)
                    found, truth = commutators(Operator(circuit).data), commutators(exact)
                    allowed = made.commutator_error(0.6, np.maximum(found, truth))
                    assert_array_less(abs(found - truth)[1:], 1.5 * allowed[1:])

    def test_samples_keep_their_own_circuits_and_the_worst_error(self):
        chains = [ISING, 2 * ISING]
        made = Evolution(problem(models.ensemble(chains)), SuzukiTrotter(reps=8), IDEAL)
        for _ in ("compiled", "from the record"):
            pairs = zip(made.circuits(0.5, [4]), chains, strict=True)
            errors = [distance(circuit, evolution(chain, 0.5)) for circuit, chain in pairs]
            assert_allclose(made.compiled[0.5].error, max(errors), rtol=0.15)
            self.assertLess(errors[0], errors[1] / 3)

    def test_a_lone_system_compiles_on_a_worker(self):
        with ThreadPoolExecutor(1, initializer=(started := []).append, initargs=[1]) as pool:
            (circuit,) = Evolution(problem(ISING), None, IDEAL).circuits(1, [4], pool)
        self.assertEqual(started, [1])
        self.assertLess(distance(circuit, evolution(ISING, 1)), 1e-3)


class TestWideSystems(TestCase):
    def test_a_later_time_extends_an_earlier_one(self):
        wide = problem(models.ising_chain(30, 1.05, 0.5))
        made, step = Evolution(wide, None, IDEAL), 3 * wide.timing.tick
        (early,), (late,) = (made.circuits(count * step, [29]) for count in (2, 30))
        self.assertEqual(list(early.data), late.data[: len(early)])
        self.assertLess(made.compiled[30 * step].error, made.tolerance)

    def test_only_what_no_simulator_holds_is_refused(self):
        def kicked(graph):
            period = QuantumCircuit(len(graph))
            period.rx(0.9, period.qubits)
            period.rzz(1, *np.transpose(graph.edge_list()).tolist())
            return period

        chain, chip = models.xxz_chain(40, 0.5), kicked(rx.generators.heavy_hex_graph(5))
        two_copies = Abilities(False, 6, 2, 0.01, Pool(1))
        for system in (chain, chip):
            check_width(problem(system), IDEAL)
        check_width(problem(chain, probes=[1, 5]), two_copies)
        for cure, refused, abilities in [
            ("no initial_state", problem(chain, initial_state="0" * 40), IDEAL),
            ("copies=1", problem(chain, probes=[1, 6]), two_copies),
            ("nearer probes", problem(kicked(rx.generators.grid_graph(6, 6))), IDEAL),
        ]:
            with self.subTest(cure), self.assertRaisesRegex(ValueError, cure):
                check_width(refused, abilities)


class TestPeriods(TestCase):
    def test_an_evolution_gate_is_the_evolution(self):
        for chain, time in ((ISING, 2), (models.xxz_chain(4, 0.5), 0.3)):
            period = QuantumCircuit(chain.num_qubits)
            period.append(PauliEvolutionGate(chain, time), period.qubits)
            expected = [commutators(evolution(chain, count * time)) for count in (1, 3)]
            assert_allclose(reference.exact_commutator(period, [1, 3]), expected, atol=1e-3)
            assert_allclose(problem(period).layout.distances, range(1, chain.num_qubits))

    def test_a_synthesis_that_the_gate_names_is_kept(self):
        period = QuantumCircuit(5)
        period.append(PauliEvolutionGate(ISING, 2, synthesis=SuzukiTrotter(reps=2)), range(5))
        expected = commutators(Operator(period.decompose()).data)
        assert_allclose(reference.exact_commutator(period, [1])[0], expected, atol=1e-9)

    def test_a_monitored_period_is_refused(self):
        for measured in ([1], [0, 1, 3]):
            period = QuantumCircuit(4, 4)
            period.compose(models.random_brickwall(4).circuit(2, seed=1), inplace=True)
            period.measure(measured, measured)
            for call in (algorithm().estimate, lambda one: reference.exact_commutator(one, [2])):
                with self.assertRaisesRegex(ValueError, "measure"):
                    call(period)


class TestThresholds(TestCase):
    def test_a_pair_may_pass_what_the_mean_cannot(self):
        for chain, paulis, level in (
            (ISING, "ZZ", 1.8),
            (models.ising_chain(4, 1.4, 0.9), "ZZ", 2.1),
        ):
            result = reference.exact_velocity(chain, threshold=level, paulis=paulis)
            found = reference.exact_commutator(chain, result.spreading_times[:2], paulis=paulis)
            assert_allclose(found[[0, 1], [1, 2]], level, atol=1e-3)
        measured = algorithm(threshold=level, precision=0.03).estimate(chain, paulis=paulis)
        self.assertLess(abs(measured.velocity - result.velocity), 4 * measured.velocity_std)
        with self.assertRaisesRegex(ValueError, "at most 1.5.*With paulis"):
            algorithm(threshold=1.8).estimate(ISING)
