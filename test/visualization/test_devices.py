from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase, mock

import matplotlib.pyplot as plt
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import CZGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties
from scipy.spatial.distance import pdist, squareform

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, ButterflyVelocityResult, models, reference
from qiskit_butterfly.visualization import plot_device_map
from test.cli.test_commands import run
from test.otoc.helpers import fake, line

PLACES = np.array([[0, 0], [1, 0], [2, 0], [2, 1], [1, 1]])


def lines_of(axes):
    return {one.get_label(): one.get_xydata() for one in axes.lines}


class TestDeviceMap(TestCase):
    def setUp(self):
        plt.switch_backend("agg")
        self.addCleanup(plt.close, "all")
        self.backend = line(0.001, size=5)
        for pair in [(2, 3), (3, 2)]:
            self.backend.target.update_instruction_properties(
                "cz", pair, InstructionProperties(0, 1)
            )

    def test_values_dead_couplers_and_lost_probes_lie_on_their_qubits(self):
        values, sites = [[0.1, 0.2, 0.3], [0.4, np.nan, 0.6]], [(1, 4), (1, 2), (1, 0)]
        figure = plot_device_map(values, self.backend, times=[2, 5], sites=sites, positions=PLACES)
        first, second, _ = figure.axes
        self.assertEqual([first.get_title(), second.get_title()], ["$t$ = 2", "$t$ = 5"])
        assert_array_equal(second.collections[0].get_array(), [0.4, 0.6])
        assert_array_equal(second.collections[0].get_offsets(), PLACES[[4, 0]])
        assert_array_equal(lines_of(second)["lost probe"], PLACES[[2]])
        assert_array_equal(lines_of(second)["dead coupler"][:2], PLACES[[2, 3]])
        assert_array_equal(lines_of(second)["source"], PLACES[[1]])
        self.assertNotIn("lost probe", lines_of(first))
        self.assertEqual(len(figure.legends[0].texts), 3)

    def test_a_velocity_has_a_panel_for_each_time(self):
        ensemble = models.random_brickwall(5, CZGate())
        result = reference.exact_velocity(ensemble, times=range(1, 21))
        self.assertEqual(len(plot_device_map(result, self.backend).axes), 12 + 1)
        panel = plot_device_map(result, self.backend.target, times=[7, 3]).axes[1]
        self.assertEqual(panel.get_title(), "Layer 3")
        assert_array_equal(panel.collections[0].get_array(), result.commutator[2])
        with self.assertRaisesRegex(ValueError, "times must be among"):
            plot_device_map(result, self.backend, times=[0.5])
        with self.assertRaisesRegex(ValueError, "qubits 0 to 2, but result has the site 3"):
            plot_device_map(result, line(0, size=3))

    def test_the_time_with_the_most_lost_probes_is_shown(self):
        result = reference.exact_velocity(models.random_brickwall(5, CZGate()), times=range(1, 31))
        for row in range(3, 6):
            values = result.commutator.copy()
            values[row, 1:] = np.nan
            panels = plot_device_map(replace(result, commutator=values), self.backend).axes
            self.assertIn(f"Layer {row + 1}", [panel.get_title() for panel in panels])

    def test_an_estimator_has_a_panel_for_each_pub_and_binding(self):
        circuit, sites = QuantumCircuit(3), [[(0, 1)], [(0, 2)]]
        circuit.rzz(Parameter("angle"), 0, 1)
        results = YKYOTOC(seed=1).run([(circuit, sites, [[0.2], [0.8], [1.4]])] * 2).result()
        *panels, _ = plot_device_map(results, self.backend, sites=sites).axes
        shown = [panel.collections[0].get_array() for panel in panels]
        assert_array_equal(shown, np.vstack([one.data.commutator.T for one in results]))
        self.assertEqual(len(plot_device_map(results[0], self.backend, sites=sites).axes), 3 + 1)

    def test_a_backend_keeps_its_own_coordinates(self):
        figure, ax = plt.subplots()
        self.assertIs(plot_device_map(np.zeros(156), fake("Fez"), ax=ax), figure)
        assert_allclose(ax.collections[0].get_offsets(), fake("Fez").configuration().coords)

    def test_without_coordinates_a_lattice_is_not_folded(self):
        for coupling in CouplingMap.from_grid(5, 6), CouplingMap.from_heavy_hex(5):
            backend = GenericBackendV2(coupling.size(), coupling_map=coupling, seed=1)
            panel = plot_device_map(np.zeros(coupling.size()), backend).axes[0]
            gaps, hops = (
                squareform(pdist(panel.collections[0].get_offsets())),
                coupling.distance_matrix,
            )
            self.assertLess(gaps[hops == 1].max(), gaps[hops > 1].min())

    def test_bad_input(self):
        for message, values, options in [
            ("sites must be given", [0, 1], {}),
            ("sites has the sources", [0, 1], {"sites": [(0, 1), (1, 2)]}),
            ("same sites as in the pubs", [0, 1, 1], {"sites": [(0, 1), (0, 2)]}),
            ("times must name each", np.zeros((2, 5)), {"times": [1]}),
            ("positions must hold", np.zeros(5), {"positions": PLACES[:4]}),
            ("at most 1 on ax", np.zeros((2, 5)), {"ax": plt.subplots()[1]}),
            ("result must be", "front", {}),
        ]:
            with self.subTest(message), self.assertRaisesRegex((TypeError, ValueError), message):
                plot_device_map(values, self.backend, **options)

    def test_the_command_line_measures_a_chip_and_draws_it(self):
        command = "chip --backend fake_manila --precision 0.3 --shots 60000 --seed 1 --times "
        command += " ".join(map(str, range(1, 11)))
        with TemporaryDirectory() as folder:
            picture, saved = Path(folder, "chip.png"), Path(folder, "chip.json")
            status, out, _ = run(command, "--figure", str(picture), "--save", str(saved))
            self.assertEqual(status, 0)
            self.assertIn("on Stim", out)
            self.assertGreater(plt.imread(picture).std(), 0)
            result = ButterflyVelocityResult.load(saved)
            with mock.patch.object(ButterflyVelocity, "estimate") as estimate:
                status, _, err = run(command, "--figure", str(saved))
            self.assertEqual((status, estimate.called), (2, False))
            self.assertIn("--figure must end in", err)
        assert_array_equal(result.times, range(1, 11))
        assert_array_equal(result.positions[:, 0], [1, 2, 3, 4])
