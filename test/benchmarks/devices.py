"""Is the velocity of a chaotic chain right on a noisy device, and does its error bar say so?

No run sees the exact answer or the noise model.
"""

import argparse
import time
import warnings
from functools import cache
from itertools import product
from unittest import mock

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorSampler
from qiskit.transpiler import CouplingMap

from qiskit_butterfly import (
    YKYOTOC,
    ButterflyVelocity,
    NoSpreadingError,
    RTRSynthesis,
    models,
    reference,
)
from qiskit_butterfly.otoc.mitigation import parts
from test.benchmarks.velocity import table
from test.otoc.coherent import CoherentSampler, to_cz
from test.otoc.helpers import fake, measure, random_circuit, true_commutator

HERON = ("Torino", "Fez", "Marrakesh")
EAGLE = ("Sherbrooke", "Brisbane", "Osaka", "Kawasaki")
MAX_SHOTS, PRECISION = 8_000_000, 0.003


def chain(name, sites):
    if name == "Ising":
        return models.ising_chain(sites, 1.05, 0.5)
    bonds = {"XX": 1, "YY": 1, "ZZ": 0.5}
    return models.lattice(CouplingMap.from_line(sites), bonds=bonds, fields={"X": 0.75})


@cache
def exact(name, sites):
    return reference.exact_velocity(chain(name, sites))


def at_crossings(name, sites):
    """Each probe, with the evolution until its C reaches 0.1."""
    found = reference.exact_velocity(chain(name, sites), threshold=0.1)
    for probe, duration in zip(found.probes.tolist(), found.spreading_times, strict=True):
        yield probe, RTRSynthesis().fit(PauliEvolutionGate(chain(name, sites), duration)).circuit


def _row(name, sites, device, copies, seed, precision):
    system, truth = chain(name, sites), exact(name, sites).velocity
    estimator = YKYOTOC.from_backend(fake(device), copies=copies, seed=seed)
    algorithm = ButterflyVelocity(estimator, precision=precision, max_shots=MAX_SHOTS)
    start = time.process_time()
    try:
        result = algorithm.estimate(system)
    except NoSpreadingError as error:
        result = error.result
    seconds, miss = time.process_time() - start, result.velocity / truth - 1
    bar = (result.device_error + 2 * result.velocity_std) / truth
    holds = "yes" if abs(miss) <= bar else "no"
    if any("signal is lost" in sentence for sentence in result.warnings):
        holds = "signal lost" if np.isnan(miss) else f"{holds}; signal lost"
    shown = f"{miss:+.2%} ± {bar:.2%}", holds, f"{result.shots / 1e6:.1f}", f"{seconds:.0f}"
    return name, device, seed, *shown


def _velocities(title, devices, copies, seeds, sites=5, names=("Ising", "XXZ"), aim=PRECISION):
    headings = "Miss ± (device_error + 2σ)", "Holds", "Million shots", "CPU s"
    cases = product(names, devices, range(1, seeds + 1))
    rows = (_row(name, sites, device, copies, seed, aim) for name, device, seed in cases)
    table(title, ("Chain", "Device", "Seed", *headings), rows)


def heron(seeds):
    _velocities("Five sites, two copies, on Heron", HERON, 2, seeds)


def eagle(seeds):
    _velocities("Five sites, one copy, on Eagle", EAGLE, 1, seeds)


def noisiest(seeds):
    _velocities("Five sites, two copies, on older devices", (*EAGLE, "TorontoV2"), 2, seeds)


def centre(seeds):
    _velocities("Ten sites, one copy, at the centre", HERON[:2], 1, seeds, 10, ["Ising"], 0.01)


