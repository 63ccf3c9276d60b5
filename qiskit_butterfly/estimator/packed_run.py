"""One call of the estimator, packed into sampler jobs, and the reading of those jobs' results.

Each circuit carries a tag with its fingerprint, which comes back with its shots. So results are
matched circuit by circuit, and it does not matter how or in which order earlier jobs were packed.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import PubResult

from qiskit_butterfly.devices.jobs.batching import ShotBlock, pack
from qiskit_butterfly.devices.jobs.billing import Billing
from qiskit_butterfly.otoc.analysis.results import pub_result, reading_of
from qiskit_butterfly.otoc.protocol.base import REGISTER
from qiskit_butterfly.otoc.protocol.experiments import METADATA_KEY, Experiment
from qiskit_butterfly.otoc.pubs import Pub


class ForeignJob(ValueError):
    """A job ran other circuits than those that it is asked to stand for."""


class _Piece(NamedTuple):
    """The shots of some parameter sets, indexed [set, shot, byte], and what came with them."""

    tag: dict
    bits: np.ndarray
    metadata: dict

    @property
    def sets(self) -> range:
        """Which of the circuit's parameter sets these are."""
        return range(*self.tag.get("sets", [len(self.bits)]))


class PackedRun:
    """The sampler jobs that measure some pubs."""

    def __init__(self, pubs: list[Pub], experiments: list[Experiment], billing: Billing) -> None:
        self.pubs, self.experiments, self.billing = pubs, experiments, billing
        self._blocks = {
            setting.tag["fingerprint"]: ShotBlock(
                index, setting, setting.shots, range(setting.repeats)
            )
            for index, experiment in enumerate(experiments)
            for setting in experiment.settings
        }

    @cached_property
    def jobs(self) -> list[list[ShotBlock]]:
        """The jobs of the whole run."""
        return pack(self._blocks.values(), self.billing)

    @cached_property
    def readings(self) -> list[dict]:
        """For each pub, the JSON values with which :func:`read` turns bits into its result."""
        by_pub = [(k, list(own)) for k, own in groupby(self.experiments, key=lambda one: one.pub)]
        return [
            reading_of(self.pubs[index], own)
            | {"sets": {s.tag["fingerprint"]: s.repeats for one in own for s in one.settings}}
            for index, own in by_pub
        ]

    def executions(self, job: Sequence[ShotBlock]) -> int:
        """Return what the sampler would run and bill."""
        return sum(self.billing.billed(block.shots) * len(block.sets) for block in job)

    def missing(self, results: Iterable[Any]) -> list[list[ShotBlock]]:
        """Return the jobs that are still needed beside these results.

        Raises:
            ForeignJob: If one of the results is of another circuit.
        """
        for label, pieces in (found := _pieces(results)).items():
            count = len(self._blocks[label].sets) if label in self._blocks else 0
            if not all(
                k.sets.stop <= count if "sets" in k.tag else len(k.bits) == count for k in pieces
            ):
                raise ForeignJob(
                    "A job did not run the circuits of these pubs. Pass the same pubs and shots, "
                    "to an estimator with the same options, as in the original run. Jobs that "
                    "release 0.1 or 0.2 submitted can be read with release 0.3."
                )
        left = (one for label, block in self._blocks.items() for one in _left(block, found[label]))
        return pack(left, self.billing)


def read(readings: list[dict], results: Iterable[Any]) -> list[PubResult | None]:
    """Return each pub's result, or None if one of its circuits has not run. Build no circuit."""
    found = _pieces(results)
    whole = {
        label: list(_whole(found[label], count))
        for reading in readings
        for label, count in reading["sets"].items()
    }
    return [pub_result(k, whole) if all(map(whole.get, k["sets"])) else None for k in readings]


def tag_of(result: Any) -> dict:
    """Return the tag of a sampler's pub result. It is empty if the sampler sent none back."""
    return (result.metadata.get("circuit_metadata") or {}).get(METADATA_KEY, {})


def _pieces(results: Iterable[Any]) -> dict[str, list[_Piece]]:
    """Sort the pub results of sampler jobs by their fingerprints."""
    found = defaultdict(list)
    for one in (one for result in results for one in result):
        bits = one.data[REGISTER].array if (tag := tag_of(one)) else np.empty((1, 1))
        piece = _Piece(tag, bits.reshape(-1, *bits.shape[-2:]), one.metadata)
        found[tag.get("fingerprint", "")].append(piece)
    return found


def _by_gain(pieces: Iterable[_Piece]) -> dict[float, list[_Piece]]:
    """Group pieces by their folding, which a new calibration may change between two runs."""
    groups = defaultdict(list)
    for piece in pieces:
        groups[piece.tag.get("gain", 1)].append(piece)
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
            yield parts[0]._replace(bits=np.array([np.concatenate(row)[:shots] for row in rows]))
