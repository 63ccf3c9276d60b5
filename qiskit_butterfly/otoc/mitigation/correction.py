"""From measured frequencies to corrected OTOCs, in pure functions of arrays.

The table is first divided by its row without a kick, whose true value is 1, as by Mi et al.,
"Information scrambling in computationally complex quantum circuits", arXiv:2101.08870.

Noise damps a long Pauli string more than a short one, so after that division a front is late. The
delay grows about in proportion to the noise. So C is turned into a position on the front's profile,
and that position is extrapolated along a line through the plain circuit and the folded ones. The
profile is a logistic curve, since noise damps a small C exponentially.

The frequencies may have a tiny imaginary part, which carries their derivatives through every
function here. So values are compared by their real parts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.circuits.matrices import commutation_signs

from .budget import CLEAR, MAX_COMMUTATOR, MIN_SIGNAL, PLATEAU, bias_bound, correction_weight

# +1 where two of the Paulis I, X, Y, Z commute, and −1 where they do not.
SIGNS = commutation_signs(1)
# The share of a whole table in which neither Pauli is the identity. Only that part adds to C.
PAIR_SHARE = 9 / 16
# The top of a front. It is 9/8 on average, and one circuit scatters around that by about 0.03.
_TOP = PLATEAU + 0.03
# A higher order holds interference terms, which noise may erase before the first gain is reached.
# This share of the bound on the bias covered the worst of fourteen chains, at a signal of 0.3.
_INTERFERENCE = 0.1


class Notes(NamedTuple):
    """What travels with an experiment's circuits, so that a job is read the same way at any time.

    Attributes:
        gain: The mean factor by which the folded circuits raised the noise.
        unfolded: The share of the gates that could not be folded.
        pooled: The experiment's share of the shots in the average that an algorithm will take.
        excess: For each probe, the most by which the part of the operator that reaches the kick may
            be damped further, as a power of the signal.
        prepared: The gates that prepare the state, over those that the calibration sees.
        order: That of the correlator.
    """

    gain: float = 1.0
    unfolded: float = 0.0
    pooled: float = 1.0
    excess: Sequence[float] = (1.0,)
    prepared: float = 0.0
    order: int = 1


class Table(NamedTuple):
    """What the circuits of one gain have measured. It is whole, or has one entry and its row 0.

    Attributes:
        frequencies: Indexed [..., probe, row, outcome].
        signs: For each outcome and column, +1 or −1, or 0 if the outcome does not read the column.
        shots: The shots behind each of a row's correlators.
    """

    frequencies: np.ndarray
    signs: np.ndarray
    shots: np.ndarray

    @property
    def correlators(self) -> np.ndarray:
        """The mean signs, indexed [..., probe, row, column]."""
        return (self.frequencies @ self.signs) / (self.frequencies @ np.abs(self.signs))

    @property
    def signal(self) -> np.ndarray:
        """What noise leaves of the mean of row 0, whose true value is 1."""
        return self.correlators[..., 0, :].real.mean(axis=-1).clip(0, 1)

    @property
    def share(self) -> float:
        """The weight of the measured entries in the OTOC, in which the others are exactly 1."""
        return PAIR_SHARE if self.signs.shape[1] > 1 else 1.0

    @property
    def largest(self) -> float:
        """The largest C that there can be."""
        return MAX_COMMUTATOR if self.share < 1 else 4.0

    def commutator(self, entries: np.ndarray) -> np.ndarray:
        """Return C for calibrated entries, which are indexed as the correlators are."""
        return 2 * self.share * (1 - entries[..., 1:, :].mean(axis=(-2, -1)))

    def calibrated(self) -> np.ndarray:
        """Return the correlators over those of row 0, without the bias of a noisy divisor."""
        measured = self.correlators
        divisor = measured[..., :1, :]
        rest = measured[..., 1:, :] * divisor / (divisor**2 + (1 - divisor**2) / self.shots[0])
        return np.concatenate([np.ones_like(divisor), rest], axis=-2)

    def variance(self) -> np.ndarray:
        """Return the shot noise of the calibrated C, as if the correlators were independent."""
        measured = self.correlators.real
        each = (1 - measured**2) / self.shots[:, None] / measured[..., :1, :] ** 2
        sums = measured[..., 1:, :].sum(axis=-2) / measured[..., 0, :]
        total = (each[..., 1:, :].sum(axis=-2) + sums**2 * each[..., 0, :]).sum(axis=-1)
        return total * (2 * self.share / self.signs.shape[1] ** 2) ** 2

    def accepted(self) -> np.ndarray:
        """Return the share of all shots in which the probe holds the identity, for each row."""
        totals = self.frequencies.sum(axis=-1)
        chances = np.where(totals.real > 0, 1 + self.correlators.sum(axis=-1), 0) / 4
        return chances * totals / totals.sum(axis=-1, keepdims=True)

    def fidelity(self) -> np.ndarray:
        """Return F_EPR, which is 1 / (4 OTOC) without noise (Yoshida and Yao, arXiv:1803.10772)."""
        accepted = self.accepted()
        return accepted[..., 0] / accepted.sum(axis=-1)

    def with_rows_restored(self, readout: np.ndarray) -> "Table":
        """Undo the reference qubits' errors, given the frequencies of their bare measurement."""
        contrasts = readout.sum(axis=-1) @ SIGNS / readout.sum(axis=(-2, -1))[..., None]
        restored = SIGNS @ (SIGNS @ self.frequencies / contrasts[..., None]) / 4
        return self._replace(frequencies=restored)


