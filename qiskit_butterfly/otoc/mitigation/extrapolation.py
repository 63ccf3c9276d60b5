"""Twirl, calibrate and, where that pays, extrapolate to zero noise.

An experiment has the same parts whatever the forecast says: the table twice over, and the
calibrations. To extrapolate, the second table is folded. So a job can be read after the device has
been calibrated again, by an estimator that would now choose otherwise.
"""

import numpy as np
from qiskit import QuantumCircuit

from ..analysis.statistics import EXCHANGE_ROW, FOLDED_ROW, READOUT_ROW, SIGNS, Table, correlators
from ..protocol.bindings import BATCH, Bindings, Cell, batch_size
from ..protocol.circuits import Protocol
from ..protocol.twirling import FOLDED_GAIN, Twirl
from ..terms import Pool
from ..transpilation.compilers import Compiler
from ..transpilation.forecast import MIN_SIGNAL, pays_to_extrapolate
from . import residual
from .base import Groups, Part
from .calibration import Calibration, clipped, exchange_ratio, undamped

# A calibration gets about this share of the two tables' shots.
_CALIBRATION_SHARE = 1 / 9
# A built-in simulator draws no randomisations. It takes the count that wastes the fewest shots.
_SIMULATED_ROUNDS = (3, 4, 2, 1)
# The folded table counts once its calibration row is this many standard errors above zero.
_CLEAR = 5.0


class Extrapolation(Calibration):
    """The mitigation for a sampler that may be noisy."""

    failure = (
        "the signal is lost. Noise has erased the calibration row or left too little to correct, "
        "or there are too few shots to resolve it"
    )

    def parts(self, protocol: Protocol, compiler: Compiler, shots: int) -> list[Part]:
        """Return the table, the table again with or without folding, and the calibrations."""
        bases = (0,) if protocol.copies == 2 else (1, 2, 3)
        # Each V shares its randomisations with the V = I by which it will be divided.
        groups: Groups = tuple((Cell(0, w), Cell(v, w)) for v in (1, 2, 3) for w in bases)
        if protocol.reference_qubits:
            groups = ((Cell(None),),)
        cells = sum(map(len, groups))
        least = 2 * cells + len(bases)
        if shots < least:
            return super().parts(protocol, compiler, shots)
        circuit = compiler.compile(protocol)
        if protocol.reference_qubits:
            others = {READOUT_ROW: _only_readout(circuit)}
        else:
            others = dict(enumerate(compiler.exchanges(protocol), EXCHANGE_ROW))

        def calibration_rounds(rounds: int) -> int:
            wanted = 2 * rounds * cells * _CALIBRATION_SHARE / len(bases)
            if self._draws and rounds >= 2 * BATCH:
                batch = batch_size(wanted, len(bases))
                return batch * max(round(wanted / batch), 2)
            return max(round(wanted), 1)

        def waste(rounds: int) -> int:
            return shots % (
                2 * rounds * cells + bool(others) * len(bases) * calibration_rounds(rounds)
            )

        # No calibration has more parameter sets than half of one table.
        choices = (
            self._rounds_to_try(protocol, groups, shots, least + cells)
            if self._draws
            else _SIMULATED_ROUNDS
        )
        rounds = min(choices, key=waste)
        table = Bindings(groups, rounds, self._draws)
        basis = compiler.basis(circuit)
        first = second = Twirl(circuit, basis)
        pool = self._pool or Pool(shots)
        if pays_to_extrapolate(first.circuit, compiler.target, pool, EXCHANGE_ROW in others):
            second = Twirl(circuit, basis, folded=True)
        parts = [Part(circuit, table, "table", first), Part(circuit, table, "again", second)]
        for row, other in others.items():
            own = tuple((Cell(row, w),) for w in bases)
            bindings = Bindings(own, calibration_rounds(rounds), self._draws)
            parts.append(Part(other, bindings, row, Twirl(other, basis)))
        return parts

    def pauli_otoc(self, table: Table) -> np.ndarray:
        """Return the calibrated table, taken to zero noise where the folded one allows."""
        first, ratio = _divided(table, 0), _ratio(table)
        plain = undamped(first, ratio) if table.has(EXCHANGE_ROW) else first
        if not table.has(FOLDED_ROW):
            return plain
        # With the damping that is known taken out at each gain, what is left is nearly linear.
        low, high = (
            undamped(first, ratio),
            undamped(_divided(table, FOLDED_ROW), ratio**FOLDED_GAIN),
        )
        extrapolated = low + (low - high) / (FOLDED_GAIN - 1)
        return np.where(_is_extrapolated(table)[..., None, None], extrapolated, plain)

    def is_too_weak(self, table: Table) -> np.ndarray:
        """Return whether a row is empty, or less is left of the commutator than can be trusted."""
        left = residual.signal(table, EXCHANGE_ROW if table.has(EXCHANGE_ROW) else 0)
        return super().is_too_weak(table) | (left < MIN_SIGNAL)

    def device_error(self, table: Table) -> np.ndarray:
        """Return the error in C that the last correction may leave."""
        if not table.has(FOLDED_ROW):
            return super().device_error(table)
        commutator = 2 - 2 * self.otoc(table)
        left = residual.after_extrapolation(commutator, residual.signal(table), _ratio(table))
        return np.where(_is_extrapolated(table), left, super().device_error(table))


def _only_readout(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit's measurements alone. Unlike a probe's, errors in reading V do not divide out."""
    bare = circuit.copy_empty_like()
    bare.data = [item for item in circuit.data if item.name == "measure"]
    return bare


def _divided(table: Table, row: int) -> np.ndarray:
    """Four rows from ``row`` on, over the first, without the bias of dividing by a noisy number."""
    frequencies = table.frequencies[..., row + np.arange(4), :]
    if table.has(READOUT_ROW):
        contrasts = correlators(table.frequencies[..., READOUT_ROW, :])
        frequencies = SIGNS @ (SIGNS @ frequencies / contrasts[..., None]) / 4
    measured = correlators(frequencies)
    divisor = measured[..., :1, :]
    variance = (1 - divisor**2) / table.shots[..., row, None, None]
    rest = measured[..., 1:, :] * divisor / (divisor**2 + variance)
    return np.concatenate([np.ones_like(divisor), rest], axis=-2)


def _ratio(table: Table) -> np.ndarray:
    """The further damping of what reaches the source, as far as the shots tell it; else 1."""
    if table.has(EXCHANGE_ROW):
        return exchange_ratio(table)
    if not table.has(FOLDED_ROW):
        return np.ones(())
    low, high = (
        1 - _divided(table, row)[..., 1:, 1:].mean(axis=(-2, -1)) for row in (0, FOLDED_ROW)
    )
    noise = _CLEAR**2 * 2 * _folded_variance(table)
    return clipped(1 - (low - high) * low / (low**2 + noise), 0.2, 1) ** (1 / (FOLDED_GAIN - 1))


def _folded_variance(table: Table) -> np.ndarray:
    """A bound on the relative variance of a correlator in the folded calibration row."""
    weakest = correlators(table.frequencies[..., FOLDED_ROW, :]).real.min(axis=-1)
    return 1 / (table.shots[..., FOLDED_ROW] * np.maximum(weakest, 1e-9) ** 2)


def _is_extrapolated(table: Table) -> np.ndarray:
    is_filled = table.shots[..., FOLDED_ROW:].min(axis=-1) > 0
    return is_filled & (_CLEAR**2 * _folded_variance(table) < 1)
