"""When a search stops buying: at the end of its budget."""

from unittest import TestCase

from qiskit_butterfly.velocity.log import Request
from qiskit_butterfly.velocity.measuring import affordable
from qiskit_butterfly.velocity.search.rounds import Aims


class TestSpending(TestCase):
    def test_a_round_is_cut_down_to_the_budget_unless_only_a_sliver_is_left(self):
        aims, small = Aims("auto", 0.01, 1_000_000), [Request(1.0, (0,), 5_000)]
        large = [Request(1.0, (0,), 300_000), Request(2.0, (1,), 100_000)]
        self.assertEqual([one.shots for one in affordable(large, aims, 40_000)], [30_000, 10_000])
        self.assertEqual(affordable(large, aims, 10_000), [])
        self.assertEqual(affordable(small, aims, 10_000), small)
