"""Twirl, calibrate and, where that pays, extrapolate the front's position to zero noise.

Noise damps a long Pauli string more than a short one, so after division by the calibration row a
front is late. The delay grows about in proportion to the noise. So C is turned into a position on
the front's profile, and that position is extrapolated along a line through the plain circuit and
the folded ones. The profile is a logistic curve, since noise damps a small C exponentially.
"""

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_butterfly.devices.layout.compilers import Compiler
from qiskit_butterfly.devices.layout.forecast import damping_of

from ..analysis.statistics import FOLDED_ROW, READOUT_ROW, Table, correlators
from ..protocol.bindings import BATCH, Bindings, Cell, batch_size
from ..protocol.circuits import Protocol
from ..protocol.folding import Folding
from ..protocol.twirling import Twirl
from .base import Groups, Part, WasBought
from .budget import (
    CLEAR,
    FOLDED_SHARES,
    MAX_COMMUTATOR,
    MIN_SIGNAL,
    PLATEAU,
    SHARES,
    Pool,
    best_folds,
    bias_bound,
    correction_weight,
)
from .calibration import Calibration, calibrated

# The calibration of the reference qubits' readout gets about this share of the tables' shots.
_READOUT_SHARE = 1 / 9
# The top of a front. It is 9/8 on average, and one circuit scatters around that by about 0.03.
_TOP = PLATEAU + 0.03


class _Extrapolated(NamedTuple):
    pauli_otoc: np.ndarray
    device_error: np.ndarray


class Extrapolation(Calibration):
    """The mitigation for a sampler that may be noisy."""

    failure = (
        "the signal is lost. Noise has erased the calibration row or left too little to correct, "
        "or there are too few shots to resolve it"
    )

    def parts(
        self, protocol: Protocol, compiler: Compiler, shots: int, was_bought: WasBought
    ) -> list[Part]:
        """Return the plain circuit, any folded ones, and the reference qubits' calibration."""
        groups = paired_groups(protocol)
        cells, has_references = SHARES * sum(map(len, groups)), protocol.reference_qubits
        if shots < 2 * cells + has_references:
            return super().parts(protocol, compiler, shots, was_bought)

        def readout_rounds(rounds: int) -> int:
            return has_references * self._rounds_beside(rounds, rounds * cells * _READOUT_SHARE, 1)

        # A built-in simulator draws no randomisations, so rounds only share out its shots.
        choices = [1 + has_references]
        if self._draws:
            choices = self._rounds_to_try(protocol, groups, shots, cells + has_references, split=2)
        rounds = min(choices, key=lambda rounds: shots % (rounds * cells + readout_rounds(rounds)))
        circuit = compiler.compile(protocol)
        basis = compiler.basis(circuit)
        # A device's calibration may have changed since a job was bought, and its choice stands.
        folds = next(
            (k for k in range(SHARES) if any(was_bought((k, n)) for n in range(k + 1))), -1
        )
        damping, pool = damping_of(protocol, circuit, compiler.target), self._pool or Pool(shots)
        if folds < 0:
            # An ensemble gives its calibration row half of the usual share of the shots.
            folds = best_folds(
                damping, protocol.copies, shots // (1 + bool(protocol.members)), pool
            )
        parts, pooled = [], min(shots / pool.shots, 1) / pool.points

        def shares(first: int, count: int) -> Bindings:
            return Bindings(groups, count * rounds, self._draws, range(first, first + count))

        if folds:
            folding = Folding(circuit, basis)
            folds = min(folds, folding.num_foldable)
            for n, (folded, gain) in enumerate(folding.circuits(folds), 1):
                each = FOLDED_SHARES[folds] // folds
                notes = {"gain": gain, "unfolded": 1 - folding.share, "pooled": pooled}
                bindings = shares((n - 1) * each, each)
                parts.append(Part(circuit, bindings, (folds, n), Twirl(folded, basis), notes))
        bindings = shares(0, SHARES - FOLDED_SHARES[folds])
        notes = {"excess": damping.excess().round(2).tolist()}
        parts.insert(0, Part(circuit, bindings, (folds, 0), Twirl(circuit, basis), notes))
        if has_references:
            bare = only_readout(circuit)
            bindings = Bindings(((Cell(READOUT_ROW),),), readout_rounds(rounds), self._draws)
            parts.append(Part(bare, bindings, "readout", Twirl(bare, basis)))
        return parts

    def pauli_otoc(self, table: Table) -> np.ndarray:
        """Return the calibrated table, taken to zero noise as far as the folded one allows."""
        return self._extrapolated(table).pauli_otoc if table.has(FOLDED_ROW) else calibrated(table)

    def is_too_weak(self, table: Table) -> np.ndarray:
        """Return whether a row is empty, or less is left of the signal than can be trusted."""
        commutator = 2 - 2 * calibrated(table).mean(axis=(-2, -1))
        # A commutator of zero says nothing if noise would have erased a front that had arrived.
        is_seen = commutator > CLEAR * np.sqrt(_variance(table, 0))
        is_hidden = ~is_seen & (table.worst_ratio() < MIN_SIGNAL)
        return super().is_too_weak(table) | (table.signal() < MIN_SIGNAL) | is_hidden

    def device_error(self, table: Table) -> np.ndarray:
        """Return the error in C that the last correction may leave."""
        if table.has(FOLDED_ROW):
            return self._extrapolated(table).device_error
        return super().device_error(table)

    def _rounds_beside(self, rounds: int, wanted: float, groups: int) -> int:
        """Return about ``wanted`` rounds for a calibration, in batches if the table has them."""
        if self._draws and rounds >= 2 * BATCH:
            batch = batch_size(wanted, groups)
            return batch * max(round(wanted / batch), 2)
        return max(round(wanted), 1)

    def _extrapolated(self, table: Table) -> _Extrapolated:
        plain = calibrated(table)
        is_clear = is_folded_table_clear(table)
        folded = np.where(is_clear[..., None, None], calibrated(table, FOLDED_ROW), plain)
        first, second = (2 - 2 * one.mean(axis=(-2, -1)) for one in (plain, folded))
        variance = _variance(table, 0) + np.where(is_clear, _variance(table, FOLDED_ROW), 0)
        line = 1 / (table.notes.gain - 1)
        lever, higher = (
            _lever(first, second, line, np.sqrt(variance), top) for top in (_TOP, MAX_COMMUTATOR)
        )
        bound = bias_bound(first, table.worst_ratio())
        weight = is_clear * correction_weight(bound, line**2 * variance * table.notes.pooled)
        # Two other models judge this one: a straight line, and a front that rises as high as C can.
        disagreement = (
            np.abs(first - second) * np.hypot(abs(lever - line), abs(lever - higher)) / 2**0.5
        )
        return _Extrapolated(
            plain + (weight * lever)[..., None, None] * (plain - folded),
            weight * disagreement + (1 - weight * (1 - table.notes.unfolded)) * bound,
        )


