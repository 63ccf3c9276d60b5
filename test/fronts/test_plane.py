"""Fronts in a plane, against flat fronts on a long cylinder."""

import pickle
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase

import matplotlib.pyplot as plt
import numpy as np
import rustworkx as rx
from numpy.testing import assert_allclose
from qiskit.circuit.library import CZGate, RXXGate
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm
from scipy.special import ndtr

from qiskit_butterfly import (
    YKYOTOC,
    ButterflyVelocity,
    ButterflyVelocityResult,
    NoSpreadingError,
    fit_front,
    models,
    reference,
    visualization,
)
from qiskit_butterfly.fronts.arrival import read_front
from qiskit_butterfly.fronts.verdict import judge
from test.lattices import heavy_hex, site_at, square

LAYERS, POSITIONS = square(17, 17)
MIDDLE = 17**2 // 2
# From a separate program, on a cylinder of 256 sites and 16,000 layers, to about 0.5%.
CZ = {(1, 0): 0.466, (1, 1): 0.333 * 2**0.5}


class TestExactFronts(TestCase):
    @classmethod
    def setUpClass(cls):
        cls.ensemble = models.random_circuits(LAYERS, CZGate(), clifford=True)
        cls.result = reference.exact_velocity(cls.ensemble, source=MIDDLE, positions=2 * POSITIONS)

    def assert_holds(self, fit, truth, widest=0.1):
        self.assertLess(abs(fit.velocity - truth), fit.systematic_error)
        self.assertLess(fit.systematic_error, widest * truth)

    def test_the_infinite_lattice(self):
        for direction, truth in CZ.items():
            found = reference.square_lattice_velocity(self.ensemble, direction)
            self.assertAlmostEqual(found / truth, 1, delta=0.01)
        with self.assertRaisesRegex(ValueError, "axis or a diagonal"):
            reference.square_lattice_velocity(self.ensemble, (2, 1))
        self.assertEqual(
            models.random_circuits(rx.generators.grid_graph(17, 17)).layers, self.ensemble.layers
        )

    def test_each_direction_in_the_unit_of_the_positions(self):
        for direction, truth in CZ.items():
            self.assert_holds(self.result.along(direction), 2 * truth)
        assert_allclose(self.result.distances, np.hypot(*self.result.positions.T))
        speeds = [fit.velocity for fit in self.result.branches]
        self.assertEqual((len(speeds), self.result.dimension), (16, 2))
        self.assertAlmostEqual(self.result.velocity, np.mean(speeds), places=4)
        self.assertIn("a plane", str(self.result))
        self.assertTrue(0 < self.result.velocity_std < 0.002)

    def test_without_positions_the_error_covers_every_direction(self):
        result = reference.exact_velocity(self.ensemble, source=MIDDLE)
        for in_bonds in (0.466, 0.666):
            self.assert_holds(result.fit, in_bonds, widest=0.35)
        with self.assertRaisesRegex(ValueError, "Give positions"):
            result.along((1, 0))

    def test_one_line_and_its_table(self):
        diagonal = range(MIDDLE + 18, 17**2, 18)
        result = reference.exact_velocity(self.ensemble, source=MIDDLE, probes=diagonal)
        self.assert_holds(result.fit, 0.666)
        table = np.arange(1, 9) * 2**0.5, result.times, result.commutator
        self.assert_holds(fit_front(*table, dimension=2), CZ[1, 1])
        with self.assertRaisesRegex(ValueError, "dimension must be at most 2"):
            fit_front(*table, dimension=3)

    def test_one_late_and_noisy_probe_hardly_moves_the_fitted_curve(self):
        distances, times = np.arange(1, 21), np.arange(1, 80)
        is_noisy, curves = distances == 12, []
        for delay in (0, 3):
            since = times[:, None] - 2 * distances - delay * is_noisy
            values = 9 / 8 * ndtr(since / distances ** (1 / 3))
            stds = np.broadcast_to(np.where(is_noisy, 0.1, 0.002), values.shape)
            fit = fit_front(distances, times, values, stds, dimension=2)
            curves.append(fit.intercept + 12 / fit.velocity + fit.broadening * 12**fit.exponent)
        # With equal weights, the curve would move by at least the delay over the number of probes.
        self.assertLess(abs(curves[1] - curves[0]), 3 / 20)

    def test_no_front_outruns_the_light_cone(self):
        line = range(MIDDLE + 1, MIDDLE + 9)
        result = reference.exact_velocity(
            models.random_circuits(LAYERS), source=MIDDLE, probes=line
        )
        table = result.distances, result.times, result.commutator
        assert_allclose([result.velocity, fit_front(*table, dimension=2).velocity], 0.5)

    def test_a_gate_that_is_nearly_a_swap(self):
        # C creeps up everywhere at once, long after a faint edge has run along the light cone.
        gate = expm(1j * SparsePauliOp(["XX", "YY", "ZZ"], [0.7, 0.62, 0.55]).to_matrix())
        layers, positions = heavy_hex()
        sites = {"source": site_at(positions, (7, 6)), "positions": positions}
        with self.assertRaises(NoSpreadingError):
            reference.exact_velocity(models.random_circuits(layers, gate), **sites).along((1, 0))
        # On a ladder the edge is what counts, and it keeps close to the light cone's 1/2.
        ladder = models.random_circuits(square(12, 2)[0], gate)
        self.assertAlmostEqual(reference.exact_velocity(ladder).velocity, 0.5, delta=0.075)

    def test_along_the_border_the_error_is_wider(self):
        ensemble = models.random_circuits(square(12, 10)[0], RXXGate(1.1))
        self.assert_holds(reference.exact_velocity(ensemble, probes=range(1, 12)).fit, 0.373, 0.2)

    def test_a_front_that_slows_down_has_not_settled(self):
        distances, times = np.arange(1, 21), np.arange(1, 90)[:, None]
        for bend, expected in [(0, True), (0.02, False)]:
            widths = np.cbrt(distances)
            centres = 2 * distances + 1.65 * widths + bend * distances**2
            values = 9 / 8 * ndtr((times - centres) / widths)
            self.assertIs(fit_front(distances, times[:, 0], values, dimension=2).settled, expected)

    def test_a_saved_result_keeps_its_directions(self):
        with TemporaryDirectory() as folder:
            self.result.save(path := Path(folder) / "result.json")
            loaded = ButterflyVelocityResult.load(path)
        for copy in (loaded, loaded.refit(), pickle.loads(pickle.dumps(self.result))):
            self.assertEqual(copy.along((2, -1)), self.result.along((2, -1)))
            self.assertEqual(str(copy), str(self.result))

    def test_bad_arguments_are_named(self):
        for direction in [(0, 0), (1, 0, 0), "x", (np.nan, 1)]:
            with self.assertRaisesRegex(ValueError, "direction must be"):
                self.result.along(direction)
        chain, row = models.random_brickwall(4), [0, 1, 2, 3]
        for text, options in [
            ("not both", {"positions": row, "distances": row[1:]}),
            ("each of the 4 sites", {"positions": row[1:]}),
            ("each of the 4 sites", {"positions": [(0, 0), (1,), (2, 0), (3, 0)]}),
            ("finite", {"positions": [0, 1, 2, np.inf]}),
            ("one place", {"positions": [0, 1, 1, 2]}),
        ]:
            with self.subTest(text), self.assertRaisesRegex(ValueError, text):
                reference.exact_velocity(chain, **options)

    def test_positions_on_a_chain_only_set_the_unit(self):
        chain = models.xy_chain(5, 0, 0)
        result = reference.exact_velocity(chain, positions={i: (3 * i, 4 * i) for i in range(5)})
        assert_allclose([result.velocity, result.along((3, 4)).velocity], 5 * 2.06226, rtol=1e-5)
        with self.assertRaisesRegex(NoSpreadingError, "0 probes lie that way"):
            result.along((-1, 0))

    def test_the_plot(self):
        plt.switch_backend("agg")
        self.addCleanup(plt.close, "all")
        speeds, outlines = visualization.plot_directions(self.result, [5, 10]).axes
        degrees, velocities = speeds.lines[0].get_data()
        self.assertAlmostEqual(velocities[degrees == 45][0], self.result.along((1, 1)).velocity)
        self.assertEqual({text.get_text() for text in outlines.texts}, {"t = 5", "t = 10"})


