"""Is the velocity of a chaotic system right, and do its error bars hold?"""

import argparse
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from multiprocessing import get_context

import numpy as np
from qiskit.circuit.library import CZGate
from qiskit.quantum_info import SparsePauliOp, random_unitary
from scipy.linalg import expm

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, fit_front, models, reference
from test.benchmarks.velocity import table

# The bonds, the fields, and the centre's speed from site 8 to 32 on the operator network. The last
# three have not converged in the bond dimension, and may be several percent low.
HAMILTONIANS = {
    "XXZ": ({"XX": 0.5, "YY": 0.5, "ZZ": 0.25}, {}, 1.85),
    "XXZ in a field": ({"XX": 0.5, "YY": 0.5, "ZZ": 0.35}, {"X": 0.4}, 1.88),
    "ZZ + 1.05 X + 0.5 Z": ({"ZZ": 1}, {"X": 1.05, "Z": 0.5}, 1.56),
    "ZZ + 0.9045 X + 0.809 Z": ({"ZZ": 1}, {"X": 0.9045, "Z": 0.809}, 0.89),
    "ZZ + 1.4 X + 0.9045 Z": ({"ZZ": 1}, {"X": 1.4, "Z": 0.9045}, 1.24),
    "XYZ in a field": ({"XX": 0.7, "YY": 0.3, "ZZ": -0.4}, {"X": 0.3, "Z": 0.5}, 1.19),
}


def random_gates(count, seed=2026):
    """Haar-random gates, and gates with uniform Weyl angles, whose fronts move at 0.1 or more."""
    rng, found = np.random.default_rng(seed), []
    while len(found) < count:
        if len(found) % 2:
            angles = rng.uniform(0, np.pi / 4, 3)
            gate = expm(1j * SparsePauliOp(["XX", "YY", "ZZ"], angles).to_matrix())
        else:
            gate = random_unitary(4, seed=rng).data
        velocity, diffusion = reference.brickwall_front(models.random_brickwall(2, gate))
        if velocity >= 0.1:
            found.append((gate, velocity, diffusion))
    return found


def gates(options):
    truths = random_gates(40)

    def row(sites):
        misses, bars, diffusions = [], [], []
        for gate, velocity, diffusion in truths:
            times = np.arange(int(1.6 * sites / velocity) + 4)
            exact = reference.exact_commutator(models.random_brickwall(sites, gate), times)
            try:
                fit = fit_front(np.arange(sites), times, exact, plateau=9 / 8)
            except ValueError:
                continue
            misses.append(abs(fit.velocity / velocity - 1))
            bars.append(fit.systematic_error / velocity)
            diffusions.append(abs(fit.diffusion / diffusion - 1))
        held = np.mean(np.array(misses) <= bars)
        shares = np.median(misses), max(misses), held, np.median(bars), np.median(diffusions)
        return sites, len(bars), *(f"{share:.1%}" for share in shares)

    headings = "Median miss", "Largest miss", "Bar holds", "Median bar", "Median miss of D"
    table(
        "Exact fronts of 40 random gates",
        ("Sites", "Have a velocity", *headings),
        map(row, options.exact),
    )


def _measure(system, seed):
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        try:
            result = ButterflyVelocity(YKYOTOC(seed=seed)).estimate(system)
        except Exception as error:
            return str(error), "", "", "", f"{time.perf_counter() - start:.0f}", ""
    return (
        f"{result.velocity:.4f} ± {result.velocity_std:.4f} ± {result.systematic_error:.3f}",
        f"{result.threshold:g}",
        {True: "yes", False: "no", None: ""}[result.fit.settled],
        f"{result.shots:,}",
        f"{time.perf_counter() - start:.0f}",
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    )


def sampled(title, systems, seeds):
    def rows():
        for name, (system, truth) in systems.items():
            for seed in range(1, seeds + 1):
                # A process of its own shows each run's peak memory.
                with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
                    yield name, seed, truth, *pool.submit(_measure, system, seed).result()

    headings = "Measured ± σ ± systematic", "Threshold", "Settled", "Shots", "Seconds", "Peak MB"
    table(title, ("System", "Seed", "Truth", *headings), rows())


def circuits(options):
    systems = {
        "Haar": (models.random_brickwall(12), 0.6),
        "CZ": (models.random_brickwall(12, CZGate()), 0.425),
    }
    sampled("Random brick walls of 12 sites", systems, options.seeds)


def ising(options):
    systems = {
        f"{sites} sites": (models.ising_chain(sites, 1.05, 0.5), 1.56) for sites in options.sites
    }
    sampled("ZZ + 1.05 X + 0.5 Z", systems, options.seeds)


def hamiltonians(options):
    systems = {
        f"{name}, {sites} sites": (models.lattice(list(pairwise(range(sites))), *terms), truth)
        for name, (*terms, truth) in HAMILTONIANS.items()
        for sites in options.sites
    }
    sampled("Six interacting chains", systems, 1)


def doubtful(options):
    fields = np.random.default_rng(1).uniform(-5, 5, 6)
    terms = [(pauli * 2, [site, site + 1], 1) for site in range(5) for pauli in "XYZ"]
    terms += [("Z", [site], field) for site, field in enumerate(fields)]
    systems = {
        "ZZ + 1.4 X + 0.9045 Z, 14 sites": (models.ising_chain(14, 1.4, 0.9045), 1.24),
        "Heisenberg, fields within ±5, 6 sites": (SparsePauliOp.from_sparse_list(terms, 6), "none"),
    }
    sampled("Fronts that do not settle", systems, options.seeds)


CASES = {case.__name__: case for case in (gates, circuits, ising, hamiltonians, doubtful)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--sites", nargs="+", type=int, default=[5, 6, 10, 16, 20])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--exact", nargs="+", type=int, default=[8, 12, 20])
    arguments = parser.parse_args()
    for case in arguments.case:
        CASES[case](arguments)
