"""Is the velocity in a plane right in each direction, and do its error bars hold?"""

import argparse
import time
import warnings
from contextlib import suppress

import numpy as np
from qiskit.circuit.library import CZGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeKingston, FakeMarrakesh
from scipy.linalg import expm
from scipy.optimize import brentq

from qiskit_butterfly import (
    YKYOTOC,
    ButterflyVelocity,
    fit_front,
    models,
    reference,
)
from qiskit_butterfly.geometry.strings import RandomGates, count_ones
from test.benchmarks.chaos import random_gates
from test.benchmarks.velocity import table
from test.lattices import heavy_hex, site_at, square
from test.truth import commutators, evolution
from test.velocity.helpers import data_of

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


def _fit_or_none(find, *arguments, **options):
    with suppress(ValueError):
        return find(*arguments, **options)


def _fits(gate, squares):
    """Yield the name of each case, its fit and its truth."""
    any_ensemble = models.random_brickwall(2, gate)
    truths = {
        d: squares and reference.square_lattice_velocity(any_ensemble, d) for d in (AXIS, DIAGONAL)
    }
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
        if not (squares or name.startswith("Heavy")):
            continue
        ensemble, source = models.random_circuits(layers, gate), site_at(positions, start)
        result = data_of(reference.exact_velocity, ensemble, source=source, positions=positions)
        for direction, truth in expected.items():
            yield f"{name}, along {direction}", _fit_or_none(result.along, direction), truth
            if name == "21×21":
                on_it = (result.positions == result.positions[:, :1] * direction).all(axis=1)
                line = on_it & (result.positions[:, 0] > 0)
                times = np.arange(1.3 * result.times[-1])
                values = reference.exact_commutator(ensemble, times, source=source)
                columns = result.distances[line], times, values[:, result.probes[line]]
                fit = _fit_or_none(fit_front, *columns, dimension=2)
                yield f"{name}, `fit_front` on the line {direction}", fit, truth
    for legs in (2, 3):
        truth = far_velocity(gate, square(400, legs), (0, 0), AXIS, exponent=-1.0)
        for length in (12, 30):
            ensemble = models.random_circuits(square(length, legs)[0], gate)
            yield (
                f"Ladder of {length}×{legs}",
                data_of(reference.exact_velocity, ensemble).fit,
                truth,
            )


def gates(options, squares=True):
    found = {}
    for gate in gates_that_set_no_constant(options.gates):
        for name, fit, truth in _fits(gate, squares):
            rows = found.setdefault(name, [])
            if fit is not None:
                rows.append((fit.velocity - truth, fit.systematic_error) / np.array(truth))

    def row(name):
        misses, bars = np.abs(found[name]).T
        shares = np.median(misses), misses.max(), np.median(bars)
        return name, len(bars), *(f"{share:.1%}" for share in shares), np.sum(misses <= bars)

    headings = "Case", "Have a velocity", "Median miss", "Largest miss", "Median bar", "Bar holds"
    table(f"Exact fronts of {options.gates} gates", headings, map(row, found))


def sparse(options):
    """Only heavy-hex lattices and ladders."""
    gates(options, squares=False)


def _shown(fit, truth):
    errors = f"{fit.velocity:.3f} ± {fit.velocity_std:.3f} ± {fit.systematic_error:.3f}"
    return errors, f"{truth:.3f}", f"{fit.velocity / truth - 1:+.1%}"


def _timed(algorithm, system, **options):
    start = time.process_time()
    result = data_of(algorithm.estimate, system, **options)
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


def _chips(sources):
    """Yield what the command ``chip`` measures, with the same chip's velocity without noise."""
    for backend in (FakeFez(), FakeKingston(), FakeMarrakesh()):
        ensemble = models.random_circuits(backend, CZGate(), clifford=True)
        for source in sources:
            sites = {"source": source, "positions": backend.configuration().coords}
            yield backend, ensemble, sites, reference.exact_velocity(ensemble, **sites).velocity


def early(options):
    """Exact fronts that are cut off where a device's signal ends, from sources that set nothing."""

    def rows():
        for backend, ensemble, sites, truth in _chips([48, 65, 89, 107]):
            result = data_of(reference.exact_velocity, ensemble, times=range(19), **sites)
            yield backend.name, sites["source"], *_shown(result, truth)

    headings = "Chip", "Source", "v ± σ ± systematic", "Watched to the end", "Miss"
    table("The first 18 layers, without noise", headings, rows())


def device(options):
    def rows():
        for backend, ensemble, sites, truth in _chips(options.sources):
            estimator = YKYOTOC.from_backend(backend, copies=1, seed=1)
            algorithm = ButterflyVelocity(estimator, precision=0.03, max_shots=4_000_000)
            result, *costs = _timed(algorithm, ensemble, **sites)
            yield backend.name, sites["source"], *_shown(result, truth), *costs

    headings = "Chip", "Source", "v ± σ ± systematic", "Without noise", "Miss"
    table("Random Clifford circuits on noisy chips", (*headings, "Shots", "CPU seconds"), rows())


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


CASES = {case.__name__: case for case in (gates, sparse, sampled, early, device, patches)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--gates", type=int, default=8)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--side", type=int, default=21)
    parser.add_argument("--sources", nargs="+", type=int, default=[87, 67])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for case in arguments.case:
        CASES[case](arguments)
