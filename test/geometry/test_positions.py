"""Positions as a pandas table go by the names of its columns and the numbers of its sites."""

from io import StringIO
from unittest import TestCase

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from qiskit_butterfly import models, reference

CHAIN = models.xy_chain(5, 0, 0)
PLACES = np.outer(range(5), [0.3, 0.4])
TABLE = pd.DataFrame(PLACES, columns=["x", "y"])


class TestTables(TestCase):
    def test_every_spelling_gives_the_same_places(self):
        expected, order = reference.exact_velocity(CHAIN).velocity / 2, [3, 0, 4, 1, 2]
        for name, table in {
            "plain": TABLE,
            "unnamed columns": pd.DataFrame(PLACES),
            "y before x, in capitals": TABLE[["y", "x"]].rename(columns=str.upper),
            "shuffled rows": TABLE.iloc[order],
            "a column of sites": TABLE.assign(site=range(1, 6)).iloc[order].reset_index(drop=True),
            "an index read back from a file": pd.read_csv(StringIO(TABLE.iloc[order].to_csv())),
            "other columns": TABLE.assign(species="Rb", depth=np.arange(5.0)),
        }.items():
            with self.subTest(name):
                result = reference.exact_velocity(CHAIN, positions=table)
                assert_allclose(result.positions, PLACES[1:])
                self.assertAlmostEqual(result.velocity, expected)

    def test_a_series(self):
        places = pd.Series([1.0, 0, 0.5, 2, 1.5], index=[2, 0, 1, 4, 3], name="place")
        assert_allclose(
            reference.exact_velocity(CHAIN, positions=places).distances, [0.5, 1, 1.5, 2]
        )

    def test_what_is_unclear_is_refused(self):
        for message, table in [
            ("x, y and z", TABLE.set_axis(["time", "height"], axis=1)),
            ("each once", TABLE.assign(site=[0, 1, 1, 2, 3])),
            ("each once", TABLE.set_axis(list("abcde"))),
            ("each of the 5 sites", TABLE[:4]),
            ("real numbers", TABLE.assign(y="high")),
        ]:
            with self.subTest(message), self.assertRaisesRegex(ValueError, message):
                reference.exact_velocity(CHAIN, positions=table)
