"""How accurate is the operator network, do its errors hold, and what does it cost?"""

import argparse
import os
import re
import resource
import subprocess
import sys
import time
import tracemalloc
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeKingston, FakeTorino
from threadpoolctl import threadpool_limits

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, Correlator, RTRSynthesis, models
from qiskit_butterfly.circuits.gates import flatten, fuse, light_cone, past_cone
from qiskit_butterfly.circuits.network import Network, layers_of, transfers
from qiskit_butterfly.otoc.protocol.copies import TwoCopies
from qiskit_butterfly.simulators import convergence, ideal
from qiskit_butterfly.simulators.statevector import pauli_weights
from test.benchmarks.network_peers import PEERS
from test.otoc.helpers import X, Y, Z, ising_wall, measure, trotter_wall, xy_wall
from test.simulators.test_noisy import signs
from test.simulators.test_wide import chain, from_site, kicked, network_only, square

ISING, XXZ = {"ZZ": 1, "X": 1.05, "Z": 0.5}, {"XX": 1, "YY": 1, "ZZ": 0.5, "Z": 0.3}
# A hexagon of heavy-hex, with four of its arms.
HEAVY_HEX = [*chain(12), (0, 11), (2, 12), (6, 13), (8, 14), (12, 15)]
CHAINS = [
    {"XX": 0.5, "YY": 0.5, "ZZ": 0.25},
    {"XX": 0.5, "YY": 0.5, "ZZ": 0.35, "X": 0.4},
    ISING,
    {"ZZ": 1, "X": 0.9045, "Z": 0.809},
    {"ZZ": 1, "X": 1.4, "Z": 0.9045},
    {"XX": 0.7, "YY": 0.3, "ZZ": -0.4, "X": 0.3, "Z": 0.5},
]
# What one core does in a second, in the units of ``Network.work``.
WORK_A_SECOND = 5e7


def table(title, headings, rows):
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def compiled(terms, bonds, duration, repeats, tolerance=0.03):
    size = 1 + max(map(max, bonds))
    places = {1: [[site] for site in range(size)], 2: bonds}
    listed = [(p, sites, value) for p, value in terms.items() for sites in places[len(p)]]
    gate = PauliEvolutionGate(SparsePauliOp.from_sparse_list(listed, size), duration)
    return RTRSynthesis(tolerance=tolerance).synthesize(gate).repeat(repeats).decompose()


def in_layers(bonds):
    graph = rx.PyGraph()
    graph.extend_from_edge_list(bonds)
    colours = rx.graph_bipartite_edge_color(graph)
    return [bonds[index] for index in sorted(colours, key=colours.get)]


def by_state_vectors(circuit, source):
    """C on every site, to about 0.002."""
    steps, rng = fuse(light_cone(flatten(circuit), [source])), np.random.default_rng(0)
    each = (TwoCopies(past_cone(steps, [p]), source, (p,)) for p in range(circuit.num_qubits))
    return np.array([2 - 2 * pauli_weights(one, 2**14, rng).values[:, 0].mean() for one in each])


def accuracy(options):
    # For each graph: periods of kicks, steps of Ising and of XXZ, and layers of random gates.
    graphs = {
        "Chain of 16": (chain(16), 13, 15, 12, 18),
        "Heavy-hex, 16": (in_layers(HEAVY_HEX), 7, 7, 5, 21),
        "Square, 4×4": (in_layers(square(4)), 4, 3, 2, 8),
    }

    def rows():
        for name, (bonds, periods, ising, xxz, layers) in graphs.items():
            ensemble = models.random_circuits(bonds, None if name[0] != "H" else CZGate())
            for family, circuit in {
                "Kicked Ising": kicked(bonds, periods),
                "Ising": compiled(ISING, bonds, 0.5, ising),
                "XXZ": compiled(XXZ, bonds, 0.25, xxz),
                "Random": ensemble.circuit(layers, options.seed),
            }.items():
                with network_only(), patch.object(ideal, "MAX_WORK", options.cap * WORK_A_SECOND):
                    result, seconds = timed(
                        measure, YKYOTOC(seed=options.seed), circuit, from_site(0, 16), 200_000
                    )
                data = result.data
                given = np.isfinite(data.commutator)
                miss = abs(data.commutator - by_state_vectors(circuit, 0))[given]
                holds = miss <= (data.device_error + 2 * data.commutator_std)[given]
                if not given.any():
                    yield name, family, 0, 0, "", "", "", f"{seconds:.0f}"
                    continue
                figures = np.mean(miss**2) ** 0.5, miss.max(), data.device_error[given].max()
                counts = given.sum(), holds.sum()
                yield name, family, *counts, *(f"{x:.3f}" for x in figures), f"{seconds:.0f}"

    headings = "Given", "Held", "Miss, rms", "Worst", "Largest device error", "CPU seconds"
    table("The network forced on 16 sites", ("Graph", "Circuit", *headings), rows())


