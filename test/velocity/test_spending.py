"""When a search stops buying: at the end of its budget, and where the signal has died."""

from unittest import TestCase

import numpy as np

from qiskit_butterfly.velocity.log import Log, Measurement, Request
from qiskit_butterfly.velocity.measuring import affordable
from qiskit_butterfly.velocity.search.rounds import Aims


class TestSpending(TestCase):
    def test_a_round_is_cut_down_to_the_budget_unless_only_a_sliver_is_left(self):
        aims, small = Aims("auto", 0.01, 1_000_000), [Request(1.0, (0,), 5_000)]
        large = [Request(1.0, (0,), 300_000), Request(2.0, (1,), 100_000)]
        self.assertEqual([one.shots for one in affordable(large, aims, 40_000)], [30_000, 10_000])
        self.assertEqual(affordable(large, aims, 10_000), [])
        self.assertEqual(affordable(small, aims, 10_000), small)

    def test_a_signal_is_lost_once_most_of_the_latest_points_are(self):
        table, gone = Log(3), np.nan
        by_probe = [
            [gone, gone, gone, 0.1, 0.1, 0.1],
            [0.1, 0.1, gone, 0.1, gone, 0.1],
            [0.1, 0.1, gone, gone, gone, 0.1],
        ]
        for time, values in enumerate(np.transpose(by_probe), 1):
            table.add(Measurement(Request(time, (0, 1, 2), 100), values, np.eye(3), 100, ""))
        self.assertEqual(table.lost().tolist(), [False, False, True])
