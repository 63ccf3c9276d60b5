"""States, single pairs and disorder, each beside a dense answer.

Run as ``python -m test.benchmarks.states``.
"""

import argparse
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import (
    Operator,
    SparsePauliOp,
    random_density_matrix,
    random_statevector,
)
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeTorino

from qiskit_butterfly import YKYOTOC, ButterflyWarning, RTRSynthesis, models, reference
from test.otoc.test_states import brickwall, density
from test.truth import otoc_table
from test.velocity.helpers import algorithm, data_of


def ising(size):
    return models.ising_chain(size, 1.05, 0.5)


def neel(size):
    return ("10" * size)[-size:]


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def shown(result):
    return f"{result.velocity:.4f} ± {result.velocity_std:.4f}"


def tables():
    """Random circuits and states on 2 to 5 sites, pure and mixed in turn."""
    shots, rng = 6000, np.random.default_rng(1)
    for name, sampler, count in (
        ("default", None, 600),
        ("StatevectorSampler", StatevectorSampler(seed=rng), 200),
    ):
        estimator, of_c, of_entries = YKYOTOC(sampler, seed=1), [], []
        for seed in range(count):
            size = 2 + seed // 2 % 4
            draw = random_density_matrix if seed % 2 else random_statevector
            circuit, state = brickwall(size, size, seed), draw(2**size, seed=seed)
            sites = rng.integers(size, size=2)
            job = estimator.run([(circuit, sites)], shots=shots, initial_state=state)
            data = job.result()[0].data
            truth = otoc_table(Operator(circuit).data, *sites, density(state, size))
            of_c.append((data.commutator - 2 + 2 * truth.mean()) / data.commutator_std)
            stds = np.sqrt(np.maximum(1 - truth**2, 1e-12) / (shots / 12))
            of_entries.append((data.pauli_otoc - truth) / stds)
        bias = np.abs(np.mean(of_entries, axis=0)).max() * np.sqrt(count)
        print(
            f"{name}, {count} cases: the bar of C holds in {np.mean(np.abs(of_c) < 1):.0%}; "
            f"the largest bias of the 16 entries is {bias:.1f} standard errors"
        )


def devices():
    """Each probe of five sites at the foot and at the centre of the front."""
    chain, state = ising(5), neel(5)
    arrivals = [
        reference.exact_velocity(chain, threshold=level, initial_state=state).spreading_times
        for level in (0.1, 0.5)
    ]
    points = [(probe, t) for times in arrivals for probe, t in enumerate(times, 1)]
    circuits = [RTRSynthesis().synthesize(PauliEvolutionGate(chain, t)) for _, t in points]
    pubs = [(circuit, (0, probe)) for circuit, (probe, _) in zip(circuits, points, strict=True)]
    for seed, backend in enumerate((FakeTorino(), FakeFez())):
        estimator = YKYOTOC.from_backend(backend, seed=seed)
        results = estimator.run(pubs, shots=2_000_000, initial_state=state).result()
        for (probe, t), one in zip(points, results, strict=True):
            truth = reference.exact_commutator(chain, [t], initial_state=state)[0, probe]
            print(
                f"{backend.name}, probe {probe}, C = {truth:.2f}: "
                f"off by {one.data.commutator - truth:+.4f} ± {one.data.commutator_std:.4f}, "
                f"device_error {one.data.device_error:.4f}, {one.metadata['two_qubit_gates']} CZ"
            )


def levels():
    """Eight sites with threshold=0.1."""
    for name, state in (("β = 1", models.thermal_state(ising(8), 1)), ("Néel", neel(8))):
        exact = reference.exact_velocity(ising(8), threshold=0.1, initial_state=state)
        for seed in (1, 2, 3):
            measuring = algorithm(seed, threshold=0.1)
            result, seconds = timed(measuring.estimate, ising(8), initial_state=state)
            sigmas = (result.velocity - exact.velocity) / result.velocity_std
            print(
                f"{name}: {shown(result)}, dense {exact.velocity:.4f}, {sigmas:+.1f} σ, "
                f"{seconds:.0f} s"
            )


