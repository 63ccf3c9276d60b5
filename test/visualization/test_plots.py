import re
import sys
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase, mock

import matplotlib.pyplot as plt
import numpy as np
from numpy.testing import assert_allclose

from qiskit_butterfly import models, reference, visualization
from qiskit_butterfly.cli import main
from test.velocity.helpers import algorithm

CHAIN = models.xy_chain(5, 0, 0)


class TestPlots(TestCase):
    @classmethod
    def setUpClass(cls):
        plt.switch_backend("agg")
        cls.measured = algorithm(precision=0.03).estimate(CHAIN, source=2)
        cls.exact = reference.exact_velocity(CHAIN, source=2, times=np.linspace(0, 2, 21))

    def setUp(self):
        self.addCleanup(plt.close, "all")
        self.figure, self.ax = plt.subplots()

    def test_commutator_shows_points_curve_and_threshold(self):
        figure = visualization.plot_commutator(self.measured, 4, exact=self.exact, ax=self.ax)
        self.assertIs(figure, self.figure)
        points, curve, threshold = (line.get_ydata() for line in self.ax.lines)
        column = self.measured.commutator[:, 3]
        assert_allclose(np.array(points, float), column[np.isfinite(column)])
        assert_allclose(curve, self.exact.commutator[:, 3])
        assert_allclose(threshold, 0.1)

    def test_fit_runs_through_each_direction(self):
        visualization.plot_fit(self.exact, ax=self.ax)
        for line in self.ax.lines[1::2]:
            assert_allclose(line.get_ydata()[[0, -1]], self.exact.spreading_times[2:])
        self.assertEqual(len(self.ax.get_legend().get_texts()), 2)

    def test_light_cone_leaves_the_source_blank(self):
        visualization.plot_light_cone(self.exact, ax=self.ax)
        shown = self.ax.collections[0].get_array().reshape(21, 5)
        assert_allclose(shown[:, [0, 1, 3, 4]], self.exact.commutator)
        self.assertTrue(shown.mask[:, 2].all())

    def test_wireframe_marks_the_spreading_times(self):
        line = visualization.plot_wireframe(self.measured).axes[0].lines[-1]
        assert_allclose(np.delete(line.get_data_3d()[1], 2), self.measured.spreading_times)
        with self.assertRaisesRegex(ValueError, "3d"):
            visualization.plot_wireframe(self.measured, ax=self.ax)

    def test_no_legend_covers_data_or_leaves_a_journal_column(self):
        for name in "commutator", "fit", "light_cone", "local_velocity":
            for layout in None, "constrained":
                figure, ax = plt.subplots(figsize=(3.4, 2.8), layout=layout)
                getattr(visualization, f"plot_{name}")(self.measured, ax=ax).canvas.draw()
                box = ax.get_legend().get_window_extent()
                with self.subTest(name=name, layout=layout):
                    self.assertLess(box.y1, ax.xaxis.label.get_window_extent().y0 + 1)
                    self.assertTrue(
                        all(figure.bbox.padded(1).contains(*at) for at in box.corners())
                    )

    def test_a_fit_is_labelled_with_its_total_error(self):
        result = algorithm(precision=0.03).estimate(models.xy_chain(4, 0, 0))
        label = visualization.plot_fit(result).axes[0].get_legend().get_texts()[0].get_text()
        total = np.hypot(result.velocity_std, result.systematic_error)
        assert_allclose(float(re.search(r"± ([\d.]+)", label)[1]), total, rtol=0.05)

    def test_a_power_law_is_drawn_through_its_points(self):
        result = reference.exact_velocity(models.xy_chain(10, 0, 0), fit="power")
        ends = visualization.plot_fit(result).axes[0].lines[1].get_xydata()[[0, -1]]
        assert_allclose(ends[:, 1], result.spreading_times[ends[:, 0].astype(int) - 1], rtol=0.03)

    def test_map_has_r_across_and_h_up(self):
        visualization.plot_velocity_map([0, 1], [0.25, 0.5, 2], ax=self.ax)
        shown = self.ax.collections[0].get_array().reshape(3, 2)
        assert_allclose(shown, [[2, 0.5], [2, 1], [2, 2]], rtol=1e-6)

    def test_synthesis_error(self):
        visualization.plot_synthesis_error(CHAIN, layers=[3, 5], ax=self.ax)
        trotter, shared, free = (line.get_ydata() for line in self.ax.lines)
        assert_allclose(trotter, [0.171, 0.0386], rtol=0.01)
        self.assertTrue((free <= shared).all() and (shared < trotter).all())

    def test_without_matplotlib_it_says_what_to_install(self):
        hidden = mock.patch.dict(sys.modules, {"matplotlib.pyplot": None})
        with hidden, self.assertRaisesRegex(ImportError, "'visualization' extra"):
            visualization.plot_fit(self.exact)

    def test_one_command_draws_them_all(self):
        shallow = partial(visualization.plot_synthesis_error, layers=[3])
        with (
            mock.patch("qiskit_butterfly.visualization.paper.plot_synthesis_error", shallow),
            TemporaryDirectory() as folder,
            redirect_stdout(StringIO()),
            redirect_stderr(StringIO()),
        ):
            self.assertEqual(
                main(["paper", "--precision", "0.05", "--seed", "0", "--figures", folder]), 0
            )
            self.assertEqual(len(list(Path(folder).glob("*.png"))), 11)
