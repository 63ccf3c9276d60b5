"""How accurate, frugal and fast is the estimator on fake devices, beside the plain protocol?"""

import argparse
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit_ibm_runtime import SamplerV2
from scipy.stats import chi2

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, RTRSynthesis, models, reference
from qiskit_butterfly.otoc.protocol.bindings import V_ANGLES, V_PARAMETERS
from qiskit_butterfly.simulators.noisy import DeviceSimulator
from test.benchmarks.estimator_plain import PlainProtocol
from test.benchmarks.velocity import FIVE_SITES, table
from test.otoc.helpers import fake, measure, measured_signal, true_commutator, xy_wall

XY_CHAINS = ("XY(0, 0)", "XY(2.1, 0.8)")
SEEDS = 20


@cache
def exact(name):
    return reference.exact_velocity(FIVE_SITES[name])


@cache
def plain(name):
    return PlainProtocol(FIVE_SITES[name], fake("Torino"))


def compiled(hamiltonian, duration):
    return RTRSynthesis().fit(PauliEvolutionGate(hamiltonian, duration)).circuit


def exact_crossings(name):
    return zip(exact(name).probes.tolist(), exact(name).spreading_times, strict=True)


def crossings(shots=4_000_000):
    estimator = YKYOTOC.from_backend(fake("Torino"), seed=1)

    def row(name, probe, duration):
        result = measure(estimator, compiled(FIVE_SITES[name], duration), (0, probe), shots)
        value, std = result.data.commutator, result.data.commutator_std
        plain_value, plain_spread = plain(name).limit(duration, probe)
        return (
            f"{name}, site {probe}",
            f"{value:.4f} ± {std:.4f}",
            f"{plain_value:.4f}",
            result.metadata["two_qubit_gates"],
            plain(name).circuit(duration, probe).count_ops()["cz"],
            f"{std * shots**0.5:.2f}",
            f"{plain_spread:.2f}",
            f"{(std / plain_spread) ** 2 * shots:.2f}",
        )

    headings = ("Crossing", "C", "Plain C", "CZ", "Plain CZ", "σ√shots", "Plain σ√shots")
    rows = (row(name, *crossing) for name in XY_CHAINS for crossing in exact_crossings(name))
    table("FakeTorino where the true C is 0.1", (*headings, "Shots / plain shots"), rows)


def _velocity_row(device, name):
    runs = []
    for seed in range(SEEDS):
        start = time.perf_counter()
        estimator = YKYOTOC.from_backend(fake(device), seed=seed)
        result = ButterflyVelocity(estimator).estimate(FIVE_SITES[name])
        runs.append((result.velocity, result.shots, time.perf_counter() - start))
    velocities, *costs = np.transpose(runs)
    errors = 100 * (velocities / exact(name).velocity - 1)
    return (
        f"Fake{device}",
        name,
        f"{velocities.mean():.4f}",
        f"{errors.mean():+.2f}% ± {errors.std(ddof=1) / SEEDS**0.5:.2f}%",
        *(f"{cost.max():,.0f}" for cost in costs),
    )


def _velocities(title, cases):
    headings = (
        "Device",
        "Chain",
        "Velocity",
        "Error",
        "Most executions",
        "Most seconds",
    )
    table(f"{title}, mean of {SEEDS} seeds", headings, (_velocity_row(*case) for case in cases))


def velocity():
    _velocities("The paper's chains", [("Torino", name) for name in XY_CHAINS])


def plain_velocity():
    def row(name):
        times = [plain(name).crossing(start, probe) for probe, start in exact_crossings(name)]
        found = 1 / np.polyfit(exact(name).probes, times, 1)[0]
        return name, f"{found:.4f}", f"{found / exact(name).velocity - 1:+.2%}"

    title = "The plain protocol on FakeTorino, with unlimited shots near the exact crossings"
    table(title, ("Chain", "Velocity", "Error"), map(row, XY_CHAINS))


def others():
    cases = [(device, name) for device in ("Fez", "Marrakesh") for name in XY_CHAINS]
    _velocities("Other devices", cases)


def speed(shots=2000):
    def row(name):
        probe, duration = list(exact_crossings(name))[-1]
        circuit, seconds = compiled(FIVE_SITES[name], duration), []
        estimator = YKYOTOC.from_backend(fake("Torino"))
        for _ in range(2):
            start = time.perf_counter()
            measure(estimator, circuit, (0, probe), shots)
            seconds.append(time.perf_counter() - start)
        baseline = plain(name).seconds_in_local_mode(duration, probe, shots)
        return name, *(f"{s:.2f}" for s in (*seconds, baseline)), f"{baseline / seconds[0]:.0f}×"

    headings = ("Chain", "First point, with layout", "Next point", "Plain, local mode", "Gain")
    table(f"Seconds for one noisy point of {shots:,} shots", headings, map(row, XY_CHAINS[:1]))


