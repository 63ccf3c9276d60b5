"""Lattices beside the cheapest Suzuki formula: python -m test.benchmarks.synthesis_lattices.

Each fit runs in a process of its own. The formula's error is computed from clusters, as ours is;
the case `estimate` checks that on a random state.
"""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, random_statevector
from scipy.linalg import expm
from scipy.sparse.linalg import LinearOperator, expm_multiply

from qiskit_butterfly import RTRSynthesis, models
from qiskit_butterfly.circuits.terms import PauliSum
from qiskit_butterfly.synthesis.brickwall.assembly import compact
from qiskit_butterfly.synthesis.brickwall.circuits import circuit_gates
from qiskit_butterfly.synthesis.brickwall.geometry import colour_edges
from qiskit_butterfly.synthesis.brickwall.wall import Layout
from qiskit_butterfly.synthesis.objectives.lattice.model import Lattice
from qiskit_butterfly.synthesis.objectives.lattice.objective import LatticeObjective
from qiskit_butterfly.synthesis.targets import Evolution
from test.benchmarks.synthesis import case_parser, table
from test.synthesis.common import cz_count, grid, ring

# The fields of a ZZ model, and the time.
TILTED, TRANSVERSE = ({"X": 0.9, "Z": 0.4}, 0.5), ({"X": 3}, 0.25)
SEEDS = range(3)
SUZUKI = 1 / (4 - 4 ** (1 / 3))
STAGES = {2: [1.0], 4: [SUZUKI, SUZUKI, 1 - 4 * SUZUKI, SUZUKI, SUZUKI]}


class Formula(NamedTuple):
    cz: int
    order: int
    steps: int
    error: float
    circuit: QuantumCircuit


def fez():
    from qiskit_ibm_runtime.fake_provider import FakeFez

    return sorted({tuple(sorted(edge)) for edge in FakeFez().coupling_map})


def patch(edges, size, centre):
    """The sites nearest to a centre."""
    graph = rx.PyGraph()
    graph.extend_from_edge_list(edges)
    sites = np.argsort(rx.distance_matrix(graph)[centre], kind="stable")[:size].tolist()
    return [(sites.index(a), sites.index(b)) for a, b in edges if a in sites and b in sites]


def heavy_hex(distance):
    return list(rx.generators.heavy_hex_graph(distance).edge_list())


def suzuki_circuit(hamiltonian, duration, order, steps, bonds_outside):
    """Layers of RZZ between exact one-qubit gates. Layers that meet are merged."""
    terms = PauliSum.of(hamiltonian)
    fields = np.zeros((terms.num_sites, 2, 2), dtype=complex)
    couplings = {}
    for sites, paulis, value in terms.terms:
        if paulis == "ZZ":
            couplings[sites] = value
        else:
            fields[sites] += value * SparsePauliOp(paulis).to_matrix()
    colours = colour_edges(terms.num_sites, list(couplings))
    stages = np.tile(STAGES[order], steps) * duration / steps
    times = np.empty(2 * len(stages) + 1)
    times[1::2], times[::2] = stages, np.convolve(stages, [0.5, 0.5])
    circuit = QuantumCircuit(terms.num_sites)
    for index, each in enumerate(times):
        if (index + bonds_outside) % 2:
            for edge in (tuple(sorted(edge)) for colour in colours for edge in colour):
                circuit.rzz(2 * each * couplings[edge], *edge)
        else:
            for site, matrix in enumerate(expm(-1j * each * fields)):
                circuit.unitary(matrix, [site])
    return circuit


