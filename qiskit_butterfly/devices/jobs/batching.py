"""Packing circuits into jobs within IBM's limits."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from copy import copy
from itertools import groupby, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from qiskit_butterfly.otoc.protocol.experiments import METADATA_KEY, Setting

from .billing import BYTES_PER_VALUE, MAX_JOB_INSTRUCTIONS, Billing

# Qiskit Runtime's limit on the executions of a job, whose pubs must also have one shot count.
MAX_JOB_EXECUTIONS = 10_000_000


class ShotBlock(NamedTuple):
    """One pub for the sampler: a circuit with some or all of its parameter sets and its shots."""

    experiment: int
    setting: Setting
    shots: int
    sets: range

    @property
    def tag(self) -> dict:
        """What travels with the circuit: its setting's tag, and the sets unless they are all."""
        is_part = len(self.sets) < self.setting.repeats
        return self.setting.tag | ({"sets": [self.sets.start, self.sets.stop]} if is_part else {})

    def sampler_pub(self, rng: np.random.Generator) -> tuple:
        """Return what the sampler is given, with fresh randomisations."""
        circuit = copy(self.setting.circuit)
        circuit.metadata = {METADATA_KEY: self.tag}
        if not (parameters := tuple(circuit.parameters)):
            return (circuit, None, self.shots)
        values = self.setting.values(rng)[self.sets.start : self.sets.stop].copy()
        return (circuit, {parameters: values}, self.shots)


# A block, and what its circuit costs, which is slow to count and so is counted once: the seconds of
# one shot, the instructions of one parameter set, and the bytes without any set.
_Priced: TypeAlias = tuple[ShotBlock, float, int, int]


def pack(blocks: Iterable[ShotBlock], billing: Billing) -> list[list[ShotBlock]]:
    """Split the blocks into few jobs, each of which IBM would accept and finish."""
    limits = np.array(
        [MAX_JOB_EXECUTIONS, billing.usable_seconds, billing.max_bytes, MAX_JOB_INSTRUCTIONS]
    )
    jobs: list[list[ShotBlock]] = []
    filling: dict[int, tuple[list[ShotBlock], np.ndarray]] = {}
    # A calibration stays in the job of the data that it corrects.
    for _, together in groupby(blocks, key=lambda block: (block.experiment, block.shots)):
        for part, load in _parts([_priced(block, billing) for block in together], billing, limits):
            job, held = filling.get(part[0].shots, ([], limits))
            if not job or (held + load > limits).any():
                job, held = [], np.zeros_like(limits)
                jobs.append(job)
            job += part
            filling[part[0].shots] = job, held + load
    return jobs


def _priced(block: ShotBlock, billing: Billing) -> _Priced:
    circuit = block.setting.circuit
    seconds = billing.shot_seconds(circuit) or 0
    return block, seconds, billing.instructions(circuit), billing.payload(circuit, 0)


def _parts(
    priced: list[_Priced], billing: Billing, limits: np.ndarray
) -> Iterator[tuple[list[ShotBlock], np.ndarray]]:
    """Split blocks into parts that fit a job, each with its load in the order of ``limits``.

    Their shots are divided first. If that is not enough, the blocks are parted, and then a block's
    parameter sets.
    """
    blocks, seconds, instructions, bare = zip(*priced, strict=True)
    first, sets = blocks[0], np.array([len(block.sets) for block in blocks])
    values = sets @ [block.setting.circuit.num_parameters for block in blocks]
    payload = sum(bare) + BYTES_PER_VALUE * values

    def load(shots: int) -> np.ndarray:
        billed, (twirls, _) = billing.billed(shots) * sets, billing.randomisations(shots)
        return np.array([billed.sum(), billed @ seconds, payload, twirls * sets @ instructions])

    def is_too_much(shots: int) -> bool:
        # The instructions are overestimated, so a lone circuit is not refused for their sake.
        return bool((load(shots) > limits)[: 3 + (len(blocks) > 1)].any())

    most = billing.fixed_shots or first.shots
    if is_too_much(most):
        most = bisect_left(range(1, most), True, key=is_too_much)
    if most:
        for start in range(0, first.shots, most):
            shots = billing.fixed_shots or min(most, first.shots - start)
            yield [block._replace(shots=shots) for block in blocks], load(shots)
        return
    smaller = priced
    if len(priced) == 1:
        shares = _shares(first, max(2, math.ceil(payload / billing.max_bytes)))
        smaller = [(first._replace(sets=share), *priced[0][1:]) for share in shares]
    if len(smaller) == 1:
        raise ValueError(
            f"No job can hold this circuit with the {sets[0]} parameter sets that must run "
            f"together. They take {payload:,.0f} bytes and at least {load(1)[0]:,.0f} executions, "
            f"in about {load(1)[1]:.0f} s. A job may hold {billing.max_bytes:,} bytes and "
            f"{MAX_JOB_EXECUTIONS:,} executions, in {billing.max_seconds:.0f} s. "
            + (
                "Use a shallower circuit, or several runs with fewer shots each."
                if payload > billing.max_bytes
                else "Raise max_execution_time, or leave shots_per_randomization at 'auto'."
            )
        )
    for one in smaller:
        yield from _parts([one], billing, limits)


def _shares(block: ShotBlock, count: int) -> list[range]:
    """Divide a block's sets evenly. Each share draws its own twirls, so it holds whole batches."""
    starts = [block.sets.start, *(cut for cut in block.setting.cuts if cut in block.sets[1:])]
    chosen = [int(group[0]) for group in np.array_split(starts, min(count, len(starts)))]
    return [range(*ends) for ends in pairwise([*chosen, block.sets.stop])]
