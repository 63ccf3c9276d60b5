"""How much of the signal a device is likely to leave, from its calibration data.

Noise damps an operator only at the gates that it has spread to. So Pauli strings are run backwards
from each probe. At a gate a string hops to another, with the squares of the gate's Pauli transfer
matrix as probabilities. That is exact for Clifford circuits, and on average for random ones.
In an evolution the amplitudes of successive gates add, which a rough correction allows for.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, ParameterExpression
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target
from scipy.stats import unitary_group

from qiskit_butterfly.circuits.gates import Step, fuse, light_cone, sites_of
from qiskit_butterfly.circuits.matrices import PAIR_PAULIS, adjoint, kron
from qiskit_butterfly.otoc.members import is_place
from qiskit_butterfly.otoc.protocol.base import measured_qubits
from qiskit_butterfly.otoc.protocol.bindings import V_PARAMETERS
from qiskit_butterfly.otoc.protocol.experiments import Protocol

from .coupling import error_of

# The share of the signal that a two-qubit gate is assumed to leave on a device of unknown errors.
_UNKNOWN_SURVIVAL = 0.995
# The strings for each probe and each W. They fix a signal of 0.1 to about 5%.
_STRINGS = 64
# So many of them have reached the source when C is 0.1, the default threshold of a front.
_ARRIVED = 4
# The strings take the noise within a gate for even, which is true to about this share of it.
_LEAST_EXCESS = 0.1
# A dead gate leaves this much, which is as good as nothing and still has a logarithm.
_LEAST_SURVIVAL = 1e-3
# Beyond this, exp(−exponent) would round to zero.
_MOST_EXPONENT = 700
# Gates in phase scramble a pair with this multiple of √q. It is set on Trotter steps of 0.1 for
# Ising and XXZ chains, where 1 gives too much signal and 1.3 too little.
_COHERENT_RATE = 1.2
# The Paulis of a pair that act on one of its sites, and on both.
_LONE, _BOTH = [1, 2, 3, 4, 8, 12], [5, 6, 7, 9, 10, 11, 13, 14, 15]


class Damping(NamedTuple):
    """The noise that each probe's operator meets in one circuit.

    Attributes:
        readout: What the measurement leaves of the signal, for each probe.
        exponents: −ln of what the gates leave of each string, indexed [probe, W, string].
        shortest: The exponent along the best path from each probe to the source; 0 without one.
        is_single: Whether each W is a single string, as in a fixed Clifford circuit.
    """

    readout: np.ndarray
    exponents: np.ndarray
    shortest: np.ndarray
    is_single: bool = False

    def signal(self, gain: float = 1.0) -> np.ndarray:
        """Return each probe's calibration row, with the noise of the gates raised by ``gain``."""
        return self.readout * np.exp(-gain * self.exponents).mean(axis=(1, 2))

    def worst_ratio(self) -> np.ndarray:
        """Return the least factor by which noise may lower the odds of reaching the source.

        When a front arrives, few strings have reached it. At worst they are the most damped, and
        they have come at least the shortest way.
        """
        if self.is_single:
            return np.ones_like(self.readout)
        survivals = np.exp(-np.sort(self.exponents).clip(max=_MOST_EXPONENT))
        longest = np.minimum(survivals[..., -_ARRIVED:].mean(axis=2).T, np.exp(-self.shortest)).T
        ratio = (longest / survivals.mean(axis=2)).mean(axis=1)
        return np.minimum(ratio, self.signal() ** _LEAST_EXCESS)

    def excess(self) -> np.ndarray:
        """Return that factor as a power of the signal, so that a measured signal can rescale it."""
        ratio, signal = np.clip([self.worst_ratio(), self.signal()], 1e-300, None)
        power = np.abs(np.log(ratio) / np.minimum(np.log(signal), -1e-9))
        # A calibration that lists no noise tells nothing of the noise that a run may still meet.
        return np.where(signal < 1 - 1e-9, power, float(not self.is_single))