def _lever(
    first: np.ndarray, second: np.ndarray, line: float, noise: np.ndarray, top: float
) -> np.ndarray:
    """Return the multiple of ``first − second`` that takes the commutator to zero noise.

    Args:
        first: The calibrated commutator of the plain circuit.
        second: That of the folded ones.
        line: The multiple for a straight line, 1 / (gain − 1).
        noise: The standard deviation of their difference.
        top: The height of the front, unless the values show that it is higher.
    """
    step = first - second
    low, high = (np.where(side * step.real > 0, first, second) for side in (-1, 1))
    # The profile's ends stay clear of the values, so that shot noise is never magnified much.
    margin = 2 * noise + 1e-9
    floor = np.where(low.real < 0, low, 0) - margin
    reach = high + line * (high - low)
    ceiling = np.where(reach.real > top, reach, top) + margin
    # These are the odds of the two values on the front. Their logarithms are the positions.
    near, far = ((one - floor) / (ceiling - one) for one in (first, second))
    moved = ceiling - (ceiling - floor) / (1 + near * (near / far) ** line) - first
    return np.where(np.abs(step.real) > 1e-9, moved / step, line)


def _variance(table: Table, row: int) -> np.ndarray:
    """The shot noise of the commutator from four rows, as if its correlators were independent."""
    rows = row + np.arange(4)
    measured = correlators(table.frequencies[..., rows, :].real)[..., 1:]
    each = (1 - measured**2) / table.shots[..., rows, None] / measured[..., :1, :] ** 2
    sums = measured[..., 1:, :].sum(axis=-2) / measured[..., 0, :]
    return (each[..., 1:, :].sum(axis=-2) + sums**2 * each[..., 0, :]).sum(axis=-1) / 64


def is_folded_table_clear(table: Table) -> np.ndarray:
    """Return whether the folded rows are filled, and their calibration stands out of the noise."""
    weakest = correlators(table.frequencies[..., FOLDED_ROW, :]).real.min(axis=-1)
    is_filled = table.shots[..., FOLDED_ROW:].min(axis=-1) > 0
    return is_filled & (weakest * np.sqrt(table.shots[..., FOLDED_ROW]) > CLEAR)


def paired_groups(protocol: Protocol) -> Groups:
    """Return the table's cells. Each V shares its randomisations with a V = I to divide it by."""
    if protocol.reference_qubits:
        return ((Cell(None),),)
    rows, bases = protocol.rows, protocol.bases
    if protocol.members is not None:
        # Members differ far more in their fronts than in their signals, so V = I gets few of them.
        return tuple((Cell(v, w),) for v in rows for w in bases)
    return tuple((Cell(0, w), Cell(v, w)) for v in rows[1:] for w in bases)


def only_readout(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the measurements alone. Unlike a probe's, errors in reading V do not divide out."""
    bare = circuit.copy_empty_like()
    bare.data = [item for item in circuit.data if item.name == "measure"]
    return bare