def cheapest_suzuki(hamiltonian, duration, tolerance):
    """Of order 2 or 4, with the bonds inside or outside, for ZZ bonds and any fields."""
    terms = PauliSum.of(hamiltonian)
    judge = LatticeObjective(Lattice(terms), False, Evolution(terms, duration))
    for layers in count(1):
        for order, outside in ((2, 0), (2, 1), (4, 0), (4, 1)):
            steps, spare = divmod(layers - outside, len(STAGES[order]))
            if spare or not steps:
                continue
            circuit = suzuki_circuit(hamiltonian, duration, order, steps, outside)
            wall = compact(Layout(terms.num_sites), circuit_gates(circuit))
            if judge.formula_error(wall) <= 2 * tolerance and judge.judge(wall).error <= tolerance:
                cz = 2 * circuit.count_ops()["rzz"]
                return Formula(cz, order, steps, judge.judge(wall).error, circuit)


def state_error(circuit, hamiltonian, duration):
    """The distance from SciPy's evolution on one random state, with the phase as it stands."""
    state = random_statevector(2**circuit.num_qubits, seed=0)
    matrix = hamiltonian.to_matrix(sparse=True)
    # As an operator, the matrix is not copied, which at 22 qubits would take gigabytes.
    generator = LinearOperator(
        matrix.shape,
        matvec=lambda vector: -1j * duration * (matrix @ vector),
        rmatvec=lambda vector: 1j * duration * (matrix @ vector),
        dtype=complex,
    )
    wanted = expm_multiply(generator, state.data, traceA=0)
    return float(np.linalg.norm(state.evolve(circuit).data - wanted))


def disordered(edges, bonds, fields, seed, spread=0.0):
    """Each field moved by up to ±0.3, and each coupling by up to that share of itself."""
    size, rng = 1 + max(map(max, edges)), np.random.default_rng(seed)
    varied = {pauli: value + rng.uniform(-0.3, 0.3, size) for pauli, value in fields.items()}
    hamiltonian = models.lattice(edges, bonds, varied)
    is_bond = (hamiltonian.paulis.x | hamiltonian.paulis.z).sum(axis=1) == 2
    hamiltonian.coeffs *= 1 + is_bond * rng.uniform(-spread, spread, len(hamiltonian))
    return hamiltonian


def span(values, form=".3g"):
    low, high = (format(pick(values), form) for pick in (min, max))
    return low if low == high else f"{low} to {high}"


def _measured(hamiltonian, duration, tolerance, seed=0):
    gate = PauliEvolutionGate(hamiltonian, duration, label="U")
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    result = RTRSynthesis(tolerance=tolerance, seed=seed).fit(gate)
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, seconds, peak // 1024, (peak - before) // 1024


