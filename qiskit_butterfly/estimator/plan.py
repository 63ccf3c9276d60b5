"""What a run would cost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from qiskit import QuantumCircuit

from qiskit_butterfly.devices.jobs.billing import JOB_OVERHEAD
from qiskit_butterfly.devices.layout.forecast import damping_of
from qiskit_butterfly.otoc.mitigation.budget import MIN_SIGNAL, is_resolved, shot_variance
from qiskit_butterfly.otoc.pubs import Pub

from .packed_run import PackedRun

# The echo is advised if it keeps this many times the signal of two copies. It reads one correlator
# a shot and not three, and about this factor makes up for its larger shot noise.
_ECHO_ADVANTAGE = 1.25
# A plan asks whether this commutator, the default threshold of a front, would be resolved.
_LEVEL = 0.1


@dataclass(frozen=True, eq=False)
class OTOCPlan:
    """What :meth:`YKYOTOC.run` would submit, and what is likely to come of it.

    Attributes:
        circuits: The circuits as the sampler would get them, calibrations and folded ones included.
        num_qubits: The most qubits that one circuit uses.
        two_qubit_gates: The most gates on two or more qubits in one circuit, before folding.
        depth: The largest depth, before folding.
        executions: The shots of all circuits together, as the sampler's options round them.
        num_jobs: The number of sampler jobs.
        device_time: Estimated seconds of device use, without the queue. ``None`` if the device or
            its timings are unknown.
        signal: For each pub, an array of its shape: the calibration row that the device's errors
            are likely to leave. NaN if the device is unknown.
        keeps_signal: For each pub, an array of its shape: whether a commutator of 0.1 is likely to
            be resolved with the shots asked for. An unknown device counts as free of noise.
        advice: A sentence if the echo, ``copies=1``, would keep much more signal; else empty.
        parameter_sets: The sets of parameter values in all jobs. A device takes time to load each,
            which IBM does not document and ``device_time`` leaves out.
        payload: The bytes that all jobs would send, at most. IBM takes 300 MB a job.
    """

    circuits: tuple[QuantumCircuit, ...] = field(repr=False)
    num_qubits: int
    two_qubit_gates: int
    depth: int
    executions: int
    num_jobs: int
    device_time: float | None
    signal: tuple[np.ndarray, ...]
    keeps_signal: tuple[np.ndarray, ...]
    advice: str = ""
    parameter_sets: int = 0
    payload: int = 0

    def __str__(self) -> str:
        kept = sum(int(array.sum()) for array in self.keeps_signal)
        rows = {
            "circuits": f"{len(self.circuits):,}",
            "qubits": self.num_qubits,
            "two-qubit gates": f"{self.two_qubit_gates:,}",
            "depth": f"{self.depth:,}",
            "executions": f"{self.executions:,}",
            "parameter sets": f"{self.parameter_sets:,}",
            "payload": f"at most {self.payload / 1e6:,.2f} MB",
            "jobs": self.num_jobs,
            "device time": "unknown" if self.device_time is None else f"{self.device_time:,.0f} s",
            "likely to keep a signal": f"{kept} of {sum(a.size for a in self.signal)} estimates",
        }
        lines = [f"{name:<25}{value}" for name, value in rows.items()]
        return "\n".join([*lines, self.advice]).rstrip()


def plan_of(packed: PackedRun, as_echo: Callable[[Pub], PackedRun]) -> OTOCPlan:
    """Add up a run's cost. ``as_echo`` designs a pub with one copy, for comparison."""
    settings = [setting for experiment in packed.experiments for setting in experiment.settings]
    signal, ratio = _forecast(packed)
    copies = min((experiment.copies for experiment in packed.experiments), default=2)
    return OTOCPlan(
        circuits=tuple(setting.circuit for setting in settings),
        num_qubits=max((setting.tag["num_qubits"] for setting in settings), default=0),
        two_qubit_gates=max((setting.tag["two_qubit_gates"] for setting in settings), default=0),
        depth=max((s.circuit.depth() for s in settings if s.tag.get("gain", 1) == 1), default=0),
        executions=sum(map(packed.executions, packed.jobs)),
        num_jobs=len(packed.jobs),
        parameter_sets=sum(len(block.sets) for job in packed.jobs for block in job),
        payload=sum(map(packed.payload, packed.jobs)),
        device_time=_device_time(packed),
        signal=signal,
        keeps_signal=tuple(
            _keeps_signal(own, further, pub.shots, copies)
            for own, further, pub in zip(signal, ratio, packed.pubs, strict=True)
        ),
        advice=""
        if copies == 1
        else _advice(packed.pubs, list(map(np.multiply, signal, ratio)), as_echo),
    )


def _advice(
    pubs: list[Pub], signal: Sequence[np.ndarray], as_echo: Callable[[Pub], PackedRun]
) -> str:
    """Advise one copy if that would keep much more of what reaches the source at worst."""
    weakest = [float(array.min(initial=1)) for array in signal]
    if not (least := min(weakest, default=1.0)) * _ECHO_ADVANTAGE < 1:
        return ""
    pub, own = pubs[weakest.index(least)], signal[weakest.index(least)]
    alone = replace(pub, requests=pub.requests[[own.argmin()]], shape=(), shots=10_000)
    (row,), (ratio,) = _forecast(as_echo(alone))
    echo = row * ratio
    if not echo > max(_ECHO_ADVANTAGE * least, MIN_SIGNAL):
        return ""
    return (
        f"The echo, copies=1, would keep {echo:.0%} of the weakest signal, where two copies keep "
        f"{least:.0%}."
    )


def _forecast(packed: PackedRun) -> tuple[tuple[np.ndarray, ...], ...]:
    """Each pub's signal, and the further damping of the part that reaches the source."""
    signal, ratio = (tuple(np.full(pub.shape, np.nan) for pub in packed.pubs) for _ in range(2))
    if (target := packed.billing.target) is not None:
        for experiment in packed.experiments:
            first, probes = experiment.settings[0], experiment.probes
            damping = damping_of(first.protocol, first.compiled, target)
            signal[experiment.pub].flat[experiment.estimates] = damping.signal()[probes]
            ratio[experiment.pub].flat[experiment.estimates] = damping.worst_ratio()[probes]
    return signal, ratio


def _keeps_signal(signal: np.ndarray, ratio: np.ndarray, shots: int, copies: int) -> np.ndarray:
    variance = shot_variance(np.nan_to_num(signal, nan=1), copies)
    return np.asarray(is_resolved(np.minimum(signal, ratio), np.sqrt(variance / shots), _LEVEL))


def _device_time(packed: PackedRun) -> float | None:
    total = JOB_OVERHEAD * len(packed.jobs)
    for block in (block for job in packed.jobs for block in job):
        if (seconds := packed.billing.shot_seconds(block.setting.circuit)) is None:
            return None
        total += seconds * packed.executions([block])
    return total
