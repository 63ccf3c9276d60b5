"""One call of the estimator, packed into sampler jobs."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from qiskit.primitives import PrimitiveResult

from ..analysis.counting import Record
from ..analysis.results import primitive_result
from ..analysis.statistics import Correction
from ..protocol.experiments import Experiment
from ..pubs import Pub
from ..simulators.local import METHOD_KEY, VARIANCE_KEY
from .batching import ShotBlock, answers, pack, shots_by_repeat, tag_of
from .billing import Billing
from .replay import is_replayed, warn_of_replay


class PackedRun:
    """The sampler jobs that measure some pubs. It also turns their results into estimates.

    Results are matched circuit by circuit, so it does not matter how earlier jobs were packed.
    """

    def __init__(
        self,
        pubs: list[Pub],
        experiments: list[Experiment],
        mitigation: Correction,
        billing: Billing,
    ) -> None:
        self.pubs, self.experiments, self._mitigation = pubs, experiments, mitigation
        self.billing = billing
        self._blocks = [
            ShotBlock(index, setting, setting.shots)
            for index, experiment in enumerate(experiments)
            for setting in experiment.settings
        ]

    @cached_property
    def jobs(self) -> list[list[ShotBlock]]:
        """The jobs of the whole run."""
        return pack(self._blocks, self.billing)

    def executions(self, job: Sequence[ShotBlock]) -> int:
        """Return what the sampler would run and bill."""
        return sum(self.billing.billed(block.shots) * block.setting.repeats for block in job)

    def recognises(self, result: Any) -> bool:
        """Return whether a sampler job's result belongs to this run."""
        try:
            self._matched([result])
        except ValueError:
            return False
        return True

    def missing(self, results: Sequence[Any]) -> list[list[ShotBlock]]:
        """Return the jobs that are still needed beside these results."""
        if not results:
            return self.jobs
        left = (
            block._replace(shots=block.shots - sum(shots_by_repeat(one).shape[1] for one in found))
            for block, found in zip(self._blocks, self._matched(results), strict=True)
        )
        return pack((block for block in left if block.shots > 0), self.billing)

    def result(self, results: Iterable[Any], *, check_replay: bool) -> PrimitiveResult:
        """Build the estimates from the results of the sampler jobs, given in any order."""
        records = [Record() for _ in self.experiments]
        matched = self._matched(results)
        if check_replay and is_replayed(shots_by_repeat(one) for found in matched for one in found):
            warn_of_replay()
        for block, found in zip(self._blocks, matched, strict=True):
            for pub_result in found:
                record = records[block.experiment]
                tag = tag_of(pub_result) or block.setting.tag
                record.add(block.setting, tag, shots_by_repeat(pub_result))
                record.simulation = pub_result.metadata.get(METHOD_KEY)
                record.variances.append(pub_result.metadata.get(VARIANCE_KEY, 0.0))
        return primitive_result(
            self.pubs, zip(self.experiments, records, strict=True), self._mitigation
        )

    def _matched(self, results: Iterable[Any]) -> list[list[Any]]:
        """Return the sampler's pub results for each block."""
        found: dict[str, list[Any]] = {one.setting.tag["fingerprint"]: [] for one in self._blocks}
        settings = {one.setting.tag["fingerprint"]: one.setting for one in self._blocks}
        unmatched = None
        for position, result in enumerate(results):
            labels = [(tag_of(one) or {}).get("fingerprint", "") for one in result]
            if not any("circuit_metadata" in one.metadata for one in result):
                # A sampler that returns no metadata is known by the shapes of its results alone.
                unmatched = list(self.jobs) if unmatched is None else unmatched
                alike = next((k for k, job in enumerate(unmatched) if _is_alike(result, job)), None)
                if alike is not None:
                    labels = [block.setting.tag["fingerprint"] for block in unmatched.pop(alike)]
            for label, one in zip(labels, result, strict=True):
                if label not in found or not answers(one, settings[label]):
                    raise ValueError(
                        f"Job {position} did not run the circuits of these pubs. Pass the same "
                        "pubs and shots, to an estimator with the same options, as in the "
                        "original run."
                    )
                found[label].append(one)
        return [found[block.setting.tag["fingerprint"]] for block in self._blocks]


def _is_alike(result: Sequence[Any], job: Sequence[ShotBlock]) -> bool:
    return len(result) == len(job) and all(
        answers(one, block.setting) and shots_by_repeat(one).shape[1] == block.shots
        for one, block in zip(result, job, strict=True)
    )
