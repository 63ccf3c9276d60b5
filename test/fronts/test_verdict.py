"""Clean chains whose fronts are slow or uneven."""

from unittest import TestCase

from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly import NoSpreadingError, models, reference
from test.systems import dual_unitary_period


class TestCleanChains(TestCase):
    def test_one_more_site_does_not_switch_to_a_level_that_runs_ahead(self):
        for chain_of, sites in [
            (lambda sites: models.xxz_chain(sites, 3), 7),
            (lambda sites: models.ising_chain(sites, 0.6, 1.5), 6),
        ]:
            self.assertEqual(reference.exact_velocity(chain_of(sites)).fit.method, "centre")
            with self.assertRaises(NoSpreadingError):
                reference.exact_velocity(chain_of(sites + 1))

    def test_a_slow_start_is_not_taken_for_localisation(self):
        short, longer = (reference.exact_velocity(models.ising_chain(n, 0.3, 0.5)) for n in (5, 6))
        self.assertLess(abs(longer.velocity - short.velocity), longer.systematic_error)

    def test_a_free_front_that_advances_in_uneven_steps(self):
        def chain(sites):
            terms = [("ZXZ", [i, i + 1, i + 2], 1) for i in range(sites - 2)]
            return models.ising_chain(sites, 1) + SparsePauliOp.from_sparse_list(terms, sites)

        short, long = (reference.exact_velocity(chain(sites)) for sites in (6, 9))
        self.assertLess(abs(short.velocity - long.velocity), short.systematic_error)

    def test_a_dual_unitary_front_that_is_faint_in_one_direction(self):
        result = reference.exact_velocity(dual_unitary_period(8), source=3)
        self.assertAlmostEqual(result.velocity, 2)
        self.assertIn("does not broaden", result.metadata["rule"])
