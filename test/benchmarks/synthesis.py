"""Time the compiler beside its peers, on one thread: python -m test.benchmarks.synthesis.

Every error in the tables is computed here, from the circuit and SciPy's exponential. Our times
are medians after one untimed call, which pays for the imports.
"""

import argparse
import multiprocessing
import os
import resource
import statistics
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Operator
from qiskit.transpiler.passes import HLSConfig
from threadpoolctl import threadpool_limits

from qiskit_butterfly import ButterflyWarning, RTRSynthesis, models, visualization
from test.benchmarks import synthesis_peers as peers
from test.benchmarks.synthesis_peers import Run, error_of
from test.synthesis.common import line, sampled_error
from test.truth import evolution

ISING = models.ising_chain(5, 1.05, 0.5)
XY = models.xy_chain(5, 2.1, 0.8)
RING = models.ising_chain(6, 0.75, periodic=True)
RQCOPT_PUBLISHED = {3: 0.1148, 5: 9.67e-4, 7: 6.06e-6, 9: 1.62e-6}
# Bonds, fields and the time.
CERES_MODELS = {
    "Ising": ({"ZZ": 1}, {"X": 1.05, "Z": 0.5}, 1),
    "Ising B": ({"ZZ": 1}, {"X": 1.4, "Z": 0.9045}, 1),
    "XYZ": ({"XX": 1, "YY": 0.7, "ZZ": 0.4}, {"X": 0.3, "Z": 0.5}, 0.3),
    "XYZ B": ({"XX": 1, "YY": 0.8, "ZZ": 0.5}, {"Z": 0.4}, 0.3),
}


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def race(title, gates, ours, others):
    rows = [("RTRSynthesis", *ours, "")]
    rows += [(name, *run, f"{run.seconds / ours.seconds:,.1f}×") for name, run in others.items()]
    table(title, ("Compiler", "Seconds", "Error", gates, "Time against ours"), rows)


def median(run, repeats=5):
    runs = [run() for _ in range(repeats + 1)][1:]
    return runs[0]._replace(seconds=statistics.median(run.seconds for run in runs))


def fit(target, unitary, **options):
    began = time.perf_counter()
    circuit = RTRSynthesis(**options).fit(target).circuit
    seconds = time.perf_counter() - began
    return Run(seconds, error_of(Operator(circuit).data, unitary), circuit.num_nonlocal_gates())


def strang_error(hamiltonian, layers, unitary):
    return error_of(Operator(peers.strang_circuit(hamiltonian, 1, layers)).data, unitary)


def best_error(hamiltonian, layers, unitary, **options):
    gate = PauliEvolutionGate(hamiltonian, 1)
    return fit(gate, unitary, layers=layers, tolerance=0, **options).error


def speed():
    gate, unitary = PauliEvolutionGate(ISING, 1), evolution(ISING, 1)
    run = median(lambda: fit(gate, unitary, layers=7, tolerance=2e-4))
    table("Mixed-field Ising, 5 sites, 7 layers, to 2e-4", ("Seconds", "Error", "Gates"), [run])


def accuracy():
    def rows():
        chains = {"XY(0, 0)": models.xy_chain(5, 0, 0), "XY(2.1, 0.8)": XY, "Mixed Ising": ISING}
        for name, hamiltonian in chains.items():
            unitary = evolution(hamiltonian, 1)
            for layers in (3, 5, 7, 9):
                shared = best_error(hamiltonian, layers, unitary, share_gates=True)
                free = best_error(hamiltonian, layers, unitary)
                yield name, layers, strang_error(hamiltonian, layers, unitary), shared, free

    header = ("Chain", "Layers", "Strang", "Shared gates", "Free gates")
    table("Error at t=1 on five sites", header, rows())


def ring():
    unitary = evolution(RING, 1)
    rows = (
        (layers, published, best_error(RING, layers, unitary, share_gates=True))
        for layers, published in RQCOPT_PUBLISHED.items()
    )
    header = ("Layers", "rqcopt's published error", "Our error")
    table("Ring of 6, ZZ + 0.75 X, t=1, shared gates", header, rows)


def beside(name, peer, target, unitary, again=None, **options):
    """One row: a peer's run, and ours to the same error over 20 seeds.

    The machine's speed drifts, so a quick peer is timed ``again`` between our runs.
    """
    fit(target, unitary, **options)
    runs, theirs = [], []
    with warnings.catch_warnings(action="ignore", category=ButterflyWarning):
        for seed in range(20):
            if again and seed % 4 == 2:
                theirs.append(again().seconds)
            runs.append(fit(target, unitary, seed=seed, **options))
    peer = peer._replace(seconds=statistics.median(theirs or [peer.seconds]))
    seconds = [run.seconds for run in runs]
    middle, slowest = statistics.median(seconds), max(seconds)
    gains = (f"{peer.seconds / ours:,.1f}×" for ours in (middle, slowest))
    return name, peer.error, peer.seconds, max(run.error for run in runs), middle, slowest, *gains


PEER_HEADER = ("Case", "Peer's error", "Peer, s", "Our worst error", "Our median, s")
PEER_HEADER += ("Our slowest, s", "Gain, median", "Gain, slowest")


def rqcopt():
    gate, unitary = PauliEvolutionGate(RING, 1), evolution(RING, 1)

    def rows():
        for tolerance in (1e-2, 3e-3, 1e-3):
            peer = peers.rqcopt(RING, 1, unitary, layers=5, tolerance=tolerance)
            options = {"layers": 5, "share_gates": True, "tolerance": tolerance}
            yield beside(f"to {tolerance:g}", peer, gate, unitary, **options)

    table("rqcopt: ring of 6, 5 shared layers", PEER_HEADER, rows())


