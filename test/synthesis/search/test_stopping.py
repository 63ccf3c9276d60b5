"""When a descent is given up."""

from unittest import TestCase

from qiskit_butterfly.synthesis.search.optimizer import has_stalled


class TestStalling(TestCase):
    def test_a_slow_descent_goes_on_only_if_it_gathers_speed(self):
        # Both gain as much in all, which is far too little to reach the aim.
        self.assertTrue(has_stalled([0, -4e-6, -6e-6, -7e-6], aim=-5, patience=10))
        self.assertFalse(has_stalled([0, -1e-6, -3e-6, -7e-6], aim=-5, patience=10))
