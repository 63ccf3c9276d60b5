import json
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from qiskit_butterfly.cli.positions import load_positions
from test.cli.test_commands import run

PLACES = [[0, 0], [0.5, 0], [0.5, -1.25]]
FRAME = pd.DataFrame(PLACES, columns=["x", "y"])


def saved_by_numpy(rows, **options):
    np.savetxt(stream := StringIO(), rows, **options)
    return stream.getvalue()


class TestPositions(TestCase):
    def setUp(self):
        self.path = Path(self.enterContext(TemporaryDirectory()), "sites.csv")

    def load(self, text, encoding="utf-8"):
        self.path.write_bytes(text.encode(encoding))
        return load_positions(self.path)

    def test_a_file_of_coordinates_sets_the_unit(self):
        self.path.write_text(",x,y\n0,0,0\n1,-3,4\n2,-6,8  # The far end.\n")
        status, out, _ = run("xy --sites 3 --precision 0.05 --json --positions", str(self.path))
        self.assertEqual((status, json.loads(out)["distances"]), (0, [5, 10]))

    def test_ordinary_spellings(self):
        for text in [
            FRAME.to_csv(),
            FRAME.to_csv(sep=";", decimal=",", quoting=1),
            FRAME[["y", "x"]].to_csv(index=False, sep="\t"),
            FRAME.sort_values("y").to_csv(),
            FRAME.assign(site=[1, 2, 3], t1=[90, 80, 70], note="good").iloc[::-1].to_csv(),
            FRAME.to_string(),
            "node,x,y\n2,0.5,-1.25\n0,0,0\n1,0.5,0",
            "label,x,y\nq2,0.5,-1.25\nq0,0,0\nq1,0.5,0",
            "y,x,\n0,0,0\n0,0.5,1\n-1.25,0.5,2",
            pd.DataFrame(PLACES).to_csv(),
            saved_by_numpy(PLACES),
            saved_by_numpy(np.c_[range(3), PLACES], header="site x y"),
            "0,0\n0.5,0\n0.5,-1.25",
            "0 0\n0,5 0\n0,5 -1,25",
            "Atom positions, 2026\r\n\r\nqubit;X (µm);Y (µm)\r\nq0;0;0\r\nq2;0,5;−1,25\r\nq1;0,5;0",
            "Sites of the array\n0, 0\n0.5, 0  # second\n0.5, -1.25\n",
            "| pos_x | pos_y |\n|--|--|\n| 0 | 0 |\n| 0.5 | 0 |\n| 0.5 | -1.25 |",
            "x,y,x_err\n0,0,0.1\n0.5,0,0.1\n0.5,-1.25,0.1",
        ]:
            for encoding in "utf-8", "utf-16":
                with self.subTest(text):
                    assert_allclose(self.load(text, encoding), PLACES)

    def test_one_coordinate(self):
        for text in [
            "x\n0,0\n4,5\n9,0",
            "Position (µm)\n0\n4,5\n9",
            "0\n4.5\n9",
            "# site x\n0 0\n1 4.5\n2 9",
            ",x\n0,0\n1,4.5\n2,9",
            pd.Series([0, 4.5, 9]).to_csv(),
        ]:
            with self.subTest(text):
                assert_allclose(self.load(text), [[0], [4.5], [9]])

    def test_an_empty_last_column_makes_no_decimal_commas(self):
        assert_allclose(self.load("x,y,note\n0,1\n1,5\n2,7"), [[0, 1], [1, 5], [2, 7]])

    def test_sites_that_numpy_has_saved_give_the_order(self):
        rows = np.c_[range(3), PLACES][[2, 0, 1]]
        assert_allclose(self.load(saved_by_numpy(rows, header="site x y")), PLACES)

    def test_what_is_ambiguous_is_refused_with_its_line(self):
        for text, line, cause in [
            (FRAME.to_csv(header=False), 1, "may number the sites"),
            ("x,y\n0,0\n0,5,1,5", 3, "decimal comma"),
            ("0,0\n1,north", 2, "not a number"),
            ("0,0\n1,2j", 2, "not a real number"),
            ("x,y\n0,\n1,1", 2, "missing"),
            ("x,y\n0,\n1,", 2, "missing"),
            ("0,0.0\n1,0.5\n2,1.0", 1, "may number the sites"),
            ("r (µm),theta (deg)\n1,0\n1,90", 2, "not x, y and z"),
            ("# r theta\n1 0\n1 90", 2, "not x, y and z"),
            ("x,y,X,Y\n0,0,0,0\n1,1,2,2", 2, "not x, y and z"),
            ("position,x\n0,0\n1,0.5", 2, "not x, y and z"),
            ("0,0,0,0\n4,5,0,0\n9,0,1,5", 1, "decimal comma"),
            ("0,abc\n0,0\n1,0", 1, "no row of coordinates"),
            ("x (mm),y (µm)\n0,0\n1,3", 2, "one unit"),
            ("x,unit\n0,mm\n1,µm", 2, "one unit"),
            ("site,x\n0,0\n2,1\n2,3", 2, "each of 0 to 2"),
            ("positions\n0.3 0.5\n1.7 1.5\n2.9 2.5", 2, "each of 0 to 2"),
            ("x,y,z\n0,1\n1,5", 2, "missing"),
        ]:
            with self.subTest(text), self.assertRaisesRegex(ValueError, f"line {line}: .*{cause}"):
                self.load(text)