def pair():
    """Ten sites, for Z and Z and for all Paulis."""
    exact = [reference.exact_velocity(ising(10), paulis=one).velocity for one in ("ZZ", None)]
    print(f"dense: {exact[0]:.4f} against {exact[1]:.4f}, {exact[0] / exact[1] - 1:+.1%}")
    for seed in (1, 2, 3):
        own, mean = (algorithm(seed).estimate(ising(10), paulis=one) for one in ("ZZ", None))
        print(f"{shown(own)} against {shown(mean)}, {own.velocity / mean.velocity - 1:+.1%}")


def long():
    """A Néel state of 16 sites."""
    result, seconds = timed(algorithm().estimate, ising(16), initial_state=neel(16))
    print(f"{shown(result)}, {result.metadata['rule']}, {result.shots:,} shots, {seconds:.0f} s")


def thermal():
    """One time and probe of ten sites at β = 1."""
    state, circuit = models.thermal_state(ising(10), 1), brickwall(10, 12, 1)
    job, seconds = timed(YKYOTOC(seed=1).run, [(circuit, (0, 6))], initial_state=state)
    data = job.result()[0].data
    truth = reference.exact_commutator(circuit, [1], initial_state=state)[0, 6]
    print(
        f"C = {data.commutator:.3f} ± {data.commutator_std:.3f}, dense {truth:.3f}, {seconds:.0f} s"
    )


def disordered(seed):
    """Twenty Ising chains of eight sites, with a further Z field between −1 and 1 on each site."""
    fields = np.random.default_rng(seed).uniform(-1, 1, (20, 8))
    terms = ([("Z", [site], value) for site, value in enumerate(row)] for row in fields)
    return models.ensemble([ising(8) + SparsePauliOp.from_sparse_list(one, 8) for one in terms])


def disorder():
    """One set of chains on two worker processes, beside its dense mean."""
    with ProcessPoolExecutor(2) as pool:
        result, seconds = timed(algorithm(0).estimate, ensemble := disordered(0), executor=pool)
    exact = reference.exact_commutator(ensemble, result.times)[:, result.probes]
    print(
        f"{shown(result)}, dense {shown(reference.exact_velocity(ensemble))}; C is off by "
        f"{np.sqrt(np.nanmean((result.commutator - exact) ** 2)):.4f} in the root mean square, "
        f"{result.shots:,} shots, {seconds:.0f} s here and {os.times().children_user:.0f} s there"
    )


def scatter():
    """Fresh sets of chains, measured and dense, beside the error that each states."""
    found = []
    for seed in range(1, 10):
        ensemble = disordered(seed)
        found.append([algorithm(seed).estimate(ensemble), reference.exact_velocity(ensemble)])
        print(f"{shown(found[-1][0])}, dense {shown(found[-1][1])}", flush=True)
    for name, results in zip(("measured", "dense"), zip(*found, strict=True), strict=True):
        seen = np.std([one.velocity for one in results], ddof=1)
        stated = np.sqrt(np.mean([one.velocity_std**2 for one in results]))
        print(f"{len(found)} {name} sets scatter by {seen:.4f}, and state {stated:.4f}")


def plateau():
    """The plateau of dense data on eight sites, beside the mean of C from t = 3 to 6."""
    pairs, misses = [None, *map("".join, product("XYZ", repeat=2))], []
    for state, paulis in product((neel(8), "0" * 8, "+" * 8, "0011r+l-"), pairs):
        options = {"initial_state": state, "paulis": paulis}
        result = data_of(reference.exact_velocity, ising(8), **options)
        behind = reference.exact_commutator(ising(8), np.linspace(3, 6, 13), **options)[:, 1:3]
        if result.fit and result.fit.method == "centre":
            misses.append(abs(2 * result.threshold / behind.mean() - 1))
    print(
        f"{len(misses)} of {4 * len(pairs)} have a plateau, off by {np.median(misses):.1%} at the "
        f"median and by {max(misses):.0%} at worst"
    )


CASES = {
    one.__name__: one
    for one in (tables, devices, levels, pair, plateau, long, thermal, disorder, scatter)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs="+", choices=CASES, default=list(CASES))
    warnings.simplefilter("ignore", ButterflyWarning)
    for case in parser.parse_args().case:
        print(f"\n{case}: {CASES[case].__doc__}", flush=True)
        CASES[case]()