class Corrected(NamedTuple):
    """A table's estimates, for each probe.

    Attributes:
        entries: The single OTOCs, indexed [..., probe, row, column].
        commutator: C.
        device_error: How far the device's noise may still move it.
        is_lost: Whether too little signal is left to trust it.
        lever: The multiple of the plain value less the folded one that was added to it.
    """

    entries: np.ndarray
    commutator: np.ndarray
    device_error: np.ndarray
    is_lost: np.ndarray | bool = False
    lever: np.ndarray | float = 0.0


def preparation_error(plain: Table, commutator: np.ndarray, notes: Notes) -> np.ndarray:
    """Return how far the noise in preparing the state may move C, which no calibration sees.

    The signal tells how noisy a gate is, as the operator meets about half of the echo's gates. With
    the chance of a fault the state is another one, whose C may differ by about its own size, or by
    half the height of a front.
    """
    return (1 - plain.signal ** (2 * notes.prepared)) * np.minimum(abs(commutator), plain.share)


def uncorrected(plain: Table, notes: Notes) -> Corrected:
    """Return the paper's 1 / (4 F_EPR) for a whole table, and a single entry over its row 0.

    The error is the distance from the calibrated C, plus that one's own error.
    """
    calibrated = plain.commutator(plain.calibrated())
    commutator = 2 - 1 / (2 * plain.fidelity()) if plain.share < 1 else calibrated
    error = abs(commutator - calibrated) + _bias(plain, calibrated, plain.signal, notes.order)
    return Corrected(plain.correlators, commutator, np.where(plain.signal < 1, error, 0))


def corrected(plain: Table, folded: Table, notes: Notes) -> Corrected:
    """Return the calibrated table, taken to zero noise as far as a folded one allows."""
    entries, variance = plain.calibrated(), plain.variance()
    first = plain.commutator(entries)
    ratio = plain.signal**notes.excess
    # The ratio compares the most damped part of the operator with the mean of all parts. Midway up
    # a front that mean holds the parts that have arrived too, so their odds fall by its square.
    arrived = (first.real / plain.largest).clip(0, 1)
    bound = _bias(plain, first, ratio ** (1 / np.maximum(arrived, 1 - arrived)), notes.order)
    # A commutator of zero says nothing if noise would have erased a front that had arrived.
    is_hidden = ~(first.real > CLEAR * np.sqrt(variance)) & (ratio < MIN_SIGNAL)
    is_lost = (plain.signal < MIN_SIGNAL) | is_hidden
    if not folded.shots.all():
        return Corrected(entries, first, bound, is_lost)
    is_clear = folded.correlators[..., 0, :].real.min(axis=-1) * np.sqrt(folded.shots[0]) > CLEAR
    noisier = np.where(is_clear[..., None, None], folded.calibrated(), entries)
    second = plain.commutator(noisier)
    line = 1 / (notes.gain - 1)
    variance = variance + np.where(is_clear, folded.variance(), 0)
    logistic, higher = (
        _lever(first, second, line, np.sqrt(variance), top * plain.share / PAIR_SHARE)
        for top in (_TOP, MAX_COMMUTATOR)
    )
    # A higher order oscillates, so it has no such profile.
    lever = logistic if notes.order == 1 else line
    weight = np.where(is_clear, correction_weight(bound, line**2 * variance * notes.pooled), 0)
    # Of three models, the other two judge the one in use. The third front rises as high as C can.
    disagreement = np.sqrt(sum(abs(lever - other) ** 2 for other in (line, logistic, higher)) / 2)
    removed = weight * (1 - notes.unfolded) * (1 if notes.order == 1 else 1 - _INTERFERENCE)
    error = weight * abs(first - second) * disagreement + (1 - removed) * bound
    entries = entries + (weight * lever)[..., None, None] * (entries - noisier)
    return Corrected(entries, plain.commutator(entries), error, is_lost, weight * lever)


def _bias(table: Table, commutator: np.ndarray, ratio: np.ndarray, order: int) -> np.ndarray:
    """Bound the bias of a calibrated C, if noise has damped a part of it further by ``ratio``."""
    scale = table.largest / MAX_COMMUTATOR
    bound = scale * bias_bound(commutator / scale, ratio)
    if order == 1:
        return bound
    # Between two kicks the operator is larger than in the calibration, so the OTOC itself shrinks.
    size = abs(1 - commutator.real / 2).clip(max=1)
    return np.maximum(bound, 2 * (np.minimum(size / ratio, 1) - size))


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
