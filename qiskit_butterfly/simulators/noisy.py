"""Shots on a fake device, from the compiled circuit under the device's noise.

Averaged over its random bits, an echo at infinite temperature starts as Z on the qubits of a string
and the identity elsewhere, and ends by reading that same operator. So the operator is evolved
forwards from the start and backwards from the end, and the two meet at the kick.

A network holds only one of the two, and takes its overlap with its own kicked copy. The halves
differ in their noise alone, so the mean of the two overlaps is right to first order in that
difference. Half of the runs go to each.
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_butterfly.circuits.clifford import is_clifford_circuit
from qiskit_butterfly.circuits.gates import (
    Step,
    fuse,
    light_cone,
    past_cone,
    sites_of,
    split_at_cone,
)
from qiskit_butterfly.circuits.network import Network, layers_of
from qiskit_butterfly.otoc.protocol.base import measured_qubits, parities
from qiskit_butterfly.otoc.protocol.bindings import Bindings, Cell
from qiskit_butterfly.otoc.protocol.experiments import Setting, fingerprint

from .convergence import MAX_WORK, Aim, Evolution, Networks
from .density import MAX_LIVE_QUBITS, distribution, overlaps
from .device_noise import DeviceNoise
from .local import (
    Answer,
    Simulator,
    echo_shots,
    joint_shots,
    noise_to_beat,
    packed_bits,
    progress,
    stacked,
)
from .stabilizer import noisy_bits


class _Halves(NamedTuple):
    """An echo in one basis: its start, its middle for each row, and its transposed end."""

    first: list[Step]
    middles: list[list[Step]]
    last: list[Step]


class DeviceSimulator(Simulator):
    """Runs compiled circuits gate by gate, with the noise that Aer gives the device."""

    quick_sites = 8

    def __init__(self, target: Target) -> None:
        self._noise, self._networks = DeviceNoise(target), Networks()
        # A search comes back to the same circuits for more shots.
        self._known: dict[str, np.ndarray] = {}

    def max_scrambled_sites(self, copies: int, reference_qubits: bool) -> int:
        """Return the sites whose copies fit into one density matrix."""
        return MAX_LIVE_QUBITS // copies - reference_qubits

    def __call__(self, setting: Setting, shots: int, rng: np.random.Generator) -> Answer:
        """Run the setting's circuit on Stim, on a density matrix, or as an operator."""
        circuit, bindings, asked = setting.circuit, setting.bindings, setting.protocol
        cells, kinds = bindings.distinct_cells
        measured, read_bits = measured_qubits(circuit), asked.read_bits
        is_twirled = setting.twirl is not None
        if asked.is_clifford and is_clifford_circuit(setting.compiled):
            channels = self._noise.channels(circuit, setting.values_for(bindings, rng), True)
            misread = (np.diag([1, 1, *[self._noise.read(qubit)] * 2]) for qubit in measured)
            noisy = chain(channels, map(Step, zip(measured), misread))
            bits = noisy_bits(
                noisy, measured, (setting.repeats, shots), rng, is_mixed=asked.has_random_start
            )
            packed = [packed_bits(parities(one, read_bits)) for one in bits]
            return Answer(np.array(packed), "noisy stabilizer circuit, on Stim")
        values = setting.values_for(Bindings((cells,)), rng)
        if asked.has_random_start:
            strings = [[measured[bit] for bit in bits] for bits in read_bits]
            noise = noise_to_beat(asked, shots * setting.repeats)
            found = self.echo(circuit, values, cells, strings, is_twirled, noise, rng)
            return echo_shots(found, found.values[kinds], shots, rng)

        def bits_of(outcomes: np.ndarray) -> np.ndarray:
            return parities(outcomes >> np.arange(len(measured)) & 1, read_bits)

        rows = self.probabilities(circuit, values, is_twirled=is_twirled)[kinds]
        packed = [joint_shots(row, bits_of, shots, rng) for row in rows]
        return Answer(np.array(packed), "noisy density matrix")

    def probabilities(
        self, circuit: QuantumCircuit, values: np.ndarray, *, is_twirled: bool = False
    ) -> np.ndarray:
        """Return the distribution of a compiled circuit's bits, for each row of parameter values.

        A twirled circuit is averaged over its Paulis, which the values must leave out.
        """
        readouts = {q: self._noise.readout(q, is_twirled) for q in measured_qubits(circuit)}
        steps = past_cone(list(self._noise.channels(circuit, values, is_twirled)), readouts)
        if (key := fingerprint(steps, list(readouts), is_twirled, len(values))) not in self._known:
            rows = [distribution(_in_row(steps, row), readouts) for row in range(len(values))]
            self._known[key] = np.array(rows)
        return self._known[key]

    def echo(
        self,
        circuit: QuantumCircuit,
        values: np.ndarray,
        cells: Sequence[Cell],
        strings: Sequence[Sequence[int]],
        is_twirled: bool,
        noise: float,
        rng: np.random.Generator,
    ) -> Answer:
        """Return the mean sign of each string of qubits, by [cell, string].

        The values, one row for each cell, must leave the initial bits and the twirl unflipped.
        ``noise`` is the error that a network should stay below.
        """
        steps = list(self._noise.channels(circuit, values, is_twirled))
        # The cells by [basis, row].
        grid = np.lexsort(np.array(cells).T).reshape(len({cell.basis for cell in cells}), -1)
        whole = [_halves(steps, rows) for rows in grid]
        found = []
        for string in progress(strings):
            halves = [_cut_to(string, one) for one in whole]
            read = math.prod(map(self._noise.read, string))
            # Most of many strings are far from the kick, and need little of their share of work.
            aim = Aim(noise / max(read, 1e-9), MAX_WORK / len(strings) ** 0.5)
            answer = self._overlaps(string, halves, aim, rng)
            found.append(answer._replace(values=read * answer.values.ravel()[grid.argsort(None)]))
        joined = stacked(found)
        return joined._replace(values=joined.values.T)

    def _overlaps(
        self, string: Sequence[int], halves: list[_Halves], aim: Aim, rng: np.random.Generator
    ) -> Answer:
        """Return a string's overlaps by [basis, row], from the network if that serves better."""
        first, (kicks, *_), last = halves[0]
        width = len(sites_of(first + kicks + last))
        is_product = all(len(step.sites) == 1 for step in kicks)
        if is_product and width > self.quick_sites + 1:
            if width <= MAX_LIVE_QUBITS:
                # The network may take as much work as the whole operator would.
                aim = aim._replace(work=min(aim.work, 4**width * len(first)))
            found = self._networks.converged(
                [_evolution(halves, is_first) for is_first in (True, False)],
                [dict.fromkeys(string, 3)] * len(halves),
                lambda table: (table[:, 1:] / table[:, :1].clip(1e-300)).mean(keepdims=True)[0],
                [sorted(sites_of(kicks)) or string[:1]],
                aim,
                rng,
            )
            if width > MAX_LIVE_QUBITS or found.likely_bias * found.values[0, 0] <= 2 * aim.noise:
                return found._replace(method="noisy operator network")
        parts = (
            step for one in halves for part in (one.first, *one.middles, one.last) for step in part
        )
        if (key := fingerprint(list(parts), string, len(halves))) not in self._known:
            self._known[key] = np.array([overlaps(string, *one) for one in halves])
        return Answer(self._known[key], "noisy operator")


