"""The circuits and corrections of jobs that earlier releases bought. No new run uses them.

Those jobs hold an exchange calibration for each probe: the same native gates, with the ones between
the probe and the source turned into full exchanges. Its signal over that of the calibration row is
the further damping of the part of W(t) that reaches the source. Nothing here may change.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from qiskit import QuantumCircuit

from qiskit_butterfly.circuits.gates import Step
from qiskit_butterfly.devices.layout.compilers import Compiler
from qiskit_butterfly.devices.layout.interactions import with_interaction

from ..analysis.statistics import EXCHANGE_ROW, FOLDED_ROW, READOUT_ROW, Table, correlators
from ..protocol.bindings import Bindings, Cell
from ..protocol.circuits import Protocol
from ..protocol.twirling import Twirl
from .base import Mitigation, Part, WasBought
from .budget import CLEAR, MIN_SIGNAL
from .calibration import Calibration, calibrated
from .extrapolation import Extrapolation, is_folded_table_clear, only_readout, paired_groups

# The angles (a, b, c) of the strongest and weakest gates that take 0, 1, 2 and 3 native gates.
_STRONG = np.array([[0, 0, 0], [np.pi / 4, 0, 0], [0.78, 0.77, 0], [0.78, 0.77, 0.03]])
_WEAK = np.array([[0, 0, 0], [np.pi / 4, 0, 0], [0.03, 0.02, 0], [0.03, 0.02, 0.01]])


class Exchange(Calibration):
    """The row V = I and the exchange calibration, without twirling."""

    def parts(
        self, protocol: Protocol, compiler: Compiler, shots: int, was_bought: WasBought
    ) -> list[Part]:
        """Return the protocol's circuit, and each probe's exchange circuit."""
        if protocol.copies == 1 or not (exchanges := _exchanges(protocol, compiler)):
            return Mitigation.parts(self, protocol, compiler, shots, was_bought)
        rows = [(0, 0, 0, 1, 1, 2, 2, 3, 3), *((row,) for row in exchanges)]
        pairs = zip([compiler.compile(protocol), *exchanges.values()], rows, strict=True)
        return [Part(circuit, Bindings.of_rows(own), own) for circuit, own in pairs]

    def pauli_otoc(self, table: Table) -> np.ndarray:
        """Return the divided table, with the weight on the source restored."""
        return _restored(table, table.divided())

    def divisors(self, table: Table) -> list[np.ndarray]:
        """Return the row V = I, and the mean of the exchange calibration."""
        return [*super().divisors(table), _exchanged_signal(table)]


class TwirledExchange(Exchange, Extrapolation):
    """The same with twirling, and a second table whose gates may all have been folded."""

    def parts(
        self, protocol: Protocol, compiler: Compiler, shots: int, was_bought: WasBought
    ) -> list[Part]:
        """Return the table twice and the calibrations. What is still to buy is never folded."""
        groups, bases = paired_groups(protocol), (0,) if protocol.copies == 2 else (1, 2, 3)
        cells = sum(map(len, groups))
        if shots < 2 * cells + len(bases):
            return super().parts(protocol, compiler, shots, was_bought)
        circuit, others = compiler.compile(protocol), _exchanges(protocol, compiler)
        if protocol.reference_qubits:
            others = {READOUT_ROW: only_readout(circuit)}

        def beside(rounds: int) -> int:
            wanted = 2 * rounds * cells * (1 / 9) / len(bases)
            return bool(others) * self._rounds_beside(rounds, wanted, len(bases))

        choices = [3, 4, 2, 1]
        if self._draws:
            choices = self._rounds_to_try(protocol, groups, shots, 3 * cells + len(bases))
        rounds = min(choices, key=lambda k: shots % (2 * k * cells + len(bases) * beside(k)))
        table, basis = Bindings(groups, rounds, self._draws), compiler.basis(circuit)
        twirl = Twirl(circuit, basis)
        parts = [Part(circuit, table, name, twirl) for name in ("table", "again")]
        for row, other in others.items():
            own = Bindings(tuple((Cell(row, w),) for w in bases), beside(rounds), self._draws)
            parts.append(Part(other, own, row, Twirl(other, basis)))
        return parts

    def pauli_otoc(self, table: Table) -> np.ndarray:
        """Return the restored table, taken along a line from the gains 1 and 3 to zero noise."""
        first = calibrated(table)
        if not table.has(FOLDED_ROW):
            return _restored(table, first)
        third, ratio = calibrated(table, FOLDED_ROW), _exchanged_signal(table) / table.signal()
        if not _has_exchange(table):
            low, high = (1 - one[..., 1:, 1:].mean(axis=(-2, -1)) for one in (first, third))
            weakest = correlators(table.frequencies[..., FOLDED_ROW, :]).real.min(axis=-1)
            noise = 2 * CLEAR**2 / (table.shots[..., FOLDED_ROW] * np.maximum(weakest, 1e-9) ** 2)
            ratio = _clipped(1 - (low - high) * low / (low**2 + noise), 0.2, 1) ** 0.5
        line = (3 * _undamped(first, ratio) - _undamped(third, ratio**3)) / 2
        return np.where(
            is_folded_table_clear(table)[..., None, None], line, _restored(table, first)
        )

    def is_too_weak(self, table: Table) -> np.ndarray:
        """Return whether a row is empty, or too little reaches the source."""
        return Calibration.is_too_weak(self, table) | (_exchanged_signal(table) < MIN_SIGNAL)

    device_error = Calibration.device_error


def _has_exchange(table: Table) -> bool:
    return table.shots.shape[-1] > EXCHANGE_ROW - READOUT_ROW


def _exchanged_signal(table: Table) -> np.ndarray:
    """The signal of each probe's own exchange calibration, or of its row V = I if it has none."""
    if not _has_exchange(table):
        return table.signal()
    probes = range(len(table.frequencies))
    return np.array([table.signal(EXCHANGE_ROW + probe)[probe] for probe in probes])


def _restored(table: Table, divided: np.ndarray) -> np.ndarray:
    ratio = _exchanged_signal(table) / table.signal()
    return _undamped(divided, ratio) if _has_exchange(table) else divided


def _undamped(divided: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    reached = _clipped(1 - divided.mean(axis=-2, keepdims=True), 0, 1)
    return 1 - (1 - divided) / (reached + ratio[..., None, None] * (1 - reached))


def _clipped(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Clip by the real part, which leaves the imaginary part to carry derivatives."""
    return np.where(values.real < low, low, np.where(values.real > high, high, values))


def _exchanges(protocol: Protocol, compiler: Compiler) -> dict[int, QuantumCircuit]:
    """Each probe's exchange circuit by its row, where the package placed the circuit itself."""
    probes = () if protocol.reference_qubits else protocol.probes
    changes = [partial(_exchanged, source=protocol.source, probe=probe) for probe in probes]
    return dict(enumerate(compiler.variants(protocol, changes), EXCHANGE_ROW))


def _exchanged(steps: Sequence[Step], source: int, probe: int) -> list[Step]:
    """Turn up the gates on the fastest path back from the probe, and turn down its later ones."""
    paths: dict[int, list[int]] = {probe: []}
    for index in reversed(range(len(steps))):
        if reached := [site for site in steps[index].sites if site in paths]:
            paths = {site: [*paths[reached[0]], index] for site in steps[index].sites} | paths
    path, changed = paths.get(source, []), list(steps)
    for index, step in enumerate(steps):
        if index in path or (path and index > path[0] and probe in step.sites):
            changed[index] = with_interaction(step, _STRONG if index in path else _WEAK)
    return changed
