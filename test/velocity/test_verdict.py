"""The one rule for when there is a velocity, each part with two inputs."""

import warnings
from unittest import TestCase

import numpy as np
from qiskit.circuit.library import CZGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter, SuzukiTrotter

from qiskit_butterfly import ButterflyWarning, NoSpreadingError, RTRSynthesis, models, reference
from qiskit_butterfly.velocity.log import Log, Measurement, Request
from qiskit_butterfly.velocity.problem import Problem
from qiskit_butterfly.velocity.search.rounds import Aims
from test.systems import bond_chain
from test.velocity.helpers import algorithm, result_of

PAPER = models.xy_chain(5, 2.1, 0.8)


def with_fields(chain, fields):
    terms = [("Z", [site], field) for site, field in enumerate(fields)]
    return chain + SparsePauliOp.from_sparse_list(terms, len(fields))


def from_values(
    chain, times, change=lambda values: values, std=1e-4, device_error=0.0, threshold=0.1
):
    """The result of a run that has measured the exact C, or a changed one, at those times."""
    problem = Problem.of(chain, 0, None, threshold, times)
    log = Log(len(problem.probes))
    values = change(reference.exact_commutator(chain, times)[:, 1:])
    for time, row in zip(times, values, strict=True):
        request = Request(time, tuple(range(len(row))), 1000)
        log.add(Measurement(request, row, std**2 * np.eye(len(row)), 1000, "", device_error))
    return result_of(problem, log, Aims("auto", 0.01, 10**6))


class TestRefusals(TestCase):
    def refused(self, cause, find, *arguments, **options):
        with self.assertRaisesRegex(NoSpreadingError, cause) as caught:
            find(*arguments, **options)
        data = caught.exception.result
        self.assertTrue(np.isnan(data.velocity) and len(data.times))
        self.assertEqual(data.branches, ())
        return data

    def test_times_that_do_not_resolve_the_crossings(self):
        self.refused("too far apart|all at once", algorithm().estimate, PAPER, times=range(4))
        self.refused(
            "too far apart", algorithm().estimate, models.xy_chain(5, 0, 0), times=range(4)
        )
        ising = models.ising_chain(6, 1.05, 0.5)
        self.refused("too far apart", reference.exact_velocity, ising, times=[0, 2, 4, 6])
        grid = {"times": np.arange(5) * 0.9, "interpolate": False}
        self.refused("too far apart", reference.exact_velocity, models.xy_chain(5, 0, 0), **grid)

    def test_circuits_that_are_too_crude(self):
        for synthesis in (LieTrotter(), RTRSynthesis(layers=3)):
            with self.subTest(type(synthesis).__name__), warnings.catch_warnings(action="ignore"):
                estimate = algorithm(synthesis=synthesis).estimate
                data = self.refused("error could move the front", estimate, PAPER)
                self.assertLess(data.times[-1], 1.5)

    def test_a_small_error_of_the_circuits_is_in_the_bar(self):
        self.enterContext(warnings.catch_warnings(action="ignore", category=ButterflyWarning))
        chain = models.xy_chain(4, 0, 0)
        close, rough = (
            algorithm(synthesis=SuzukiTrotter(reps=reps), precision=0.03).estimate(chain)
            for reps in (30, 3)
        )
        own = [one.systematic_error / one.velocity for one in (close, rough)]
        self.assertGreater(rough.synthesis_error, 0.01)
        self.assertLess(abs(rough.velocity - close.velocity), rough.systematic_error)
        self.assertGreater(own[1], own[0])

    def test_a_front_that_stops(self):
        fields = [1.5, -1.2, 1.8, -1.9, 1.1, -1.4, 1.6, -1.7]
        first = with_fields(models.xy_chain(8, 0, 0), fields)
        second = with_fields(models.xy_chain(7, 0, 0), [0.1, 0, -0.1, 0.2, 3, -3, 2.5])
        for chain in (first, second):
            self.refused("it stops", reference.exact_velocity, chain)
            self.refused("it stops", reference.exact_velocity, chain, times=np.arange(200) / 10)
        self.assertIn("it stops", from_values(first, np.arange(1, 80) / 8, std=0.005).warnings[0])

    def test_free_fronts_that_are_localised(self):
        for fields in (np.random.default_rng(0).uniform(-1.2, 1.2, 8), 0.7 * np.arange(5)):
            chain = with_fields(models.xy_chain(len(fields), 0, 0), fields)
            self.refused("not ballistic", reference.exact_velocity, chain)

    def test_a_front_that_slows_down(self):
        for fields in (np.random.default_rng(1).uniform(-5, 5, 6), [1.2, -0.8, 7.6, -8.8, 4.4]):
            chain = with_fields(models.xxz_chain(len(fields), 1), fields)
            self.refused("not ballistic.*watched until", reference.exact_velocity, chain)

    def test_times_that_end_before_the_centre(self):
        ensemble = models.random_brickwall(8, CZGate())
        data = self.refused("threshold=0.1", reference.exact_velocity, ensemble, times=range(4))
        with warnings.catch_warnings(action="ignore"):
            self.assertAlmostEqual(data.refit(threshold=0.1).velocity, 1)

    def test_noise_that_is_not_well_below_the_value(self):
        chain, times = models.xy_chain(3, 0, 0), np.arange(1, 12) / 10
        self.assertAlmostEqual(from_values(chain, times).velocity, 2.1, delta=0.05)
        ensemble, layers = models.random_brickwall(6), np.arange(1, 15)
        self.assertIn(
            "shot noise", from_values(ensemble, layers, std=0.3, threshold="auto").warnings[0]
        )
        self.assertIn("device's noise", from_values(chain, times, device_error=0.25).warnings[0])

    def test_an_earlier_peak_that_may_reach_the_threshold(self):
        def with_peak(height):
            def change(values):
                values[5:10, 2] = height * np.array([0.5, 0.85, 1, 0.85, 0.5])
                return values

            return change

        chain, times = models.xy_chain(4, 0, 0), np.arange(1, 36) / 20
        self.assertIn("grazes", from_values(chain, times, with_peak(0.099), 0.002).warnings[0])
        self.assertIsNotNone(from_values(chain, times, with_peak(0.08), 0.002).fit)

    def test_couplings_that_fall_too_slowly(self):
        for sites, alpha in [(7, 1.1), (6, 0.8)]:
            chain = models.power_law_chain(sites, alpha, {"XX": 1}, {"Z": 1})
            options = {"distances": range(1, sites)}
            data = self.refused("fit='power'", reference.exact_velocity, chain, **options)
            power = data.refit("power")
            self.assertTrue(np.isnan(power.velocity) and 0 < power.fit.exponent < 1)
            self.assertIn("exponent", str(power))
            self.refused("fit='power'", power.refit)


