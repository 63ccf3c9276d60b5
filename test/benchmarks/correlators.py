"""Published operator Loschmidt echoes, and OTOC(2) on a noisy device.

The echoes are the files 49x648.qasm and 49x1296.qasm of the Quantum Advantage Tracker, by
Algorithmiq, IBM and the Flatiron Institute. Pass their folder. No run sees the exact answer or the
noise model.
"""

import argparse
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import Operator, SparsePauliOp

from qiskit_butterfly import YKYOTOC, Correlator
from test import truth
from test.otoc.helpers import fake

# An exact contraction, published in the tracker.
EXACT_648 = 0.822488
HEADINGS = "OTOC", "σ", "device_error / 2"


def table(title, headings, rows):
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def published(folder, name):
    """Each file is U, which ends with its last sxdg, then 24 gates rz(0.3), and then U†."""
    # The files use only what OpenQASM 2 has too, whose reader is a hundred times quicker.
    lines = (Path(folder) / f"{name}.qasm").read_text().split("qubit[156] q;")[1]
    header = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[156];'
    whole = qasm2.loads(header + lines, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    gates = [item for item in whole.data if item.name not in ("barrier", "measure")]
    first = (len(gates) - 24) // 2
    circuit, kick = QuantumCircuit(whole.qubits), QuantumCircuit(whole.qubits)
    circuit.data, kick.data = gates[:first], gates[first : first + 24]
    assert {(item.name, *item.params) for item in kick.data} == {("rz", 0.3)}
    observable = SparsePauliOp.from_sparse_list([("ZZZ", [52, 59, 72], 1)], whole.num_qubits)
    return circuit, Correlator(observable, kick)


def timed(estimator, pub, shots, state=None):
    start = time.process_time()
    (result,) = estimator.run([pub], shots=shots, initial_state=state).result()
    data = result.data
    figures = float(data.otoc), float(data.otoc_std), float(data.device_error) / 2
    return figures, result.metadata, f"{time.process_time() - start:.0f}"


def against(figures, exact):
    value, std, bias = figures
    holds = "yes" if abs(value - exact) <= bias + 2 * std else "no"
    return *(f"{one:.4f}" for one in figures), f"{value - exact:+.4f}", holds


def _echo_648(title, arguments, make, shots):
    pub = published(arguments.circuits, "49x648")

    def row(seed):
        figures, metadata, seconds = timed(make(seed), pub, shots)
        return seed, *against(figures, EXACT_648), metadata["two_qubit_gates"], seconds

    headings = "Seed", *HEADINGS, "Miss", "Bar holds", "CZ", "CPU s"
    table(title, headings, map(row, range(1, arguments.seeds + 1)))


def ideal(arguments):
    _echo_648("49x648 without noise", arguments, lambda seed: YKYOTOC(seed=seed), 4_000_000)


def kingston(arguments):
    def make(seed):
        return YKYOTOC.from_backend(fake("Kingston"), seed=seed)

    _echo_648("49x648 on FakeKingston, 4 million executions", arguments, make, 4_000_000)


def deep(arguments):
    pub = published(arguments.circuits, "49x1296")
    figures, metadata, seconds = timed(YKYOTOC(seed=1), pub, 10_000)
    row = *(f"{one:.4f}" for one in figures), metadata.get("cause", metadata["method"]), seconds
    table("49x1296 without noise", (*HEADINGS, "Method", "CPU s"), [row])


def kicked_chain(size, periods, kick, bond):
    circuit = QuantumCircuit(size)
    for _ in range(periods):
        circuit.rx(kick, range(size))
        circuit.rz(np.pi / 4, range(size))
        for first in (0, 1):
            circuit.rzz(bond, range(first, size - 1, 2), range(first + 1, size, 2))
    return circuit


def second_order(arguments, size=8, shots=4_000_000):
    """Kicked Ising chains from the state of zeros, at the depths that leave a signal near 0.3."""
    observable, zeros = "I" * (size - 1) + "Z", np.diag(np.eye(2**size)[0])
    cases = [(1.0, np.pi / 2, 5), (0.7, np.pi / 2, 4), (1.2, 1.0, 7), (1.3, 0.7, 4)]

    def row(device, case):
        kick, bond, probe = case
        label = "I" * (size - 1 - probe) + "X" + "I" * probe
        estimator = YKYOTOC.from_backend(fake(device), seed=1)
        for periods in range(6, 40, 2):
            pub = kicked_chain(size, periods, kick, bond), Correlator(observable, label, 2)
            signal = float(estimator.plan([pub], initial_state="0" * size).signal[0])
            if signal < 0.35:
                break
        v, w = truth.placed(size, "Z", [0]), truth.placed(size, "X", [probe])
        exact = truth.correlator(Operator(pub[0]).data, v, w, 2, zeros)
        figures, metadata, _ = timed(estimator, pub, shots, "0" * size)
        sizes = periods, metadata["two_qubit_gates"], f"{signal:.2f}", f"{exact:.3f}"
        return device, f"{kick:.1f}, {bond:.2f}, {probe}", *sizes, *against(figures, exact)

    headings = "Device", "Kick, bond, probe", "Periods", "CZ", "Signal", "Exact", *HEADINGS
    rows = (row(*one) for one in product(("Torino", "Fez"), cases))
    table("OTOC(2) on eight sites", (*headings, "Miss", "Bar holds"), rows)


def orders(arguments, size=4, shots=2_000_000):
    """Does the bar hold at each order, on shallow circuits where it is narrow?"""
    circuits = [kicked_chain(size, *one) for one in [(3, 1.3, 1.1), (4, 1.5, 1.4), (5, 1.0, 0.8)]]
    pairs = [("Z", "X", 3), ("Z", "Z", 2), ("X", "Z", 3)]

    def row(order):
        misses, bars = [], []
        for device, circuit, (v, w, probe) in product(("Torino", "Osaka"), circuits, pairs):
            labels = v.rjust(size, "I"), (w + "I" * probe).rjust(size, "I")
            matrices = truth.placed(size, v, [0]), truth.placed(size, w, [probe])
            pub = circuit, Correlator(*labels, order)
            (value, std, bias), _, _ = timed(estimators[device], pub, shots)
            misses.append(abs(value - truth.correlator(Operator(circuit).data, *matrices, order)))
            bars.append(bias + 2 * std)
        figures = np.nanmedian(misses), np.nanmax(misses), np.nanmedian(bars)
        holds = f"{np.less_equal(misses, bars).sum()} of {np.isfinite(misses).sum()}"
        return order, *(f"{one:.3f}" for one in figures), holds

    estimators = {name: YKYOTOC.from_backend(fake(name), seed=1) for name in ("Torino", "Osaka")}
    headings = "Order", "Median miss", "Largest", "Median bar", "Holds"
    table("Four sites on FakeTorino and FakeOsaka", headings, map(row, (1, 2, 3)))


if __name__ == "__main__":
    cases = {case.__name__: case for case in (ideal, kingston, deep, second_order, orders)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("circuits", nargs="?", help="the folder of the tracker's two files")
    parser.add_argument("--case", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.circuits is None and {"ideal", "kingston", "deep"} & set(arguments.case):
        parser.error("these cases need the folder of the tracker's files")
    warnings.simplefilter("ignore")
    for case in arguments.case:
        cases[case](arguments)