def coherent(seeds):
    def row(name, probe, circuit):
        truth, cells = true_commutator(circuit, (0, probe)), []
        for options, seed in product(({"reference_qubits": False}, {"copies": 1}), range(seeds)):
            estimator = YKYOTOC(
                CoherentSampler(seed=seed), transpiler=to_cz(), seed=seed, **options
            )
            cells.append(measure(estimator, circuit, (0, probe), MAX_SHOTS).data.commutator - truth)
        plain = YKYOTOC(CoherentSampler(), transpiler=to_cz(), reference_qubits=False)
        with mock.patch.object(type(plain.otoc_engine.platform), "may_be_noisy", False):
            untwirled = measure(plain, circuit, (0, probe), MAX_SHOTS).data.commutator - truth
        worst = [max(half, key=abs) for half in (cells[:seeds], cells[seeds:])]
        return name, probe, *(f"{miss:+.4f}" for miss in (*worst, untwirled))

    rows = (row(name, *one) for name in ("Ising", "XXZ") for one in at_crossings(name, 4))
    headings = "Two copies", "One copy", "Two copies, calibration row alone"
    table("The largest miss of C = 0.1 under coherent errors", ("Chain", "Probe", *headings), rows)


def coverage(_, runs=600, shots=12_000):
    def row(label, sampler, count):
        estimator, scores = YKYOTOC(sampler, copies=1, seed=1), []
        for seed in range(count):
            circuit = random_circuit(4, seed)
            data = measure(estimator, circuit, (0, 3), shots).data
            if (truth := true_commutator(circuit, (0, 3))) > 1e-9:
                scores.append((data.commutator - truth) / data.commutator_std)
        mean = f"{np.mean(scores):+.2f} ± {np.std(scores) / len(scores) ** 0.5:.2f}"
        return label, len(scores), mean, f"{np.mean(np.abs(scores) < 1):.1%}"

    qiskits = StatevectorSampler(seed=np.random.default_rng(1))
    rows = (row(*one) for one in [("Default", None, runs), ("StatevectorSampler", qiskits, 150)])
    table("One copy without noise", ("Sampler", "Circuits", "Mean miss in σ", "Within σ"), rows)


def gates(_):
    def row(name, probe, circuit):
        one, two = (
            YKYOTOC.from_backend(fake("Torino"), copies=copies).plan([(circuit, (0, probe))])
            for copies in (1, 2)
        )
        counts = one.two_qubit_gates, two.two_qubit_gates
        return name, probe, *counts, f"{counts[0] / counts[1]:.0%}"

    rows = (
        row(name, *one) for name in ("Ising", "XXZ") for one in list(at_crossings(name, 8))[::2]
    )
    table("CZ on FakeTorino, eight sites", ("Chain", "Probe", "One copy", "Two", "Share"), rows)


def mitigations(seeds):
    points = [one for name in ("Ising", "XXZ") for one in at_crossings(name, 5)]

    def error(device, copies, shots, folds):
        estimator = YKYOTOC.from_backend(fake(device), copies=copies, seed=1)
        choice = parts.best_folds if folds is None else lambda *_: folds
        with mock.patch.object(parts, "best_folds", choice):
            misses = [
                measure(estimator, circuit, (0, probe), shots).data.commutator
                - true_commutator(circuit, (0, probe))
                for probe, circuit in points * seeds
            ]
        return f"{np.sqrt(np.nanmean(np.square(misses))):.4f}"

    def row(*case):
        return *case, *(error(*case, folds) for folds in (0, 1, 2, 3, None))

    cases = [("Fez", 2), ("Osaka", 1)]
    rows = (row(*case, shots) for case in cases for shots in (300_000, 3_000_000))
    headings = "Calibration row", "Gain 3", "Gain 2", "Gain 5/3", "As chosen"
    table("Root mean square miss of C = 0.1", ("Device", "Copies", "Shots", *headings), rows)


CASES = (heron, eagle, noisiest, centre, coherent, coverage, gates, mitigations)

if __name__ == "__main__":
    cases = {case.__name__: case for case in CASES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for case in arguments.case:
        cases[case](arguments.seeds)
