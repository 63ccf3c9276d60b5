"""The search for qubits for wide circuits."""

from unittest import TestCase

from qiskit import QuantumCircuit

from qiskit_butterfly import YKYOTOC
from qiskit_butterfly.devices.layout.coupling import Coupling
from qiskit_butterfly.devices.layout.placement import Skeleton, place
from test.otoc.helpers import fake


class TestWideRoutes(TestCase):
    def swaps(self, name, pairs):
        """Route the pairs, check that every gate is on a working coupler, and count the SWAPs."""
        coupling, size = Coupling(fake(name).target), 1 + max(map(max, pairs))
        route = place(Skeleton(size, tuple(pairs), (2,) * len(pairs), (0,)), coupling)
        self.assertTrue(all(coupling.works(a, b) for _, a, b in route.operations))
        gates = [index for index, _, _ in route.operations if index >= 0]
        self.assertCountEqual(gates, range(len(pairs)))
        return len(route.operations) - len(pairs)

    def test_a_chain_in_any_numbering_needs_no_swap(self):
        order = [7 * k % 60 for k in range(60)]
        pairs = [tuple(sorted(order[k : k + 2])) for k in range(59)]
        self.assertEqual(self.swaps("Fez", pairs), 0)

    def test_a_chain_that_is_longer_than_any_line_has_few_gaps(self):
        self.assertLess(self.swaps("Torino", [(k, k + 1) for k in range(109)]), 55)

    def test_the_swaps_that_close_a_ring_lie_far_from_the_probe(self):
        ring = QuantumCircuit(18)
        for _ in range(5):
            ring.rx(0.9, range(18))
            ring.rz(0.4, range(18))
            for site in [*range(0, 18, 2), *range(1, 18, 2)]:
                ring.rzz(0.8, site, (site + 1) % 18)
        plan = YKYOTOC.from_backend(fake("Brisbane"), copies=1).plan([(ring, (0, 9))])
        # With the SWAPs next to the probe, 0.6 is left.
        self.assertGreater(plan.signal[0], 0.8)
