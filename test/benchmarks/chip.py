"""Does a whole chip give the right light cone and velocity, and what does it cost?"""

import argparse
import time
import tracemalloc
import warnings

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeKingston

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, models, reference
from test.benchmarks.velocity import table
from test.otoc.stabilizer import StimSampler, clifford_commutators
from test.systems import kicked_ising

SAMPLERS = "built-in", "own"


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), f"{time.process_time() - start:.0f}"


def estimator_on(backend, sampler, seed):
    own = {"sampler": StimSampler(backend.target, seed)} if sampler == "own" else {}
    return YKYOTOC.from_backend(backend, copies=1, seed=seed, **own)


def cone(options):
    backend = FakeFez()

    def row(sampler, seed):
        source = int(np.random.default_rng(seed).integers(60, 100))
        circuit = models.random_circuits(backend, CZGate(), clifford=True).circuit(21, seed)
        pub = circuit, [(source, probe) for probe in range(backend.num_qubits)]
        estimator = estimator_on(backend, sampler, seed)
        (result,), seconds = timed(lambda: estimator.run([pub], shots=10**6).result())
        miss = result.data.commutator - clifford_commutators(circuit, source)
        # The probes outside the light cone share one estimate, which counts once.
        _, distinct = np.unique(miss, return_index=True)
        pulls = (miss / result.data.commutator_std)[distinct]
        return (
            sampler,
            seed,
            result.metadata["two_qubit_gates"],
            f"{result.metadata['executions']:,}",
            f"{np.isfinite(miss).mean():.0%}",
            f"{np.nanmean(miss**2) ** 0.5:.4f}",
            f"{np.mean(abs(pulls[np.isfinite(pulls)]) <= 1):.0%}",
            seconds,
        )

    headings = "CZ", "Executions", "Keep a signal", "Miss, rms", "Within one σ", "CPU seconds"
    rows = (row(sampler, seed) for sampler in options.samplers for seed in options.seeds)
    table("21 Clifford layers on FakeFez", ("Sampler", "Seed", *headings), rows)


def chain(options):
    ensemble = models.random_brickwall(30, CZGate(), clifford=True)

    def row(sampler, seed):
        estimator = estimator_on(FakeKingston(), sampler, seed)
        algorithm = ButterflyVelocity(estimator, max_shots=10**7)
        result, seconds = timed(algorithm.estimate, ensemble)
        errors = result.velocity_std, result.device_error, result.systematic_error
        numbers = (f"{value:.4f}" for value in (result.velocity, *errors))
        return sampler, seed, *numbers, f"{result.shots:,}", seconds

    headings = "Velocity", "σ", "Device error", "Systematic error", "Executions", "CPU seconds"
    rows = (row(sampler, seed) for sampler in options.samplers for seed in options.seeds)
    table("30 sites on FakeKingston; the truth is 0.425", ("Sampler", "Seed", *headings), rows)


def kicked(_):
    def row(copies):
        algorithm = ButterflyVelocity(YKYOTOC(copies=copies, seed=1))
        result, seconds = timed(algorithm.estimate, kicked_ising(100))
        return copies, f"{result.velocity:.6f}", f"{result.shots:,}", seconds

    headings = "Copies", "Velocity", "Executions", "CPU seconds"
    table(
        "The self-dual kicked Ising chain of 100 sites; the truth is 1", headings, map(row, (1, 2))
    )


def sharing(options):
    system = models.ising_chain(10, 1.05, 0.5)
    exact = reference.exact_velocity(system).velocity
    algorithms = (ButterflyVelocity(YKYOTOC(copies=1, seed=seed)) for seed in range(options.runs))
    results = [algorithm.estimate(system) for algorithm in algorithms]
    pulls = np.array([(one.velocity - exact) / one.velocity_std for one in results])
    shots = np.array([one.shots for one in results])
    row = (
        f"{shots.min():,} to {shots.max():,}",
        f"{np.mean(abs(pulls) <= 1):.0%}",
        f"{pulls.mean():+.2f} ± {pulls.std():.2f}",
    )
    headings = "Executions", "Within one σ", "Miss in σ, mean ± spread"
    table(f"Ten Ising sites with one copy, over {options.runs} seeds", headings, [row])


def plans(_):
    fez = FakeFez()
    period = QuantumCircuit(fez.num_qubits)
    period.rx(0.9, period.qubits)
    for layer in models.random_circuits(fez).layers:
        for pair in layer:
            period.rzz(1.0, *pair)
    cases = [
        ("30 Ising sites on FakeKingston", FakeKingston(), models.ising_chain(30, 1.05, 0.5), 0),
        ("A Floquet period on all of FakeFez", fez, period, 77),
    ]

    def row(name, backend, system, source):
        algorithm = ButterflyVelocity(YKYOTOC.from_backend(backend, copies=1))
        plan, seconds = timed(algorithm.plan, system, source=source)
        return name, f"{plan.keeps_signal.sum()} of {len(plan.probes)}", seconds

    table("Plans", ("System", "Keep a signal", "CPU seconds"), (row(*case) for case in cases))


def scaling(_):
    def row(sites, layers):
        circuit = models.random_brickwall(sites, CZGate(), clifford=True).circuit(layers, 1)
        pub = circuit, [(sites // 2, probe) for probe in range(sites)]

        def estimate():
            YKYOTOC(copies=1, seed=1).run([pub], shots=10**5).result()

        start = time.process_time()
        estimate()
        seconds = time.process_time() - start
        tracemalloc.start()
        estimate()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return sites, f"{seconds:.2f}", f"{peak / 2**20:.0f}"

    rows = (row(sites, 20) for sites in (100, 1000))
    table("All probes of 20 layers, without noise", ("Sites", "CPU seconds", "Peak MB"), rows)


CASES = {case.__name__: case for case in (cone, chain, kicked, sharing, plans, scaling)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=SAMPLERS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--runs", type=int, default=40)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.case:
        CASES[name](arguments)
