"""Is the velocity in a plane right in each direction, and do its error bars hold?"""

import argparse
import time
import warnings
from contextlib import suppress

import numpy as np
from qiskit.circuit.library import CZGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.fake_provider import FakeFez
from scipy.linalg import expm
from scipy.optimize import brentq

from qiskit_butterfly import (
    YKYOTOC,
    ButterflyVelocity,
    NoSpreadingError,
    fit_front,
    models,
    reference,
)
from qiskit_butterfly.reference.strings import RandomGates, count_ones
from test.benchmarks.chaos import random_gates
from test.benchmarks.velocity import table
from test.lattices import heavy_hex, site_at, square
from test.truth import commutators, evolution

AXIS, DIAGONAL, UPWARDS = (1, 0), (1, 1), (0, 1)


def gates_that_set_no_constant(count):
    """Half are random gates, most of which stick to the light cone on an axis, and half weak."""
    angles = np.random.default_rng(2027).uniform([0.25, 0, 0], [0.6, 0.3, 0.2], (count // 2, 3))
    weak = [expm(1j * SparsePauliOp(["XX", "YY", "ZZ"], one).to_matrix()) for one in angles]
    return [gate for gate, *_ in random_gates(count - len(weak))] + weak


def far_velocity(gate, lattice, start, direction, exponent=1 / 3):
    """The speed of 256 strings along a long strip, from the sites that they fill on one ray."""
    layers, positions = [np.array(pairs) for pairs in lattice[0] if pairs], lattice[1]
    source = site_at(positions, start)
    ahead = (positions - positions[source]) @ direction
    aside = (positions - positions[source]) @ direction[::-1]
    ray = (np.abs(aside) < 2.5) & (ahead >= 0)
    gates = RandomGates(gate, 4, np.random.default_rng(0))
    occupied, filled = np.zeros((len(positions), 4), np.uint64), [0]
    occupied[source] = ~np.uint64(0)
    while filled[-1] < 0.9 * ahead.max():
        for pairs in layers:
            gates.apply(occupied, pairs)
        filled.append(count_ones(occupied[ray]).mean() / (0.75 * 256) * ahead.max())
    times = len(lattice[0]) * np.arange(len(filled))[len(filled) // 15 :]
    design = np.column_stack([times, times**exponent, np.ones(len(times))])
    return np.linalg.lstsq(design, filled[-len(times) :])[0][0]


def _fits(gate):
    """Yield the name of each case, its fit and its truth."""
    any_ensemble = models.random_brickwall(2, gate)
    truths = {d: reference.square_lattice_velocity(any_ensemble, d) for d in (AXIS, DIAGONAL)}
    heavy = {
        AXIS: far_velocity(gate, heavy_hex(172, 61), (12, 30), AXIS),
        UPWARDS: far_velocity(gate, heavy_hex(61, 173), (31, 12), UPWARDS),
    }
    for name, (layers, positions), start, expected in [
        ("12×10, from an edge", square(12, 10), (0, 5), {AXIS: truths[AXIS]}),
        ("12×10, from a corner", square(12, 10), (0, 0), truths),
        ("21×21", square(21, 21), (10, 10), truths),
        ("41×41", square(41, 41), (20, 20), truths),
        ("Heavy-hex, from the middle", heavy_hex(), (7, 6), heavy),
        ("Heavy-hex, from an edge", heavy_hex(), (0, 8), {AXIS: heavy[AXIS]}),
    ]:
        ensemble, source = models.random_circuits(layers, gate), site_at(positions, start)
        result = reference.exact_velocity(ensemble, source=source, positions=positions)
        for direction, truth in expected.items():
            yield f"{name}, along {direction}", result.along(direction), truth
            if name == "21×21":
                on_it = (result.positions == result.positions[:, :1] * direction).all(axis=1)
                line = on_it & (result.positions[:, 0] > 0)
                times = np.arange(1.3 * result.times[-1])
                values = reference.exact_commutator(ensemble, times, source=source)
                columns = result.distances[line], times, values[:, result.probes[line]]
                fit = fit_front(*columns, dimension=2)
                yield f"{name}, `fit_front` on the line {direction}", fit, truth
                if direction == AXIS:
                    with suppress(ValueError):
                        yield f"{name}, that line fitted as a chain", fit_front(*columns), truth
    for legs in (2, 3):
        truth = far_velocity(gate, square(400, legs), (0, 0), AXIS, exponent=-1.0)
        for length in (12, 30):
            ensemble = models.random_circuits(square(length, legs)[0], gate)
            yield f"Ladder of {length}×{legs}", reference.exact_velocity(ensemble).fit, truth


def gates(options):
    found = {}
    for gate in gates_that_set_no_constant(options.gates):
        for name, fit, truth in _fits(gate):
            found.setdefault(name, []).append(
                (fit.velocity - truth, fit.systematic_error) / np.array(truth)
            )

    def row(name):
        misses, bars = np.abs(found[name]).T
        shares = np.median(misses), misses.max(), np.median(bars)
        held = f"{np.sum(misses <= bars)} of {len(bars)}"
        return name, *(f"{share:.1%}" for share in shares), held

    headings = "Case", "Median miss", "Largest miss", "Median bar", "Bar holds"
    table(f"Exact fronts of {options.gates} gates", headings, map(row, found))


def _shown(fit, truth):
    errors = f"{fit.velocity:.3f} ± {fit.velocity_std:.3f} ± {fit.systematic_error:.3f}"
    return errors, f"{truth:.3f}", f"{fit.velocity / truth - 1:+.1%}"


def _timed(algorithm, system, **options):
    start = time.process_time()
    result = algorithm.estimate(system, **options)
    return result, f"{result.shots:,}", f"{time.process_time() - start:.0f}"


def sampled(options):
    (layers, positions), source = square(options.side, options.side), options.side**2 // 2
    ensemble = models.random_circuits(layers, CZGate(), clifford=True)
    truths = {d: reference.square_lattice_velocity(ensemble, d) for d in (AXIS, DIAGONAL)}

    def rows():
        for seed in range(1, options.seeds + 1):
            algorithm = ButterflyVelocity(YKYOTOC(copies=1, seed=seed), precision=0.01)
            result, *costs = _timed(algorithm, ensemble, source=source, positions=positions)
            for direction, truth in truths.items():
                yield seed, f"along {direction}", *_shown(result.along(direction), truth), *costs
            line = range(source + 1, source + 1 + options.side // 2)
            result, *costs = _timed(algorithm, ensemble, source=source, probes=line)
            yield seed, "one line", *_shown(result.fit, truths[AXIS]), *costs

    headings = "Seed", "Ray", "v ± σ ± systematic", "Truth", "Miss", "Shots", "CPU seconds"
    table(f"Clifford circuits with CZ on {options.side}×{options.side}", headings, rows())


def device(options):
    backend, (layers, positions) = FakeFez(), heavy_hex()
    working = set(models.working_couplers(backend))
    layers = [[pair for pair in layer if pair in working] for layer in layers]
    ensemble = models.random_circuits(layers, CZGate(), clifford=True)
    sites = {"source": site_at(positions, (7, 6)), "positions": positions}
    exact = reference.exact_velocity(ensemble, **sites)

    def rows():
        for seed in range(1, options.seeds + 1):
            estimator = YKYOTOC.from_backend(backend, copies=1, seed=seed)
            result, *costs = _timed(ButterflyVelocity(estimator, precision=0.02), ensemble, **sites)
            for direction in [(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)]:
                with suppress(NoSpreadingError):
                    fit, truth = result.along(direction), exact.along(direction).velocity
                    yield seed, direction, *_shown(fit, truth), f"{fit.device_error:.3f}", *costs

    headings = "Seed", "Direction", "v ± σ ± systematic", "Without noise", "Miss", "Device error"
    table("The same on FakeFez", (*headings, "Shots", "CPU seconds"), rows())


def patches(options):
    terms = {"ZZ": 1}, {"X": 0.9}
    fez = sorted({tuple(sorted(edge)) for edge in FakeFez().coupling_map})

    def dense_times(edges, sites, probes):
        inside = [(sites.index(a), sites.index(b)) for a, b in edges if {a, b} <= set(sites)]
        patch = models.lattice(inside, *terms)

        def excess(time, probe):
            return commutators(evolution(patch, time), 0)[sites.index(probe)] - 0.1

        return [brentq(excess, 0.05, 0.9, probe, xtol=1e-3) for probe in probes]

    def rows():
        for name, edges, sites in [
            ("5×5", sorted(CouplingMap.from_grid(5, 5, False)), [0, 1, 2, 3, 5, 6, 7]),
            ("FakeFez", fez, [67, 66, 65, 64, 77, 68, 57]),
        ]:
            edges, probes = [tuple(sorted(edge)) for edge in edges], sites[1:3]
            truths = dense_times(edges, sites, probes)
            for seed in range(1, options.seeds + 1):
                algorithm, system = (
                    ButterflyVelocity(YKYOTOC(seed=seed)),
                    models.lattice(edges, *terms),
                )
                result, *costs = _timed(algorithm, system, source=sites[0], probes=probes)
                times = result.spreading_times.round(3), np.round(truths, 3)
                yield name, seed, *times, f"{result.synthesis_error:.1e}", *costs

    headings = "Graph", "Seed", "Times", "Dense, on 7 sites", "Synthesis error", "Shots"
    table("ZZ + 0.9 X, one and two bonds away", (*headings, "CPU seconds"), rows())


CASES = {case.__name__: case for case in (gates, sampled, device, patches)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--gates", type=int, default=8)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--side", type=int, default=21)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for case in arguments.case:
        CASES[case](arguments)
