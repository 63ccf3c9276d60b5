"""One call of the estimator, packed into sampler jobs, and the reading of those jobs' results.

Each circuit carries a tag with its fingerprint, which comes back with its shots. So results are
matched circuit by circuit, and it does not matter how or in which order earlier jobs were packed.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from qiskit.primitives import PubResult

from qiskit_butterfly.devices.jobs.batching import ShotBlock, pack
from qiskit_butterfly.devices.jobs.billing import Billing
from qiskit_butterfly.otoc.analysis.counting import Piece
from qiskit_butterfly.otoc.analysis.results import pub_result, reading_of
from qiskit_butterfly.otoc.protocol.base import REGISTER
from qiskit_butterfly.otoc.protocol.experiments import METADATA_KEY
from qiskit_butterfly.otoc.pubs import Pub
from qiskit_butterfly.otoc.tasks import Experiment


class ForeignJob(ValueError):
    """A job ran other circuits than those that it is asked to stand for."""


class PackedRun:
    """The sampler jobs that measure some pubs.

    Attributes:
        by_pub: Each pub with its experiments.
        experiments: Those of all pubs.
        settings: The circuits of all experiments.
        billing: What the sampler charges for them.
        readings: For each pub, the JSON values with which :func:`read` turns bits into its result.
    """

    def __init__(
        self, pubs: list[Pub], by_pub: list[list[Experiment]], billing: Billing, is_mitigated: bool
    ) -> None:
        self.by_pub = list(zip(pubs, by_pub, strict=True))
        self.billing = billing
        self.experiments = [one for own in by_pub for one in own]
        self.settings = [setting for one in self.experiments for setting in one.settings]
        self.readings = [reading_of(k, *one, is_mitigated) for k, one in enumerate(self.by_pub)]

    @cached_property
    def jobs(self) -> list[list[ShotBlock]]:
        """The jobs of the whole run."""
        return self.missing([])

    def executions(self, job: Sequence[ShotBlock]) -> int:
        """Return what the sampler would run and bill."""
        return sum(self.billing.billed(block.shots) * len(block.sets) for block in job)

    def missing(self, results: Iterable[Any]) -> list[list[ShotBlock]]:
        """Return the jobs that are still needed beside these results.

        Raises:
            ForeignJob: If one of the results is of another circuit.
        """
        counts = {setting.tag["fingerprint"]: setting.repeats for setting in self.settings}
        found = pieces_of(results)
        if not all(one.fits(counts.get(label, 0)) for label in found for one in found[label]):
            raise ForeignJob(
                "A job did not run the circuits of these pubs. Pass the same pubs and shots, "
                "to an estimator with the same options, as in the original run. Jobs that "
                "release 0.1 or 0.2 submitted can be read with release 0.3."
            )
        return pack(self._blocks(found), self.billing)

    def _blocks(self, found: dict[str, list[Piece]]) -> Iterator[ShotBlock]:
        """Yield the parameter sets and shots that these pieces do not hold."""
        for index, experiment in enumerate(self.experiments):
            for setting in experiment.settings:
                left = setting.shots - _shots(found[setting.tag["fingerprint"]], setting.repeats)
                for shots, run in groupby(range(setting.repeats), key=left.item):
                    if shots > 0:
                        sets = list(run)
                        yield ShotBlock(index, setting, shots, range(sets[0], sets[-1] + 1))


def read(readings: list[dict], results: Iterable[Any]) -> list[PubResult | None]:
    """Return each pub's result, or None if one of its circuits has not run. Build no circuit."""
    found = pieces_of(results)

    def has_run(reading: dict) -> bool:
        return all(_shots(found[label], count).all() for label, count in reading["sets"].items())

    return [pub_result(reading, found) if has_run(reading) else None for reading in readings]


def pieces_of(results: Iterable[Any]) -> dict[str, list[Piece]]:
    """Group the jobs' pub results by fingerprint. Those without a tag go under an empty one."""
    found = defaultdict(list)
    for one in (one for result in results for one in result):
        tag = (one.metadata.get("circuit_metadata") or {}).get(METADATA_KEY, {})
        bits = one.data[REGISTER].array if tag else np.empty((1, 1))
        piece = Piece(tag, bits.reshape(-1, *bits.shape[-2:]), one.metadata)
        found[tag.get("fingerprint", "")].append(piece)
    return found


def _shots(pieces: list[Piece], count: int) -> np.ndarray:
    """Return how many shots the pieces hold for each of a circuit's parameter sets."""
    shots = np.zeros(count, dtype=int)
    for piece in pieces:
        shots[piece.sets] += piece.bits.shape[1]
    return shots
