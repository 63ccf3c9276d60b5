"""What an estimator keeps between its runs."""

import gc
import weakref
from unittest import TestCase
from unittest.mock import patch

from qiskit_butterfly import YKYOTOC
from qiskit_butterfly.otoc.mitigation import parts
from test.otoc.helpers import line, measure, random_circuit


class TestKeptCircuits(TestCase):
    def test_they_are_prepared_once_and_go_with_their_estimator(self):
        made = []

        def twirl(*arguments, original=parts.Twirl):
            one = original(*arguments)
            made.append(weakref.ref(one))
            return one

        estimator = YKYOTOC.from_backend(line(0.001, size=3), copies=1, seed=1)
        circuit = random_circuit(3, seed=1)
        with patch.object(parts, "Twirl", twirl):
            measure(estimator, circuit, (0, 2))
            count = len(made)
            measure(estimator, circuit, (0, 2))
        self.assertGreater(count, 0)
        self.assertEqual(len(made), count)
        del estimator
        gc.collect()
        self.assertEqual([one() for one in made], [None] * count)
