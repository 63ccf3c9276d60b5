"""What a built-in simulator is asked, and the job of shots that is drawn from its answer."""

from __future__ import annotations

import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.primitives import BasePrimitiveJob, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.providers import JobStatus

from ..execution.batching import ShotBlock
from ..protocol.bindings import Cell
from ..protocol.experiments import Setting

METHOD_KEY = "simulation_method"
VARIANCE_KEY = "simulation_variance"


class Outcomes(NamedTuple):
    """What a simulator finds for one setting.

    Attributes:
        probabilities: The distribution of the measured bits, indexed [cell, outcome].
        method: The name of the way in which they were computed.
        variance: If they come from random states, the variance that those add to the OTOC.
    """

    probabilities: np.ndarray
    method: str
    variance: float = 0.0


class Simulator(ABC):
    """A way to compute the probabilities of a circuit's outcomes.

    It is handed the setting, which holds both the protocol (the gates of U, the source and the
    probes) and the compiled circuit. It averages over an echo's initial bits and over the Paulis of
    a twirl, as if both were drawn anew for every shot.
    """

    @abstractmethod
    def max_scrambled_sites(self, copies: int, reference_qubits: bool) -> int:
        """Return the most sites that it can simulate, however entangled they are."""

    @abstractmethod
    def __call__(
        self, setting: Setting, cells: Sequence[Cell], shots: int, rng: np.random.Generator
    ) -> Outcomes:
        """Simulate these cells of the setting, accurately enough for that many shots in all.

        Raises:
            ValueError: If the circuit is too large.
        """


def simulated_jobs(
    simulator: Simulator, jobs: Iterable[list[ShotBlock]], seed: np.random.SeedSequence
) -> Iterator[LocalJob]:
    """Yield finished jobs. A setting whose shots fill several of them is simulated only once."""
    known: dict[Setting, Outcomes] = {}
    for blocks in jobs:
        rng, drawn = np.random.default_rng(seed.spawn(1)[0]), []
        for _, setting, shots, _ in blocks:
            cells = list(dict.fromkeys(setting.bindings.cells))
            outcomes = known.get(setting) or simulator(setting, cells, shots * setting.repeats, rng)
            # Random states are drawn anew for each job, so that their errors average out.
            if not outcomes.variance:
                known[setting] = outcomes
            rows = outcomes.probabilities[list(map(cells.index, setting.bindings.cells))]
            # Rounding keeps the last digits, which vary with the thread count, out of the shots.
            rows = np.maximum(rows.round(12), 0)
            histograms = rng.multinomial(shots, rows / rows.sum(axis=1, keepdims=True))
            drawn.append((setting, shots, histograms, outcomes))
        yield LocalJob(drawn)


class LocalJob(BasePrimitiveJob[PrimitiveResult, JobStatus]):
    """A finished simulation. It holds histograms, and lists single shots only when asked."""

    def __init__(self, drawn: list[tuple[Setting, int, np.ndarray, Outcomes]]) -> None:
        super().__init__(str(uuid.uuid4()))
        self._drawn = drawn

    def result(self) -> PrimitiveResult:
        """Return the shots as a Sampler V2 would, but sorted by outcome."""
        return PrimitiveResult([_pub_result(*drawn) for drawn in self._drawn])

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


def _pub_result(
    setting: Setting, shots: int, histograms: np.ndarray, outcomes: Outcomes
) -> SamplerPubResult:
    circuit = setting.circuit
    (register,) = circuit.cregs
    num_bytes = -(-register.size // 8)
    shape = (setting.repeats,) if circuit.num_parameters else ()
    seen = np.flatnonzero(histograms.any(axis=0))
    packed = seen.astype(">u8").view(np.uint8).reshape(-1, 8)[:, -num_bytes:]
    listed = np.array([np.repeat(packed, counts[seen], axis=0) for counts in histograms])
    bits = BitArray(listed.reshape(*shape, shots, num_bytes), register.size)
    metadata = {"shots": shots, "circuit_metadata": circuit.metadata}
    metadata |= {METHOD_KEY: outcomes.method, VARIANCE_KEY: outcomes.variance}
    return SamplerPubResult(DataBin(**{register.name: bits}, shape=shape), metadata)
