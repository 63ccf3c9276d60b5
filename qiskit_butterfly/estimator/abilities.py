"""What the compiler of a velocity's circuits may know of the estimator, also on a worker."""

import multiprocessing
import os
from collections.abc import Sequence
from dataclasses import dataclass

from qiskit_butterfly.circuits.gates import Step, fuse
from qiskit_butterfly.devices.layout.interactions import native_cost
from qiskit_butterfly.otoc.mitigation.budget import Pool, noise_of_damping
from qiskit_butterfly.otoc.protocol.pruning import SourceCone


@dataclass(frozen=True)
class Abilities:
    """Plain facts about an estimator. They hold no backend, and so no key to an account.

    Attributes:
        is_ideal: Whether it is the default simulator, on which gates bring no noise.
        max_scrambled_sites: The most sites that a built-in simulator runs exactly for any circuit.
        copies: The estimator's, or one in an initial state.
        damping_per_gate: −ln of the share of the signal that one native gate leaves; 0 if unknown.
        pool: The precision that the averages of its estimates will reach.
    """

    is_ideal: bool
    max_scrambled_sites: int | None
    copies: int
    damping_per_gate: float
    pool: Pool

    @property
    def knows_its_noise(self) -> bool:
        """Whether a device's calibration tells how much signal each gate loses."""
        return self.damping_per_gate > 0

    def noise_of(self, gates: Sequence[Step], source: int, probe: int) -> float:
        """Return how far the device is likely to move the commutator after these gates."""
        blocks = fuse(SourceCone(gates, source).towards([probe])[1])
        count = sum(native_cost(block.matrix) for block in blocks if len(block.sites) == 2)
        return noise_of_damping(count * self.damping_per_gate, self.copies, self.pool)


def keep_qiskit_serial_in_workers() -> None:
    """Keep Qiskit off its thread pool in a worker process, where the pool hangs after a fork."""
    if multiprocessing.parent_process() is not None:
        os.environ["QISKIT_IN_PARALLEL"] = "TRUE"