def measured(*arguments):
    """A result, its CPU seconds, the process's peak memory, and the fit's part of that, in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_measured, *arguments).result()


def against_suzuki(result, hamiltonian, duration, tolerance):
    ours, formula = cz_count(result.circuit), cheapest_suzuki(hamiltonian, duration, tolerance)
    return ours, f"{formula.cz} (order {formula.order} × {formula.steps})", ours / formula.cz


def gates():
    def rows():
        for name, edges, (fields, duration) in [
            ("FakeFez, ZZ + 0.9 X + 0.4 Z", fez(), TILTED),
            ("Ring of 26, ZZ + 6 X", ring(26), ({"X": 6}, 0.25)),
            ("6×6 grid, ZZ + 3 X", grid(6, 6), TRANSVERSE),
        ]:
            hamiltonian = models.lattice(edges, {"ZZ": 1}, fields)
            runs = [measured(hamiltonian, duration, 1e-2, seed) for seed in SEEDS]
            results, seconds, peaks, _ = zip(*runs, strict=True)
            largest = max(results, key=lambda result: cz_count(result.circuit))
            counts = against_suzuki(largest, hamiltonian, duration, 1e-2)
            yield name, duration, span(seconds, ".2g"), max(peaks), largest.error, *counts

    header = ("Lattice", "t", "CPU seconds", "Peak MB", "Error", "CZ", "Formula's CZ", "Ratio")
    table("To 1e-2, with the circuit of most CZ among three seeds", header, rows())


def estimate():
    def rows():
        device = fez()
        for size, (fields, duration) in (
            (n, m) for n in (18, 20, 22) for m in (TILTED, TRANSVERSE)
        ):
            for name, edges in (("Ring", ring(size)), ("Heavy-hex", patch(device, size, 63))):
                hamiltonian = models.lattice(edges, {"ZZ": 1}, fields)
                result = RTRSynthesis(tolerance=3e-3).fit(PauliEvolutionGate(hamiltonian, duration))
                errors = result.error, state_error(result.circuit, hamiltonian, duration)
                counts = against_suzuki(result, hamiltonian, duration, 3e-3)
                yield f"{name}, {size}", fields, *errors, *counts

    header = ("Lattice", "Fields", "Reported error", "On a state", "CZ", "Formula's CZ", "Ratio")
    table("To 3e-3", header, rows())


def others():
    def rows():
        ising, xy = ({"ZZ": 1}, TILTED[0]), ({"XX": 1, "YY": 1}, {"Z": 0.3})
        xxz = {"XX": 1, "YY": 1, "ZZ": 0.5}, {"Z": 0.3}
        hexagons = patch(fez(), 18, 63)
        for name, edges, model, duration in [
            ("2×9 ladder, ZZ", grid(2, 9), ising, 0.5),
            ("3×6 grid, ZZ", grid(3, 6), ising, 0.5),
            ("Ring, ZZ", ring(18), ising, 5),
            ("Heavy-hex, ZZ", hexagons, ising, 3),
            ("Ring, XX + YY", ring(18), xy, 0.5),
            ("Ring, XXZ", ring(18), xxz, 0.25),
            ("Heavy-hex, XXZ", hexagons, xxz, 0.25),
            ("2×9 ladder, XXZ", grid(2, 9), xxz, 0.25),
        ]:
            hamiltonian = disordered(edges, *model, seed=0, spread=0.3)
            result = RTRSynthesis(tolerance=3e-3).fit(PauliEvolutionGate(hamiltonian, duration))
            errors = result.error, state_error(result.circuit, hamiltonian, duration)
            yield name, duration, result.method, *errors, cz_count(result.circuit) / len(edges)

    header = ("Lattice", "t", "Method", "Reported error", "On a state", "CZ a bond")
    table("18 sites with random fields and couplings, to 3e-3", header, rows())


def heavy_hexagons():
    scaling("Heavy-hex")


def scaling(kind=""):
    def row(name, model, lattices, tolerances):
        fields, duration = model
        runs = [
            [
                measured(disordered(edges, {"ZZ": 1}, fields, seed), duration, tolerance)[1:]
                for seed in SEEDS
            ]
            for edges, tolerance in zip(lattices, tolerances, strict=True)
        ]
        small, large = np.array(runs, dtype=float).swapaxes(1, 2)
        costs = span(small[0], ".2g"), span(large[0], ".2g"), span(large[1], ".0f")
        return name, f"{tolerances[1]:.2g}", *costs, *(span(r, ".1f") for r in large / small)

    def rows():
        for case in [
            ("Ring, 50 and 500", TILTED, (ring(50), ring(500))),
            ("Ladder, 20 and 200", TILTED, (grid(2, 10), grid(2, 100))),
            ("Heavy-hex, 57 and 570", TILTED, (heavy_hex(5), patch(heavy_hex(17), 570, 144))),
            ("Grid, 36 and 360", TRANSVERSE, (grid(6, 6), grid(18, 20))),
        ]:
            if case[0].startswith(kind):
                yield row(*case, (1e-2, 1e-2))
                yield row(*case, (1e-2, 1e-2 * 10**0.5))

    header = ("Sites", "Large one's tolerance", "Small, CPU s", "Large, CPU s", "Large, peak MB")
    ratios = ("Time ratio", "Peak ratio", "Ratio of the fit's MB")
    table("Random fields from three seeds; the small lattice to 1e-2", header + ratios, rows())


def main():
    for case in (
        case_parser(__doc__, (gates, estimate, others, heavy_hexagons, scaling)).parse_args().case
    ):
        case()


if __name__ == "__main__":
    main()
