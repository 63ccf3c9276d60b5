"""Is C right where noise leaves a fifth of the signal, and does a plan foresee that signal?

No run sees the exact answer or the noise model.
"""

import argparse
import warnings
from itertools import product

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import random_unitary
from scipy.linalg import expm

from qiskit_butterfly import YKYOTOC, RTRSynthesis, fit_front, models
from qiskit_butterfly.devices.layout.forecast import Damping
from qiskit_butterfly.otoc.mitigation.budget import FOLDED_SHARES, SHARES, Pool, best_folds, gain_of
from test.benchmarks.devices import chain as chain_of
from test.benchmarks.velocity import table
from test.otoc.helpers import (
    X,
    Y,
    Z,
    echo_estimates,
    fake,
    ising_wall,
    measure,
    measured_signal,
    trotter_wall,
    true_commutator,
)

DEVICES = ("Torino", "Fez", "Marrakesh", "Sherbrooke", "Brisbane", "Osaka")
SHOTS = 40_000_000
# Nine sites of a heavy-hex lattice: three arms around one site, in three layers.
PATCH = [[(0, 1), (2, 3), (5, 6)], [(1, 2), (3, 4), (7, 8)], [(2, 5), (6, 7)]]


def line_layers(sites):
    return [[(site, site + 1) for site in range(first, sites - 1, 2)] for first in (0, 1)]


def random_layers(layers, depth, angles, rng):
    """Random one-qubit gates before each exp(i (a XX + b YY + c ZZ))."""
    core = expm(1j * sum(a * np.kron(p, p) for a, p in zip(angles, (X, Y, Z), strict=True)))
    circuit = QuantumCircuit(1 + max(max(pair) for layer in layers for pair in layer))
    for pair in (pair for k in range(depth) for pair in layers[k % len(layers)]):
        circuit.unitary(core @ np.kron(*(random_unitary(2, rng).data for _ in pair)), pair)
    return circuit


def _deep_case(estimator, rng):
    """Draw gates, a depth and a probe until C and the signal are in range."""
    while True:
        angles = rng.uniform(0.1, np.pi / 4) * np.r_[1, rng.random(2) * rng.integers(2, size=2)]
        depth, probe = rng.integers(8, 50), rng.integers(4, 8)
        # Skip depths at which the two light cones hold far too few or too many gates.
        gates = (3.5 * depth - 25) * (3 if angles[2] else 2)
        if not 1.6 < gates * estimator.otoc_engine.compiler.damping_per_gate(1) < 4:
            continue
        pub = random_layers(line_layers(8), depth, angles, rng), (0, probe)
        truth = float(true_commutator(*pub))
        if 0.3 < truth < 1 and 0.15 < (signal := measured_signal(estimator, *pub)) < 0.4:
            return pub, truth, signal


def single(seeds):
    errors = []

    def row(seed, device):
        estimator = YKYOTOC.from_backend(fake(device), copies=1, seed=seed)
        pub, truth, signal = _deep_case(estimator, np.random.default_rng([seed, *device.encode()]))
        result = measure(estimator, *pub, SHOTS)
        data, gain = result.data, float(result.metadata.get("noise_gain", 1))
        errors.append((data.commutator - truth, data.device_error, data.commutator_std))
        figures = (f"{value:.3f}" for value in (truth, signal, gain, *errors[-1]))
        return device, result.metadata["two_qubit_gates"], *figures

    headings = "Device", "Gates", "C", "Signal", "Gain", "Miss", "device_error", "σ"
    rows = (row(*case) for case in product(range(seeds), DEVICES))
    table("Single random circuits on eight sites", headings, rows)
    miss, bias, std = np.abs(errors).T
    print(f"Miss: median {np.median(miss):.3f}, largest {miss.max():.3f}.")
    bars = bias + 2 * std
    print(f"Bar: median {np.median(bars):.3f}, holds in {(miss <= bars).sum()} of {len(errors)}.")


def weighted_strings(sites, probe, depth, count, rng):
    """For each time, which strings are on the source, and how many gates of the echo touch each.

    Between random gates, a CZ takes a lone site to both with the chance 2/3, and both to either
    one with 2/9 each.
    """
    reached, touches = np.zeros((2, depth + 1, count))
    for parity in (0, 1):
        strings = np.zeros((sites, count), bool)
        strings[probe] = True
        # A gate is in the source's light cone if its bond plus the layers after it are below t.
        by_diagonal = np.zeros((depth + sites, count))
        for back in range(depth):
            bonds = np.arange((parity + back) % 2, sites - 1, 2)
            left, right, draw = strings[bonds], strings[bonds + 1], rng.random((len(bonds), count))
            by_diagonal[back + bonds] += left | right
            both, grows = left & right, (left | right) & (draw < 2 / 3)
            strings[bonds] = np.where(both, draw > 2 / 9, left | grows)
            strings[bonds + 1] = np.where(both, draw < 7 / 9, right | grows)
            # The circuit's first layer holds the source's bond.
            if (parity + back) % 2 == 0:
                reached[back + 1], touches[back + 1] = strings[0], by_diagonal[: back + 1].sum(0)
    return reached, touches