def damping_of(protocol: Protocol, circuit: QuantumCircuit, target: Target | None) -> Damping:
    """Forecast a protocol from its compiled circuit, before any twirling. It is repeatable."""
    rng = np.random.default_rng(0)
    measured = np.reshape(measured_qubits(circuit), (-1, protocol.copies))[: len(protocol.probes)]
    steps, middle = _noisy_steps(circuit, target, rng)
    total = _total_exponent(steps)
    if not protocol.is_plain_table:
        way = [Step(one.sites, one.matrix / 2) for one in _gates(fuse(protocol.steps))]
        starts, source = [string[0] for string in protocol.strings], protocol.source
        measured = measured[[bits[0] for bits in protocol.read_bits]]
    elif protocol.copies == 1:
        way, starts = _second_half(steps[middle:]), measured[:, 0].tolist()
        (source,) = steps[middle].sites
    else:
        # Both copies hold the same string. They are followed as one, through equally noisy gates.
        way = [Step(step.sites, step.matrix / 2) for step in _gates(fuse(protocol.steps))]
        starts, source = list(protocol.probes), protocol.source
    strings = np.zeros(
        (max([source, *starts, *sites_of(way)]) + 1, len(starts), 3, _STRINGS), np.uint8
    )
    strings[starts, range(len(starts))] = [[1], [2], [3]]
    exponents = np.zeros(strings.shape[1:])
    paths = np.where(strings.any(axis=(2, 3)), 0, np.inf)
    for gate, odds in reversed(list(zip(way, _hopping_odds(way), strict=True))):
        sites, exponent = list(gate.sites), _total_exponent([gate])
        exponents += exponent * strings[sites].any(axis=0)
        paths[sites] = paths[sites].min(axis=0) + exponent
        _hop(sites, odds, strings, rng)
    errors = [error_of(target, "measure", (q,)) if target else 0 for q in measured.ravel().tolist()]
    bits = np.maximum(1 - 2 * np.reshape(errors, measured.shape), 0)
    # Of a Bell measurement's three correlators, one needs both bits and two need one.
    readout = bits[:, 0] if protocol.copies == 1 else (bits.sum(axis=1) + bits.prod(axis=1)) / 3
    # The way stands for the whole circuit, with its mirror image or second copy, and its SWAPs.
    scale = total / (_total_exponent(way) or 1)
    shortest = scale * np.nan_to_num(paths[source], posinf=0)
    is_single = protocol.members is None and protocol.is_clifford
    return Damping(readout, scale * exponents, shortest, is_single)


def _hopping_odds(way: list[Step]) -> Iterator[np.ndarray | None]:
    """Yield each gate's chances, indexed [Pauli after, Pauli before]. A wide gate has none.

    A weak gate spreads a string with a small chance q. If successive gates on its pair are in
    phase, then their amplitudes add, and the string spreads at a rate of about √q.
    """
    # For each site and pair, the last gate on that pair and what has happened to the sites since.
    carried: dict[int, dict[tuple[int, ...], np.ndarray]] = defaultdict(dict)
    for gate in way:
        if len(gate.sites) > 2:
            yield None
            continue
        images = adjoint(gate.matrix) @ PAIR_PAULIS @ gate.matrix
        transfer = (images.reshape(16, 16) @ PAIR_PAULIS.reshape(16, 16).conj().T).real
        transfer /= transfer[0, 0]
        odds, (low, high) = transfer**2, gate.sites
        if gate.sites in carried[low] and odds.max(axis=1).min() < 1 - 1e-9:
            held = carried[low][gate.sites][:, _LONE]
            spread_now, spread_before = (
                transfer[_BOTH][:, via] @ held[via] for via in (_LONE, _BOTH)
            )
            sizes = np.linalg.norm(spread_now) * np.linalg.norm(spread_before)
            in_phase = max(np.vdot(spread_now, spread_before), 0) / (sizes + 1e-12)
            chance = odds[_BOTH][:, _LONE].sum() / len(_LONE)
            odds[1:, 1:] += _COHERENT_RATE * in_phase * np.sqrt(chance) * (1 / 15 - odds[1:, 1:])
        yield odds
        for site, alone in ((low, transfer[:4, :4]), (high, transfer[::4, ::4])):
            for pair, held in carried[site].items():
                factors = (np.eye(4), alone) if site == pair[0] else (alone, np.eye(4))
                held[:] = kron(*factors) @ held
        carried[low][gate.sites] = carried[high][gate.sites] = transfer


