"""Fits of measured and of exact fronts, each beside its truth.

Run as ``python -m test.benchmarks.fitting``.
"""

import argparse
import warnings
from itertools import product

import numpy as np
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm

from qiskit_butterfly import ButterflyWarning, NoSpreadingError, models, reference
from test.velocity.helpers import algorithm


def refit():
    """One run, fitted again at three levels and on two windows of probes, beside ``reference``."""
    for name, chain, latest in [
        ("XY", models.xy_chain(9, 2.1, 0.8), 3),
        ("Ising", models.ising_chain(8, 1.05, 0.5), 5),
    ]:
        windows = range(1, chain.num_qubits), range(2, 7)
        cases = list(product((0.05, 0.1, 0.3), windows))
        truths = [reference.exact_velocity(chain, threshold=a, probes=b).velocity for a, b in cases]
        for how, times in (("its own times", None), ("31 times", np.linspace(0, latest, 31))):
            result, found = algorithm(precision=0.01).estimate(chain, times=times), []
            for (level, probes), truth in zip(cases, truths, strict=True):
                try:
                    fit = result.refit(threshold=level, probes=probes)
                except NoSpreadingError:
                    found.append("none")
                    continue
                miss = fit.velocity - truth
                found.append(f"{miss / truth:+.1%} ({miss / fit.velocity_std:+.1f} σ)")
            print(f"{name}, {how}: {', '.join(found)}", flush=True)


def short(count=40):
    """Exact fronts of random gates on 5 to 7 sites, beside the infinite chain's velocity."""
    rng, misses, holds, refused = np.random.default_rng(2024), {5: [], 6: [], 7: []}, [], 0
    for angles in rng.uniform(0, np.pi / 4, (count, 3)):
        gate = UnitaryGate(expm(1j * SparsePauliOp(["XX", "YY", "ZZ"], angles).to_matrix()))
        truth, _ = reference.brickwall_front(models.random_brickwall(4, gate))
        for size, own in misses.items():
            try:
                result = reference.exact_velocity(models.random_brickwall(size, gate))
            except NoSpreadingError:
                refused += 1
                continue
            own.append(abs(result.velocity / truth - 1))
            holds.append(abs(result.velocity - truth) <= result.systematic_error)
    for name, own in [*misses.items(), ("5 to 7", np.concatenate(list(misses.values())))]:
        print(f"{name} sites: off by {np.median(own):.0%} at the median, {max(own):.0%} at worst")
    print(f"The bar holds in {sum(holds)} of {len(holds)}; {refused} have no velocity.")


CASES = {one.__name__: one for one in (refit, short)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs="+", choices=CASES, default=list(CASES))
    warnings.simplefilter("ignore", ButterflyWarning)
    for case in parser.parse_args().case:
        print(f"\n{case}: {CASES[case].__doc__}", flush=True)
        CASES[case]()
