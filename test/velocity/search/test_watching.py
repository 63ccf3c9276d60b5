"""When the search stops looking at later times."""

from unittest import TestCase

import numpy as np

from qiskit_butterfly.fronts.rule import Rule
from qiskit_butterfly.fronts.table import Table
from qiskit_butterfly.velocity.search.watching import last_useful_time


def last_time(*rows):
    """A row is a time, from 1 on. A probe has a signal (o), is erased (x) or is not measured."""
    marks = np.array([list(row) for row in rows])
    stds = np.select([marks == "o", marks == "x"], [0.01, np.inf], np.nan)
    table = Table.of(np.arange(1.0, len(rows) + 1), np.where(marks == "o", 0.0, np.nan))
    return last_useful_time(table._replace(stds=stds), Rule("level", 0.1))


class TestLastUsefulTime(TestCase):
    def test_farther_probes_are_not_tried_once_none_has_a_signal(self):
        self.assertEqual(last_time("oo...", ".xx..", "..xx."), 2)

    def test_two_bad_qubits_do_not_end_the_search(self):
        self.assertEqual(last_time("oo...", "..xx.", "..xx."), np.inf)

    def test_far_probes_do_not_keep_it_going_once_the_front_is_erased(self):
        self.assertEqual(last_time("ooooo", "xoooo", "xxxoo"), 3)