def untwirled(backend, pubs):
    return YKYOTOC.from_backend(backend, mitigation=False).plan(pubs).circuits[0]


def agreement(shots=100_000):
    backend = fake("Torino")
    circuit = untwirled(backend, [(xy_wall(5, 0.7), (0, 2))])
    expected = shots * DeviceSimulator(backend.target).probabilities(circuit, V_ANGLES)
    bits = (
        SamplerV2(backend).run([(circuit, {V_PARAMETERS: V_ANGLES})], shots=shots).result()[0].data
    )
    counts = np.array([np.bincount(row.ravel(), minlength=4) for row in bits.bell.array])
    score = ((counts - expected) ** 2 / expected).sum()
    row = (f"4 × {shots:,}", f"{score:.1f}", 12, f"{chi2.sf(score, 12):.2f}")
    title = "Counts of Runtime's local mode on all of FakeTorino, against the cut-down simulation"
    table(title, ("Shots", "χ²", "Degrees of freedom", "p"), [row])


def coverage(runs=200):
    circuit = compiled(FIVE_SITES["XY(2.1, 0.8)"], 0.5)
    sites = [(0, probe) for probe in range(1, 4)]
    truth = true_commutator(circuit, sites)

    def row(reference_qubits):
        estimators = (YKYOTOC(reference_qubits=reference_qubits, seed=s) for s in range(runs))
        data = [measure(estimator, circuit, sites).data for estimator in estimators]
        shares = (
            np.mean([abs(one[field] - value) <= one[f"{field}_std"] for one in data], axis=0)
            for field, value in [("f_epr", 1 / (4 - 2 * truth)), ("commutator", truth)]
        )
        return reference_qubits, *(", ".join(f"{s:.1%}" for s in share) for share in shares)

    title = f"One-sigma bars that hold the truth, {runs} ideal runs, sites 1 to 3"
    table(title, ("reference_qubits", "f_epr", "commutator"), map(row, (True, False)))


def forecast():
    circuits = {probe: xy_wall(20, 0.48 * probe - 0.2, steps=20) for probe in (2, 4, 8, 12, 16)}

    def row(device, probe):
        pubs = [(circuits[probe], (0, probe), None, 4_000_000)]
        estimator = YKYOTOC.from_backend(fake(device), seed=1)
        plan = estimator.plan(pubs)
        found, ideal = (
            e.run(pubs).result()[0].data.commutator for e in (estimator, YKYOTOC(seed=1))
        )
        signal = measured_signal(estimator, circuits[probe], (0, probe))
        figures = (plan.signal[0], signal, found / ideal)
        return f"Fake{device}", probe, plan.two_qubit_gates, *(f"{x:.2f}" for x in figures)

    headings = ("Device", "Distance", "CZ", "Forecast", "Simulated signal", "Mitigated C / true C")
    rows = (row(device, probe) for device in ("Nighthawk", "Torino") for probe in circuits)
    table("The forecast against noisy simulation, at the front of an XY chain", headings, rows)


def _in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _cost_since(start):
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{time.perf_counter() - start:.1f}", f"{megabytes:.0f}"


def _wide_plan(device, probes):
    start = time.perf_counter()
    circuit = compiled(models.xy_chain(50, 2.1, 0.8), 15)
    plan = YKYOTOC.from_backend(fake(device)).plan([(circuit, [(0, probe) for probe in probes])])
    reach = max(np.array(probes)[plan.keeps_signal[0]], default="none")
    sizes = (plan.num_qubits, plan.two_qubit_gates, plan.depth, reach)
    return f"Fake{device}", f"{probes[0]} to {probes[-1]}", *sizes, *_cost_since(start)


def scale():
    cases = [(d, p) for d in ("Nighthawk", "Fez") for p in (range(49, 50), range(1, 50))]
    headings = ("Device", "Probes", "Qubits", "CZ", "Depth", "Farthest with a signal")
    title = "XY(2.1, 0.8) on 50 sites at t = 15: compiled, laid out and planned for 10,000 shots"
    table(
        title, (*headings, "Seconds", "Peak MB"), (_in_own_process(_wide_plan, *c) for c in cases)
    )


# Peak memory is inherited from the parent, so the cases that report it come first.
CASES = {
    case.__name__: case
    for case in (
        *(scale, crossings, velocity, plain_velocity, others),
        *(speed, agreement, coverage, forecast),
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs="+", choices=CASES, default=CASES)
    warnings.filterwarnings("ignore", "Properties of fake_")
    for name in parser.parse_args().case:
        CASES[name]()
