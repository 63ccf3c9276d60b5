"""An algorithm's seed, ledger and budget reach the run, also through a subclass that wraps it."""

import copy
import io
import pickle
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
from numpy.random import SeedSequence
from qiskit import QuantumCircuit, qpy, transpile

from qiskit_butterfly import YKYOTOC, ButterflyWarning
from qiskit_butterfly.estimator.instrument import Budget, Instrument, OverBudget
from test.otoc.helpers import EstimatorTestCase, fake, needs_executor, xy_wall

PUBS = [(xy_wall(2, time, steps=1), [(0, 1)], None, 400) for time in (0.3, 0.6)]


class Counting(YKYOTOC):
    """Has the signature of release 0.1."""

    seen = 0
    change = staticmethod(list)

    def run(self, pubs, *, shots=None):
        pubs = self.change(pubs)
        self.seen += len(pubs)
        return super().run(pubs, shots=shots)


class Copying(Counting):
    change = staticmethod(copy.deepcopy)


class Rebuilding(Counting):
    change = staticmethod(lambda pubs: [(circuit.copy(), *rest) for circuit, *rest in pubs])


class Splitting(Counting):
    def run(self, pubs, *, shots=None):
        jobs = [Counting.run(self, [pub], shots=shots) for pub in pubs]
        return SimpleNamespace(result=lambda: [job.result()[0] for job in jobs])


class Resuming(YKYOTOC):
    """Has the signature of release 0.2."""

    def run(self, pubs, *, shots=None, resume=()):
        return super().run(list(pubs), shots=shots, resume=resume)


class NewSites(Counting):
    change = staticmethod(lambda pubs: [(u, np.array(sites), *rest) for u, sites, *rest in pubs])


class Transpiling(Counting):
    def change(self, pubs):
        return [(transpile(u), [(s, p) for s, p in sites], *rest) for u, sites, *rest in pubs]


class Forgetting(Counting):
    def change(self, pubs):
        return [(QuantumCircuit(2).compose(u), list(sites), *rest) for u, sites, *rest in pubs]


class Keeping(Counting):
    def change(self, pubs):
        self.kept = pubs
        qpy.dump([pub[0] for pub in pubs], io.BytesIO())
        self.saved = pickle.dumps(pubs)
        return pubs


class Recording(Budget):
    def __init__(self, executions):
        super().__init__(executions)
        self.jobs = {}

    def issued(self, job_id, executions):
        self.jobs[job_id] = executions


WRAPPERS = Counting, Copying, Rebuilding, Splitting, NewSites, Transpiling


def numbers(estimator, seed=5, *arguments):
    results = Instrument(estimator).measure(PUBS, SeedSequence(seed), *arguments)
    return [result.data.commutator.tolist() for result in results]


class TestWrappers(EstimatorTestCase):
    def test_they_see_the_pubs_and_keep_the_seed_and_the_ledger(self):
        for wrapper in WRAPPERS:
            with self.subTest(wrapper):
                estimator, ledger = wrapper(), Recording(800)
                self.assertEqual(numbers(estimator, 5, ledger), numbers(estimator))
                self.assertEqual((estimator.seen, sum(ledger.jobs.values())), (4, 800))

    def test_none_submits_a_part_of_what_is_over_budget(self):
        for wrapper in (YKYOTOC, Forgetting, *WRAPPERS):
            with self.subTest(wrapper):
                ledger = Recording(799)
                self.assertRaises(OverBudget, numbers, wrapper(), 5, ledger)
                self.assertEqual(ledger.jobs, {})

    def test_pubs_that_one_keeps_can_be_saved_and_run_again(self):
        estimator, ledger = Keeping(), Recording(800)
        numbers(estimator, 5, ledger)
        self.assertNotIn(b"Recording", estimator.saved)
        self.assertEqual(len(estimator.run(estimator.kept, shots=900).result()), 2)
        self.assertEqual(sum(ledger.jobs.values()), 800)
        self.assertEqual(PUBS[0][0].metadata, {})

    def test_one_that_makes_both_circuits_and_sites_anew_is_warned(self):
        with self.assertWarnsRegex(ButterflyWarning, "sites object"):
            numbers(Forgetting())

    @needs_executor
    def test_paid_jobs_are_not_bought_again(self):
        from test.devices.cloud import Cloud

        for wrapper in (*WRAPPERS, Resuming):
            with self.subTest(wrapper):
                cloud, ledger, found = Cloud(fake("ManilaV2")), Recording(800), []
                for _ in range(2):
                    estimator = wrapper.from_backend(cloud.backend(), mitigation=False)
                    found.append(numbers(estimator, 5, ledger, list(ledger.jobs)))
                self.assertEqual(found[0], found[1])
                self.assertEqual((list(ledger.jobs), cloud.billed), (list(cloud.jobs), 800))


class TestWorkers(EstimatorTestCase):
    def test_threads_and_pickled_copies_give_the_numbers_of_their_seeds(self):
        estimator = YKYOTOC()
        expected = [numbers(estimator, seed) for seed in range(8)]
        with ThreadPoolExecutor(4) as pool:
            self.assertEqual(list(pool.map(numbers, [estimator] * 8, range(8))), expected)
        self.assertEqual(numbers(pickle.loads(pickle.dumps(estimator)), 3), expected[3])
        self.assertNotEqual(expected[0], expected[1])
