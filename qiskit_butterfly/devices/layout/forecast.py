"""How much of the signal a device is likely to leave, from its published calibration.

Noise damps an operator only at the gates that it has spread to. So each string that is read is
evolved back towards the kick, through gates that depolarise by their calibrated errors. The squared
norm that is left is the signal. The operator is a network with small bonds or, if the gates are
random or Clifford, a few random walks of its string.
"""

import math
from collections.abc import Iterator
from itertools import chain, cycle
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ParameterExpression
from qiskit.transpiler import Target
from scipy.stats import unitary_group

from qiskit_butterfly.circuits.calibration import error_of
from qiskit_butterfly.circuits.gates import Step, fuse, inverted, light_cone, sites_of
from qiskit_butterfly.circuits.matrices import transfer_matrix
from qiskit_butterfly.circuits.network import Network, affordable_bond, layers_of
from qiskit_butterfly.circuits.strings import between_random_gates, walked
from qiskit_butterfly.otoc.members import is_place
from qiskit_butterfly.otoc.protocol.base import measured_qubits
from qiskit_butterfly.otoc.protocol.bindings import V_PARAMETERS
from qiskit_butterfly.otoc.protocol.experiments import Protocol
from qiskit_butterfly.otoc.protocol.pruning import elementary
from qiskit_butterfly.otoc.protocol.twirling import is_gate, matrix_of

# The share of the signal that a two-qubit gate is assumed to leave on a device of unknown errors.
_UNKNOWN_SURVIVAL = 0.995
# This χ gives a signal to a few percent. With 1, small angles would not add up, and it would be
# wrong by a factor of two.
_BOND = 4
# So many operators go through the gates together.
_BATCH = 24
# An operator is cut into equal parts, of which these are the middles.
_PARTS = (np.arange(64) + 0.5) / 64
# The noise within a gate is taken for even, which is true to about this share of it.
_LEAST_EXCESS = 0.1
# In exact simulations, the parts' damping is spread up to this many times as wide as forecast.
_WIDER = 1.25
# This much of the signal is as good as nothing, and still has a logarithm.
_LEAST_SURVIVAL = 1e-4