def qfactor():
    gate, unitary = PauliEvolutionGate(ISING, 1), evolution(ISING, 1)

    def rows():
        for tolerance in (1e-3, 5e-4, 2e-4):
            peer = peers.qfactor(ISING, 1, unitary, layers=7, tolerance=tolerance)
            yield beside(f"to {tolerance:g}", peer, gate, unitary, layers=7, tolerance=tolerance)

    table("BQSKit's QFactor: Ising, 5 sites, 7 layers", PEER_HEADER, rows())


def ceres():
    def rows():
        for (name, (bonds, fields, duration)), size in product(CERES_MODELS.items(), (4, 5, 6)):
            chain = models.lattice(line(size), bonds, fields)
            gate, unitary = PauliEvolutionGate(chain, duration), evolution(chain, duration)
            run = partial(peers.ceres, chain, duration, unitary, 7)
            peer = run()
            options = {"layers": 7, "tolerance": max(peer.error, 1e-12)}
            yield beside(f"{name}, {size} sites", peer, gate, unitary, run, **options)

    table("BQSKit's Ceres: 7 layers, to its own final error", PEER_HEADER, rows())


def bare():
    unitary = evolution(ISING, 1)
    rows = ((seed, *fit(unitary, unitary, layers=7, seed=seed)) for seed in range(5))
    header = ("Seed", "Seconds", "Error", "Gates")
    table("Mixed-field Ising as a bare matrix, 7 layers, to 1e-3", header, rows)


def aqc():
    unitary = evolution(ISING, 1)

    def plugin(method, **config):
        options = {"unitary_synthesis_method": method, "unitary_synthesis_plugin_config": config}
        return peers.transpiled(UnitaryGate(unitary), unitary, **options)

    ours = median(lambda: plugin("rtr"))
    others = {"Qiskit default": plugin("default"), "Qiskit aqc": plugin("aqc", seed=0)}
    race("Mixed-field Ising, 5 sites, a bare matrix through transpile", "CZ", ours, others)


def formulas():
    for name, hamiltonian in (("XY(2.1, 0.8)", XY), ("Mixed-field Ising", ISING)):
        gate, unitary = PauliEvolutionGate(hamiltonian, 1), evolution(hamiltonian, 1)
        config = HLSConfig(PauliEvolution=[("rtr", {})])
        ours = median(lambda g=gate, u=unitary, c=config: peers.transpiled(g, u, hls_config=c))
        others = {
            f"SuzukiTrotter, order {order}": peers.suzuki(hamiltonian, 1, unitary, order, 1e-3)
            for order in (2, 4)
        }
        race(f"{name}, 5 sites, t=1, transpiled, to 1e-3", "CZ", ours, others)


def matchgates():
    unitary, config = evolution(XY, 1), {"tolerance": 1e-6}
    hls_config = HLSConfig(PauliEvolution=[("rtr", dict(config))])
    plugin = {"unitary_synthesis_method": "rtr", "unitary_synthesis_plugin_config": config}
    gate = median(
        lambda: peers.transpiled(PauliEvolutionGate(XY, 1), unitary, hls_config=hls_config)
    )
    matrix = median(lambda: peers.transpiled(UnitaryGate(unitary), unitary, **plugin))
    rows = [("Evolution gate", *gate), ("Bare matrix", *matrix)]
    table("XY(2.1, 0.8), 5 sites, t=1, to 1e-6", ("From", "Seconds", "Error", "CZ"), rows)


def fit_alone(hamiltonian, duration, options):
    """Return a result, its seconds (imports included) and the process's peak memory in MB."""
    began = time.perf_counter()
    result = RTRSynthesis(**options).fit(PauliEvolutionGate(hamiltonian, duration))
    seconds = time.perf_counter() - began
    return result, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def in_fresh_process(hamiltonian, duration, **options):
    # A spawned process would inherit this one's peak memory.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(fit_alone, hamiltonian, duration, options).result()


def scaling():
    def rows():
        for size in (8, 10, 12, 14):
            hamiltonian = models.ising_chain(size, 1.05, 0.5)
            result, seconds, memory = in_fresh_process(hamiltonian, 1, layers=7, tolerance=2e-4)
            yield size, seconds, memory, result.error, sampled_error(result.circuit, hamiltonian, 1)

    header = ("Sites", "Seconds", "Peak MB", "Reported error", "Error on other states")
    table("Mixed-field Ising, t=1, 7 layers, to 2e-4", header, rows())


def plot(path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = {"Mixed-field Ising, chain of 5": ISING, "ZZ + 0.75 X, ring of 6": RING}
    for axes, (title, hamiltonian) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        visualization.plot_synthesis_error(hamiltonian, 1, range(3, 10), ax=axes)
        axes.set_title(f"{title}, t = 1")
    figure.savefig(path, dpi=110)


CASES = (speed, accuracy, ring, rqcopt, qfactor, ceres, bare, aqc, formulas, matchgates, scaling)


def case_parser(description, cases):
    """A parser whose `case` lists the functions to run."""
    names = {case.__name__: case for case in cases}

    def named(name):
        if name not in names:
            raise argparse.ArgumentTypeError(f"choose from {', '.join(names)}")
        return names[name]

    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--case", nargs="+", type=named, default=cases, help=", ".join(names))
    return parser


def main():
    parser = case_parser(__doc__, CASES)
    parser.add_argument("--plot", metavar="PNG", help="draw error against layers, and stop")
    arguments = parser.parse_args()
    os.environ["RAYON_NUM_THREADS"] = "1"
    warnings.simplefilter("error", ButterflyWarning)
    with threadpool_limits(1):
        if arguments.plot:
            plot(arguments.plot)
            return
        for case in arguments.case:
            case()


if __name__ == "__main__":
    main()
