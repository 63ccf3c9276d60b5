"""From a sampler's bits to counted samples, by the plain values that ``results`` records."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..mitigation.correction import SIGNS
from ..protocol.base import parities
from ..protocol.bindings import BATCH, Bindings, Cell
from ..protocol.experiments import METHOD_KEY
from .sampling import Sample
from .statistics import FOLDED, PLAIN, READOUT

# A variance from n shots is low by one part in n. With fewer than these, states are pooled.
_FEWEST_FOR_A_VARIANCE = 16
# The Pauli, from 0 to 3, behind each outcome x + 2z of a Bell measurement.
_LETTERS = np.array([0, 1, 3, 2], dtype=np.uint8)


class Piece(NamedTuple):
    """The shots that one job has taken of one circuit.

    Attributes:
        tag: What travelled with the circuit.
        bits: Packed as by a sampler, and indexed [parameter set, shot, byte].
        metadata: The sampler's.
    """

    tag: dict
    bits: np.ndarray
    metadata: dict

    @property
    def sets(self) -> range:
        """Which of the circuit's parameter sets these are."""
        return range(*self.tag.get("sets", [len(self.bits)]))

    def fits(self, count: int) -> bool:
        """Return whether it can be of a circuit with so many parameter sets."""
        return self.sets.stop <= count if "sets" in self.tag else len(self.bits) == count

    @property
    def is_folded(self) -> bool:
        """Only the tag tells, as that choice rested on the device's calibration at the time."""
        return self.tag.get("gain", 1) > 1

    @property
    def executions(self) -> int:
        """The shots of all parameter sets together."""
        return self.bits.shape[0] * self.bits.shape[1]


def outcome_signs(bases: Sequence[int], columns: Sequence[int]) -> np.ndarray:
    """Return what each outcome reads in each column of the table, as in a ``Table``.

    A Bell measurement finds one of four Paulis. An echo has two outcomes for each of its bases.
    """
    return np.kron(np.eye(len(bases)), [[1], [-1]]) if bases[0] else SIGNS[:, columns]


def counted(experiment: dict[str, Any], pieces: Iterable[Piece]) -> list[Sample]:
    """Return one sample for each distribution that an experiment of a reading has drawn from."""
    parts: dict[tuple, list[tuple]] = defaultdict(list)
    kinds: dict[object, int] = {None: -1}
    settings = {setting["fingerprint"]: setting for setting in experiment["settings"]}
    for number, piece in enumerate(pieces):
        setting = settings[piece.tag["fingerprint"]]
        groups = tuple(tuple(Cell(*cell) for cell in group) for group in setting["groups"])
        bindings = Bindings(
            groups, setting["rounds"], setting["is_random"], range(*setting["shares"])
        )
        batches = _batches(bindings, experiment["has_members"], piece, number)
        rows: dict[tuple[Cell, int, int], list[int]] = defaultdict(list)
        for row, index in enumerate(piece.sets):
            alike, batch = batches[index]
            rows[bindings.cells[index], kinds.setdefault(alike, len(kinds)), batch].append(row)
        stage = FOLDED if piece.is_folded else PLAIN
        if setting["is_readout"]:
            stage = READOUT
        # The states of a mixture get fixed shares, so their differences are no part of the noise.
        has_enough = bindings.rounds * piece.bits.shape[1] >= _FEWEST_FOR_A_VARIANCE
        state = setting["state"] if has_enough else 0
        packed = (
            piece.bits ^ _flips(setting, bindings)[piece.sets] if bindings.is_random else piece.bits
        )
        for (cell, *label), own in rows.items():
            bits, counts = _distinct(packed[own].reshape(-1, packed.shape[-1]))
            if METHOD_KEY in piece.metadata:
                # A built-in simulator has taken the parities itself.
                bits = bits[:, : len(experiment["read_bits"])]
            else:
                bits = parities(bits, experiment["read_bits"])
            bins = _bins(bits, cell, stage, experiment["rows"], experiment["bases"])
            parts[cell, stage, state].append((bins, counts, np.tile(label, (len(bins), 1))))
    return [Sample(*map(np.concatenate, zip(*own, strict=True))) for own in parts.values()]


def _flips(setting: dict, bindings: Bindings) -> np.ndarray:
    """Return what an echo's initial sign and a twirl have flipped, packed as the bits are."""
    count = setting["num_bits"]
    flips = bindings.signs[:, None] ^ bindings.readout_flips(count) * setting["is_twirled"]
    return np.packbits(flips, axis=1, bitorder="little")[:, None, ::-1]


def _batches(
    bindings: Bindings, has_members: bool, piece: Piece, number: int
) -> list[tuple[object, int]]:
    """Return each parameter set's kind of batch, and its batch. ``number`` counts the pieces."""
    group, turn = bindings.places
    if bindings.is_random and has_members:
        # A batch is one member, in all the circuits that ran it.
        share, member = np.divmod(turn, bindings.rounds // len(bindings.shares))
        return list(
            zip(zip(group, bindings.shares.start + share, strict=True), member, strict=True)
        )
    if bindings.is_random and bindings.rounds >= 2 * BATCH:
        folding = piece.tag["fingerprint"] if piece.is_folded else None
        alike = [(bindings.groups[one], folding) for one in group]
        return list(zip(alike, number * len(bindings) + bindings.batches, strict=True))
    # Without two batches, each parameter set has about one shot, so the shots are independent.
    return [(None, -1)] * len(bindings)


def _distinct(shots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct results of packed shots, by [result, bit], and how often each came."""
    width = shots.shape[1]
    if width <= 2:
        histogram = np.bincount(shots.view(f">u{width}").ravel())
        seen = np.flatnonzero(histogram)
        distinct, counts = seen.astype(f">u{width}"), histogram[seen]
    else:
        distinct, counts = np.unique(shots.view(f"V{width}").ravel(), return_counts=True)
    return np.unpackbits(distinct.view(np.uint8).reshape(-1, width), axis=1)[:, ::-1], counts


def _bins(bits: np.ndarray, cell: Cell, stage: int, rows: list, bases: list) -> np.ndarray:
    """Return the flat index into [stage, row, outcome] of each result, for each probe."""
    if cell.basis:
        row = stage * len(rows) + rows.index(cell.row)
        return 2 * (row * len(bases) + bases.index(cell.basis)) + bits
    letters = _LETTERS[bits[:, ::2] + 2 * bits[:, 1::2]]
    if cell.row is None:
        # The last pair is that of the reference qubits, which tell the row.
        return 4 * (stage * len(rows) + letters[:, -1:]) + letters[:, :-1]
    return 4 * (stage * len(rows) + rows.index(cell.row)) + letters