class TestVelocitiesThatStay(TestCase):
    def setUp(self):
        self.enterContext(warnings.catch_warnings(action="ignore", category=ButterflyWarning))

    def test_short_random_chains_are_followed_at_their_centre(self):
        for gate in (None, CZGate()):
            for sites, allowed in [(5, 0.37), (6, 0.29), (7, 0.24)]:
                ensemble = models.random_brickwall(sites, gate)
                truth, _ = reference.brickwall_front(ensemble)
                result = reference.exact_velocity(ensemble)
                self.assertEqual(result.fit.method, "centre")
                miss = abs(result.velocity - truth)
                self.assertLess(miss, min(allowed * truth, result.systematic_error))

    def test_the_bar_holds_on_four_sites_and_from_the_middle(self):
        for sites, source in [(4, 0), (5, 2), (7, 3)]:
            result = reference.exact_velocity(models.random_brickwall(sites), source=source)
            self.assertLess(abs(result.velocity - 0.6), result.systematic_error)
        result = algorithm(precision=0.05).estimate(models.random_brickwall(4))
        self.assertLess(abs(result.velocity - 0.6), result.systematic_error)

    def test_a_slow_but_steady_front_without_a_centre(self):
        # Without the field along Z, the front moves at 2·0.2.
        result = reference.exact_velocity(models.ising_chain(7, 0.2, 0.1))
        self.assertIn("no centre", result.metadata["rule"])
        self.assertLess(abs(result.velocity - 0.4), result.systematic_error)

    def test_clean_chains_whose_bonds_take_unequal_times(self):
        for chain in (models.xxz_chain(6, 5), bond_chain([1, 0.2, 1, 0.2, 1])):
            self.assertGreater(reference.exact_velocity(chain).velocity, 0)

    def test_the_exponent_of_a_ballistic_front_is_one_within_its_error(self):
        result = reference.exact_velocity(models.random_brickwall(14), fit="power")
        self.assertLess(abs(result.fit.exponent - 1), result.metadata["exponent_systematic_error"])

    def test_a_free_front_that_reaches_the_last_site_late(self):
        for r, h in [(0.69, 0.02), (1.52, 0.09)]:
            self.assertGreater(reference.exact_velocity(models.xy_chain(5, r, h)).velocity, 0)

    def test_times_that_end_during_a_long_rise(self):
        chain = models.ising_chain(8, 0.9045, 0.809)
        self.assertIsNotNone(reference.exact_velocity(chain, times=np.arange(25) / 4).fit)

    def test_two_speeds(self):
        layers = [[(i, i + 1) for i in range(start, 60, 3)] for start in range(3)]
        result = reference.exact_velocity(models.random_circuits(layers, clifford=True), source=30)
        np.testing.assert_allclose([fit.velocity for fit in result.branches], [1 / 3, 1 / 2], 0.02)
        self.assertAlmostEqual(result.velocity, 0.5, delta=0.01)
        self.assertIn("the faster one", str(result))
        couplings = [1.0] * 8 + [0.6] * 8
        terms = [(pp, [i, i + 1], j / 2) for i, j in enumerate(couplings) for pp in ("XX", "YY")]
        chain = SparsePauliOp.from_sparse_list(terms, 17)
        self.assertAlmostEqual(reference.exact_velocity(chain, source=8).velocity, 2, delta=0.15)
