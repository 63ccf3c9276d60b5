"""Time and memory of compiling long chains: python -m test.benchmarks.synthesis_long.

A fit whose memory is given runs in a process of its own, and its time includes the imports.
"""

import time
from unittest import mock

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly import RTRSynthesis, models
from qiskit_butterfly.circuits.terms import PauliSum
from qiskit_butterfly.synthesis.objectives import choice
from qiskit_butterfly.synthesis.objectives.long_chain.objective import ChainObjective
from qiskit_butterfly.synthesis.targets import Evolution
from test.benchmarks.synthesis import case_parser, in_fresh_process, table
from test.synthesis.common import (
    heisenberg_chain,
    mixed_ising,
    sampled_error,
    strang_wall,
    xy_rotation_error,
)

# The errors of Le, Sun and Mendl, arXiv:2501.08872, converted to our measure, by layers.
RQCOPT_MPO = {
    "Ising": {5: 0.35, 7: 3.86e-2, 9: 7.9e-3, 11: 3.3e-3, 13: 1.17e-3},
    "Heisenberg": {5: 1.35e-2, 7: 5.5e-3, 9: 3.1e-3, 11: 2.3e-3, 13: 1.3e-3, 15: 9.7e-4},
}
RQCOPT_MPO["Heisenberg"] |= {17: 7.3e-4, 21: 1.1e-4}


def random_fields(size):
    """Mixed-field Ising, with each field moved by up to ±0.5."""
    shifts = np.random.default_rng(0).uniform(-0.5, 0.5, (size, 2))
    terms = [(p, [site], shifts[site, k]) for site in range(size) for k, p in enumerate("XZ")]
    return mixed_ising(size) + SparsePauliOp.from_sparse_list(terms, size)


def free_chains(size, cases):
    def rows():
        for (r, h), duration, tolerance in cases:
            chain = models.xy_chain(size, r, h)
            result, seconds, memory = in_fresh_process(chain, duration, tolerance=tolerance)
            error = xy_rotation_error(result.circuit, chain, duration)
            wall = result.method, result.layers, result.circuit.size(), error
            yield f"XY({r}, {h})", duration, tolerance, seconds, memory, *wall

    header = ("Chain", "t", "Tolerance", "Seconds", "Peak MB", "Method", "Layers", "Gates", "Error")
    table(f"Free fermions on {size} sites", header, rows())


def free():
    free_chains(50, [((2.1, 0.8), duration, 1e-6) for duration in (0.1, 0.5, 0.9, 1.25, 2, 15)])


def longest():
    cases = [((2.1, 0.8), duration, 1e-3) for duration in (1, 4, 15, 100)]
    free_chains(512, [*cases, ((2.1, 0.8), 4, 1e-6), ((2.1, 0.8), 8, 1e-6), ((0, 0), 10, 1e-9)])


def published():
    gates = {
        "Ising": PauliEvolutionGate(models.ising_chain(50, 0.75, 0.6), 2),
        "Heisenberg": PauliEvolutionGate(heisenberg_chain(50), 0.25),
    }

    def rows():
        for name, gate in gates.items():
            for layers, theirs in RQCOPT_MPO[name].items():
                began = time.process_time()
                result = RTRSynthesis(layers=layers, tolerance=0).fit(gate)
                seconds = time.process_time() - began
                ours = f"{result.error:.4g}"
                yield name, layers, theirs, ours, result.error / theirs, seconds, result.method

    header = ("Model", "Layers", "Published", "Ours", "Ratio", "CPU seconds", "Method")
    table("Beside rqcopt-mpo's published errors on 50 sites", header, rows())


def interacting(title, model):
    def rows():
        for size in (50, 100):
            result, seconds, memory = in_fresh_process(model(size), 1, layers=7, tolerance=0)
            evolution = Evolution(PauliSum.of(model(size)), 1)
            strang = ChainObjective(evolution).judge(strang_wall(7, evolution)).error
            yield size, seconds, memory, result.error, strang, round(strang / result.error)

    header = ("Sites", "Seconds", "Peak MB", "Error", "Strang's error", "Gain")
    table(f"{title}, t=1, the best wall of 7 layers", header, rows())


def uniform():
    interacting("Mixed-field Ising", mixed_ising)


def disordered():
    interacting("Mixed-field Ising with random fields", random_fields)


def estimate():
    def rows():
        for size, duration in ((10, 1), (12, 1), (14, 1), (14, 4)):
            chain = random_fields(size)
            with mock.patch.object(choice, "MAX_DENSE_CHAIN", 0):
                result = RTRSynthesis().fit(PauliEvolutionGate(chain, duration))
            dense = sampled_error(result.circuit, chain, duration, count=8)
            yield size, duration, result.method, result.layers, result.error, dense

    header = ("Sites", "t", "Method", "Layers", "Reported error", "Error on state vectors")
    table("The long-chain error beside a dense computation, random fields", header, rows())


def main():
    cases = free, longest, published, uniform, disordered, estimate
    for case in case_parser(__doc__, cases).parse_args().case:
        case()


if __name__ == "__main__":
    main()
