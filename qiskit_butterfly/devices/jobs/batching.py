"""Packing circuits into jobs within IBM's limits."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from copy import copy
from itertools import groupby, pairwise
from typing import NamedTuple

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


class _Priced(NamedTuple):
    """A block and what its circuit costs, which is slow to count and so is counted once.

    ``seconds`` are those of one shot, and ``instructions`` those of one parameter set.
    """

    block: ShotBlock
    seconds: float
    instructions: int
    payload: int


def pack(blocks: Iterable[ShotBlock], billing: Billing) -> list[list[ShotBlock]]:
    """Split the blocks into few jobs, each of which IBM would accept and finish."""
    limits = np.array(
        [MAX_JOB_EXECUTIONS, billing.usable_seconds, billing.max_bytes, MAX_JOB_INSTRUCTIONS]
    )
    jobs: list[list[ShotBlock]] = []
    filling: dict[int, tuple[list[ShotBlock], np.ndarray]] = {}
    # A calibration stays in the job of the data that it corrects.
    for _, together in groupby(blocks, key=lambda block: (block.experiment, block.shots)):
        priced = [one for block in together for one in _within_payload(block, billing)]
        for part, load in _parts(priced, billing, limits):
            job, held = filling.get(part[0].shots, ([], limits))
            if not job or (held + load > limits).any():
                job, held = [], np.zeros_like(limits)
                jobs.append(job)
            job += part
            filling[part[0].shots] = job, held + load
    return jobs


def _within_payload(block: ShotBlock, billing: Billing) -> Iterator[_Priced]:
    """Price a block, and divide its parameter sets if one job cannot carry them all."""
    circuit, sets = block.setting.circuit, block.sets
    seconds, instructions = billing.shot_seconds(circuit) or 0, billing.instructions(circuit)
    bare, each = billing.payload(circuit, 0), BYTES_PER_VALUE * circuit.num_parameters

    def payload(start: int, stop: int) -> int:
        return bare + math.ceil(each * (stop - start))

    cuts = [sets.start]
    if payload(sets.start, sets.stop) > billing.max_bytes:
        # Each part draws its own randomisations, so it must hold whole batches.
        starts = [start for start in block.setting.cuts if start in sets[1:]]
        for start, stop in pairwise([sets.start, *starts, sets.stop]):
            if payload(start, stop) > billing.max_bytes:
                raise ValueError(
                    f"A circuit with {circuit.num_parameters:,} parameters, and the {stop - start} "
                    f"sets of them that must run together, take {payload(start, stop):,} bytes. A "
                    f"job may carry {billing.max_bytes:,}. Use a shallower circuit, or several "
                    "runs with fewer shots each."
                )
            if payload(cuts[-1], stop) > billing.max_bytes:
                cuts.append(start)
    for start, stop in pairwise([*cuts, sets.stop]):
        part = block._replace(sets=range(start, stop))
        yield _Priced(part, seconds, instructions, payload(start, stop))


def _parts(
    priced: list[_Priced], billing: Billing, limits: np.ndarray
) -> Iterator[tuple[list[ShotBlock], np.ndarray]]:
    """Split blocks into parts that fit a job, each with its load in the order of ``limits``."""
    blocks, wanted = [one.block for one in priced], priced[0].block.shots
    sets = np.array([len(block.sets) for block in blocks])
    seconds = sets @ [one.seconds for one in priced]
    instructions = sets @ [one.instructions for one in priced]
    payload = sum(one.payload for one in priced)

    def load(shots: int) -> np.ndarray:
        billed, (twirls, _) = billing.billed(shots), billing.randomisations(shots)
        return np.array([billed * sets.sum(), billed * seconds, payload, twirls * instructions])

    def is_too_much(shots: int) -> bool:
        # The instructions are overestimated, so a lone circuit is not refused for their sake.
        return bool((load(shots) > limits)[: 3 + (len(blocks) > 1)].any())

    most = billing.fixed_shots or wanted
    if is_too_much(most):
        most = bisect_left(range(1, most), True, key=is_too_much)
    if most:
        for start in range(0, wanted, most):
            shots = billing.fixed_shots or min(most, wanted - start)
            yield [block._replace(shots=shots) for block in blocks], load(shots)
    elif len(blocks) > 1:
        for one in priced:
            yield from _parts([one], billing, limits)
    else:
        raise ValueError(
            f"The sampler's options allow no job for this circuit: the fewest executions are "
            f"{load(1)[0]:,.0f}, in about {load(1)[1]:.0f} s, and a job may hold "
            f"{MAX_JOB_EXECUTIONS:,} in {billing.max_seconds:.0f} s. Raise max_execution_time, or "
            "leave the twirling's shots_per_randomization at 'auto'."
        )