class Damping(NamedTuple):
    """The noise that the operator of each string meets in one circuit.

    Attributes:
        readout: What the measurement leaves of the signal, for each string.
        exponents: −ln of what the gates leave of equal parts of the operator, some of which have
            spread further than others. Indexed [string, W, part].
        shortest: The exponent along the best path from each string to the source; 0 without one.
        is_single: Whether each W stays a single Pauli string, as in a fixed Clifford circuit.
    """

    readout: np.ndarray
    exponents: np.ndarray
    shortest: np.ndarray
    is_single: bool = False

    def signal(self, gain: float = 1.0) -> np.ndarray:
        """Return each string's calibration row, with the noise of the gates raised by ``gain``."""
        return self.readout * np.exp(-gain * self.exponents).mean(axis=(1, 2))

    def worst_ratio(self) -> np.ndarray:
        """Return the least factor by which noise may lower the odds of reaching the source.

        When C is 0.1, a sixteenth of the operator has reached it. At worst that is the most damped
        part, and it has come at least the shortest way.
        """
        survivals = np.exp(-np.sort(self.exponents)) + 1e-300
        arrived = survivals[..., -survivals.shape[2] // 16 :].mean(axis=2)
        ratio = (np.minimum(arrived.T, np.exp(-self.shortest)).T / survivals.mean(axis=2)).mean(1)
        return np.where(self.is_single, 1, np.minimum(ratio, self.signal() ** _LEAST_EXCESS))

    def excess(self) -> np.ndarray:
        """Return that factor as a power of the signal, so that a measured signal can rescale it."""
        ratio, signal = np.clip([self.worst_ratio(), self.signal()], 1e-300, None)
        power = np.abs(np.log(ratio) / np.minimum(np.log(signal), -1e-9))
        # A calibration that lists no noise tells nothing of the noise that a run may still meet.
        return np.where(signal < 1 - 1e-9, power, float(not self.is_single))


def damping_of(protocol: Protocol, circuit: QuantumCircuit, target: Target | None) -> Damping:
    """Forecast a protocol from its compiled circuit, before any twirling. It is repeatable."""
    measured = measured_qubits(circuit)
    read = [[measured[bit] for bit in bits] for bits in protocol.read_bits]
    steps, kicked = _damped_steps(circuit, target)
    is_local = all(len(step.sites) <= 2 for step in steps)
    if protocol.has_random_start and protocol.order == 1 and is_local:
        # The second half of the echo, on the device's own couplers, stands for both.
        strings, sources = read, [steps[index].sites[0] for index in kicked]
        way = fuse(light_cone(steps[min(kicked, default=0) :], sources))
    else:
        # The gates of S stand for all their passes and copies, and for the SWAPs, in equal shares.
        strings, sources = list(map(list, protocol.strings)), [protocol.source]
        blocks = fuse(elementary(protocol.steps, matrices=True))
        way = [Step(sites, matrix / len(sites)) for sites, matrix, _ in blocks]
    scale = sum(map(_exponent, steps)) / (sum(map(_exponent, way)) or 1)
    paths = dict.fromkeys(sources, 0.0)
    for step in way:
        best = min(paths.get(site, np.inf) for site in step.sites) + scale * _exponent(step)
        paths |= dict.fromkeys(step.sites, best)
    shortest = np.nan_to_num([min(paths.get(s, np.inf) for s in one) for one in strings], posinf=0)
    is_single = protocol.members is None and protocol.is_clifford
    layers = layers_of(_channel(step, scale) for step in inverted(way))
    # A correlator reads Z alone, and an ensemble's random gates treat all Paulis alike.
    letters = (1, 2, 3) if protocol.kick is None and protocol.members is None else (3,)
    starts = [dict.fromkeys(one, letter) for one in strings for letter in letters]
    rng = np.random.default_rng(0)
    if is_single or protocol.members:
        signal, met = _by_walks(layers, starts, rng, are_random=not is_single)
    else:
        signal, met = _by_networks(layers, starts, rng)
    exponents = _exponents(signal, met).reshape(len(strings), len(letters), -1)
    readout = _readout(read, protocol.copies, target)[: len(strings)]
    return Damping(readout, exponents, shortest, is_single)


def _readout(read: list[list[int]], copies: int, target: Target | None) -> np.ndarray:
    """Return what the measurements leave of each signal, given the qubits of each outcome."""
    flips = [[error_of(target, "measure", (q,)) if target else 0 for q in one] for one in read]
    kept = np.array([np.maximum(1 - 2 * np.array(one), 0).prod() for one in flips])
    # Of a Bell measurement's three correlators, one needs both bits and two need one.
    return kept if copies == 1 else (kept[::2] + kept[1::2] + kept[::2] * kept[1::2]) / 3


def _channel(step: Step, scale: float) -> Step:
    """Return a gate as a transfer matrix, whose square loses ``scale`` times its exponent."""
    matrix = transfer_matrix(step.matrix / np.linalg.norm(step.matrix[0]))
    matrix[1:] *= np.exp(-scale * _exponent(step) / 2)
    return Step(step.sites, matrix)


def _exponents(signal: np.ndarray, met: np.ndarray) -> np.ndarray:
    """Return exponents by [operator, part] that leave each signal, spread as the noise is met."""
    exponent = -np.log(signal.clip(1e-300))
    spread = _WIDER * exponent * met / met.mean(axis=1, keepdims=True)
    return spread + exponent + np.log(np.exp(-spread).mean(axis=1, keepdims=True))


def _by_walks(
    layers: list[list[Step]], starts: list[dict], rng: np.random.Generator, *, are_random: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the same as :func:`_evolved`, for gates that are random or else Clifford."""
    count = len(_PARTS) * math.ceil(_BATCH / len(starts)) if are_random else 1
    weights, met = np.ones((len(starts), count)), np.full((len(starts), len(_PARTS)), 1e-9)
    letters = {
        site: np.array([[start.get(site, 0)] for start in starts], np.uint8).repeat(count, axis=1)
        for site in sites_of(chain(*layers))
    }
    for (a, b), matrix, _ in chain(*layers):
        is_hit, kept = (letters[a] | letters[b]) > 0, np.square(matrix).sum(axis=0)
        touching = np.vecdot(weights, is_hit) / (weights.sum(axis=1) + 1e-300)
        met[touching[:, None] > _PARTS] -= np.log(kept[1])
        weights *= np.where(is_hit, kept[1], 1)
        chances = between_random_gates(matrix**2 / kept) if are_random else matrix**2 / kept
        letters[a], letters[b] = walked(letters[a], letters[b], chances, rng)
    return weights.mean(axis=1, keepdims=True), met


def _by_networks(
    layers: list[list[Step]], starts: list[dict], rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Return the same as :func:`_evolved`, as a mean over as many runs as fill a batch."""
    runs, bond = math.ceil(_BATCH / len(starts)), affordable_bond(layers, _BOND, _BOND**4)
    repeated = [one for one in starts for _ in range(runs)]
    batches = (Network.of(repeated[k : k + _BATCH], bond) for k in range(0, len(repeated), _BATCH))
    return (
        np.concatenate(found).reshape(len(starts), runs, -1).mean(axis=1)
        for found in zip(*(_evolved(one, layers, rng) for one in batches), strict=True)
    )


def _evolved(
    network: Network, layers: list[list[Step]], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each operator's signal, and the noise that its parts meet, by [operator, part].

    The parts are taken to keep their order: one that is ahead of another at one gate is ahead at
    all. So if a tenth of the operator touches a gate, then the first tenth of the parts does.
    """
    met = np.full((len(network.signal), len(_PARTS)), 1e-9)
    for layer in layers:
        if network.signal.max() < _LEAST_SURVIVAL:
            break
        for sites, matrix, _ in layer:
            if not network.sites.keys().isdisjoint(sites):
                touching = 1 - network.densities(sites)[..., 0, 0].prod(axis=1)
                met[touching[:, None] > _PARTS] -= np.log(np.linalg.norm(matrix[1]))
        network = network.after(layer, rng)
    return network.signal, met


def _damped_steps(circuit: QuantumCircuit, target: Target | None) -> tuple[list[Step], list[int]]:
    """Return the circuit's gates, and the positions of the kick's among them.

    Each matrix is scaled by what its gate leaves of the signal, so that merging gates multiplies
    those shares too. A free rotation is left out, and an ensemble's place gets a random gate.
    """
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    drawn = cycle(unitary_group.rvs(2, size=17, random_state=0))
    items = [item for item in circuit.data if is_place(item) or is_gate(item)]
    steps = []
    for item in items:
        sites = tuple([index[qubit] for qubit in item.qubits])
        if is_place(item):
            matrix = next(drawn)
        else:
            matrix = np.eye(2 ** len(sites)) if item.is_parameterized() else matrix_of(item)
        survival = _survival(target, item.name, sites) if len(sites) > 1 else 1
        steps.append(Step(sites, survival * matrix))
    return steps, [k for k, item in enumerate(items) if _kicks(item)]


def _exponent(step: Step) -> float:
    return -float(np.log(np.linalg.norm(step.matrix[0]))) if len(step.sites) > 1 else 0.0


def _kicks(item: CircuitInstruction) -> bool:
    angles = (angle for angle in item.params if isinstance(angle, ParameterExpression))
    names = {parameter.name for angle in angles for parameter in angle.parameters}
    return any(parameter.name in names for parameter in V_PARAMETERS)


def _survival(target: Target | None, name: str, qubits: tuple[int, ...]) -> float:
    """Return the factor by which a gate and the pulses that twirl it shrink a Pauli string."""
    if target is None:
        return _UNKNOWN_SURVIVAL
    # Depolarising noise of the average error e shrinks a Pauli by e d / (d − 1). Each qubit gets
    # two pulses, and holds a Pauli in four of five strings.
    pulses = sum(error_of(target, "sx", (qubit,)) for qubit in qubits if "sx" in target)
    return max(1 - 4 / 3 * error_of(target, name, qubits) - 2 * 2 * 0.8 * pulses, _LEAST_SURVIVAL)