def chain(seeds, sites=30, depth=100, loss=0.004, shots=10_000_000):
    def commutators(reached, touches):
        exponents = 2 * loss * touches

        def rows(gain):
            weights = np.exp(-gain * exponents)
            return weights.mean(), (weights * (1 - 4 / 3 * reached)).mean()

        damping = Damping(np.ones(1), exponents[:192].reshape(1, 3, -1), np.zeros(1))
        folds = best_folds(damping, 1, shots, Pool(shots))
        gain = gain_of(folds) if folds else 1.0
        share, notes = FOLDED_SHARES[folds] / SHARES, {"gain": gain, "excess": damping.excess()}
        (found,) = echo_estimates(rows(1), rows(gain), share, shots, **notes)["commutator"]
        divided = 9 / 8 * (1 - rows(1)[1] / rows(1)[0])
        return 1.5 * reached.mean(), divided + 0 * found, found

    def row(seed):
        rng, probes, times = (
            np.random.default_rng(seed),
            np.arange(1, sites),
            np.arange(2, depth, 2),
        )
        strings = (weighted_strings(sites, probe, depth, 4000, rng) for probe in probes)
        found = np.array([[commutators(a[t], b[t]) for t in times] for a, b in strings]).T
        exact, *noisy = (fit_front(probes, times, values).velocity for values in found)
        return seed, f"{exact:.4f}", *(f"{one / exact - 1:+.1%}" for one in noisy)

    headings = "Seed", "Without noise", "Calibration row", "Extrapolated"
    table("The velocity of 30 sites from weighted strings", headings, map(row, range(seeds)))


def _forecast_cases(rng):
    cz, general = (np.pi / 4, 0, 0), (0.6, 0.4, 0.1)
    patch = [pair for layer in PATCH for pair in layer]
    on_patch = models.lattice(patch, bonds={"ZZ": 1}, fields={"X": 1.05, "Z": 0.5})
    evolutions = {
        "Ising chain": (models.ising_chain(8, 1.05, 0.5), 4, 7),
        "long Ising chain": (models.ising_chain(8, 1.05, 0.5), 10, 7),
        "XXZ chain": (chain_of("XXZ", 8), 2, 7),
        "XY chain": (models.xy_chain(8, 0.5, 0.8), 3, 7),
        "Ising patch": (on_patch, 2, 5),
    }
    yield "Random chain, CZ", 1, random_layers(line_layers(8), 24, cz, rng), 7
    yield "Random chain, three CZ", 1, random_layers(line_layers(8), 16, general, rng), 7
    yield "Random chain, two copies", 2, random_layers(line_layers(5), 10, general, rng), 4
    yield "Random patch, CZ", 1, random_layers(PATCH, 30, cz, rng), 8
    yield "Random patch, three CZ", 1, random_layers(PATCH, 18, general, rng), 8
    for name, (system, time, probe) in evolutions.items():
        wall = RTRSynthesis(tolerance=0.03).fit(PauliEvolutionGate(system, time)).circuit
        yield f"Compiled {name}", 1, wall, probe
    yield "Trotter steps of 0.1", 1, ising_wall(8, 4, steps=40), 7
    xxz = np.kron(X, X) + np.kron(Y, Y) + np.kron(Z, Z) / 2
    yield "Trotter steps of 0.1, XXZ", 1, trotter_wall(8, 2, 20, xxz, 0.75 * X), 7
    yield "Trotter steps of 0.1, two copies", 2, ising_wall(5, 2, steps=20), 4


def forecast(_):
    def cell(device, copies, circuit, probe):
        estimator = YKYOTOC.from_backend(fake(device), copies=copies)
        planned = estimator.plan([(circuit, (0, probe))]).signal[0]
        return f"{planned:.3f} / {measured_signal(estimator, circuit, (0, probe)):.3f}"

    devices, cases = ("Torino", "Brisbane"), _forecast_cases(np.random.default_rng(1))
    rows = ((name, *(cell(device, *case) for device in devices)) for name, *case in cases)
    table("The plan's signal, and the calibration row", ("Circuit", *devices), rows)


CASES = (single, chain, forecast)

if __name__ == "__main__":
    cases = {case.__name__: case for case in CASES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for case in arguments.case:
        cases[case](arguments.seeds)
