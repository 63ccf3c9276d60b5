"""What a built-in simulator is asked, and the job of shots that is drawn from its answer."""

from __future__ import annotations

import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from qiskit.primitives import BasePrimitiveJob, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.providers import JobStatus

from qiskit_butterfly.otoc.protocol.experiments import Protocol, Setting

METHOD_KEY = "simulation_method"
VARIANCE_KEY = "simulation_variance"
WIDE_CIRCUITS = (
    "Clifford circuits, such as those of models.random_circuits(..., clifford=True), are simulated "
    "at any width, and plan() works for any circuit."
)
STATE_OF_NO_EFFECT = (
    "A Clifford circuit has the same C in every state, so leave initial_state out: it is then "
    "simulated at any width."
)


class Shots(NamedTuple):
    """What a simulator finds for one setting.

    Attributes:
        packed: The bits, packed as by a sampler and indexed [parameter set, shot, byte].
        method: The name of the way in which they were computed.
        variance: If they come from random states, the variance that those add to each OTOC.
    """

    packed: np.ndarray
    method: str
    variance: np.ndarray | float = 0.0

    @classmethod
    def of_outcomes(
        cls, probabilities: np.ndarray, shots: int, rng: np.random.Generator, method: str
    ) -> Shots:
        """Draw from distributions indexed [parameter set, outcome]. The shots come out sorted."""
        # Rounding keeps the last digits, which vary with the thread count, out of the shots.
        rows = np.maximum(probabilities.round(12), 0)
        histograms = rng.multinomial(shots, rows / rows.sum(axis=1, keepdims=True))
        seen = np.flatnonzero(histograms.any(axis=0))
        num_bytes = -(-(rows.shape[1].bit_length() - 1) // 8)
        packed = seen.astype(">u8").view(np.uint8).reshape(-1, 8)[:, -num_bytes:]
        return cls(np.array([np.repeat(packed, row[seen], axis=0) for row in histograms]), method)

    @classmethod
    def of_each_probe(
        cls,
        chances: np.ndarray,
        kinds: np.ndarray,
        shots: int,
        rng: np.random.Generator,
        method: str,
    ) -> Shots:
        """Draw each bit of an echo by itself, from its chance by [kind of parameter set, probe].

        Each probe's statistics are then exact, but the probes are not correlated as on a device.
        """
        if chances.shape[1] == 1:
            return cls.of_outcomes(np.hstack([1 - chances, chances])[kinds], shots, rng, method)
        bits = (
            rng.random((count, len(row)), dtype=np.float32) < row
            for row, count in zip(chances.round(7), shots * np.bincount(kinds), strict=True)
        )
        return cls.of_bits(bits, kinds, f"{method}, probes drawn independently")

    @classmethod
    def of_bits(cls, bits: Iterable[np.ndarray], kinds: np.ndarray, method: str) -> Shots:
        """Share out bits, indexed [shot, bit] for each kind, among that kind's parameter sets."""
        packed = np.concatenate([np.packbits(one, axis=1, bitorder="little") for one in bits])
        by_kind = np.ascontiguousarray(packed[:, ::-1]).reshape(len(kinds), -1, packed.shape[1])
        return cls(by_kind[np.argsort(np.argsort(kinds, kind="stable"))], method)


class Simulator(ABC):
    """A way to draw the shots of a circuit.

    It is handed the setting, which holds both the protocol (the gates of U, the source and the
    probes) and the compiled circuit. It averages over an echo's initial bits and over the Paulis of
    a twirl, as if both were drawn anew for every shot.

    Attributes:
        quick_sites: Up to this many sites, an echo of all probes takes it about a second.
    """

    quick_sites: int

    @abstractmethod
    def max_scrambled_sites(self, copies: int, reference_qubits: bool) -> int:
        """Return the most sites that it can simulate, however entangled they are."""

    @abstractmethod
    def check_width(self, protocol: Protocol) -> None:
        """Raise, before anything is compiled or run, if a run's widest circuit is too wide."""

    @abstractmethod
    def __call__(self, setting: Setting, shots: int, rng: np.random.Generator) -> Shots:
        """Draw that many shots for each parameter set.

        Raises:
            ValueError: If the circuit is too large.
        """


def simulated_jobs(
    simulator: Simulator, jobs: Iterable[list[tuple[Setting, int]]], seed: np.random.SeedSequence
) -> Iterator[LocalJob]:
    """Yield finished jobs, given the settings of each with their shots."""
    for blocks in jobs:
        rng = np.random.default_rng(seed.spawn(1)[0])
        yield LocalJob([_pub_result(one, simulator(one, shots, rng)) for one, shots in blocks])


class LocalJob(BasePrimitiveJob[PrimitiveResult, JobStatus]):
    """A finished simulation."""

    def __init__(self, results: list[SamplerPubResult]) -> None:
        super().__init__(str(uuid.uuid4()))
        self._results = results

    def result(self) -> PrimitiveResult:
        """Return the shots as a Sampler V2 would, though not in a random order."""
        return PrimitiveResult(self._results)

    def status(self) -> JobStatus:
        """Return ``DONE``."""
        return JobStatus.DONE

    def done(self) -> bool:
        """Return true: the simulation is over before the job exists."""
        return True

    def running(self) -> bool:
        """Return false: a finished job does not run, and cannot be cancelled."""
        return False

    in_final_state = done
    cancelled = cancel = running


def _pub_result(setting: Setting, shots: Shots) -> SamplerPubResult:
    circuit = setting.circuit
    (register,) = circuit.cregs
    shape = (setting.repeats,) if circuit.num_parameters else ()
    bits = BitArray(shots.packed.reshape(*shape, *shots.packed.shape[1:]), register.size)
    metadata = {"shots": bits.num_shots, "circuit_metadata": circuit.metadata}
    metadata |= {METHOD_KEY: shots.method, VARIANCE_KEY: shots.variance}
    return SamplerPubResult(DataBin(**{register.name: bits}, shape=shape), metadata)