def noise(_):
    estimator = YKYOTOC.from_backend(FakeTorino(), copies=1, mitigation=False)
    bond = np.kron(X, X) + np.kron(Y, Y) + 0.5 * np.kron(Z, Z)

    def row(name, circuit, probe):
        found = []
        for on_network in (True, False):
            values = next(signs(estimator, circuit, (0, probe), on_network)).values.reshape(4, 3)
            found += [values[0].mean(), 1.125 * (1 - np.mean(values[1:] / values[0]))]
        return name, *(f"{one:.3f}" for one in found)

    rows = [
        ("Kicked Ising, 14 periods", kicked(chain(10), 14), 9),
        ("Ising, 45 steps of 0.1", ising_wall(10, 4.5, steps=45), 7),
        ("XXZ, 12 steps of 0.2", trotter_wall(10, 2.4, 12, bond, 0.3 * Z), 8),
    ]
    headings = "Circuit", "Signal", "C", "Exact signal", "Exact C"
    table("Ten sites of FakeTorino", headings, (row(*one) for one in rows))


def chip_circuit(backend, periods):
    return kicked(in_layers(models.working_couplers(backend)), periods, backend.num_qubits)


def chip(options):
    circuit, sites = chip_circuit(FakeKingston(), 9), from_site(options.source, 156)
    result, seconds = timed(measure, YKYOTOC(seed=options.seed), circuit, sites, options.shots)
    data, peak = result.data, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    errors = (f"{np.nanmax(one):.3f}" for one in (data.commutator_std, data.device_error))
    row = np.isfinite(data.commutator).sum(), np.sum(data.commutator > 0.1), *errors
    headings = "Given", "Reached", "Largest σ", "Largest device error", "CPU seconds", "Peak GB"
    table("Nine periods on 156 qubits", headings, [(*row, f"{seconds:.0f}", f"{peak:.1f}")])


def noisy_chip(options):
    backend, sites = FakeKingston(), from_site(options.source, 156)
    circuit, estimator = chip_circuit(backend, 7), YKYOTOC.from_backend(backend, copies=1, seed=1)
    result, seconds = timed(measure, estimator, circuit, sites, 100 * options.shots)
    truth = measure(YKYOTOC(seed=2), circuit, sites, 10 * options.shots).data.commutator
    miss = result.data.commutator - truth
    misses = (f"{np.nanmean(one**2) ** 0.5:.3f}" for one in (miss, miss[truth > 0.1]))
    row = np.isfinite(miss).sum(), np.sum(truth > 0.1), *misses, f"{seconds:.0f}"
    headings = "Given", "Reached", "Miss, rms", "Where reached", "CPU seconds"
    table("Seven periods on FakeKingston, against the noise-free network", headings, [row])


_VELOCITY = """import time; from qiskit_butterfly import YKYOTOC, ButterflyVelocity, models
r = ButterflyVelocity(YKYOTOC(seed=1)).estimate(models.ising_chain({}, 1.05, 0.5))
print(*(f"{{x:.3f}}" for x in (r.velocity, r.velocity_std, r.device_error)))
print(round(time.process_time()))
"""


def velocity(options):
    def row(name, folder, sites):
        command = sys.executable, "-W", "ignore", "-c", _VELOCITY.format(sites)
        env = os.environ | {"PYTHONPATH": folder}
        return (
            name,
            sites,
            *subprocess.check_output(command, cwd=folder, env=env, text=True).split(),
        )

    runs = [("This release", os.getcwd(), sites) for sites in options.sites]
    runs += [("Other checkout", options.other, 20)] * bool(options.other)
    headings = "Release", "Sites", "Velocity", "σ", "Device error", "CPU seconds"
    table("ZZ + 1.05 X + 0.5 Z", headings, (row(*one) for one in runs))