def _in_row(steps: Sequence[Step], row: int) -> list[Step]:
    return [Step(step.sites, step.matrix[row]) if step.matrix.ndim > 2 else step for step in steps]


def _halves(steps: list[Step], rows: np.ndarray) -> _Halves:
    """Cut a circuit around the steps that differ between some parameter sets."""
    # Those steps are all tied to a site −1. The middle then lies both after it and before it.
    tied = [
        Step(
            (*sites, -1)
            if matrix.ndim > 2 and np.ptp(matrix[rows], axis=0).max() > 1e-9
            else sites,
            matrix,
        )
        for sites, matrix, _ in steps
    ]
    later, first = split_at_cone(tied, [-1])
    middle, last = split_at_cone(reversed(later), [-1])
    middle = [step.on(site for site in step.sites if site >= 0) for step in reversed(middle)]
    back = [Step(sites, matrix.T) for sites, matrix, _ in _in_row(last, rows[0])]
    return _Halves(
        fuse(_in_row(first, rows[0])), [_in_row(middle, row) for row in rows], fuse(back)
    )


def _cut_to(string: Sequence[int], halves: _Halves) -> _Halves:
    """Keep the gates that lie after the string's preparation and before its reading."""
    first = light_cone(halves.first, string)
    middles = [light_cone(one, sites_of(first).union(string)) for one in halves.middles]
    return _Halves(first, middles, light_cone(halves.last, string))


def _evolution(halves: list[_Halves], is_first: bool) -> Evolution:
    """Return one half of an echo for a network, whose batch holds each basis twice."""
    by_basis = [one.first if is_first else one.last for one in halves] * 2
    steps = [
        Step(same[0].sites, np.array([s.matrix for s in same]))
        for same in zip(*by_basis, strict=True)
    ]
    # The gates of a kick also hold those next to it, which the row without a kick shows. Undoing
    # them, on the side that faces the other half, leaves the kick as this half sees it.
    rows = np.reshape(
        [[[s.matrix for s in row] for row in one.middles] for one in halves * 2],
        (len(by_basis), len(halves[0].middles), -1, 4, 4),
    )
    rows = rows if is_first else rows.mT
    u, _, v = np.linalg.svd(rows[:, :1])
    kicks = ((u @ v).mT @ rows).transpose(1, 2, 0, 3, 4)
    sites = [step.sites[0] for step in halves[0].middles[0]]

    def read(network: Network) -> np.ndarray:
        each = [network.overlap(dict(zip(sites, row, strict=True))) for row in kicks]
        return (network.signal * np.array(each)).T

    return Evolution(layers_of(steps), read)
