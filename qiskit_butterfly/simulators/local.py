"""What a built-in simulator is asked, and the job of shots that is drawn from its answer."""

from __future__ import annotations

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.providers import JobStatus
from tqdm import tqdm

from qiskit_butterfly.otoc.protocol.experiments import (
    BIAS_KEY,
    CAUSE_KEY,
    METHOD_KEY,
    VARIANCE_KEY,
    Protocol,
    Setting,
)


class Answer(NamedTuple):
    """What a simulator has found, and how well.

    Attributes:
        values: Numbers from which shots are drawn or, in the end, the shots: packed as by a
            sampler, and indexed [parameter set, shot, byte].
        method: The name of the way in which they were computed.
        variance: What the method's own randomness adds to the variance of each string's
            correlator. In a table that is the mean of the entries without an identity.
        bias: A bound on that correlator's bias. It is infinite if nothing can be said.
        cause: Why a bias is infinite, and what to do about it.
        likely_bias: The part of that bound that stands out from the scatter. If it is large, a
            slower method is used.
    """

    values: np.ndarray
    method: str
    variance: np.ndarray | float = 0.0
    bias: np.ndarray | float = 0.0
    cause: str = ""
    likely_bias: np.ndarray | float = 0.0


class Simulator(ABC):
    """A way to draw the shots of a circuit.

    It is handed the setting, which holds both the protocol and the compiled circuit. It averages
    over an echo's initial bits and over the Paulis of a twirl, as if both were drawn anew for every
    shot. An echo's shot has one bit for each string, which is set if its sign has changed.

    Attributes:
        quick_sites: Up to this many sites, an exact echo of all probes takes about a second.
    """

    quick_sites: int

    @abstractmethod
    def max_scrambled_sites(self, copies: int, reference_qubits: bool) -> int:
        """Return the most sites that it simulates exactly, however entangled they are."""

    @abstractmethod
    def __call__(self, setting: Setting, shots: int, rng: np.random.Generator) -> Answer:
        """Draw that many shots for each parameter set, or raise ValueError if it is too wide."""


def noise_to_beat(asked: Protocol, shots: int) -> float:
    """Return the error that a simulation should stay below, at a full signal.

    That is about the shot noise. A correlator aims lower, since a value near 1 has less noise,
    and since its single network is cheap.
    """
    return shots**-0.5 / (1 if asked.kick is None else 3)


def progress(probes: Sequence) -> Iterable:
    """Return the items, with a bar that shows on a terminal if they take long."""
    return tqdm(probes, "probes", disable=None, delay=2, leave=False)


def stacked(answers: Sequence[Answer]) -> Answer:
    """Join answers for single strings into one, whose first axis is the string."""
    values, methods, variances, biases, causes, _ = zip(*answers, strict=True)
    errors = np.hstack(variances), np.hstack(biases)
    return Answer(np.array(values), ", ".join(sorted({*methods})), *errors, max(causes))


def joint_shots(
    chances: np.ndarray, bits_of: Callable, shots: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw sorted, packed shots, given each outcome's chance and a function that gives its bits."""
    # Rounding keeps the last digits, which vary with the thread count, out of the shots.
    chances = np.maximum(chances.round(12), 0)
    counts = rng.multinomial(shots, chances / chances.sum())
    seen = np.flatnonzero(counts)
    return packed_bits(bits_of(seen[:, None])).repeat(counts[seen], axis=0)


def echo_shots(found: Answer, signs: np.ndarray, shots: int, rng: np.random.Generator) -> Answer:
    """Draw each bit of an echo by itself, from its mean sign by [parameter set, string].

    Each string's statistics are then exact, but the strings are not correlated as on a device.
    """
    chances = (1 - signs) / 2
    if chances.shape[1] == 1:
        rows = [joint_shots(np.r_[1 - one, one], np.asarray, shots, rng) for one in chances]
        return found._replace(values=np.array(rows))
    bits = (rng.random((shots, len(row)), dtype=np.float32) < row for row in chances.round(7))
    method = f"{found.method}, probes drawn independently"
    return found._replace(values=np.array(list(map(packed_bits, bits))), method=method)


def packed_bits(bits: np.ndarray) -> np.ndarray:
    """Pack bits that are indexed [shot, bit] as a sampler does."""
    return np.packbits(bits, axis=1, bitorder="little")[:, ::-1]


def simulated_jobs(
    simulator: Simulator, jobs: Iterable[list[tuple[Setting, int]]], seed: np.random.SeedSequence
) -> Iterator[LocalJob]:
    """Yield finished jobs, given the settings of each with their shots."""
    for blocks in jobs:
        rng = np.random.default_rng(seed.spawn(1)[0])
        results = [_pub_result(one, simulator(one, shots, rng)) for one, shots in blocks]
        yield LocalJob(str(uuid.uuid4()), results)


class LocalJob(NamedTuple):
    """A finished simulation, with as much of a sampler's job as the estimator reads."""

    name: str
    results: list[SamplerPubResult]

    def job_id(self) -> str:
        """Return its unique name."""
        return self.name

    def result(self) -> PrimitiveResult:
        """Return the shots as a Sampler V2 would, though not in a random order."""
        return PrimitiveResult(self.results)

    def status(self) -> JobStatus:
        """Return ``DONE``."""
        return JobStatus.DONE


def _pub_result(setting: Setting, found: Answer) -> SamplerPubResult:
    circuit, packed = setting.circuit, np.ascontiguousarray(found.values)
    shape = (setting.repeats,) if circuit.num_parameters else ()
    bits = BitArray(packed.reshape(*shape, *packed.shape[1:]), len(setting.protocol.read_bits))
    # Nine of a table's 16 entries vary. For one entry, two copies know only the mean of its row,
    # whose errors may be half as large.
    share = 9 / 16 if len(setting.protocol.rows) == 4 else setting.protocol.copies
    metadata = {
        "shots": bits.num_shots,
        "circuit_metadata": circuit.metadata,
        METHOD_KEY: found.method,
        VARIANCE_KEY: share**2 * found.variance,
        BIAS_KEY: share * found.bias,
        CAUSE_KEY: found.cause,
    }
    return SamplerPubResult(DataBin(**{circuit.cregs[0].name: bits}, shape=shape), metadata)
