"""Do plans hold? Each plan's executions against the bill of the run that follows it."""

import argparse
import time
import warnings

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeTorino

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, NoSpreadingError, models


def kicked(size, kick, coupling, field=0.0):
    period = QuantumCircuit(size)
    period.rx(kick, range(size))
    if field:
        period.rz(field, range(size))
    for site in [*range(0, size - 1, 2), *range(1, size - 1, 2)]:
        period.rzz(coupling, site, site + 1)
    return period


def disordered(size, count):
    fields = np.random.default_rng(1).uniform(-0.4, 0.4, (count, size))
    chain = models.xy_chain(size, 0, 0)
    terms = ([("Z", [site], value) for site, value in enumerate(row)] for row in fields)
    return models.ensemble([chain + chain.from_sparse_list(one, size) for one in terms])


# Each case has its system, its precision, and its copies on a device.
SYSTEMS = {
    "XY(0, 0), 5": (lambda: models.xy_chain(5, 0, 0), 0.02, 2),
    "XY(2.1, 0.8), 4": (lambda: models.xy_chain(4, 2.1, 0.8), 0.01, 2),
    "XY(1, 0.5), 5": (lambda: models.xy_chain(5, 1, 0.5), 0.02, 1),
    "Ising, 4": (lambda: models.ising_chain(4, 1.05, 0.5), 0.02, 1),
    "XXZ, 5": (lambda: models.xxz_chain(5, 0.5), 0.03, 1),
    "Kicked (0.9, -pi/2), 8": (lambda: kicked(8, 0.9, -np.pi / 2), 0.03, 1),
    "Kicked (0.7, 0.8, 0.5), 6": (lambda: kicked(6, 0.7, 0.8, 0.5), 0.02, 1),
    "Random Clifford, 10": (lambda: models.random_brickwall(10, clifford=True), 0.03, 1),
    "Random CZ, 7": (lambda: models.random_brickwall(7, CZGate(), clifford=True), 0.05, 1),
    "Random Haar, 5": (lambda: models.random_brickwall(5), 0.05, 1),
    "Disordered XY, 4": (lambda: disordered(4, 4), 0.03, 1),
}
# These were not looked at while the forecast was written.
UNSEEN = {
    "XY(0.7, 0), 6": (lambda: models.xy_chain(6, 0.7, 0), 0.02, 1),
    "XY(0.3, 1.5), 4": (lambda: models.xy_chain(4, 0.3, 1.5), 0.01, 2),
    "Ising (1.4, 0.9), 5": (lambda: models.ising_chain(5, 1.4, 0.9045), 0.03, 1),
    "Kicked (1.2, 1.1, 0.3), 7": (lambda: kicked(7, 1.2, 1.1, 0.3), 0.02, 1),
    "Kicked (0.4, 0.5), 5": (lambda: kicked(5, 0.4, 0.5), 0.02, 1),
    "Random Clifford, 14": (lambda: models.random_brickwall(14, clifford=True), 0.02, 1),
}
DEVICES = {"ideal": None, "FakeFez": FakeFez, "FakeTorino": FakeTorino}


def row(name, backend, seed):
    make, precision, copies = (SYSTEMS | UNSEEN)[name]
    estimator = YKYOTOC(reference_qubits=False, seed=seed)
    if backend is not None:
        estimator = YKYOTOC.from_backend(backend, copies=copies, seed=seed)
    algorithm, start = ButterflyVelocity(estimator, precision=precision), time.process_time()
    plan = algorithm.plan(make())
    seconds = time.process_time() - start
    try:
        result = algorithm.estimate(make())
    except NoSpreadingError as error:
        result = error.result
    reached = result.velocity_std / result.velocity
    return plan.executions, result.shots, plan.precision, reached, seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs="+", default=[""], help="the beginnings of systems' names")
    parser.add_argument("--devices", nargs="+", choices=DEVICES, default=list(DEVICES))
    parser.add_argument("--unseen", action="store_true", help="run the second set of systems")
    parser.add_argument("--seed", type=int, default=1)
    arguments, misses = parser.parse_args(), []
    warnings.simplefilter("ignore")
    print("| System | Device | Planned | Billed | Ratio | Precision planned | reached | Plan, s |")
    for device in arguments.devices:
        backend = DEVICES[device] and DEVICES[device]()
        for name in UNSEEN if arguments.unseen else SYSTEMS:
            if name.startswith(tuple(arguments.case)):
                planned, billed, *precisions, seconds = row(name, backend, arguments.seed)
                misses.append(max(planned / billed, billed / planned))
                cells = f"{planned:,} | {billed:,} | {planned / billed:.2f}"
                cells += "".join(f" | {one:.1%}" for one in precisions)
                print(f"| {name} | {device} | {cells} | {seconds:.1f} |", flush=True)
    within = sum(miss <= 2 for miss in misses)
    print(f"{within} of {len(misses)} within a factor of two; the worst is {max(misses):.1f}.")