def _hop(
    sites: list[int], odds: np.ndarray | None, strings: np.ndarray, rng: np.random.Generator
) -> None:
    """Move the strings back through a gate, in place. A wide gate scrambles them."""
    is_touched = strings[sites].any(axis=0)
    if odds is None:
        strings[sites] = is_touched * rng.integers(4, size=strings[sites].shape)
        return
    low, high = (strings[site] for site in sites)
    # Each row adds up to one, so row P of the running sum spans the interval from P to P + 1.
    before = low[is_touched] + 4 * high[is_touched]
    draws = before + rng.uniform(1e-9, 1 - 1e-9, len(before))
    high[is_touched], low[is_touched] = np.divmod(np.searchsorted(odds.cumsum(), draws) % 16, 4)


def _noisy_steps(
    circuit: QuantumCircuit, target: Target | None, rng: np.random.Generator
) -> tuple[list[Step], int]:
    """The circuit's gates, and the position of V among them.

    Each matrix is scaled by what its gate leaves of the signal, so that merging gates multiplies
    those shares too.
    """
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    survivals: dict[tuple, float] = {}
    # Parameters choose V and W at the ends of the way. Any others, and an ensemble's places,
    # stand for random gates.
    drawn = unitary_group.rvs(2, size=16, random_state=rng)
    steps: list[Step] = []
    middle = 0
    for item in circuit.data:
        sites, matrix = tuple([index[qubit] for qubit in item.qubits]), item.matrix
        if item.is_parameterized() or is_place(item):
            matrix = rng.choice(drawn) if len(sites) == 1 else np.eye(2 ** len(sites))
            middle = len(steps) if _chooses_v(item) else middle
        elif matrix is None:
            if not isinstance(item.operation, Gate):
                continue
            matrix = Operator(item.operation).data
        if len(sites) > 1:
            if (key := (item.name, sites)) not in survivals:
                survivals[key] = _survival(target, *key)
            matrix = matrix * survivals[key]
        steps.append(Step(sites, matrix))
    return steps, middle


def _second_half(steps: list[Step]) -> list[Step]:
    """Merge an echo's gates from V on. The last rotations, which turn W into Z, are left out."""
    half = light_cone(steps, steps[0].sites)
    last = {site: k for k, step in enumerate(half) if len(step.sites) > 1 for site in step.sites}
    return _gates(fuse(step for k, step in enumerate(half) if k <= last.get(step.sites[0], -1)))


def _gates(steps: list[Step]) -> list[Step]:
    return [step for step in steps if len(step.sites) > 1]


def _total_exponent(steps: list[Step]) -> float:
    return -float(np.log([np.linalg.norm(step.matrix[0]) for step in _gates(steps)]).sum())


def _chooses_v(item: CircuitInstruction) -> bool:
    angles = (angle for angle in item.params if isinstance(angle, ParameterExpression))
    names = {parameter.name for angle in angles for parameter in angle.parameters}
    return any(parameter.name in names for parameter in V_PARAMETERS)


def _survival(target: Target | None, name: str, qubits: tuple[int, ...]) -> float:
    """The factor by which a gate and the pulses that twirl it shrink a string on its qubits."""
    if target is None:
        return _UNKNOWN_SURVIVAL
    # Depolarising noise of the average error e shrinks a Pauli by e d / (d − 1). Each qubit gets
    # two pulses, and holds a Pauli in four of five strings.
    pulses = sum(error_of(target, "sx", (qubit,)) for qubit in qubits if "sx" in target)
    return max(1 - 4 / 3 * error_of(target, name, qubits) - 2 * 2 * 0.8 * pulses, _LEAST_SURVIVAL)