def plan(_):
    estimator = YKYOTOC.from_backend(FakeFez(), copies=1)
    found, seconds = timed(ButterflyVelocity(estimator).plan, models.xxz_chain(40, 0.5))
    print(f"\nA plan for 40 XXZ sites: {seconds:.0f} s, {found.keeps_signal.sum()} probes kept")


def signal(_):
    estimator = YKYOTOC.from_backend(FakeFez(), copies=1)
    bond = np.kron(X, X) + np.kron(Y, Y) + 0.5 * np.kron(Z, Z)

    def row(name, circuit, probe):
        (forecast,) = estimator.plan([(circuit, (0, probe))]).signal
        # Each of the first three kicked cells follows its calibration.
        measured = next(signs(estimator, circuit, (0, probe), True, 0.05)).values[:6:2].mean()
        return name, f"{forecast:.3f}", f"{measured:.3f}"

    rows = [
        ("Compiled, t = 2.5", compiled(XXZ, chain(40), 0.5, 5), 10),
        ("20 Trotter steps of 0.1", trotter_wall(40, 2, 20, bond, 0 * Z), 8),
        ("30 Trotter steps of 0.05", trotter_wall(40, 1.5, 30, bond, 0 * Z), 6),
    ]
    table("The signal on 40 sites", ("Circuit", "Forecast", "Measured"), (row(*r) for r in rows))


def _mean_of_runs(circuit, source, bond, runs, seed):
    network, rng = (
        Network.of([{source: v} for v in (1, 2, 3)] * runs, bond),
        np.random.default_rng(seed),
    )
    for layer in layers_of(transfers(light_cone(flatten(circuit), [source]))):
        network = network.after(layer, rng)
    return 1.5 * (1 - network.densities(range(circuit.num_qubits))[..., 0, 0].mean(axis=0))


def peers(options):
    """No exact answer exists, so the reference is a larger network, whose loops bias it too."""
    cases = {
        "Chip, 9 periods": (chip_circuit(FakeKingston(), 9), options.source, 32),
        "Chain of 40, 14 periods": (kicked(chain(40), 14), 20, 64),
    }

    def rows():
        for name, (circuit, source, bond) in cases.items():
            truth, limit = _mean_of_runs(circuit, source, bond, 8, 0), np.inf
            knobs = [(8, 4), (16, 4), (16, 16), (32, 4), (32, 8), (32, 16), (64, 4)]
            ours = lambda circuit, source, knob: _mean_of_runs(circuit, source, *knob, 1)  # noqa: E731
            for method, (function, levels) in {"This network": (ours, knobs), **PEERS}.items():
                for knob in levels:
                    found, seconds = timed(function, circuit, source, knob)
                    miss = abs(found - truth)
                    rms = np.mean(miss[truth > 0.1] ** 2) ** 0.5
                    yield name, method, knob, f"{rms:.3f}", f"{miss.max():.3f}", f"{seconds:.1f}"
                    # The next level takes at least four times as long.
                    if miss.max() < 0.02 or 4 * seconds > limit:
                        break
                limit = min(limit, options.patience * seconds)

    headings = "Circuit", "Method", "χ and runs, or terms", "Miss, rms", "Worst", "CPU seconds"
    table("Time to C within 0.02", headings, rows())


def _angle(text):
    """Read a number, or a fraction of π such as -3*pi/8."""
    top, _, bottom = text.partition("/")
    factors = top.replace("-pi", "-1*pi").split("*")
    return np.prod([np.pi if one == "pi" else float(one) for one in factors]) / float(bottom or 1)


