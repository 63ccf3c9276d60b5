"""How much of the signal a device is likely to leave, from its calibration data."""

import math
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_butterfly.core.graphs import error_of

from ..protocol.circuits import measured_qubits
from ..protocol.twirling import FOLDED_GAIN
from ..terms import Pool

# The least share of the signal that is corrected. Dividing by it magnifies errors tenfold.
MIN_SIGNAL = 0.1
# Forecasts are for C = 0.1, the default threshold of a front. Three error bars must fit into it.
_COMMUTATOR = 0.1
MAX_COMMUTATOR_STD = _COMMUTATOR / 3
# The share of the signal that a two-qubit gate is assumed to leave on a device of unknown errors.
_UNKNOWN_SURVIVAL = 0.995
# The relative bias that is left for each e-fold of damping, without and with exchange calibration.
_BIAS, _BIAS_AFTER_EXCHANGE = 0.3, 0.1


def signals(circuit: QuantumCircuit, target: Target, probes: Sequence[int]) -> list[float]:
    """For each probe, the chance that nothing goes wrong in its past light cone."""
    return [readout * gates for readout, gates in _survivals(circuit, target, probes)]


def _survivals(
    circuit: QuantumCircuit, target: Target, probes: Sequence[int]
) -> list[tuple[float, float]]:
    """What each probe's readout leaves of the signal, and what the gates before it do."""
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    gates = [
        (item.name, tuple([index[qubit] for qubit in item.qubits]))
        for item in reversed(circuit.data)
        if item.name not in ("barrier", "delay", "measure", "rz")
    ]
    survivals = {gate: _survival(target, *gate) for gate in set(gates)}
    measured = measured_qubits(circuit)
    found = []
    for probe in probes:
        reached, signal = set(measured[2 * probe : 2 * probe + 2]), 1.0
        bits = [max(1 - 2 * error_of(target, "measure", (qubit,)), 0) for qubit in reached]
        # Of a pair's three correlators, one needs both bits and two need one.
        readout = bits[0] if len(bits) == 1 else (sum(bits) + math.prod(bits)) / 3
        for name, qubits in gates:
            if not reached.isdisjoint(qubits):
                reached.update(qubits)
                signal *= survivals[name, qubits]
        found.append((readout, signal))
    return found


def _survival(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """The factor by which depolarising noise of the gate's average error shrinks a Pauli."""
    dimension = 2 ** len(qubits)
    return max(1 - error_of(target, name, qubits) * dimension / (dimension - 1), 0)


def _spread(signal: np.ndarray | float, copies: int) -> np.ndarray:
    """The standard deviation of C from one shot, times the signal.

    It has a part of its own, and a part from the noisy correlators, of which an echo reads one at a
    time and two copies read all three.
    """
    return np.sqrt(0.3 + 2.1 * (1 - signal**2) if copies == 2 else 0.5 + 4 * (1 - signal**2))


def is_resolved(signal: np.ndarray, shots: int, copies: int = 2) -> np.ndarray:
    """Whether a front is likely to stand out of the shot noise."""
    is_clear = _spread(signal, copies) <= MAX_COMMUTATOR_STD * signal * math.sqrt(shots)
    return (signal >= MIN_SIGNAL) & is_clear


def shot_noise(circuit: QuantumCircuit, target: Target | None, *, extrapolated: bool) -> float:
    """The standard deviation of a commutator of 0.1 from one shot, at the worst probe."""
    copies, readout, gates = _worst_probe(circuit, target)
    signals = np.maximum(readout * gates ** np.array([1, FOLDED_GAIN]), 1e-9)
    plain, folded = _spread(signals, copies) / signals
    if not extrapolated:
        return float(plain)
    # Each of the two tables gets half of the shots.
    return math.sqrt(2) * math.hypot(FOLDED_GAIN * plain, folded) / (FOLDED_GAIN - 1)


def pays_to_extrapolate(
    circuit: QuantumCircuit, target: Target | None, pool: Pool, has_exchange: bool
) -> bool:
    """Whether the bias would exceed the shot noise that is sought, and what extrapolation adds."""
    _, readout, gates = _worst_probe(circuit, target)
    if readout * gates**FOLDED_GAIN < MIN_SIGNAL**2:
        return False
    bias = -_COMMUTATOR * (_BIAS_AFTER_EXCHANGE if has_exchange else _BIAS) * math.log(gates)
    plain, more = (shot_noise(circuit, target, extrapolated=flag) for flag in (False, True))
    return bias > pool.std and bias**2 * pool.shots > more**2 - plain**2


def _worst_probe(circuit: QuantumCircuit, target: Target | None) -> tuple[int, float, float]:
    """The number of copies, and what the readout and the gates leave at the weakest probe."""
    copies = min(circuit.num_clbits, 2)
    if target is None:
        return copies, 1.0, _UNKNOWN_SURVIVAL ** circuit.num_nonlocal_gates()
    pairs = range(circuit.num_clbits // copies)
    return copies, *min(_survivals(circuit, target, pairs), key=math.prod)


def noise_of_damping(damping: float, copies: int, pool: Pool) -> float:
    """The bias and the shot noise, together, in a commutator of 0.1 damped by exp(−damping)."""
    signal = max(math.exp(-damping), 1e-9)
    noise = float(_spread(signal, copies)) / (signal * math.sqrt(pool.shots))
    # Beyond the first gates, the bias grows only about half as fast as the damping.
    return math.hypot(_COMMUTATOR * _BIAS_AFTER_EXCHANGE * damping / 2, max(noise, pool.std))