class TestOtherGraphs(TestCase):
    def test_the_dimension(self):
        make = rx.generators

        def times(first, second):
            return rx.cartesian_product(first, second)[0]

        for graph, expected in [
            (make.grid_graph(3, 12), 1),
            (times(make.cycle_graph(20), make.path_graph(2)), 1),
            (make.grid_graph(5, 5), 2),
            (make.heavy_hex_graph(5), 2),
            (times(make.cycle_graph(9), make.cycle_graph(9)), 2),
        ]:
            result = reference.exact_velocity(models.random_circuits(graph), threshold=0.1)
            self.assertEqual(result.dimension, expected)
        for graph, expected in [
            (times(make.grid_graph(5, 5), make.path_graph(5)), 3),
            (make.full_rary_tree(2, 63), None),
        ]:
            result = reference.exact_velocity(models.random_circuits(graph))
            self.assertEqual(result.dimension, expected)

    def test_a_chip_that_is_seen_only_near_the_source(self):
        layers, positions = heavy_hex()
        for gate, start in [(CZGate(), (7, 6)), (None, (5, 8))]:
            ensemble = models.random_circuits(layers, gate)
            sites = {"source": site_at(positions, start), "positions": positions}
            whole = reference.exact_velocity(ensemble, **sites)
            with warnings.catch_warnings(action="ignore"):
                early = reference.exact_velocity(ensemble, times=range(18), **sites)
            self.assertLess(abs(early.velocity - whole.velocity), early.systematic_error)
            self.assertLess(early.systematic_error, 0.3 * early.velocity)
            with self.assertRaises(NoSpreadingError):
                early.along((0, 1))

    def test_a_lifted_probe_beyond_the_front_does_not_set_the_speed(self):
        layers, positions = heavy_hex()
        sites = {"source": site_at(positions, (7, 6)), "positions": positions}
        with warnings.catch_warnings(action="ignore"):
            ensemble = models.random_circuits(layers, CZGate())
            early = reference.exact_velocity(ensemble, times=range(18), **sites)
        layout, table, traits, rule, _ = early._front
        # Noise can make the few probes of the farthest shell seem to rise.
        is_lifted = (layout.hops == layout.hops.max()) & (table.times[:, None] > 14)
        table = table._replace(values=np.where(is_lifted, 0.9, table.values))
        traits = traits._replace(light_cone=np.minimum(traits.light_cone, 13))
        lifted = judge(read_front(layout, table, traits, rule), "auto").best.fit
        self.assertAlmostEqual(lifted.velocity, early.velocity)

    def test_a_measurement_agrees_with_the_exact_front(self):
        layers, positions = square(9, 9)
        ensemble = models.random_circuits(layers, CZGate(), clifford=True)
        sites = {"source": 40, "positions": positions}
        algorithm = ButterflyVelocity(YKYOTOC(copies=1, seed=1), precision=0.02)
        measured = algorithm.estimate(ensemble, **sites)
        exact = reference.exact_velocity(ensemble, **sites)
        for fit, truth in [
            (measured.fit, exact.fit),
            (measured.along((1, 1)), exact.along((1, 1))),
        ]:
            self.assertLess(abs(fit.velocity - truth.velocity), 4 * fit.velocity_std)
