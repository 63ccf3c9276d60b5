"""Clean chains whose fronts are slow or uneven."""

from unittest import TestCase

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly import ButterflyWarning, NoSpreadingError, models, reference
from test.systems import dual_unitary_period


class TestCleanChains(TestCase):
    def test_one_more_site_does_not_switch_to_a_level_that_runs_ahead(self):
        short, longer = (reference.exact_velocity(models.xxz_chain(n, 3)) for n in (7, 8))
        self.assertAlmostEqual(longer.velocity / short.velocity, 1, delta=0.1)
        # On six sites the centre moves at 0.11, and on seven it stops. The level 0.1 moves at 0.8.
        with self.assertRaises(NoSpreadingError):
            reference.exact_velocity(models.ising_chain(7, 0.6, 1.5))

    def test_a_c_that_creeps_up_everywhere_gives_no_precise_velocity(self):
        # The centre arrives seven times as late as 0.1, and it slows with each further site.
        short, longer = (reference.exact_velocity(models.xxz_chain(n, 5)) for n in (6, 7))
        self.assertAlmostEqual(longer.velocity / short.velocity, 1, delta=0.2)
        # Three probes lie on a line by chance here. On seven sites the speed is a fifth lower.
        result = reference.exact_velocity(models.ising_chain(8, 0.5, 1))
        self.assertGreater(result.systematic_error, result.velocity / 5)

    def test_a_kinetic_constraint_localises_a_uniform_chain(self):
        # The quantum East model, far on its localised side.
        flip, terms = np.exp(-1.5), []
        for i in range(5):
            terms += [("X", [i + 1], -flip), ("ZX", [i, i + 1], flip), ("Z", [i], -1)]
        with self.assertRaisesRegex(NoSpreadingError, "not ballistic"):
            reference.exact_velocity(SparsePauliOp.from_sparse_list(terms, 6))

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

    def test_a_free_front_that_fades_over_the_last_few_sites(self):
        with self.assertWarnsRegex(ButterflyWarning, r"probes \[97, 98, 99\]"):
            result = reference.exact_velocity(models.xy_chain(100, 2.1, 0.8), threshold=0.3)
        miss = abs(result.velocity - reference.xy_butterfly_velocity(2.1, 0.8))
        self.assertLess(miss, result.systematic_error)
