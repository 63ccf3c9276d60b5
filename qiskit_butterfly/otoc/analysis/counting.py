"""From a sampler's bits to counted samples."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ..protocol.bindings import BATCH, Cell
from ..protocol.circuits import BELL_OUTCOMES
from ..protocol.experiments import Setting
from .sampling import Sample
from .statistics import FOLDED_ROW, READOUT_ROW, Notes

# A variance from n shots is low by one part in n. With fewer than these, states are pooled.
_FEWEST_FOR_A_VARIANCE = 16


@dataclass
class Record:
    """The counts of one experiment. ``variances`` are a simulator's, if it drew random states."""

    tags: list[dict] = field(default_factory=list)
    simulation: str | None = None
    variances: list[np.ndarray | float] = field(default_factory=list)
    _parts: dict[tuple[Cell, bool, int], list[Sample]] = field(
        default_factory=lambda: defaultdict(list)
    )
    _gains: list[tuple[float, int]] = field(default_factory=list)
    _kinds: dict[tuple, int] = field(default_factory=dict)

    def add(self, setting: Setting, tag: dict, packed: np.ndarray) -> None:
        """Count a setting's bits, indexed [parameter set, shot, byte].

        ``tag`` is the metadata that came back with them. Only it tells whether the gates were
        folded to raise the noise, as that choice rested on the device's calibration at the time.
        """
        bindings, is_folded = setting.bindings, tag.get("gain", 1) > 1
        inverted = np.packbits(setting.inverted_bits(), axis=1, bitorder="little")[:, None, ::-1]
        packed = packed ^ inverted if inverted.any() else packed
        sets: dict[tuple[Cell, int, int], list[int]] = defaultdict(list)
        batches = self._batches(setting, is_folded and tag["fingerprint"], packed.shape[1])
        for index, (cell, (kind, batch)) in enumerate(zip(bindings.cells, batches, strict=True)):
            sets[cell, kind, batch].append(index)
        # The states of a mixture get fixed shares, so their differences are no part of the noise.
        state = setting.state * (bindings.rounds * setting.shots >= _FEWEST_FOR_A_VARIANCE)
        for (cell, *label), indices in sets.items():
            shots = packed[indices].reshape(-1, packed.shape[-1])
            rows, outcomes, counts = _counted(shots, cell, setting.circuit.num_clbits)
            labels = np.tile(label, (len(counts), 1))
            sample = Sample(rows + FOLDED_ROW * is_folded, outcomes, counts, labels)
            self._parts[cell, is_folded, state].append(sample)
        self.tags.append(tag)
        if is_folded:
            self._gains.append((tag["gain"], packed.shape[0] * packed.shape[1]))

    def _batches(self, setting: Setting, folding: object, shots: int) -> list[tuple[int, int]]:
        """Return the kind and the batch of each parameter set."""
        bindings = setting.bindings
        group, turn = bindings.places
        if bindings.is_random and setting.protocol.members is not None:
            # A batch is one member, in all the circuits that ran it.
            member = bindings.first_member + turn
            alike = list(
                zip(group, member // (bindings.rounds // len(bindings.shares)), strict=True)
            )
            batches = member
        elif bindings.is_random and bindings.rounds >= 2 * BATCH:
            alike = [(bindings.groups[one], folding, shots) for one in group]
            batches = len(self.tags) * bindings.rounds + turn // bindings.batch
        else:
            # Without two batches, each parameter set has about one shot, so shots are independent.
            return [(-1, -1)] * len(bindings)
        kinds = (self._kinds.setdefault(one, len(self._kinds)) for one in alike)
        return list(zip(kinds, batches.tolist(), strict=True))

    @property
    def notes(self) -> Notes:
        """What the circuits' metadata say, with the mean gain of the folded ones that ran."""
        said = {key: tag[key] for tag in self.tags for key in Notes._fields if key in tag}
        gains, shots = zip(*self._gains or [(1.0, 1)], strict=True)
        return Notes(**said)._replace(gain=float(np.average(gains, weights=shots)))

    @property
    def samples(self) -> list[Sample]:
        """The counts, joined into one sample for each distribution that was drawn from."""
        joined = (zip(*parts, strict=True) for parts in self._parts.values())
        return [Sample(*map(np.concatenate, columns)) for columns in joined]

    def executions(self, last_row: float = math.inf) -> int:
        """Return the shots in the rows up to ``last_row``."""
        kept = (parts for (cell, *_), parts in self._parts.items() if (cell.row or 0) <= last_row)
        return sum(int(part.counts.sum()) for parts in kept for part in parts)


def _counted(shots: np.ndarray, cell: Cell, num_bits: int) -> tuple[np.ndarray, ...]:
    """The distinct results' rows and outcomes, and how often each came."""
    width = shots.shape[1]
    if width <= 2:
        histogram = np.bincount(shots.view(f">u{width}").ravel())
        seen = np.flatnonzero(histogram)
        distinct, counts = seen.astype(f">u{width}"), histogram[seen]
    else:
        distinct, counts = np.unique(shots.view(f"V{width}").ravel(), return_counts=True)
    bits = np.unpackbits(distinct.view(np.uint8).reshape(-1, width), axis=1)[:, ::-1]
    if cell.basis:
        return np.full(len(counts), cell.row), 2 * (cell.basis - 1) + bits[:, :num_bits], counts
    paulis = np.argsort(BELL_OUTCOMES).astype(np.uint8)[
        bits[:, 0:num_bits:2] + 2 * bits[:, 1:num_bits:2]
    ]
    if cell.row is None:
        return paulis[:, -1].astype(int), paulis[:, :-1], counts
    if cell.row == READOUT_ROW:
        # Every probe's table needs the reading of the references, which are the last pair.
        paulis = np.repeat(paulis[:, -1:], paulis.shape[1] - 1, axis=1)
    return np.full(len(counts), cell.row), paulis, counts
