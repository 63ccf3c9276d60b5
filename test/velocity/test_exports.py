"""A result as a DataFrame and as a Dataset."""

import sys
from unittest import TestCase, mock

import numpy as np
from numpy.testing import assert_allclose

from qiskit_butterfly import models, reference
from test.truth import commutators, evolution
from test.velocity.helpers import algorithm

CHAIN = models.xy_chain(4, 0, 0)


class TestExports(TestCase):
    @classmethod
    def setUpClass(cls):
        positions = np.outer(range(4), [0.6, 0.8])
        cls.result = algorithm(precision=0.05).estimate(
            CHAIN, probes=[3, 1, 2], positions=positions
        )

    def test_each_row_is_the_commutator_at_its_time_and_probe(self):
        frame = self.result.to_dataframe()
        self.assertEqual(len(frame), 3 * len(self.result.times))
        measured = frame.dropna(subset="commutator")
        self.assertGreater(len(measured), 6)
        for row in measured.itertuples():
            truth = commutators(evolution(CHAIN, row.time))[row.probe]
            self.assertLess(abs(row.commutator - truth), 5 * row.commutator_std + 2e-3)
        assert_allclose(frame[["distance", "x", "y"]], np.outer(frame.probe, [1, 0.6, 0.8]))
        self.assertEqual(set(frame.unit), {"the unit of positions per unit of time"})
        self.assertAlmostEqual(frame.attrs["velocity"], self.result.velocity)

    def test_the_dataset_is_labelled_by_time_and_probe(self):
        data = self.result.to_xarray()
        self.assertEqual(data.commutator.dims, ("time", "probe"))
        assert_allclose(data.commutator.sel(probe=1), self.result.commutator[:, 1])
        assert_allclose(data.commutator_std.sel(probe=3), self.result.commutator_std[:, 0])
        assert_allclose(data.y.sel(probe=2), 1.6)

    def test_changing_an_export_leaves_the_result_alone(self):
        result = reference.exact_velocity(CHAIN)
        before, frame, data = result.commutator.copy(), result.to_dataframe(), result.to_xarray()
        frame.loc[:, "commutator"] = data.commutator.values[:] = 7
        assert_allclose(result.commutator, before)
        self.assertNotIn("x", frame)

    def test_a_missing_library_is_named(self):
        for name, export in (
            ("pandas", self.result.to_dataframe),
            ("xarray", self.result.to_xarray),
        ):
            with (
                mock.patch.dict(sys.modules, {name: None}),
                self.assertRaisesRegex(ImportError, f"pip install {name}"),
            ):
                export()
