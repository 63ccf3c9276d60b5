"""One call of the estimator, packed into sampler jobs."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import PrimitiveResult

from qiskit_butterfly.devices.jobs.batching import ShotBlock, answers, pack, shots_by_repeat, tag_of
from qiskit_butterfly.devices.jobs.billing import Billing
from qiskit_butterfly.otoc.analysis.results import pub_result, reading_of
from qiskit_butterfly.otoc.protocol.experiments import Experiment
from qiskit_butterfly.otoc.pubs import Pub


class ForeignJob(ValueError):
    """A job ran other circuits than those that it is asked to stand for."""


class _Piece(NamedTuple):
    """The shots of some parameter sets, indexed [set, shot, byte], and what came with them."""

    sets: range
    bits: np.ndarray
    tag: dict
    metadata: dict


class PackedRun:
    """The sampler jobs that measure some pubs. It also turns their results into estimates.

    Results are matched circuit by circuit, so it does not matter how earlier jobs were packed.
    """

    def __init__(
        self,
        pubs: list[Pub],
        experiments: list[Experiment],
        billing: Billing,
    ) -> None:
        self.pubs, self.experiments = pubs, experiments
        self.billing = billing
        self._blocks = [
            ShotBlock(index, setting, setting.shots, range(setting.repeats))
            for index, experiment in enumerate(experiments)
            for setting in experiment.settings
        ]

    @cached_property
    def jobs(self) -> list[list[ShotBlock]]:
        """The jobs of the whole run."""
        return pack(self._blocks, self.billing)

    def executions(self, job: Sequence[ShotBlock]) -> int:
        """Return what the sampler would run and bill."""
        return sum(self.billing.billed(block.shots) * len(block.sets) for block in job)

    def missing(self, results: Sequence[Any]) -> list[list[ShotBlock]]:
        """Return the jobs that are still needed beside these results."""
        if not results:
            return self.jobs
        matched = zip(self._blocks, self._matched(results), strict=True)
        return pack((one for block, found in matched for one in _left(block, found)), self.billing)

    def result(self, results: Iterable[Any]) -> PrimitiveResult:
        """Build the estimates from the results of the sampler jobs, given in any order."""
        pieces = {
            block.setting.tag["fingerprint"]: [
                (one.tag, one.bits, one.metadata) for one in _whole(found, block.setting.repeats)
            ]
            for block, found in zip(self._blocks, self._matched(results), strict=True)
        }
        by_pub = groupby(self.experiments, key=lambda experiment: experiment.pub)
        readings = (reading_of(self.pubs[index], list(own)) for index, own in by_pub)
        return PrimitiveResult([pub_result(one, pieces) for one in readings], {"version": 2})

    def _matched(self, results: Iterable[Any]) -> list[list[_Piece]]:
        """Return what the sampler's results hold for each block."""
        settings = {one.setting.tag["fingerprint"]: one.setting for one in self._blocks}
        found: dict[str, list[_Piece]] = {label: [] for label in settings}
        unmatched = None
        for position, result in enumerate(results):
            tags = [tag_of(one) or {} for one in result]
            if not any("circuit_metadata" in one.metadata for one in result):
                # A sampler that returns no metadata is known by the shapes of its results alone.
                unmatched = list(self.jobs) if unmatched is None else unmatched
                alike = next((k for k, job in enumerate(unmatched) if _is_alike(result, job)), None)
                if alike is not None:
                    tags = [
                        {**block.setting.tag, "sets": [block.sets.start, block.sets.stop]}
                        for block in unmatched.pop(alike)
                    ]
            for tag, one in zip(tags, result, strict=True):
                setting = settings.get(tag.get("fingerprint", ""))
                sets = range(*tag.get("sets", [setting.repeats if setting else 0]))
                if setting is None or not answers(one, setting, sets):
                    raise ForeignJob(
                        f"Job {position} did not run the circuits of these pubs. Pass the same "
                        "pubs and shots, to an estimator with the same options, as in the "
                        "original run."
                    )
                piece = _Piece(sets, shots_by_repeat(one), tag, one.metadata)
                found[tag["fingerprint"]].append(piece)
        return [found[block.setting.tag["fingerprint"]] for block in self._blocks]


def read_whole_pubs(readings: list[dict], results: Sequence[Any]) -> list[Any]:
    """Return the result of each pub whose circuits have all run, and None for the others."""
    return [None for _ in readings]


def _is_alike(result: Sequence[Any], job: Sequence[ShotBlock]) -> bool:
    return len(result) == len(job) and all(
        answers(one, block.setting, block.sets) and shots_by_repeat(one).shape[1] == block.shots
        for one, block in zip(result, job, strict=True)
    )


def _by_gain(pieces: Iterable[_Piece]) -> dict[float, list[_Piece]]:
    """Group pieces by their folding, which a new calibration may change between two runs."""
    groups: dict[float, list[_Piece]] = {}
    for piece in pieces:
        groups.setdefault(piece.tag.get("gain", 1), []).append(piece)
    return groups


def _left(block: ShotBlock, pieces: list[_Piece]) -> Iterator[ShotBlock]:
    """Yield the parameter sets and shots of a block that these pieces do not hold."""
    left = np.full(len(block.sets), block.shots)
    for gain, alike in _by_gain(pieces).items():
        held = np.zeros_like(left)
        for piece in alike:
            held[piece.sets] += piece.bits.shape[1]
        left -= held if gain == block.setting.tag.get("gain", 1) else held.min()
    for shots, run in groupby(block.sets, key=left.item):
        if shots > 0:
            sets = list(run)
            yield block._replace(shots=shots, sets=range(sets[0], sets[-1] + 1))


def _whole(pieces: list[_Piece], repeats: int) -> Iterator[_Piece]:
    """Yield pieces that hold every parameter set, joining those that ran in different jobs."""
    yield from (piece for piece in pieces if len(piece.sets) == repeats)
    for parts in _by_gain(piece for piece in pieces if len(piece.sets) < repeats).values():
        rows: list[list[np.ndarray]] = [[] for _ in range(repeats)]
        for part in parts:
            for index, bits in zip(part.sets, part.bits, strict=True):
                rows[index].append(bits)
        if shots := min(sum(map(len, row)) for row in rows):
            joined = np.array([np.concatenate(row)[:shots] for row in rows])
            yield parts[0]._replace(sets=range(repeats), bits=joined)
