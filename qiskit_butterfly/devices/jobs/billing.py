"""What a sampler runs and bills for the shots that it is asked for, and how much one job may hold.

The limits are from "Job limits" and "Maximum execution time" in IBM Quantum's documentation, and
the twirling rules from Qiskit Runtime's ``TwirlingOptions``.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from functools import reduce
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Qubit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target

MAX_JOB_SECONDS = 3 * 3600  # IBM cancels a job that uses the device for longer.
# Half of IBM's 26.8 million control instructions a qubit. The rest is for dynamical decoupling.
MAX_JOB_INSTRUCTIONS = 13_400_000
MAX_JOB_BYTES = 300_000_000  # IBM refuses a job whose circuits and parameter values are larger.
# The seconds between two shots, and those for loading a job. Both are typical of IBM's devices.
DEFAULT_REPETITION_DELAY = 250e-6
JOB_OVERHEAD = 2.0
# The share of the time limit that a job may fill. The fifth that is left is a margin, as
# the duration is an estimate and a job that overruns is cancelled and still billed.
_TIME_MARGIN = 0.8
# The control instructions that IBM counts for each operation, and for starting a circuit.
_INSTRUCTIONS = {"rz": 1, "delay": 1, "barrier": 0, "sx": 2, "x": 2, "measure": 10, "reset": 17}
_TWO_QUBIT_INSTRUCTIONS, _START_INSTRUCTIONS = 5, 50
# Runtime sends a parameter value as a double, compressed and then in base 64. Nothing is counted
# for the compression, which gains little on a wide circuit with arbitrary angles.
BYTES_PER_VALUE = 8 * 4 / 3
# It sends a circuit as QPY, in the same way. These are the bytes for each circuit (with the job's
# options), each instruction (with its share of the decoupling) and each parameter. A sampler that
# twirls adds a recipe for each qubit in each layer. All are bounds on what Runtime 0.52 sends.
_CIRCUIT_BYTES, _INSTRUCTION_BYTES, _PARAMETER_BYTES, _TWIRL_BYTES = 4000, 32, 64, 2000


@dataclass(frozen=True)
class Billing:
    """A sampler's options, as far as they decide the bill.

    Attributes:
        target: The device, if it is known.
        repetition_delay: The pause between shots, in seconds.
        max_seconds: The longest job.
        twirling: If the sampler twirls, its randomisations and the shots of each; None is "auto".
        max_bytes: The largest payload of a job.
    """

    target: Target | None = None
    repetition_delay: float = DEFAULT_REPETITION_DELAY
    max_seconds: float = MAX_JOB_SECONDS
    twirling: tuple[int | None, int | None] | None = None
    max_bytes: float = MAX_JOB_BYTES

    @classmethod
    def of(cls, sampler: Any, backend: Any) -> Billing:
        """Read the options as they stand now. Either argument may be None."""

        def number(path: str) -> Any:
            value = attribute(sampler, f"options.{path}")
            return value if isinstance(value, int | float) else None

        configuration = backend.configuration() if hasattr(backend, "configuration") else None
        delay = number("execution.rep_delay")
        if delay is None:
            delay = getattr(configuration, "default_rep_delay", None) or DEFAULT_REPETITION_DELAY
        allowed = number("max_execution_time") or number("environment.max_execution_time")
        twirling = None
        if number("twirling.enable_gates") or number("twirling.enable_measure"):
            twirling = (
                number("twirling.num_randomizations"),
                number("twirling.shots_per_randomization"),
            )
        target = None if backend is None or backend.coupling_map is None else backend.target
        return cls(target, delay, min(allowed or math.inf, MAX_JOB_SECONDS), twirling)

    @property
    def fixed_shots(self) -> int | None:
        """The shots that the sampler runs whatever it is asked for, if it does so."""
        count, each = self.twirling or (None, None)
        return count * each if count and each else None

    @property
    def usable_seconds(self) -> float:
        """The time that the shots of one job may take."""
        return _TIME_MARGIN * self.max_seconds - JOB_OVERHEAD

    def billed(self, shots: int) -> int:
        """Return the shots that run when so many are asked for."""
        return math.prod(self.randomisations(shots))

    def randomisations(self, shots: int) -> tuple[int, int]:
        """Return how often the sampler twirls each parameter set, and the shots of each twirl."""
        if self.twirling is None:
            return 1, shots
        count, each = self.twirling
        each = each or (math.ceil(shots / count) if count else max(64, math.ceil(shots / 32)))
        return count or math.ceil(shots / each), each

    def shot_seconds(self, circuit: QuantumCircuit) -> float | None:
        """Return the time of one shot, or None if the device or its timings are unknown."""
        try:
            return self.target and self.repetition_delay + circuit.estimate_duration(self.target)
        except QiskitError:
            return None

    def instructions(self, circuit: QuantumCircuit) -> int:
        """Return the control instructions of a device's busiest qubit, before any decoupling."""
        if self.target is None:
            return 0
        counts: Counter[Qubit] = Counter()
        for item in circuit.data:
            for qubit in item.qubits:
                counts[qubit] += _INSTRUCTIONS.get(item.name, _TWO_QUBIT_INSTRUCTIONS)
        return max(counts.values(), default=0) + _START_INSTRUCTIONS

    def payload(self, circuit: QuantumCircuit, sets: int) -> int:
        """Return a bound on the bytes that are sent for a circuit and so many parameter sets."""
        size = _CIRCUIT_BYTES + _INSTRUCTION_BYTES * len(circuit.data)
        if self.twirling is not None:
            layers = 1 + circuit.depth(lambda item: len(item.qubits) > 1)
            qubits = {qubit for item in circuit.data for qubit in item.qubits}
            size += _TWIRL_BYTES * layers * len(qubits)
        return size + math.ceil(
            circuit.num_parameters * (_PARAMETER_BYTES + BYTES_PER_VALUE * sets)
        )


def attribute(owner: Any, path: str) -> Any:
    """Return an attribute by its dotted name, or None if there is none."""
    return reduce(lambda value, name: getattr(value, name, None), path.split("."), owner)