def deep(options):
    """The files hold U, then the kick, then U†. Qiskit's parser would take minutes over them."""
    if options.echo is None:
        return
    circuit = QuantumCircuit(156)
    lines = re.findall(r"(?m)^(\w+)(?:\((.*)\))? (q\[.*);", options.echo.read_text())
    kicked_at = [k for k, (name, angle, _) in enumerate(lines) if (name, angle) == ("rz", "0.3")]
    for name, angle, qubits in lines[: kicked_at[0]]:
        angles = [_angle(angle)] if angle else []
        getattr(circuit, name)(*angles, *map(int, re.findall(r"\d+", qubits)))
    kick = QuantumCircuit(156)
    kick.rz(0.3, [int(lines[k][2][2:-1]) for k in kicked_at])
    asked = Correlator(SparsePauliOp.from_sparse_list([("ZZZ", [52, 59, 72], 1)], 156), kick)

    def row(bond):
        def limited(network, _):
            return network.bond < bond

        with patch.object(convergence, "can_double", limited):
            result, seconds = timed(measure, YKYOTOC(seed=1), circuit, asked, 10**8)
        data = result.data
        figures = data.otoc, data.otoc_std, data.device_error / 2
        return bond, *(f"{float(one):.4f}" for one in figures), f"{seconds:.0f}"

    headings = "Largest χ", "Value", "σ", "Bias", "CPU seconds"
    table(options.echo.name, headings, map(row, [8, *options.bonds]))


def scaling(_):
    def row(name, build, size):
        pub = build(size), from_site(size // 2, size)
        _, seconds = timed(measure, YKYOTOC(seed=1), *pub, 3000)
        tracemalloc.start()
        measure(YKYOTOC(seed=1), *pub, 3000)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        return name, size, f"{seconds:.1f}", f"{peak:.0f}"

    kinds = {
        "Kicked Ising, 10 periods": lambda size: kicked(chain(size), 10),
        "Free fermions, 40 steps": lambda size: xy_wall(size, 10, 2.1, 0.8, steps=40),
    }
    rows = (row(*kind, size) for kind in kinds.items() for size in (50, 500))
    table("All probes, from the middle", ("Chain", "Sites", "CPU seconds", "Peak MB"), rows)


def threads(_):
    def row(count):
        start = time.perf_counter()
        with threadpool_limits(count):
            measure(YKYOTOC(seed=1), kicked(chain(30), 16), from_site(0, 30), 20_000)
        return count, f"{time.perf_counter() - start:.1f}"

    table("Sixteen periods on 30 sites", ("Threads", "Seconds"), map(row, (1, os.cpu_count())))


def chains(options):
    def speed(layers, bond):
        network, rng = Network.of([{0: v} for v in (1, 2, 3)], bond), np.random.default_rng(bond)
        found = [np.zeros(36)]
        while found[-1][32] < 0.6:
            for layer in layers:
                network = network.after(layer, rng)
            found.append(1.5 * (1 - network.densities(range(36))[..., 0, 0].mean(axis=0)))
        rises = np.maximum.accumulate(found).T[8:33]
        arrivals = [np.interp(9 / 16, rise, 0.5 * np.arange(len(rise))) for rise in rises]
        return f"{1 / np.polyfit(range(25), arrivals, 1)[0]:.3f}"

    def row(terms):
        layers = layers_of(transfers(flatten(compiled(terms, chain(36), 0.5, 1, 0.01))))
        name = " + ".join(f"{value} {paulis}" for paulis, value in terms.items())
        return name, *(speed(layers, bond) for bond in options.bonds)

    headings = "Chain", *(f"χ = {bond}" for bond in options.bonds)
    table("The centre's speed between sites 8 and 32 of 36", headings, map(row, CHAINS))


if __name__ == "__main__":
    cases = (
        accuracy,
        noise,
        chip,
        noisy_chip,
        velocity,
        plan,
        signal,
        peers,
        deep,
        scaling,
        threads,
        chains,
    )
    named = {case.__name__: case for case in cases}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs="+", choices=named, default=list(named))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cap", type=float, default=10, help="seconds for a forced network")
    parser.add_argument("--source", type=int, default=67, help="on the chip")
    parser.add_argument("--shots", type=int, default=10_000, help="on the chip")
    parser.add_argument("--sites", nargs="+", type=int, default=[20, 30], help="for a velocity")
    parser.add_argument("--other", help="a checkout of another release, for a velocity")
    parser.add_argument("--patience", type=float, default=20, help="a peer's time, over ours")
    parser.add_argument("--bonds", nargs="+", type=int, default=[16, 32, 64], help="for the chains")
    parser.add_argument("--echo", type=Path, help="the Quantum Advantage Tracker's 49x1296 file")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.case:
        named[name](arguments)
