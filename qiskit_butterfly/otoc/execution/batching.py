"""Packing circuits into jobs within IBM's limits, and unpacking the jobs' results."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..protocol.circuits import REGISTER
from ..protocol.experiments import METADATA_KEY, Setting
from .billing import MAX_JOB_INSTRUCTIONS, Billing

# Qiskit Runtime's limit on the executions of a job, whose pubs must also have one shot count.
MAX_JOB_EXECUTIONS = 10_000_000


class ShotBlock(NamedTuple):
    """One pub for the sampler: a circuit with its parameter sets, and some or all of its shots."""

    experiment: int
    setting: Setting
    shots: int

    def sampler_pub(self, rng: np.random.Generator) -> tuple:
        """Return what the sampler is given, with fresh randomisations."""
        setting, parameters = self.setting, tuple(self.setting.circuit.parameters)
        values = {parameters: setting.values_for(setting.bindings, rng)} if parameters else None
        return (setting.circuit, values, self.shots)


def pack(blocks: Iterable[ShotBlock], billing: Billing) -> list[list[ShotBlock]]:
    """Split the blocks into few jobs, each of which IBM would accept and finish."""
    limits = np.array([MAX_JOB_EXECUTIONS, billing.usable_seconds, MAX_JOB_INSTRUCTIONS])
    jobs: list[list[ShotBlock]] = []
    filling: dict[int, tuple[list[ShotBlock], np.ndarray]] = {}
    # A calibration stays in the job of the data that it corrects.
    for _, together in groupby(blocks, key=lambda block: (block.experiment, block.shots)):
        for part, load in _parts(list(together), billing, limits):
            job, held = filling.get(part[0].shots, ([], limits))
            if not job or (held + load > limits).any():
                job, held = [], np.zeros(3)
                jobs.append(job)
            job += part
            filling[part[0].shots] = job, held + load
    return jobs


def _parts(
    blocks: list[ShotBlock], billing: Billing, limits: np.ndarray
) -> Iterator[tuple[list[ShotBlock], np.ndarray]]:
    """Split blocks into parts that fit a job, each with its executions, time and instructions."""
    settings, wanted = [block.setting for block in blocks], blocks[0].shots
    repeats = np.array([setting.repeats for setting in settings])
    seconds = repeats @ [billing.shot_seconds(setting.circuit) or 0 for setting in settings]

    def load(shots: int) -> np.ndarray:
        instructions = repeats @ [billing.instructions(one.circuit, shots) for one in settings]
        billed = billing.billed(shots)
        return np.array([billed * repeats.sum(), billed * seconds, instructions])

    def is_too_much(shots: int) -> bool:
        # The instructions are overestimated, so a lone circuit is not refused for their sake.
        return bool((load(shots) > limits)[: 2 + (len(blocks) > 1)].any())

    most = billing.fixed_shots or wanted
    if is_too_much(most):
        most = bisect_left(range(1, most), True, key=is_too_much)
    if most:
        for start in range(0, wanted, most):
            shots = billing.fixed_shots or min(most, wanted - start)
            yield [block._replace(shots=shots) for block in blocks], load(shots)
    elif len(blocks) > 1:
        for block in blocks:
            yield from _parts([block], billing, limits)
    else:
        raise ValueError(
            f"The sampler's options allow no job for this circuit: the fewest executions are "
            f"{load(1)[0]:,.0f}, in about {load(1)[1]:.0f} s, and a job may hold "
            f"{MAX_JOB_EXECUTIONS:,} in {billing.max_seconds:.0f} s. Raise max_execution_time, or "
            "leave the twirling's shots_per_randomization at 'auto'."
        )


def tag_of(result: Any) -> dict | None:
    """Return the circuit's fingerprint and size from a result, if the sampler sent them back."""
    return (result.metadata.get("circuit_metadata") or {}).get(METADATA_KEY)


def answers(result: Any, setting: Setting) -> bool:
    """Whether a sampler's pub result has the shape of this setting's."""
    if REGISTER not in result.data:
        return False
    bits = result.data[REGISTER]
    return (bits.num_bits, bits.size) == (setting.circuit.num_clbits, setting.repeats)


def shots_by_repeat(result: Any) -> np.ndarray:
    """The packed bits of a sampler's pub result, indexed [parameter set, shot, byte]."""
    array = result.data[REGISTER].array
    return array.reshape(-1, *array.shape[-2:])
